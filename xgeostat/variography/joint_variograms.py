"""The variograms between several variables, and those with lags in time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgeostat._types import DaskArray, Floats
from xgeostat.cf.results import variograms
from xgeostat.errors import GeostatError
from xgeostat.graph import scattered
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.graph.variograms import cross_variogram as graph
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.times.timeline import own_timeline
from xgeostat.units import SECONDS_PER_DAY
from xgeostat.variography import pair_sums
from xgeostat.variography.bins import Binning
from xgeostat.variography.time_lags import lags_of_reports, pairs_of_steps, read_lags, typical_step

# Among reports with times of their own.
_MOST_PAIRS = 1e9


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
    of_data = _of_steps if observed.report_times is None else _of_reports
    found = of_data(observed, binning, time_lags)
    labels, record = binning.labels(observed, found.share)
    labels = variograms.with_time_lags(labels, found.lags / SECONDS_PER_DAY, found.mean_lags / SECONDS_PER_DAY)
    return variograms.label_variogram(labels, binning.squeezed(found.table), binning.unit, "variogram", record)


class _InTime(NamedTuple):
    table: DaskArray  # (time lag, *bins, 3)
    lags: Floats  # in seconds
    mean_lags: Floats  # of the pairs
    share: float  # of the places that were used


def _of_steps(observed: Observed, binning: Binning, time_lags: object) -> _InTime:
    timeline = own_timeline(observed)
    seconds = timeline.times
    drawn, share = pair_sums.sampled(observed, binning.sampling)
    lags = read_lags(time_lags, typical_step(seconds))
    lagged = pairs_of_steps(seconds, lags)
    table = graph.between_times(timeline.observations(drawn), seconds, lagged, binning.pairing, observed.transform)
    mean_lags = np.full(len(lagged), np.nan)
    for at, (earlier, later) in enumerate(lagged):
        if len(later):
            mean_lags[at] = np.mean(seconds[later] - seconds[earlier])
    return _InTime(table, lags.seconds, mean_lags, share)


def _of_reports(observed: Observed, binning: Binning, time_lags: object) -> _InTime:
    """The sums over reports that each have their own time. If they make very many pairs, some are drawn."""
    assert observed.report_times is not None
    of_sites = observed.report_times.seconds[observed.sites.rows]
    lags = lags_of_reports(of_sites, time_lags)
    windows = lags.windows()
    sites = np.argsort(of_sites, kind="stable")
    pair_count = sum(window.pair_count(of_sites[sites]) for window in windows)
    if binning.sampling is not None and pair_count > _MOST_PAIRS:
        count = int(len(sites) * math.sqrt(_MOST_PAIRS / pair_count))
        sites = sites[np.sort(np.random.default_rng(binning.sampling).choice(len(sites), count, replace=False))]
    seconds = of_sites[sites]

    chunks = choose_chunks(observed.step_sizes, {}, steps_per_chunk(len(of_sites)), [observed.values.variable])
    data = observed.observations(chunks)
    table = scattered.between_times(data, sites, seconds, windows, binning.pairing, observed.transform)
    mean_lags = np.array([window.mean_lag(seconds) for window in windows])
    return _InTime(table, lags.seconds, mean_lags, len(sites) / len(of_sites))
