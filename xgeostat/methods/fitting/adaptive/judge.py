"""Scoring a candidate on held-out values, on the data's scale and under each kind of rescaling."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xgeostat._types import Floats, Integers
from xgeostat.methods.fitting.held_out import HeldOut
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.kriging import local_factors
from xgeostat.methods.residuals import equalizing_factors, spreads
from xgeostat.methods.solvers.base import site_targets
from xgeostat.methods.transforms import Transform
from xgeostat.methods.warps import make_warp
from xgeostat.models.base import Model

#: The kinds of rescaling, from the simplest.
RESCALINGS = (False, True, "local")
_LEVELS = (np.arange(20) + 0.5) / 20
# A calibration from this many values is believed by half.
_HALF_BELIEVED = 100
_LEAST_CALIBRATION = 0.5
_MOST_CALIBRATION = 4.0
# Nugget, sill, scale, family, transform and the calibration itself.
_CHOICES = 6


class Scale(NamedTuple):
    """A sample under a transform."""

    transform: Transform | None
    sample: Sample

    @classmethod
    def of(cls, raw: Sample, transform: Transform | None) -> "Scale":
        values = make_warp(transform, raw.data.values, in_time=True).forward(raw.data.values)
        return cls(transform, dataclasses.replace(raw, data=dataclasses.replace(raw.data, values=values)))

    def equalized(self) -> Sample:
        """The sample with all steps at the same spread, so that no stormy day decides a fit alone."""
        data = self.sample.data
        if not self.sample.scalable:
            return self.sample
        values = data.values * equalizing_factors(spreads(data))[:, None]
        return dataclasses.replace(self.sample, data=dataclasses.replace(data, values=values))


class Predictions(NamedTuple):
    """One entry for each held-out value, on the Gaussian scale."""

    values: Floats
    means: Floats
    variances: Floats  # of the model, with the observation's error
    levels: Floats  # of its step, without the value's own part
    local: Floats  # what multiplies that level at its place
    sites: Integers

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        whole = cls._make(map(np.concatenate, zip(*parts, strict=True)))
        known = np.isfinite(whole.means + whole.variances + whole.levels + whole.local)
        return cls._make(array[known] for array in whole)


class Verdict(NamedTuple):
    """How a candidate does with one kind of rescaling."""

    crps: float
    rmse: float
    by_site: Floats  # each site's share of the mean CRPS times the number of sites, or NaN
    calibration: float  # what multiplies the variances, so that 95% intervals hold
    coverage: float


def predict(held_out: HeldOut, model: Model) -> Predictions:
    """Predict the held-out values, and find the factors that rescaling would give them."""
    parts = []
    for system, sites, held, exclusion in held_out.systems(model):
        data = system.data
        kriged = system.predict(site_targets(system.recipe.covariance, data, held), exclusion)
        values = data.values[:, held]
        variances = np.maximum(kriged.variance + data.errors[:, held], 1e-200)

        left_out = local_factors.LeftOut(system.recipe, data, held, exclusion)
        needed = np.union1d(left_out.near.sites, held)
        alone = system.leave_out(None, needed)
        errors = np.full(data.values.shape, np.nan)
        errors[:, needed] = data.values[:, needed] - alone.estimate
        error_variances = np.ones(data.values.shape)
        error_variances[:, needed] = np.maximum(alone.variance + data.errors[:, needed], 1e-200)
        squares = errors**2 / error_variances
        level = local_factors.levels(squares)
        local = left_out.factors(errors, error_variances, level)
        others = (np.nansum(squares, axis=1, keepdims=True) - squares[:, held]) / max(1, len(needed) - 1)
        others = np.maximum(others, 1e-3 * level[:, None])
        local = local * local_factors.ALLOWANCE * level[:, None] / np.maximum(others, 1e-300)
        arrays = values, kriged.estimate, variances, others, local, np.tile(sites[held], (len(values), 1))
        parts.append(Predictions._make(array.ravel() for array in arrays))
    return Predictions.joined(parts)


def judge(scale: Scale, found: Predictions, rescale: bool | str) -> Verdict:
    """Score the predictions on the data's scale, once their variances are calibrated."""
    factors = np.ones(len(found.values))
    if rescale:
        factors = found.levels * (found.local if rescale == "local" else 1.0)
    elif scale.sample.scalable:
        factors *= np.mean((found.values - found.means) ** 2 / found.variances)
    deviations = np.sqrt(np.maximum(found.variances * factors, 1e-200))

    warp = make_warp(scale.transform, np.ones((1, 1)), in_time=True)
    values, medians = warp.back(np.array([[found.values, found.means]]))[0]
    # Any value at or below the floor stands for 0, and a dry place that is predicted dry says nothing of the width.
    floor = warp.limit(0.0)[0, 0] if scale.transform is not None else -np.inf
    misses = np.where(found.values > floor, np.abs(found.values - found.means), np.maximum(found.means - floor, 0))
    is_telling = (values != 0) | (medians != 0)
    calibration = 1.0
    if is_telling.any() and (rescale or scale.sample.scalable):
        # The held-out values helped to choose and fit the model, so new ones will miss by more, as Akaike showed.
        optimism = 1 + 2 * _CHOICES / max(len(np.unique(found.sites)), 4 * _CHOICES)
        calibration = _calibration((misses / deviations)[is_telling]) * optimism
    deviations *= np.sqrt(calibration)

    quantiles = warp.back((found.means[:, None] + deviations[:, None] * ndtri(_LEVELS))[None])[0]
    excess = values[:, None] - quantiles
    scores = 2 * np.maximum(_LEVELS * excess, (_LEVELS - 1) * excess).mean(axis=1)
    count = scale.sample.data.values.shape[1]
    sums = np.bincount(found.sites, scores, count)
    has_score = np.bincount(found.sites, minlength=count) > 0
    by_site = np.where(has_score, sums * has_score.sum() / len(scores), np.nan)
    estimates = quantiles.mean(axis=1)
    if scale.transform is not None and scale.transform.is_logarithm:  # a few quantiles would miss the tail
        estimates = warp.moments(found.means[None], deviations[None] ** 2)[0][0]
    level = calibration if rescale else calibration * float(factors[0])
    rmse = float(np.sqrt(np.mean((values - estimates) ** 2)))
    return Verdict(float(scores.mean()), rmse, by_site, level, float(np.mean(misses < 1.96 * deviations)))


def _calibration(zscores: Floats) -> float:
    factor = max(float(np.quantile(zscores, 0.95)) / 1.96, 1e-3) ** 2
    belief = len(zscores) / (len(zscores) + _HALF_BELIEVED)
    return float(np.clip(factor**belief, _LEAST_CALIBRATION, _MOST_CALIBRATION))
