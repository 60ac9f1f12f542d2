"""From a list of reports, each with a place and a time, to values along (time, station)."""

import math
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.cf import rules
from xgeostat.cf.reading import sizes
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.status import UNWRITTEN, is_present

# A (time, station) array may be this much larger than the list of reports, once it is large.
_MOST_SPARSE, _SMALL = 50, 10**8
# A track has fewer places than this for each step, and fewer stays for each place.
_ABOUT_ONE = 1.5
_SHORTEST_TRACK = 3
# Up to here, places that follow one another may be a station that was moved.
_MOST_MOVES = 10
# An empty report is padding if it lies this many lengths of the record away from it.
_FAR = 10


def series_or_map(dataset: xr.Dataset, time: Hashable, names: tuple[Hashable, ...]) -> xr.Dataset:
    """A list of reports as series along (time, station), or as it is if its places do not recur."""
    table = pd.DataFrame({at: dataset[name].values for at, name in enumerate(names)})
    stations = table.groupby(list(table), sort=False).ngroup().fillna(-1).to_numpy(int)
    times = dataset[time].values
    steps = pd.Series(times).nunique()
    if steps < 2:
        return dataset
    if share_in_series(stations, times) <= 0.5 or is_track(stations, times):
        warn(
            f"{time!r} has {steps} different values, but most places report only once, so all reports make "
            f"one map. Select a period first, or drop {time!r} to accept this."
        )
        return dataset
    return from_reports(dataset, time, stations, names)


def share_in_series(stations: Integers, times: np.ndarray) -> float:
    """The share of the reports that come from places with several times."""
    return float((pd.Series(times).groupby(stations).transform("nunique") > 1).mean())


def is_track(stations: Integers, times: np.ndarray) -> bool:
    """Whether the reports move from place to place, with about one place at each time."""
    visits = pd.DataFrame({"time": times, "station": stations}).dropna().drop_duplicates()
    steps = visits["time"].nunique()
    places = visits["station"].nunique()
    if min(steps, places) < _SHORTEST_TRACK or len(visits) >= _ABOUT_ONE * steps:
        return False
    # A ship may lie in port for most of its log, or be too slow for its rounded position to change at each step.
    stays = 1 + np.count_nonzero(np.diff(visits.sort_values("time")["station"]))
    moves_on = places > _MOST_MOVES and stays < _ABOUT_ONE * places
    return bool(moves_on) or share_in_series(stations, times) <= 0.5


def from_reports(
    dataset: xr.Dataset,
    time: Hashable,
    stations: Integers,
    names: tuple[Hashable, ...],
    *,
    measured: Collection[Hashable] = (),
) -> xr.Dataset:
    """A list of reports, each with the number of its station or −1, along (time, station).

    What never changes at a station becomes its own, unless it is among the `measured` variables.
    """
    (report,) = dataset[time].dims
    dataset = dataset.reset_index(report) if report in dataset.indexes else dataset
    dataset = dataset.rename_dims({report: "_report"})
    dataset = _with_classes_as_text(dataset)
    known, fixed = stations >= 0, {}
    several = (
        dataset[time].size and pd.Series(dataset[time].values).nunique() > 1 and np.bincount(stations[known]).max() > 1
    )
    for name, entry in dataset.variables.items():
        if entry.dims != ("_report",) or name == time or name in measured or (entry.chunks and name not in names):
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


def _with_classes_as_text(dataset: xr.Dataset) -> xr.Dataset:
    """pandas' categories have only one dimension. As text they stay classes along two."""
    texts = {
        name: entry.copy(data=np.where(pd.isna(entry.values), "", entry.values.astype(str)))
        for name, entry in dataset.variables.items()
        if isinstance(entry.dtype, pd.CategoricalDtype) and name not in dataset.dims
    }
    return dataset.assign(texts) if texts else dataset


