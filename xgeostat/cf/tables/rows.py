"""From the cells of a table to rows of numbers, each with its position and time."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf import rules
from xgeostat.cf.reading.hints import Hints, masked
from xgeostat.cf.tables import angles, columns, groups, hemispheres, numbers, parameters, texts
from xgeostat.cf.tables.dates.time_columns import Reading, read_time
from xgeostat.cf.tables.headings import Described
from xgeostat.cf.tables.table import Attributes
from xgeostat.cf.time_rules import CLOCK_NAMES, DATE_NAMES
from xgeostat.cf.variables import plain_dataset
from xgeostat.errors import GeostatError, listing


@dataclass(frozen=True, eq=False)
class Rows:
    """The columns of a table as variables along `_row`. Text is kept as categories."""

    data: xr.Dataset
    #: The name of the file, or of the first of several.
    source: str
    #: The coordinates, of which there are none until a station list gives them.
    names: tuple[Hashable, ...]
    #: The column of the stations' ids.
    station: str | None
    #: The time of each row, indexed by its line.
    times: pd.Series | None
    #: The columns that are known to be measured, even if they never change at a station.
    measured: tuple[Hashable, ...] = ()


def read_rows(described: Described, hints: Hints, parameter: str | None) -> Rows:
    table = described.table
    cells = table.cells
    names = described.names
    if parameter is not None:
        columns.require_column("parameter", parameter, cells.columns)
    station = columns.station_column(cells.columns.drop(parameter, errors="ignore"), hints.station)
    if cells.empty:
        raise GeostatError("The table has no rows of data. Check the file.")
    if parameter is not None and parameter in (station, hints.time, *names):
        raise GeostatError(f"parameter={parameter!r} holds stations, positions or times. Name the quantities' column.")

    reserved = [name for name in (station, parameter, *names) if name in cells]
    candidates = cells if hints.time else cells.drop(columns=reserved)
    times, used = _times(cells, candidates, _sites(cells, station, names), hints, parameter)
    if times is None:
        hints.refuse("a table without a time column", "time_format")
    clash = set(used) & set(reserved)
    if clash:
        raise GeostatError(f"{listing(clash)} cannot hold both the time and the place. Name another column as time=.")

    attrs = {name: dict(own) for name, own in described.attrs.items()}
    cells, with_letters = _with_angles_read(cells.drop(columns=used), names, attrs, hints)
    if table.is_text:
        labels = [name for name in cells if name in (station, parameter) or rules.is_label(name)]
        measured = cells.drop(columns=[name for name in labels if name not in names])
        converted = numbers.convert(measured, hints, names, table.decimal_points)
        cells = pd.DataFrame(dict(cells.items()) | converted, cells.index, copy=False)
    data = as_variables(cells, attrs)
    if not table.is_text:
        data = masked(data, hints)
    unsigned = {name: own for name, own in attrs.items() if name not in with_letters}
    data = _north_and_east(data, cells, unsigned, described, hints)
    return Rows(data, table.name, names, station, times)


def _times(
    cells: pd.DataFrame, candidates: pd.DataFrame, sites: Integers, hints: Hints, parameter: str | None
) -> Reading:
    """The time of each row. Daily values of several quantities stay days, even if some state when they were read."""
    quantity = parameter or parameters.likely_column(cells)
    dates = [hints.time] if hints.time in candidates else columns.called(candidates, DATE_NAMES)
    if quantity is not None and len(dates) == 1:
        clocks = [name for name in columns.called(candidates, CLOCK_NAMES) if name not in dates]
        partial = [name for name in clocks if not texts.is_filled(texts.as_text(cells[name])).all()]
        for name in partial:
            if not groups.tells_apart(cells[name], groups.numbered(sites, cells[dates[0]], cells[quantity])):
                candidates = candidates.drop(columns=name)
    return read_time(candidates, hints.time, hints.time_format, sites)


def _sites(cells: pd.DataFrame, station: str | None, names: tuple[Hashable, ...]) -> Integers:
    """A number for the station of each row: by its id if ids recur, else by its position."""
    if station is not None:
        owners = groups.numbered(cells[station])
        if groups.count(owners) < len(owners) or not names:
            return owners
    if not names:
        return np.zeros(len(cells), np.int64)
    if all(name in cells for name in names):
        return groups.numbered(*(cells[name] for name in names))
    points = plain_dataset(cells)
    return groups.numbered(*(points[name].values for name in names))


def _with_angles_read(
    cells: pd.DataFrame, names: tuple[Hashable, ...], attrs: Attributes, hints: Hints
) -> tuple[pd.DataFrame, set[Hashable]]:
    """The table with coordinates such as 52:30:00 in degrees, and those of them that named their hemispheres."""
    roles = hemispheres.angles(attrs, hints)
    with_letters = set()
    for name, role in zip(names, ("longitude", "latitude"), strict=False):
        if name not in cells or pd.api.types.is_numeric_dtype(cells[name]):
            continue
        role = roles.get(name, role)
        found = angles.read(texts.as_text(cells[name]), role, numbers.declared_missing(hints))
        if found is None:
            continue
        cells = cells.assign(**{str(name): found.degrees})
        attrs[name]["units"] = hemispheres.UNITS[role]
        if found.have_letters:
            with_letters.add(name)
    return cells, with_letters


def as_variables(cells: pd.DataFrame, attrs: Attributes) -> xr.Dataset:
    """The columns along `_row`, with text as categories, and with coordinates in the place of points."""
    cells = cells.set_axis(pd.RangeIndex(len(cells), name="_row"))
    plain = {}
    for name, column in cells.items():
        if texts.is_coded(column):
            plain[name] = xr.Variable("_row", column.array)
        elif column.dtype == np.float64:
            plain[name] = xr.Variable("_row", column.to_numpy())
        elif pd.api.types.infer_dtype(column) == "string":
            plain[name] = xr.Variable("_row", texts.from_objects(column))
    data = xr.Dataset(plain)
    if len(plain) < cells.shape[1]:
        # Text is kept out of this conversion, which would spell out every row. A stand-in keeps each column's place.
        others = cells.copy(deep=False)
        others[list(plain)] = False
        data = plain_dataset(others).assign(plain)
    data = data.drop_vars(["_row", "geometry"], errors="ignore")
    for name in list(data.data_vars):
        entry = data.variables[name]
        entry.attrs |= attrs.get(name, {})
        if entry.dtype == object:
            data[name] = xr.Variable("_row", texts.from_objects(entry.values), entry.attrs)
    return data


def _north_and_east(
    data: xr.Dataset, cells: pd.DataFrame, attrs: Attributes, described: Described, hints: Hints
) -> xr.Dataset:
    """The rows with their degrees counted north and east, wherever the table states the hemisphere."""
    letters = hemispheres.find_columns(cells, attrs, hints)
    for name, role in hemispheres.angles(attrs, hints).items():
        if name not in data or data[name].dtype.kind not in "iuf":
            continue
        values = data[name].values.astype(float, copy=False)
        if name in letters:
            unsigned = pd.Series(values, cells.index, name=name)
            values = hemispheres.signed(unsigned, cells[letters[name].column], role).to_numpy()
        elif name in described.backward:
            values = hemispheres.reversed_sign(name, values)
        elif described.table.notes:
            values = hemispheres.take_from_notes(described.table.notes, values, name, role)
        else:
            continue
        data[name] = data[name].copy(data=values)
    return data
