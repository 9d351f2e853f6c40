"""Draws that interpolate the gases, against draws that compute them."""

import numpy as np
import pytest

import gpuret
from gpuret.kernels.maths.surface import blend_points, quadratic_weights
from gpuret.methods.thin_cloud import retrieval
from gpuret.numerics.design import design_points
from gpuret.selfcheck.examples import example_archive


@pytest.mark.parametrize("axes", [1, 2, 6])
def test_any_quadratic_is_met(backend, axes):
    random = np.random.default_rng(axes)
    slope = random.normal(size=(3, axes, 21))  # for 3 samples of 21 elements
    bend = random.normal(size=(3, axes, axes, 21))

    def quadratic(points):
        linear_part = np.einsum("spi,sie->spe", points, slope)
        return 5 + linear_part + np.einsum("spi,spj,sije->spe", points, points, bend)

    design = np.tile(design_points(axes), (3, 1, 1))
    drawn = random.normal(size=(3, 10, axes))
    weights = backend.run(quadratic_weights, positions=drawn.reshape(30, axes))
    blended = backend.fetch(backend.run(blend_points, values=quadratic(design), weights=weights))
    np.testing.assert_allclose(blended, quadratic(drawn).reshape(30, 21), atol=1e-4)


@pytest.fixture
def studies(monkeypatch):
    """A function that runs a study with the surface and without.

    It returns both, and the share of the second's columns of gas that the first computed.
    """
    cut_column = retrieval.cut_column

    def counted_study(archive, errors, smooth):
        column_counts = []

        def counting_cut_column(backend, height, profiles, *others, **keywords):
            column_counts.append(len(profiles))
            return cut_column(backend, height, profiles, *others, **keywords)

        with monkeypatch.context() as patch:
            patch.setattr(retrieval, "cut_column", counting_cut_column)
            patch.setattr(retrieval.ThinCloud, "smooth", smooth)
            study = gpuret.monte_carlo("thin-cloud", archive, draws=500, errors=errors)
        return study, sum(column_counts)

    def both(archive, errors):
        interpolated, interpolated_columns = counted_study(archive, errors, smooth=retrieval.ThinCloud.smooth)
        exact, exact_columns = counted_study(archive, errors, smooth=None)
        return interpolated, exact, interpolated_columns / exact_columns

    return both


def whole(variable, sigma, **others):
    """Return a source that moves a whole profile at once."""
    return {"variable": variable, "sigma": sigma, "correlation": "full", **others}


def test_draws_that_leave_the_air_alone_lose_nothing(simulated, studies):
    errors = {"radiance": 0.3, "cloud_base_temperature": 1.0, "cloud_structure": 1.0}
    shared, exact, share = studies(simulated.isel(time=[0]), errors)
    assert shared.identical(exact) and share < 0.01 and shared.optical_depth_std.item() > 0


@pytest.mark.parametrize(
    ("errors", "least", "most"),
    [
        (None, 0, 0.1),
        (
            {"air": whole("air_temperature", 2.0), "wet": whole("h2o_mole_fraction", 0.2, relative=True)},
            0,
            0.1,
        ),
        ({"cloud_base_height": 700.0}, 0.1, 0.9),
        ({"ozone": whole("o3_mole_fraction", 3e-7)}, 1, 1.1),
        ({"air_temperature": 1.0}, 1, 1),
    ],
    ids=["default", "profiles", "some samples bend", "ozone stops at none", "too many normals"],
)
@pytest.mark.slow
def test_interpolated_gases_move_no_statistic(simulated, studies, errors, least, most):
    quick, exact, share = studies(simulated.isel(time=slice(None, None, 15)), errors)
    assert least <= share <= most and (quick.status == 1).sum() > 20
    for name in ("optical_depth", "effective_radius", "water_path"):
        for statistic in (f"{name}_mean", f"{name}_std"):
            assert (abs(quick[statistic] - exact[statistic]) / exact[f"{name}_std"]).quantile(0.9) < 0.01


@pytest.mark.parametrize(
    "errors", [{"radiance": 0.2}, {"air": whole("air_temperature", 1.0), "cloud_base_height": 400.0}]
)
@pytest.mark.slow
def test_every_back_end_interpolates_under_precipitation_and_beside_an_empty_sample(
    backend, errors, monkeypatch
):
    archive = example_archive("thin-cloud")
    quick = gpuret.monte_carlo("thin-cloud", archive, draws=12, errors=errors, backend=backend.name)
    monkeypatch.setattr(retrieval.ThinCloud, "smooth", None)
    exact = gpuret.monte_carlo("thin-cloud", archive, draws=12, errors=errors, backend="cpu")
    assert (quick.precipitation_emissivity_mean > 0).any() and quick.status[1] != 1
    for name in ("optical_depth_mean", "optical_depth_std", "precipitation_emissivity_mean"):
        np.testing.assert_allclose(quick[name], exact[name], rtol=0.02)
