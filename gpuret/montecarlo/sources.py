"""From described error sources to the perturbations that the kernel applies.

A source becomes a factor F (element, normal), such that F F^T is its covariance. A draw adds F z to the
input, where z holds independent standard normal numbers, the "normals".
"""

import logging
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from pydantic import ValidationError

from ..archive.layout import VARIABLES
from ..archive.source import Source
from ..compute.backends import Backend
from ..errors import SettingsError, suggest
from ..kernels.arrays import Array, BackendArray
from ..kernels.maths.random import perturb
from ..kernels.maths.records import Perturbation, SparseRows
from ..methods.base import Inputs, Method, Retrieval
from ..methods.error_sources import ErrorSource, ErrorSources
from ..methods.settings import Settings
from ..numerics.air import height_correlation

log = logging.getLogger(__name__)

# As shares of a covariance's largest eigenvalue: how far below zero rounding may put one, and the least
# that gets a column of the factor.
_EIGENVALUE_ROUNDING = 1e-8
_LEAST_EIGENVALUE = 1e-12
_LEAST_ENTRY = 1e-6  # of the largest in a factor's row; smaller ones are dropped, to keep it sparse
_TINY_VARIANCE = 1e-30  # for a band without any error, so that Cholesky's factor exists
_TINY_NORM = 1e-300  # keeps a divisor above zero
_UNBOUNDED = 1e30  # the range of an input that the layout does not describe


class CompiledSource(NamedTuple):
    """An error source, ready for one of the arrays that `Retrieval.condense` returns."""

    target: str  # the name of that array
    scale: str | None  # the name of the array that holds each sample's sigma, if there is one
    perturbation: Perturbation


def perturbable_inputs(source: Source, retrieval: Retrieval) -> set[str]:
    """Return the variables that an error source may name, other than the settings."""
    return {*source.stored, *source.assume, *retrieval.error_targets, *retrieval.assumptions}


def _parse_source(name: str, entry: object) -> ErrorSource:
    """Read a user's source, which is a sigma or a table. Its variable is its name, unless the table says."""
    fields = dict(entry) if isinstance(entry, Mapping) else {"sigma": entry}
    try:
        return ErrorSource.model_validate({"variable": name} | fields)
    except ValidationError as error:
        problem = error.errors()[0]
        field = problem["loc"][0] if problem["loc"] else ""
        raise SettingsError(f"The error source '{name}' is not valid ({field}: {problem['msg']}).") from None


def choose_sources(
    method: Method,
    settings: Settings,
    requested: Mapping[str, object] | None,
    source: Source,
    retrieval: Retrieval,
) -> ErrorSources:
    """Return the sources that the user requests; or else those of the method's whose inputs `source` has."""
    numeric_settings = {name for name, value in settings if isinstance(value, float)}
    available = perturbable_inputs(source, retrieval) | numeric_settings
    if not requested:
        declared = method.errors(settings)
        absent = [name for name, error in declared.items() if error.variable not in available]
        if absent:
            log.info("Leaving out the error sources whose inputs are absent: %s", ", ".join(absent))
        return {name: error for name, error in declared.items() if name not in absent}
    sources = {}
    for name, entry in requested.items():
        sources[name] = _parse_source(name, entry)
        variable = sources[name].variable
        if variable not in available:
            raise SettingsError(
                f"'{variable}' is neither in {source.origin} nor a numeric setting. "
                f"{suggest(variable, available)}"
            )
    return sources


def _matrix_root(covariance: Array) -> Array:
    """Return F with F F^T = covariance, with as few columns and as many zeros as the covariance allows."""
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    largest = eigenvalues[-1]
    if eigenvalues[0] < -_EIGENVALUE_ROUNDING * largest:
        raise ValueError("its covariance is not positive semi-definite")
    kept = eigenvalues >= _LEAST_EIGENVALUE * largest
    return eigenvectors[:, kept] * np.sqrt(np.maximum(eigenvalues[kept], 0))


def _normal_of_each_element(correlation: str, sigma: Array, has_views: bool) -> Array:
    """Return, for each element of the flattened `sigma`, the number of the normal that moves it."""
    elements = np.arange(sigma.size)
    if correlation == "independent":
        return elements
    if correlation == "view" and has_views:
        elements_per_view = sigma[0].size
        return elements // elements_per_view
    return np.zeros_like(elements)


