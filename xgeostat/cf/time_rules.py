"""How a variable or a column is recognised as the time."""

import xarray as xr


def is_time(entry: xr.Variable) -> bool:
    if entry.dtype != object or entry.chunks or not entry.size:
        return bool(entry.dtype.kind == "M")
    return hasattr(entry[(0,) * entry.ndim].values.item(), "calendar")
