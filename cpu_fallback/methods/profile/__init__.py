"""The twins of `kernels.methods.profile`."""
