"""Locations, locks, atomic writes and the cache."""