def spread(dataset: xr.Dataset, time: Hashable, stations: Integers, station_dim: Hashable) -> xr.Dataset:
    """Lay out along (time, station) what lies along the reports."""
    (report,) = dataset[time].dims
    count = dataset.sizes[station_dim]
    skipped = {time, report, *rules.bounds_names(dataset)}
    along = {
        name: entry.to_base_variable().transpose(report, ...)
        for name, entry in dataset.variables.items()
        if report in entry.dims and name not in skipped
    }
    times = dataset[time].values
    rows = np.flatnonzero(_written(along.values(), times, (stations >= 0) & pd.notna(times)))
    steps, labels = pd.factorize(times[rows], sort=True)
    size = len(labels) * count
    _require_room(along.values(), len(rows), len(labels), count, time)
    cells = steps * count + stations[rows]
    repeats = len(cells) - len(pd.unique(cells))

    laid_out = {}
    conflicts = []
    for name, entry in along.items():
        if repeats and entry.dtype.kind in "iuf" and entry.ndim == 1:
            groups = pd.Series(entry.values[rows]).groupby(cells)
            if (groups.nunique() > 1).any():
                conflicts.append(name)
            means = groups.mean()
            data = _placed(xr.Variable(report, means.to_numpy()), np.arange(len(means)), means.index.to_numpy(), size)
        else:
            data = _placed(entry, rows, cells, size)
        laid_out[name] = xr.Variable(
            (time, station_dim, *entry.dims[1:]),
            data.reshape(len(labels), count, *entry.shape[1:]),
            entry.attrs,
            {"source": entry.encoding.get("source")},
        )
    if conflicts:
        warn(
            f"{repeats} reports repeat a station and {time}, with other values of {listing(conflicts)}. They are "
            f"averaged.{_what_differs(along, rows, cells)}"
        )
    attrs = {key: value for key, value in dataset[time].attrs.items() if key != "bounds"}
    return dataset.drop_dims([report]).assign_coords({time: (time, labels, attrs)}).assign(laid_out)


def _require_room(entries: Collection[xr.Variable], reports: int, steps: int, count: int, time: Hashable) -> None:
    cure = f"Round {time!r} to common steps first, as in ds[{time!r}].dt.round('h')."
    if steps * count > max(_SMALL, _MOST_SPARSE * reports):
        raise GeostatError(f"The {count} stations report at {steps} different times, mostly alone. {cure}")
    row_bytes = sum(max(entry.dtype.itemsize, 8) * math.prod(entry.shape[1:]) for entry in entries if not entry.chunks)
    sizes.require_room(steps * count * row_bytes, reports * row_bytes, f"{count} stations at {steps} times", cure)


def _placed(entry: xr.Variable, rows: Integers, cells: Integers, size: int) -> Any:
    """An array of `size` entries, with these rows in these cells and gaps in the rest. The first of a cell wins."""
    report = entry.dims[0]
    gap = "" if entry.dtype.kind in "OSU" else xr.core.dtypes.NA
    if entry.chunks:
        source = np.full(size, -1)
        source[cells[::-1]] = rows[::-1]
        return entry[np.maximum(source, 0)].where(xr.Variable(report, source >= 0), gap).data
    values = entry.values
    blank = xr.Variable("one", np.zeros(1, values.dtype)).where(xr.Variable("one", [False]), gap).values
    data = np.full((size, *entry.shape[1:]), blank[0], blank.dtype)
    data[cells[::-1]] = values[rows[::-1]]
    return data


def _what_differs(along: dict[Hashable, xr.Variable], rows: Integers, cells: Integers) -> str:
    """A hint at the text that tells repeated reports apart, which may name different quantities."""
    for name, entry in along.items():
        is_text = entry.dtype.kind in "OU" and entry.ndim == 1 and not entry.chunks
        if is_text and (pd.Series(entry.values[rows]).groupby(cells).nunique() > 1).any():
            return f" They differ in {name!r}; if that names quantities, use xg.open_stations(parameter={name!r})."
    return ""


def _written(entries: Collection[xr.Variable], times: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The usable reports without a file's padding: those that hold nothing, at a time that makes no sense."""
    floats = [entry.values for entry in entries if entry.dtype.kind == "f" and entry.ndim == 1 and not entry.chunks]
    if not floats:
        return usable
    blank = ~np.any([is_present(values) for values in floats], axis=0)
    held = times[usable & ~blank]
    if not (usable & blank).any() or not len(held):
        return usable
    padding = np.any([values >= UNWRITTEN for values in floats], axis=0)
    # A report may be empty at either end of the record, but not far from all the others.
    known = times[usable]
    if times.dtype.kind in "Mm":
        known = known.astype(f"{times.dtype.kind}8[s]").astype(float)
        held = held.astype(f"{times.dtype.kind}8[s]").astype(float)
    elif times.dtype.kind == "O":
        known = np.array([(time - held[0]).total_seconds() for time in known])
        held = known[~blank[usable]]
    padding[usable] |= _cut_off(known.astype(float), float(held.min()), float(held.max()))
    return np.asarray(usable & ~(blank & padding))


def _cut_off(times: Floats, first: float, last: float) -> np.ndarray:
    """Which times lie beyond a gap that is far longer than the record from `first` to `last`, and than its steps."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if not len(gaps):
        return np.zeros(len(times), bool)
    wide = gaps > _FAR * max(last - first, gaps.min())
    stretch = np.concatenate([[0], np.cumsum(wide)])
    return np.asarray(stretch[np.searchsorted(distinct, times)] != stretch[np.searchsorted(distinct, first)])
