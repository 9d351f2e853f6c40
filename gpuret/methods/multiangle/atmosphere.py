"""The atmosphere of a batch of scans, as the fit and the flux both need it."""

from typing import NamedTuple

from ...compute.backends import Backend
from ...gas.profiles import completed_profiles
from ...kernels.arrays import Array, BackendArray
from ...kernels.inversion.records import Ancillary
from ...kernels.inversion.view import describe_view
from ...kernels.methods.multiangle.flux import view_cosines
from ...kernels.physics.cloud.records import THIN_LAYER
from ...kernels.physics.infrared.records import View
from ..base import Inputs


class ScanAtmosphere(NamedTuple):
    """Each scan's gases, the place of its cloud, and the directions of its views."""

    height: BackendArray  # (level,) in m
    profiles: BackendArray  # (sample, Profile, level), completed by a standard atmosphere
    measured_top: BackendArray  # (sample, Profile) in m: how high each quantity was measured, or NaN
    trace_gases: BackendArray  # (sample, TraceGas), factors on the gas table's amounts
    view: BackendArray  # (sample, View), as for a view to the zenith
    cosines: BackendArray  # (sample, view), of the zenith angles

    @property
    def cloud_cut(self) -> BackendArray:
        """The cloud's base and thickness (sample, Cut) in m, which are a View's first columns."""
        return self.view[:, : View.cosine]


def scan_atmosphere(
    backend: Backend, inputs: Inputs, height: Array, zenith_angle: BackendArray
) -> ScanAtmosphere:
    """Complete the profiles on heights (level,) in m, and place the cloud. Angles are (sample, view)."""
    resident_height = backend.resident(height)
    cosines = backend.run(view_cosines, zenith_angle=zenith_angle)
    profiles, measured_top = completed_profiles(backend, resident_height, inputs)
    trace_gases = backend.upload(inputs["trace_gases"])

    # A View has one angle, and a scan has several. So we describe the zenith, and keep the cosines apart.
    at_zenith = inputs | {"zenith_angle": backend.full((len(zenith_angle),), 0)}
    geometry = Ancillary(**{name: at_zenith[name] for name in Ancillary._fields})
    no_cautions = 0
    view, _ = backend.run(
        describe_view,
        profiles=profiles,
        measured_top=measured_top,
        ancillary=geometry,
        cautions=no_cautions,
        default_thickness=THIN_LAYER,
    )
    return ScanAtmosphere(
        height=resident_height,
        profiles=profiles,
        measured_top=measured_top,
        trace_gases=trace_gases,
        view=view,
        cosines=cosines,
    )
