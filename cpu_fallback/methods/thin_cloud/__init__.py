"""The twins of `kernels.methods.thin_cloud`."""
