"""Longwave flux from radiances at a few angles: Rathke et al. 2002, section 4.4."""

import math

import numpy as np

from ..estimation import records as er
from ..gas.atmosphere import temperature_at
from ..gas.records import TEMPERATURE
from ..maths.arithmetic import NAN, ONE, ZERO, clamp, cos_degrees, f32
from ..records import Array
from ..runtime.core import Output, Plan, kernel
from . import records as ma
from .records import FluxCloud


def _plan_state(
    height: Array, profiles: Array, measured_top: Array, view: Array, fit: Array, cloud: FluxCloud
) -> Plan:
    return Plan(len(fit), (Output((len(fit), er.FIRST_ADJUSTMENT + 1)), Output((len(fit),), np.int32)))


@kernel(_plan_state)
def flux_state(
    item: int,
    scratch: Array,
    height: Array,
    profiles: Array,
    measured_top: Array,
    view: Array,
    fit: Array,
    cloud: FluxCloud,
    state: Array,
    progress: Array,
) -> None:
    """The forward model's state for the conversion factors. A standard atmosphere is warmed to the cloud."""
    is_ok, is_own = fit[item, ma.STATUS] == f32(ma.OK), math.isnan(cloud.optical_depth)
    depth = fit[item, ma.FIRST_DEPTH + cloud.window] / cloud.absorption if is_own else cloud.optical_depth
    warming = fit[item, ma.TEMPERATURE] - temperature_at(height, profiles[item], view[item, er.VIEW_BASE])
    own = state[item]
    own[er.LIQUID_DEPTH], own[er.ICE_DEPTH], own[er.BASE] = (
        depth if depth >= ZERO else f32(ma.THICKEST),
        ZERO,
        view[item, er.VIEW_BASE],
    )
    own[er.LIQUID_RADIUS] = own[er.ICE_RADIUS] = cloud.log_radius
    own[er.FIRST_ADJUSTMENT] = (
        clamp(warming, f32(-60), f32(60))
        if is_ok and is_own and math.isnan(measured_top[item, TEMPERATURE])
        else ZERO
    )
    progress[item] = er.RUNNING if is_ok else er.IDLE


@kernel(lambda angle: Plan(angle.size, (Output(angle.shape),)))
def view_cosines(item: int, scratch: Array, angle: Array, cosine: Array) -> None:
    """(sample, view); 1 for a missing view."""
    sample, view = divmod(item, angle.shape[1])
    cosine[sample, view] = (
        cos_degrees(angle[sample, view]) if abs(angle[sample, view]) <= f32(ma.LARGEST_ZENITH_ANGLE) else ONE
    )


def _plan_flux(measured: Array, angle: Array, modelled: Array, quadrature: Array, width: Array) -> Plan:
    return Plan(len(measured), (Output((len(measured), 1 + measured.shape[1])),))


@kernel(_plan_flux)
def convert_to_flux(
    item: int,
    scratch: Array,
    measured: Array,
    angle: Array,
    modelled: Array,
    quadrature: Array,
    width: Array,
    flux: Array,
) -> None:
    """Eqs. 9 to 11 in W m-2: from all views, and from each.

    measured (sample, view, band); modelled at those views, then the quadrature's; width (band,) in cm-1.
    """
    views, total, count = measured.shape[1], ZERO, ZERO
    for view in range(views):
        own = ZERO
        for band in range(len(width)):
            hemisphere = ZERO
            for k in range(len(quadrature)):
                hemisphere += quadrature[k] * modelled[item, views + k, band]
            own += (
                f32(1e-3 * math.pi)
                * width[band]
                * hemisphere
                / modelled[item, view, band]
                * measured[item, view, band]
            )
        is_there = math.isfinite(own) and abs(angle[item, view]) <= f32(ma.LARGEST_ZENITH_ANGLE)
        flux[item, 1 + view] = own if is_there else NAN
        total, count = (total + own, count + ONE) if is_there else (total, count)
    flux[item, 0] = total / count if count > ZERO else NAN
