"""How a variable or a column is recognised as the time. Readers, layouts and targets all ask here."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgeostat._types import Array
from xgeostat.cf import rules

_ZONE = r"(_?(utc|gmt|local))?"
#: Patterns for names in their simplified form. A clock may hold a whole date too.
DATE_NAMES = rf"(obs|observation|valid|sample|measurement|mess)?_?(date|datum|fecha|date_?time|time_?stamp){_ZONE}"
CLOCK_NAMES = rf"(obs|observation|valid)?_?(time|zeit|uhrzeit){_ZONE}"
#: The ranks of `time_rank`.
BY_ATTRIBUTE, BY_NAME, BY_CONTENT = range(3)


def is_time(entry: xr.Variable) -> bool:
    """Whether the values are dates, of numpy or of cftime."""
    if entry.dtype != object or entry.chunks or not entry.size:
        return bool(entry.dtype.kind == "M")
    return hasattr(entry[(0,) * entry.ndim].values.item(), "calendar")


def is_called_time(name: Hashable) -> bool:
    return re.fullmatch(f"{DATE_NAMES}|{CLOCK_NAMES}", rules.simplified(name)) is not None


def time_rank(name: Hashable, entry: xr.Variable) -> int | None:
    """How good a claim a variable has to be the time, 0 being the best, or None. CF attributes beat names."""
    holds_dates = is_time(entry)
    if not holds_dates and entry.dtype.kind not in "iuf":
        return None
    standard_name = entry.attrs.get("standard_name")
    if standard_name == "time" or entry.attrs.get("axis") == "T":
        return BY_ATTRIBUTE
    if is_called_time(name) and (holds_dates or standard_name is None):
        return BY_NAME
    if holds_dates or " since " in str(entry.attrs.get("units")):
        return BY_CONTENT
    return None


def time_names(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that may be the time, the likeliest first."""
    bounds = rules.bounds_names(dataset)
    claims = {}
    for name, entry in dataset.variables.items():
        rank = time_rank(name, entry)
        if rank is not None and name not in bounds:
            # A scalar, such as the start of a run, yields to a time that varies.
            claims[name] = (not entry.ndim, rank, not is_time(entry), name not in dataset.dims, name != "time")
    return sorted(claims, key=claims.__getitem__)


def time_dims(dataset: xr.Dataset) -> list[Hashable]:
    """The dimensions that are called time, or are labelled with times."""
    labelled = time_names(dataset)
    return [dim for dim in dataset.dims if dim in labelled or is_called_time(dim)]


def with_dated_steps(dataset: xr.Dataset) -> xr.Dataset:
    """Label a bare time dimension with the dates that lie along it, which WRF keeps as text."""
    for dim in time_dims(dataset):
        if dim in dataset.variables:
            continue
        along = [entry for entry in dataset.variables.values() if entry.dims == (dim,) and entry.size]
        dates = next((found for found in map(_dates, along) if found is not None), None)
        if dates is not None:
            dataset = dataset.assign_coords({dim: dates})
    return dataset


def _dates(entry: xr.Variable) -> Array | None:
    """The dates that a variable holds, as such or as text like "2020-01-31_06:00:00". None for anything else."""
    if is_time(entry):
        return entry.values
    if entry.dtype.kind not in "SUO":
        return None
    texts = [text.decode("ascii", "replace") if isinstance(text, bytes) else str(text) for text in entry.values]
    if not all(re.fullmatch(r"\d{4}-\d\d-\d\d([_T ]\d\d:\d\d(:\d\d)?)?", text.strip()) for text in texts):
        return None
    try:
        return np.array([re.sub("[_ ]", "T", text.strip()) for text in texts], "M8[s]")
    except ValueError:  # such as 30 February, in a calendar that nothing names
        return None
