"""Refractive indices, bulk scattering properties and cloud tables."""
