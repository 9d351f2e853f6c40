"""The bands, the model cloud and the steps of the longwave flux: Rathke et al. 2002, section 4.4."""

from itertools import compress, pairwise

import numpy as np
import scipy

from ...compute.backends import Backend
from ...gas.profiles import window_levels
from ...gas.response import instrument_bands
from ...gas.table import GasTable
from ...kernels.arrays import Array, BackendArray
from ...kernels.constants import WATER_DENSITY
from ...kernels.methods.multiangle.flux import convert_to_flux, flux_state
from ...kernels.methods.multiangle.flux_model import droplet_radiance
from ...kernels.methods.multiangle.records import FluxBands, FluxCloud
from ...kernels.physics.gas.paths import gas_paths
from ...numerics.bulk import water_path
from ...optics.particle_optics import absorption_at, cloud_optics
from ...optics.particles import SLICE_TEMPERATURES
from ..estimation.forward import ForwardModel, Place, adjustment_basis
from .atmosphere import ScanAtmosphere
from .settings import MultiangleSettings

_BAND_EDGES = [499.5, *np.arange(524.5, 1225, 25).tolist(), 1247.5]  # cm-1
_BANDS = list(pairwise(_BAND_EDGES))
_LEAST_COVERAGE = 0.97  # of a band by the instrument's channels, for the band to count
_GAS_TOLERANCE = 0.15  # mW m-2 sr-1 cm, the rms error that the gas model may have in a band
_OPAQUE_AIR = (640.0, 700.0)  # cm-1, where carbon dioxide hides all but the nearest air

# The paper's model cloud.
_PAPER_RADIUS = 10.8  # um
_PAPER_WATER_PATH = 20.0  # g m-2
_DEPTH_WAVENUMBER = 901  # cm-1. The nearest window gives the optical depth of a scan's own model cloud.

# Gauss's quadrature with three angles, for an integral over mu from 0 to 1 that is weighted by mu.
_QUADRATURE_COSINES, _QUADRATURE_WEIGHTS = scipy.special.roots_sh_jacobi(3, 2, 2)


def measured_flux_bands(wavenumber: Array) -> list[tuple[float, float]]:
    """Return the edges in cm-1 of those bands of the flux that channels at these wavenumbers cover."""
    spacing = instrument_bands(wavenumber, _BANDS, [_LEAST_COVERAGE] * len(_BANDS)).spacing
    return list(compress(_BANDS, spacing > 0))


def _model_cloud(settings: MultiangleSettings, window_centres: Array, band_middles: Array) -> FluxCloud:
    """Describe the cloud behind the conversion factors. The windows' and the bands' middles are in cm-1."""
    window = int(abs(window_centres - _DEPTH_WAVENUMBER).argmin())
    optics, _ = cloud_optics(window_centres[[window]], settings.particles)
    middle_slice = len(SLICE_TEMPERATURES) // 2
    absorption = absorption_at(optics.liquid, node=0, radius=_PAPER_RADIUS, of_slice=middle_slice)

    optical_depth = np.nan
    if settings.flux_cloud == "paper":
        path_per_depth = water_path(optical_depth=1, effective_radius=_PAPER_RADIUS, density=WATER_DENSITY)
        optical_depth = _PAPER_WATER_PATH / path_per_depth
    is_opaque_band = (band_middles > _OPAQUE_AIR[0]) & (band_middles < _OPAQUE_AIR[1])
    return FluxCloud(
        log_radius=np.log(_PAPER_RADIUS),
        absorption=absorption,
        window=window,
        wavenumber=window_centres[window],
        optical_depth=optical_depth,
        sees_air=bool(is_opaque_band.any()),
    )


class FluxConversion:
    """The forward model that gives the conversion factors of Eq. 9, for one instrument's bands."""

    def __init__(
        self,
        settings: MultiangleSettings,
        bands: list[tuple[float, float]],
        window_centres: Array,
        gas_table: GasTable,
        height: Array,
    ) -> None:
        """Prepare for the bands of `measured_flux_bands`, windows in cm-1, and profiles on heights in m."""
        is_slant = True
        gas = gas_table.compact_model(bands, _GAS_TOLERANCE, is_slant, _BANDS)
        optics, optics_sources = cloud_optics(gas.nodes.wavenumber, settings.particles, slant=is_slant)
        # Of a uniform warming and a uniform moistening, the model gets only the first.
        uniform_warming = adjustment_basis([0], [0])[:1]
        self.model = ForwardModel(gas, optics, uniform_warming, height, window_levels(height))
        self.middles = np.mean(bands, axis=1)  # cm-1
        self.widths = np.diff(bands)[:, 0]  # cm-1
        self.cloud = _model_cloud(settings, window_centres=window_centres, band_middles=self.middles)
        flux_range = (
            f"{bands[0][0]:g} to {bands[-1][1]:g} cm-1, of which {self.widths.sum():g} cm-1 are measured "
            "and counted"
        )
        self.provenance = optics_sources | {"flux_range": flux_range}

    def measurements(
        self, backend: Backend, radiance: BackendArray, noise: BackendArray
    ) -> FluxBands[BackendArray]:
        """Join the radiances and their noise (sample, view, band) to the bands' middles and widths."""
        middles, widths = backend.resident((self.middles, self.widths))
        return FluxBands(wavenumber=middles, width=widths, radiance=radiance, noise=noise)

    def modelled_radiances(
        self,
        backend: Backend,
        atmosphere: ScanAtmosphere,
        bands: FluxBands[BackendArray],
        scan: BackendArray,
        fit: BackendArray,
    ) -> BackendArray:
        """Return the model cloud's radiances (sample, angle, band): for the conversion factors.

        The angles are the views, and then those of the quadrature.
        `scan` is from `clean_scan`, and `fit` holds its results.
        """
        cloud = backend.run(
            flux_state,
            height=atmosphere.height,
            profiles=atmosphere.profiles,
            measured_top=atmosphere.measured_top,
            view=atmosphere.view,
            fit=fit,
            scan=scan,
            bands=bands,
            cloud=self.cloud,
        )
        place = Place(atmosphere.profiles, atmosphere.trace_gases, atmosphere.view, atmosphere.cloud_cut)
        column, _, summary = self.model.gases.adjusted(backend, place, cloud.state)

        quadrature_cosines = [backend.full((len(fit), 1), cosine) for cosine in _QUADRATURE_COSINES]
        cosines = backend.join(atmosphere.cosines, *quadrature_cosines)
        nodes, liquid = backend.resident((self.model.gas.nodes, self.model.optics.liquid))
        paths = backend.run(gas_paths, gas=nodes, column=column, cosine=cosines.reshape(-1))
        at_nodes = backend.run(
            droplet_radiance,
            wavenumber=nodes.wavenumber,
            liquid=liquid,
            paths=paths,
            cosine=cosines,
            summary=summary,
            view=atmosphere.view,
            state=cloud.state,
            progress=cloud.progress,
        )
        return self.model.in_bands(backend, at_nodes)


def fluxes(
    backend: Backend,
    bands: FluxBands[BackendArray],
    zenith_angle: BackendArray,
    modelled: BackendArray,
    calibration_error: BackendArray,
) -> BackendArray:
    """Return the output of `convert_to_flux`, for the radiances of `FluxConversion.modelled_radiances`."""
    return backend.run(
        convert_to_flux,
        bands=bands,
        zenith_angle=zenith_angle,
        modelled=modelled,
        quadrature=2 * _QUADRATURE_WEIGHTS,  # F / pi is twice the integral of mu L over mu.
        calibration_error=calibration_error,
    )
