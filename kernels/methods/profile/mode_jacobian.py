"""From each instrument's derivatives in the levels to one Jacobian in the state, by the chain rule."""

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import ONE, ZERO
from ...physics.gas.records import Profile
from ...runtime.core import Output, Plan, formula, kernel
from .air import d_log_saturation_d_temperature, depth_factor
from .records import MOST_MODES, Air, FirstGuess, GuessError, Humidity, Parameter, Seen, Surface


@formula
def _add_element(shape: Array, d_signal_d_element: Real, d_signal_d_mode: Array) -> None:
    """Add what comes by one element to the derivatives in the modes. `shape` (mode,) is that element's."""
    if d_signal_d_element != ZERO:
        for mode in range(len(shape)):
            d_signal_d_mode[mode] += d_signal_d_element * shape[mode]


@formula
def _fill_instrument_band(
    seen: Seen, sample: int, band: int, humidity: Array, shapes: Array, d_signal_d_mode: Array, model: Array
) -> Real:
    """Fill in a band's model and its derivatives in the cloud and the modes. Return that in ln(pressure)."""
    levels = humidity.shape[1]
    d_signal_d_level = seen.d_signal_d_level[sample]
    for row in range(1 + Parameter.pressure):
        model[row] = seen.d_signal_d_cloud[sample, row, band]
    for level in range(levels):
        d_signal_d_log_vapour = d_signal_d_level[levels + level, band]
        by_saturation = d_signal_d_log_vapour * humidity[Humidity.d_log_vapour_d_temperature, level]
        _add_element(shapes[level], d_signal_d_level[level, band] + by_saturation, d_signal_d_mode)
        by_vapour_element = d_signal_d_log_vapour * humidity[Humidity.d_log_vapour_d_element, level]
        _add_element(shapes[levels + level], by_vapour_element, d_signal_d_mode)
    return d_signal_d_level[2 * levels, band]


@formula
def _fill_surface_band(
    air: Air, sample: int, field: int, shapes: Array, d_signal_d_mode: Array, model: Array
) -> Real:
    """Do the same for a field of the Surface, which measures the lowest level and sees no cloud.

    The hygrometer is compared with the unbounded humidity, whose derivative does not vanish at saturation:
    ln(relative humidity) = ln(vapour) + ln(pressure) - ln(saturation pressure).
    """
    temperature = air.profiles[sample, Profile.temperature, 0]
    for row in range(1 + Parameter.pressure):
        model[row] = ZERO
    if field == Surface.temperature:
        model[0] = temperature
        _add_element(shapes[0], ONE, d_signal_d_mode)
        return ZERO
    levels = air.humidity.shape[2]
    model[0] = air.humidity[sample, Humidity.unbounded, 0]
    _add_element(shapes[0], -d_log_saturation_d_temperature(temperature), d_signal_d_mode)
    _add_element(shapes[levels], ONE, d_signal_d_mode)
    return ONE


def _plan_mode_slopes(infrared: Seen, microwave: Seen, air: Air, shapes: Array) -> Plan:
    samples = len(air.profiles)
    bands = infrared.d_signal_d_cloud.shape[2] + microwave.d_signal_d_cloud.shape[2] + Surface.width
    parameters = Parameter.width + shapes.shape[2]
    return Plan(
        items=samples * bands,
        outputs={"model": Output((samples, 1 + parameters, bands), interleaved=True)},
        scratch=Output((MOST_MODES,)),
        has_fixed_scratch=True,
    )


@kernel(_plan_mode_slopes)
def mode_slopes(
    item: int,
    scratch: Array,
    infrared: Seen,
    microwave: Seen,
    air: Air,
    guess: FirstGuess,
    shapes: Array,
    model: OutArray,
) -> None:
    """Assemble the model and its Jacobian, as the solver takes them. A work item is one band of one sample.

    Args:
        infrared: what the spectrometer sees, in mW m-2 sr-1 cm. It may have no bands.
        microwave: what the radiometer sees, in K. It may have no bands either.
        air: that of the state, from `expand_modes`.
        guess: the first guess.
        shapes: (guess, element, mode), as in `Modes`.

    Outputs:
        model: (sample, 1 + parameter, band), the model and then its derivatives. The bands are those of the
            spectrometer, then those of the radiometer, and then the Surface.

    Scratch:
        (mode,), the band's derivatives in the modes at a scale of one.
    """
    sample, band = divmod(item, model.shape[2])
    in_band = model[sample, :, band]
    sample_shapes = shapes[guess.kind[sample]]
    mode_count = sample_shapes.shape[1]
    first_microwave = infrared.d_signal_d_cloud.shape[2]
    first_surface = model.shape[2] - Surface.width
    d_signal_d_mode = scratch
    for mode in range(mode_count):
        d_signal_d_mode[mode] = ZERO
    if band < first_surface:
        seen = infrared if band < first_microwave else microwave
        band_of_instrument = band if band < first_microwave else band - first_microwave
        d_signal_d_log_pressure = _fill_instrument_band(
            seen, sample, band_of_instrument, air.humidity[sample], sample_shapes, d_signal_d_mode, in_band
        )
    else:
        d_signal_d_log_pressure = _fill_surface_band(
            air, sample, band - first_surface, sample_shapes, d_signal_d_mode, in_band
        )

    # The instruments' derivatives are in the liquid's true optical depth, which is the state's times
    # USUAL_RADIUS / radius. So the state's radius also acts through that depth.
    jacobian = in_band[1:]
    cloud = air.cloud[sample]
    d_signal_d_true_depth = jacobian[Parameter.liquid_depth]
    jacobian[Parameter.liquid_depth] = d_signal_d_true_depth * depth_factor(cloud[Parameter.liquid_radius])
    jacobian[Parameter.liquid_radius] -= d_signal_d_true_depth * cloud[Parameter.liquid_depth]
    jacobian[Parameter.pressure] = d_signal_d_log_pressure * guess.error[sample, GuessError.pressure]
    for mode in range(mode_count):
        jacobian[Parameter.width + mode] = guess.error[sample, GuessError.scale] * d_signal_d_mode[mode]
