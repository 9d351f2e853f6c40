"""Accuracy, coverage and phase on simulated layered clouds that CDISORT made, with published habits.

The figures are read from the manual's own tables.
"""

import re
from functools import cache

import numpy as np
import pytest
import xarray as xr

import gpuret
from gpuret.kernels.codes import Outcome, Phase
from gpuret.kernels.inversion.records import Status
from tests.support import ROOT
from tests.support.arctic import KINDS, RADAR_ONLY, arctic_scenes, score
from tests.support.habits import FILES, FITTED, LEFT_OUT

QUANTITIES = {
    "optical depth": "optical_depth",
    "liquid path": "liquid_water_path",
    "ice path": "ice_water_path",
}


@pytest.fixture(scope="module")
def scenes(shared):
    return xr.load_dataset(shared / "scenes/arctic_clouds.nc")


@pytest.fixture(scope="module")
def retrieved(scenes):
    """A function that returns a method's product and the scenes that it was run on."""

    @cache
    def run(method, instrument):
        chosen = scenes
        if method == "cirrus":
            chosen = scenes.isel(time=scenes.reference_kind == KINDS.index("ice"))
        archive = chosen if instrument == "radar" else chosen.drop_vars(RADAR_ONLY)
        return gpuret.retrieve(archive, method), chosen

    return run


def manual_cells():
    """Yield each filled cell of the manual's table: what it is for, and its figures in percent."""
    page = (ROOT / "docs/error-bars.md").read_text()
    rows = re.findall(r"^\| `(\S+)` \| (radar|ceilometer) \| ([a-z ]+) \|(.*)\|$", page, re.M)
    for method, instrument, quantity, cells in rows:
        for kind, cell in zip(KINDS, cells.split("|"), strict=True):
            figures = re.findall(r"[\d.]+", cell)
            if figures:
                yield method, instrument, QUANTITIES[quantity], kind, np.array(figures, float)


@pytest.mark.regression
@pytest.mark.slow
def test_the_manuals_table(retrieved):
    cells = list(manual_cells())
    assert len(cells) > 30
    for method, instrument, name, kind, stated in cells:
        product, scenes = retrieved(method, instrument)
        ours = 100 * np.array(score(product, scenes, name, [kind]))
        cell = method, instrument, name, kind, ours
        assert ours[0] == pytest.approx(stated[0], rel=0.06), cell  # the error
        assert ours[1:] == pytest.approx(stated[1:], abs=3.5), cell  # the intervals' coverage


@pytest.mark.parametrize(
    ("method", "kinds"),
    [("thin-cloud", KINDS[:3]), ("mixed-phase", KINDS[:3]), ("spectral", KINDS[:3]), ("cirrus", ["ice"])],
)
@pytest.mark.slow
def test_intervals_hold_with_a_ceilometer_alone(retrieved, method, kinds):
    product, scenes = retrieved(method, "ceilometer")
    _, within_68, within_95 = score(product, scenes, "optical_depth", kinds)
    assert (product.status == Outcome.OK).all() and 0.55 <= within_68 <= 0.85 and within_95 >= 0.85


@pytest.mark.parametrize(("method", "ice_named"), [("thin-cloud", 0.8), ("spectral", 0.96)])
@pytest.mark.slow
def test_phases_are_named_and_their_probability_is_honest(retrieved, method, ice_named):
    product, scenes = retrieved(method, "ceilometer")
    is_liquid = scenes.reference_kind.values == KINDS.index("liquid")
    is_ice = scenes.reference_kind.values == KINDS.index("ice")
    assert (product.phase[is_liquid] == Phase.LIQUID).mean() >= 0.99
    assert (product.phase[is_ice] == Phase.ICE).mean() == pytest.approx(ice_named, abs=0.04)
    is_pure = is_liquid | is_ice
    probability = product.ice_probability.values[is_pure]
    is_ice = is_ice[is_pure]
    assert np.mean((probability - is_ice) ** 2) < 0.04
    assert is_ice[probability > 0.88].mean() > 0.88 and is_ice[probability < 0.12].mean() < 0.12


