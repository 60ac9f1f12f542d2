"""Finding gross outliers: values so far from what their neighbours predict that they are more likely errors."""

import dataclasses
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.methods.fitting.adaptive.judge import Scale
from xgeostat.methods.fitting.held_out import local_system
from xgeostat.methods.observations import Observations, alike_steps
from xgeostat.methods.warps import make_warp
from xgeostat.models.base import Model

# In standard deviations of the leave-one-out errors, which are taken from the size that 95% of them stay below.
_GROSS = 10.0
_MOST_SITES = 5000


class Outlier(NamedTuple):
    row: int  # among the steps that were searched
    site: int
    deviations: float


def extremity(values: Floats) -> Floats:
    """How far each step's lowest or highest value lies beyond the next few, to pick the steps worth searching."""
    out = np.zeros(len(values))
    for step, row in enumerate(values):
        ordered = np.sort(row[np.isfinite(row)])
        rank = max(2, len(ordered) // 100)
        if len(ordered) > 2 * rank:
            out[step] = max(ordered[rank] - ordered[0], ordered[-1] - ordered[-1 - rank])
    return out


def find(scale: Scale, model: Model) -> list[Outlier]:
    """The gross outliers of a sample, the worst first.

    A value is judged by the errors of its own step, or of all steps if those are larger.
    """
    scores, _ = _left_out(scale, model, scale.sample.data)
    if not np.isfinite(scores).any():
        return []
    pooled = np.nanquantile(scores, 0.95)
    found = []
    for row in np.flatnonzero((scores > _GROSS * pooled / 1.96).any(axis=1)):
        data = scale.sample.data.of_steps(np.array([row]))
        found += _of_step(scale, model, data, int(row), pooled)
    return sorted(found, key=lambda outlier: -outlier.deviations)


def _of_step(scale: Scale, model: Model, data: Observations, row: int, pooled: float) -> list[Outlier]:
    """One at a time, since an outlier spoils the predictions at its neighbours."""
    found = []
    for _ in range(max(2, int(data.valid.sum()) // 100)):
        (scores,), (misses,) = _left_out(scale, model, data)
        # A logarithm sets tiny values far apart. One that is missed by less than most others does no harm.
        site = int(np.nanargmax(np.where(misses >= np.nanmedian(misses), scores, np.nan)))
        # Among few values, the quantile would be the outlier itself.
        own = np.nanquantile(scores, min(0.95, max(0.5, 1 - 4 / np.isfinite(scores).sum())))
        deviations = float(scores[site] / (max(own, pooled, 1e-300) / 1.96))
        if deviations <= _GROSS:
            break
        found.append(Outlier(row, site, deviations))
        data = without(data, [Outlier(0, site, deviations)])
        if len(found) == 10:
            break
    return found


def without(data: Observations, outliers: list[Outlier]) -> Observations:
    values = data.values.copy()
    for row, site, _ in outliers:
        values[row, site] = np.nan
    return dataclasses.replace(data, values=values)


def _left_out(scale: Scale, model: Model, data: Observations) -> tuple[Floats, Floats]:
    """The size (step, site) of leave-one-out errors: as z-scores, and on the data's scale.

    Of very many sites, only a sample and the extremes are left out.
    """
    scores, estimates = np.full((2, *data.values.shape), np.nan)
    for steps, sites in alike_steps(data.valid, data.errors, data.drift):
        if len(sites) < 3:
            continue
        system = local_system(scale.sample, data.select(steps, sites), model, quick=True)
        chosen = _probed(system.data.values)
        found = system.leave_out(None, chosen)
        deviations = np.sqrt(np.maximum(found.variance + system.data.errors[:, chosen], 1e-200))
        at = np.ix_(steps, sites[chosen])
        scores[at] = np.abs(system.data.values[:, chosen] - found.estimate) / deviations
        estimates[at] = found.estimate
    warp = make_warp(scale.transform, np.ones((1, 1)), in_time=True)
    return scores, np.abs(warp.back(data.values) - warp.back(estimates))


def _probed(values: Floats) -> Integers:
    count = values.shape[1]
    if count <= _MOST_SITES:
        return np.arange(count)
    order = np.argsort(values, axis=1)
    return np.union1d(np.arange(0, count, count // _MOST_SITES + 1), np.hstack([order[:, :10], order[:, -10:]]))
