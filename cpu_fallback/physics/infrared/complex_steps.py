"""The Jacobian of a cloudy sky's model, by complex steps.

For an analytic function f and a tiny step h, f(x + i h) is f(x) + i h f'(x) to rounding. Nothing is
subtracted, so the derivative is as exact as the value.
"""

from collections.abc import Callable

import numpy as np

from ....kernels.arrays import Array
from ....kernels.maths.records import Progress
from ....kernels.physics.infrared.records import AirRow, Atmosphere
from .adjustments import sheet_temperature_fields

# model(air, samples, sheets, state) returns (case, node). Every argument has a row for each case, and
# `samples` holds the index of the sample to which the case belongs.
Model = Callable[[Atmosphere, Array, Array, Array], Array]

_STEP = 1e-20j
_POINTS_AT_ONCE = 4096  # cases times nodes; with fewer, NumPy's overhead would take most of the time


def _stepped_air(air: Atmosphere, samples: Array, air_steps: Array, temperature_fields: Array) -> Atmosphere:
    """Return the atmospheres of the `samples` (case,), with any `air_steps` (case, term) added."""
    paths = air.paths[samples]
    summary = air.summary[samples]
    if air_steps.shape[1]:
        gap_terms = paths.shape[2]
        paths = paths.astype(complex)
        summary = summary.astype(complex)
        paths[:, AirRow.value] += air_steps[:, :gap_terms, None]
        summary[:, AirRow.value, temperature_fields] += air_steps[:, gap_terms:]
    return Atmosphere(paths=paths, summary=summary, state=air.state[samples])


def differentiate(
    model: Model,
    air: Atmosphere,
    sheets: Array,
    state: Array,
    progress: Array,
    rows: Array,
    wants_air_slopes: int,
) -> tuple[Array, Array]:
    """Evaluate and differentiate a model. The other arguments are those of `cloud_radiance`.

    Return its values and Jacobian (row, 1 + parameter, node), and its derivatives in the air's terms
    (row, term, node). Both are zero for a state that is not RUNNING.
    """
    if not len(rows):
        rows = np.arange(len(state))
    parameter_count = state.shape[1]
    gap_terms, node_count = air.paths.shape[2:]
    temperature_fields = sheet_temperature_fields(sheets.shape[1])
    air_terms = gap_terms + len(temperature_fields) if wants_air_slopes else 0
    values_and_jacobian = np.zeros((len(rows), 1 + parameter_count, node_count))
    d_values_d_air = np.zeros((len(rows), air_terms, node_count))

    is_running = progress[rows] == Progress.RUNNING
    running_rows = rows[is_running]
    if not len(running_rows):
        return values_and_jacobian, d_values_d_air

    # A case is one state with a step in one variable. The model takes a batch of variables at a time.
    states_per_sample = len(state) // len(air.paths)
    steps = _STEP * np.eye(parameter_count + air_terms)
    stepped_values = np.zeros((len(running_rows), len(steps), node_count), complex)
    batch_size = max(1, _POINTS_AT_ONCE // max(1, len(running_rows) * node_count))
    for first in range(0, len(steps), batch_size):
        batch = slice(first, first + batch_size)
        case_steps = np.tile(steps[batch], (len(running_rows), 1))
        case_rows = np.repeat(running_rows, len(steps[batch]))
        case_samples = case_rows // states_per_sample
        case_air = _stepped_air(air, case_samples, case_steps[:, parameter_count:], temperature_fields)
        case_sheets = sheets[np.minimum(case_rows, len(sheets) - 1)]
        case_states = state[case_rows] + case_steps[:, :parameter_count]
        case_values = model(case_air, case_samples, case_sheets, case_states)
        stepped_values[:, batch] = case_values.reshape(len(running_rows), -1, node_count)

    derivatives = stepped_values.imag / _STEP.imag
    values_and_jacobian[is_running, 0] = stepped_values[:, 0].real
    values_and_jacobian[is_running, 1:] = derivatives[:, :parameter_count]
    d_values_d_air[is_running] = derivatives[:, parameter_count:]
    return values_and_jacobian, d_values_d_air
