"""Finding the parameters of greatest likelihood, and how well they are known."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.methods.fitting.likelihood import Fit
from xgeostat.methods.fitting.parameters import Parameters
from xgeostat.models.base import Model
from xgeostat.models.slots import Slot, value_of, with_values

#: A model's fit to the data, or None if its covariance is singular.
Criterion = Callable[[Model], Fit | None]

# An amplitude is this share of the reference times exp(u) − 1: it can reach 0, yet ranges over decades.
_KNEE = 0.02
_MOST_U = 14.0
_ROUGH_OPTIONS = {"maxfun": 120, "ftol": 1e-5, "gtol": 1e-3, "eps": 1e-6}
_FINE_OPTIONS = {"maxfun": 3000, "ftol": 1e-13, "gtol": 1e-6, "eps": 1e-6}
# The status with which L-BFGS-B says that it has used up its evaluations.
_EXHAUSTED = 1


@dataclass(frozen=True, eq=False)
class Maximum:
    """The likeliest model that was found for one candidate."""

    model: Model
    deviance: float
    converged: bool
    parameters: Parameters
    at_bounds: list[Slot]

    @property
    def free(self) -> int:
        """How many numbers were fitted."""
        return len(self.parameters.amplitudes) + len(self.parameters.shapes)


class _Trial(NamedTuple):
    """One evaluation of the likelihood."""

    model: Model
    deviance: float
    freedom: float


class _Problem:
    """The likelihood of one candidate. The vector x holds the `logs` of its shapes, then u of its amplitudes.

    If all amplitudes can scale together, their best common factor is known. One of them, the lead, then drops out of
    the vector, and is the reference of the others. Otherwise the reference is the data's variance.
    """

    def __init__(self, criterion: Criterion, parameters: Parameters, variance: float, scalable: bool) -> None:
        self.criterion = criterion
        self.parameters = parameters
        self.variance = variance
        free = parameters.amplitudes
        low, high = parameters.bounds
        holds_an_amplitude = parameters.model(low, np.zeros(len(free))).sill > 0
        self.lead = None
        if free and scalable and not holds_an_amplitude:
            self.lead = next((at for at, slot in enumerate(free) if slot.name == "psill"), 0)
        self.others = [at for at in range(len(free)) if at != self.lead]
        self.bounds = [*zip(low, high, strict=True), *((0.0, _MOST_U) for _ in self.others)]

    def logs(self, x: Floats) -> Floats:
        return x[: len(self.parameters.shapes)]

    def evaluate(self, x: Floats) -> _Trial:
        reference = self.variance if self.lead is None else 1.0
        amplitudes = np.ones(len(self.parameters.amplitudes))
        amplitudes[self.others] = _KNEE * np.expm1(x[len(self.parameters.shapes) :]) * reference
        model = self.parameters.model(self.logs(x), amplitudes)
        fit = self.criterion(model)
        if fit is None:
            return _Trial(model, math.inf, 1.0)
        factor = 1.0 if self.lead is None else fit.best_factor
        return _Trial(model * factor, fit.deviance(factor), fit.freedom)

    def encode(self, model: Model) -> Floats:
        """The vector of a model, within the bounds."""
        free = self.parameters.amplitudes
        reference = self.variance
        if self.lead is not None:
            reference = max(value_of(model, free[self.lead]), 1e-4 * model.sill, 1e-300)
        shares = [value_of(model, free[at]) / reference for at in self.others]
        return np.append(self.parameters.encode(model), np.minimum(_u_of(shares), _MOST_U))

    def lattice_starts(self) -> list[Floats]:
        """A few scales and shapes, each with a small and a large nugget, and the user's own model."""
        free = self.parameters.amplitudes
        levels = [[0.7] if free[at].name == "psill" else [0.05, 0.6] for at in self.others]
        starts = [
            np.append(logs, _u_of(shares))
            for logs in self.parameters.starts(few=True)
            for shares in itertools.product(*levels)
        ]
        if self.parameters.candidate.given:
            starts.append(self.encode(self.parameters.start))
        return starts

    def starts_from(self, model: Model) -> list[Floats]:
        """An earlier fit as the start. If that is isotropic, it has no direction to improve on, and is offered six."""
        azimuth = self.parameters.shape_named("azimuth")
        ratio = self.parameters.shape_named("ratio")
        if azimuth and ratio and value_of(model, ratio) == 1:
            return [self.encode(with_values(model, [(azimuth, turn), (ratio, 0.7)])) for turn in range(0, 180, 30)]
        return [self.encode(model)]


