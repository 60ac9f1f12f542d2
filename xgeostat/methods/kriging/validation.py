"""Predicting observations from the others, and scoring such predictions."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.methods.kriging import cokriging
from xgeostat.methods.kriging.predictor import DirectPredictor, Gaussian, Kriging, gaussian
from xgeostat.methods.kriging.space_time import SpaceTimeKriging
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import Prediction, site_targets
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.transforms import steady_steps
from xgeostat.methods.warps import IDENTITY
from xgeostat.status import Status


class Validated(NamedTuple):
    """Arrays (step, site), on the data's scale but for the z-score."""

    predicted: Floats
    variance: Floats
    zscore: Floats
    crps: Floats
    observed: Floats


def random_folds(points: Floats, count: int, seed: int) -> Integers:
    """Folds of equal size. Sites at one place, which follow each other, stay together."""
    place = np.cumsum(np.append(False, (np.diff(points, axis=0) != 0).any(axis=1)))
    return np.asarray(np.random.default_rng(seed).permutation(place[-1] + 1)[place] % count)


def block_folds(points: Floats, count: int) -> Integers:
    """Compact blocks with equal numbers of sites, by cutting across the longer side again and again."""
    if count == 1 or len(points) < 2:
        return np.zeros(len(points), int)
    values = points[:, np.ptp(points, axis=0).argmax()]
    lower_folds = count // 2
    cut = np.sort(values)[max(0, len(values) * lower_folds // count - 1)]
    lower = values <= cut
    out = np.empty(len(points), int)
    out[lower] = block_folds(points[lower], lower_folds)
    out[~lower] = lower_folds + block_folds(points[~lower], count - lower_folds)
    return out


def _held_out(
    make: Callable[[Observations], DirectPredictor],
    data: Observations,
    own: Observations,
    folds: Integers | None,
    buffer: float | None,
) -> tuple[Floats, Floats]:
    """The held-out mean and variance, with the observation's error.

    `make` builds a predictor from some of the data, and `own` are the steps of the data that it predicts.
    """
    if folds is None:
        return make(data).held_out(own, buffer)
    out = Prediction.failed(own.values.shape, Status.TOO_FEW_NEIGHBORS)
    points = data.supports.nodes
    for fold in np.unique(folds[folds >= 0]):
        held = np.flatnonzero(folds == fold)
        hidden = folds == fold
        if buffer is not None:
            hidden |= KDTree(points[held]).query(points)[0] <= buffer
        kriging = make(dataclasses.replace(data, values=np.where(hidden, np.nan, data.values)))
        if kriging.factors is not None:  # the rest of a step may be steady, though the whole is not
            kriging.factors[(kriging.factors == 0) & ~steady_steps(own.values)[:, None]] = 1.0
        targets = site_targets(kriging.covariance, own, held)
        found = kriging.predict(targets, own.valid[:, held])
        found.variance[:] += own.errors[:, held] * kriging.factors_at(targets.supports)
        out.put((slice(None), held), found)
    return out.estimate, out.variance


def cross_validate(
    recipe: Recipe, observed: Observations, repeats: Integers, folds: Integers | None, buffer: float | None
) -> Validated:
    """Predict each observation without its fold, or without itself if `folds` is None."""
    prepared = gaussian(recipe, observed, repeats)
    mean, variance = _held_out(functools.partial(Kriging, recipe), prepared.data, prepared.data, folds, buffer)
    return _scored(observed, prepared, repeats, mean, variance)


def cross_validate_together(
    recipe: Recipe,
    observed: Sequence[Observations],
    repeats: Sequence[Integers],
    folds: Integers | None,
    buffer: float | None,
) -> list[Validated]:
    """Cross-validate each of several variables by cokriging. `folds` runs over the sites of all."""
    prepared = list(map(gaussian, cokriging.single_recipes(recipe), observed, repeats))
    data = cokriging.combine(recipe, [part.data for part in prepared])
    ends = np.cumsum([part.values.shape[1] for part in observed])[:-1]
    found = _held_out(functools.partial(Kriging, recipe), data, data, folds, buffer)
    means, variances = (np.split(array, ends, axis=1) for array in found)
    return [
        _scored(observed[at], prepared[at], repeats[at], mean + deviation * means[at], deviation**2 * variances[at])
        for at, (mean, deviation) in enumerate(cokriging.scales(recipe))
    ]


def cross_validate_in_time(
    recipe: Recipe,
    window: TimeWindow,
    moments: Sequence[Floats],
    repeats: Integers,
    folds: Integers | None,
    buffer: float | None,
) -> Validated:
    """Cross-validate, under a space-time model, those steps of the window that lie at these moments."""
    data, warp = gaussian(recipe, window.data, repeats)
    steps = np.searchsorted(window.times, np.concatenate(moments))

    def make(some: Observations) -> DirectPredictor:
        return SpaceTimeKriging(recipe, TimeWindow(some, window.times), IDENTITY, moments)

    own = data.of_steps(steps)
    mean, variance = _held_out(make, data, own, folds, buffer)
    return _scored(window.data.of_steps(steps), Gaussian(own, warp), repeats, mean, variance)


def _scored(observed: Observations, prepared: Gaussian, repeats: Integers, mean: Floats, variance: Floats) -> Validated:
    """Compare Gaussian predictions with the observations.

    Error-free observations at one place were left out together, and each is compared with the prediction there.
    """
    data, warp = prepared
    mean = np.where(data.valid, mean, np.nan)
    variance = np.where(data.valid, variance, np.nan)
    for site in repeats.tolist() + repeats[::-1].tolist():
        for source, home in (site - 1, site), (site, site - 1):
            merged = np.isnan(mean[:, home]) & np.isnan(data.values[:, home])
            merged &= data.errors[:, source] == 0
            mean[merged, home] = mean[merged, source]
            variance[merged, home] = variance[merged, source]
    mean = np.where(observed.valid, mean, np.nan)
    variance = np.where(observed.valid, variance, np.nan)
    zscore = (warp.forward(observed.values) - mean) / np.sqrt(np.maximum(variance, 1e-200))
    crps = warp.crps(observed.values, mean, variance)
    return Validated(*warp.moments(mean, variance), zscore, crps, observed.values)
