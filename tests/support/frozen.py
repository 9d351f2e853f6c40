"""Freeze the products of every method, and later show what a change did to them.

    python -m tests.support.frozen freeze FOLDER     before the change
    python -m tests.support.frozen compare FOLDER    after it

`--only TEXT` takes the cases whose names hold that text. Rounding differs between processors, so a frozen
folder serves only the machine that made it. Only public functions are called, so it serves any commit.
"""

import argparse
import logging
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import gpuret

SHARED = Path(__file__).parents[3] / "shared" / "data"
# A change that is meant to keep the results may move them by this share of their stated uncertainty.
ALLOWED_SHARE_OF_UNCERTAINTY = 0.01
# For variables that state no uncertainty: a share of the variable's largest magnitude.
ALLOWED_SHARE_OF_RANGE = 1e-3
SIMULATED_SAMPLES = {
    "thin-cloud": 400,
    "mixed-phase": 120,
    "spectral": 30,
    "cirrus": 24,
    "multiangle": 60,
    "solar-phase": 200,
    "microwave-lwp": 300,
    "closure": 60,
    "profile": 24,
}
# The NumPy twins are slow, so they get only the first few samples.
TWIN_SAMPLES = 4


class Case(NamedTuple):
    """One product to freeze: `compute` makes it from the input called `input_name`."""

    input_name: str
    compute: Callable[[xr.Dataset], xr.Dataset]


def every_nth(path, step):
    """Load a shared data file, thinned along its first dimension."""
    dataset = xr.load_dataset(SHARED / path)
    sample_dimension = "time" if "time" in dataset.dims else "sample"
    return dataset.isel({sample_dimension: slice(None, None, step)})


def retrieve_with_learnt_surface(views, preset):
    """Learn the emissivity of sea ice from the views that ERA5 has as clear, and then retrieve them all."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "emissivity.nc"
        gpuret.surface_emissivity(views, views.reference_liquid_water_path < 5).to_netcdf(path)
        return gpuret.retrieve(views, "microwave-lwp", backend="cpu", emissivity=path, preset=preset)


def simulate(method):
    return gpuret.simulate(method, samples=SIMULATED_SAMPLES[method], seed=5, backend="cpu")


def shared_inputs():
    """Return, by name, the functions that load the inputs that are not simulated here."""
    return {
        "polarstern": partial(every_nth, "polarstern/microwindows.nc", step=2),
        "skies": partial(every_nth, "scenes/arctic_skies.nc", step=7),
        "clouds": partial(every_nth, "scenes/arctic_clouds.nc", step=4),
        "payerne": partial(every_nth, "microwave/payerne_20190803.nc", step=150),
        "amsr2": partial(every_nth, "amsr2/sea_ice_2017.nc", step=2),
    }


def retrieve_with_twins(archive, method, preset):
    sample_dimension = "time" if "time" in archive.dims else "sample"
    few = archive.isel({sample_dimension: slice(TWIN_SAMPLES)})
    return gpuret.retrieve(few, method, backend="numpy", preset=preset)


def monte_carlo(archive, method):
    sample_dimension = "time" if "time" in archive.dims else "sample"
    few = archive.isel({sample_dimension: slice(6)})
    return gpuret.monte_carlo(method, few, draws=40, seed=2, backend="cpu")


def all_cases():
    """Return every case by name."""
    cases = {}
    for method in SIMULATED_SAMPLES:
        cases[f"{method}.simulate"] = Case(method, lambda archive, method=method: simulate(method))
        cases[f"{method}.montecarlo"] = Case(method, partial(monte_carlo, method=method))
        for preset in ("default", "paper"):
            on_cpu = partial(gpuret.retrieve, method=method, backend="cpu", preset=preset)
            with_twins = partial(retrieve_with_twins, method=method, preset=preset)
            cases[f"{method}.{preset}.cpu"] = Case(method, on_cpu)
            cases[f"{method}.{preset}.numpy"] = Case(method, with_twins)
    if not SHARED.is_dir():
        return cases
    methods_by_input = {
        "polarstern": ("thin-cloud", "mixed-phase", "spectral"),
        "skies": ("thin-cloud", "mixed-phase", "closure", "profile"),
        "clouds": ("thin-cloud", "mixed-phase"),
        "payerne": ("profile",),
    }
    for input_name, methods in methods_by_input.items():
        for method in methods:
            on_cpu = partial(gpuret.retrieve, method=method, backend="cpu")
            cases[f"{method}.{input_name}.cpu"] = Case(input_name, on_cpu)
    for preset in ("default", "paper"):
        cases[f"microwave-lwp.amsr2.{preset}"] = Case(
            "amsr2", partial(retrieve_with_learnt_surface, preset=preset)
        )
    return cases


def frozen_input(folder, name):
    """Load an input, which is made and stored the first time, so that it never changes afterwards."""
    path = folder / "inputs" / f"{name}.nc"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        dataset = simulate(name) if name in SIMULATED_SAMPLES else shared_inputs()[name]()
        dataset.drop_encoding().to_netcdf(path)
    return xr.load_dataset(path)


def share_of_allowance(name, before, after):
    """Return the largest change of one variable, as a multiple of what is allowed."""
    old, new = before[name].values, after[name].values
    if old.shape != new.shape or old.dtype.kind != "f":
        return np.inf
    if not np.array_equal(np.isnan(old), np.isnan(new)):
        return np.inf
    if f"{name}_uncertainty" in before:
        allowed = ALLOWED_SHARE_OF_UNCERTAINTY * before[f"{name}_uncertainty"].values
    else:
        allowed = ALLOWED_SHARE_OF_RANGE * np.abs(old[np.isfinite(old)]).max(initial=0)
    with np.errstate(all="ignore"):
        shares = np.where(old == new, 0, np.abs(new - old) / allowed)
    return float(np.nanmax(shares, initial=0))


def describe_change(before, after):
    """Return whether the change is within the allowance, and a line that describes it."""
    if set(before.data_vars) != set(after.data_vars):
        return False, f"other variables: {sorted(set(before.data_vars) ^ set(after.data_vars))}"
    changed = [name for name in before.data_vars if not before[name].variable.equals(after[name].variable)]
    if not changed:
        return True, "bit for bit"
    shares = {name: share_of_allowance(name, before, after) for name in changed}
    worst = max(shares, key=shares.get)
    line = f"{len(changed)} variables differ; {worst} by {shares[worst]:.2g} of what is allowed"
    return shares[worst] <= 1, line


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=("freeze", "compare"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", action="append", metavar="TEXT")
    arguments = parser.parse_args()
    logging.getLogger("gpuret").setLevel(logging.ERROR)

    failures = 0
    for name, case in all_cases().items():
        if arguments.only and not any(text in name for text in arguments.only):
            continue
        product = case.compute(frozen_input(arguments.folder, case.input_name))
        path = arguments.folder / f"{name}.nc"
        if arguments.action == "freeze":
            product.drop_attrs().drop_encoding().to_netcdf(path)
            print(f"{name}: frozen", flush=True)
            continue
        is_allowed, line = describe_change(xr.load_dataset(path), product)
        print(f"{name}: {line}{'' if is_allowed else '  <-- TOO MUCH'}", flush=True)
        failures += not is_allowed
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
