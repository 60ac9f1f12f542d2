"""Fitting a linear model of coregionalisation by weighted least squares.

Each matrix is L Lᵀ, so it is positive semi-definite throughout. Each variogram is measured against the levels of its
two variables, so their units do not matter.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize

from xgeostat._types import Booleans, Floats
from xgeostat.errors import GeostatError, listing
from xgeostat.methods.fitting.diagnosis import diagnose, is_level
from xgeostat.methods.fitting.least_squares import AUTOMATIC_FAMILIES, bin_weights
from xgeostat.methods.fitting.parameters import Candidate, Fixed, Parameters, candidates, pinned
from xgeostat.models.base import MeasurementError, Model, Nugget, Term, nest
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.report import Report

_POLISHED_STARTS = 3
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
    first: Any  # (bin): the two variables
    second: Any
    distance: Floats
    gamma: Floats
    count: Floats
    pseudo: Booleans  # γ is known only up to a constant
    curve: Callable[[Term], Floats]


def starting_points(model: Any, names: list[str]) -> list[tuple[Candidate, list[Floats] | None]]:
    """Each candidate as a model of one variable, with the matrices of its terms if they are given."""
    found: list[tuple[Candidate, list[Floats] | None]] = []
    for entry in model if isinstance(model, list | tuple) and model else [model]:
        if not isinstance(entry, Coregionalization):
            found += [(one, None) for one in candidates(entry, AUTOMATIC_FAMILIES)]
            continue
        pairs = list(entry._of(names)._matrices())
        template = nest((term for term, _ in pairs), entry.length_unit)
        shaped = iter([matrix for term, matrix in pairs if term._factors])
        matrices = [
            next(shaped)
            if term._factors
            else entry._of(names).nugget
            if isinstance(term, Nugget)
            else entry._of(names).error_variance
            for term in template._terms
        ]
        found.append((candidates(template, ())[0], matrices))
    if unbounded := [one.label for one, _ in found if not one.model._bounded]:
        raise GeostatError(f"{listing(unbounded)} has no sill, which cokriging needs. Use exponential.")
    return found


class _Problem:
    def __init__(self, data: CrossEmpirical, weights: str, parameters: Parameters, given: list[Floats] | None) -> None:
        self.data, self.parameters, self.size = data, parameters, len(data.names)
        direct = [(data.first == at) & (data.second == at) for at in range(self.size)]
        levels = [np.average(data.gamma[own], weights=data.count[own]) if own.any() else 0.0 for own in direct]
        if flat := [name for name, level in zip(data.names, levels, strict=True) if not level > 0]:
            raise GeostatError(f"{listing(flat)} has no pairs that differ, so nothing can be fitted. Leave it out.")
        self.scales = np.sqrt(np.outer(levels, levels))
        self.gamma = data.gamma / self.scales[data.first, data.second]
        # A cross-variogram stands twice in the matrix.
        self.weights = bin_weights(weights, data.distance, data.count) * np.where(data.first == data.second, 1, 2)
        self.roots = np.sqrt(self.weights / self.weights.sum())
        self.entries = [
            np.flatnonzero((data.first == a) & (data.second == b))
            for a, b in zip(*np.triu_indices(self.size), strict=True)
        ]
        terms = parameters.start._terms
        self.free = [slot.term for slot in parameters.amplitudes if not isinstance(terms[slot.term], MeasurementError)]
        self.held = np.zeros((len(terms), self.size, self.size))
        for at in set(range(len(terms))) - set(self.free):
            if terms[at]._amplitude and (given is None or parameters.is_set(at)):
                raise GeostatError(
                    "A number cannot stand for a matrix. Start from a Coregionalization, and fix by name."
                )
            self.held[at] = given[at] / self.scales if given and terms[at]._amplitude else 0.0
        self._curves = functools.lru_cache(4)(self._curves_at)

    def terms(self, logs: Floats) -> list[Term]:
        return [
            term._with_amplitude(1.0)
            for term in self.parameters.model(logs, np.ones(len(self.parameters.amplitudes)))._terms
        ]

    def _curves_at(self, logs: tuple[float, ...]) -> Floats:
        return self._centered(np.column_stack([self.data.curve(term) for term in self.terms(np.array(logs))]))

    def _centered(self, columns: Floats) -> Floats:
        out = columns.copy()
        for own in self.entries:
            if len(own) and self.data.pseudo[own[0]]:
                out[own] -= np.average(columns[own], axis=0, weights=self.weights[own])
        return out

    def misfit(self, logs: Floats, matrices: Floats) -> Floats:
        fitted = np.einsum("bt,tb->b", self._curves(tuple(logs)), matrices[:, self.data.first, self.data.second])
        return np.asarray(self.roots * (self._centered(self.gamma) - fitted))

    def projected(self, logs: Floats, floor: float = 0.0) -> Floats:
        """Each variogram fitted on its own, and each matrix then cut back to the nearest valid one."""
        matrices, rest = self.held.copy(), self.misfit(logs, self.held)
        columns = self._curves(tuple(logs))[:, self.free] * self.roots[:, None]
        for own, a, b in zip(self.entries, *np.triu_indices(self.size), strict=True):
            # The ridge keeps terms that look alike from cancelling each other.
            design = np.vstack([columns[own], 1e-4 * np.eye(len(self.free))])
            found = np.linalg.lstsq(design, np.append(rest[own], np.zeros(len(self.free))), rcond=None)[0]
            matrices[self.free, a, b] = matrices[self.free, b, a] = found
        values, vectors = np.linalg.eigh(matrices[self.free])
        matrices[self.free] = (vectors * np.maximum(values, floor)[:, None]) @ vectors.swapaxes(1, 2)
        return matrices

    def _roots(self, x: Floats) -> Floats:
        """L of each free term. In the vector, their entries follow the logarithms of the shapes."""
        roots = np.zeros((len(self.free), self.size, self.size))
        roots[:, *np.tril_indices(self.size)] = x[len(self.parameters.shapes) :].reshape(-1, len(self.entries))
        return roots

    def _unpacked(self, x: Floats) -> tuple[Floats, Floats]:
        matrices, roots = self.held.copy(), self._roots(x)
        matrices[self.free] = roots @ roots.swapaxes(1, 2)
        return x[: len(self.parameters.shapes)], matrices

    def _residuals(self, x: Floats) -> Floats:
        logs, matrices = self._unpacked(x)
        return np.append(self.misfit(logs, matrices), _PULL * matrices[self.free][:, *np.triu_indices(self.size, 1)])

    def _jacobian(self, x: Floats) -> Floats:
        """By differences for the shapes, and exact for the entries of L."""
        (rows, columns), roots, count = np.tril_indices(self.size), self._roots(x), len(self.parameters.shapes)
        half = np.einsum("ae,tbe->tabe", np.eye(self.size)[:, rows], roots[:, :, columns])
        slopes = half + half.swapaxes(1, 2)  # (term, a, b, entry of L)
        curves = self._curves(tuple(x[:count]))[:, self.free] * self.roots[:, None]
        of_bins = -np.einsum("bt,tbe->bte", curves, slopes[:, self.data.first, self.data.second])
        of_pull = np.einsum("tu,tpe->tpue", np.eye(len(roots)), _PULL * slopes[:, *np.triu_indices(self.size, 1)])
        exact = np.vstack([part.reshape(math.prod(part.shape[:-2]), len(x) - count) for part in (of_bins, of_pull)])
        here = self._residuals(x)
        shapes = [(self._residuals(x + 1e-7 * step) - here) / 1e-7 for step in np.eye(len(x))[:count]]
        return np.column_stack([*shapes, exact])

    def _finish(self, start: Floats, bounds: Bounds) -> tuple[Floats, bool]:
        """Gauss-Newton crawls towards a singular matrix, where its Jacobian vanishes. Quasi-Newton does not."""
        level = float(np.sum(self._residuals(start) ** 2))

        def cost(x: Floats) -> tuple[float, Floats]:
            residuals = self._residuals(x)
            return float(residuals @ residuals) / level, 2 * residuals @ self._jacobian(x) / level

        options = {"maxiter": 1000, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-7}
        found = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        # A line search that fails has reached the round-off of the slopes.
        return found.x, found.nit < options["maxiter"]

    def polish(self, logs: Floats) -> tuple[float, Floats, Floats, bool]:
        roots = np.linalg.cholesky(self.projected(logs, 1e-3)[self.free])[:, *np.tril_indices(self.size)].ravel()
        x, converged = np.append(logs, roots), True

        if len(x):
            bounds = [
                np.append(side, np.full(len(roots), sign * np.inf))
                for side, sign in zip(self.parameters.bounds, (-1, 1), strict=True)
            ]
            found = least_squares(
                self._residuals, x, self._jacobian, bounds, xtol=1e-12, ftol=1e-11, gtol=1e-12, max_nfev=50
            )
            x, converged = (found.x, True) if found.success else self._finish(found.x, Bounds(*bounds))
        logs, matrices = self._unpacked(x)
        return float(np.sum(self.misfit(logs, matrices) ** 2) * self.weights.sum()), logs, matrices, converged

    def solve(self) -> tuple[float, Floats, Floats, bool]:
        starts = self.parameters.starts()
        costs = [round(float(np.sum(self.misfit(logs, self.projected(logs)) ** 2)), 13) for logs in starts]
        best = (
            np.unique(costs, return_index=True)[1][:_POLISHED_STARTS].tolist() + [-1] * self.parameters.candidate.given
        )
        return min((self.polish(starts[at]) for at in best), key=lambda outcome: outcome[0])


def fit_coregionalization(
    data: CrossEmpirical, choices: list[tuple[Candidate, list[Floats] | None]], weights: str, fixed: Fixed, axes: int
) -> tuple[Model, Report]:
    if weights == "cressie":
        raise GeostatError('Cressie\'s weights divide by γ, and a cross-variogram may be 0. Use weights="count".')
    pins, apart, outcomes = pinned(fixed, [choice for choice, _ in choices], axes), data.distance[data.distance > 0], {}
    for choice, given in choices:
        problem = _Problem(data, weights, Parameters(choice, pins, float(apart.min()), float(apart.max()), axes), given)
        outcomes[choice.label + "'" * (choice.label in outcomes)] = *problem.solve(), problem
    objective, logs, matrices, converged, problem = min(outcomes.values(), key=lambda outcome: outcome[0])
    shape = problem.parameters.normalized(nest(problem.terms(logs)))
    model = Coregionalization(data.names, list(zip(shape._terms, matrices * problem.scales, strict=True)))
    typical = nest(term._with_amplitude(np.trace(matrix)) for term, matrix in zip(shape._terms, matrices, strict=True))
    curves = [data.curve(term) for term in typical._terms]
    flat = True
    for at, name in enumerate(data.names):
        own = (data.first == at) & (data.second == at)
        fitted = np.sum([data.curve(term) for term in model[name]._terms], axis=0)
        flat &= not own.any() or is_level(data.gamma[own], data.count[own], fitted[own], len(logs) + len(matrices))
    warnings = diagnose(typical, curves, flat, problem.parameters.shapes, problem.parameters.at_bounds(logs), converged)
    warnings += [SINGULAR] * all(map(_is_singular, matrices))
    used = sorted(
        {
            f"{data.names[a]} and {data.names[b]}"
            for a, b in zip(data.first[data.pseudo], data.second[data.pseudo], strict=True)
        }
    )
    notes = tuple(f"{pair} share few places, so their pseudo-variogram was fitted." for pair in used)
    scores = {label: outcome[0] for label, outcome in outcomes.items()}
    return model, Report("wls", objective, converged, weights, tuple(warnings), scores, notes=notes)


def _is_singular(matrix: Floats) -> bool:
    roots = np.sqrt(np.maximum(np.diag(matrix), 1e-12))
    return bool(np.linalg.eigvalsh(matrix / np.outer(roots, roots))[0] < 1e-3)
