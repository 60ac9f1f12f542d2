"""Fitting models to observations by maximum likelihood."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist
from scipy.special import ndtri

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.space import Space
from xgeostat.methods.fitting.diagnosis import diagnose
from xgeostat.methods.fitting.likelihood import Evaluation, Fit, Likelihood
from xgeostat.methods.fitting.optimizer import Criterion, Maximum, maximize, standard_errors
from xgeostat.methods.fitting.parameters import Candidate, Fixed, Parameters, Pins, named_candidate, pinned
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals
from xgeostat.methods.solvers.factor import MOST_EXACT
from xgeostat.methods.solvers.vecchia import NEIGHBORS, Mapper
from xgeostat.models import internal
from xgeostat.models.base import Model, Nugget
from xgeostat.models.covariance import bind
from xgeostat.models.nonstationary.search_metric import search_metric
from xgeostat.models.report import Report

# A quick likelihood is exact up to this many observations a step, and beyond it predicts this many in all.
_QUICK_EXACT = 400
_QUICK_TERMS = 8000
_FEWEST_FOR_ANISOTROPY = 100
_FEWEST_FOR_LAYERS = 20
# A narrower ellipse than this must also hold for the ranks of the values.
_SUSPECT_RATIO = 0.2
#: Twice the gain in log-likelihood over pure nugget that noise reaches in about 2% of cases.
STRUCTURE_GAIN = 6.0
#: The pins of an anisotropy that is vertical only.
LEVEL = {"azimuth": 0.0, "ratio": 1.0}
_EXPONENTIAL = named_candidate("exponential")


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
        """The sample with each step's values replaced by their normal scores, among which none is an outlier."""
        from scipy.stats import rankdata  # slow to import, and rarely needed

        ranks = rankdata(self.data.values, axis=1, nan_policy="omit")
        scores = ndtri(ranks / (self.data.valid.sum(axis=1, keepdims=True) + 1))
        data = dataclasses.replace(self.data, values=scores, errors=np.zeros((1, scores.shape[1])))
        return dataclasses.replace(self, data=data)

    @functools.cached_property
    def _metric(self) -> Metric:
        if self.thickness is None:
            return PLAIN
        return Metric.of_vertical_ratio(self.thickness, self.space)

    @property
    def axes(self) -> int:
        return self.space.reference.axes

    @property
    def scalable(self) -> bool:
        """Whether all covariances may be multiplied by one factor, since no known error sets their level."""
        return not self.data.errors.any()

    @functools.cached_property
    def _residuals(self) -> Floats:
        """The values (step, site) less each step's trend or mean."""
        left = residuals(self.data)
        if self.data.drift.shape[2] == 1:
            counts = self.data.valid.sum(axis=1, keepdims=True)
            means = np.nansum(left, axis=1, keepdims=True) / np.maximum(counts, 1)
            left = np.where(counts > 1, left - means, np.nan)
        return left

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the trends leave."""
        counts = np.isfinite(self._residuals).sum(axis=1)
        return int(np.maximum(counts - self.data.drift.shape[2], 0).sum())

    @property
    def variance(self) -> float:
        """The variance of the values about their trends."""
        return float(np.nansum(self._residuals**2)) / max(self.freedom, 1)

    @functools.cached_property
    def _some_points(self) -> Floats:
        """Up to 500 of the sites that have a value, in the metric."""
        points = self.data.supports.nodes[self.data.valid.any(axis=0)]
        stride = max(1, math.ceil(len(points) / 500))
        return self._metric(points[::stride])

    @functools.cached_property
    def reach(self) -> float:
        """A long distance within the data, which a far outlying station does not change."""
        distances = pdist(self._some_points)
        if not distances.any():
            return self.space.diagonal or 1.0
        return float(np.quantile(distances[distances > 0], 0.7))

    @functools.cached_property
    def spacing(self) -> float:
        """The usual distance from a site to the nearest other one."""
        nearest_two, _ = KDTree(self._metric(self.data.supports.nodes)).query(self._some_points, 2)
        distances = nearest_two[:, 1]
        if not distances.any():
            return self.reach
        return float(np.median(distances[distances > 0]))

    def missing(self, step: int) -> Floats:
        """Some of the sites that have no value at this step."""
        gaps = np.flatnonzero(~self.data.valid[step])
        return self.data.supports.nodes[gaps[:: max(1, len(gaps) // 3000)]]

    def likelihood(self, *, restricted: bool, quick: bool = False) -> Likelihood:
        """The likelihood of the data. A `quick` one approximates sooner, and from a part of large data."""
        if quick:
            return Likelihood(self.data, restricted, _QUICK_EXACT, _QUICK_TERMS, self.mapper, self._metric)
        return Likelihood(self.data, restricted, MOST_EXACT, None, self.mapper, self._metric)

    def likelihood_like(self, model: Model, *, restricted: bool) -> Likelihood:
        """A quick likelihood, in which neighbours are those that are nearest in this model's metric."""
        data = dataclasses.replace(self.data, supports=bind(model, self.space.frame).attach(self.data.supports))
        metric = search_metric(model, self.space)
        return Likelihood(data, restricted, _QUICK_EXACT, _QUICK_TERMS, self.mapper, metric)

    def evaluate(self, likelihood: Likelihood, model: Model) -> Evaluation | None:
        """What a likelihood of these data says of a model. None if its covariance is singular."""
        return likelihood.evaluate(bind(model, self.space.frame), model.error_variance)

    def criterion(self, likelihood: Likelihood) -> Criterion:
        """A likelihood of these data as the optimiser takes it."""

        def fit(model: Model) -> Fit | None:
            found = self.evaluate(likelihood, model)
            return None if found is None else found.fit

        return fit

    def favors(self, richer: Maximum, simpler: Maximum) -> bool:
        """Whether the richer model is the better one by the Bayesian information criterion."""
        return simpler.deviance - richer.deviance > (richer.free - simpler.free) * math.log(max(self.freedom, 1))

    def calls_for_anisotropy(self, richer: Maximum, simpler: Maximum) -> bool:
        """Whether the data support the level anisotropy of the richer model.

        Few values line up along some direction by chance, and so do two outliers among many.
        """
        if self.freedom < _FEWEST_FOR_ANISOTROPY or not self.favors(richer, simpler):
            return False
        shape = internal.factors(richer.model)[0].anisotropy
        if shape is None or _SUSPECT_RATIO <= shape.ratio <= 1 / _SUSPECT_RATIO:
            return True
        ranked = self.ranked()
        likelihood = ranked.likelihood(restricted=True, quick=True)
        ellipse = {"azimuth": shape.azimuth, "ratio": shape.ratio}
        narrow = fit_candidate(ranked, likelihood, _EXPONENTIAL, ellipse, self.axes, rough=True)
        plain = fit_candidate(ranked, likelihood, _EXPONENTIAL, LEVEL, self.axes, rough=True)
        return narrow.deviance < plain.deviance

    def calls_for_layers(self, layered: Maximum, isotropic: Maximum) -> bool:
        """Whether the data support a vertical scale of its own."""
        return self.freedom >= _FEWEST_FOR_LAYERS and self.favors(layered, isotropic)


