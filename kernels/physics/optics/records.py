"""Array layouts of scattering, shared by the kernels and their NumPy twins."""

from typing import NamedTuple

from ...arrays import Array
from ...fields import Fields

# The families of size distributions that `size_average` knows.
LOG_NORMAL = 0
GAMMA = 1


class Efficiency(Fields):
    """A particle's cross sections, divided by its projected area. They have no unit."""

    extinction: int  # Q_ext
    scattering: int  # Q_sca


class Response(Fields):
    """What a cloud table holds at each wavenumber, for a view from below to the zenith. None has a unit."""

    emissivity: int  # of an isothermal cloud
    reflectance: int  # for isotropic radiance from below
    slant_transmittance: int  # the transmitted share of the sky's radiance at 60 degrees less the zenith's
    ramp_emissivity: int  # for a Planck function that runs from 0 at the base to 1 at the top


class Streams(NamedTuple):
    """The discrete ordinates of one hemisphere: those of the quadrature, and then the directions of view."""

    cosine: Array  # (stream,), of the zenith angle
    weight: Array  # (stream,), the quadrature's weights. They add up to 1, and a view's is 0.
    views: int  # how many of the streams, at the end, are views


class Stack(NamedTuple):
    """Columns of homogeneous layers, each listed from the top down."""

    depth: Array  # (column, layer), the optical depth
    albedo: Array  # (column, layer), the single-scattering albedo
    # (column, layer, moment), the phase function's Legendre moments. There is one more of them than there
    # are streams in both hemispheres.
    moments: Array
    phase: Array  # (column, layer, sun), the phase function for scattering from each sun into the zenith
    surface_albedo: Array  # (column,), of a Lambertian surface
