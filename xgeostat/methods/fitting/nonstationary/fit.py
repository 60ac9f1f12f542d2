"""Fitting a model that changes from place to place, and comparing it with the stationary one."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats
from xgeostat.errors import GeostatError
from xgeostat.methods.fitting.diagnosis import shape_warnings
from xgeostat.methods.fitting.held_out import HeldOut
from xgeostat.methods.fitting.likelihood import Likelihood
from xgeostat.methods.fitting.maximum_likelihood import LEVEL, Sample, fit_candidate, likelihood_report, rough_fit
from xgeostat.methods.fitting.nonstationary.design import Design, Wanted
from xgeostat.methods.fitting.nonstationary.scoring import Optimum, Scoring
from xgeostat.methods.fitting.optimizer import Maximum
from xgeostat.methods.fitting.parameters import Candidate, Parameters, Pins
from xgeostat.methods.kriging.validation import random_folds
from xgeostat.methods.warps import gaussian_crps
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.placement import Source
from xgeostat.models.report import Report

_FOLDS = 4
# A gain counts if it is this share of the score, and more than its standard error.
_LEAST_GAIN = 0.005
_FEWEST_FREEDOM = 20
# In terms of a long distance within the data. Longer scales predict no better, and bring sills far beyond the data's.
_LONGEST = 10.0


class Family(NamedTuple):
    """A plain model to start from, with the numbers that are held."""

    candidate: Candidate
    pins: Pins


class Fitted(NamedTuple):
    """The numbers of a design at the greatest penalised likelihood."""

    scoring: Scoring
    optimum: Optimum

    @property
    def model(self) -> Model:
        model = self.scoring.design.model(self.optimum.x, held=True)
        assert model is not None  # the search takes no step to a deformation that could fold
        return model


class _Judged(NamedTuple):
    fitted: Fitted
    scores: Floats  # as `held_out_scores` gives them


class Gain(NamedTuple):
    """By what share one model's score is below another's, and the standard error of that."""

    share: float
    uncertainty: float

    @classmethod
    def between(cls, old: Floats, new: Floats) -> "Gain":
        """From the scores of the two at each site, which are NaN where there is none."""
        known = np.isfinite(old + new)
        if not known.any():
            return cls(0.0, math.inf)
        gains = (old - new)[known] / max(old[known].mean(), 1e-300)
        return cls(float(gains.mean()), float(gains.std()) / math.sqrt(len(gains)))

    @property
    def counts(self) -> bool:
        return self.share > max(_LEAST_GAIN, self.uncertainty)


def fit(
    sample: Sample,
    families: Sequence[Family],
    wanted: Wanted,
    sources: Sequence[Source],
    restricted: bool,
    anisotropic: bool | None,
) -> tuple[Model, Report]:
    """The likeliest model that varies as wanted. With `anisotropic` None, an overall anisotropy must earn its place."""
    axes = sample.axes if anisotropic is not False and sample.axes > 1 else 0
    if axes:
        sample = sample.evened()
    likelihood = sample.likelihood(restricted=restricted, quick=True)
    if not likelihood.groups or sample.variance == 0 or sample.freedom < _FEWEST_FREEDOM:
        raise GeostatError(
            "The values are too few, or do not vary about their trend, so what changes from place to place cannot be "
            'fitted. Use model="auto" alone, or give a Model.'
        )
    maxima = [_stationary(sample, likelihood, family, wanted, axes, bool(anisotropic)) for family in families]
    likeliest = min(maxima, key=lambda maximum: maximum.deviance + 2 * maximum.free)
    baseline = refined(sample, likelihood, Design(sample, likeliest.parameters, Wanted(), ()), likeliest.model)

    tried: list[_Judged] = []
    for family, maximum in zip(families, maxima, strict=True):
        if wanted.is_smooth and maximum is not likeliest:  # so many numbers are too dear to fit for every family
            continue
        for parameters, plain in _starts(sample, likelihood, family, maximum, wanted, axes, bool(anisotropic)):
            fitted = refined(sample, likelihood, Design(sample, parameters, wanted, sources), plain)
            if math.isfinite(fitted.optimum.deviance):
                tried.append(_Judged(fitted, held_out_scores(sample, fitted)))
    if not tried:
        raise GeostatError(
            "The covariance is singular for every parameter tried. Add a nugget, or use a rougher family."
        )
    # Steps that resemble each other inflate a likelihood, so a richer model must earn its place by validation.
    best = tried[0]
    for other in tried[1:]:
        if Gain.between(best.scores, other.scores).counts:
            best = other
    return best.fitted.model, _report(sample, best, _Judged(baseline, held_out_scores(sample, baseline)))


def _stationary(
    sample: Sample, likelihood: Likelihood, family: Family, wanted: Wanted, axes: int, always_turn: bool
) -> Maximum:
    candidate, pins = family
    if wanted.given is not None:  # its lengths may be in other units than the position's
        candidate = dataclasses.replace(candidate, given=bool(pins))
    return rough_fit(sample, likelihood, candidate, pins, axes, always_turn, _LONGEST).maximum


def _starts(
    sample: Sample, likelihood: Likelihood, family: Family, start: Maximum, wanted: Wanted, axes: int, always_turn: bool
) -> list[tuple[Parameters, Model]]:
    """The free numbers of each model to try inside, with their first values. The simpler comes first."""
    candidate, pins = family
    if wanted.given is not None:
        lengths = [internal.length(factor) for factor in internal.factors(candidate.model)]
        shortest = min(sample.spacing, *lengths)
        parameters = Parameters(candidate, pins, shortest, max(sample.reach, *lengths), axes, _LONGEST)
        return [(parameters, parameters.start)]
    starts = [start]
    if start.parameters.shape_named("azimuth") and not always_turn:
        level_axes = 3 if axes == 3 else 0
        level = fit_candidate(
            sample, likelihood, candidate, {**pins, **LEVEL}, level_axes, rough=True, longest=_LONGEST
        )
        starts = [level] if wanted.turns else [level, start]
    return [(maximum.parameters, maximum.model) for maximum in starts]


def refined(sample: Sample, likelihood: Likelihood, design: Design, plain: Model) -> Fitted:
    """Fit a design, setting out from a plain model."""
    scoring = Scoring(sample, likelihood, design)
    optimum = scoring.best_start(design.starts(plain))
    wanted = design.wanted
    has_own_metric = wanted.deformation or wanted.turns or wanted.given is not None
    if likelihood.approximate and has_own_metric:
        # Vecchia's approximation needs neighbours that are near in the metric that is being fitted.
        optimum = scoring.run(optimum, rounds=3)
        likelihood = sample.likelihood_like(Fitted(scoring, optimum).model, restricted=likelihood.restricted)
        scoring = Scoring(sample, likelihood, design)
    return Fitted(scoring, scoring.run(optimum))


def _without(sample: Sample, fitted: Fitted, hidden: Booleans) -> Model:
    """The model that the data would have given without some sites, as far as one step of the search gets to it."""
    scoring, optimum = fitted
    data = dataclasses.replace(sample.data, values=np.where(hidden, np.nan, sample.data.values))
    rest = dataclasses.replace(sample, data=data)
    likelihood = rest.likelihood_like(fitted.model, restricted=scoring.likelihood.restricted)
    if not likelihood.groups:
        return fitted.model
    return Fitted(scoring, Scoring(rest, likelihood, scoring.design).run(optimum, rounds=1, widths=False)).model


def held_out_scores(sample: Sample, fitted: Fitted) -> Floats:
    """The mean CRPS at each site, or NaN. It is predicted from all others, under numbers fitted without its fold."""
    held_out = HeldOut(sample, np.empty((0, 3)))
    folds = random_folds(sample.data.supports.nodes, _FOLDS, seed=0)
    sums = np.zeros(len(folds))
    counts = np.zeros(len(folds))
    for fold in range(_FOLDS):
        misses = held_out.predict(_without(sample, fitted, folds == fold), among=folds == fold)
        np.add.at(sums, misses.sites, gaussian_crps(misses.residuals, misses.variances))
        np.add.at(counts, misses.sites, 1)
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _report(sample: Sample, best: _Judged, baseline: _Judged) -> Report:
    scoring, optimum = best.fitted
    known = np.isfinite(best.scores + baseline.scores)
    stationary = float(baseline.scores[known].mean())
    own = float(best.scores[known].mean())
    gain = Gain.between(baseline.scores, best.scores)

    parameters = scoring.design.parameters
    at_bounds = parameters.at_bounds(optimum.x[scoring.design.spans["shapes"]])
    at_bounds = [slot for slot in at_bounds if not slot.is_length]
    warnings = shape_warnings(scoring.design.plain(optimum.x), parameters.shapes, at_bounds)
    if not optimum.converged:
        warnings.append("The search did not settle, so the model may not be the likeliest. Let fewer things vary.")
    comparison = f"its CRPS in validation is {own:.4g}, and that of the stationary model {stationary:.4g}"
    if gain.counts:
        verdict = f"The model gains {gain.share:.1%} (± {gain.uncertainty:.1%}): {comparison}."
    else:
        verdict = f"Nothing is gained: {comparison}. The stationary model will do as well."
        warnings.append(f"{verdict} To get it, leave out what varies.")
    likelier = (baseline.fitted.optimum.deviance - optimum.deviance) / 2
    notes = [
        verdict,
        f"Each of {known.sum()} places was predicted from the others, under parameters fitted without the "
        f"1 in {_FOLDS} places of its fold.",
        f"The log-likelihood differs from the stationary one by {likelier:+.1f}, with "
        f"{optimum.effective_count:.1f} effective parameters.",
    ]
    report = likelihood_report(sample, scoring.likelihood, best.fitted.model, round(optimum.effective_count))
    return dataclasses.replace(
        report,
        converged=optimum.converged,
        warnings=tuple(warnings),
        candidates={"stationary": stationary, "non-stationary": own},
        standard_errors=scoring.standard_errors(optimum),
        notes=(*notes, *report.notes),
    )
