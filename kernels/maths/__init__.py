"""Arithmetic, searches, solvers and statistics that know no physics."""
