"""Liquid water path over sea ice, after Haggerty et al. 2002."""
