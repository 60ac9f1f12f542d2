"""How a variable or a column is recognised as the time. Readers, layouts and targets all ask here."""

import re
from collections.abc import Hashable

import xarray as xr

from xgeostat.cf import rules

_ZONE = r"(_?(utc|gmt|local))?"
#: Patterns for names in their simplified form. A clock may hold a whole date too.
DATE_NAMES = rf"(obs|observation|valid|sample|measurement|mess)?_?(date|datum|fecha|date_?time|time_?stamp){_ZONE}"
CLOCK_NAMES = rf"(obs|observation|valid)?_?(time|zeit|uhrzeit){_ZONE}"


def is_time(entry: xr.Variable) -> bool:
    """Whether the values are dates, of numpy or of cftime."""
    if entry.dtype != object or entry.chunks or not entry.size:
        return bool(entry.dtype.kind == "M")
    return hasattr(entry[(0,) * entry.ndim].values.item(), "calendar")


def is_called_time(name: Hashable) -> bool:
    return re.fullmatch(f"{DATE_NAMES}|{CLOCK_NAMES}", rules.simplified(name)) is not None
