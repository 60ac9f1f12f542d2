"""From a list of reports, each with a place and a time, to values along (time, station)."""

import math
from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.cf import rules
from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import groups, texts
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.status import UNWRITTEN, is_present

# A (time, station) array may be this much larger than the list of reports, once it is large.
_MOST_SPARSE = 50
_SMALL = 10**8
# A track has fewer places than this for each step, and fewer stays for each place.
_ABOUT_ONE = 1.5
_SHORTEST_TRACK = 3
# Up to here, places that follow one another may be a station that was moved.
_MOST_MOVES = 10
# An empty report is padding if it lies this many lengths of the record away from it.
_FAR = 10
_EARLY_REPORTS = 100_000


class _Placement(NamedTuple):
    """Which reports go into which cells of a flat (time, station) array."""

    rows: Integers | slice
    cells: Integers
    size: int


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


def are_dense_series(stations: Integers, times: np.ndarray) -> bool:
    """Whether places recur, at so many common times that an array along (time, station) can hold their reports."""
    steps = pd.Series(times).nunique()
    if steps * (stations.max(initial=0) + 1) > max(_SMALL, _MOST_SPARSE * len(times)):
        return False
    return share_in_series(stations, times) > 0.5 and not is_track(stations, times)


def share_in_series(stations: Integers, times: np.ndarray) -> float:
    """The share of the reports that come from places with several times."""
    owners = groups.numbered(stations)
    is_dated = pd.notna(times)
    first_time = times[_first_rows_with(is_dated, owners)]
    has_several = np.zeros(len(first_time), bool)
    has_several[owners[is_dated & (times != first_time[owners])]] = True
    return float(has_several[owners].mean())


def is_track(stations: Integers, times: np.ndarray) -> bool:
    """Whether the reports move from place to place, with about one place at each time."""
    is_dated = pd.notna(times)
    steps = np.count_nonzero(pd.notna(pd.unique(times)))
    # The first reports settle it for most networks.
    for count in 4 * steps, len(times):
        visits = pd.DataFrame({"time": times[:count], "station": stations[:count]})[is_dated[:count]].drop_duplicates()
        if len(visits) >= _ABOUT_ONE * steps:
            return False
    places = visits["station"].nunique()
    if min(steps, places) < _SHORTEST_TRACK:
        return False
    # A ship may lie in port for most of its log, or be too slow for its rounded position to change at each step.
    stays = 1 + np.count_nonzero(np.diff(visits.sort_values("time")["station"]))
    moves_on = places > _MOST_MOVES and stays < _ABOUT_ONE * places
    return bool(moves_on) or share_in_series(stations, times) <= 0.5


def _first_rows_with(is_filled: np.ndarray, stations: Integers) -> Integers:
    """The first report of each station that is filled, or else its very first."""
    first = groups.first_rows(stations)
    if is_filled[first].all():
        return first
    filled = np.flatnonzero(is_filled)
    among_filled = groups.first_rows(stations[filled], len(first))
    has_one = among_filled < len(filled)
    first[has_one] = filled[among_filled[has_one]]
    return first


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
    if report in dataset.indexes:
        dataset = dataset.reset_index(report)
    dataset = dataset.rename_dims({report: "_report"})
    known = _selection(stations >= 0)
    owners = stations[known]
    times = dataset[time].values
    has_series = len(owners) > groups.count(owners) and np.count_nonzero(pd.notna(pd.unique(times))) > 1
    fixed = {}
    for name, entry in dataset.variables.items():
        is_position = name in names
        if entry.dims != ("_report",) or name == time or name in measured or (entry.chunks and not is_position):
            continue
        values = texts.values_of(entry)[known]
        if texts.is_coded(values):
            values = texts.from_objects(values)
        if not is_position and _varies_early(values, owners):
            continue
        is_filled = _is_filled(values)
        first = _first_rows_with(is_filled, owners)
        if not is_position:
            is_descriptive = entry.dtype.kind not in "iuf" or "cf_role" in entry.attrs
            is_descriptive |= rules.is_height(name, entry.attrs)
            # A measurement may happen to be constant; then it has gaps, or is the same everywhere.
            may_be_fixed = is_descriptive or (has_series and _is_attribute(values, is_filled, first, owners))
            if not may_be_fixed or not _is_constant(values, is_filled, first, owners):
                continue
        fixed[name] = xr.Variable("station", _plain(values[first]), entry.attrs)
    static = dataset.drop_vars(list(fixed)).assign(fixed).set_coords(list(names))
    return spread(static, time, stations, "station")


