"""Distances between places, which are given in degrees north and east."""

import numpy as np

from ..kernels.arrays import Array


def wrapped(longitude: Array) -> Array:
    """Return a longitude, or a difference of two, in the range from -180 to 180 degrees."""
    return (longitude + 180) % 360 - 180


def arc(latitude: Array, longitude: Array, other_latitude: Array, other_longitude: Array) -> Array:
    """Return the angle (degrees) along the great circle between two places. The arguments broadcast.

    This is the haversine formula, with hav(x) = sin(x / 2)^2:

        hav(angle) = hav(lat1 - lat2) + cos(lat1) cos(lat2) hav(lon1 - lon2).
    """
    north = np.radians(latitude, dtype=float)
    other_north = np.radians(other_latitude, dtype=float)
    longitude_difference = np.radians(longitude - other_longitude, dtype=float)
    meridional_term = np.sin((north - other_north) / 2) ** 2
    zonal_term = np.cos(north) * np.cos(other_north) * np.sin(longitude_difference / 2) ** 2
    haversine = np.minimum(meridional_term + zonal_term, 1)  # rounding can take it beyond 1
    return np.degrees(2 * np.arcsin(np.sqrt(haversine)))


def nearest_grid_points(latitudes: Array, longitudes: Array, places: Array) -> Array:
    """Return the indices (place, 2) into a regular grid's two axes of the point nearest to each place.

    `places` (place, 2) holds latitudes and longitudes.
    """
    latitude_index = abs(latitudes - places[:, :1]).argmin(axis=1)
    longitude_index = abs(wrapped(longitudes - places[:, 1:])).argmin(axis=1)
    return np.stack([latitude_index, longitude_index], axis=1)
