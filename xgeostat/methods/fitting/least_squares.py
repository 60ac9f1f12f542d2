"""Fitting a model to an empirical variogram by weighted least squares.

Amplitudes enter linearly, so for any scales and shapes they come from a non-negative least-squares solve, and
the optimiser searches only the rest. Distances and γ are measured against their largest values throughout.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, nnls

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.methods.fitting.diagnosis import diagnose, looks_flat
from xgeostat.methods.fitting.parameters import Candidate, Fixed, Parameters, pinned
from xgeostat.models.base import Model, Term
from xgeostat.models.report import Report

WEIGHTS = ("count/distance2", "count", "cressie", "none")
AUTOMATIC_FAMILIES = ("exponential", "spherical")
_POLISHED_STARTS = 5
_TOLERANCES = {"xtol": 1e-13, "ftol": 1e-14, "gtol": 1e-14}


@dataclass(frozen=True, eq=False)
class Empirical:
    """The bins that hold pairs."""

    distance: Floats
    gamma: Floats
    count: Floats
    curve: Callable[[Term], Floats]  # a term's γ in these bins
    errors: float = 0.0  # the part of γ that is known measurement error, and so not the model's


@dataclass(frozen=True, eq=False)
class _Outcome:
    model: Model
    objective: float
    converged: bool
    parameters: Parameters
    logs: Floats


def bin_weights(weights: str, distance: Floats, count: Floats) -> Floats:
    """Cressie's start as the counts."""
    # A bin of coincident pairs alone would get an infinite weight.
    apart = np.where(distance > 0, distance, distance[distance > 0].min())
    return np.asarray({"count/distance2": count / apart**2, "none": np.ones(len(count))}.get(weights, count))


class _Problem:
    def __init__(self, data: Empirical, weights: str, parameters: Parameters) -> None:
        self.data, self.parameters, self.relative = data, parameters, weights == "cressie"
        self.level = float(data.gamma.max()) or 1.0
        self.gamma = data.gamma / self.level
        self.weights = bin_weights(weights, data.distance, data.count)
        self.roots = np.sqrt(self.weights / self.weights.sum())

    def basis(self, logs: Floats) -> tuple[Floats, Floats, Floats]:
        """The free terms as columns of height 1, their true heights, and the sum of the fixed terms."""
        free = [slot.term for slot in self.parameters.amplitudes]
        terms = self.parameters.model(logs, np.ones(len(free)))._terms
        curves = np.column_stack([self.data.curve(term) for term in terms])
        heights = np.maximum(np.abs(curves[:, free]).max(axis=0, initial=0.0), 1e-300)
        return (
            curves[:, free] / heights,
            heights,
            (np.delete(curves, free, axis=1).sum(axis=1) + self.data.errors) / self.level,
        )

    def misfit(self, curve: Floats) -> Floats:
        difference = self.gamma - curve
        return np.asarray(self.roots * (difference / np.maximum(curve, 1e-12) if self.relative else difference))

    def project(self, logs: Floats) -> tuple[Floats, Floats]:
        """The best amplitudes for these scales and shapes, and their misfit."""
        columns, _, rest = self.basis(logs)
        if not columns.size:
            return np.empty(0), self.misfit(rest)
        roots = self.roots / np.maximum(self.gamma, 0.01) if self.relative else self.roots
        amplitudes = nnls(columns * roots[:, None], (self.gamma - rest) * roots, maxiter=1000)[0]
        return amplitudes, self.misfit(columns @ amplitudes + rest)

    def polish(self, logs: Floats) -> _Outcome:
        (low, high), converged, count = self.parameters.bounds, True, len(logs)
        if count:
            found = least_squares(
                lambda x: self.project(x)[1], logs, "3-point", (low, high), max_nfev=300, **_TOLERANCES
            )
            logs, converged = found.x, bool(found.success)
        amplitudes, misfit = self.project(logs)
        if self.relative and len(amplitudes) and self.gamma.any():
            # Cressie's weights depend on the model, so the amplitudes are not linear after all.
            def joint(x: Floats) -> Floats:
                columns, _, rest = self.basis(x[:count])
                return self.misfit(columns @ x[count:] + rest)

            bounds = (np.append(low, np.zeros(len(amplitudes))), np.append(high, np.full(len(amplitudes), np.inf)))
            found = least_squares(joint, np.append(logs, amplitudes), "3-point", bounds, max_nfev=500, **_TOLERANCES)
            logs, amplitudes, misfit, converged = (found.x[:count], found.x[count:], found.fun, bool(found.success))
        amplitudes = np.where(amplitudes < 1e-10, 0.0, amplitudes) * self.level / self.basis(logs)[1]
        objective = float(misfit @ misfit * self.weights.sum()) * (1.0 if self.relative else self.level**2)
        return _Outcome(
            self.parameters.normalized(self.parameters.model(logs, amplitudes)),
            objective,
            converged,
            self.parameters,
            logs,
        )

    def solve(self) -> _Outcome:
        starts = self.parameters.starts()
        costs = [round(float(np.sum(self.project(start)[1] ** 2)), 13) for start in starts]
        # Starts on one plateau have the same cost, and one of them is enough.
        best = np.unique(costs, return_index=True)[1][:_POLISHED_STARTS].tolist()
        outcomes = [self.polish(starts[at]) for at in best + [-1] * self.parameters.candidate.given]
        least = min(outcome.objective for outcome in outcomes)
        return next(outcome for outcome in outcomes if outcome.objective <= least * (1 + 1e-10))


def require_pairs(distance: Floats) -> None:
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
    pins, outcomes = pinned(fixed, choices, axes), {}
    for choice in choices:
        parameters = Parameters(choice, pins, float(apart.min()), float(apart.max()), axes)
        outcomes[choice.label] = _Problem(data, weights, parameters).solve()
    best = min(outcomes.values(), key=lambda outcome: outcome.objective)
    curves = [data.curve(term) for term in best.model._terms]
    free = len(best.parameters.amplitudes) + len(best.logs)
    flat = looks_flat(data.gamma, data.count, np.sum(curves, axis=0) + data.errors, free)
    warnings = diagnose(
        best.model, curves, flat, best.parameters.shapes, best.parameters.at_bounds(best.logs), best.converged
    )
    if free > len(data.gamma):
        warnings.append(
            f"The fit has {free} free parameters but only {len(data.gamma)} bins with pairs, so it is not "
            "determined. Use more bins or a larger max_lag, or fix parameters."
        )
    scores = {label: outcome.objective for label, outcome in outcomes.items()}
    converged = best.converged and math.isfinite(best.objective)
    return best.model, Report("wls", best.objective, converged, weights, tuple(warnings), scores)
