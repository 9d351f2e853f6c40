import pytest
import xarray as xr

import gpuret


@pytest.fixture
def ingest(tmp_path):
    """Returns the archive, and keeps the last report as `ingest.report`."""

    def run(name="archive.zarr", **options):
        run.report = gpuret.ingest(tmp_path / name, **options)
        return xr.open_zarr(tmp_path / name).load()

    return run