def _selection(is_kept: np.ndarray) -> Integers | slice:
    """An index for the kept rows, which makes no copies if all are kept."""
    return slice(None) if is_kept.all() else np.flatnonzero(is_kept)


def _is_filled(values: texts.Values) -> np.ndarray:
    if values.dtype.kind in "OU":
        return np.asarray(pd.notna(values) & (values != ""))
    return np.asarray(pd.notna(values))


def _varies_early(values: texts.Values, stations: Integers) -> bool:
    """Whether the first reports show already that the values change at a station, which saves a look at all."""
    early = values[:_EARLY_REPORTS]
    is_filled = _is_filled(early)
    return groups.tells_apart(early[is_filled], groups.numbered(stations[:_EARLY_REPORTS][is_filled]))


def _is_attribute(values: np.ndarray, is_filled: np.ndarray, first: Integers, stations: Integers) -> bool:
    """Whether numbers differ between stations, and each station has them in all its reports or in none."""
    own = values[first]
    differ = len(pd.unique(own[is_filled[first]])) > 1
    return differ and bool((is_filled == is_filled[first][stations]).all())


def _is_constant(values: texts.Values, is_filled: np.ndarray, first: Integers, stations: Integers) -> bool:
    """Whether each station has one value, apart from gaps."""
    if isinstance(values, pd.Categorical):
        values = values.codes
    return not (is_filled & (values != values[first][stations])).any()


def _plain(values: texts.Values) -> np.ndarray:
    if isinstance(values, pd.Categorical):
        return texts.as_array(values)
    if values.dtype == object:
        return np.where(pd.isna(values), "", values)
    return values


def spread(dataset: xr.Dataset, time: Hashable, stations: Integers, station_dim: Hashable) -> xr.Dataset:
    """Lay out along (time, station) what lies along the reports. Categories become text, which stays classes."""
    (report,) = dataset[time].dims
    count = dataset.sizes[station_dim]
    skipped = {time, report, *rules.bounds_names(dataset)}
    along = {
        name: entry.to_base_variable().transpose(report, ...)
        for name, entry in dataset.variables.items()
        if report in entry.dims and name not in skipped
    }
    times = dataset[time].values
    rows = _selection(_written(along.values(), times, (stations >= 0) & pd.notna(times)))
    cells, labels = pd.factorize(times[rows], sort=True)
    _require_room(along.values(), len(cells), len(labels), count, time)
    cells *= count
    cells += stations[rows]
    placement = _Placement(rows, cells, len(labels) * count)
    repeated = _repeated(placement)

    laid_out = {}
    conflicts = []
    for name, entry in along.items():
        if len(repeated.cells) and entry.dtype.kind in "iuf" and entry.ndim == 1:
            data, differ = _with_means(entry, placement, repeated)
            if differ:
                conflicts.append(name)
        else:
            data = _placed(entry, placement)
        laid_out[name] = xr.Variable(
            (time, station_dim, *entry.dims[1:]),
            data.data.reshape(len(labels), count, *entry.shape[1:]),
            entry.attrs,
            {"source": entry.encoding.get("source")},
        )
    if conflicts:
        repeats = len(repeated.cells) - len(pd.unique(repeated.cells))
        warn(
            f"{repeats} reports repeat a station and {time}, with other values of {listing(conflicts)}. They are "
            f"averaged.{_what_differs(along, repeated)}"
        )
    attrs = {key: value for key, value in dataset[time].attrs.items() if key != "bounds"}
    return dataset.drop_dims([report]).assign_coords({time: (time, labels, attrs)}).assign(laid_out)


def _require_room(entries: Collection[xr.Variable], reports: int, steps: int, count: int, time: Hashable) -> None:
    cure = f"Round {time!r} to common steps first, as in ds[{time!r}].dt.round('h')."
    if steps * count > max(_SMALL, _MOST_SPARSE * reports):
        raise GeostatError(f"The {count} stations report at {steps} different times, mostly alone. {cure}")
    row_bytes = sum(texts.item_size(entry) * math.prod(entry.shape[1:]) for entry in entries if not entry.chunks)
    sizes.require_room(steps * count * row_bytes, reports * row_bytes, f"{count} stations at {steps} times", cure)


