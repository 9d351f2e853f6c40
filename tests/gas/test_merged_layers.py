import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from gpuret.archive.source import Source
from gpuret.gas.profiles import GAS_INPUTS, completed, cut_column, gas_inputs, window_levels
from gpuret.gas.standard import extend_heights
from gpuret.gas.table import open_gas_table
from gpuret.gas.training import HEIGHTS, random_profiles
from gpuret.kernels.arrays import EVERY_ROW
from gpuret.kernels.physics.gas.paths import gas_paths, sky_terms
from gpuret.kernels.physics.gas.records import Absorber, Layer, SkyTerm, TraceGas
from gpuret.methods.infrared import MICROWINDOWS
from gpuret.methods.thin_cloud.retrieval import OZONE_BANDS
from gpuret.numerics.rows import spline_matrix

FINE = np.unique(np.r_[0:3000:50, 3000:12000:250, HEIGHTS]).astype(float)


def columns(cpu, height, profiles):
    cuts = np.random.default_rng(0).uniform(0, [4000, 0], (len(profiles), 2))
    gases = np.ones((len(profiles), TraceGas.width))
    return [
        cut_column(cpu, height, profiles, cuts, gases, own)
        for own in (EVERY_ROW, window_levels(height), window_levels(height, True))
    ]


@pytest.fixture(params=["simulated", "polarstern"])
def skies(request, cpu):
    if request.param == "simulated":
        coarse = np.log(random_profiles(cpu, 200, seed=7))
        return columns(
            cpu, FINE, np.exp(np.apply_along_axis(lambda own: np.interp(FINE, HEIGHTS, own), 2, coarse))
        )
    source = Source(request.getfixturevalue("polarstern"), GAS_INPUTS)
    height, count = extend_heights(source.axes["height"]), source.shape[0]
    return columns(cpu, height, completed(cpu, height, gas_inputs(source.read(slice(0, count)), count))[0])


def test_merging_keeps_the_gases_and_the_air_at_the_cloud(skies):
    fine, merged = skies = skies[:2]
    assert merged.layers.shape[1] < 0.35 * fine.layers.shape[1]
    np.testing.assert_allclose(*(own.layers[..., : Absorber.width].sum(axis=1) for own in skies), rtol=1e-5)
    rows, fields = np.arange(len(fine.layers)), [Layer.upper_temperature, Layer.upper_height]
    np.testing.assert_array_equal(*(own.layers[rows, own.cloud_layers[:, 0] - 1][:, fields] for own in skies))


@pytest.mark.parametrize(
    ("bands", "rms"), [(MICROWINDOWS[5:], 0.01), (MICROWINDOWS[:5], 0.06), (OZONE_BANDS, 0.05)]
)
def test_merging_moves_the_windows_little(cpu, skies, bands, rms):
    nodes, weights = open_gas_table().exact_model(bands)
    fine, merged = (
        cpu.run(sky_terms, cpu.run(gas_paths, nodes, own, np.ones(len(own.layers))), weights)
        for own in (skies[0], skies[1 + (bands == OZONE_BANDS)])
    )
    error = (merged - fine)[..., [SkyTerm.below_emission, SkyTerm.above_view]].sum(axis=2)
    assert 0.3 * rms < np.sqrt((error**2).mean(axis=0)).max() < rms


@pytest.mark.parametrize("nodes", [4, 5, 11])
def test_the_tables_spline_is_scipys(nodes):
    grid, at = np.random.default_rng(nodes).uniform(0.5, 2, nodes).cumsum(), np.linspace(-1, 20, 50)
    np.testing.assert_allclose(spline_matrix(grid, at), CubicSpline(grid, np.eye(nodes))(at), atol=1e-9)
