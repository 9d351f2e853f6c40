"""A dask worker that preloads this module runs on the stand-in driver."""

from tests.standin import install

install()
