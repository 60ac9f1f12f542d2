"""From a list of reports, each with a place and a time, to values along (time, station)."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf import rules
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.status import UNWRITTEN, is_present

# A (time, station) array may be this much larger than the list of reports, once it is large.
_MOST_SPARSE, _SMALL = 50, 10**8


def series_or_map(dataset: xr.Dataset, time: Hashable, names: tuple[Hashable, ...]) -> xr.Dataset:
    table = pd.DataFrame({at: dataset[name].values for at, name in enumerate(names)})
    stations, times = (
        table.groupby(list(table), sort=False).ngroup().fillna(-1).to_numpy(int),
        pd.Series(dataset[time].values),
    )
    if times.nunique() < 2:
        return dataset
    if (times.groupby(stations).transform("nunique") > 1).mean() <= 0.5:
        warn(
            f"{time!r} has {times.nunique()} different values, but most places report only once, so all reports make "
            f"one map. Select a period first, or drop {time!r} to accept this."
        )
        return dataset
    return from_reports(dataset, time, stations, names)


def from_reports(dataset: xr.Dataset, time: Hashable, stations: Integers, names: tuple[Hashable, ...]) -> xr.Dataset:
    """A list of reports, each with the number of its station or −1. What never changes at a station becomes its own."""
    (report,) = dataset[time].dims
    dataset = dataset.reset_index(report) if report in dataset.indexes else dataset
    dataset = dataset.rename_dims({report: "_report"})
    known, fixed = stations >= 0, {}
    several = (
        dataset[time].size and pd.Series(dataset[time].values).nunique() > 1 and np.bincount(stations[known]).max() > 1
    )
    for name, entry in dataset.variables.items():
        if entry.dims != ("_report",) or name == time or (entry.chunks and name not in names):
            continue
        groups = (
            pd.Series(entry.values[known].astype(object if entry.dtype.kind == "S" else entry.dtype))
            .replace("", None)
            .groupby(stations[known])
        )
        constant, first = bool((groups.nunique() <= 1).all()), groups.first()
        descriptive = entry.dtype.kind not in "iuf" or "cf_role" in entry.attrs or rules.is_height(name, entry.attrs)
        # A measurement may happen to be constant; then it has gaps, or is the same everywhere.
        unvarying = several and (groups.nunique(dropna=False) == 1).all() and first.nunique() > 1
        if name in names or (constant and (descriptive or unvarying)):
            values = first.to_numpy() if entry.dtype.kind in "iufM" else first.fillna("").to_numpy(entry.dtype)
            fixed[name] = xr.Variable("station", values, entry.attrs)
    static = dataset.drop_vars(list(fixed)).assign(fixed).set_coords(list(names))
    return spread(static, time, stations, "station")


def spread(dataset: xr.Dataset, time: Hashable, stations: Integers, station_dim: Hashable) -> xr.Dataset:
    """Lay out along (time, station) what lies along the reports."""
    (report,), count = dataset[time].dims, dataset.sizes[station_dim]
    along = [name for name, entry in dataset.variables.items() if report in entry.dims and name not in (time, report)]
    along = [name for name in along if name not in rules.bounds_names(dataset)]
    usable = (stations >= 0) & pd.notna(dataset[time].values) & _written(dataset, along, report)
    steps, labels = pd.factorize(dataset[time].values[usable], sort=True)
    if len(labels) * count > max(_SMALL, _MOST_SPARSE * usable.sum()):
        raise GeostatError(
            f"The {count} stations report at {len(labels)} different times, mostly alone. "
            f"Round {time!r} to common steps first, as in ds[{time!r}].dt.round('h')."
        )
    cells, rows = steps * count + stations[usable], np.flatnonzero(usable)
    source = np.full(len(labels) * count, -1)
    source[cells[::-1]] = rows[::-1]
    attrs = {key: value for key, value in dataset[time].attrs.items() if key != "bounds"}
    out, conflicts = dataset.drop_dims([report]).assign_coords({time: (time, labels, attrs)}), []
    for name in along:
        entry = dataset.variables[name].to_base_variable().transpose(report, ...)
        entry = entry if entry.chunks else entry.load()
        taken = entry[np.maximum(source, 0)].where(
            xr.Variable(report, source >= 0), "" if entry.dtype.kind in "OSU" else xr.core.dtypes.NA
        )
        if len(cells) > (source >= 0).sum() and entry.dtype.kind in "iuf" and entry.ndim == 1:
            groups = pd.Series(entry.values[rows]).groupby(cells)
            conflicts += [name] * bool((groups.nunique() > 1).any())
            taken = xr.Variable(report, groups.mean().reindex(range(len(source))).to_numpy())
        data = taken.data.reshape(len(labels), count, *taken.shape[1:])
        out[name] = xr.Variable(
            (time, station_dim, *taken.dims[1:]), data, entry.attrs, {"source": entry.encoding.get("source")}
        )
    if conflicts:
        warn(
            f"{len(cells) - (source >= 0).sum()} reports repeat a station and time, with other values of "
            f"{listing(conflicts)}. They are averaged."
        )
    return out


def _written(dataset: xr.Dataset, names: list[Hashable], report: Hashable) -> Any:
    """False for the padding of a file that declares no fill value, whose times are nonsense too."""
    floats = [
        entry
        for name in names
        if (entry := dataset.variables[name]).dtype.kind == "f" and entry.dims == (report,) and not entry.chunks
    ]
    blank = [~is_present(entry.values) for entry in floats]
    return (
        ~(np.all(blank, axis=0) & np.any([entry.values >= UNWRITTEN for entry in floats], axis=0)) if floats else True
    )
