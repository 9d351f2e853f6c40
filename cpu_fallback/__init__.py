"""Every kernel again in plain float64 NumPy, under the same module and function name."""
