"""Fitting a Markov model by its exact likelihood, on one lattice for all scales."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from xgeostat._types import Floats, SparseMatrix
from xgeostat.errors import GeostatError
from xgeostat.geometry.barriers.lattice import Lattice
from xgeostat.methods.fitting.diagnosis import diagnose
from xgeostat.methods.fitting.likelihood import Evaluation, Fit, Likelihood
from xgeostat.methods.fitting.maximum_likelihood import STRUCTURE_GAIN, Sample, fit_noise, likelihood_report
from xgeostat.methods.fitting.optimizer import Criterion, Maximum, maximize, standard_errors
from xgeostat.methods.fitting.parameters import Candidate, Fixed, Parameters, pinned
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.markov.cholesky import SparseCholesky
from xgeostat.methods.solvers.markov.field import LatticeField, dissect_operator, dissect_precision
from xgeostat.methods.solvers.markov.posterior import Noise, Posterior
from xgeostat.methods.solvers.whitening import whiten_by_matrix
from xgeostat.models import internal
from xgeostat.models.base import Model, Search
from xgeostat.models.markov import LONGEST_SCALE, Markov, markov_term
from xgeostat.models.report import Report
from xgeostat.models.slots import Slot, with_values

# The sites' matrix is formed for at most so many sites, and so many sites times cells.
_MOST_DENSE = 2000
_MOST_ENTRIES = 2**27
# Without that matrix each step costs a solve, or a factor. So a fit takes a few, or about so many steps times cells.
_FEW_STEPS = 3
_MOST_VALUES = 2**20
# On a larger lattice the search stops early.
_MOST_REFINED = 30_000
# The longest scale that is tried, in multiples of a long distance within the data.
_LONGEST = 100
_UNBOUNDED = (
    "The scale is at its upper bound: the data do not level off, and tell only psill / scale². "
    "A longer one would give much the same map."
)


class LatticeLikelihood(Likelihood):
    """From a sparse factor for each pattern of gaps or, for many steps and for exact data, the sites' matrix."""

    def __init__(
        self, data: Observations, restricted: bool, lattice: Lattice, rows: SparseMatrix, *, exact: bool
    ) -> None:
        """`rows` read the sites from the cells, and `exact` says that they have no noise."""
        sites = rows.shape[0]
        super().__init__(data, restricted, most_exact=sites)
        self.lattice = lattice
        self.rows = rows
        by_covariance = _matrix_fits(rows) and (exact or len(data.values) > _FEW_STEPS)
        self._for_operator = dissect_operator(lattice)
        self._for_precision = None if by_covariance else dissect_precision(lattice)
        # Most steps of the optimiser change an amplitude alone.
        self._site_matrix = functools.lru_cache(3)(self._compute_site_matrix)
        self._prior_determinant = functools.lru_cache(3)(self._compute_prior_determinant)

    def of_model(self, model: Model) -> Evaluation | None:
        """The fit and the trend's coefficients, for a Markov model or a nugget. None if the covariance is singular."""
        term = markov_term(model) or Markov(0, self.lattice.resolution, resolution=self.lattice.resolution)
        parts = []
        for group in self.groups:
            noise = Noise(self.data.supports.nodes[group.sites], group.errors + model.error_variance, model.nugget)
            if self._for_precision is None:
                matrix = term.psill * self._site_matrix(term.scale)[np.ix_(group.sites, group.sites)]
                matrix += noise.nugget * np.equal.outer(noise.places, noise.places)
                found = whiten_by_matrix(matrix, np.arange(len(matrix)), noise.errors, group.rows)
            else:
                field = LatticeField(self.lattice, term.scale)
                posterior = Posterior(field, term.psill, self._for_precision, self.rows[group.sites], noise)
                determinant = posterior.log_determinant - self._prior_determinant(term.scale)
                found = posterior.smooth(group.rows.T).whitened.T, np.array([determinant])
            if found is None:
                return None
            parts.append(self._regress(group, *found))
        fit = Fit(*map(sum, zip(*(part.fit for part in parts), strict=True)))
        return Evaluation(fit, np.hstack([part.coefficients for part in parts]).mean(axis=1), [])

    def _compute_site_matrix(self, scale: float) -> Floats:
        """The covariances of the sites for a psill of 1. R keeps twice the digits of Q, which the optimiser needs."""
        field = LatticeField(self.lattice, scale)
        roots = SparseCholesky(self._for_operator, field.operator()).solve(self.rows.T.toarray())
        roots *= field.noise_deviations()[:, None]
        return np.asarray(roots.T @ roots)

    def _compute_prior_determinant(self, scale: float) -> float:
        """ln |Q|."""
        field = LatticeField(self.lattice, scale)
        of_operator = SparseCholesky(self._for_operator, field.operator()).log_determinant
        return 2 * (of_operator - float(np.log(field.noise_deviations()).sum()))


