"""Predicting observations from the others, and scoring such predictions."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from xgeostat._types import Floats, Integers
from xgeostat.methods.kriging import cokriging
from xgeostat.methods.kriging.predictor import Kriging, Predictor, gaussian
from xgeostat.methods.kriging.space_time import SpaceTimeKriging
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import Prediction, site_targets
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.transforms import Warp, steady_steps
from xgeostat.status import Status

_CRPS_LEVELS = (np.arange(200) + 0.5) / 200


def gaussian_crps(residual: Floats, variance: Floats) -> Floats:
    deviation = np.sqrt(np.maximum(variance, 1e-200))
    z = np.clip(residual / deviation, -1e100, 1e100)
    return np.asarray(
        deviation * (z * (2 * ndtr(z) - 1) + (math.sqrt(2) * np.exp(-z * z / 2) - 1) / math.sqrt(math.pi))
    )


def random_folds(points: Floats, count: int, seed: int) -> Integers:
    """Folds of equal size. Sites at one place, which follow each other, stay together."""
    place = np.cumsum(np.append(False, (np.diff(points, axis=0) != 0).any(axis=1)))
    return np.asarray(np.random.default_rng(seed).permutation(place[-1] + 1)[place] % count)


def block_folds(points: Floats, count: int) -> Integers:
    """Compact blocks with equal numbers of sites, by cutting across the longer side again and again."""
    if count == 1 or len(points) < 2:
        return np.zeros(len(points), int)
    values = points[:, np.ptp(points, axis=0).argmax()]
    first, out = values <= np.sort(values)[max(0, len(values) * (count // 2) // count - 1)], np.empty(len(points), int)
    out[first], out[~first] = (
        block_folds(points[first], count // 2),
        count // 2 + block_folds(points[~first], count - count // 2),
    )
    return out


def _held_out(
    make: Callable[[Observations], Predictor],
    data: Observations,
    own: Observations,
    folds: Integers | None,
    buffer: float | None,
) -> tuple[Floats, Floats]:
    """Mean and variance of `own`, the steps of the data that the predictors predict, with its own error."""
    if folds is None:
        kriging = make(data)
        mean, variance, _ = kriging.leave_out(buffer)
        return mean, variance + own.errors * kriging.factors_at(own.supports)
    out, points = Prediction.failed(own.values.shape, Status.TOO_FEW_NEIGHBORS), data.supports.nodes
    for fold in np.unique(folds[folds >= 0]):
        held, hidden = np.flatnonzero(folds == fold), folds == fold
        if buffer is not None:
            hidden |= KDTree(points[held]).query(points)[0] <= buffer
        kriging = make(dataclasses.replace(data, values=np.where(hidden, np.nan, data.values)))
        if kriging.factors is not None:  # the rest of a step may be steady, though the whole is not
            kriging.factors[(kriging.factors == 0) & ~steady_steps(own.values)[:, None]] = 1.0
        targets = site_targets(kriging.table, own, held)
        found = kriging.predict(targets, own.valid[:, held])
        found.variance[:] += own.errors[:, held] * kriging.factors_at(targets.supports)
        out.put((slice(None), held), found)
    return out.estimate, out.variance


def cross_validate(
    recipe: Recipe, observed: Observations, repeats: Integers, folds: Integers | None, buffer: float | None
) -> list[Floats]:
    """The predicted value, its variance, the z-score, the CRPS and the observed value, each (step, site)."""
    data, warp = gaussian(recipe, observed, repeats)
    return _scored(
        observed, data, warp, repeats, *_held_out(lambda some: Kriging(recipe, some), data, data, folds, buffer)
    )


def cross_validate_together(
    recipe: Recipe,
    observed: Sequence[Observations],
    repeats: Sequence[Integers],
    folds: Integers | None,
    buffer: float | None,
) -> list[list[Floats]]:
    """The same for each of several variables. `folds` runs over the sites of all."""
    parts, warps = zip(*map(gaussian, cokriging.single_recipes(recipe), observed, repeats), strict=True)
    data, ends = cokriging.combine(recipe, parts), np.cumsum([part.values.shape[1] for part in parts])[:-1]
    found = _held_out(lambda some: Kriging(recipe, some), data, data, folds, buffer)
    means, variances = (np.split(array, ends, axis=1) for array in found)
    return [
        _scored(
            observed[at], parts[at], warps[at], repeats[at], mean + deviation * means[at], deviation**2 * variances[at]
        )
        for at, (mean, deviation) in enumerate(cokriging.scales(recipe))
    ]


def cross_validate_in_time(
    recipe: Recipe,
    window: TimeWindow,
    moments: Sequence[Floats],
    repeats: Integers,
    folds: Integers | None,
    buffer: float | None,
) -> list[Floats]:
    """The same for those steps of the window that lie at these moments."""
    data, warp = gaussian(recipe, window.data, repeats)
    own = np.searchsorted(window.times, np.concatenate(moments)), np.arange(data.values.shape[1])

    def make(some: Observations) -> Predictor:
        return SpaceTimeKriging(recipe, TimeWindow(some, window.times), None, moments)

    found = _held_out(make, data, data.select(*own), folds, buffer)
    return _scored(window.data.select(*own), data.select(*own), warp, repeats, *found)


def _scored(
    observed: Observations, data: Observations, warp: Warp | None, repeats: Integers, mean: Floats, variance: Floats
) -> list[Floats]:
    """Error-free observations at one place are left out together, and each is compared with the prediction there."""
    mean, variance = (np.where(data.valid, array, np.nan) for array in (mean, variance))
    for site in repeats.tolist() + repeats[::-1].tolist():
        for source, home in (site - 1, site), (site, site - 1):
            merged = np.isnan(mean[:, home]) & np.isnan(data.values[:, home])
            merged &= data.errors[:, source] == 0
            mean[merged, home], variance[merged, home] = mean[merged, source], variance[merged, source]
    mean, variance = (np.where(observed.valid, array, np.nan) for array in (mean, variance))
    residual = (observed.values if warp is None else warp.forward(observed.values)) - mean
    zscore = residual / np.sqrt(np.maximum(variance, 1e-200))
    if warp is None:
        return [mean, variance, zscore, gaussian_crps(residual, variance), observed.values]
    crps = _crps_by_quantiles(warp, observed.values, mean, variance)
    return [*warp.moments(mean, variance), zscore, crps, observed.values]


def _crps_by_quantiles(warp: Warp, values: Floats, mean: Floats, variance: Floats) -> Floats:
    """Twice the mean quantile loss."""
    total = np.zeros(values.shape)
    for level in _CRPS_LEVELS:
        excess = values - warp.back(mean + np.sqrt(variance) * ndtri(level))
        total += np.maximum(level * excess, (level - 1) * excess)
    return 2 * total / len(_CRPS_LEVELS)
