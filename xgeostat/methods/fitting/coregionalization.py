"""Fitting a linear model of coregionalisation by weighted least squares.

Each matrix is L Lᵀ, so it is positive semi-definite throughout. Each variogram is measured against the levels of its
two variables, so their units do not matter.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.errors import GeostatError, listing
from xgeostat.methods.fitting.diagnosis import diagnose, is_level
from xgeostat.methods.fitting.least_squares import AUTOMATIC_FAMILIES, best_starts, bin_weights
from xgeostat.methods.fitting.parameters import Candidate, Fixed, Parameters, candidates, pinned, primed
from xgeostat.models import internal
from xgeostat.models.base import MeasurementError, Model, Nugget, Term, nest
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.report import Report

#: A candidate as a model of one variable, with the matrices of its terms if the user gave them.
Start: TypeAlias = tuple[Candidate, list[Floats] | None]

_POLISHED_STARTS = 3
_DIFFERENCE_STEP = 1e-7
_MOST_FINISHING_STEPS = 1000
# What no variogram shows, such as the nugget between variables that share no place, is drawn to 0 this gently.
_PULL = 1e-6
SINGULAR = (
    "In every component, some of the variables are perfectly correlated, so cokriging may amplify noise and give far "
    "too small variances. Use .geostat.fit_model([...]) on the observations, which checks this by cross-validation."
)


@dataclass(frozen=True, eq=False)
class CrossEmpirical:
    """The bins that hold pairs, of the variograms of each variable and of each two."""

    names: list[str]
    first: Integers  # (bin): the two variables
    second: Integers
    distance: Floats
    gamma: Floats
    count: Floats
    pseudo: Booleans  # γ is known only up to a constant
    curve: Callable[[Term], Floats]

    def of_pair(self, first: int, second: int) -> Booleans:
        """Which bins belong to the variogram of these two variables."""
        return np.asarray((self.first == first) & (self.second == second))


class _Outcome(NamedTuple):
    """Where a fit from one start has ended."""

    problem: "_Problem"
    logs: Floats
    matrices: Floats  # (term, variable, variable), of the standardised variables
    objective: float
    converged: bool


def starting_points(model: object, names: list[str]) -> list[Start]:
    """The starts that the argument `model` stands for, in a fit to the variables with these names."""
    entries = [model]
    if isinstance(model, list | tuple) and model:
        entries = list(model)
    found: list[Start] = []
    for entry in entries:
        if isinstance(entry, Coregionalization):
            found.append(_given_start(internal.of_variables(entry, names)))
        else:
            found += [(candidate, None) for candidate in candidates(entry, AUTOMATIC_FAMILIES)]
    unbounded = [candidate.label for candidate, _ in found if not internal.is_bounded(candidate.model)]
    if unbounded:
        raise GeostatError(f"{listing(unbounded)} has no sill, which cokriging needs. Use exponential.")
    return found


def _given_start(model: Coregionalization) -> Start:
    """The terms of all the components as one model, in which the nuggets are merged, and so are the errors."""
    pairs = internal.term_matrices(model)
    template = nest((term for term, _ in pairs), model.length_unit)
    of_structures = iter([matrix for term, matrix in pairs if term.structures])
    matrices = []
    for term in internal.terms(template):
        if isinstance(term, Nugget):
            matrices.append(model.nugget)
        elif isinstance(term, MeasurementError):
            matrices.append(model.error_variance)
        else:
            matrices.append(next(of_structures))
    (candidate,) = candidates(template, ())
    return candidate, matrices


def _levels(data: CrossEmpirical) -> list[float]:
    """The mean γ of each variable. One that has none above 0 is refused."""
    levels = []
    for at in range(len(data.names)):
        own = data.of_pair(at, at)
        level = 0.0
        if own.any():
            level = np.average(data.gamma[own], weights=data.count[own])
        levels.append(level)
    flat = [name for name, level in zip(data.names, levels, strict=True) if not level > 0]
    if flat:
        raise GeostatError(f"{listing(flat)} has no pairs that differ, so nothing can be fitted. Leave it out.")
    return levels


class _Problem:
    """The fit of one candidate. The vector x holds the `logs` of its shapes, then the entries of each free term's L."""

    def __init__(self, data: CrossEmpirical, weights: str, parameters: Parameters, given: list[Floats] | None) -> None:
        self.data = data
        self.parameters = parameters
        self.size = len(data.names)
        levels = _levels(data)
        self.scales = np.sqrt(np.outer(levels, levels))
        self.gamma = data.gamma / self.scales[data.first, data.second]
        # A cross-variogram stands twice in the matrix.
        self.weights = bin_weights(weights, data.distance, data.count) * np.where(data.first == data.second, 1, 2)
        self.roots = np.sqrt(self.weights / self.weights.sum())
        # The bins of each variogram, by its two variables.
        self.bins = {(a, b): np.flatnonzero(data.of_pair(a, b)) for a in range(self.size) for b in range(a, self.size)}
        terms = internal.terms(parameters.start)
        self.free = [slot.term for slot in parameters.amplitudes if not isinstance(terms[slot.term], MeasurementError)]
        self.held = self._held_matrices(terms, given)
        self._curves = functools.lru_cache(4)(self._curves_at)

    def _held_matrices(self, terms: tuple[Term, ...], given: list[Floats] | None) -> Floats:
        """The matrices of the terms that are not fitted, and 0 for the others."""
        held = np.zeros((len(terms), self.size, self.size))
        for at, term in enumerate(terms):
            if at in self.free or not internal.amplitude(term):
                continue
            if given is None or self.parameters.is_set(at):
                raise GeostatError(
                    "A number cannot stand for a matrix. Start from a Coregionalization, and fix by name."
                )
            held[at] = given[at] / self.scales
        return held

    def terms(self, logs: Floats) -> list[Term]:
        """The candidate's terms with these shapes, each with an amplitude of 1."""
        model = self.parameters.model(logs, np.ones(len(self.parameters.amplitudes)))
        return [internal.with_amplitude(term, 1.0) for term in internal.terms(model)]

    def _curves_at(self, logs: tuple[float, ...]) -> Floats:
        """γ (bin, term) of those terms."""
        return self._centered(np.column_stack([self.data.curve(term) for term in self.terms(np.array(logs))]))

    def _weighted_free_curves(self, logs: Floats) -> Floats:
        return np.asarray(self._curves(tuple(logs))[:, self.free] * self.roots[:, None])

    def _centered(self, columns: Floats) -> Floats:
        """Values (bin, ...) less their mean in each pseudo-variogram, whose level is not known."""
        out = columns.copy()
        for own in self.bins.values():
            if len(own) and self.data.pseudo[own[0]]:
                out[own] -= np.average(columns[own], axis=0, weights=self.weights[own])
        return out

    def misfit(self, logs: Floats, matrices: Floats) -> Floats:
        """The weighted residual of each bin."""
        fitted = np.einsum("bt,tb->b", self._curves(tuple(logs)), matrices[:, self.data.first, self.data.second])
        return np.asarray(self.roots * (self._centered(self.gamma) - fitted))

    def projected(self, logs: Floats, floor: float = 0.0) -> Floats:
        """Matrices from a fit of each variogram on its own, with their eigenvalues then raised to `floor`."""
        matrices = self.held.copy()
        rest = self.misfit(logs, self.held)
        columns = self._weighted_free_curves(logs)
        # The ridge keeps terms that look alike from cancelling each other.
        ridge = 1e-4 * np.eye(len(self.free))
        for (a, b), own in self.bins.items():
            design = np.vstack([columns[own], ridge])
            wanted = np.append(rest[own], np.zeros(len(self.free)))
            found = np.linalg.lstsq(design, wanted, rcond=None)[0]
            matrices[self.free, a, b] = found
            matrices[self.free, b, a] = found
        values, vectors = np.linalg.eigh(matrices[self.free])
        matrices[self.free] = (vectors * np.maximum(values, floor)[:, None]) @ vectors.swapaxes(1, 2)
        return matrices

    def _logs(self, x: Floats) -> Floats:
        return x[: len(self.parameters.shapes)]

    def _triangles(self, x: Floats) -> Floats:
        """L of each free term."""
        triangles = np.zeros((len(self.free), self.size, self.size))
        triangles[:, *np.tril_indices(self.size)] = x[len(self.parameters.shapes) :].reshape(-1, len(self.bins))
        return triangles

    def _matrices(self, x: Floats) -> Floats:
        triangles = self._triangles(x)
        matrices = self.held.copy()
        matrices[self.free] = triangles @ triangles.swapaxes(1, 2)
        return matrices

    def _residuals(self, x: Floats) -> Floats:
        """The misfit of the bins, then the pull on each entry off the diagonal."""
        matrices = self._matrices(x)
        off_diagonal = matrices[self.free][:, *np.triu_indices(self.size, 1)]
        return np.append(self.misfit(self._logs(x), matrices), _PULL * off_diagonal)

    def _jacobian(self, x: Floats) -> Floats:
        """The slopes of the residuals: by differences for the shapes, and exact for the entries of L."""
        logs = self._logs(x)
        triangles = self._triangles(x)
        rows, columns = np.tril_indices(self.size)
        half = np.einsum("ae,tbe->tabe", np.eye(self.size)[:, rows], triangles[:, :, columns])
        slopes = half + half.swapaxes(1, 2)  # (term, a, b, entry of L)
        in_bins = slopes[:, self.data.first, self.data.second]
        of_bins = -np.einsum("bt,tbe->bte", self._weighted_free_curves(logs), in_bins)
        off_diagonal = slopes[:, *np.triu_indices(self.size, 1)]
        of_pull = np.einsum("tu,tpe->tpue", np.eye(len(triangles)), _PULL * off_diagonal)
        entries = len(x) - len(logs)
        exact = np.vstack([part.reshape(math.prod(part.shape[:-2]), entries) for part in (of_bins, of_pull)])
        here = self._residuals(x)
        moves = _DIFFERENCE_STEP * np.eye(len(x))[: len(logs)]
        by_differences = [(self._residuals(x + move) - here) / _DIFFERENCE_STEP for move in moves]
        return np.column_stack([*by_differences, exact])

    def _finish(self, start: Floats, bounds: Bounds) -> tuple[Floats, bool]:
        """Go on by a quasi-Newton method, and say whether that converged.

        Gauss-Newton crawls towards a singular matrix, where its Jacobian vanishes.
        """
        level = float(np.sum(self._residuals(start) ** 2))

        def cost(x: Floats) -> tuple[float, Floats]:
            residuals = self._residuals(x)
            return float(residuals @ residuals) / level, 2 * residuals @ self._jacobian(x) / level

        options = {"maxiter": _MOST_FINISHING_STEPS, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-7}
        found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        # A line search that fails has reached the round-off of the slopes.
        return found.x, found.nit < _MOST_FINISHING_STEPS

    def polish(self, logs: Floats) -> _Outcome:
        """The nearest minimum from one start."""
        triangles = np.linalg.cholesky(self.projected(logs, 1e-3)[self.free])
        entries = triangles[:, *np.tril_indices(self.size)].ravel()
        x = np.append(logs, entries)
        converged = True
        if len(x):
            low, high = self.parameters.bounds
            low = np.append(low, np.full(len(entries), -np.inf))
            high = np.append(high, np.full(len(entries), np.inf))
            found = least_squares(
                self._residuals, x, self._jacobian, (low, high), xtol=1e-12, ftol=1e-11, gtol=1e-12, max_nfev=50
            )
            x = found.x
            if not found.success:
                x, converged = self._finish(x, Bounds(low, high))
        logs = self._logs(x)
        matrices = self._matrices(x)
        objective = float(np.sum(self.misfit(logs, matrices) ** 2) * self.weights.sum())
        return _Outcome(self, logs, matrices, objective, converged)

    def solve(self) -> _Outcome:
        starts = self.parameters.starts()
        misfits = [self.misfit(logs, self.projected(logs)) for logs in starts]
        chosen = best_starts(starts, misfits, _POLISHED_STARTS, self.parameters.candidate.given)
        return min(map(self.polish, chosen), key=lambda outcome: outcome.objective)


