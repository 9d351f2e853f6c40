"""The twins of `kernels.physics`."""
