"""Wide tables, which have one column for each station."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xgeostat.cf.reading.hints import Hints, masked
from xgeostat.cf.tables import columns, numbers, texts
from xgeostat.cf.tables.dates.time_columns import read_time
from xgeostat.cf.tables.formats import cells as raw
from xgeostat.cf.tables.formats.headers import NUMBER, is_value
from xgeostat.cf.tables.headings import Described
from xgeostat.cf.tables.rows import Rows, as_variables
from xgeostat.cf.tables.table import Table
from xgeostat.errors import GeostatError, listing

_MOST_HEADER_ROWS = 30
_MOST_TIME_COLUMNS = 6


def split_header_rows(table: Table, hints: Hints) -> tuple[Table, Table] | None:
    """The values of a table whose first rows give each column's position, and the station list that these rows make.

    None for any other table.
    """
    cells = table.cells
    if columns.names_coordinates(list(cells), hints.x, hints.y):
        return None
    above = [list(row) for row in table.rows_above if len(row) >= cells.shape[1]]
    top = [list(map(_shown, row)) for row in cells.iloc[:_MOST_HEADER_ROWS].to_numpy(object)]
    for at in range(min(_MOST_TIME_COLUMNS, cells.shape[1] - 1)):
        count = next((row for row, own in enumerate(top) if _is_time(own[at])), len(top))
        labeled = {raw.tidy_name(row[at]).rstrip(":"): row for row in above + top[:count] if row[at].strip()}
        if columns.names_coordinates(list(labeled), hints.x, hints.y):
            return _values_below(table, count), _station_list(table, labeled, at, hints)
    return None


def _shown(cell: object) -> str:
    return "" if pd.isna(cell) else str(cell)


def _is_time(cell: str) -> bool:
    return is_value(cell) or re.search(r"^\d|\d{4}$", cell) is not None


def _values_below(table: Table, count: int) -> Table:
    cells = table.cells.iloc[count:]
    if table.is_text or not any(cells.dtypes.map(lambda dtype: dtype.kind == "O")):
        return replace(table, cells=cells)
    # The header rows have made the columns of a DataFrame into text.
    return replace(table, cells=cells.apply(texts.as_text), is_text=True)


def _station_list(table: Table, labeled: dict[str, list[str]], label_column: int, hints: Hints) -> Table:
    """The header rows turned into columns, with one row for each column of values."""
    names = list(table.cells)
    positions = [row for label, row in labeled.items() if label in (hints.x, hints.y) or columns.is_coordinate(label)]
    stations = [at for at in range(label_column + 1, len(names)) if any(row[at].strip() for row in positions)]
    listed = {columns.free_name("station", labeled): names} | labeled
    cells = {label: raw.trimmed(texts.series(row[at] for at in stations)) for label, row in listed.items()}
    filled = {label: column for label, column in cells.items() if (column != "").any()}
    return Table(pd.DataFrame(filled), f"the header of {table.name}", is_text=True, notes=table.notes)


def without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[][^()\[\]]+[)\]]$", "", name)


def read_rows(described: Described, listed: dict[str, str], hints: Hints, parameter: str | None) -> Rows:
    """One row for each cell of values. `listed` has the id of each column that is known as a station."""
    table = described.table
    cells = table.cells
    if parameter is not None:
        columns.require_column("parameter", parameter, cells.columns)
    others = cells.drop(columns=[name for name in (*listed, parameter) if name in cells])
    times, used = _times(others, cells.columns[0], hints)
    # A column of numbers that is not listed is a station too, which will be reported as one without a position.
    unlisted = [name for name in others if name not in used and _holds_numbers(others[name])]
    stations = [name for name in cells if name in listed or name in unlisted]
    values = _numbers(table, stations, hints)

    shared = cells.drop(columns=[*stations, *used]).iloc[np.tile(np.arange(len(cells)), len(stations))]
    station = columns.free_name("station", shared)
    ids = texts.coded(np.repeat(np.arange(len(stations)), len(cells)), (listed.get(name, name) for name in stations))
    value = columns.free_name("value", shared)
    stacked = shared.assign(**{station: ids, value: values})
    data = as_variables(stacked, {value: _shared_unit(described, listed)})
    if not table.is_text:
        data = masked(data, hints)
    if times is not None:
        times = pd.Series(np.tile(times.to_numpy(), len(stations)), shared.index, copy=False)
    return Rows(data, table.name, (), station, times)


def _times(others: pd.DataFrame, first: str, hints: Hints) -> tuple[pd.Series | None, list[str]]:
    """The time of each row, and its columns. Without a better one, the first column holds it."""
    one_site = np.zeros(len(others), np.int64)
    times, used = read_time(others, hints.time, hints.time_format, one_site)
    if (
        times is None
        and hints.time is None
        and first in others
        and (len(others) > 1 or _is_time(str(others.iloc[0, 0])))
    ):
        return read_time(others[[first]], first, hints.time_format, one_site)
    return times, used


def _holds_numbers(column: pd.Series) -> bool:
    return not columns.names_time([column.name]) and all(map(NUMBER.fullmatch, texts.sample(column)))


def _numbers(table: Table, stations: list[str], hints: Hints) -> np.ndarray:
    """The values of the stations, one column after the other."""
    cells = table.cells[stations]
    if not table.is_text:
        with_text = [name for name in stations if not pd.api.types.is_numeric_dtype(cells[name])]
        cells = cells.assign(**{name: texts.as_text(cells[name]) for name in with_text})
    converted = numbers.convert(cells, hints, set(stations), table.decimal_points)
    return np.concatenate([converted[name].to_numpy(float, na_value=np.nan) for name in stations])


def _shared_unit(described: Described, listed: dict[str, str]) -> dict[str, str]:
    """The unit of the values. What an id has in brackets is part of it, and no unit."""
    stated = {name: described.attrs[name].get("units") for name in listed}
    units = sorted({unit for name, unit in stated.items() if unit and unit not in listed[name]})
    if len(units) > 1:
        raise GeostatError(
            f"The stations of {described.table.name} have the units {listing(units)}, and would make one variable. "
            "Convert them to one, or split the table."
        )
    return {"units": units[0]} if units else {}
