"""Array layouts of scattering, shared by the kernels and their NumPy twins."""

from typing import NamedTuple

from ...arrays import Array
from ...fields import Fields

LOG_NORMAL, GAMMA = 0, 1


class Efficiency(Fields):
    extinction: int
    scattering: int


class Response(Fields):
    """What a cloud table holds for each wavenumber; `optics.cloud_table` describes them."""

    emissivity: int
    reflectance: int
    slant_transmittance: int
    ramp_emissivity: int


class Streams(NamedTuple):
    """Directions in one hemisphere: the quadrature's, then the views with zero weight."""

    cosine: Array  # (stream,)
    weight: Array  # (stream,), adding up to one
    views: int


class Stack(NamedTuple):
    """Columns of homogeneous layers, from the top down."""

    depth: Array  # (column, layer)
    albedo: Array
    moments: Array  # (column, layer, moment), one more than the streams of both hemispheres
    phase: Array  # (column, layer, sun): the phase function from each sun into the zenith
    surface_albedo: Array  # (column,), Lambertian
