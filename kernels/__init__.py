"""The numerics: one source for CUDA and the compiled CPU. Knows nothing of xarray or files."""
