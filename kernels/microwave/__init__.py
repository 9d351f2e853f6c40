"""Microwave radiative transfer, and the liquid water path of Haggerty et al. 2002."""
