"""`nonlocal`: the patch filter as the prior."""
