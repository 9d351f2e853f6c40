"""`python -m tests.support.shipped_tables` brings the tables that ship in the package up to date.

It builds the default settings' tables from today's code, and records that code's hash for each. A file is
replaced only if its values changed, so an edit that keeps the results adds nothing large to the history.
"""

import json
import os
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from numcodecs import BitRound

import gpuret
from gpuret.compute.backends import get_backend
from gpuret.gas.table import open_gas_table
from gpuret.gas.training import training_radiances, training_scenes
from gpuret.methods import METHOD_MODULES, get_method
from gpuret.methods.thin_cloud import simulation as thin_clouds
from gpuret.numerics.rows import as_matrix
from gpuret.storage import tables

KEPT_BITS = 16  # of a mantissa


def default_tables(folder):
    """Return, by name, what methods and simulations build in an empty folder, for zenith and slant views."""
    thin_clouds._tables.cache_clear()
    none_shipped = mock.patch.object(tables, "SHIPPED", folder / "none")
    with mock.patch.dict(os.environ, GPURET_CACHE_DIR=str(folder)), none_shipped:
        for name in METHOD_MODULES:
            method = get_method(name)
            simulated = gpuret.simulate(name, samples=1, backend="cpu")
            zenith = simulated.drop_vars("zenith_angle", errors="ignore")
            archives = [simulated] if method.joins_views else [zenith, zenith.assign(zenith_angle=0.0)]
            for archive in archives:
                method.prepare_for(method.settings.parse({}), method.open(archive))
        return {name: xr.load_dataset(path) for name, path in tables.cached_tables().items()}


def keeps_its_tolerance(chosen_nodes):
    """Return whether a choice of gas nodes reproduces the bands as closely as its recipe asks."""
    recipe = json.loads(chosen_nodes.recipe)
    bands = [tuple(band) for band in recipe["bands"]]
    gas_table = open_gas_table()
    cpu = get_backend("cpu")
    scenes = training_scenes(cpu, slant_share=0.5 * recipe["slant"])

    def band_radiances(model):
        weights = as_matrix(model.weights, len(model.nodes.wavenumber))
        return weights @ training_radiances(cpu, model.nodes, scenes)

    compact = band_radiances(gas_table.compact_model(bands, recipe["rms"], recipe["slant"]))
    exact = band_radiances(gas_table.exact_model(bands))
    return np.sqrt(((compact - exact) ** 2).mean(axis=1)).max() < 1.02 * recipe["rms"]


def still_serves(name, built):
    """Return whether the shipped file of this name is as good as the table that was just built."""
    path = tables.SHIPPED / f"{name}.nc"
    if not path.exists():
        return False
    shipped = xr.load_dataset(path)
    if name.startswith("gas-bands"):  # another machine's rounding may choose other nodes, which are as good
        with mock.patch.object(tables, "_is_shipped_and_current", return_value=True):
            return keeps_its_tolerance(shipped)
    try:
        xr.testing.assert_allclose(shipped, built, rtol=2.0**-KEPT_BITS, atol=1e-7)
    except AssertionError:
        return False
    return shipped.attrs == without_builder(built).attrs


def without_builder(table):
    """The builder's name stands in a file of its own, so that moving code changes no table."""
    attributes = {key: value for key, value in table.attrs.items() if key != "builder"}
    return table.drop_attrs(deep=False).assign_attrs(attributes)


def ship(table, path):
    """Write a table, rounded so that it compresses well. The gas nodes' weights are kept exactly."""
    table = without_builder(table)
    if "gas-bands" not in path.name:
        for name, variable in table.data_vars.items():
            rounded = BitRound(KEPT_BITS).encode(variable.values.astype(np.float32)).view(np.float32)
            table[name] = variable.copy(data=rounded)
    compressed = {name: {"zlib": True, "complevel": 9, "fletcher32": True} for name in table}
    table.drop_encoding().to_netcdf(path, encoding=compressed)


def main():
    with tempfile.TemporaryDirectory() as folder:
        built = default_tables(Path(folder))
    for path in tables.SHIPPED.glob("*.nc"):
        if path.stem not in built:
            path.unlink()
            print(f"{path.name}: removed")
    for name, table in built.items():
        if still_serves(name, table):
            print(f"{name}.nc: unchanged")
        else:
            ship(table, tables.SHIPPED / f"{name}.nc")
            print(f"{name}.nc: written")
    builders = {
        name: {"module": table.builder, "code": tables.numerical_code(table.builder)}
        for name, table in built.items()
    }
    (tables.SHIPPED / tables.BUILDERS).write_text(json.dumps(builders, indent=2) + "\n")


if __name__ == "__main__":
    main()
