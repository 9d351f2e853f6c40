"""The twins of `kernels.estimation`."""
