"""Time as a number, and periods of it."""

import contextlib
import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat._types import Array, Floats
from xgeostat.cf.time_rules import is_time
from xgeostat.errors import GeostatError, listing
from xgeostat.units import SECONDS_PER_DAY


def time_dimension(dataset: xr.Dataset, dims: Iterable[Hashable]) -> Hashable:
    """The one among these dimensions that is labelled with dates."""
    dims = list(dims)
    found = [dim for dim in dims if dim in dataset.coords and is_time(dataset.variables[dim])]
    if len(found) != 1:
        raise GeostatError(
            f"Space and time need one dimension of dates (datetime64 or cftime), and the data have {len(found)} among "
            f"their other dimensions: {listing(dims)}. Decode the times, or assign some with "
            'data.assign_coords(time=xr.date_range("2000-01-01", periods=n)).'
        )
    return found[0]


def dates_of(times: xr.DataArray, what: str) -> Array:
    """The values of a time coordinate, which must not carry a time zone."""
    zone = getattr(times.dtype, "tz", None)
    if zone is not None:
        raise GeostatError(
            f"The times of {what} carry the zone {zone}, which space and time cannot use. Make them UTC, with "
            f".assign_coords({times.name}=ds.indexes[{times.name!r}].tz_convert(None))."
        )
    return times.values


def seconds_since(origin: ArrayLike, dates: ArrayLike, what: str) -> Floats:
    """The seconds from one date to others in the same calendar. They may be those of numpy or of cftime."""
    calendars = [getattr(np.ravel(entry)[0], "calendar", None) for entry in (origin, dates)]
    if calendars[0] != calendars[1]:
        names = [calendar or "datetime64" for calendar in calendars]
        raise GeostatError(
            f"The times of {what} are {names[1]}, and those of the data {names[0]}. Use .convert_calendar on one."
        )
    differences = np.asarray(dates) - origin
    seconds = np.asarray(differences.astype("m8[us]") / np.timedelta64(1, "s"), float)
    if np.isnan(seconds).any():
        raise GeostatError(f"Some times of {what} are missing. Drop those steps.")
    return seconds


def durations(given: object, what: str) -> Floats:
    """Seconds from numbers of days, time differences, or text such as "6h"."""
    found = []
    if np.iterable(given):
        with contextlib.suppress(TypeError, ValueError):
            found = [_seconds(entry) for entry in given]
    if not found or not np.isfinite(found).all():
        raise GeostatError(f'{what} is {given!r}. Give a count, or a list in days or such as ["0h", "6h", "12h"].')
    return np.round(found, 3)


def _seconds(duration: float | str) -> float:
    is_in_days = np.asarray(duration).dtype.kind in "iuf"
    if is_in_days:
        return float(duration) * SECONDS_PER_DAY
    return float(pd.Timedelta(duration).total_seconds())


def periods_over(times: xr.DataArray, frequency: object) -> xr.Dataset:
    """The periods that hold these times, labelled with their starts and their CF bounds."""
    dim = str(times.name)
    ordered = times.sortby(times).reset_coords(drop=True)
    cure = 'Give a frequency that names the start of each period, such as "7D", "MS", "QS-DEC" or "YS".'
    if not isinstance(frequency, str) or re.fullmatch(r"\d*[MQYA]E?(-\w+)?", frequency):
        raise GeostatError(f"period is {frequency!r}. {cure}")
    try:
        counted = ordered.copy(data=np.ones(len(times))).rename(None)
        starts = counted.resample({dim: frequency}, closed="left", label="left").count()[dim].values
        edges = xr.date_range(
            starts[0],
            periods=len(starts) + 1,
            freq=frequency,
            calendar=times.dt.calendar,
            use_cftime=times.dtype == object,
        )
    except (ValueError, ZeroDivisionError) as error:
        raise GeostatError(f"period is {frequency!r}. {cure}") from error
    labels = (dim, np.asarray(edges[:-1]), {"bounds": f"{dim}_bounds"})
    bounds = ((dim, "time_side"), np.column_stack([edges[:-1], edges[1:]]))
    return xr.Dataset(coords={dim: labels, f"{dim}_bounds": bounds})
