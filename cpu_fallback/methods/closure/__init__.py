"""The twins of `kernels.methods.closure`."""
