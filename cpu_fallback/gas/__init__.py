"""The twins of `kernels.gas`."""
