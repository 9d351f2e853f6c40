"""Distances between places, given in degrees north and east."""

import numpy as np

from ..kernels.arrays import Array


def wrapped(longitude: Array) -> Array:
    """From -180 to 180."""
    return (longitude + 180) % 360 - 180


def arc(latitude: Array, longitude: Array, other_latitude: Array, other_longitude: Array) -> Array:
    """Degrees of a great circle, by the haversine formula. The arguments broadcast."""
    north, other = np.radians(latitude, dtype=float), np.radians(other_latitude, dtype=float)
    turn = np.radians(longitude - other_longitude, dtype=float)
    half = np.sin((north - other) / 2) ** 2 + np.cos(north) * np.cos(other) * np.sin(turn / 2) ** 2
    return np.degrees(2 * np.arcsin(np.sqrt(np.minimum(half, 1))))


def nearest_grid_points(latitudes: Array, longitudes: Array, places: Array) -> Array:
    """places (place, 2) -> indices (place, 2) into the axes of a regular grid."""
    north = abs(latitudes - places[:, :1]).argmin(axis=1)
    return np.stack([north, abs(wrapped(longitudes - places[:, 1:])).argmin(axis=1)], axis=1)
