"""The kinds of cloud that `simulate` offers: where their liquid and ice lie, and what a radar sees.

A *case* is one cloud's shape. Its extinction is first laid out on a fine grid of *points*, and then summed
into four sheets for the forward model, and into the archive's levels for the radar. Heights are in m.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Array
from ...kernels.physics.cloud.records import ADIABATIC_POWER, ICE, LIQUID, Sheet, Zone
from ...kernels.physics.infrared.records import State
from ...numerics.rows import interpolate_rows
from ...numerics.sheets import fit_sheet
from ..simulated_sky import HEIGHTS

KINDS = ("uniform", "liquid", "liquid_over_ice", "ice", "two_layers")
MINOR_ICE_SHARE = 0.3  # the ice's share of the optical depth, in a kind that has both phases

_POINT_SPACING = 5.0  # m
_POINTS = np.arange(_POINT_SPACING / 2, 8000, _POINT_SPACING)  # m
_NEAREST_LEVEL = np.searchsorted((HEIGHTS[1:] + HEIGHTS[:-1]) / 2, _POINTS)
_IS_NEAREST = _NEAREST_LEVEL[:, None] == np.arange(len(HEIGHTS))  # (point, level)
_LEVEL_MEANS = _IS_NEAREST / np.maximum(_IS_NEAREST.sum(axis=0), 1)  # averages the points into the levels

_ICE_CLOUD_RISE = 1200  # m: how much higher the base of an ice cloud lies than that of the low layer
_FALLING_CRYSTAL_SIZE = 1.2  # the relative size of crystals below the base, where they have stopped growing
_TRACE_OF_EXTINCTION = 1e-12  # given to every point, so that an empty sheet has a height too
_FAINTEST_ECHO = -50.0  # dBZ: the simulated radar sees nothing weaker
_DIAMETER_PER_RADIUS = 2e-3  # mm per um
# The reflectivity factor in mm6 m-3 of liquid and of ice spheres, per unit extinction (m-1) and per mm4 of
# their diameter to the fourth power. Ice has less, since its dielectric factor is smaller.
_ECHO_COEFFICIENTS = (1.3e6, 0.25e6)


class Shapes(NamedTuple):
    """Simulated clouds, without their optical depths and radii."""

    cuts: Array  # (case, a Cut for each sheet)
    sheets: Array  # (case, sheet, Sheet)
    boundaries: dict[str, Array]  # each (case,), as an archive has them
    # (case, phase, level): the extinction in m-1 per unit optical depth, times the fourth power of the
    # particles' size relative to their effective radius.
    echoes: Array


class _Layers(NamedTuple):
    """The heights of each case's layers, each (case,). A kind uses only those that it has."""

    lowest: Array  # how far down ice falls from the base
    base: Array  # of the lowest layer
    top: Array
    upper_base: Array  # of a second layer, which is ice
    ice_thickness: Array  # of that layer, or of a cloud that is all ice

    @property
    def upper_top(self) -> Array:
        return self.upper_base + self.ice_thickness


def _fraction_between(low: Array, high: Array) -> Array:
    """Return how far each point lies from `low` (0) to `high` (1), as (case, point). It is NaN outside."""
    fraction = (_POINTS - low[:, None]) / (high - low)[:, None]
    return np.where((fraction > 0) & (fraction < 1), fraction, np.nan)


def _layers(kind: Array, base: Array, thickness: Array, normals: Array) -> _Layers:
    """Place the layers. An ice layer is about 1500 m thick, and a second layer starts near 3600 m."""
    is_ice = kind == "ice"
    ice_thickness = np.clip(1500 * np.exp(0.35 * normals[0]), 700, 2600)
    base = np.where(is_ice, base + _ICE_CLOUD_RISE, base)
    top = base + np.where(is_ice, ice_thickness, thickness)
    return _Layers(
        lowest=np.maximum(base - ice_thickness / 5, 0),
        base=base,
        top=top,
        upper_base=np.clip(3600 + 400 * normals[1], top + 500, 5000),
        ice_thickness=ice_thickness,
    )


def _extinction(kind: Array, layers: _Layers, thinning: Array) -> Array:
    """Return each point's share of each phase's optical depth, as (case, phase, point).

    Liquid is adiabatic, or uniform in that kind. In an ice layer, ln(extinction) falls by `thinning` (case,)
    from the base to the top. Ice that falls from a liquid layer is densest at that layer's base.
    """
    in_lowest = _fraction_between(layers.base, layers.top)
    in_upper = _fraction_between(layers.upper_base, layers.upper_top)
    in_fall = _fraction_between(layers.lowest, layers.base)
    kind = kind[:, None]
    thinning = thinning[:, None]

    uniform = np.where(np.isnan(in_lowest), np.nan, 1.0)
    liquid = np.where(kind == "uniform", uniform, in_lowest**ADIABATIC_POWER)
    ice = np.select(
        [kind == "uniform", kind == "liquid_over_ice", kind == "two_layers"],
        [uniform, np.fmax(1 - 0.7 * in_lowest, 0.5 + 0.5 * in_fall), np.exp(-thinning * in_upper)],
        np.exp(-thinning * in_lowest),
    )
    extinction = np.nan_to_num(np.stack([liquid, ice], axis=1))
    return extinction / extinction.sum(axis=2, keepdims=True)


