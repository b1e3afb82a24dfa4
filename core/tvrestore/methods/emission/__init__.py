"""`emission`: light that cannot be negative, seen through a wide PSF."""
