"""The fixture with which the tests of this folder ingest files."""

import pytest
import xarray as xr

import gpuret


@pytest.fixture
def ingest(tmp_path):
    """Give a function that ingests files and returns the archive. Its last report is `ingest.report`."""

    def run(name="archive.zarr", **options):
        run.report = gpuret.ingest(tmp_path / name, **options)
        return xr.open_zarr(tmp_path / name).load()

    return run
