"""A picture with its axes, scale, spacing, transfer curve and missing pixels, and ways to walk it."""
