"""One forward model and one solver, for the methods cirrus, spectral and mixed-phase."""