def _input_factor(error: ErrorSource, source: Source) -> "scipy.sparse.csr_array":
    """Return the factor (element, normal) over the elements that the method reads, in its order."""
    dims = source.own_dims(error.variable) if error.variable in VARIABLES else ()
    stored_shape = tuple(source.dataset.sizes[dim] for dim in dims)
    read = np.ix_(*(source.indices[dim] for dim in dims))
    if error.covariance is not None:
        covariance = np.array(error.covariance)
        if covariance.shape != stored_shape + stored_shape or not np.allclose(covariance, covariance.T):
            wanted_size = " by ".join(map(str, stored_shape[-1:] * 2))
            raise ValueError(f"its covariance must be symmetric, and {wanted_size}")
        return scipy.sparse.csr_array(_matrix_root(covariance[np.ix_(read[0], read[0])]))

    sigma = np.array(1.0 if error.sigma == "noise" else error.sigma)
    if error.correlation == "view" and sigma.ndim == 1 and len(dims) == 2:
        sigma = sigma[:, None]  # the list has one for each view
    sigma = np.atleast_1d(np.broadcast_to(sigma, stored_shape)[read])
    if error.above is not None and "height" in dims:
        sigma = sigma * (source.axes["height"] > error.above)
    if error.correlation_height is not None:
        if dims != ("height",):
            raise ValueError("only a profile has a correlation height")
        correlation = height_correlation(source.axes["height"], error.correlation_height)
        return scipy.sparse.csr_array(sigma[:, None] * _matrix_root(correlation))
    normals = _normal_of_each_element(error.correlation, sigma, has_views="view" in dims)
    return scipy.sparse.csr_array((sigma.ravel(), (np.arange(sigma.size), normals)))


def _condensed_factor(name: str, error: ErrorSource, source: Source, retrieval: Retrieval) -> Array:
    """Return the dense factor (element, normal) for the array that `condense` makes of the variable.

    Errors of channels become errors of the band averages with the same covariance, and fewer normals.
    """
    try:
        factor = _input_factor(error, source)
        # An assumption may be several numbers, and each gets normals of its own.
        copies = scipy.sparse.eye_array(retrieval.assumptions.get(error.variable, 1))
        factor = scipy.sparse.kron(copies, factor, "csr")
    except ValueError as problem:
        raise SettingsError(
            f"The error source '{name}' does not fit '{error.variable}': {problem}."
        ) from None
    if error.variable in retrieval.condensers:
        factor = retrieval.condensers[error.variable] @ factor
        elements, normals = factor.shape
        if normals > elements:
            covariance = (factor @ factor.T).toarray()
            has_no_error = np.diag(covariance) == 0
            factor = _matrix_root(covariance + np.diag(_TINY_VARIANCE * has_no_error))
    return scipy.sparse.csr_array(factor).toarray()


def _as_sparse_rows(factor: Array) -> SparseRows:
    """Return a dense factor as the kernel takes it, without its negligible entries."""
    is_notable = abs(factor) > _LEAST_ENTRY * abs(factor).max(axis=1, keepdims=True)
    sparse = scipy.sparse.csr_array(np.where(is_notable, factor, 0))
    return SparseRows(
        start=sparse.indptr.astype(np.int32),
        column=sparse.indices.astype(np.int32),
        weight=sparse.data.astype(np.float32),
    )


def compile_source(name: str, error: ErrorSource, source: Source, retrieval: Retrieval) -> CompiledSource:
    """Turn the error source of this name into a perturbation of one of the retrieval's inputs."""
    factor = _condensed_factor(name, error, source, retrieval)
    scale = None
    if error.sigma == "noise":
        # Each sample brings its own noise in each band, so the factor gives only their correlations.
        scale = f"{error.variable}_noise"
        factor /= np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), _TINY_NORM)
    target = retrieval.error_targets.get(error.variable, error.variable)
    # The name chooses the stream of random numbers, so a source draws the same ones alone as among others.
    stream = np.uint32(zlib.crc32(name.encode())).astype(np.int32)
    perturbation = Perturbation(
        factor=_as_sparse_rows(factor),
        rank=factor.shape[1],
        stream=int(stream),
        is_relative=error.relative,
        low=float(VARIABLES[target].low) if target in VARIABLES else -_UNBOUNDED,
        high=float(VARIABLES[target].high) if target in VARIABLES else _UNBOUNDED,
    )
    return CompiledSource(target=target, scale=scale, perturbation=perturbation)


def check_targets(sources: Sequence[CompiledSource], inputs: Inputs) -> None:
    """Raise unless the retrieval's inputs hold every array that these sources need."""
    for source in sources:
        if source.target not in inputs or (source.scale and source.scale not in inputs):
            raise SettingsError(
                f"The method has no use for an error of '{source.scale or source.target}'. "
                "Leave that source out."
            )


def perturbed_inputs(
    backend: Backend, drawn: Sequence[tuple[CompiledSource, BackendArray]], inputs: Inputs, draws: int
) -> Inputs:
    """Return the inputs for so many draws of each sample in turn.

    `drawn` pairs each source with its normals (sample and draw, normal). Sources of one target apply in turn.
    """
    perturbed: Inputs = {}
    for source, normals in drawn:
        shape = inputs[source.target].shape[1:]
        values = perturbed.get(source.target, inputs[source.target])
        scale = inputs[source.scale] if source.scale else backend.full((1, math.prod(shape)), 1)
        flat_values = values.reshape(len(values), -1)
        flat_scale = scale.reshape(len(scale), -1)
        changed = backend.run(
            perturb,
            values=flat_values,
            scale=flat_scale,
            source=backend.resident(source.perturbation),
            normals=normals,
        )
        perturbed[source.target] = changed.reshape(-1, *shape)
    return {
        name: perturbed[name] if name in perturbed else backend.repeat(values, draws)
        for name, values in inputs.items()
    }
