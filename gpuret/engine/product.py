"""A product's variables and attributes, in memory and in a zarr store."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..archive.source import Source
from ..errors import InputError
from ..kernels.arrays import Array
from ..methods.base import Method, Retrieval
from ..methods.products import Product
from ..methods.settings import Settings
from ..storage.fingerprints import Fingerprints, fingerprints
from ..storage.locations import Location
from ..storage.tables import numerical_code
from ..storage.zarr_writing import (
    LEDGER,
    consolidate,
    create_group,
    ensure_array,
    read_root_attrs,
    write_chunk,
    write_variable,
)
from ..version import __version__
from .ledger import ChunkPlan
from .provenance import CODE, TABLES, Machine, modules_behind

PRODUCT_FORMAT = 1


def product_attrs(
    method: Method,
    settings: Settings,
    retrieval: Retrieval,
    source: Source,
    tables: Mapping[str, str],
    machine: Machine,
) -> dict[str, Any]:
    """No clock time is among them: the same run gives the same bytes."""
    return {
        "Conventions": "CF-1.11",
        "title": f"gpuret {method.name}: {method.summary}",
        "references": method.reference,
        "source": f"gpuret {__version__}",
        "gpuret_product_format": PRODUCT_FORMAT,
        "gpuret_version": __version__,
        "method": method.name,
        CODE: numerical_code(*modules_behind(method.name, retrieval, machine.backend)),
        TABLES: json.dumps(tables, sort_keys=True),
        **machine._asdict(),
        "settings": settings.model_dump_json(),
        "assumptions": json.dumps(source.assume),
        **retrieval.provenance,
        **{key: own for supplement in source.supplements for key, own in supplement.provenance.items()},
        "input": source.origin if source.location else "a dataset in memory",
        "input_title": str(source.dataset.attrs.get("title", "")),
    }


def product_coords(retrieval: Retrieval, source: Source) -> dict[str, xr.Variable]:
    """The samples' coordinates. One with the name of a result is called `input_NAME`."""
    taken = {own.name for own in retrieval.products} | set(retrieval.coords)
    if clash := taken & set(source.sample_dims):
        raise InputError(
            f"{source.origin}: the dimension '{clash.pop()}' has the name of a result. Rename it."
        )
    return {f"input_{name}" if name in taken else name: own for name, own in source.coords.items()}


def _chunk_key(name: str, chunk: int, dimensions: int) -> str:
    return f"{name}/c/{chunk}" + "/0" * (dimensions - 1)


def chunk_keys(retrieval: Retrieval, source: Source, chunk: int) -> list[str]:
    """The files that can hold a chunk, the status first. zarr leaves out those that are all NaN or 0."""
    products = sorted(retrieval.products, key=lambda own: own.name != "status")
    return [_chunk_key(own.name, chunk, len(source.shape) + len(own.dims)) for own in products]


def own_sizes(retrieval: Retrieval, product: Product) -> dict[str, int]:
    return {dim: retrieval.coords[dim].size for dim in product.dims}


def column_count(retrieval: Retrieval) -> int:
    return retrieval.column_spans()[retrieval.products[-1].name].stop


def unpack(retrieval: Retrieval, columns: Any) -> dict[str, Any]:
    """A NumPy or dask array (*samples, column) -> each product (*samples, *own dimensions)."""
    spans = retrieval.column_spans()
    return {
        own.name: columns[..., spans[own.name]]
        .reshape((*columns.shape[:-1], *own_sizes(retrieval, own).values()))
        .astype(own.dtype)
        for own in retrieval.products
    }


def as_dataset(retrieval: Retrieval, source: Source, columns: Any, attrs: Mapping[str, Any]) -> xr.Dataset:
    arrays = unpack(retrieval, columns)
    variables = {
        own.name: (source.sample_dims + own.dims, arrays[own.name], own.attrs) for own in retrieval.products
    }
    return xr.Dataset(variables, product_coords(retrieval, source) | dict(retrieval.coords), attrs)


@dataclass(frozen=True)
class ProductStore:
    location: Location

    def strip(self, retrieval: Retrieval, attrs: Mapping[str, Any]) -> None:
        """Remove all that `lay_out` makes, for when that is damaged or outdated. The chunks stay."""
        products = {own.name for own in retrieval.products}
        root = {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}
        self.location.write("zarr.json", json.dumps(root).encode())
        for name in sorted(
            set(self.location.names()) - {LEDGER, "zarr.json"}, key=lambda own: own not in products
        ):
            self.location.remove(f"{name}/zarr.json" if name in products else name)

    def lay_out(
        self, retrieval: Retrieval, source: Source, rows_per_chunk: int, attrs: Mapping[str, Any]
    ) -> Fingerprints:
        """Create or resize every array, and write the coordinates. Returns those files; can be repeated."""
        products, of_samples = {own.name for own in retrieval.products}, product_coords(retrieval, source)
        group = create_group(self.location, attrs)
        sizes = dict(zip(source.sample_dims or ("sample",), source.shape, strict=True))
        chunks = {next(iter(sizes)): rows_per_chunk}
        auxiliary = " ".join(name for name, own in of_samples.items() if own.dims != (name,))
        for name, variable in (coords := of_samples | dict(retrieval.coords)).items():
            write_variable(group, name, variable, chunks)
        # After the coordinates, so that no result is ever seen beside times that are half written.
        for product in sorted(retrieval.products, key=lambda own: own.name == "status"):
            own_attrs = product.attrs | ({"coordinates": auxiliary} if auxiliary else {})
            ensure_array(
                group, product.name, sizes | own_sizes(retrieval, product), chunks, product.dtype, own_attrs
            )
        consolidate(self.location)
        keys = (f"{name}/{key}" for name in coords for key in self.location.files(name))
        return fingerprints(self.location, sorted([*keys, *(f"{name}/zarr.json" for name in products)]))

    def amend(self, attrs: Mapping[str, Any]) -> None:
        """Add or replace some of the product's attributes."""
        if (stored := read_root_attrs(self.location)) != stored | dict(attrs):
            create_group(self.location, stored | dict(attrs))
            consolidate(self.location)

    def write(self, plan: ChunkPlan, chunk: int, arrays: Mapping[str, Array]) -> None:
        """The status goes last, so that a chunk cut short never reads as good."""
        for name in sorted(arrays, key=lambda name: name == "status"):
            write_chunk(
                self.location, _chunk_key(name, chunk, arrays[name].ndim), arrays[name], plan.rows_per_chunk
            )
