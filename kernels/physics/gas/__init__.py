"""Atmospheres, and absorption by their gases."""
