"""The twins of `kernels.physics.infrared`."""
