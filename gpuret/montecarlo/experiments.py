"""An experiment: the error sources that are drawn together, whether of inputs or of settings."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ..archive.source import Source
from ..errors import SettingsError
from ..kernels.arrays import Array
from ..methods.base import Retrieval
from ..methods.error_sources import ErrorSources
from ..methods.settings import Settings
from .sources import CompiledSource, compile_source, perturbable_inputs

_STRATA = 11  # a perturbed setting takes only so many values, since each needs tables of its own
_SETTING_DECIMALS = 9  # to which those values are rounded


class Experiment(NamedTuple):
    """What varies between the draws."""

    sources: list[CompiledSource]  # of the inputs
    variants: list[Retrieval]  # one for each choice of the settings; the draws take them in turn


def _stratified_normals(name: str, seed: int) -> Array:
    """Return _STRATA equally likely values with mean 0 and variance 1, in an order set by the name."""
    values = scipy.special.ndtri((np.arange(_STRATA) + 0.5) / _STRATA)
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    return random.permutation(values / values.std())


@dataclass(frozen=True)
class ExperimentMaker:
    """What all the experiments of one study start from."""

    retrieval: Retrieval
    prepare: Callable[[Settings], Retrieval]  # makes the retrieval for other settings
    settings: Settings
    source: Source  # the input, with the retrieval's selection
    seed: int

    def make(self, errors: ErrorSources) -> Experiment:
        """Return the experiment in which these sources vary."""
        inputs = perturbable_inputs(self.source, self.retrieval)
        of_inputs = {name: error for name, error in errors.items() if error.variable in inputs}
        of_settings = {name: error for name, error in errors.items() if name not in of_inputs}
        variants = [self.retrieval]
        if of_settings:
            variants = [
                self.prepare(self._varied_settings(of_settings, stratum)) for stratum in range(_STRATA)
            ]
        sources = [
            compile_source(name, error, self.source, self.retrieval) for name, error in of_inputs.items()
        ]
        return Experiment(sources=sources, variants=variants)

    def _varied_settings(self, errors: ErrorSources, stratum: int) -> Settings:
        """Return the settings, with each of these sources at its value in one stratum."""
        values = dict(self.settings)
        for name, error in errors.items():
            if not isinstance(error.sigma, float):
                raise SettingsError(
                    f"The error source '{name}' is a setting. Give it one number as its sigma."
                )
            step = error.sigma * float(_stratified_normals(name, self.seed)[stratum])
            usual = values[error.variable]
            varied = usual * (1 + step) if error.relative else usual + step
            values[error.variable] = round(varied, _SETTING_DECIMALS)
        return type(self.settings).parse(values)
