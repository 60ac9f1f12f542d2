"""Tables of values without positions: where each has its ids, in a column, in its header or in its file's name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.tables import columns, headings, texts
from xgeostat.cf.tables.formats.headers import is_value
from xgeostat.cf.tables.headings import Described
from xgeostat.cf.tables.joining import wide
from xgeostat.cf.tables.joining.parts import concatenated
from xgeostat.cf.tables.joining.station_list import Ids, Joined, StationList, join
from xgeostat.cf.tables.layout import spelled_ids
from xgeostat.cf.tables.rows import Rows, read_rows
from xgeostat.cf.tables.table import Table, naming_file, spans_files
from xgeostat.errors import GeostatError, listing, warn


def joined(tables: Sequence[Table], stations: StationList, hints: Hints, parameter: str | None) -> Joined:
    """The rows of all tables, with the positions of their stations."""
    own_hints = replace(hints, x=None, y=None, crs=None, station=None)
    tables = [_without_positions(table, hints) for table in tables]
    if hints.station is not None and stations.hints.station is None:
        for table in tables:
            columns.require_column("station", hints.station, [*table.cells, *stations.rows.data.data_vars])
    described = [headings.describe(table, own_hints, has_positions=False) for table in tables]
    described = _with_ids_of_files([part for part in described if len(part.table.cells)], stations, hints)

    parts = []
    unmatched = []
    used: dict[str, Ids] = {}
    for part in headings.alike_joined(described):
        with naming_file(part.table.name, len(tables) > 1 and not spans_files(part.table)):
            found = _read(part, stations, own_hints, hints.station, parameter)
        if found is None:
            unmatched.append(part)
        else:
            rows, ids = found
            parts.append(rows)
            used[ids.name] = ids
    for part in unmatched:
        station = hints.station if hints.station in part.table.cells else columns.station_column(part.table.cells, None)
        if station is None or not parts:
            raise _no_ids(part, station, stations)
        parts.append(read_rows(part, replace(own_hints, station=station), parameter))
    if not parts:
        raise GeostatError("The table has no rows of data. Check the file.")
    if len(used) > 1:
        raise GeostatError(
            f"The files name their stations in different ways, as {listing(used)}. Open them one by one."
        )
    return join(concatenated(parts), stations, *used.values())


def _without_positions(table: Table, hints: Hints) -> Table:
    """The table without positions of its own, since those of the list count."""
    cells = table.cells
    own = [name for name in cells if name in (hints.x, hints.y) or str(cells[name].dtype) == "geometry"]
    if columns.names_coordinates(list(cells), None, None):
        own += [name for name in cells if columns.is_coordinate(name)]
    return replace(table, cells=pd.DataFrame(cells.drop(columns=own))) if own else table


def _read(
    part: Described, stations: StationList, hints: Hints, chosen: str | None, parameter: str | None
) -> tuple[Rows, Ids] | None:
    """The rows of a table and the column of the list that has their ids, or None if no id is in the list."""
    found = _id_column(part.table.cells, stations, chosen, (hints.time, parameter))
    if found is not None:
        station, ids = found
        return read_rows(part, replace(hints, station=station), parameter), ids
    listed = _station_headers(part.table.cells, stations)
    if listed is None:
        return None
    id_by_column, ids = listed
    return wide.read_rows(part, id_by_column, hints, parameter), ids


def _id_column(
    cells: pd.DataFrame, stations: StationList, chosen: str | None, reserved: Sequence[object]
) -> tuple[str, Ids] | None:
    """The column of ids, and the column of the list that has them."""
    free = [name for name in cells if name not in reserved]
    named = columns.station_columns(free)
    if chosen is not None and chosen in cells:
        named = [chosen]
    # The best name decides if the list has it too. A second id, such as that of a source, could match by chance.
    shared = [name for name in named if stations.namesake(name)]
    for name in shared[:1] or named:
        match = stations.match(_entries(cells[name]), name)
        if match is not None:
            return name, match.ids
    if named:
        return None
    for name in free:
        sample = texts.sample(cells[name])
        has_namesake = stations.namesake(name) is not None and not columns.names_time([name])
        # Numbers under any other name are measurements, whichever ids they equal.
        if not has_namesake and any(map(is_value, sample)):
            continue
        entries = _entries(cells[name])
        match = stations.match(entries, name)
        if match is not None and match.ids.are_unique and 2 * match.found >= len(entries):
            return name, match.ids
    return None


def _entries(column: pd.Series) -> list[str]:
    return [entry for entry in texts.distinct(spelled_ids(column)) if entry]


def _station_headers(cells: pd.DataFrame, stations: StationList) -> tuple[dict[str, str], Ids] | None:
    """The id of each column that is named for a station, and the column of the list that has them."""
    names = [name for name in cells if not columns.names_time([name])]
    match = stations.match([form for name in names for form in dict.fromkeys([name, wide.without_unit(name)])])
    if match is None:
        return None
    ids = {name: name if name in match.ids else wide.without_unit(name) for name in names}
    return {name: entry for name, entry in ids.items() if entry in match.ids}, match.ids


def _with_ids_of_files(parts: list[Described], stations: StationList, hints: Hints) -> list[Described]:
    """The parts, with a column of ids added to each that is one station's file and has the id only in its name."""
    is_bare: dict[tuple[str, ...], bool] = {}
    for part in parts:
        cells = part.table.cells
        if tuple(cells) not in is_bare:
            has_ids = hints.station in cells or bool(columns.station_columns(cells))
            has_ids = has_ids or _id_column(cells, stations, None, ()) is not None
            is_bare[tuple(cells)] = not has_ids and _station_headers(cells, stations) is None
    bare = [part for part in parts if is_bare[tuple(part.table.cells)]]
    found = _ids_in_names([part.table.name for part in bare], stations)
    if found is None:
        return parts
    column, ids = found
    ids_by_part = dict(zip(bare, ids, strict=True))
    return [_with_id(part, column, ids_by_part[part]) if part in ids_by_part else part for part in parts]


def _ids_in_names(names: list[str], stations: StationList) -> tuple[str, list[str]] | None:
    """The column of the list whose ids the files are named for, and the id of each file."""
    stems = [PurePath(name).stem for name in names]
    whole = stations.match(stems)
    if whole is not None:
        return whole.ids.name, stems
    # The id stands at the same place in each name, and a year that equals some id must not pass for it.
    for pattern in r"[^\W_]+", r"[0-9]+":
        places = zip(*(re.findall(pattern, stem) for stem in stems), strict=False)
        matches = [(list(words), stations.match(list(words))) for words in places]
        fitting = [(words, match) for words, match in matches if match is not None and 2 * match.found > len(words)]
        if len(fitting) == 1:
            words, match = fitting[0]
            warn(
                f"No column holds ids, so they are taken from the files' names, as {words[0]!r} from {names[0]}. If "
                "that is wrong, name the column as station=."
            )
            return match.ids.name, words
    return None


def _with_id(part: Described, column: str, entry: str) -> Described:
    cells = part.table.cells.assign(**{column: texts.repeated(entry, len(part.table.cells))})
    return replace(part, table=replace(part.table, cells=cells), attrs=part.attrs | {column: {}})


def _no_ids(part: Described, station: str | None, stations: StationList) -> GeostatError:
    cells = part.table.cells
    if station is None:
        own = f"the columns {listing(cells.columns[:12])}"
    else:
        own = f"{listing(_entries(cells[station])[:3])} in {station!r}"
    return GeostatError(
        f"No id of {part.table.name} is in {stations.rows.source}: the first has {own}, and the second has "
        f"{stations.examples()}. Check the list, or name the column of ids as station=."
    )
