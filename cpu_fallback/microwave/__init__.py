"""The twins of `kernels.microwave`."""
