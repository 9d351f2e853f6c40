"""Results keep their names on the way from a kernel's columns to a product."""

import numpy as np
import pytest

import gpuret
from gpuret.methods.results import by_name, side_by_side
from gpuret.methods.thin_cloud.retrieval import ThinCloud

TABLE = np.arange(8, dtype=np.float32).reshape(2, 4)
WIDTHS = {"a": 1, "b": 2, "c": 1}


def test_columns_are_found_by_name_and_moved_only_if_they_must_be(backend):
    table = backend.upload(TABLE)
    results = by_name(table, WIDTHS)
    assert side_by_side(backend, results, WIDTHS) is table or backend.name == "numpy"
    for widths, columns in (({"c": 1, "a": 1, "b": 2}, [3, 0, 1, 2]), ({"a": 1, "b": 2}, [0, 1, 2])):
        np.testing.assert_array_equal(
            backend.fetch(side_by_side(backend, results, widths)), TABLE[:, columns]
        )


def test_a_slip_is_an_error_and_no_mislabelled_quantity(cpu):
    with pytest.raises(ValueError, match="4 columns"):
        by_name(TABLE, {"a": 1, "b": 2})
    with pytest.raises(ValueError, match="'b' has 2 columns"):
        side_by_side(cpu, by_name(TABLE, WIDTHS), {"b": 1})
    with pytest.raises(KeyError, match="d"):
        side_by_side(cpu, by_name(TABLE, WIDTHS), {"d": 1})


def test_the_order_of_a_methods_products_changes_no_value(simulated, monkeypatch):
    few = simulated.isel(time=slice(20))
    expected = gpuret.retrieve(few, "thin-cloud")
    flags = ThinCloud.products[:3]  # which must stay first
    others = ThinCloud.products[3:]
    monkeypatch.setattr(ThinCloud, "products", flags + others[::-1])
    assert gpuret.retrieve(few, "thin-cloud").identical(expected)
