"""Station files of every supported kind, as one CF layout."""

import os
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf import layouts, rules
from xgeostat.cf.fill_codes import warn_of_fill_codes
from xgeostat.cf.locate import locate
from xgeostat.cf.positions import describe_axes, find_positions
from xgeostat.cf.results import CONVENTIONS
from xgeostat.cf.tables import columns, numbers, text
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, require_choice, warn
from xgeostat.status import UNWRITTEN

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


@dataclass(frozen=True)
class Hints:
    """What the user says about a file."""

    x: str | None = None
    y: str | None = None
    time: Any = None
    station: str | None = None
    crs: Any = None
    na_values: Any = None
    time_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    @property
    def missing(self) -> list[Any]:
        return [] if self.na_values is None else list(np.ravel(np.array(self.na_values, object)))

    def refuse(self, kind: str, *names: str) -> None:
        if given := [name for name in names if getattr(self, name) is not None]:
            raise GeostatError(f"{listing(given)} cannot apply to {kind}. Leave it out.")


def existing_file(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not Path(path).expanduser().is_file():
        raise GeostatError(
            f"There is no file {path if isinstance(path, str | os.PathLike) else type(path).__name__}. Check the path."
        )
    return Path(path).expanduser()


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _NETCDF_MARKS


def open_netcdf(path: Path) -> xr.Dataset:
    try:
        return xr.open_dataset(path, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise GeostatError(f"{path.name} cannot be read as NetCDF: {str(error).splitlines()[0]}") from error


def open_stations(source: Any, hints: Hints) -> xr.Dataset:
    if hints.decimal is not None:
        require_choice("decimal", hints.decimal, ".,")
    if isinstance(source, pd.DataFrame):
        hints.refuse("a DataFrame", "decimal", "sheet")
        dataset = _from_table(source.reset_index(drop=not any(source.index.names)), hints, False)
    elif is_netcdf(path := existing_file(source)):
        hints.refuse("NetCDF", "decimal", "sheet", "time_format")
        dataset = _from_netcdf(open_netcdf(path), hints)
        dataset.encoding["source"] = str(path.resolve())
    else:
        cells = text.read_cells(path, lambda names: columns.names_coordinates(names, hints.x, hints.y), hints.sheet)
        dataset = _from_table(cells, hints, True)
        dataset.encoding["source"] = str(path.resolve())
    for name, entry in dataset.variables.items():
        if name not in dataset.dims and not rules.is_label(name):
            warn_of_fill_codes(name, entry.values, "pass na_values=[{}]")
    return dataset.assign_attrs(
        Conventions=CONVENTIONS, featureType="timeSeries" if "time" in dataset.dims else "point"
    )


def open_any(path: Path, hints: Hints) -> xr.Dataset:
    """A table as stations, or any NetCDF file, which stays on disk."""
    if not is_netcdf(existing_file(path)) or hints.time is not None or hints.station:
        return open_stations(path, hints)
    hints.refuse("NetCDF", "decimal", "sheet", "time_format")
    dataset = masked(open_netcdf(path), hints)
    return placed(dataset, hints) if hints.x or hints.y or hints.crs else dataset


def placed(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """The dataset with its coordinates found, or named by the hints, and described."""
    if hints.x is not None or hints.y is not None or hints.crs is not None:
        return locate(dataset, hints.x, hints.y, None, hints.crs)
    positions = find_positions(dataset)
    dataset = dataset.set_coords(list(positions.names)).copy()
    describe_axes(dataset, positions)
    return dataset


def masked(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """NaN in the place of the declared codes."""
    codes = pd.to_numeric(pd.Series(hints.missing, dtype=object), errors="coerce").dropna().to_numpy(float)
    found = {}
    for name, entry in dataset.variables.items():
        if len(codes) and entry.dtype.kind in "if" and entry.ndim and name not in dataset.dims:
            array = dataset[name] if entry._in_memory else dataset[name].chunk()
            stored = codes.astype(entry.dtype) if entry.dtype.kind == "f" else codes
            found[name] = entry.copy(data=array.where(~array.isin(stored)).data)
    return dataset.assign(found).set_coords([name for name in found if name in dataset.coords])


def _from_netcdf(file: xr.Dataset, hints: Hints) -> xr.Dataset:
    with file:
        dataset = layouts.with_text_labels(masked(file.load(), hints))
    for option in "time", "station":
        if name := getattr(hints, option):
            columns.require_column(option, name, dataset.variables)
    if hints.time is False:
        dataset = dataset.drop_vars("time", errors="ignore")
    elif hints.time not in (None, "time"):
        dataset = dataset.drop_vars("time", errors="ignore").rename({hints.time: "time"})
    dataset = layouts.orthogonal(placed(dataset, hints))
    dims = find_positions(dataset).dims
    if len(dims) > 1:
        raise GeostatError(f"This file holds a grid along {listing(dims)}, not stations. Open it with xr.open_dataset.")
    for name, entry in dataset.data_vars.items():
        if entry.dtype.kind == "f" and (entry >= UNWRITTEN).any():
            dataset[name] = entry.where(entry < UNWRITTEN)
    if not dims or dims == ("time",):
        return dataset
    identifiers = [name for name, entry in dataset.variables.items() if "cf_role" in entry.attrs and entry.dims == dims]
    if label := hints.station or next(iter(identifiers), None):
        ids = dataset.variables[label].to_base_variable()
        dataset = dataset.drop_vars({label, dims[0], "station"}, errors="ignore")
        dataset = dataset.rename_dims({} if dims == ("station",) else {dims[0]: "station"})
        dataset = dataset.assign_coords(station=("station", ids.values, ids.attrs))
    elif dims != ("station",) and "station" not in dataset.variables:
        dataset = dataset.rename({dims[0]: "station"})
    return dataset.transpose("time", "station", ..., missing_dims="ignore")


def _from_table(table: pd.DataFrame, hints: Hints, as_text: bool) -> xr.Dataset:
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
    out = layouts.from_reports(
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
