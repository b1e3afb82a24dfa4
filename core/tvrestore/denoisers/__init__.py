"""Filters that take noise out of a plane, for the methods that use one as their prior."""
