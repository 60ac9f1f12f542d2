"""Finding the parameters of greatest likelihood, and how well they are known."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.methods.fitting.likelihood import Fit
from xgeostat.methods.fitting.parameters import Parameters, Slot, value_of, with_values
from xgeostat.models.base import Model

#: A model's fit to the data, or None if its covariance is singular.
Criterion = Callable[[Model], Fit | None]

# An amplitude is this share of the reference times exp(u) − 1: it can reach 0, yet ranges over decades.
_KNEE = 0.02
_MOST_U = 14.0


@dataclass(frozen=True, eq=False)
class Maximum:
    model: Model
    deviance: float
    converged: bool
    parameters: Parameters
    at_bounds: list[Slot]

    @property
    def free(self) -> int:
        return len(self.parameters.amplitudes) + len(self.parameters.shapes)


def maximize(
    criterion: Criterion,
    parameters: Parameters,
    variance: float,
    *,
    scalable: bool,
    start: Model | None = None,
    rough: bool = False,
) -> Maximum:
    """`scalable` says that no known error sets the level of the covariances. `rough` stops early."""
    free, shapes = parameters.amplitudes, len(parameters.shapes)
    held = parameters.model(parameters.bounds[0], np.zeros(len(free))).sill > 0
    # If all amplitudes can scale together, their best common factor is known, and one of them drops out.
    lead = max(range(len(free)), key=lambda at: free[at].name == "psill") if free and scalable and not held else None
    others = [at for at in range(len(free)) if at != lead]

    def evaluate(x: Floats) -> tuple[float, Model, float]:
        amplitudes = np.ones(len(free))
        amplitudes[others] = _KNEE * np.expm1(x[shapes:]) * (variance if lead is None else 1.0)
        model = parameters.model(x[:shapes], amplitudes)
        if (fit := criterion(model)) is None:
            return math.inf, model, 1.0
        factor = 1.0 if lead is None else fit.best_factor
        return fit.deviance(factor), model * factor, fit.freedom

    def encode(model: Model) -> Floats:
        reference = variance if lead is None else max(value_of(model, free[lead]), 1e-4 * model.sill, 1e-300)
        shares = [value_of(model, free[at]) / reference for at in others]
        return np.append(parameters.encode(model), np.minimum(np.log1p(np.array(shares) / _KNEE), _MOST_U))

    if start is None:
        levels = [[0.05, 0.6] if free[at].name != "psill" else [0.7] for at in others]
        starts = [
            np.append(logs, np.log1p(np.array(shares) / _KNEE))
            for logs in parameters.starts(few=True)
            for shares in itertools.product(*levels)
        ]
        starts += [encode(parameters.start)] * parameters.candidate.given
    else:
        # An isotropic start has no direction to improve on, so it is offered a few.
        turns: list[list[tuple[Slot, float]]] = [[]]
        if (named := {slot.name: slot for slot in parameters.shapes}).keys() >= {"azimuth", "ratio"} and value_of(
            start, named["ratio"]
        ) == 1:
            turns = [[(named["azimuth"], azimuth), (named["ratio"], 0.7)] for azimuth in range(0, 180, 30)]
        starts = [encode(with_values(start, turn)) for turn in turns]
    trials = [evaluate(x) for x in starts]
    ranked = np.argsort([trial[0] for trial in trials], kind="stable")
    origin, _, freedom = trials[ranked[0]]
    x, converged = starts[ranked[0]], math.isfinite(origin)
    if len(x) and converged:
        # Per observation, so that the first step has a sensible length whatever the size and unit of the data.
        def objective(x: Floats) -> float:
            return min((evaluate(x)[0] - origin) / freedom * 5, 1e3)

        bounds = [*zip(*parameters.bounds, strict=True), *[(0.0, _MOST_U)] * len(others)]
        options = (
            {"maxfun": 120, "ftol": 1e-5, "gtol": 1e-3} if rough else {"maxfun": 3000, "ftol": 1e-13, "gtol": 1e-6}
        )
        runs = [
            minimize(objective, starts[at], method="L-BFGS-B", bounds=bounds, options={**options, "eps": 1e-6})
            for at in ranked[: 1 if rough or start else 2]
        ]
        best = min(runs, key=lambda run: run.fun)
        x, converged = best.x, rough or best.status != 1
    deviance, model, _ = evaluate(x)
    return Maximum(parameters.normalized(model), deviance, converged, parameters, parameters.at_bounds(x[:shapes]))


def standard_errors(criterion: Criterion, maximum: Maximum) -> dict[str, float]:
    """From the curvature of the log-likelihood. A parameter on a bound has none."""
    model, free = maximum.model, [*maximum.parameters.amplitudes, *maximum.parameters.shapes]
    inner = [
        slot for slot in free if slot not in maximum.at_bounds and (value_of(model, slot) > 0 or slot.name == "azimuth")
    ]
    values = np.array([value_of(model, slot) for slot in inner])
    steps = np.where([slot.name == "azimuth" for slot in inner], 0.5, 2e-3 * values)

    def deviance(move: Floats) -> float:
        try:
            fit = criterion(with_values(model, zip(inner, values + move * steps, strict=True)))
        except GeostatError:  # a step beyond the family's limit
            return math.nan
        return math.nan if fit is None else fit.deviance()

    unit, center = np.eye(len(inner)), deviance(np.zeros(len(inner)))
    along = [deviance(move) + deviance(-move) - 2 * center for move in unit]
    curvature = np.diag(along)
    for i, j in itertools.combinations(range(len(inner)), 2):
        both = deviance(unit[i] + unit[j]) + deviance(-unit[i] - unit[j]) - 2 * center
        curvature[i, j] = curvature[j, i] = (both - along[i] - along[j]) / 2
    errors = dict.fromkeys((slot.label for slot in free), math.nan)
    if len(inner) and np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature).min() > 0:
        errors |= zip(
            (slot.label for slot in inner),
            (np.sqrt(np.diag(np.linalg.inv(curvature / 2))) * steps).tolist(),
            strict=True,
        )
    return errors
