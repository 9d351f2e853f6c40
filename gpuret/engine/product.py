"""A product's variables and attributes, in memory and in a zarr store."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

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
    Attributes,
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
) -> Attributes:
    """Return a product's attributes. No clock time is among them, so the same run gives the same bytes.

    `tables` holds a hash of the values of each lookup table that the retrieval uses.
    """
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
        **{key: text for supplement in source.supplements for key, text in supplement.provenance.items()},
        "input": source.origin if source.location else "a dataset in memory",
        "input_title": str(source.dataset.attrs.get("title", "")),
    }


def product_coords(retrieval: Retrieval, source: Source) -> dict[str, xr.Variable]:
    """Return the samples' coordinates. One with the name of a result is called `input_NAME`."""
    taken = {product.name for product in retrieval.products} | set(retrieval.coords)
    if clash := taken & set(source.sample_dims):
        raise InputError(
            f"{source.origin}: the dimension '{clash.pop()}' has the name of a result. Rename it."
        )
    return {f"input_{name}" if name in taken else name: values for name, values in source.coords.items()}


def _chunk_key(name: str, chunk: int, dimensions: int) -> str:
    return f"{name}/c/{chunk}" + "/0" * (dimensions - 1)


def chunk_keys(retrieval: Retrieval, source: Source, chunk: int) -> list[str]:
    """Name the files that can hold a chunk, the status first. zarr leaves out those that are all NaN or 0."""
    products = sorted(retrieval.products, key=lambda product: product.name != "status")
    return [_chunk_key(product.name, chunk, len(source.shape) + len(product.dims)) for product in products]


def _extra_sizes(retrieval: Retrieval, product: Product) -> dict[str, int]:
    """Return the sizes of a variable's dimensions besides those of the samples."""
    return {dim: retrieval.coords[dim].size for dim in product.dims}


def column_count(retrieval: Retrieval) -> int:
    return retrieval.column_spans()[retrieval.products[-1].name].stop


def unpack(retrieval: Retrieval, columns: Array) -> dict[str, Array]:
    """Split a NumPy or dask array (*samples, column) into the variables (*samples, *their dimensions)."""
    spans = retrieval.column_spans()
    arrays: dict[str, Array] = {}
    for product in retrieval.products:
        shape = (*columns.shape[:-1], *_extra_sizes(retrieval, product).values())
        arrays[product.name] = columns[..., spans[product.name]].reshape(shape).astype(product.dtype)
    return arrays


def as_dataset(retrieval: Retrieval, source: Source, columns: Array, attrs: Attributes) -> xr.Dataset:
    arrays = unpack(retrieval, columns)
    variables = {
        product.name: (source.sample_dims + product.dims, arrays[product.name], product.attrs)
        for product in retrieval.products
    }
    return xr.Dataset(variables, product_coords(retrieval, source) | dict(retrieval.coords), attrs)


@dataclass(frozen=True)
class ProductStore:
    """A product's zarr store, but for its ledger."""

    location: Location

    def strip(self, retrieval: Retrieval, attrs: Attributes) -> None:
        """Remove all that `lay_out` makes, for when that is damaged or outdated. The chunks stay."""
        products = {product.name for product in retrieval.products}
        root = {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}
        self.location.write("zarr.json", json.dumps(root).encode())
        for name in sorted(
            set(self.location.names()) - {LEDGER, "zarr.json"}, key=lambda name: name not in products
        ):
            self.location.remove(f"{name}/zarr.json" if name in products else name)

    def lay_out(
        self, retrieval: Retrieval, source: Source, rows_per_chunk: int, attrs: Attributes
    ) -> Fingerprints:
        """Create or resize every array, and write the coordinates. Returns those files; can be repeated."""
        products = {product.name for product in retrieval.products}
        sample_coords = product_coords(retrieval, source)
        coords = sample_coords | dict(retrieval.coords)
        group = create_group(self.location, attrs)
        sizes = dict(zip(source.sample_dims or ("sample",), source.shape, strict=True))
        chunks = {next(iter(sizes)): rows_per_chunk}
        auxiliary = " ".join(name for name, values in sample_coords.items() if values.dims != (name,))
        for name, variable in coords.items():
            write_variable(group, name, variable, chunks)
        # After the coordinates, so that no result is ever seen beside times that are half written.
        for product in sorted(retrieval.products, key=lambda product: product.name == "status"):
            variable_attrs = product.attrs | ({"coordinates": auxiliary} if auxiliary else {})
            ensure_array(
                group,
                product.name,
                sizes | _extra_sizes(retrieval, product),
                chunks,
                product.dtype,
                variable_attrs,
            )
        consolidate(self.location)
        keys = (f"{name}/{key}" for name in coords for key in self.location.files(name))
        return fingerprints(self.location, sorted([*keys, *(f"{name}/zarr.json" for name in products)]))

    def amend(self, attrs: Attributes) -> None:
        """Add or replace some of the product's attributes."""
        stored = read_root_attrs(self.location)
        if stored != stored | dict(attrs):
            create_group(self.location, stored | dict(attrs))
            consolidate(self.location)

    def write(self, plan: ChunkPlan, chunk: int, arrays: Mapping[str, Array]) -> None:
        """Write one chunk of every variable. The status goes last, so a chunk cut short is never ok."""
        for name in sorted(arrays, key=lambda name: name == "status"):
            write_chunk(
                self.location, _chunk_key(name, chunk, arrays[name].ndim), arrays[name], plan.rows_per_chunk
            )
