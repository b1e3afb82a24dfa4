"""Point spread functions: specs, models, and the cleaning of a measured one."""
