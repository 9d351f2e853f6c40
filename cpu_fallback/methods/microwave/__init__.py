"""The twins of `kernels.methods.microwave`."""
