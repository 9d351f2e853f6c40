"""The radiance below a uniform layer of droplets, as `cloud_radiance` has it but without the Jacobian."""

from ...arrays import Array, OutArray, Real
from ...maths.arithmetic import ZERO, exp, log_ratio
from ...maths.records import Progress
from ...physics.gas.records import GasPath
from ...physics.infrared.eddington import eddington_layer
from ...physics.infrared.particles import FADING_RATES_F32, Particle, fill_particles
from ...physics.infrared.records import ParticleOptics, Scaled, State, Summary, View
from ...physics.optics.planck import planck
from ...runtime.core import Output, Plan, formula, kernel
from ...runtime.lanes import spanned


@formula
def _missed_transmittance(droplets: Array, quantities: int, optical_depth: Real, scaled_depth: Real) -> Real:
    """Return what two streams miss of the diffuse transmittance: the fading terms of `optics.matching`.

    Their sizes, per unit optical depth, follow the `Scaled` among the first `quantities` rows of `droplets`.
    """
    missed = ZERO
    for quantity in range(Scaled.width, quantities):
        missed += (
            optical_depth
            * droplets[quantity]
            * exp(-FADING_RATES_F32[quantity - Scaled.width] * scaled_depth)
        )
    return missed


def _plan_droplet_radiance(wavenumber: Array, cosine: Array) -> Plan:
    samples, angles = cosine.shape
    nodes = len(wavenumber)
    return Plan(
        items=samples * angles,
        outputs={"radiance": Output((samples, angles, nodes))},
        scratch=Output((Particle.width,)),
        across=nodes,
        packed=True,
    )


@kernel(_plan_droplet_radiance)
def droplet_radiance(
    item: int,
    scratch: Array,
    wavenumber: Array,
    liquid: ParticleOptics,
    paths: Array,
    cosine: Array,
    summary: Array,
    view: Array,
    state: Array,
    progress: Array,
    radiance: OutArray,
) -> None:
    """Compute the radiance L(nu, mu) of Eq. 9 with the delta-Eddington model, where the paper uses XTRA.

    A work item is one of the gas model's nodes, at one angle of one sample.

    Args:
        wavenumber: (node,) in cm-1.
        liquid: the droplets' optics at the nodes, for slant views.
        paths: (row, GasPath, node), the gases, with a row for each angle of each sample in turn.
        cosine: (sample, angle), of the zenith angle.
        summary: (sample, 1 + slope, Summary), which gives the cloud's temperatures in K.
        view: (sample, View), which gives the ground's temperature in K.
        state: (sample, parameter), from `flux_state`.
        progress: (sample,), from `flux_state`.

    Outputs:
        radiance: (sample, angle, node) at the ground, in mW m-2 sr-1 cm. It is 0 unless a sample is RUNNING.

    Scratch:
        (Particle,), the droplets' optics per unit optical depth.
    """
    row, node = spanned(item, len(wavenumber))
    sample, angle = divmod(row, cosine.shape[1])
    if progress[sample] != Progress.RUNNING:
        radiance[sample, angle, node] = ZERO
        return
    gas = paths[row]
    air = summary[sample, 0]
    node_wavenumber = wavenumber[node]
    view_cosine = cosine[sample, angle]
    optical_depth = state[sample, State.liquid_depth]

    # The layer's optical depths.
    for quantity in range(Particle.width):
        scratch[quantity] = ZERO
    cosine_and_log_radius = (view_cosine, state[sample, State.liquid_radius])
    is_ice = False
    fill_particles(
        liquid, is_ice, air[Summary.liquid_slice], state[sample], cosine_and_log_radius, node, scratch
    )
    absorption = gas[GasPath.cloud_gas_depth, node] + optical_depth * scratch[Scaled.absorption]
    scattering = optical_depth * scratch[Scaled.scattering]
    forward = optical_depth * scratch[Scaled.forward]

    # Its response along the view. Each part is a dual number, of which only the value is needed.
    base_planck = planck(node_wavenumber, air[Summary.base_temperature])
    log_planck_ratio = log_ratio(planck(node_wavenumber, air[Summary.top_temperature]), base_planck)
    along_view, _ = eddington_layer(absorption, scattering, forward, log_planck_ratio, view_cosine)
    emitted, reflected, diffused, direct = along_view
    missed = _missed_transmittance(scratch, liquid.table.shape[3], optical_depth, absorption + scattering)
    emissivity = emitted.value - missed
    reflectance = reflected.value
    diffuse_transmittance = diffused.value + missed
    direct_transmittance = direct.value

    ground_planck = planck(node_wavenumber, view[sample, View.surface_temperature])
    from_below = gas[GasPath.rising_emission, node] + gas[GasPath.rising_transmittance, node] * ground_planck
    transmitted = (
        diffuse_transmittance * gas[GasPath.above_slant, node]
        + direct_transmittance * gas[GasPath.above_view, node]
    )
    at_base = base_planck * emissivity + reflectance * from_below + transmitted
    at_ground = gas[GasPath.below_emission, node] + gas[GasPath.below_transmittance, node] * at_base
    radiance[sample, angle, node] = at_ground
