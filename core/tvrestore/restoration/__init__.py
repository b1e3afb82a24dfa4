"""The steps of a restoration in order: prepare, estimate, solve, check."""
