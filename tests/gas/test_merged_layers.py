"""Merging a profile's levels into a few layers keeps its gases, and moves the windows little."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from gpuret.archive.source import Source
from gpuret.gas.profiles import GAS_INPUTS, completed_profiles, cut_column, gas_inputs, window_levels
from gpuret.gas.standard import extend_heights
from gpuret.gas.table import open_gas_table
from gpuret.gas.training import HEIGHTS, random_profiles
from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.physics.gas.paths import gas_paths, sky_terms
from gpuret.kernels.physics.gas.records import Absorber, Column, Layer, SkyTerm, TraceGas
from gpuret.methods.infrared import MICROWINDOWS
from gpuret.methods.thin_cloud.bands import OZONE_BANDS
from gpuret.numerics.rows import spline_matrix

FINE_HEIGHTS = np.unique(np.r_[0:3000:50, 3000:12000:250, HEIGHTS]).astype(float)


class Skies(NamedTuple):
    """The same atmospheres and clouds, divided into layers in three ways."""

    fine: Column
    merged: Column
    merged_for_ozone: Column


def cut_three_ways(cpu, height, profiles):
    cuts = np.random.default_rng(0).uniform(0, [4000, 0], (len(profiles), 2))
    trace_gases = np.ones((len(profiles), TraceGas.width))

    def cut_at(levels):
        return cut_column(cpu, height, profiles, cuts, trace_gases, kept_levels=levels)

    return Skies(
        fine=cut_at(EVERY_ROW),
        merged=cut_at(window_levels(height)),
        merged_for_ozone=cut_at(window_levels(height, sees_ozone=True)),
    )


@pytest.fixture(params=["simulated", "polarstern"])
def skies(request, cpu):
    if request.param == "simulated":
        log_coarse = np.log(random_profiles(cpu, 200, seed=7))
        log_fine = np.apply_along_axis(lambda row: np.interp(FINE_HEIGHTS, HEIGHTS, row), 2, log_coarse)
        return cut_three_ways(cpu, FINE_HEIGHTS, np.exp(log_fine))
    source = Source(request.getfixturevalue("polarstern"), GAS_INPUTS)
    height = extend_heights(source.axes["height"])
    samples = source.shape[0]
    inputs = gas_inputs(source.read(slice(0, samples)), samples)
    return cut_three_ways(cpu, height, completed_profiles(cpu, height, inputs).profiles)


def test_merging_keeps_the_gases_and_the_air_at_the_cloud(skies):
    def total_amounts(column):
        return column.layers[..., : Absorber.width].sum(axis=1)

    def air_at_cloud(column):
        layer_below = column.layers[np.arange(len(column.layers)), column.cloud_layers[:, 0] - 1]
        return layer_below[:, [Layer.upper_temperature, Layer.upper_height]]

    assert skies.merged.layers.shape[1] < 0.35 * skies.fine.layers.shape[1]
    np.testing.assert_allclose(total_amounts(skies.fine), total_amounts(skies.merged), rtol=1e-5)
    np.testing.assert_array_equal(air_at_cloud(skies.fine), air_at_cloud(skies.merged))


@pytest.mark.parametrize(
    ("bands", "rms"), [(MICROWINDOWS[5:], 0.01), (MICROWINDOWS[:5], 0.06), (OZONE_BANDS, 0.05)]
)
def test_merging_moves_the_windows_little(cpu, skies, bands, rms):
    model = open_gas_table().exact_model(bands)

    def zenith_terms(column):
        paths = cpu.run(gas_paths, gas=model.nodes, column=column, cosine=np.ones(len(column.layers)))
        return cpu.run(sky_terms, paths=paths, bands=model.weights)

    merged = skies.merged_for_ozone if bands == OZONE_BANDS else skies.merged
    difference = zenith_terms(merged) - zenith_terms(skies.fine)
    error = difference[..., [SkyTerm.below_emission, SkyTerm.above_view]].sum(axis=2)
    assert 0.3 * rms < np.sqrt((error**2).mean(axis=0)).max() < rms


@pytest.mark.parametrize("nodes", [4, 5, 11])
def test_the_tables_spline_is_scipys(nodes):
    grid = np.random.default_rng(nodes).uniform(0.5, 2, nodes).cumsum()
    at = np.linspace(-1, 20, 50)
    np.testing.assert_allclose(spline_matrix(grid, at), CubicSpline(grid, np.eye(nodes))(at), atol=1e-9)
