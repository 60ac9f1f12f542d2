"""From the cells of a table to rows of numbers, each with its position and time."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf import rules
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.reading.hints import Hints, masked, placed
from xgeostat.cf.tables import columns, groups, hemispheres, numbers
from xgeostat.cf.tables.hemispheres import Attributes
from xgeostat.cf.tables.layout import by_station
from xgeostat.cf.tables.time_columns import read_time
from xgeostat.cf.variables import as_dataset, plain_dataset
from xgeostat.errors import GeostatError, listing


def from_table(
    table: pd.DataFrame, hints: Hints, parameter: str | None, as_text: bool, notes: Sequence[str] = ()
) -> xr.Dataset:
    """The stations of a table.

    `as_text` says that it comes from a file, with its numbers still to be read. `notes` are the lines above it there.
    """
    for option, name in ("x", hints.x), ("y", hints.y), ("parameter", parameter):
        if name is not None:
            columns.require_column(option, name, table.columns)
    if taken := [name for name in columns.INTERNAL_NAMES if name in table]:
        raise GeostatError(f"The name {taken[0]!r} is kept for the reader's own use. Rename that column.")
    attrs: Attributes = {name: columns.attributes(name) for name in table}
    station = columns.station_column(table.columns.drop(parameter, errors="ignore"), hints.station)
    backward = hemispheres.take_from_headers(attrs, hints)
    if as_text:
        names = _coordinate_names(table, attrs, hints)
        table, has_units = _without_notes(table, names, attrs)
        if has_units:
            backward |= hemispheres.take_from_headers({name: attrs[name] for name in attrs.keys() - backward}, hints)
    else:
        names = find_axes(placed(plain_dataset(table[:20]), hints)).names
    if table.empty:
        raise GeostatError("The table has no rows of data. Check the file.")
    if parameter is not None and parameter in (station, hints.time, *names):
        raise GeostatError(f"parameter={parameter!r} holds stations, positions or times. Name the quantities' column.")

    reserved = [name for name in (station, parameter, *names) if name in table]
    times, used = read_time(
        table if hints.time else table.drop(columns=reserved),
        hints.time,
        hints.time_format,
        _sites(table, station, names),
    )
    if times is None:
        hints.refuse("a table without a time column", "time_format")
    if clash := set(used) & set(reserved):
        raise GeostatError(f"{listing(clash)} cannot hold both the time and the place. Name another column as time=.")
    table = table.drop(columns=used)
    if as_text:
        labels = [name for name in table if name in (station, parameter) or rules.is_label(name)]
        measured = table.drop(columns=[name for name in labels if name not in names])
        converted = numbers.convert(measured, hints.missing, hints.decimal, names)
        table = pd.concat([table.drop(columns=converted.columns), converted], axis=1)[table.columns]
    rows = _as_rows(table, attrs)
    if not as_text:
        rows = masked(rows, hints)
    rows = _north_and_east(rows, backward, table, attrs, notes, hints)
    return by_station(placed(as_dataset(rows), hints), station, times, parameter, hints)


def _coordinate_names(cells: pd.DataFrame, attrs: Attributes, hints: Hints) -> tuple[Hashable, ...]:
    if not columns.names_coordinates(list(cells), hints.x, hints.y):
        raise GeostatError(
            f'No coordinates were found among the columns {listing(cells)}. Name them: x="...", y="...".'
        )
    # These may be named like the coordinates that they go with. The first row may hold units.
    letters = {name for name, _ in hemispheres.find_columns(cells[1:], attrs, hints, quiet=True).values()}
    outline = xr.Dataset({name: ("row", np.zeros(0), attrs[name]) for name in cells if name not in letters})
    return find_axes(placed(as_dataset(outline), hints)).names


def _without_notes(cells: pd.DataFrame, names: tuple[Hashable, ...], attrs: Attributes) -> tuple[pd.DataFrame, bool]:
    """The table without remarks below it or a row of units, which goes to `attrs`, and whether it had that row."""
    if cells.empty:
        return cells, False
    located = np.any([_has_digits(cells[name]) for name in names], axis=0)
    has_units = not located[0] and not cells.iloc[0].str.fullmatch(r"[-+\d.,/: ]*\d").any()
    if has_units:
        for name, unit in cells.iloc[0].items():
            if unit.strip("-"):
                attrs[name]["units"] = unit.strip("()[]")
        cells = cells[1:]
        located = located[1:]
    remarks = ((cells != "").sum(axis=1) <= 1).to_numpy() & ~located
    return cells[~remarks], has_units


def _has_digits(column: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(column)
    return np.asarray(distinct.str.contains(r"\d")[codes], bool)


def _sites(table: pd.DataFrame, station: str | None, names: tuple[Hashable, ...]) -> Integers:
    """A number for the station of each row: by its id if ids recur, else by its position."""
    if station is not None and table[station].duplicated().any():
        return groups.numbered(table[station])
    if all(name in table for name in names):
        return groups.numbered(*(table[name] for name in names))
    points = plain_dataset(table)
    return groups.numbered(*(points[name].values for name in names))


def _as_rows(table: pd.DataFrame, attrs: Attributes) -> xr.Dataset:
    rows = plain_dataset(table.rename_axis("_row")).drop_vars(["_row", "geometry"], errors="ignore")
    texts = {}
    for name in rows.data_vars:
        entry = rows.variables[name]
        entry.attrs |= attrs.get(name, {})
        if entry.dtype == object:
            texts[name] = xr.Variable("_row", columns.text_array(entry.values), entry.attrs)
    return rows.assign(texts)


def _north_and_east(
    rows: xr.Dataset,
    backward: set[Hashable],
    table: pd.DataFrame,
    attrs: Attributes,
    notes: Sequence[str],
    hints: Hints,
) -> xr.Dataset:
    """The rows with their degrees counted north and east, wherever the table states the hemisphere."""
    letters = hemispheres.find_columns(table, attrs, hints)
    for name, role in hemispheres.angles(attrs, hints).items():
        if name not in rows or rows[name].dtype.kind not in "iuf":
            continue
        values = rows[name].values.astype(float)
        if name in letters:
            column = letters[name][0]
            values = hemispheres.signed(pd.Series(values, table.index, name=name), table[column], role).to_numpy()
        elif name in backward:
            values = hemispheres.reversed_sign(name, values)
        elif notes:
            values = hemispheres.take_from_notes(notes, values, name, role)
        else:
            continue
        rows[name] = rows[name].copy(data=values)
    return rows
