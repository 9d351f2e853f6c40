"""The twins of `kernels.thin_cloud`."""
