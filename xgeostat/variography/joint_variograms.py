"""The variograms between several variables, and those with lags in time."""

import numbers
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf import times
from xgeostat.cf.results import variograms
from xgeostat.errors import GeostatError, require_count
from xgeostat.geometry.areas.coverage import ranges
from xgeostat.graph import cross_variogram as graph
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.timeline import own_timeline
from xgeostat.units import SECONDS_PER_DAY
from xgeostat.variography import pair_sums
from xgeostat.variography.bins import Binning

_MOST_TIME_LAGS = 1000


def between_variables(variables: Sequence[Observed], binning: Binning) -> xr.Dataset:
    """The variograms and cross-variograms of all pairs of variables."""
    if binning.pairing.estimator != "matheron":
        raise GeostatError('Cross-variograms are products of differences, so they need estimator="matheron".')
    first = variables[0]
    drawn, shares = zip(*(pair_sums.sampled(observed, binning.sampling) for observed in variables), strict=True)
    budget = steps_per_chunk(sum(len(observed.sites) for observed in drawn))
    chunks = choose_chunks(first.step_sizes, {}, budget, [first.values.variable])
    data = [observed.observations(chunks) for observed in drawn]
    tables = graph.between_variables(data, binning.pairing, first.transform, binning.pool)

    names = [str(observed.values.name) for observed in variables]
    labels, record = binning.labels(first, min(shares))
    labels = labels.with_leading(variograms.name_axis("other", names))
    labels = labels.with_leading(variograms.name_axis("variable", names))
    classical = binning.squeezed(tables.classical)
    pseudo = binning.squeezed(tables.pseudo)
    record = record | {"variable": names}
    return variograms.label_cross_variogram(labels, classical, pseudo, tables.deviations, binning.unit, record)


def between_times(observed: Observed, binning: Binning, time_lags: object) -> xr.Dataset:
    """The variogram of one variable at lags in both space and time."""
    is_normal_score = observed.transform and observed.transform.kind == "normal_score"
    if not binning.pool or is_normal_score:
        raise GeostatError('time_lags pairs steps with each other, so pool=False and "normal_score" cannot apply.')
    timeline = own_timeline(observed)
    seconds = timeline.times
    drawn, share = pair_sums.sampled(observed, binning.sampling)
    lags, lagged = _pairs_of_steps(seconds, time_lags)
    table = graph.between_times(timeline.observations(drawn), seconds, lagged, binning.pairing, observed.transform)

    mean_lags = np.full(len(lags), np.nan)
    for at, (earlier, later) in enumerate(lagged):
        if len(later):
            mean_lags[at] = np.mean(seconds[later] - seconds[earlier])
    labels, record = binning.labels(observed, share)
    labels = variograms.with_time_lags(labels, lags / SECONDS_PER_DAY, mean_lags / SECONDS_PER_DAY)
    return variograms.label_variogram(labels, binning.squeezed(table), binning.unit, "variogram", record)


def _typical_step(seconds: Floats) -> tuple[float, bool]:
    """The usual time from one step to the next, and whether nearly all gaps are whole multiples of it."""
    gaps = np.diff(seconds)
    median = float(np.median(gaps))
    pieces = np.maximum(np.round(gaps / median), 1)
    usual = np.abs(gaps / median - pieces) < 0.12  # months differ by a tenth
    if usual.mean() >= 0.9:
        return float(gaps[usual].sum() / pieces[usual].sum()), True
    return median, False


def _pairs_of_steps(seconds: Floats, time_lags: object) -> tuple[Floats, list[graph.StepPairs]]:
    """The lags in seconds that `time_lags` asks for, and for each the pairs of steps that lie so far apart."""
    if len(seconds) < 2:
        raise GeostatError("time_lags needs data at two or more times. Leave it out.")
    step, is_even = _typical_step(seconds)
    if isinstance(time_lags, numbers.Integral):
        count = min(require_count("time_lags", time_lags), _MOST_TIME_LAGS)
        lags = step * np.arange(count + 1)
    else:
        lags = times.durations(time_lags, "time_lags")
    if lags[0] < 0 or (np.diff(lags) <= 0).any() or len(lags) > _MOST_TIME_LAGS:
        raise GeostatError(f"time_lags must increase from 0 or more, and be no more than {_MOST_TIME_LAGS} in number.")

    # In uneven time, a pair goes to the lag that it is near.
    spacing = np.diff(np.union1d(lags, [0])).min(initial=np.inf)
    if is_even or not lags.any():
        spacing = min(spacing, step)
    found = []
    for lag in lags:
        if lag:
            first = np.searchsorted(seconds, seconds + lag - spacing / 2, "right")
            stop = np.searchsorted(seconds, seconds + lag + spacing / 2, "right")
            later, earlier = ranges(first, stop - first)
        else:
            earlier = np.arange(len(seconds))
            later = earlier
        found.append(graph.StepPairs(earlier, later))
    return np.asarray(lags, float), found
