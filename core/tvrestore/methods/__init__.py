"""The methods, each a function of a problem. `table` lists them."""