def vertical_ratio(sample: Sample) -> float | None:
    """The vertical ratio of an exponential model, if the data call for one."""
    sample = sample.evened()
    if sample.thickness is None or sample.variance == 0:
        return None
    likelihood = sample.likelihood(restricted=True, quick=True)
    if not likelihood.groups:
        return None
    layered = fit_candidate(sample, likelihood, _EXPONENTIAL, LEVEL, 3, rough=True, longest=1.5)
    isotropic = fit_candidate(sample, likelihood, _EXPONENTIAL, {}, rough=True, longest=1.5)
    shape = internal.factors(layered.model)[0].anisotropy
    if shape and sample.calls_for_layers(layered, isotropic):
        return shape.vertical_ratio
    return None


def fit_candidate(
    sample: Sample,
    likelihood: Likelihood,
    candidate: Candidate,
    pins: Pins,
    axes: int = 0,
    *,
    rough: bool = False,
    start: Model | None = None,
    longest: float = 1000.0,
) -> Maximum:
    """The likeliest model of one candidate.

    `axes` is the number of dimensions in which anisotropy is fitted. `start` is a fit to set out from, `rough` stops
    early, and `longest` bounds the scales in multiples of the sample's reach.
    """
    parameters = Parameters(candidate, pins, sample.spacing, sample.reach, axes, longest, sample.thickness)
    return maximize(
        sample.criterion(likelihood), parameters, sample.variance, scalable=sample.scalable, start=start, rough=rough
    )


def fit_noise(sample: Sample, likelihood: Likelihood) -> Maximum:
    """The likeliest model without spatial structure."""
    return fit_candidate(sample, likelihood, Candidate("nugget", Nugget(0), given=False), {}, rough=True)