def _matrix_fits(rows: SparseMatrix) -> bool:
    sites, cells = rows.shape
    return bool(sites <= _MOST_DENSE and sites * cells <= _MOST_ENTRIES)


@dataclass(frozen=True, eq=False)
class _LatticeSample(Sample):
    def evaluate(self, likelihood: Likelihood, model: Model) -> Evaluation | None:
        assert isinstance(likelihood, LatticeLikelihood)
        return likelihood.of_model(model)


class _LatticeParameters(Parameters):
    """The scale is sought from one cell up to `longest` times the reach."""

    def _search(self, slot: Slot) -> Search:
        return Search(_term_of(self.candidate.model).resolution, self.reach * self.longest, starts=())


def longest_scale(sample: Sample, resolution: float) -> float:
    """The upper bound of a fitted scale."""
    return float(np.clip(_LONGEST * sample.reach, 2 * resolution, LONGEST_SCALE * resolution))


def fit_on_lattice(
    sample: Sample, start: Candidate, fixed: Fixed, restricted: bool, lattice: Lattice, rows: SparseMatrix
) -> tuple[Model, Report]:
    """The likeliest model with the start's resolution and domain.

    `rows` read the sample's sites from the cells. Its steps are in random order.
    """
    sample = _LatticeSample(**{field.name: getattr(sample, field.name) for field in dataclasses.fields(sample)})
    notes = []
    most_steps = max(_FEW_STEPS, _MOST_VALUES // len(lattice))
    if not _matrix_fits(rows) and len(sample.data.values) > most_steps:
        notes.append(f"The fit took {most_steps} of the {len(sample.data.values):,} steps, drawn at random.")
        sample = dataclasses.replace(sample, data=sample.data.of_steps(np.arange(most_steps)))
    longest = longest_scale(sample, lattice.resolution) / sample.reach
    parameters = _LatticeParameters(start, pinned(fixed, [start]), sample.spacing, sample.reach, longest=longest)
    exact = len(internal.terms(start.model)) == 1 and sample.scalable
    likelihood = LatticeLikelihood(sample.data, restricted, lattice, rows, exact=exact)
    if not likelihood.groups or sample.variance == 0:
        raise GeostatError("The values in the domain do not vary about their trend, so they have no likelihood.")
    criterion = sample.criterion(likelihood)
    is_refined = len(lattice) <= _MOST_REFINED
    best = _maximum(criterion, parameters, sample, is_refined)
    if not np.isfinite(best.deviance):
        raise GeostatError(
            "The covariance is singular for every parameter tried, as when several observations share a cell. "
            "Add a nugget, or use a finer resolution."
        )

    distances = np.geomspace(sample.spacing, sample.reach, 12)
    curves = [term.variogram(distances) for term in internal.terms(best.model)]
    flat = fit_noise(sample, likelihood).deviance - best.deviance < STRUCTURE_GAIN
    warnings = diagnose(best.model, curves, flat, parameters.shapes, [], best.converged)
    scale = _term_of(best.model).scale
    if best.at_bounds and scale > sample.reach:
        notes.append(_UNBOUNDED)
    elif best.at_bounds and not flat:
        cure = "finer" if scale < 2 * lattice.resolution else "coarser"
        warnings.append(f"scale = {scale:.6g} is at the limit of what the lattice can show. Use a {cure} resolution.")
    if not is_refined:
        notes.append(f"The lattice has {len(lattice):,} cells, so the search ended at a loose tolerance.")
    report = likelihood_report(sample, likelihood, best.model, best.free)
    report = dataclasses.replace(
        report,
        converged=best.converged,
        warnings=tuple(warnings),
        candidates={start.label: best.deviance + 2 * (best.free + likelihood.coefficient_count)},
        standard_errors=standard_errors(criterion, best),
        notes=tuple(notes),
    )
    return best.model, report


def _maximum(criterion: Criterion, parameters: Parameters, sample: Sample, is_refined: bool) -> Maximum:
    """The likeliest model.

    Beyond their reach, the data tell only psill / scale². The optimiser varies that, and so meets no curved ridge.
    """
    psill = next((slot for slot in parameters.amplitudes if slot.name == "psill"), None)

    def actual(model: Model) -> Model:
        if psill is None:
            return model
        term = _term_of(model)
        return with_values(model, [(psill, term.psill * (1 + (term.scale / sample.reach) ** 2))])

    def search(start: Model | None) -> Maximum:
        return maximize(
            lambda model: criterion(actual(model)),
            parameters,
            sample.variance,
            scalable=sample.scalable,
            start=start,
            rough=start is None,
        )

    best = search(None)
    if is_refined and np.isfinite(best.deviance):
        best = search(best.model)
    return dataclasses.replace(best, model=actual(best.model))


def _term_of(model: Model) -> Markov:
    term = markov_term(model)
    assert term is not None
    return term
