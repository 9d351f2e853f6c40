"""The twins of `kernels.physics.solar`."""
