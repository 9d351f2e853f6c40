"""Optimal estimation: the solver, the misfit, and the weighing of phases."""
