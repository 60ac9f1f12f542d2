"""From rows, each with its position and time, to values along time and station."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf import reports, rules
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.tables import columns, groups, parameters, profiles
from xgeostat.errors import GeostatError, warn

#: The coordinate that carries the stations' ids until they label the dimension.
_ID = "_station_id"
_TIME_WORDS = r"(^|_)(date|time|year|yr|month|week|day|doy|jday|hour|step|epoch|period|season)s?($|_)"
_TIME_FORMS = r"\d{6,14}|\d\d?:\d\d.*|(19|20)\d\d\D.{1,20}|.{1,20}\D(19|20)\d\d"


def by_station(
    rows: xr.Dataset, label: str | None, times: pd.Series | None, parameter: str | None, hints: Hints
) -> xr.Dataset:
    """Series along (time, station), or one map along station. `label` is the column of the stations' ids."""
    names = find_axes(rows.drop_vars(list(rows.data_vars))).names
    if label is not None and times is not None and hints.station is None and _numbers_rows(rows, label, names):
        label = None
    if label is not None:
        rows = _with_ids(rows, label, names, fill_positions=times is not None)
    for name in ("station",) if times is None else ("station", "time"):
        if name in rows.variables:
            free = f"{name}_column"
            while free in rows.variables:
                free += "_"
            rows = rows.rename({name: free})
            names = tuple(free if other == name else other for other in names)
            parameter = free if parameter == name else parameter
    if times is None:
        return _undated(rows, label, names, parameter, hints)

    rows = _dated(rows, times)
    rows, measured = _with_quantities(rows, names, parameter, ["time"])
    vertical = profiles.find_column(rows, _grouped(rows, names, "time"))
    if vertical is not None:
        rows = profiles.stacked(rows, vertical, _grouped(rows, names, "time"), measured)
    stations = _grouped(rows, names)
    if _makes_one_map(rows, stations):
        return _one_map(rows, label)
    labels = _labels(rows, stations)
    out = reports.from_reports(rows.drop_vars(_ID, errors="ignore"), "time", stations, names, measured=measured)
    attrs = {"long_name": label or "station number", "cf_role": "timeseries_id"}
    return out.assign_coords(station=("station", labels, attrs)).transpose("time", ..., "station")


def _grouped(rows: xr.Dataset, names: tuple[Hashable, ...], *others: Hashable) -> Integers:
    """A number for each station or, with `others`, for each of their values at each station."""
    return groups.numbered(*(rows[name].values for name in (*names, _ID, *others) if name in rows.variables))


def _numbers_rows(rows: xr.Dataset, label: str, names: tuple[Hashable, ...]) -> bool:
    """Whether a column that is named like an id counts the rows, not the stations."""
    places = _grouped(rows, names)
    return pd.Series(rows[label].values).is_unique and 2 * groups.count(places) <= len(places)


def _with_ids(rows: xr.Dataset, label: str, names: tuple[Hashable, ...], fill_positions: bool) -> xr.Dataset:
    if label in names:
        raise GeostatError(f"{label!r} cannot be both a coordinate and the station. Name another column as station=.")
    codes, distinct = pd.factorize(rows[label].values)
    spelled = [re.sub(r"^(\d+)\.0$", r"\1", str(entry)) for entry in distinct]
    ids = pd.Series(np.array([*spelled, ""], object)[codes], dtype=object)
    rows = rows.drop_vars([label]).assign_coords({_ID: ("_row", ids.to_numpy())})
    has_gaps = any(pd.isna(rows[name].values).any() for name in names)
    if not fill_positions or not has_gaps or not any(spelled):
        return rows
    # A position is often given only on a station's first row.
    places = pd.DataFrame({name: rows[name].values for name in names})
    places = places.fillna(places.groupby(ids.where(ids != "")).transform("first"))
    return rows.assign_coords({name: rows[name].variable.copy(data=places[name].to_numpy()) for name in names})


def _dated(rows: xr.Dataset, times: pd.Series) -> xr.Dataset:
    rows = rows.assign_coords(time=("_row", times.to_numpy(), {"standard_name": "time"}))
    dated = times.notna().to_numpy()
    if not dated.any():
        raise GeostatError("No row has a time. Name another column as time=, or pass time=False for one map.")
    if dated.all():
        return rows
    warn(f"{(~dated).sum()} rows have no time, the first on line {times.index[~dated][0]}, and are left out.")
    return rows.isel(_row=dated)


