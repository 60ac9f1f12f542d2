"""Reports that each have their own place and time, as a space-time model takes them."""

import dataclasses
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.cf import times
from xgeostat.cf.time_rules import is_time, time_names
from xgeostat.errors import GeostatError, warn
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.sites import Sites
from xgeostat.graph.tasks import load
from xgeostat.inputs.places import Places
from xgeostat.inputs.sites import read_reported_points


@dataclasses.dataclass(frozen=True, eq=False)
class ReportTimes:
    """When each of the places was observed."""

    name: Hashable
    distinct: xr.DataArray  # the dates that occur, rising, along `name`
    seconds: Floats  # of each place, since the first date; NaN where there is none

    def seconds_at(self, places: Places, name: Hashable) -> xr.Variable:
        """The times that the variable `name` gives other places, on the same scale."""
        return _seconds_since(self.distinct.values[0], _loaded(places.dataset[name], "onto"), "onto")


def read_report_times(places: Places, values: xr.DataArray) -> ReportTimes | None:
    """The times of the places, or None if the values have steps in time that all places share, or no dates at all."""
    dataset = places.dataset
    dated = [name for name in time_names(dataset) if dataset[name].ndim and is_time(dataset.variables[name])]
    if any(name in values.dims and name not in places.sizes for name in dated):
        return None
    name = next((name for name in dated if set(dataset[name].dims) <= set(places.sizes)), None)
    if name is None:
        return None
    dates = _loaded(dataset[name], "the data")
    distinct = np.unique(dates.values[pd.notna(dates.values)])
    if not len(distinct):
        raise GeostatError(f"All of {name!r} is missing, and a space-time model needs dates. Check their decoding.")
    seconds = _seconds_since(distinct[0], dates, "the data").set_dims(places.sizes).values.ravel()
    attrs = {key: value for key, value in dates.attrs.items() if key != "bounds"}
    labels = xr.Dataset(coords={name: (name, distinct, attrs)})
    return ReportTimes(name, labels[name], seconds)


def read_timed_sites(places: Places, values: xr.DataArray, reference: Reference, report_times: ReportTimes) -> Sites:
    """The reports with a position and a time, sorted by both. Only those that share both are repeats."""
    points = read_reported_points(places, values, reference)
    is_placed = np.isfinite(points.sum(axis=1))
    is_dated = np.isfinite(report_times.seconds)
    rows = np.flatnonzero(is_placed & is_dated)
    if not len(rows):
        raise GeostatError(f"No report has both a position and a {report_times.name!r}. Check the coordinates.")
    if undated := np.count_nonzero(is_placed & ~is_dated):
        warn(f"{undated} reports have a position but no {report_times.name!r}, and are left out.")
    keys = np.column_stack([points[rows], report_times.seconds[rows]])
    order = np.lexsort(keys.T[::-1])
    repeats = np.flatnonzero((np.diff(keys[order], axis=0) == 0).all(axis=1)) + 1
    return Sites(points[rows[order]], rows[order], repeats)


def _loaded(dates: xr.DataArray, what: str) -> xr.Variable:
    """The dates in memory, as coordinates always are."""
    (values,) = load([dates.data if dates.chunks else times.dates_of(dates, what)])
    return xr.Variable(dates.dims, values, dates.attrs)


def _seconds_since(origin: ArrayLike, dates: xr.Variable, what: str) -> xr.Variable:
    is_dated = pd.notna(dates.values)
    seconds = np.full(dates.shape, np.nan)
    if is_dated.any():
        seconds[is_dated] = times.seconds_since(origin, dates.values[is_dated], what)
    return xr.Variable(dates.dims, seconds)
