"""The forward model: operators, noise models, PSFs, and the measurement that joins them."""
