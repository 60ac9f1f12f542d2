"""The `variogram` verb for a list of variables, and for lags in time."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats, Integers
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


def between_variables(fields: Sequence[Observed], binning: Binning) -> xr.Dataset:
    observed, names = fields[0], [str(observed.values.name) for observed in fields]
    if binning.pairing.estimator != "matheron":
        raise GeostatError('Cross-variograms are products of differences, so they need estimator="matheron".')
    drawn, shares = zip(*(pair_sums.sampled(one, binning.sampling) for one in fields), strict=True)
    budget = steps_per_chunk(sum(len(one.sites) for one in drawn))
    chunks = choose_chunks(observed.step_sizes, {}, budget, [observed.values.variable])
    sources = [one.observations(chunks) for one in drawn]
    *tables, deviations = graph.between_variables(sources, binning.pairing, observed.transform, binning.pool)
    labels, record = binning.labels(observed, min(shares))
    labels = labels.with_leading(variograms.name_axis("other", names)).with_leading(
        variograms.name_axis("variable", names)
    )
    classical, pseudo = map(binning.squeezed, tables)
    return variograms.label_cross_variogram(
        labels, classical, pseudo, deviations, binning.unit, record | {"variable": names}
    )


def between_times(observed: Observed, binning: Binning, time_lags: Any) -> xr.Dataset:
    if not binning.pool or (observed.transform and observed.transform.kind == "normal_score"):
        raise GeostatError('time_lags pairs steps with each other, so pool=False and "normal_score" cannot apply.')
    line, (drawn, share) = own_timeline(observed), pair_sums.sampled(observed, binning.sampling)
    lags, lagged = _pairs_of_steps(line.times, time_lags)
    table = graph.between_times(line.observations(drawn), line.times, lagged, binning.pairing, observed.transform)
    means = [np.mean(line.times[later] - line.times[earlier]) if len(later) else np.nan for earlier, later in lagged]
    labels, record = binning.labels(observed, share)
    labels = variograms.with_time_lags(labels, lags / SECONDS_PER_DAY, np.array(means) / SECONDS_PER_DAY)
    return variograms.label_variogram(labels, binning.squeezed(table), binning.unit, "variogram", record)


def _pairs_of_steps(seconds: Floats, time_lags: Any) -> tuple[Floats, list[tuple[Integers, Integers]]]:
    """The lags, and for each the earlier and the later step of its pairs."""
    if len(seconds) < 2:
        raise GeostatError("time_lags needs data at two or more times. Leave it out.")
    gaps = np.diff(seconds)
    step = float(np.median(gaps))
    pieces = np.maximum(np.round(gaps / step), 1)
    usual = np.abs(gaps / step - pieces) < 0.12  # months differ by a tenth
    if even := bool(usual.mean() >= 0.9):
        step = float(gaps[usual].sum() / pieces[usual].sum())
    if isinstance(time_lags, numbers.Integral):
        lags = step * np.arange(min(require_count("time_lags", time_lags), _MOST_TIME_LAGS) + 1)
    else:
        lags = times.durations(time_lags, "time_lags")
    if lags[0] < 0 or (np.diff(lags) <= 0).any() or len(lags) > _MOST_TIME_LAGS:
        raise GeostatError(f"time_lags must increase from 0 or more, and be no more than {_MOST_TIME_LAGS} in number.")
    # In uneven time, a pair goes to the lag that it is near.
    width = np.diff(np.union1d(lags, [0])).min(initial=step if even or not lags.any() else np.inf) / 2
    steps, found = np.arange(len(seconds)), list[tuple[Integers, Integers]]()
    for lag in lags:
        first, stop = (np.searchsorted(seconds, seconds + lag + side, "right") for side in (-width, width))
        later, earlier = ranges(first, stop - first) if lag else (steps, steps)
        found.append((earlier, later))
    return np.asarray(lags, float), found
