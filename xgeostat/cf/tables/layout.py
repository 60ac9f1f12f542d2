"""From rows, each with its position and time, to values along time and station."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf import reports, rules
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.reading.hints import Hints, placed
from xgeostat.cf.tables import columns, groups, parameters, profiles, texts
from xgeostat.cf.tables.columns import ID
from xgeostat.cf.tables.rows import Rows
from xgeostat.cf.tables.table import first_line
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, warn

_TIME_WORDS = r"(^|_)(date|time|year|yr|month|week|day|doy|jday|hour|step|epoch|period|season)s?($|_)"
_TIME_FORMS = r"\d{6,14}|\d\d?:\d\d.*|(19|20)\d\d\D.{1,20}|.{1,20}\D(19|20)\d\d"
# Up to here, an id with several positions is a station that was moved.
_MOST_MOVES = 10
# An array of moving sensors by times may have this many cells for each report.
_MOST_SPARSE = 30


def by_station(table: Rows, parameter: str | None, hints: Hints) -> xr.Dataset:
    """Series along (time, station), or one map along station."""
    rows = placed(as_dataset(table.data), hints)
    label = table.station
    times = table.times
    names = find_axes(rows.drop_vars(list(rows.data_vars))).names
    if label is not None and times is not None and hints.station is None and _numbers_rows(rows, label, names):
        label = None
    if label is not None:
        rows = _with_ids(rows, label, names, fill_positions=times is not None)
    reserved = ["station"] if times is None else ["station", "time"]
    renamed = {name: columns.free_name(f"{name}_column", rows.variables) for name in reserved if name in rows.variables}
    rows = rows.rename(renamed)
    names = tuple(renamed.get(str(name), name) for name in names)
    if parameter in renamed:
        parameter = renamed[parameter]
    if times is None:
        return _undated(rows, label, names, parameter, hints)

    rows = _dated(rows, times)
    stations = _stations(rows, names)
    casts = groups.numbered(stations, rows["time"].values)
    widened = _with_quantities(rows, stations, casts, parameter)
    measured = list(table.measured)
    if widened is not None:
        rows, measured = widened
        stations = _stations(rows, names)
        casts = groups.numbered(stations, rows["time"].values)
    vertical = profiles.find_column(rows, casts)
    if vertical is not None:
        rows = profiles.stacked(rows, vertical, casts, measured)
        stations = _stations(rows, names)
    has_series = groups.count(casts) - groups.count(stations) >= len(casts) / 2
    del casts  # as large as a column
    if _makes_one_map(rows, stations, has_series):
        return _one_map(rows, label)
    sensors = _moving_sensors(rows, stations)
    if sensors is None:
        return _series(rows, stations, label, names, measured)
    if len(pd.unique(rows["time"].values)) * groups.count(sensors) > _MOST_SPARSE * len(sensors):
        warn(
            f"The {groups.count(sensors)} sensors in {label!r} move, and share few times, so all rows make one map, "
            "unless a space-time model is used. For a map at each step, round the times to common steps first."
        )
        return _one_map(rows, label)
    return _series(rows, sensors, label, (), [*measured, *names]).set_coords(names)


def _series(
    rows: xr.Dataset, stations: Integers, label: str | None, fixed: tuple[Hashable, ...], measured: list[Hashable]
) -> xr.Dataset:
    """The rows along (time, station). The `fixed` coordinates get no time, and the `measured` variables keep theirs."""
    attrs = {"long_name": label or "station number", "cf_role": "timeseries_id"}
    rows = rows.drop_vars(ID, errors="ignore").assign_coords(station=("station", _labels(rows, stations), attrs))
    return reports.from_reports(rows, "time", stations, fixed, measured=measured).transpose("time", ..., "station")


def _moving_sensors(rows: xr.Dataset, stations: Integers) -> Integers | None:
    """A number for each id, if the ids keep moving, as floats do. None if they stay, or were moved now and then."""
    if ID not in rows.coords:
        return None
    sensors = groups.numbered(_ids(rows))
    places_for_each = groups.count(stations) / groups.count(sensors)
    moves_at_most_steps = places_for_each > 2 and 2 * groups.count(stations) > len(stations)
    if not (moves_at_most_steps or places_for_each > _MOST_MOVES) or (_ids(rows) == "").any():
        return None
    is_in_two_places = groups.tells_apart(stations, groups.numbered(sensors, rows["time"].values))
    return None if is_in_two_places else sensors


def _ids(rows: xr.Dataset) -> pd.Categorical:
    return texts.values_of(rows.variables[ID])


def _places(rows: xr.Dataset, names: tuple[Hashable, ...]) -> Integers:
    return groups.numbered(*(rows[name].values for name in names))


def _stations(rows: xr.Dataset, names: tuple[Hashable, ...]) -> Integers:
    """A number for each station: for each id at each of its positions."""
    if ID not in rows.coords:
        return _places(rows, names)
    owners = groups.numbered(_ids(rows))
    first = groups.first_rows(owners)
    positions = [rows[name].values for name in names]
    if all((axis == axis[first][owners]).all() for axis in positions):
        return owners
    return groups.numbered(owners, *positions)


def _numbers_rows(rows: xr.Dataset, label: str, names: tuple[Hashable, ...]) -> bool:
    """Whether a column that is named like an id counts the rows, not the stations."""
    count = rows.sizes["_row"]
    is_unique = len(pd.unique(texts.values_of(rows.variables[label]))) == count
    return is_unique and 2 * groups.count(_places(rows, names)) <= count


def spelled_ids(values: texts.Values | pd.Series) -> pd.Categorical:
    """A column of ids as text. A spreadsheet may have made 7 into 7.0."""
    codes, entries = texts.codes_and_entries(values)
    return texts.coded(codes, (re.sub(r"^(\d+)\.0$", r"\1", str(entry)) for entry in entries))


def _with_ids(rows: xr.Dataset, label: str, names: tuple[Hashable, ...], fill_positions: bool) -> xr.Dataset:
    if label in names:
        raise GeostatError(f"{label!r} cannot be both a coordinate and the station. Name another column as station=.")
    ids = spelled_ids(texts.values_of(rows.variables[label]))
    rows = rows.drop_vars([label]).assign_coords({ID: xr.Variable("_row", ids)})
    has_gaps = any(pd.isna(rows[name].values).any() for name in names)
    if not fill_positions or not has_gaps or (ids == "").all():
        return rows
    # A position is often given only on a station's first row.
    places = pd.DataFrame({name: rows[name].values for name in names})
    owners = np.where(ids == "", np.nan, ids.codes)
    places = places.fillna(places.groupby(owners).transform("first"))
    return rows.assign_coords({name: rows[name].variable.copy(data=places[name].to_numpy()) for name in names})


def _dated(rows: xr.Dataset, times: pd.Series) -> xr.Dataset:
    """The rows that have a time, with that as a coordinate."""
    rows = rows.assign_coords(time=("_row", times.to_numpy(), {"standard_name": "time"}))
    dated = times.notna().to_numpy()
    if not dated.any():
        raise GeostatError("No row has a time. Name another column as time=, or pass time=False for one map.")
    if dated.all():
        return rows
    warn(f"{(~dated).sum()} rows have no time, the first on line {first_line(times, ~dated)}, and are left out.")
    return rows.isel(_row=dated)


def _with_quantities(
    rows: xr.Dataset, stations: Integers, casts: Integers, parameter: str | None
) -> tuple[xr.Dataset, list[Hashable]] | None:
    """The rows with a variable for each quantity, and the names of these variables. None if the table is not long.

    Rows of one station and time share a number in `casts`.
    """
    column = parameter or parameters.find_column(rows, _levels(rows, casts, profiles.find_column(rows, casts)))
    if column is None:
        parameters.warn_of_mixed_units(rows)
        return None
    readings = groups.numbered(casts, texts.values_of(rows.variables[column]))
    vertical = profiles.find_column(rows.drop_vars([column]), readings)
    if vertical is None:
        return parameters.widened(rows, column, casts, stations)
    rows, measured = parameters.widened(rows.set_coords(vertical), column, _levels(rows, casts, vertical), stations)
    return rows.reset_coords([vertical]), measured


def _levels(rows: xr.Dataset, casts: Integers, vertical: str | None) -> Integers:
    """A number for each level of each cast."""
    if vertical is None:
        return casts
    return groups.numbered(casts, rows[vertical].values)


def _undated(
    rows: xr.Dataset, label: str | None, names: tuple[Hashable, ...], parameter: str | None, hints: Hints
) -> xr.Dataset:
    """One map of rows without a time, with a warning if they look as if they had one."""
    stations = _stations(rows, names)
    widened = _with_quantities(rows, stations, stations, parameter)
    if widened is not None:
        rows, _ = widened
    if hints.time is not None:
        return _one_map(rows, label)
    cure = "Name it with time=, or pass time=False."
    for vertical in list(profiles.vertical_columns(rows.data_vars))[:1]:
        cure += f" For profiles, use .geostat.locate(z={vertical!r})."
    if label is not None:
        ids = pd.Series(_ids(rows))
        if ids[ids != ""].duplicated().any():
            warn(f"{label!r} repeats, but no column holds the time, so all rows make one map. {cure}")
            return _one_map(rows, label)
    places = _places(rows, names)
    if 2 * groups.count(places) <= len(places):
        for name in rows.data_vars:
            values = texts.values_of(rows.variables[name])
            if _may_be_time(name, values) and groups.tells_apart(values, places):
                warn(f"Most places repeat, and {name!r} is not read as the time, so all rows make one map. {cure}")
                break
    return _one_map(rows, label)


def _may_be_time(name: Hashable, values: texts.Values) -> bool:
    """Whether a column that was not recognised as the time has a name or values that hint at it."""
    if re.search(_TIME_WORDS, rules.simplified(name)):
        return True
    sample = texts.sample(pd.Series(values))
    return len(sample) > 0 and not rules.is_label(name) and bool(sample.str.fullmatch(_TIME_FORMS).all())


def _one_map(rows: xr.Dataset, label: str | None) -> xr.Dataset:
    out = rows.rename_dims(_row="station")
    if label is None:
        return out
    ids = texts.as_array(_ids(out))
    return out.drop_vars(ID).assign_coords(station=("station", ids, {"long_name": label}))


def _makes_one_map(rows: xr.Dataset, stations: Integers, has_series: bool) -> bool:
    """Whether the rows are a track. Unless they are known to hold series, it warns of scattered places."""
    times = rows["time"].values
    steps = len(pd.unique(times))
    if steps < 2 or groups.count(stations) < 3:
        return False
    if reports.is_track(stations, times):
        warn(
            f"The {steps} different times have about one place each, as along a track, so all rows make one map. "
            "Select a period first, or pass time=False to accept this."
        )
        return True
    if has_series:
        return False
    # Ids that move get a warning of their own.
    owners = groups.numbered(_ids(rows)) if ID in rows.coords else stations
    if reports.share_in_series(owners, times) < 0.5:
        warn(
            f"Most places report only once, so each of the {steps} times is mapped from its own few places, unless a "
            "space-time model joins them. For one map of all rows, pass time=False."
        )
    return False


def _labels(rows: xr.Dataset, stations: Integers) -> np.ndarray:
    """The label of each station: its id, or else its number."""
    if ID not in rows.coords:
        return np.arange(groups.count(stations))
    own = texts.series(_ids(rows)[groups.first_rows(stations)])
    rank = own.groupby(own).cumcount()
    moved = own[rank > 0]
    if len(moved):
        warn(
            f"Station {moved.iloc[0]!r} has several positions, as do {moved.nunique() - 1} more. "
            "Each position is a station of its own."
        )
    labels = own.where(rank == 0, own + "#" + texts.series(map(str, rank + 1)))
    return texts.as_array(texts.from_objects(labels))
