"""Reading observations as series: along which dimension they run, and when each step is."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.cf import times
from xgeostat.cf.time_rules import is_time, time_dims, time_names
from xgeostat.geometry.sites import Sites
from xgeostat.inputs.observed import Observed
from xgeostat.methods.records.clock import Clock
from xgeostat.models.adaptive.record import CYCLES
from xgeostat.units import SECONDS_PER_DAY


class Series(NamedTuple):
    """The course of the observations in time. Their other step dimensions tell one series from another."""

    dim: Hashable | None  # None for a single step
    order: Integers  # of the steps, to make their times rise
    clock: Clock  # in that order


def read_series(observed: Observed) -> Series:
    """The series along the dimension of time or, if there is none, along the only step dimension."""
    dataset = observed.dataset
    along = [dim for dim in time_dims(dataset) if dim in observed.step_dims]
    if not along and len(observed.step_dims) == 1:
        along = list(observed.step_dims)
    dim = max(along, key=observed.step_sizes.__getitem__, default=None)
    count = 1 if dim is None else observed.step_sizes[dim]
    dates = _dates(dataset, dim)
    if dates is None:
        return Series(dim, np.arange(count), Clock(np.arange(count, dtype=float), None))
    days = times.seconds_since(dates.values.min(), dates.values, "the data") / SECONDS_PER_DAY
    order = np.argsort(days, kind="stable")
    return Series(dim, order, Clock(days, _phases(dates)).at(order))


def why_no_record(observed: Observed) -> str | None:
    """What keeps these observations from having a record of each place, or None."""
    transform = observed.transform
    reasons = {
        "the sensors move": observed.moves,
        "the observations are areas": observed.places.shapes is not None,
        "the values are directions": observed.circle is not None,
        "error_variance is given": observed.error_source is not None,
        "normal scores differ from step to step": transform is not None and transform.kind == "normal_score",
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def lone_sites(sites: Sites) -> Integers:
    """The sites that share their position with no other. Only they can be recognised by it."""
    is_alone = np.ones(len(sites), bool)
    twins = np.flatnonzero((sites.points[1:] == sites.points[:-1]).all(axis=1))
    is_alone[twins] = False
    is_alone[twins + 1] = False
    return np.flatnonzero(is_alone)


def _dates(dataset: xr.Dataset, dim: Hashable | None) -> xr.DataArray | None:
    """The date of each step, if all have one."""
    dims = () if dim is None else (dim,)
    for name in time_names(dataset):
        entry = dataset.variables[name]
        if entry.dims != dims or not is_time(entry):
            continue
        dates = np.ravel(entry.values)
        if getattr(entry.dtype, "tz", None) is not None:
            dates = pd.to_datetime(dates, utc=True).tz_convert(None).values
        if not pd.isna(dates).any():
            return xr.DataArray(dates)
    return None


def _phases(dates: xr.DataArray) -> Floats:
    parts = dates.dt
    of_day = (parts.hour + parts.minute / 60 + parts.second / 3600) / 24
    phases = {
        "yearly": (parts.dayofyear - 1 + of_day) / parts.days_in_year,
        "daily": of_day,
        "weekly": (parts.dayofweek + of_day) / 7,
    }
    return np.column_stack([phases[name] for name in CYCLES])
