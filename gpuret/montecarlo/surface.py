"""A response surface: a method's costly smooth terms, as quadratics in the few normals that move them.

A "normal" is one standard normal random number of an error source. Each that moves the terms is an axis of
the surface. The terms are computed at a few design points along those axes, and interpolated for the draws.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..compute.backends import Backend
from ..kernels.arrays import Array, BackendArray
from ..kernels.maths.surface import blend_points, quadratic_weights
from ..methods.base import Inputs, Retrieval
from ..numerics.design import design_points
from .sources import CompiledSource, perturbed_inputs

_MOST_AXES = 6
_TRIAL_STEP = 2.5  # standard deviations: the quadratic is tried so far out, along all axes at once
# There it may miss an element by this share of how far the element moves, plus this share of its value.
_SHARE_OF_CHANGE = 0.2
_SHARE_OF_VALUE = 1e-3


def _trial_points(axes: int) -> Array:
    """Return two opposite points (point, axis), whose signs alternate between axes; or none without axes."""
    if axes == 0:
        return np.empty((0, 0))
    return _TRIAL_STEP * np.outer([1, -1], (-1) ** np.arange(axes))


MOST_POINTS = len(design_points(_MOST_AXES)) + len(_trial_points(_MOST_AXES))


class Surface(NamedTuple):
    """Each sample's smooth terms at the design points."""

    sources: tuple[int, ...]  # the places, among all the sources, of those that move the terms
    terms: Mapping[str, BackendArray]  # each (sample, point, ...); the first point is the unperturbed input

    def of_samples(self, backend: Backend, rows: Array) -> "Surface":
        """Return the surface of only these samples."""
        return self._replace(terms={name: backend.take(term, rows) for name, term in self.terms.items()})

    def interpolate(self, backend: Backend, normals: Mapping[int, BackendArray], draws: int) -> Inputs:
        """Return the terms for so many draws of each sample in turn.

        `normals` holds an array (sample and draw, normal) for each source, by the source's place.
        """
        if not self.sources:
            return {name: backend.repeat(term[:, 0], draws) for name, term in self.terms.items()}
        columns = [backend.upload(normals[place]) for place in self.sources]
        weights = backend.run(quadratic_weights, positions=backend.join(*columns))
        interpolated = {}
        for name, term in self.terms.items():
            samples, points, *shape = term.shape
            blended = backend.run(blend_points, values=term.reshape(samples, points, -1), weights=weights)
            interpolated[name] = blended.reshape(-1, *shape)
        return interpolated


def _normals_at(points: Array, moving: Mapping[int, CompiledSource], samples: int) -> dict[int, BackendArray]:
    """Give every sample these points (point, axis), as each source's normals (sample and point, normal)."""
    every_row = np.tile(points, (samples, 1))
    normals: dict[int, BackendArray] = {}
    first_axis = 0
    for place, source in moving.items():
        normals[place] = every_row[:, first_axis : first_axis + source.perturbation.rank]
        first_axis += source.perturbation.rank
    return normals


def _misses(exact: Array, interpolated: Array) -> Array:
    """Say for each sample whether the quadratic fails, or an element is NaN at only some of the points.

    `exact` is (sample, point, element), and ends with the trial points. `interpolated` has those alone.
    """
    change = np.ptp(exact, axis=1) / 2
    allowed = _SHARE_OF_CHANGE * change + _SHARE_OF_VALUE * abs(exact[:, 0])
    exact_at_trials = exact[:, -interpolated.shape[1] :]
    is_off = abs(interpolated - exact_at_trials).max(axis=1) > allowed
    is_partly_nan = (np.isnan(exact) != np.isnan(exact[:, :1])).any(axis=1)
    return (is_off | is_partly_nan).any(axis=1)


def lay_surface(
    backend: Backend, retrieval: Retrieval, sources: Sequence[CompiledSource], inputs: Inputs
) -> tuple[Surface | None, Array]:
    """Return the surface, and whether it holds for each sample. The others' draws must be solved in full.

    There is no surface if the method has no smooth terms, or too many normals move them.
    """
    samples = len(next(iter(inputs.values())))
    if not retrieval.smooth:
        return None, np.zeros(samples, bool)
    without_effect = retrieval.smooth.without_effect
    moving = {place: source for place, source in enumerate(sources) if source.target not in without_effect}
    axes = sum(source.perturbation.rank for source in moving.values())
    if axes > _MOST_AXES:
        return None, np.zeros(samples, bool)

    trials = _trial_points(axes)
    points = np.vstack([design_points(axes), trials])
    drawn = [(moving[place], normals) for place, normals in _normals_at(points, moving, samples).items()]
    terms = retrieval.smooth_terms(backend, perturbed_inputs(backend, drawn, inputs, len(points)))
    terms = {name: term.reshape(samples, len(points), *term.shape[1:]) for name, term in terms.items()}
    surface = Surface(sources=tuple(moving), terms=terms)

    holds = np.ones(samples, bool)
    if axes:
        at_trials = surface.interpolate(backend, _normals_at(trials, moving, samples), len(trials))
        for name, term in terms.items():
            exact, interpolated = backend.fetch((term, at_trials[name]))
            holds &= ~_misses(
                exact.reshape(samples, len(points), -1), interpolated.reshape(samples, len(trials), -1)
            )
    return surface, holds
