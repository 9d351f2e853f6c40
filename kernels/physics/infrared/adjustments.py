"""A state's changes to the atmosphere: to its temperature and water vapour, and to the cloud's height.

As in Di Natale et al. 2017, section 3, the profile is fitted at a few levels and interpolated between them.
Each such level is an Adjustment.
"""

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import HALF, ONE, ZERO, clamp, exp, f32
from ...runtime.core import Output, Plan, formula, kernel
from ..cloud.records import Zone
from ..gas.atmosphere import level_below
from ..gas.records import Absorber, Column, Cut, Layer
from .records import (
    FIRST_ADJUSTMENT,
    WARMING,
    WATER_PER_AMOUNT,
    Adjustment,
    AirRow,
    Reach,
    State,
    Summary,
    View,
)

_WATER_PER_AMOUNT = f32(WATER_PER_AMOUNT)
LEAST_THICKNESS = ONE  # m: where we divide by a sheet's thickness, it counts as at least this


@formula
def adjustment_share(adjustment: Array, height: Real) -> Real:
    """Return how much of an (Adjustment,) acts at a height in m, from 0 to 1."""
    peak = adjustment[Adjustment.peak]
    end = adjustment[Adjustment.lower] if height < peak else adjustment[Adjustment.upper]
    if end == peak:
        return ONE
    return clamp((height - end) / (peak - end), ZERO, ONE)


@formula
def layers_ending_at(cloud_layers: Array, sheet: int) -> tuple[int, int]:
    """Return the layer that ends at a sheet's base, and the one that ends at its top.

    `cloud_layers` is one sample's row of `Column.cloud_layers`.
    """
    return cloud_layers[Cut.width * sheet] - 1, cloud_layers[Cut.width * sheet + 1] - 1


@formula
def _fill_reach(adjustment: Array, layer: Array, reach: Array) -> None:
    """Fill in the (Reach,) of one (Adjustment,) into one (Layer,)."""
    bottom = layer[Layer.lower_height]
    top = layer[Layer.upper_height]
    warms = ONE if adjustment[Adjustment.kind] == f32(WARMING) else ZERO
    reach[Reach.lower_warming] = warms * adjustment_share(adjustment, bottom)
    reach[Reach.upper_warming] = warms * adjustment_share(adjustment, top)
    reach[Reach.mean_warming] = HALF * (reach[Reach.lower_warming] + reach[Reach.upper_warming])
    reach[Reach.moistening] = (ONE - warms) * adjustment_share(adjustment, HALF * (bottom + top))


@formula
def _adjust_layer(basis: Array, sizes: Array, layer: Array, reach: Array) -> None:
    """Apply adjustments of these `sizes` to a (Layer,), and fill in their `reach` (adjustment, Reach)."""
    moistening = ZERO
    for adjustment in range(len(basis)):
        _fill_reach(adjustment=basis[adjustment], layer=layer, reach=reach[adjustment])
        size = sizes[adjustment]
        layer[Layer.lower_temperature] += size * reach[adjustment, Reach.lower_warming]
        layer[Layer.upper_temperature] += size * reach[adjustment, Reach.upper_warming]
        layer[Layer.temperature] += size * reach[adjustment, Reach.mean_warming]
        moistening += size * reach[adjustment, Reach.moistening]
    vapour_factor = exp(moistening)
    layer[Absorber.h2o] = vapour_factor * layer[Absorber.h2o]
    # Self-broadening goes as the amount of vapour times its mole fraction.
    layer[Absorber.h2o_self] = vapour_factor * vapour_factor * layer[Absorber.h2o_self]


@formula
def _summarise_layer(layer: Array, reach: Array, part: int, summary: Array) -> None:
    """Add an adjusted layer to the precipitable water, and note which adjustments change its `part`.

    The part is the gap or sheet in which the layer lies, counted as the bits of `Summary.changed_parts` are.
    """
    water = _WATER_PER_AMOUNT * layer[Absorber.h2o]
    summary[AirRow.value, Summary.precipitable_water] += water
    has_air = layer[Layer.upper_height] > layer[Layer.lower_height]
    for adjustment in range(len(reach)):
        derivatives = summary[AirRow.d_adjustments + adjustment]
        d_water = _WATER_PER_AMOUNT * layer[Absorber.h2o] * reach[adjustment, Reach.moistening]
        derivatives[Summary.precipitable_water] += d_water
        if has_air and reach[adjustment, Reach.mean_warming] + reach[adjustment, Reach.moistening] > ZERO:
            derivatives[Summary.changed_parts] = int(derivatives[Summary.changed_parts]) | (1 << part)