def _with_quantities(
    rows: xr.Dataset, names: tuple[Hashable, ...], parameter: str | None, steps: list[Hashable]
) -> tuple[xr.Dataset, list[Hashable]]:
    """The rows with a variable for each quantity if the table is long, and the names of these variables."""
    casts = _grouped(rows, names, *steps)
    vertical = profiles.find_column(rows, casts)
    column = parameter or parameters.find_column(rows, _grouped(rows, names, *steps, vertical))
    if column is None:
        parameters.warn_of_mixed_units(rows)
        return rows, []
    vertical = profiles.find_column(rows.drop_vars([column]), groups.numbered(casts, rows[column].values))
    if vertical is None:
        return parameters.widened(rows, column, casts, _grouped(rows, names))
    levels = _grouped(rows, names, *steps, vertical)
    rows, measured = parameters.widened(rows.set_coords(vertical), column, levels, _grouped(rows, names))
    return rows.reset_coords([vertical]), measured


def _undated(
    rows: xr.Dataset, label: str | None, names: tuple[Hashable, ...], parameter: str | None, hints: Hints
) -> xr.Dataset:
    rows, _ = _with_quantities(rows, names, parameter, [])
    if hints.time is not None:
        return _one_map(rows, label)
    cure = "Name it with time=, or pass time=False."
    for vertical in list(profiles.vertical_columns(rows.data_vars))[:1]:
        cure += f" For profiles, use .geostat.locate(z={vertical!r})."
    if label is not None:
        ids = pd.Series(rows[_ID].values)
        if ids[ids != ""].duplicated().any():
            warn(f"{label!r} repeats, but no column holds the time, so all rows make one map. {cure}")
            return _one_map(rows, label)
    places = _grouped(rows, names)
    if 2 * groups.count(places) <= len(places):
        for name in rows.data_vars:
            values = rows.variables[name].values
            if _may_be_time(name, values) and groups.tells_apart(values, places):
                warn(f"Most places repeat, and {name!r} is not read as the time, so all rows make one map. {cure}")
                break
    return _one_map(rows, label)


def _may_be_time(name: Hashable, values: np.ndarray) -> bool:
    """Whether a column that was not recognised as the time has a name or values that hint at it."""
    if re.search(_TIME_WORDS, rules.simplified(name)):
        return True
    sample = columns.sample(pd.Series(values))
    return len(sample) > 0 and not rules.is_label(name) and bool(sample.str.fullmatch(_TIME_FORMS).all())


def _one_map(rows: xr.Dataset, label: str | None) -> xr.Dataset:
    out = rows.rename_dims(_row="station")
    if label is None:
        return out
    ids = columns.text_array(out[_ID].values)
    return out.drop_vars(_ID).assign_coords(station=("station", ids, {"long_name": label}))


def _makes_one_map(rows: xr.Dataset, stations: Integers) -> bool:
    """Whether the rows are a track. It also warns of places that are scattered over the steps."""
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
    # Ids that move get a warning of their own.
    owners = groups.numbered(rows[_ID].values) if _ID in rows.coords else stations
    if reports.share_in_series(owners, times) < 0.5:
        warn(
            f"Most places report only once, so each of the {steps} times is mapped from its own few places, unless a "
            "space-time model joins them. For one map of all rows, pass time=False."
        )
    return False


def _labels(rows: xr.Dataset, stations: Integers) -> np.ndarray:
    if _ID not in rows.coords:
        return np.arange(groups.count(stations))
    own = pd.Series(rows[_ID].values[groups.first_rows(stations)], dtype=object)
    rank = own.groupby(own).cumcount()
    if rank.any():
        warn(
            f"Station {own[rank > 0].iloc[0]!r} has several positions, as do {own[rank > 0].nunique() - 1} more. "
            "Each position is a station of its own."
        )
    return columns.text_array(own.where(rank == 0, own + "#" + (rank + 1).astype(str).astype(object)).to_numpy())
