"""The twins of `kernels.physics.microwave`."""
