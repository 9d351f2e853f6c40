"""The twins of `kernels.maths`."""