def _points_in_sheets(kind: Array, layers: _Layers) -> Array:
    """Tell which points belong to each sheet, as (case, sheet, point).

    One layer is cut into four equal sheets, or into three if falling ice needs one. Two layers get two each.
    """
    thickness = layers.top - layers.base
    edge = np.arange(1, Zone.width)[:, None]
    in_quarters = layers.base + edge / Zone.width * thickness
    in_thirds = layers.base + (edge - 1) / 3 * thickness
    in_halves = np.array(
        [(layers.base + layers.top) / 2, layers.top, layers.upper_base + layers.ice_thickness / 2]
    )
    edges = np.select([kind == "liquid_over_ice", kind == "two_layers"], [in_thirds, in_halves], in_quarters)
    sheet_of_point = (edges.T[..., None] < _POINTS).sum(axis=1)
    return sheet_of_point[:, None] == np.arange(Zone.width)[:, None]


def _sheets(kind: Array, layers: _Layers, extinction: Array, air_temperature: Array) -> tuple[Array, Array]:
    """Return the sheets' heights (case, sheet), and the sheets (case, sheet, Sheet). They have no lifts."""
    is_in_sheet = _points_in_sheets(kind, layers)
    ice_share = np.select([kind == "ice", kind == "liquid"], [1, 0], MINOR_ICE_SHARE)[:, None]
    both_phases = (1 - ice_share) * extinction[:, LIQUID] + ice_share * extinction[:, ICE]
    points = np.broadcast_to(_POINTS, both_phases.shape)
    fit = fit_sheet(
        extinction=both_phases[:, None] * is_in_sheet + _TRACE_OF_EXTINCTION * is_in_sheet,
        height=_POINTS,
        temperature=interpolate_rows(HEIGHTS, air_temperature, points)[:, None],
    )
    shares = np.einsum("cpf,czf->pcz", extinction, is_in_sheet)
    air_at_sheet = interpolate_rows(HEIGHTS, air_temperature, fit.height)
    sheets = np.zeros((len(kind), Zone.width, Sheet.width))
    sheets[..., Sheet.share + LIQUID] = shares[LIQUID]
    sheets[..., Sheet.share + ICE] = shares[ICE]
    sheets[..., Sheet.base_offset] = fit.base_temperature - air_at_sheet
    sheets[..., Sheet.top_offset] = fit.top_temperature - air_at_sheet
    return fit.height, sheets


def _echoes(kind: Array, layers: _Layers, extinction: Array) -> Array:
    """Return `Shapes.echoes`. Droplets grow upward and crystals downward. A uniform cloud has no echo."""
    in_lowest = _fraction_between(layers.base, layers.top)
    in_upper = _fraction_between(layers.upper_base, layers.upper_top)
    droplet_size = in_lowest ** (1 / 3)
    crystal_size = np.exp(0.2 - 0.4 * np.fmax(in_lowest, in_upper))
    size = np.nan_to_num(np.stack([droplet_size, crystal_size], axis=1), nan=_FALLING_CRYSTAL_SIZE)
    has_echo = (kind != "uniform")[:, None, None]
    return (extinction * size**4 / _POINT_SPACING * has_echo) @ _LEVEL_MEANS


def cloud_shapes(
    kind: Array, base: Array, thickness: Array, air_temperature: Array, normals: Array
) -> Shapes:
    """Build each case's cloud around a low layer.

    Args:
        kind: (case,) one of KINDS.
        base: (case,) of the low layer, in m.
        thickness: (case,) of the low layer, in m.
        air_temperature: (case, level) on HEIGHTS, in K.
        normals: (3, case) standard normal numbers, for the ice's thickness, its height and its thinning.
    """
    layers = _layers(kind, base=base, thickness=thickness, normals=normals)
    extinction = _extinction(kind, layers, thinning=0.6 + 0.6 * normals[2])
    sheet_height, sheets = _sheets(kind, layers, extinction=extinction, air_temperature=air_temperature)
    cuts = np.dstack([sheet_height, np.zeros_like(sheet_height)])
    return Shapes(
        cuts=cuts.reshape(len(kind), -1),
        sheets=sheets,
        boundaries={
            "cloud_base_height": layers.base,
            "cloud_top_height": layers.top,
            "cloud_layers": 1 + (kind == "two_layers"),
        },
        echoes=_echoes(kind, layers, extinction),
    )


def reflectivity(echoes: Array, cloud: Array, noise: Array) -> Array:
    """Return a radar's reflectivity (sample, level) in dBZ, as for spheres. It is NaN where it is too faint.

    The reflectivity goes as the sixth power of the diameter, and the extinction as the second.

    Args:
        echoes: (sample, phase, level), as in Shapes.
        cloud: (sample, CLOUD_VARIABLES), with radii in um.
        noise: (sample, level) in dB.
    """
    optical_depth = cloud[:, [State.liquid_depth, State.ice_depth]]
    diameter = _DIAMETER_PER_RADIUS * cloud[:, [State.liquid_radius, State.ice_radius]]
    reflectivity_factor = np.einsum("spl,sp->sl", echoes, optical_depth * diameter**4 * _ECHO_COEFFICIENTS)
    with np.errstate(divide="ignore"):
        decibels = 10 * np.log10(reflectivity_factor) + noise
    return np.where(decibels > _FAINTEST_ECHO, decibels, np.nan)
