"""Names for the columns of a table without a header, as far as their values show what they are."""

import itertools
from dataclasses import replace

import pandas as pd

from xgeostat.cf.tables import groups, texts
from xgeostat.cf.tables.dates import times
from xgeostat.cf.tables.formats.headers import NUMBER, Expected, is_value
from xgeostat.cf.tables.table import Table
from xgeostat.errors import GeostatError, warn

_DEGREES = r"[-+]?\d{1,3}\.\d\d+"
_ID_AND_DATE = 2


def with_names(table: Table, expected: Expected) -> Table:
    """The table with names for its ids, its quantities and, if only one reading of them is possible, its degrees."""
    hints = expected.hints
    names = {}
    if hints.x is None and not expected.has_list:
        names = _coordinates(table)
    first = table.cells.columns[0]
    is_free = first not in (*names, hints.x, hints.y, hints.time, expected.parameter) and hints.station is None
    if is_free and _may_be_ids(table.cells[first]):
        names[first] = "id"
    names |= _quantities(table, expected, {*names, hints.x, hints.y, hints.time, hints.station})
    return replace(table, cells=table.cells.rename(columns=names))


def _quantities(table: Table, expected: Expected, taken: set[object]) -> dict[str, str]:
    """The names of a column of words that tells rows of one station and date apart, and of the numbers after it."""
    cells = table.cells
    for at, (name, following) in enumerate(itertools.pairwise(cells.columns)):
        if following in taken or not all(map(NUMBER.fullmatch, texts.sample(cells[following]))):
            continue
        if name == expected.parameter:
            return {following: "value"}
        holds_words = not any(map(is_value, texts.sample(cells[name])))
        if expected.parameter is not None or name in taken or at < _ID_AND_DATE or not holds_words:
            continue
        reports = groups.numbered(*(cells[earlier] for earlier in cells.columns[:at]))
        if groups.explains_repeats(cells[name], reports):
            warn(
                f"{table.name} has no row of column names. {name} is taken to name the quantity in {following}. To "
                f"confirm it, pass parameter={name!r}."
            )
            return {name: "parameter", following: "value"}
    return {}


def _may_be_ids(column: pd.Series) -> bool:
    """Whether the entries are words or whole numbers, and not dates."""
    sample = texts.sample(column)
    are_whole = all(entry.isdigit() for entry in sample) and not times.compact_format(sample)
    return are_whole or not any(map(is_value, sample))


def _coordinates(table: Table) -> dict[str, str]:
    """The names of two neighbouring columns of degrees, of which only one can be the latitude."""
    largest = {name: _largest_degrees(column) for name, column in table.cells.items()}
    pairs = [pair for pair in itertools.pairwise(largest) if all(largest[name] <= 360 for name in pair)]
    readings = [(lon, lat) for pair in pairs for lon, lat in (pair[::-1], pair) if largest[lat] <= 90]
    if len(readings) == 1:
        lon, lat = readings[0]
        warn(
            f"{table.name} has no row of column names. By their ranges, {lon} is taken as the longitude and {lat} as "
            f"the latitude. To confirm it, pass x={lon!r}, y={lat!r}, crs=4326."
        )
        return {lon: "lon", lat: "lat"}
    first_row = {name: str(column.iloc[0]) for name, column in table.cells.iloc[:, :12].items()}
    numeric = [name for name, cell in first_row.items() if NUMBER.fullmatch(cell)]
    x, y = readings[0] if readings else [*numeric, "column_1", "column_2"][:2]
    raise GeostatError(
        f"{table.name} has no row of column names, and its values do not show which are the coordinates. It starts "
        f"with {first_row}. Name them, as in x={x!r}, y={y!r}, with crs=4326 for longitude and latitude. If the "
        "positions are in another file, pass that as stations=."
    )


def _largest_degrees(column: pd.Series) -> float:
    """The largest size of numbers that are written as finely as degrees are, and infinity for any other column."""
    if not texts.is_coded(column):
        return float(column.abs().max())
    entries = texts.distinct(texts.as_text(column))
    entries = entries[entries != ""]
    if entries.empty or entries.str.fullmatch(_DEGREES).mean() < 0.5:
        return float("inf")
    return float(pd.to_numeric(entries, errors="coerce").abs().max())
