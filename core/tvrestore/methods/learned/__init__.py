"""`learned`: a small trained network as the prior."""
