"""Emission and scattering."""
