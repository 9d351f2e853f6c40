"""The problem that a sample's instruments pose."""

import numpy as np

from ....kernels.arrays import Array
from ....kernels.inversion import records as er
from ....kernels.inversion.records import EstimationRules, Prior, Spectrum
from ....kernels.maths.records import Progress
from ....kernels.methods.profile import records as pr
from ....kernels.methods.profile.records import Doubt, Errors, FirstGuess, Guess, Parameter, Quality, Status
from ....kernels.physics.cloud.records import Chance, Hypothesis, Sheet
from ....kernels.physics.infrared.records import Form, Sky, State, View
from ....kernels.physics.microwave.records import LEAST_CHANNELS, Zenith
from ....numerics.planck import brightness_temperature
from ...inversion.problem import band_errors
from ...physics.microwave.zenith import zenith_weights


def weigh_instruments(
    spectrum: Spectrum,
    sky: Sky,
    by_vapour: Array,
    zenith: Zenith,
    surface: Array,
    errors: Errors,
    rules: EstimationRules,
) -> tuple[Array, ...]:
    """The measurement, the weights and the smooth error; who has a spectrum; and the cautions."""
    weight, signal = (
        band_errors(spectrum, sky, rules) if len(spectrum.wavenumber) else [spectrum.radiance] * 2
    )
    has_spectrum, of_channels = (
        np.isfinite(spectrum.radiance).sum(axis=1) >= rules.least_bands,
        zenith_weights(zenith),
    )
    is_warm = np.zeros(len(surface), int)
    if errors.q_branch >= 0:
        pair, weight[:, errors.q_branch] = [errors.beside, errors.q_branch], 0
        kelvin = brightness_temperature(spectrum.wavenumber[pair], spectrum.radiance[:, pair])
        is_warm += has_spectrum & (kelvin[:, 1] > kelvin[:, 0] + pr.WARM_Q_BRANCH)
    weight = 1 / (
        1 / weight + np.hypot(errors.of_vapour * by_vapour, errors.of_instrument_air[is_warm]) ** 2 / 4
    )
    has_radiometer, humidity = (of_channels > 0).sum(axis=1) >= LEAST_CHANNELS, np.maximum(surface[:, 1], 1)
    at_surface = np.column_stack(
        [errors.surface_temperature + 0 * surface[:, 0], errors.surface_humidity / humidity]
    )
    return (
        np.column_stack(
            [spectrum.radiance, zenith.brightness_temperature, surface[:, 0], np.log(humidity / 100)]
        ),
        np.hstack(
            [
                weight * has_spectrum[:, None],
                of_channels * has_radiometer[:, None],
                np.nan_to_num(at_surface**-2),
            ]
        ),
        np.hstack(
            [
                errors.of_optics * signal + errors.of_vapour * by_vapour + errors.of_instrument_air[is_warm],
                zenith.shared_error,
                np.zeros(surface.shape),
            ]
        ),
        has_spectrum.astype(int),
        Quality.NO_SPECTRUM * ~has_spectrum
        + Quality.NO_RADIOMETER * ~has_radiometer
        + Quality.INSTRUMENT_AIR * is_warm,
    )


def pose_profile(
    guess: FirstGuess,
    view: Array,
    viewed: Array,
    chances: Array,
    arranged: Array,
    prior: Prior,
    assumed: Array,
    of_instruments: Array,
) -> tuple[Array, ...]:
    """The prior's mean, the two bounds, the codes, the progress and the sheets."""
    values, (seen, cautions), is_blind = (
        np.tile(np.array(prior[:3])[:, None], (1, len(view), 1)),
        viewed.T,
        of_instruments & Quality.NO_SPECTRUM > 0,
    )
    values[..., Parameter.form :] += assumed
    is_possible = chances[..., Chance.probability] > 0
    no_liquid, no_ice = (
        ~(is_possible[:, own] | is_possible[:, Hypothesis.MIXED])
        for own in (Hypothesis.LIQUID, Hypothesis.ICE)
    )
    no_liquid, no_ice, has_base = (
        no_liquid & ~is_blind,
        no_ice | is_blind,
        cautions & er.Quality.RETRIEVED_CLOUD_BASE == 0,
    )
    values[:, no_liquid, State.liquid_depth] = values[:, no_ice, State.ice_depth] = 0
    values[:, has_base, State.base] = view[has_base, View.base]
    values[1, ~is_blind, State.liquid_depth] = 0
    values[1:, no_liquid | is_blind, State.liquid_radius] = prior.mean[State.liquid_radius]
    for own in (State.ice_radius, *range(Parameter.form, Parameter.form + Form.lift)):
        values[1:, no_ice, own] = values[0, no_ice, own]
    quality = (
        Quality.NO_SOUNDING * (guess.kind != Guess.SOUNDING)
        + of_instruments
        + Quality.NO_CLOUD_BASE * ~has_base
        + Quality.ASSUMED_PRESSURE * (guess.doubt[:, Doubt.pressure] > pr.MEASURED_PRESSURE)
        + Quality.COARSE_SPECTRUM * (cautions & er.Quality.COARSE_SPECTRUM > 0)
    )
    status = np.select(
        [
            seen == er.Status.VIEW_TOO_LOW,
            (seen != er.Status.OK) | (is_blind & (of_instruments & Quality.NO_RADIOMETER > 0)),
        ],
        [Status.VIEW_TOO_LOW, Status.MISSING_INPUT],
        Status.OK,
    )
    of_ice = np.outer(
        chances[:, Hypothesis.ICE, Chance.probability],
        ~np.isin(range(Sheet.width), [Sheet.share, Sheet.tilt]),
    )
    sheets = arranged[:, 0] + of_ice[:, None] * (arranged[:, 1] - arranged[:, 0])
    return (
        *values,
        np.column_stack([status, quality]),
        np.where(status == Status.OK, Progress.RUNNING, Progress.IDLE),
        sheets,
    )
