"""The twins of `kernels.inversion`."""
