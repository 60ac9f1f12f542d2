"""Fitting a model to an empirical variogram by weighted least squares.

Amplitudes enter linearly, so for any scales and shapes they come from a non-negative least-squares solve, and
the optimiser searches only the rest. Distances and γ are measured against their largest values throughout.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares, nnls

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.methods.fitting.diagnosis import diagnose, looks_flat
from xgeostat.methods.fitting.parameters import Candidate, Fixed, Parameters, pinned
from xgeostat.models import internal
from xgeostat.models.base import Model, Term
from xgeostat.models.report import Report

WEIGHTS = ("count/distance2", "count", "cressie", "none")
AUTOMATIC_FAMILIES = ("exponential", "spherical")
_POLISHED_STARTS = 5
_TOLERANCES = {"xtol": 1e-13, "ftol": 1e-14, "gtol": 1e-14}


@dataclass(frozen=True, eq=False)
class Empirical:
    """The bins that hold pairs, of the variogram of one variable."""

    distance: Floats
    gamma: Floats
    count: Floats
    curve: Callable[[Term], Floats]  # a term's γ in these bins
    errors: float = 0.0  # the part of γ that is known measurement error, and so not the model's


@dataclass(frozen=True, eq=False)
class _Outcome:
    """Where a fit from one start has ended."""

    model: Model
    objective: float
    converged: bool
    parameters: Parameters
    logs: Floats


class _Basis(NamedTuple):
    """The curves of a model's terms in the bins, for given scales and shapes."""

    columns: Floats  # (bin, term): the free terms, each with a height of 1
    heights: Floats  # their true heights
    fixed: Floats  # the sum of the other terms and the known errors


def bin_weights(weights: str, distance: Floats, count: Floats) -> Floats:
    """The weight of each bin under one of `WEIGHTS`. Cressie's are the counts here; the fit divides them by γ²."""
    if weights == "count/distance2":
        # A bin of coincident pairs alone would get an infinite weight.
        apart = np.where(distance > 0, distance, distance[distance > 0].min())
        return np.asarray(count / apart**2)
    if weights == "none":
        return np.ones(len(count))
    return np.asarray(count)


class _Problem:
    """The fit of one candidate."""

    def __init__(self, data: Empirical, weights: str, parameters: Parameters) -> None:
        self.data = data
        self.parameters = parameters
        self.relative = weights == "cressie"
        self.level = float(data.gamma.max()) or 1.0
        self.gamma = data.gamma / self.level
        self.weights = bin_weights(weights, data.distance, data.count)
        self.roots = np.sqrt(self.weights / self.weights.sum())

    def basis(self, logs: Floats) -> _Basis:
        free = [slot.term for slot in self.parameters.amplitudes]
        model = self.parameters.model(logs, np.ones(len(free)))
        curves = np.column_stack([self.data.curve(term) for term in internal.terms(model)])
        heights = np.maximum(np.abs(curves[:, free]).max(axis=0, initial=0.0), 1e-300)
        fixed = np.delete(curves, free, axis=1).sum(axis=1) + self.data.errors
        return _Basis(curves[:, free] / heights, heights, fixed / self.level)

    def misfit(self, curve: Floats) -> Floats:
        """The weighted residual of each bin."""
        difference = self.gamma - curve
        if self.relative:
            difference = difference / np.maximum(curve, 1e-12)
        return np.asarray(self.roots * difference)

    def project(self, logs: Floats) -> tuple[Floats, Floats]:
        """The best amplitudes for these scales and shapes, and their misfit."""
        basis = self.basis(logs)
        if not basis.columns.size:
            return np.empty(0), self.misfit(basis.fixed)
        roots = self.roots
        if self.relative:
            roots = roots / np.maximum(self.gamma, 0.01)
        amplitudes, _ = nnls(basis.columns * roots[:, None], (self.gamma - basis.fixed) * roots, maxiter=1000)
        return amplitudes, self.misfit(basis.columns @ amplitudes + basis.fixed)

    def projected_misfit(self, logs: Floats) -> Floats:
        _, misfit = self.project(logs)
        return misfit

    def polish(self, logs: Floats) -> _Outcome:
        """The nearest minimum from one start."""
        converged = True
        if len(logs):
            bounds = self.parameters.bounds
            found = least_squares(self.projected_misfit, logs, "3-point", bounds, max_nfev=300, **_TOLERANCES)
            logs = found.x
            converged = bool(found.success)
        amplitudes, misfit = self.project(logs)
        if self.relative and len(amplitudes) and self.gamma.any():
            # Cressie's weights depend on the model, so the amplitudes are not linear after all.
            found = self._polish_together(logs, amplitudes)
            logs, amplitudes = np.split(found.x, [len(logs)])
            misfit = found.fun
            converged = bool(found.success)
        amplitudes = np.where(amplitudes < 1e-10, 0.0, amplitudes) * self.level / self.basis(logs).heights
        objective = float(misfit @ misfit * self.weights.sum())
        if not self.relative:
            objective *= self.level**2
        model = self.parameters.normalized(self.parameters.model(logs, amplitudes))
        return _Outcome(model, objective, converged, self.parameters, logs)

    def _polish_together(self, logs: Floats, amplitudes: Floats) -> OptimizeResult:
        """Search the shapes and the amplitudes as one vector."""

        def misfit(x: Floats) -> Floats:
            basis = self.basis(x[: len(logs)])
            return self.misfit(basis.columns @ x[len(logs) :] + basis.fixed)

        low, high = self.parameters.bounds
        low = np.append(low, np.zeros(len(amplitudes)))
        high = np.append(high, np.full(len(amplitudes), np.inf))
        return least_squares(misfit, np.append(logs, amplitudes), "3-point", (low, high), max_nfev=500, **_TOLERANCES)

    def solve(self) -> _Outcome:
        starts = self.parameters.starts()
        misfits = [self.projected_misfit(start) for start in starts]
        chosen = best_starts(starts, misfits, _POLISHED_STARTS, self.parameters.candidate.given)
        outcomes = [self.polish(start) for start in chosen]
        least = min(outcome.objective for outcome in outcomes)
        return next(outcome for outcome in outcomes if outcome.objective <= least * (1 + 1e-10))