@pytest.fixture(scope="module")
def noisy_clouds(simulated):
    """Simulated from the priors, half of them ice, with so much noise that many stay uncertain."""
    random = np.random.default_rng(0)
    shape = (2, 700)  # liquid or ice, and the case
    air = (
        simulated.isel(time=0)
        .drop_dims("wavenumber")
        .assign(cloud_base_height=800.0, cloud_top_height=1000.0)
    )
    depth = np.exp(random.uniform(np.log(0.3), np.log(3), shape))
    spread = random.normal(size=shape).clip(-3, 3)
    cloud = {
        "liquid_optical_depth": depth * [[1], [0]],
        "ice_optical_depth": depth * [[0], [1]],
        "liquid_effective_radius": 8 * np.exp(0.4 * spread),
        "ice_effective_radius": 22 * np.exp(0.5 * spread),
    }
    sky = gpuret.cloudy_sky(
        air.assign({name: (("is_ice", "case"), values) for name, values in cloud.items()}), (765, 995)
    )
    errors = random.normal(0, 4, sky.radiance.shape) + random.normal(0, 0.25, (*shape, 1))
    return air.assign(radiance=sky.radiance + errors, radiance_noise=4.0)


@pytest.mark.parametrize("method", ["thin-cloud", "spectral"])
@pytest.mark.slow
def test_ice_probability_is_calibrated_where_phases_follow_the_prior(noisy_clouds, method):
    probability = gpuret.retrieve(
        noisy_clouds, method, phase_prior="off", structure=False
    ).ice_probability.values
    for low, high in ((0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1)):
        is_within = (probability >= low) & (probability <= high)
        assert is_within.sum() > 30
        assert is_within[1].sum() / is_within.sum() == pytest.approx(probability[is_within].mean(), abs=0.1)


@pytest.mark.slow
def test_a_habit_table_converges(scenes, shared):
    product = gpuret.retrieve(scenes, "mixed-phase", ice_optics=shared / "ice_optics" / FILES["mixture"])
    assert (product.status == Status.OK).all()


@pytest.fixture(scope="module")
def unfitted_habit_scenes(cpu, spectroscopy, shared):
    return arctic_scenes(
        cpu, spectroscopy, shared, LEFT_OUT, clouds=36, repeats=6, seed=21, warming=0, angles=(0, 45, 60)
    )


@pytest.mark.slow
def test_habits_that_were_not_fitted_in_real_gases(unfitted_habit_scenes):
    scenes = unfitted_habit_scenes.isel(view=0)
    product = gpuret.retrieve(scenes, "mixed-phase")
    for name, kinds, largest in (
        ("optical_depth", KINDS, 0.045),
        ("liquid_water_path", [*KINDS[:2], KINDS[3]], 0.15),
        ("ice_water_path", KINDS[1:], 0.35),
    ):
        error, within_68, within_95 = score(product, scenes, name, kinds)
        assert error <= largest and 0.55 <= within_68 <= 0.87 and within_95 >= 0.85, name


@pytest.mark.slow
def test_spectral_on_slant_views(unfitted_habit_scenes):
    product = gpuret.retrieve(unfitted_habit_scenes, "spectral")
    for view in range(3):
        error, within_68, within_95 = score(
            product.isel(view=view), unfitted_habit_scenes, "optical_depth", KINDS
        )
        assert error < 0.06 and 0.55 <= within_68 <= 0.85 and within_95 >= 0.85, view


@pytest.mark.regression
@pytest.mark.slow
def test_warm_pure_ice_is_missed_by_as_much_as_the_manual_says(cpu, spectroscopy, shared):
    scenes = arctic_scenes(
        cpu, spectroscopy, shared, list(FITTED), clouds=10, repeats=4, seed=22, warming=9, kinds=["ice"]
    )
    product = gpuret.retrieve(scenes.drop_vars(RADAR_ONLY), "mixed-phase")
    assert (product.optical_depth / scenes.reference_optical_depth).median() == pytest.approx(0.9, abs=0.04)
    assert (product.ice_water_path / scenes.reference_ice_water_path).median() == pytest.approx(0.6, abs=0.08)