@formula
def _summarise_sheets(layers: Array, reach: Array, cloud_layers: Array, summary: Array) -> None:
    """Fill in the air's temperature at each sheet's base and top, with its derivatives.

    When the cloud is raised, every sheet's temperature follows the gradient across the main sheet.
    """
    sheet_count = len(cloud_layers) // Cut.width
    at_base, at_top = layers_ending_at(cloud_layers, min(Zone.main, sheet_count - 1))
    thickness = layers[at_top, Layer.upper_height] - layers[at_base, Layer.upper_height]
    warming = layers[at_top, Layer.upper_temperature] - layers[at_base, Layer.upper_temperature]
    d_temperature_d_height = warming / max(thickness, LEAST_THICKNESS)
    if thickness > ZERO:  # Raising the cloud then changes the lowest gap and the highest.
        summary[AirRow.d_base, Summary.changed_parts] = 1 | (1 << (Cut.width * sheet_count))

    for cut in range(Cut.width * sheet_count):
        sheet, face = divmod(cut, Cut.width)
        field = sheet + (Summary.base_temperature if face == 0 else Summary.top_temperature)
        layer_below = cloud_layers[cut] - 1
        summary[AirRow.value, field] = layers[layer_below, Layer.upper_temperature]
        summary[AirRow.d_base, field] = d_temperature_d_height
        for adjustment in range(reach.shape[1]):
            summary[AirRow.d_adjustments + adjustment, field] = reach[
                layer_below, adjustment, Reach.upper_warming
            ]


@formula
def _liquid_slice(layers: Array, cloud_layers: Array, slice_temperature: Array) -> Real:
    """Return the main sheet's temperature as a fractional slice of the droplets' table, or 0 if it is NaN."""
    sheet_count = len(cloud_layers) // Cut.width
    at_base, at_top = layers_ending_at(cloud_layers, min(Zone.main, sheet_count - 1))
    temperature = HALF * (layers[at_base, Layer.upper_temperature] + layers[at_top, Layer.upper_temperature])
    colder_slice, fraction = level_below(slice_temperature, temperature if temperature > ZERO else ZERO)
    return f32(colder_slice) + fraction


def _plan_adjust_layers(column: Column, basis: Array) -> Plan:
    sample_count, layer_count, _ = column.layers.shape
    return Plan(
        items=sample_count,
        outputs={
            "layers": Output(column.layers.shape),
            "reach": Output((sample_count, layer_count, len(basis), Reach.width)),
            "summary": Output((sample_count, AirRow.d_adjustments + len(basis), Summary.width)),
        },
    )


@kernel(_plan_adjust_layers)
def adjust_layers(
    item: int,
    scratch: Array,
    column: Column,
    basis: Array,
    state: Array,
    slice_temperature: Array,
    layers: OutArray,
    reach: OutArray,
    summary: OutArray,
) -> None:
    """Apply a state's adjustments to the atmosphere's layers. The air between two levels keeps its mass.

    A work item is one sample.

    Args:
        column: the layers before any adjustment, cut at the base and top of each sheet.
        basis: (adjustment, Adjustment).
        state: (sample, parameter). Only the sizes of the adjustments are read, in K and ln(water vapour).
        slice_temperature: (slice,) the ascending temperatures of the droplets' table, in K.

    Outputs:
        layers: (sample, layer, Layer), adjusted.
        reach: (sample, layer, adjustment, Reach), the derivatives of those layers.
        summary: (sample, AirRow, Summary).
    """
    sample = item
    cloud_layers = column.cloud_layers[sample]
    sizes = state[sample, FIRST_ADJUSTMENT:]
    for air_row in range(summary.shape[1]):
        for field in range(Summary.width):
            summary[sample, air_row, field] = ZERO

    cuts_passed = 0
    for index in range(layers.shape[1]):
        if cuts_passed < len(cloud_layers) and index >= cloud_layers[cuts_passed]:
            cuts_passed += 1
        layer = layers[sample, index]
        for field in range(len(layer)):
            layer[field] = column.layers[sample, index, field]
        _adjust_layer(basis=basis, sizes=sizes, layer=layer, reach=reach[sample, index])
        _summarise_layer(layer=layer, reach=reach[sample, index], part=cuts_passed, summary=summary[sample])

    _summarise_sheets(
        layers=layers[sample], reach=reach[sample], cloud_layers=cloud_layers, summary=summary[sample]
    )
    # The droplets' refractive index follows the profile before its adjustment, so it has no derivative.
    summary[sample, AirRow.value, Summary.liquid_slice] = _liquid_slice(
        layers=column.layers[sample], cloud_layers=cloud_layers, slice_temperature=slice_temperature
    )


def _plan_move_cuts(cuts: Array, state: Array) -> Plan:
    return Plan(items=len(state), outputs={"moved": Output((len(state), cuts.shape[1]))})


@kernel(_plan_move_cuts)
def move_cuts(item: int, scratch: Array, cuts: Array, view: Array, state: Array, moved: OutArray) -> None:
    """Raise all of a cloud's sheets by as much as the state's base lies above the view's.

    A work item is one state.

    Args:
        cuts: (state, a Cut for each sheet), in m.
        view: (state, View).
        state: (state, parameter).

    Outputs:
        moved: (state, a Cut for each sheet), in m. The thicknesses stay as they are.
    """
    rise = state[item, State.base] - view[item, View.base]
    for field in range(cuts.shape[1]):
        is_base = field % Cut.width == Cut.base
        moved[item, field] = cuts[item, field] + (rise if is_base else ZERO)
