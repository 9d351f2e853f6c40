"""The twins of `kernels.optics`."""
