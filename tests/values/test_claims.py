"""Every variable that a product can hold has a test of its value in this folder."""

import importlib
import inspect
from pathlib import Path

import pytest

import gpuret
from gpuret.methods import METHOD_MODULES

# The settings that switch on each method's optional variables.
EVERY_OUTPUT = {
    "spectral": {"residuals": True, "matrices": True},
    "cirrus": {"residuals": True, "matrices": True, "range": (400, 600)},
    "mixed-phase": {"residuals": True, "matrices": True},
    "profile": {"residuals": True},
}


def claimed_variables(method):
    """Return the variables that this folder's tests claim for a method."""
    variables = set()
    for path in Path(__file__).parent.glob("test_*.py"):
        module = importlib.import_module(f"tests.values.{path.stem}")
        for name, test in inspect.getmembers(module, inspect.isfunction):
            claims = getattr(test, "claims", set())
            assert not claims or name.startswith("test_"), f"{name} makes claims, but is not a test"
            variables |= {variable for claimed_method, variable in claims if claimed_method == method}
    return variables


@pytest.mark.parametrize("method", METHOD_MODULES)
def test_every_product_variable_is_claimed(method):
    # The archive simulated for `profile` has a radiometer, with which `mixed-phase` gives more.
    archive = gpuret.simulate("profile" if method == "mixed-phase" else method, samples=1, backend="cpu")
    product = gpuret.retrieve(archive, method, "cpu", **EVERY_OUTPUT.get(method, {}))
    assert set(product.data_vars) == claimed_variables(method)


def test_every_kind_of_monte_carlo_statistic_is_claimed():
    """A study adds the same statistics for every variable, so they are claimed with X in its place."""
    archive = gpuret.simulate("microwave-lwp", samples=1, backend="cpu")
    product = gpuret.retrieve(archive, "microwave-lwp", "cpu")
    study = gpuret.monte_carlo("microwave-lwp", archive, draws=2, budget=True, backend="cpu")
    kinds = set()
    for name in set(study.data_vars) - set(product.data_vars):
        variable, _, suffix = name.rpartition("_")
        kinds.add(f"X_{suffix}" if variable in product else name)
    assert kinds == claimed_variables("montecarlo")