def _repeated(placement: _Placement) -> _Placement:
    """The part of a placement in which reports share their cell."""
    rows, cells, size = placement
    is_taken = np.zeros(size, bool)
    is_taken[cells] = True
    if np.count_nonzero(is_taken) == len(cells):
        return _Placement(cells[:0], cells[:0], size)
    shared = np.flatnonzero(pd.Series(cells).duplicated(keep=False))
    return _Placement(shared if isinstance(rows, slice) else rows[shared], cells[shared], size)


def _placed(entry: xr.Variable, placement: _Placement) -> xr.Variable:
    """The reports in their cells, and gaps in the rest. The first of a cell wins; of text, the first that is filled."""
    rows, cells, size = placement
    report = entry.dims[0]
    if texts.is_coded(entry):
        text = texts.from_objects(texts.values_of(entry))[rows]
        filled = _selection(text != "")
        codes = np.full(size, -1, text.codes.dtype)
        codes[cells[filled][::-1]] = text.codes[filled][::-1]
        return xr.Variable(report, texts.vocabulary(text)[codes])
    gap = "" if entry.dtype.kind in "OSU" else xr.core.dtypes.NA
    if entry.chunks:
        source = np.full(size, -1)
        source[cells[::-1]] = np.arange(len(entry))[rows][::-1]
        taken: xr.Variable = entry[np.maximum(source, 0)].where(xr.Variable(report, source >= 0), gap)
        return taken
    values = entry.values
    blank = xr.Variable("one", np.zeros(1, values.dtype)).where(xr.Variable("one", [False]), gap).values
    data = np.full((size, *entry.shape[1:]), blank[0], blank.dtype)
    data[cells[::-1]] = values[rows][::-1]
    return xr.Variable(entry.dims, data)


def _with_means(entry: xr.Variable, placement: _Placement, repeated: _Placement) -> tuple[xr.Variable, bool]:
    """The numbers in their cells, with the mean where reports repeat, and whether any of these differ."""
    values = entry.values
    by_cell = pd.Series(values[repeated.rows]).groupby(repeated.cells)
    means = by_cell.mean()
    data = _placed(xr.Variable(entry.dims, values.astype(means.dtype, copy=False)), placement)
    data.values[means.index] = means.to_numpy()
    return data, bool((by_cell.max() > by_cell.min()).any())


def _what_differs(along: dict[Hashable, xr.Variable], repeated: _Placement) -> str:
    """A hint at the text that tells repeated reports apart, which may name different quantities."""
    cells = groups.numbered(repeated.cells)
    for name, entry in along.items():
        is_text = entry.dtype.kind in "OU" and entry.ndim == 1 and not entry.chunks
        if is_text and groups.tells_apart(texts.values_of(entry)[repeated.rows], cells):
            return f" They differ in {name!r}; if that names quantities, use xg.open_stations(parameter={name!r})."
    return ""


def _written(entries: Collection[xr.Variable], times: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The usable reports without a file's padding: those that hold nothing, at a time that makes no sense."""
    floats = [entry.values for entry in entries if entry.dtype.kind == "f" and entry.ndim == 1 and not entry.chunks]
    if not floats:
        return usable
    blank = ~np.any([is_present(values) for values in floats], axis=0)
    is_held = usable & ~blank
    if not (usable & blank).any() or not is_held.any():
        return usable
    padding = np.any([values >= UNWRITTEN for values in floats], axis=0)
    # A report may be empty at either end of the record, but not far from all the others.
    steps, distinct = pd.factorize(times[usable])
    seconds = _as_numbers(distinct)
    held = seconds[np.bincount(steps[is_held[usable]], minlength=len(distinct)) > 0]
    padding[usable] |= _cut_off(seconds, float(held.min()), float(held.max()))[steps]
    return np.asarray(usable & ~(blank & padding))


def _as_numbers(times: np.ndarray) -> Floats:
    """Times of any kind as numbers; dates in seconds."""
    if times.dtype.kind in "Mm":
        return times.astype(f"{times.dtype.kind}8[s]").astype(float)
    if times.dtype.kind == "O":
        return np.array([(time - times[0]).total_seconds() for time in times])
    return times.astype(float)


def _cut_off(times: Floats, first: float, last: float) -> np.ndarray:
    """Which times lie beyond a gap that is far longer than the record from `first` to `last`, and than its steps."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if not len(gaps):
        return np.zeros(len(times), bool)
    wide = gaps > _FAR * max(last - first, gaps.min())
    stretch = np.concatenate([[0], np.cumsum(wide)])
    return np.asarray(stretch[np.searchsorted(distinct, times)] != stretch[np.searchsorted(distinct, first)])
