"""From the rows of a table to stations."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf import reports, rules
from xgeostat.cf.hints import Hints, masked, placed
from xgeostat.cf.positions import find_positions
from xgeostat.cf.tables import columns, numbers
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, warn


def from_table(table: pd.DataFrame, hints: Hints, as_text: bool) -> xr.Dataset:
    for option in "xy":
        if (name := getattr(hints, option)) is not None:
            columns.require_column(option, name, table.columns)
    attrs: dict[Hashable, dict[str, str]] = {name: columns.attributes(str(name)) for name in table}
    station = columns.station_column(table.columns, hints.station)
    if as_text:
        names = _coordinate_names(table, attrs, hints)
        table = _without_notes(table, names, attrs)
    else:
        names = find_positions(placed(as_dataset(table[:20]), hints)).names
    if table.empty:
        raise GeostatError("The table has no rows of data. Check the file.")
    keys = [name for name in (station, *names) if name in table]
    repeats = any(
        table.duplicated(subset).any() for subset in (keys[:1] * bool(station), keys[bool(station) :]) if subset
    )
    times, used = columns.read_time(table, hints.time, hints.time_format, repeats)
    if times is None:
        hints.refuse("a table without a time column", "time_format")
    table = table.drop(columns=used)
    if as_text:
        measured = table.drop(columns=[station, *filter(rules.is_label, table.columns)], errors="ignore")
        table = table.assign(**numbers.convert(measured, hints.missing, hints.decimal, map(str, names)))
    rows = as_dataset(table.rename_axis("_row")).drop_vars(["_row", "geometry"], errors="ignore")
    for name in rows.data_vars:
        rows[name].attrs |= attrs.get(name, {})
        if rows[name].dtype == object:
            rows[name] = rows[name].fillna("").astype(str)
    rows = placed(rows if as_text else masked(rows, hints), hints)
    return _by_station(rows, station, times, hints)


def _coordinate_names(cells: pd.DataFrame, attrs: dict[Hashable, dict[str, str]], hints: Hints) -> tuple[Hashable, ...]:
    if not columns.names_coordinates(list(cells), hints.x, hints.y):
        raise GeostatError(
            f'No coordinates were found among the columns {listing(cells)}. Name them: x="...", y="...".'
        )
    outline = xr.Dataset({name: ("row", np.zeros(0), attrs[name]) for name in cells})
    return find_positions(placed(outline, hints)).names


def _without_notes(
    cells: pd.DataFrame, names: tuple[Hashable, ...], attrs: dict[Hashable, dict[str, str]]
) -> pd.DataFrame:
    """Leave out a row of units under the header, which goes to `attrs`, and remarks under the table."""
    located = cells[list(names)].apply(lambda column: column.str.contains(r"\d")).any(axis=1).to_numpy()
    if len(cells) and not located[0] and not cells.iloc[0].str.fullmatch(r"[-+\d.,/: ]*\d").any():
        for name, unit in cells.iloc[0].items():
            attrs[name] |= {"units": unit.strip("()[]")} if unit.strip("-") else {}
        cells, located = cells[1:], located[1:]
    remarks = ((cells != "").sum(axis=1) <= 1).to_numpy() & ~located
    return cells[~remarks]


def _by_station(rows: xr.Dataset, label: str | None, times: pd.Series | None, hints: Hints) -> xr.Dataset:
    names = find_positions(rows).names
    places = pd.DataFrame({name: rows[name].values for name in names})
    ids = (
        None
        if label is None
        else pd.Series(rows[label].values).astype(str).str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    )
    if (
        ids is not None
        and hints.station is None
        and times is not None
        and ids.is_unique
        and places.duplicated().mean() >= 0.5
    ):
        label, ids = None, None  # it numbers the rows, not the stations
    if ids is not None:
        rows = rows.drop_vars([label])
        if times is not None:
            # A position is often given only on a station's first row.
            places = places.fillna(places.groupby(ids.where(ids != "")).transform("first"))
            rows = rows.assign_coords({name: rows[name].variable.copy(data=places[name].to_numpy()) for name in names})
    rows = rows.rename(
        {
            name: f"{name}_column"
            for name in ("station", "time")
            if name in rows.variables and (name == "station" or times is not None)
        }
    )
    if times is None:
        if ids is not None and ids[ids != ""].duplicated().any() and hints.time is None:
            warn(
                f"{label!r} repeats, but no column holds the time, so all rows make one map. "
                "Name it with time=, or pass time=False."
            )
        out = rows.rename_dims(_row="station")
        return out if ids is None else out.assign_coords(station=("station", ids.to_numpy(str), {"long_name": label}))

    if lost := int(times.isna().sum()):
        warn(f"{lost} rows have no time, the first on line {times.index[times.isna()][0]}, and are left out.")
        dated = times.notna().to_numpy()
        rows, times, places, ids = (
            rows.isel(_row=dated),
            times[dated],
            places[dated],
            None if ids is None else ids[dated],
        )
    keys = places if ids is None else places.assign(_id=ids)
    stations = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    out = reports.from_reports(
        rows.assign(time=("_row", times.to_numpy(), {"standard_name": "time"})), "time", stations, names
    )
    labels = np.arange(out.sizes["station"])
    if ids is not None:
        own = ids.groupby(stations).first()
        if (rank := own.groupby(own).cumcount()).any():
            warn(
                f"Station {own[rank > 0].iloc[0]!r} has several positions, as do {own[rank > 0].nunique() - 1} more. "
                "Each position is a station of its own."
            )
        labels = own.where(rank == 0, own + "#" + (rank + 1).astype(str)).to_numpy(str)
    return out.assign_coords(
        station=("station", labels, {"long_name": label or "station number", "cf_role": "timeseries_id"})
    )
