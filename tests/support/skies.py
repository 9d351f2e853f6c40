"""Atmospheres for tests, and cloudy spectra from CDISORT on line-by-line gas layers."""

import numpy as np
import xarray as xr
from scipy import constants
from scipy.cluster.hierarchy import fcluster, linkage

from gpuret.archive.times import decimal_year
from gpuret.gas.line_by_line import Grid, Layers, optical_depth
from gpuret.gas.profiles import gas_inputs
from gpuret.gas.response import band_response
from gpuret.gas.trace_gases import TRACE_GASES, reference_fraction
from tests.support.references import Disort, cloud_optics, refractive_index, water_index

GASES = ("h2o", "co2", "o3", "n2o")  # in the order of HITRAN's numbers
_STEPS_PER_LAYER = 40
_OPTICS_STEP = 10  # cm-1, which resolves the refractive index


def reference_profile(path):
    """Read the levels of an LBLRTM reference into the archive layout."""
    file = xr.load_dataset(path)
    names_in_file = {"air_temperature": "temperature", "air_pressure": "pressure"}
    names_in_file |= {f"{gas}_mole_fraction": f"x_{gas}" for gas in GASES}
    variables = {name: ("height", file[name_in_file].values) for name, name_in_file in names_in_file.items()}
    return xr.Dataset(variables, {"height": file.height.values})


def gas_layers(profile):
    """Integrate a profile into `Layers` by brute force, with the trace gases of its date."""
    height = profile.height.values
    thickness = np.diff(height)[:, None]
    step_height = height[:-1, None] + thickness * (np.arange(_STEPS_PER_LAYER) + 0.5) / _STEPS_PER_LAYER

    def exponential(values):
        return np.exp(np.interp(step_height, height, np.log(values)))

    # Each of these is (layer, step). The air is in molecules cm-2.
    temperature = np.interp(step_height, height, profile.air_temperature)
    pressure = exponential(profile.air_pressure)
    air = pressure / (constants.k * temperature) * thickness / _STEPS_PER_LAYER * 1e-4
    amounts = {
        gas: (air * exponential(profile[f"{gas}_mole_fraction"])).sum(axis=1)
        for gas in GASES
        if f"{gas}_mole_fraction" in profile
    }
    year = decimal_year(profile.time.values) if "time" in profile.coords else np.nan
    factors_by_date = gas_inputs({"year": np.array([year])}, 1)["trace_gases"][0]
    factors = factors_by_date * float(profile.get("trace_gas_scale", 1))
    for gas, factor in zip(TRACE_GASES, factors, strict=True):
        amounts.setdefault(gas, factor * (air * reference_fraction(gas, pressure)).sum(axis=1))
    layer_air = air.sum(axis=1)
    return Layers(
        pressure=(air * pressure).sum(axis=1) / layer_air,
        temperature=(air * temperature).sum(axis=1) / layer_air,
        air=layer_air,
        amounts=amounts,
    )


def _equivalent_depth(depth):
    """Return the optical depths (layer,) that give the mean transmittances of depths (layer, point)."""
    mean_transmittance = np.exp(-depth.cumsum(axis=0)).mean(axis=1)
    return np.diff(-np.log(mean_transmittance + 1e-30), prepend=0) + 1e-9


class CloudySky:
    """Radiance in bins of `step` cm-1, whose monochromatic points are grouped by their optical depths.

    Attributes:
        centres: (bin,) in cm-1.
        depths: for each bin, each group's optical depths of gas (layer,), from the ground up.
        weights: for each bin, each group's share of it.
    """

    def __init__(self, backend, spectroscopy, profile, ranges, step=0.5, groups=5):
        self.profile = profile
        self.ranges = ranges
        self.depths = []
        self.weights = []
        all_centres = []
        for low, high in ranges:
            depth = optical_depth(backend, spectroscopy, Grid.between(low, high, 0.001), gas_layers(profile))
            centres = np.arange(low + step / 2, high, step)
            all_centres.extend(centres)
            for bin_depth in np.split(depth, len(centres), axis=1):
                transmittance = np.exp(-bin_depth.cumsum(axis=0)).T
                group_of_point = fcluster(linkage(transmittance, "ward"), groups, "maxclust")
                members = [bin_depth[:, group_of_point == group] for group in np.unique(group_of_point)]
                self.weights.append([points.shape[1] / bin_depth.shape[1] for points in members])
                self.depths.append([_equivalent_depth(points) for points in members])
        self.centres = np.array(all_centres)

    def optics(self, wavenumber, phase, radius, temperature):
        """Return extinction, albedo and moments, interpolated between Mie solutions 10 cm-1 apart."""

        def solved_at(node):
            index = (
                refractive_index("Warren-2008", node) if phase == "ice" else water_index(node, temperature)
            )
            return cloud_optics(index, node, radius)

        below = _OPTICS_STEP * np.floor(wavenumber / _OPTICS_STEP) + 2.5
        if below > wavenumber:
            below -= _OPTICS_STEP
        fraction = (wavenumber - below) / _OPTICS_STEP
        ends = zip(solved_at(below), solved_at(below + _OPTICS_STEP), strict=True)
        return [low + fraction * (high - low) for low, high in ends]

    def radiance(self, layers, phase, depth, radius, optics=None):
        """Return the zenith's radiance (bin,) under a cloud that fills a slice of the profile's layers."""
        temperature = self.profile.air_temperature.values
        cloud_temperature = temperature[[layers.start, layers.stop]].mean()
        thickness = np.diff(self.profile.height.values)
        share = np.zeros(len(thickness))
        share[layers] = thickness[layers] / thickness[layers].sum()
        optics = optics or self.optics
        solver = Disort(len(share))
        spectrum = []
        for centre, gas_depths, weights in zip(self.centres, self.depths, self.weights, strict=True):
            extinction, albedo, moments = optics(centre, phase, radius, cloud_temperature)
            cloud_depth = share * depth * extinction / 2
            layer_moments = np.tile(moments, (len(share), 1))
            radiances = []
            for gas_depth in gas_depths:
                total_depth = cloud_depth + gas_depth
                layer_albedo = albedo * cloud_depth / total_depth
                # CDISORT counts its layers from the top.
                views = solver.radiance(
                    centre,
                    total_depth[::-1],
                    layer_albedo[::-1],
                    layer_moments,
                    temperature[::-1],
                    temperature[0],
                )
                radiances.append(views[0])
            spectrum.append(np.dot(weights, radiances))
        return np.array(spectrum)


def to_channels(wavenumber, spectrum, channels):
    """Average a fine spectrum into the model's channels, whose centres are given in cm-1."""
    responses = (band_response(wavenumber, (centre - 0.5, centre + 0.5)) for centre in channels)
    return np.array([np.average(spectrum, weights=response) for response in responses])
