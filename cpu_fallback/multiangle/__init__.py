"""The twins of `kernels.multiangle`."""