def fit_coregionalization(
    data: CrossEmpirical, choices: list[Start], weights: str, fixed: Fixed, axes: int
) -> tuple[Model, Report]:
    """The candidate that fits all the variograms best. Anisotropy is fitted in `axes` dimensions."""
    if weights == "cressie":
        raise GeostatError('Cressie\'s weights divide by γ, and a cross-variogram may be 0. Use weights="count".')
    pins = pinned(fixed, [choice for choice, _ in choices], axes)
    apart = data.distance[data.distance > 0]
    outcomes: dict[str, _Outcome] = {}
    for choice, given in choices:
        parameters = Parameters(choice, pins, float(apart.min()), float(apart.max()), axes)
        outcomes[primed(choice.label, outcomes)] = _Problem(data, weights, parameters, given).solve()
    best = min(outcomes.values(), key=lambda outcome: outcome.objective)
    problem = best.problem
    terms = internal.terms(problem.parameters.normalized(nest(problem.terms(best.logs))))
    model = Coregionalization(data.names, list(zip(terms, best.matrices * problem.scales, strict=True)))
    warnings = tuple(_warnings(data, model, terms, best))
    scores = {label: outcome.objective for label, outcome in outcomes.items()}
    return model, Report("wls", best.objective, best.converged, weights, warnings, scores, notes=_notes(data))


