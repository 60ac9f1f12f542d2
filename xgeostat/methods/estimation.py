"""Fitting models to observations by maximum likelihood."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.space import Space
from xgeostat.methods.diagnosis import diagnose
from xgeostat.methods.likelihood import Fit, Likelihood
from xgeostat.methods.maximization import Criterion, Maximum, maximize, standard_errors
from xgeostat.methods.observations import Observations
from xgeostat.methods.parameters import Candidate, Fixed, Parameters, pinned
from xgeostat.methods.residuals import residuals
from xgeostat.methods.vecchia import NEIGHBORS, Mapper
from xgeostat.models.base import Model, Nugget
from xgeostat.models.report import Report
from xgeostat.models.table import tabulate

# A quick likelihood is exact up to this many observations a step, and beyond it predicts this many in all.
_QUICK_EXACT, _QUICK_TERMS = 400, 8000
_FEWEST_FOR_ANISOTROPY = 100


@dataclass(frozen=True, eq=False)
class Sample:
    """Observations in memory to fit to, and what is known about them."""

    data: Observations
    space: Space
    trend: int
    covariates: list[str]  # the names of the drift columns after the polynomial
    steady: bool  # steps without variation were left out
    mapper: Mapper = map

    @property
    def axes(self) -> int:
        return self.space.reference.axes

    @property
    def scalable(self) -> bool:
        return not self.data.errors.any()

    @functools.cached_property
    def _residuals(self) -> Floats:
        left = residuals(self.data)
        if self.data.drift.shape[2] == 1:
            counts = self.data.valid.sum(axis=1, keepdims=True)
            left = np.where(counts > 1, left - np.nansum(left, axis=1, keepdims=True) / np.maximum(counts, 1), np.nan)
        return left

    @property
    def freedom(self) -> int:
        return int(np.maximum(np.isfinite(self._residuals).sum(axis=1) - self.data.drift.shape[2], 0).sum())

    @property
    def variance(self) -> float:
        return float(np.nansum(self._residuals**2)) / max(self.freedom, 1)

    @functools.cached_property
    def _some_points(self) -> Floats:
        points = self.data.supports.nodes[self.data.valid.any(axis=0)]
        return points[:: -(-len(points) // 500)] if len(points) else points

    @functools.cached_property
    def reach(self) -> float:
        """A long distance within the data, which a far outlying station does not change."""
        distances = pdist(self._some_points)
        return float(np.quantile(distances[distances > 0], 0.7)) if distances.any() else self.space.diagonal or 1.0

    @functools.cached_property
    def spacing(self) -> float:
        distances = KDTree(self.data.supports.nodes).query(self._some_points, 2)[0][:, 1]
        return float(np.median(distances[distances > 0])) if distances.any() else self.reach

    def missing(self, step: int) -> Floats:
        """Some of the sites that have no value at this step."""
        gaps = np.flatnonzero(~self.data.valid[step])
        return self.data.supports.nodes[gaps[:: max(1, len(gaps) // 3000)]]

    def likelihood(self, *, restricted: bool, quick: bool = False) -> Likelihood:
        if quick:
            return Likelihood(self.data, restricted, _QUICK_EXACT, _QUICK_TERMS, self.mapper)
        return Likelihood(self.data, restricted, mapper=self.mapper)

    def criterion(self, likelihood: Likelihood) -> Criterion:
        def fit(model: Model) -> Fit | None:
            found = likelihood.evaluate(tabulate(model, self.space.frame), model.error_variance)
            return None if found is None else found[0]

        return fit

    def calls_for_anisotropy(self, richer: Maximum, simpler: Maximum) -> bool:
        """By the Bayesian information criterion. Few values line up along some direction by chance."""
        gain, cost = simpler.deviance - richer.deviance, (richer.free - simpler.free) * math.log(max(self.freedom, 1))
        return self.freedom >= _FEWEST_FOR_ANISOTROPY and gain > cost


def fit_candidate(
    sample: Sample,
    likelihood: Likelihood,
    candidate: Candidate,
    pins: Mapping[str, float | None],
    axes: int = 0,
    *,
    rough: bool = False,
    start: Model | None = None,
    longest: float = 1000.0,
) -> Maximum:
    """`axes` is the number of dimensions in which anisotropy is fitted. `start` is a fit to set out from."""
    parameters = Parameters(candidate, pins, sample.spacing, sample.reach, axes, longest)
    return maximize(
        sample.criterion(likelihood), parameters, sample.variance, scalable=sample.scalable, start=start, rough=rough
    )


def fit_by_likelihood(
    sample: Sample, choices: list[Candidate], fixed: Fixed, restricted: bool, anisotropic: bool | None
) -> tuple[Model, Report]:
    """The candidate with the lowest AIC. With `anisotropic` None, anisotropy must earn its place."""
    axes = sample.axes if anisotropic is not False and sample.axes > 1 else 0
    pins, likelihood = pinned(fixed, choices, axes), sample.likelihood(restricted=restricted)
    if not likelihood.groups or sample.variance == 0:
        raise GeostatError(
            'The values do not vary about their trend, so they have no likelihood. Use model="auto", or give a Model.'
        )
    # Large data get close with a cheap likelihood first.
    quick = sample.likelihood(restricted=restricted, quick=True) if likelihood.approximate else likelihood
    maxima = {}
    for choice in choices:
        maximum, turning = fit_candidate(sample, quick, choice, pins, rough=quick is not likelihood or bool(axes)), 0
        if axes and choice.model.structures:
            turned = fit_candidate(sample, quick, choice, pins, axes, rough=True, start=maximum.model)
            maximum, turning = (
                (turned, axes) if anisotropic or sample.calls_for_anisotropy(turned, maximum) else (maximum, 0)
            )
        if quick is not likelihood or axes:
            maximum = fit_candidate(sample, likelihood, choice, pins, turning, start=maximum.model)
        maxima[choice.label] = maximum
    best = min(maxima.values(), key=lambda maximum: maximum.deviance + 2 * maximum.free)
    if not math.isfinite(best.deviance):
        raise GeostatError(
            "The covariance is singular for every parameter tried, as when a smooth model has no nugget. "
            "Add a nugget, or use a rougher family."
        )
    noise = fit_candidate(sample, likelihood, Candidate("nugget", Nugget(0), False), {}, rough=True)
    curves = [term.variogram(np.geomspace(sample.spacing, sample.reach, 12)) for term in best.model._terms]
    warnings = diagnose(best.model, curves, noise.deviance - best.deviance < 6, best.at_bounds, best.converged)
    report = likelihood_report(sample, likelihood, best.model, best.free)
    return best.model, dataclasses.replace(
        report,
        converged=best.converged,
        warnings=tuple(warnings),
        candidates={
            label: one.deviance + 2 * (one.free + likelihood.coefficient_count) for label, one in maxima.items()
        },
        standard_errors=standard_errors(sample.criterion(likelihood), best),
    )


def likelihood_report(sample: Sample, likelihood: Likelihood, model: Model, free: int) -> Report:
    method = "reml" if likelihood.restricted else "ml"
    if (found := likelihood.evaluate(tabulate(model, sample.space.frame), model.error_variance)) is None:
        return Report(method, math.nan, True)
    deviance, coefficients, terms = found[0].deviance(), found[1], len(found[1]) - len(sample.covariates)
    named = sample.space.polynomial_coefficients(coefficients[:terms], sample.trend) if terms else {}
    return Report(
        method,
        deviance / 2,
        True,
        log_likelihood=-deviance / 2,
        aic=deviance + 2 * (free + likelihood.coefficient_count),
        coefficients=named | dict(zip(sample.covariates, coefficients[terms:].tolist(), strict=True)),
        notes=(f"The likelihood is Vecchia's approximation, with {NEIGHBORS} neighbours.",) * likelihood.approximate,
    )
