"""The twins of `kernels.physics.gas`."""
