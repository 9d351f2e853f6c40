"""Reflected sunlight, and the ice indices of Ehrlich et al. 2008."""
