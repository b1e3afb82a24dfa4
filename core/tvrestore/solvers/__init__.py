"""The solvers. A new method is one file and one line in `restoration/methods.py`."""
