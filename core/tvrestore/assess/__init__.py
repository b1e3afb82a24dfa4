"""How good a result is, without the answer."""
