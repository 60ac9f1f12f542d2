"""Means over periods: the instants that stand for one, and the error of a mean of predictions."""

import math

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.models.covariance import Covariance

_ENTRIES_AT_ONCE = 2**22
# Months and late readings keep the rhythm if they miss it by less than this share of a step.
_OFF_BEAT = 0.25
_MOST_INSTANTS = 64


def instants_within(times: Floats, bounds: Floats) -> list[Floats]:
    """For each period [start, end): the data's times, with the steps that they skip or do not reach.

    In a period in which the data keep no rhythm, the instants are evenly spread at their usual spacing.
    """
    usual = float(np.median(np.diff(times)))
    found = []
    for start, end in bounds:
        first, last = np.searchsorted(times, [start, end])
        own = times[max(first - 1, 0) : last + 1]
        beats = np.round(np.diff(own) / usual)
        off_beat = np.abs(np.diff(own) / np.maximum(beats, 1) / usual - 1)
        if (beats >= 1).all() and (off_beat < _OFF_BEAT).all():
            instants = _on_the_beat(own, beats, usual, start, end)
        else:
            count = round((end - start) / usual)
            instants = start + (np.arange(count) + 0.5) / max(count, 1) * (end - start)
        found.append(instants if len(instants) else np.array([(start + end) / 2]))
    return found


def few_instants_within(times: Floats, bounds: Floats) -> list[Floats]:
    """The instants of `instants_within`, or fewer that are evenly spread where the times lie very close together."""
    usual = float(np.median(np.diff(times)))
    found = []
    for start, end in bounds:
        if end - start > _MOST_INSTANTS * usual:
            found.append(start + (np.arange(_MOST_INSTANTS) + 0.5) / _MOST_INSTANTS * (end - start))
        else:
            found += instants_within(times, np.array([[start, end]]))
    return found


def _on_the_beat(times: Floats, beats: Floats, usual: float, start: float, end: float) -> Floats:
    """Every beat within a period, of times that lie these numbers of beats apart."""
    counted = np.append(0, np.cumsum(beats))
    beyond = math.ceil(max(times[0] - start, end - times[-1], 0) / usual) + 1
    stamps = np.concatenate([[times[0] - beyond * usual], times, [times[-1] + beyond * usual]])
    counted = np.concatenate([[-beyond], counted, [counted[-1] + beyond]])
    low, high = np.interp([start, end], stamps, counted)
    instants = np.round(np.interp(np.arange(math.floor(low), math.ceil(high) + 1), counted, stamps), 3)
    return np.asarray(instants[(instants >= start) & (instants < end)])


def error_beyond_own(
    covariance: Covariance, window: TimeWindow, target: Supports, instants: Floats, used: Integers, weights: Floats
) -> float:
    """λᵀ K λ − 2 λᵀ c for one target's mean over the instants. An observation may be used more than once.

    Few sites and few distinct lags make up all the pairs, and each such covariance is worked out once.
    """
    covariance.require_stationary("period")
    used_steps, used_sites = np.divmod(used, window.data.values.shape[1])
    steps, step = np.unique(used_steps, return_inverse=True)
    sites, site = np.unique(used_sites, return_inverse=True)
    times = window.times[steps]
    points = window.data.supports.nodes[sites]
    grid = np.zeros((len(steps), len(sites)))
    np.add.at(grid, (step, site), weights)

    def by_lag(places: Supports, others: Floats) -> tuple[Floats, Integers]:
        """Covariances (lag, place, site), and the lag of each step from each of the other times."""
        lags, index = np.unique(np.abs(times[:, None] - others), return_inverse=True)
        sources = supports.from_points(np.tile(points, (len(lags), 1)))._replace(
            tags=np.repeat(lags, len(points))[:, None]
        )
        values = covariance.between(places, sources).reshape(-1, len(lags), len(points))
        return values.swapaxes(0, 1), index.reshape(len(times), -1)

    errors = window.data.errors
    total = float(np.sum(grid**2 * errors[np.ix_(steps % len(errors), sites)]))
    covariances, index = by_lag(target, instants)
    total -= 2 * float(np.sum(grid * covariances[index, 0].mean(axis=1)))
    entries = len(np.unique(np.abs(times[:, None] - times))) * len(sites) * max(grid.shape)
    for columns in np.array_split(np.arange(len(times)), min(len(times), math.ceil(entries / _ENTRIES_AT_ONCE))):
        covariances, index = by_lag(supports.from_points(points), times[columns])
        total += float(np.einsum("vs,vws->", grid, (covariances @ grid[columns].T)[index, :, np.arange(len(columns))]))
    return total
