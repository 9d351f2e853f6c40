"""The twins of `kernels.physics.optics`."""
