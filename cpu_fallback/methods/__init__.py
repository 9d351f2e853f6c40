"""The twins of `kernels.methods`."""
