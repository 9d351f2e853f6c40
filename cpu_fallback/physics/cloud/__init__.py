"""The twins of `kernels.physics.cloud`."""
