"""The twins of `kernels.solar`."""
