"""Sunlight in scattering layers."""
