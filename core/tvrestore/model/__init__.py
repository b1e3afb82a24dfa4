"""What the instrument did: its blur, its noise, and the problem of undoing them."""