def _warnings(data: CrossEmpirical, model: Coregionalization, terms: tuple[Term, ...], best: _Outcome) -> list[str]:
    """What is suspect in a fitted model. It is judged as the sum of its standardised variables' own models."""
    amplitudes = map(np.trace, best.matrices)
    typical = nest(map(internal.with_amplitude, terms, amplitudes))
    curves = [data.curve(term) for term in internal.terms(typical)]
    free = len(best.logs) + len(best.matrices)
    flat = all(_is_flat(data, model[name], at, free) for at, name in enumerate(data.names))
    parameters = best.problem.parameters
    warnings = diagnose(typical, curves, flat, parameters.shapes, parameters.at_bounds(best.logs), best.converged)
    if all(map(_is_singular, best.matrices)):
        warnings.append(SINGULAR)
    return warnings


def _is_flat(data: CrossEmpirical, model: Model, variable: int, free: int) -> bool:
    """Whether one variable, with this model of its own, shows no spatial structure."""
    own = data.of_pair(variable, variable)
    if not own.any():
        return True
    fitted = np.sum([data.curve(term) for term in internal.terms(model)], axis=0)
    return is_level(data.gamma[own], data.count[own], fitted[own], free)


def _notes(data: CrossEmpirical) -> tuple[str, ...]:
    """A note for each two variables that have only a pseudo-variogram."""
    indices = zip(data.first[data.pseudo], data.second[data.pseudo], strict=True)
    pairs = {f"{data.names[a]} and {data.names[b]}" for a, b in indices}
    return tuple(f"{pair} share few places, so their pseudo-variogram was fitted." for pair in sorted(pairs))


def _is_singular(matrix: Floats) -> bool:
    roots = np.sqrt(np.maximum(np.diag(matrix), 1e-12))
    return bool(np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0] < 1e-3)
