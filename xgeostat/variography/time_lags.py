"""The lags in time of a variogram, and which pairs of steps or of reports go to each."""

import numbers
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.cf import times
from xgeostat.errors import GeostatError, require_count
from xgeostat.geometry.areas.coverage import ranges
from xgeostat.graph.variograms.cross_variogram import StepPairs
from xgeostat.methods.variograms.scattered import Window

_MOST_TIME_LAGS = 1000
# Reports come in steps if their times keep a rhythm, and this many share each.
_REPORTS_PER_STEP = 3
# Without steps, a fit's lags are so wide that about this many times fall into each, and are at least this many in all.
_TIMES_PER_LAG = 50
_FEWEST_WIDTHS = 18


class Step(NamedTuple):
    """The usual time from one step to the next, and whether nearly all gaps are whole multiples of it."""

    seconds: float
    is_even: bool


class Lags(NamedTuple):
    """Lags in seconds. A pair goes to the one that it is within half a `width` of."""

    seconds: Floats
    width: float

    def windows(self) -> list[Window]:
        return [Window(lag - self.width / 2, lag + self.width / 2) for lag in self.seconds.tolist()]


def typical_step(seconds: Floats) -> Step:
    """The step of distinct, rising times."""
    if len(seconds) < 2:
        raise GeostatError("time_lags needs data at two or more times. Leave it out.")
    gaps = np.diff(seconds)
    median = float(np.median(gaps))
    pieces = np.maximum(np.round(gaps / median), 1)
    usual = np.abs(gaps / median - pieces) < 0.12  # months differ by a tenth
    if usual.mean() >= 0.9:
        return Step(float(gaps[usual].sum() / pieces[usual].sum()), True)
    return Step(median, False)


def read_lags(time_lags: object, step: Step) -> Lags:
    """The lags that `time_lags` asks for: a count of steps, or a list."""
    if isinstance(time_lags, numbers.Integral):
        count = min(require_count("time_lags", time_lags), _MOST_TIME_LAGS)
        lags = step.seconds * np.arange(count + 1)
    else:
        lags = times.durations(time_lags, "time_lags")
    if lags[0] < 0 or (np.diff(lags) <= 0).any() or len(lags) > _MOST_TIME_LAGS:
        raise GeostatError(f"time_lags must increase from 0 or more, and be no more than {_MOST_TIME_LAGS} in number.")
    width = np.diff(np.union1d(lags, [0])).min(initial=np.inf)
    if step.is_even or not lags.any():
        width = min(width, step.seconds)
    return Lags(np.asarray(lags, float), float(width))


def pairs_of_steps(seconds: Floats, lags: Lags) -> list[StepPairs]:
    """For each lag, the pairs of steps that lie so far apart. A lag of 0 pairs each step with itself."""
    found = []
    for lag, window in zip(lags.seconds, lags.windows(), strict=True):
        if lag:
            first = np.searchsorted(seconds, seconds + window.low, "right")
            stop = np.searchsorted(seconds, seconds + window.high, "right")
            later, earlier = ranges(first, stop - first)
        else:
            earlier = np.arange(len(seconds))
            later = earlier
        found.append(StepPairs(earlier, later))
    return found


def lags_of_reports(seconds: Floats, time_lags: object) -> Lags:
    """The lags for reports at these times. If they do not come in steps, a count divides a third of their span."""
    step = _common_step(seconds)
    if step is None:
        count = require_count("time_lags", time_lags) if isinstance(time_lags, numbers.Integral) else 6
        step = Step(float(np.ptp(seconds)) / 3 / count, False)
    return read_lags(time_lags, step)


def growing_lags(seconds: Floats) -> Floats:
    """Lags for a fit to reports, whose time scale is unknown: from the shortest with many pairs to a third of all."""
    span = float(np.ptp(seconds))
    step = _common_step(seconds)
    if step is None:
        step = Step(span * min(1 / _FEWEST_WIDTHS, _TIMES_PER_LAG / len(np.unique(seconds))), False)
    multiples = np.union1d(np.arange(5), np.outer([2, 3], 2 ** np.arange(1, 20)))
    lags = np.asarray(step.seconds * multiples, float)
    return lags[(multiples <= 6) | (lags <= span / 3)]


def _common_step(seconds: Floats) -> Step | None:
    distinct = np.unique(seconds)
    step = typical_step(distinct)
    return step if step.is_even and len(seconds) >= _REPORTS_PER_STEP * len(distinct) else None