def fit_by_likelihood(
    sample: Sample, choices: list[Candidate], fixed: Fixed, restricted: bool, anisotropic: bool | None
) -> tuple[Model, Report]:
    """The candidate with the lowest AIC. With `anisotropic` None, anisotropy must earn its place."""
    axes = 0  # in which anisotropy is fitted
    if anisotropic is not False and sample.axes > 1:
        axes = sample.axes
    if axes or any(internal.has_anisotropy(choice.model) for choice in choices):
        sample = sample.evened()
    pins = pinned(fixed, choices, axes)
    likelihood = sample.likelihood(restricted=restricted)
    if not likelihood.groups or sample.variance == 0:
        raise GeostatError(
            'The values do not vary about their trend, so they have no likelihood. Use model="auto", or give a Model.'
        )
    # Large data get close with a cheap likelihood first.
    quick = likelihood
    if likelihood.approximate:
        quick = sample.likelihood(restricted=restricted, quick=True)
    maxima = {}
    for choice in choices:
        if quick is likelihood and not axes:
            maxima[choice.label] = fit_candidate(sample, likelihood, choice, pins)
            continue
        rough = rough_fit(sample, quick, choice, pins, axes, always_turn=bool(anisotropic))
        maxima[choice.label] = fit_candidate(
            sample, likelihood, choice, rough.pins, rough.axes, start=rough.maximum.model
        )
    best = min(maxima.values(), key=lambda maximum: maximum.deviance + 2 * maximum.free)
    if not math.isfinite(best.deviance):
        raise GeostatError(
            "The covariance is singular for every parameter tried, as when a smooth model has no nugget. "
            "Add a nugget, or use a rougher family."
        )
    distances = np.geomspace(sample.spacing, sample.reach, 12)
    curves = [term.variogram(distances) for term in internal.terms(best.model)]
    flat = fit_noise(sample, likelihood).deviance - best.deviance < STRUCTURE_GAIN
    warnings = diagnose(best.model, curves, flat, best.parameters.shapes, best.at_bounds, best.converged)
    scores = {label: _aic(maximum.deviance, maximum.free, likelihood) for label, maximum in maxima.items()}
    report = dataclasses.replace(
        likelihood_report(sample, likelihood, best.model, best.free),
        converged=best.converged,
        warnings=tuple(warnings),
        candidates=scores,
        standard_errors=standard_errors(sample.criterion(likelihood), best),
    )
    return best.model, report


class RoughFit(NamedTuple):
    """A first fit, and the pins and the axes of anisotropy with which to refine it."""

    maximum: Maximum
    pins: Pins
    axes: int


def rough_fit(
    sample: Sample,
    likelihood: Likelihood,
    choice: Candidate,
    pins: Pins,
    axes: int,
    always_turn: bool,
    longest: float = 1000.0,
) -> RoughFit:
    """Fit without anisotropy, then with a vertical one, then with any, and keep what the data call for."""
    kept = RoughFit(fit_candidate(sample, likelihood, choice, pins, rough=True, longest=longest), pins, 0)
    if not axes or not choice.model.structures:
        return kept
    if sample.thickness is not None:
        level: Pins = LEVEL
        if choice.given:  # the user's own azimuth and ratio are held
            level = dict.fromkeys(LEVEL)
        level = {**level, **pins}
        layered = fit_candidate(sample, likelihood, choice, level, axes, rough=True, longest=longest)
        if always_turn or sample.calls_for_layers(layered, kept.maximum):
            kept = RoughFit(layered, level, axes)
    turned = fit_candidate(
        sample, likelihood, choice, pins, axes, rough=True, longest=longest, start=kept.maximum.model
    )
    if always_turn or sample.calls_for_anisotropy(turned, kept.maximum):
        return RoughFit(turned, pins, axes)
    return kept


def _aic(deviance: float, free: int, likelihood: Likelihood) -> float:
    return deviance + 2 * (free + likelihood.coefficient_count)


def likelihood_report(sample: Sample, likelihood: Likelihood, model: Model, free: int) -> Report:
    """The report of a model with `free` fitted numbers: its likelihood and the coefficients of the trend."""
    method = "reml" if likelihood.restricted else "ml"
    found = sample.evaluate(likelihood, model)
    if found is None:
        return Report(method, math.nan, converged=True)
    deviance = found.fit.deviance()
    polynomial_terms = len(found.coefficients) - len(sample.covariates)
    of_polynomial, of_covariates = np.split(found.coefficients, [polynomial_terms])
    coefficients = {}
    if polynomial_terms:
        coefficients = sample.space.polynomial_coefficients(of_polynomial, sample.trend)
    notes = []
    if likelihood.approximate:
        notes.append(f"The likelihood is Vecchia's approximation, with {NEIGHBORS} neighbours.")
    return Report(
        method,
        deviance / 2,
        converged=True,
        log_likelihood=-deviance / 2,
        aic=_aic(deviance, free, likelihood),
        coefficients=coefficients | dict(zip(sample.covariates, of_covariates.tolist(), strict=True)),
        notes=tuple(notes),
    )