def _u_of(shares: ArrayLike) -> Floats:
    """How the vector holds amplitudes that are these shares of the reference."""
    return np.asarray(np.log1p(np.asarray(shares, float) / _KNEE))


def maximize(
    criterion: Criterion,
    parameters: Parameters,
    variance: float,
    *,
    scalable: bool,
    start: Model | None = None,
    rough: bool = False,
) -> Maximum:
    """The likeliest model of a candidate, for data of this variance.

    `scalable` says that no known error sets the level of the covariances. `start` is an earlier fit to set out from,
    and `rough` stops early.
    """
    problem = _Problem(criterion, parameters, variance, scalable)
    if start is None:
        starts = problem.lattice_starts()
    else:
        starts = problem.starts_from(start)
    trials = [problem.evaluate(x) for x in starts]
    ranked = np.argsort([trial.deviance for trial in trials], kind="stable")
    origin = trials[ranked[0]]
    x = starts[ranked[0]]
    converged = math.isfinite(origin.deviance)

    def objective(x: Floats) -> float:
        # Per observation, so that the first step has a sensible length whatever the size and unit of the data.
        return min((problem.evaluate(x).deviance - origin.deviance) / origin.freedom * 5, 1e3)

    if len(x) and converged:
        options = _ROUGH_OPTIONS if rough else _FINE_OPTIONS
        # A fine search from the lattice also runs from the second best start, which may lie in another valley.
        is_thorough = start is None and not rough
        run_count = 2 if is_thorough else 1
        runs = [
            minimize(objective, starts[at], method="L-BFGS-B", bounds=problem.bounds, options=options)
            for at in ranked[:run_count]
        ]
        best = min(runs, key=lambda run: run.fun)
        x = best.x
        converged = rough or best.status != _EXHAUSTED
    final = problem.evaluate(x)
    at_bounds = parameters.at_bounds(problem.logs(x))
    return Maximum(parameters.normalized(final.model), final.deviance, converged, parameters, at_bounds)


def standard_errors(criterion: Criterion, maximum: Maximum) -> dict[str, float]:
    """The standard error of each free number, from the curvature of the log-likelihood. One on a bound gets NaN."""
    model = maximum.model
    free = [*maximum.parameters.amplitudes, *maximum.parameters.shapes]

    def is_inner(slot: Slot) -> bool:
        return slot not in maximum.at_bounds and (value_of(model, slot) > 0 or slot.name == "azimuth")

    inner = [slot for slot in free if is_inner(slot)]
    values = np.array([value_of(model, slot) for slot in inner])
    steps = np.where([slot.name == "azimuth" for slot in inner], 0.5, 2e-3 * values)

    def deviance(move: Floats) -> float:
        try:
            fit = criterion(with_values(model, zip(inner, values + move * steps, strict=True)))
        except GeostatError:  # a step beyond the family's limit
            return math.nan
        return math.nan if fit is None else fit.deviance()

    curvature = _curvature(deviance, len(inner))
    errors = {slot.label: math.nan for slot in free}
    if inner and np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature).min() > 0:
        deviations = np.sqrt(np.diag(np.linalg.inv(curvature / 2))) * steps
        for slot, deviation in zip(inner, deviations.tolist(), strict=True):
            errors[slot.label] = deviation
    return errors


def _curvature(function: Callable[[Floats], float], size: int) -> Floats:
    """The second derivatives at 0 of a function of `size` numbers, by central differences with a step of 1."""
    moves = np.eye(size)
    center = function(np.zeros(size))
    along = [function(move) + function(-move) - 2 * center for move in moves]
    curvature = np.diag(along)
    for i, j in itertools.combinations(range(size), 2):
        both = function(moves[i] + moves[j]) + function(-moves[i] - moves[j]) - 2 * center
        mixed = (both - along[i] - along[j]) / 2
        curvature[i, j] = mixed
        curvature[j, i] = mixed
    return curvature
