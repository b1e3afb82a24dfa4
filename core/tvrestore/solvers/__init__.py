"""Loops that minimise. They are given a problem and a prior, and build neither."""
