"""Fitting models to observations by maximum likelihood."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.special import ndtri
from scipy.stats import rankdata

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.space import Space
from xgeostat.methods.fitting.diagnosis import diagnose
from xgeostat.methods.fitting.likelihood import Fit, Likelihood
from xgeostat.methods.fitting.optimizer import Criterion, Maximum, maximize, standard_errors
from xgeostat.methods.fitting.parameters import Candidate, Fixed, Parameters, candidates, pinned
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals
from xgeostat.methods.solvers.factor import MOST_EXACT
from xgeostat.methods.solvers.vecchia import NEIGHBORS, Mapper
from xgeostat.models.base import Model, Nugget
from xgeostat.models.report import Report
from xgeostat.models.table import tabulate

# A quick likelihood is exact up to this many observations a step, and beyond it predicts this many in all.
_QUICK_EXACT, _QUICK_TERMS = 400, 8000
_FEWEST_FOR_ANISOTROPY = 100
_FEWEST_FOR_LAYERS = 20
# A narrower ellipse than this must also hold for the ranks of the values.
_SUSPECT_RATIO = 0.2
#: The pins of an anisotropy that is vertical only.
LEVEL = {"azimuth": 0.0, "ratio": 1.0}


@dataclass(frozen=True, eq=False)
class Sample:
    """Observations in memory to fit to, and what is known about them."""

    data: Observations
    space: Space
    trend: int
    covariates: list[str]  # the names of the drift columns after the polynomial
    steady: bool  # steps without variation were left out
    mapper: Mapper = map
    thickness: float | None = None  # if given, lengths and neighbours are found with the heights divided by it

    def evened(self) -> "Sample":
        """The same data as if they were as tall as they are wide, so that a fit sees both kinds of lag."""
        east, north, up = self.space.extent
        width = math.hypot(east, north) / math.sqrt(2)
        # On the sphere, round-off gives one level a height and one cast a width.
        if self.axes < 3 or min(width, up) <= 1e-9 * max(width, up):
            return self
        return dataclasses.replace(self, thickness=float(up / width))

    def ranked(self) -> "Sample":
        """With each step's normal scores for its values, among which none is an outlier."""
        ranks = rankdata(self.data.values, axis=1, nan_policy="omit")
        scores = ndtri(ranks / (self.data.valid.sum(axis=1, keepdims=True) + 1))
        data = dataclasses.replace(self.data, values=scores, errors=np.zeros((1, scores.shape[1])))
        return dataclasses.replace(self, data=data)

    @functools.cached_property
    def _metric(self) -> Metric:
        return PLAIN if self.thickness is None else Metric.of_vertical_ratio(self.thickness, self.space)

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
        return self._metric(points[:: -(-len(points) // 500)] if len(points) else points)

    @functools.cached_property
    def reach(self) -> float:
        """A long distance within the data, which a far outlying station does not change."""
        distances = pdist(self._some_points)
        return float(np.quantile(distances[distances > 0], 0.7)) if distances.any() else self.space.diagonal or 1.0

    @functools.cached_property
    def spacing(self) -> float:
        distances = KDTree(self._metric(self.data.supports.nodes)).query(self._some_points, 2)[0][:, 1]
        return float(np.median(distances[distances > 0])) if distances.any() else self.reach

    def missing(self, step: int) -> Floats:
        """Some of the sites that have no value at this step."""
        gaps = np.flatnonzero(~self.data.valid[step])
        return self.data.supports.nodes[gaps[:: max(1, len(gaps) // 3000)]]

    def likelihood(self, *, restricted: bool, quick: bool = False) -> Likelihood:
        if quick:
            return Likelihood(self.data, restricted, _QUICK_EXACT, _QUICK_TERMS, self.mapper, self._metric)
        return Likelihood(self.data, restricted, MOST_EXACT, None, self.mapper, self._metric)

    def criterion(self, likelihood: Likelihood) -> Criterion:
        def fit(model: Model) -> Fit | None:
            found = likelihood.evaluate(tabulate(model, self.space.frame), model.error_variance)
            return None if found is None else found[0]

        return fit

    def favors(self, richer: Maximum, simpler: Maximum) -> bool:
        """By the Bayesian information criterion."""
        return simpler.deviance - richer.deviance > (richer.free - simpler.free) * math.log(max(self.freedom, 1))

    def calls_for_anisotropy(self, richer: Maximum, simpler: Maximum) -> bool:
        """Few values line up along some direction by chance, and so do two outliers among many."""
        if self.freedom < _FEWEST_FOR_ANISOTROPY or not self.favors(richer, simpler):
            return False
        shape = richer.model.structures[0]._factors[0].anisotropy
        if shape is None or _SUSPECT_RATIO <= shape.ratio <= 1 / _SUSPECT_RATIO:
            return True
        ranked = self.ranked()
        likelihood = ranked.likelihood(restricted=True, quick=True)
        narrow, plain = (
            fit_candidate(ranked, likelihood, _exponential(), pins, self.axes, rough=True)
            for pins in ({"azimuth": shape.azimuth, "ratio": shape.ratio}, LEVEL)
        )
        return narrow.deviance < plain.deviance

    def calls_for_layers(self, layered: Maximum, isotropic: Maximum) -> bool:
        return self.freedom >= _FEWEST_FOR_LAYERS and self.favors(layered, isotropic)


def _exponential() -> Candidate:
    return candidates("exponential", ())[0]


def vertical_ratio(sample: Sample) -> float | None:
    """That of an exponential model, if the data call for one."""
    sample = sample.evened()
    if sample.thickness is None or sample.variance == 0:
        return None
    likelihood = sample.likelihood(restricted=True, quick=True)
    if not likelihood.groups:
        return None
    layered = fit_candidate(sample, likelihood, _exponential(), LEVEL, 3, rough=True, longest=1.5)
    isotropic = fit_candidate(sample, likelihood, _exponential(), {}, rough=True, longest=1.5)
    shape = layered.model.structures[0]._factors[0].anisotropy
    return shape.vertical_ratio if shape and sample.calls_for_layers(layered, isotropic) else None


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
    parameters = Parameters(candidate, pins, sample.spacing, sample.reach, axes, longest, sample.thickness)
    return maximize(
        sample.criterion(likelihood), parameters, sample.variance, scalable=sample.scalable, start=start, rough=rough
    )


def fit_by_likelihood(
    sample: Sample, choices: list[Candidate], fixed: Fixed, restricted: bool, anisotropic: bool | None
) -> tuple[Model, Report]:
    """The candidate with the lowest AIC. With `anisotropic` None, anisotropy must earn its place."""
    axes = sample.axes if anisotropic is not False and sample.axes > 1 else 0
    if axes or any(factor.anisotropy for one in choices for term in one.model.structures for factor in term._factors):
        sample = sample.evened()
    pins, likelihood = pinned(fixed, choices, axes), sample.likelihood(restricted=restricted)
    if not likelihood.groups or sample.variance == 0:
        raise GeostatError(
            'The values do not vary about their trend, so they have no likelihood. Use model="auto", or give a Model.'
        )
    # Large data get close with a cheap likelihood first.
    quick = sample.likelihood(restricted=restricted, quick=True) if likelihood.approximate else likelihood
    maxima = {}
    for choice in choices:
        maximum = fit_candidate(sample, quick, choice, pins, rough=quick is not likelihood or bool(axes))
        held, turning = pins, 0
        if axes and choice.model.structures:
            if sample.thickness is not None:
                level = {**(dict.fromkeys(LEVEL) if choice.given else LEVEL), **pins}
                layered = fit_candidate(sample, quick, choice, level, axes, rough=True)
                if anisotropic or sample.calls_for_layers(layered, maximum):
                    maximum, held, turning = layered, level, axes
            turned = fit_candidate(sample, quick, choice, pins, axes, rough=True, start=maximum.model)
            if anisotropic or sample.calls_for_anisotropy(turned, maximum):
                maximum, held, turning = turned, pins, axes
        if quick is not likelihood or axes:
            maximum = fit_candidate(sample, likelihood, choice, held, turning, start=maximum.model)
        maxima[choice.label] = maximum
    best = min(maxima.values(), key=lambda maximum: maximum.deviance + 2 * maximum.free)
    if not math.isfinite(best.deviance):
        raise GeostatError(
            "The covariance is singular for every parameter tried, as when a smooth model has no nugget. "
            "Add a nugget, or use a rougher family."
        )
    noise = fit_candidate(sample, likelihood, Candidate("nugget", Nugget(0), False), {}, rough=True)
    curves = [term.variogram(np.geomspace(sample.spacing, sample.reach, 12)) for term in best.model._terms]
    flat = noise.deviance - best.deviance < 6
    warnings = diagnose(best.model, curves, flat, best.parameters.shapes, best.at_bounds, best.converged)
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
