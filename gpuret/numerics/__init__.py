"""Formulas in NumPy that the host's code and the kernels' twins share."""