def best_starts(starts: list[Floats], misfits: list[Floats], count: int, last_is_given: bool) -> list[Floats]:
    """The `count` starts with the least misfit, and the user's own."""
    costs = [round(float(np.sum(misfit**2)), 13) for misfit in misfits]
    # Starts on one plateau have the same cost, and one of them is enough.
    _, by_cost = np.unique(costs, return_index=True)
    chosen = [starts[at] for at in by_cost[:count]]
    if last_is_given:
        chosen.append(starts[-1])
    return chosen


def require_pairs(distance: Floats) -> None:
    """Refuse a variogram whose bins all lie at the distance 0."""
    if not (distance > 0).any():
        raise GeostatError(
            "The variogram has no pair of distinct places, so there is nothing to fit. "
            "Raise max_lag or check the data for values; with very few stations, give a Model yourself."
        )


def fit_least_squares(
    data: Empirical, choices: list[Candidate], weights: str, fixed: Fixed, axes: int = 0
) -> tuple[Model, Report]:
    """The candidate that fits best. `axes` is the number of dimensions in which anisotropy is fitted."""
    apart = data.distance[data.distance > 0]
    require_pairs(data.distance)
    pins = pinned(fixed, choices, axes)
    outcomes = {}
    for choice in choices:
        parameters = Parameters(choice, pins, float(apart.min()), float(apart.max()), axes)
        outcomes[choice.label] = _Problem(data, weights, parameters).solve()
    best = min(outcomes.values(), key=lambda outcome: outcome.objective)
    curves = [data.curve(term) for term in internal.terms(best.model)]
    free = len(best.parameters.amplitudes) + len(best.logs)
    flat = looks_flat(data.gamma, data.count, np.sum(curves, axis=0) + data.errors, free)
    at_bounds = best.parameters.at_bounds(best.logs)
    warnings = diagnose(best.model, curves, flat, best.parameters.shapes, at_bounds, best.converged)
    if free > len(data.gamma):
        warnings.append(
            f"The fit has {free} free parameters but only {len(data.gamma)} bins with pairs, so it is not "
            "determined. Use more bins or a larger max_lag, or fix parameters."
        )
    scores = {label: outcome.objective for label, outcome in outcomes.items()}
    converged = best.converged and math.isfinite(best.objective)
    return best.model, Report("wls", best.objective, converged, weights, tuple(warnings), scores)
