"""The twins of `kernels.methods.multiangle`."""
