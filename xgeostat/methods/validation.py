"""Predicting observations from the others, and scoring such predictions."""

import dataclasses
import math

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from xgeostat._types import Floats, Integers
from xgeostat.methods.kriging import Kriging, gaussian
from xgeostat.methods.observations import Observations
from xgeostat.methods.prediction import Prediction, point_targets
from xgeostat.methods.recipe import Recipe
from xgeostat.methods.transforms import Warp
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


def _by_folds(recipe: Recipe, data: Observations, folds: Integers, buffer: float | None) -> Prediction:
    out, points = Prediction.failed(data.values.shape, Status.TOO_FEW_NEIGHBORS), data.supports.nodes
    for fold in np.unique(folds[folds >= 0]):
        held, hidden = np.flatnonzero(folds == fold), folds == fold
        if buffer is not None:
            hidden |= KDTree(points[held]).query(points)[0] <= buffer
        kriging = Kriging(recipe, dataclasses.replace(data, values=np.where(hidden, np.nan, data.values)))
        targets = point_targets(kriging.table, points[held], data.drift[:, held])
        found = kriging.predict(targets, data.valid[:, held])
        found.variance[:] += data.errors[:, held] * (1.0 if kriging.factors is None else kriging.factors)
        out.put((slice(None), held), found)
    return out


def cross_validate(
    recipe: Recipe, observed: Observations, repeats: Integers, folds: Integers | None, buffer: float | None
) -> list[Floats]:
    """Predicted value, its variance, the z-score and the CRPS (step, site), with the observation's own error.

    Error-free observations at one place are left out together, and each is compared with the prediction there.
    """
    data, warp = gaussian(recipe, observed, repeats)
    if folds is None:
        kriging = Kriging(recipe, data)
        mean, variance, _ = kriging.leave_out(buffer)
        variance += data.errors * (1.0 if kriging.factors is None else kriging.factors)
    else:
        mean, variance, _ = _by_folds(recipe, data, folds, buffer)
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
        return [mean, variance, zscore, gaussian_crps(residual, variance)]
    return [*warp.moments(mean, variance), zscore, _crps_by_quantiles(warp, observed.values, mean, variance)]


def _crps_by_quantiles(warp: Warp, values: Floats, mean: Floats, variance: Floats) -> Floats:
    """Twice the mean quantile loss."""
    total = np.zeros(values.shape)
    for level in _CRPS_LEVELS:
        excess = values - warp.back(mean + np.sqrt(variance) * ndtri(level))
        total += np.maximum(level * excess, (level - 1) * excess)
    return 2 * total / len(_CRPS_LEVELS)
