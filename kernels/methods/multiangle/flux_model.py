"""The radiance below a uniform layer of droplets, as `cloud_radiance` has it but without the Jacobian."""

from ...arrays import Array
from ...maths.arithmetic import ZERO, exp, log_ratio
from ...maths.records import Progress
from ...physics.gas.records import GasPath
from ...physics.infrared.eddington import eddington_layer
from ...physics.infrared.particles import RATES, Particle, fill_particles
from ...physics.infrared.records import ParticleOptics, Scaled, State, Summary, View
from ...physics.optics.planck import planck
from ...runtime.core import Output, Plan, kernel
from ...runtime.lanes import spanned


def _plan(wavenumber: Array, liquid: ParticleOptics, paths: Array, cosine: Array, *others: object) -> Plan:
    radiance, nodes = Output((*cosine.shape, len(wavenumber))), len(wavenumber)
    return Plan(len(paths), (radiance,), Output((Particle.width,)), across=nodes, packed=True)


@kernel(_plan)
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
    radiance: Array,
) -> None:
    """(sample, angle, node) at the ground, and 0 unless RUNNING. `paths` has a row for each `cosine`."""
    row, node = spanned(item, len(wavenumber))
    (sample, angle), gas, nu = divmod(row, cosine.shape[1]), paths[row], wavenumber[node]
    if progress[sample] != Progress.RUNNING:
        radiance[sample, angle, node] = ZERO
        return
    x, air, depth = state[sample], summary[sample, 0], state[sample, State.liquid_depth]
    for quantity in range(Particle.width):
        scratch[quantity] = ZERO
    where = cosine[sample, angle], x[State.liquid_radius]
    fill_particles(liquid, False, air[Summary.liquid_slice], x, where, node, scratch)
    absorption = gas[GasPath.cloud_gas_depth, node] + depth * scratch[Scaled.absorption]
    scattering, forward = depth * scratch[Scaled.scattering], depth * scratch[Scaled.forward]
    black, missed = planck(nu, air[Summary.base_temperature]), ZERO
    growth = log_ratio(planck(nu, air[Summary.top_temperature]), black)
    emitted, reflected, diffused, direct = eddington_layer(absorption, scattering, forward, growth, where[0])[
        0
    ]
    for quantity in range(Scaled.width, liquid.table.shape[3]):
        missed += depth * scratch[quantity] * exp(-RATES[quantity - Scaled.width] * (absorption + scattering))
    ground = planck(nu, view[sample, View.surface_temperature])
    rising = gas[GasPath.rising_emission, node] + gas[GasPath.rising_transmittance, node] * ground
    from_above = (diffused[0] + missed) * gas[GasPath.above_slant, node] + direct[0] * gas[
        GasPath.above_view, node
    ]
    at_base = black * (emitted[0] - missed) + reflected[0] * rising + from_above
    radiance[sample, angle, node] = (
        gas[GasPath.below_emission, node] + gas[GasPath.below_transmittance, node] * at_base
    )
