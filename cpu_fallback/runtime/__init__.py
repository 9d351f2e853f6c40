"""The twins of `kernels.runtime`."""
