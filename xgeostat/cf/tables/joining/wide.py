"""Wide tables, which have one column for each station."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xgeostat.cf.reading.hints import Hints, masked
from xgeostat.cf.tables import columns, groups, numbers, texts
from xgeostat.cf.tables.dates.time_columns import read_time
from xgeostat.cf.tables.formats import cells as raw
from xgeostat.cf.tables.formats.headers import NUMBER, is_value
from xgeostat.cf.tables.headings import Described
from xgeostat.cf.tables.joining.station_list import Ids, StationList
from xgeostat.cf.tables.rows import Rows, as_variables
from xgeostat.cf.tables.table import Table
from xgeostat.errors import GeostatError, listing, warn

_MOST_HEADER_ROWS = 30
_MOST_TIME_COLUMNS = 6
_MOST_CONFLICTS = 0.1
#: The name of values that the table gives no name.
_VALUE = "value"
#: Headers that hold more than an id: R's X before a number, or a quantity after or before the id.
_ID_AND_MORE = (
    r"X(?P<id>\d.*)(?P<quantity>)",
    r"(?P<id>[^_.: ]+)[_.: ]+(?P<quantity>\D.*)",
    r"(?P<quantity>\D.*?)[_.: ]+(?P<id>[^_.: ]+)",
)


class _Header(NamedTuple):
    station: str
    quantity: str


class StationHeaders(NamedTuple):
    """What the names of a table's columns would mean as stations, and the column of the list that has their ids."""

    by_column: dict[str, _Header]
    ids: Ids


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
    later = range(label_column + 1, len(names))
    stations = [at for at in later if any(re.search(r"\d", row[at]) for row in positions)]
    listed = {columns.free_name("station", labeled): names} | labeled
    cells = {label: raw.trimmed(texts.series(row[at] for at in stations)) for label, row in listed.items()}
    filled = {label: column for label, column in cells.items() if (column != "").any()}
    return Table(
        pd.DataFrame(filled, [at + 1 for at in stations]),
        f"the header of {table.name}",
        is_text=True,
        notes=table.notes,
    )


def station_headers(cells: pd.DataFrame, stations: StationList) -> StationHeaders | None:
    """The columns that are named for stations of the list, or None if there are none."""
    names = [name for name in cells if not columns.names_time([name])]
    match = stations.match([form for name in names for form in dict.fromkeys([name, _without_unit(name)])])
    if match is not None:
        by_name = {name: name if name in match.ids else _without_unit(name) for name in names}
        return StationHeaders({name: _Header(entry, _VALUE) for name, entry in by_name.items()}, match.ids)
    for pattern in _ID_AND_MORE:
        parts = {name: re.fullmatch(pattern, _without_unit(name)) for name in names}
        found = {name: _Header(own["id"], own["quantity"] or _VALUE) for name, own in parts.items() if own}
        match = stations.match([header.station for header in found.values()])
        has_several = len({header.station for header in found.values()}) > 1
        if match is not None and has_several and 2 * match.found > len(names):
            return StationHeaders(found, match.ids)
    return None


def _without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[][^()\[\]]+[)\]]$", "", name)


def read_rows(described: Described, headers: StationHeaders, hints: Hints, parameter: str | None) -> list[Rows]:
    """One row for each cell of values, in a part for each quantity that the headers name."""
    table = described.table
    cells = table.cells
    if parameter is not None:
        columns.require_column("parameter", parameter, cells.columns)
    listed = {name for name, header in headers.by_column.items() if header.station in headers.ids}
    others = cells.drop(columns=[name for name in (*listed, parameter) if name in cells])
    times, used = _times(others, cells.columns[0], hints)
    # A column of numbers that is not listed is a station too, which will be reported as one without a position.
    unlisted = {name for name in others if name not in used and _holds_numbers(others[name])}
    shared = cells.drop(columns=[*listed, *unlisted, *used])
    by_quantity: dict[str, dict[str, str]] = {}
    for name in cells:
        if name in listed or name in unlisted:
            header = headers.by_column.get(name, _Header(name, _VALUE))
            by_quantity.setdefault(header.quantity, {})[name] = header.station

    _warn_of_short_ids(headers, listed)

    station = columns.free_name("station", shared)
    parts = []
    for quantity, ids in by_quantity.items():
        value = columns.free_name(quantity, [*shared, station])
        # Unlike `iloc`, this gives a frame that pandas 2 lets us add columns to without a warning.
        stacked = shared.take(np.tile(np.arange(len(cells)), len(ids)))
        stacked[station] = texts.coded(np.repeat(np.arange(len(ids), dtype=np.int16), len(cells)), ids.values())
        stacked[value] = _numbers(table, list(ids), hints)
        data = as_variables(stacked, {value: _shared_unit(described, {name: ids[name] for name in listed & set(ids)})})
        if not table.is_text:
            data = masked(data, hints)
        tiled = None
        if times is not None:
            tiled = pd.Series(np.tile(times.to_numpy(), len(ids)), stacked.index, copy=False)
        parts.append(Rows(data, table.name, (), station, tiled, measured=(value,)))
    return parts


def _warn_of_short_ids(headers: StationHeaders, listed: set[str]) -> None:
    """The numbers in T_1 and T_2 may count the sensors of one station, and equal some ids by chance."""
    own = {name: header for name, header in headers.by_column.items() if name in listed}
    if all(header.quantity != _VALUE and re.fullmatch(r"\d{1,3}", header.station) for header in own.values()):
        name, header = next(iter(own.items()))
        warn(f"The column {name!r} is read as {header.quantity!r} at the station {header.station!r}, and so on.")


def named_for_files(parts: list[tuple[str, Rows]]) -> list[Rows]:
    """The rows of wide tables, each given with the subject of its file's name.

    Files that cover the same stations and times hold different quantities, which are called by these subjects.
    """
    subjects = {subject for subject, _ in parts}
    are_named = all(re.search(r"[^\W\d_]", subject) for subject in subjects)
    if len(subjects) < 2 or not are_named or not _overlap([rows for _, rows in parts]):
        return [rows for _, rows in parts]
    warn(f"The files cover the same stations and times, so each is taken as a quantity: {listing(sorted(subjects))}.")
    named = []
    for subject, rows in parts:
        name = columns.free_name(subject, rows.data.variables)
        named.append(replace(rows, data=rows.data.rename({_VALUE: name}), measured=(name,)))
    return named


def _overlap(parts: list[Rows]) -> bool:
    """Whether unnamed values come again and again for one station and time, and not just where two periods meet."""
    if not all(_VALUE in rows.data and rows.times is not None for rows in parts):
        return False
    ids = texts.joined([texts.values_of(rows.data.variables[rows.station]) for rows in parts])
    reports = groups.numbered(ids, pd.concat([rows.times for rows in parts]))
    values = np.concatenate([rows.data[_VALUE].values for rows in parts])
    is_filled = ~np.isnan(values)
    differing = groups.differs_from_first(values[is_filled], groups.numbered(reports[is_filled]))
    return bool(differing.sum() > _MOST_CONFLICTS * is_filled.sum())


def _times(others: pd.DataFrame, first: str, hints: Hints) -> tuple[pd.Series | None, list[str]]:
    """The time of each row, and its columns. Without a better one, the first column holds it."""
    one_site = np.zeros(len(others), np.int64)
    times, used = read_time(others, hints.time, hints.time_format, one_site)
    if times is not None or hints.time is not None or first not in others:
        return times, used
    if len(others) > 1 or _is_time(str(others.iloc[0, 0])):
        return read_time(others[[first]], first, hints.time_format, one_site)
    return None, []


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
