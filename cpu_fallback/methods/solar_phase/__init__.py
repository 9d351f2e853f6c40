"""The twins of `kernels.methods.solar_phase`."""
