import pytest

import gpuret


@pytest.fixture(scope="session")
def small(simulated):
    """A short and narrow simulated archive that the tests share, so none may modify it."""
    return (
        simulated.isel(time=slice(120))
        .sel(wavenumber=slice(850, 1000))
        .drop_encoding()
        .drop_attrs(deep=False)
    )


@pytest.fixture(scope="session")
def its_product(small):
    return gpuret.retrieve(small, "thin-cloud")


@pytest.fixture
def reprocess(tmp_path, monkeypatch):
    """A function that runs thin-cloud, in a folder that only this test uses."""
    monkeypatch.chdir(tmp_path)

    def run(source="a.zarr", output="p.zarr", chunk_size=30, **options):
        return gpuret.reprocess("thin-cloud", source, output, chunk_size=chunk_size, **options)

    return run
