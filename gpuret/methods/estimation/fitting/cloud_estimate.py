"""From a cloud's fits as liquid, as ice and as both, to one answer for each sample."""

from typing import NamedTuple

from ....kernels.arrays import EVERY_ROW, BackendArray
from ....kernels.inversion.hypotheses import combine_fits, judge_fits
from ....kernels.inversion.quantities import derive_quantities
from ....kernels.inversion.records import Choice, Fits, Judgement, Quantity
from ....kernels.inversion.results import subtract_model
from ....kernels.inversion.solver_records import Diagnostic
from ...results import Results, by_name, whole
from .cloud_layout import CloudUnknowns
from .fit import Fitting

# The columns that `combine_fits` gives: each Quantity, followed by its uncertainty.
_QUANTITY_WIDTHS = {column: 1 for name in Quantity.widths for column in (name, f"{name}_uncertainty")}


class Estimate(NamedTuple):
    """A batch's fits, and the results that follow from them."""

    fits: Fits[BackendArray]
    likeliest: BackendArray  # (sample,): the row of each sample's likeliest fit
    widest: BackendArray  # (sample,): the row of its fit with both phases, or else of the likeliest
    fitted: BackendArray  # (fit, band): the model at each fit's solution
    results: Results  # the Judgement, every Quantity, the diagnostics, and what the settings ask for


def estimate_cloud(fitting: Fitting[CloudUnknowns]) -> Estimate:
    """Solve a batch's fits, weigh each sample's hypotheses by their evidence, and derive the results."""
    backend = fitting.backend
    unknowns = fitting.unknowns
    parameters = unknowns.layout.parameters
    solution = fitting.solve()
    fits = fitting.fits(solution)

    judged = backend.run(
        judge_fits,
        fits=fits,
        hypotheses=backend.resident(parameters.hypotheses),
        chances=fitting.scene.cloud.chances,
        misfit=solution.misfit,
        is_reweighed=solution.is_reweighed,
        codes=unknowns.codes,
        rules=parameters.rules,
    )
    likeliest = backend.upload(judged.choice[:, Choice.lead])
    widest = backend.upload(judged.choice[:, Choice.widest])
    of_each_fit = _quantities_of_fits(unknowns, fits)
    quantities = backend.run(
        combine_fits,
        quantities=of_each_fit,
        probability=judged.probability,
        lead=likeliest,
        names_phase=parameters.rules.names_phase,
    )

    results = by_name(judged.judgement, Judgement.widths)
    results |= by_name(quantities, _QUANTITY_WIDTHS)
    results |= by_name(backend.take(fits.diagnostics, likeliest), Diagnostic.widths)
    results["chi_square"] = whole(backend.take(solution.stated_chi_square, likeliest).reshape(-1, 1))
    if parameters.settings.residuals:
        model = fitting.model(fits.state, unknowns.progress, likeliest)
        results["residual"] = whole(
            backend.run(subtract_model, measurement=unknowns.spectra.values, model=model)
        )
    if parameters.settings.matrices:
        matrices = {
            "state": fits.state,
            "posterior_covariance": fits.covariance,
            "averaging_kernel": fits.averaging,
        }
        for name, matrix in matrices.items():
            results[name] = whole(backend.take(matrix, likeliest).reshape(len(likeliest), -1))
    return Estimate(
        fits=fits, likeliest=likeliest, widest=widest, fitted=solution.search.model, results=results
    )


def _quantities_of_fits(unknowns: CloudUnknowns, fits: Fits[BackendArray]) -> BackendArray:
    """Return each Quantity with its uncertainty, for each fit.

    The cloud's temperature and the precipitable water come from a summary of the air: at the solution if the
    layout relinearises, and else at the prior.
    """
    backend = unknowns.backend
    spectrometer = unknowns.spectra.instrument
    if unknowns.layout.relinearises:
        linearisation = unknowns.linearise(fits.state, fits.progress, EVERY_ROW)
        _, _, summary = spectrometer.forward.gases.adjusted(backend, linearisation.place, linearisation.state)
    else:
        linearisation = unknowns.scene.at_prior
        summary = spectrometer.gases(backend, linearisation).air.summary
    least_errors = unknowns.layout.parameters.least_errors
    return backend.run(
        derive_quantities,
        fits=fits,
        sheets=unknowns.sheets,
        summary=summary,
        linearised=linearisation.state,
        model_error=least_errors,
    )
