"""Thermal emission, Mie scattering by spheres, and the response of a scattering layer."""
