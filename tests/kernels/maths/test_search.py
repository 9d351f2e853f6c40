"""Lookup tables: their splines against SciPy's, and their search against a dense scan."""

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline

from gpuret.kernels.maths.records import Linear, SearchQuery, Solution
from gpuret.kernels.maths.search import table_search
from gpuret.kernels.maths.splines import table_values
from gpuret.methods.thin_cloud.settings import ThinCloudSettings
from gpuret.methods.thin_cloud.tables import table_for
from gpuret.optics.cloud_table import ICE_SLICE
from gpuret.optics.splines import as_spline, spline_coefficients

# Garrett and Zhao's weights in Eq. 9, on two emissivities and a transmittance.
PAPER_TERMS = np.array([[1, 0, 0], [5, -5, 0], [0, 0, 3.0]])


def search(backend, table, weights, target, slice_position, terms):
    """Return the solution (sample, Solution) of one search for each target."""
    samples = len(target)
    result = backend.run(
        table_search,
        table=table,
        query=SearchQuery(weights=np.broadcast_to(weights, (samples, *weights.shape)), target=target),
        slices=np.full((samples, 1), slice_position, float),
        fitted_terms=np.full((samples, 1), terms),
    )
    return backend.fetch(result.solution)[:, 0]


def test_table_values_match_scipys_spline(backend):
    random = np.random.default_rng(0)
    nodes = random.normal(size=(2, 7, 9, 1))
    position = random.uniform(0, [1, 6, 8], (50, 3))
    values = backend.fetch(backend.run(table_values, table=spline_coefficients(nodes), position=position))[
        ..., 0
    ]
    lower, upper = (RectBivariateSpline(np.arange(7), np.arange(9), plane[..., 0]) for plane in nodes)
    upper_share, row, column = position.T
    derivative_orders = {Linear.value: (0, 0), Linear.d_value_d_row: (1, 0), Linear.d_value_d_column: (0, 1)}
    for part, (row_order, column_order) in derivative_orders.items():
        below = lower.ev(row, column, row_order, column_order)
        above = upper.ev(row, column, row_order, column_order)
        np.testing.assert_allclose(values[:, part], below + upper_share * (above - below), atol=2e-5)


@pytest.mark.parametrize("terms", [2, 3])
@pytest.mark.parametrize("material", [2, ICE_SLICE])
@pytest.mark.slow
def test_search_is_never_worse_than_a_dense_scan(backend, material, terms):
    """Noisy measurements, inside and outside the arches, on the method's own table."""
    table = table_for(ThinCloudSettings()).isel(material=material)
    nodes = np.stack([*table.emissivity.values.T[:2], table.transmittance.values.T[-1]]).T
    rows = np.linspace(0, 26, 400)
    columns = np.linspace(0, 27, 600)
    splines = [
        RectBivariateSpline(np.arange(27), np.arange(28), nodes[..., quantity]) for quantity in range(3)
    ]
    dense = np.dstack([spline(rows, columns) for spline in splines])
    dense = dense.reshape(-1, 3)[(dense[..., 0] > 0.05).ravel() & (dense[..., 0] < 0.97).ravel()]
    random = np.random.default_rng(material + terms)
    measured = random.choice(dense[dense[:, 0] < 0.93], 150) + random.normal(0, 0.006, (150, 3))
    found = search(backend, spline_coefficients(nodes[None]), PAPER_TERMS, measured @ PAPER_TERMS.T, 0, terms)
    candidates = dense @ PAPER_TERMS[:terms].T
    targets = measured @ PAPER_TERMS[:terms].T
    scanned = [np.sqrt(((candidates - target) ** 2).sum(axis=1).min()) for target in targets]
    assert (found[:, Solution.misfit] <= np.array(scanned) + 2e-4).all()


def test_a_fold_gives_the_lower_root_and_names_the_other(backend):
    row, column = np.meshgrid(np.arange(20.0), np.arange(10.0), indexing="ij")
    table = spline_coefficients(np.dstack([column, 0.01 * (row - 12) ** 2, row])[None])
    target = np.array([[4.3, 0.01 * 4.5**2, 16.5], [4.3, -0.05, 12]])
    two_roots, no_root = search(backend, table, np.eye(3), target, 0, terms=2)
    np.testing.assert_allclose(
        two_roots[[Solution.row, Solution.column, Solution.rival_row]], [7.5, 4.3, 16.5], atol=1e-3
    )
    np.testing.assert_allclose(no_root[[Solution.row, Solution.misfit]], [12, 0.05], atol=1e-3)
    decided_by_third_term, _ = search(backend, table, np.eye(3), target, 0, terms=3)
    assert decided_by_third_term[Solution.row] == pytest.approx(16.5, abs=1e-3)


def test_hostile_targets_end_and_spoil_no_neighbour(cpu):
    table = as_spline(table_for(ThinCloudSettings()))[..., :3].copy()
    target = np.array([[0.5, 0.01, 0], [np.nan] * 3, [np.inf, 0, 0], [1e25, -1e25, 0], [0.5, 0.01, 0]])
    found = search(cpu, table, np.eye(3), target, 1.5, terms=2)
    assert np.isnan(found[1:4, Solution.misfit]).all() and found[0, Solution.row] == found[4, Solution.row]
