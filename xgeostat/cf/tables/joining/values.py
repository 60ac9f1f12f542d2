"""Tables of values without positions: where each has its ids, in a column, in its header or in its file's name."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.tables import columns, headings, texts
from xgeostat.cf.tables.formats.headers import is_value
from xgeostat.cf.tables.headings import Described
from xgeostat.cf.tables.joining import file_names, wide
from xgeostat.cf.tables.joining.parts import concatenated
from xgeostat.cf.tables.joining.station_list import Ids, Joined, StationList, join
from xgeostat.cf.tables.layout import spelled_ids
from xgeostat.cf.tables.rows import Rows, read_rows
from xgeostat.cf.tables.table import Table, naming_file, spans_files
from xgeostat.errors import GeostatError, listing


def joined(tables: Sequence[Table], stations: StationList, hints: Hints, parameter: str | None) -> Joined:
    """The rows of all tables, with the positions of their stations."""
    own_hints = replace(hints, x=None, y=None, crs=None, station=None)
    tables = [_without_positions(table, hints) for table in tables]
    if hints.station is not None and stations.hints.station is None:
        for table in tables:
            columns.require_column("station", hints.station, [*table.cells, *stations.rows.data.data_vars])
    described = [headings.describe(table, own_hints, has_positions=False) for table in tables]
    described = _with_ids_of_files([part for part in described if len(part.table.cells)], stations, hints)

    parts: list[Rows] = []
    wide_parts: list[tuple[str, Rows]] = []
    unmatched = []
    used: dict[str, Ids] = {}
    for subject, part in _alike_joined(described, stations):
        cells = part.table.cells
        with naming_file(part.table.name, len(tables) > 1 and not spans_files(part.table)):
            if column := _id_column(cells, stations, hints.station, (hints.time, parameter)):
                station, ids = column
                parts.append(read_rows(part, replace(own_hints, station=station), parameter))
            elif headers := wide.station_headers(cells, stations):
                ids = headers.ids
                wide_parts += [(subject, rows) for rows in wide.read_rows(part, headers, own_hints, parameter)]
            else:
                unmatched.append(part)
                continue
        used[ids.name] = ids
    parts += wide.named_for_files(wide_parts)
    for part in unmatched:
        chosen = hints.station if hints.station in part.table.cells else None
        unlisted = columns.station_column(part.table.cells, chosen)
        if unlisted is None or not parts:
            raise _no_ids(part, unlisted, stations)
        parts.append(read_rows(part, replace(own_hints, station=unlisted), parameter))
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


def _alike_joined(parts: list[Described], stations: StationList) -> list[tuple[str, Described]]:
    """The parts, joined where they are alike. Wide ones stay apart if their files may be named for quantities."""
    subjects = [""] * len(parts)
    if len(parts) > 1 and wide.station_headers(parts[0].table.cells, stations) is not None:
        subjects = file_names.subjects([part.table.name for part in parts])
    by_subject: dict[str, list[Described]] = {}
    for subject, part in zip(subjects, parts, strict=True):
        by_subject.setdefault(subject, []).append(part)
    return [(subject, part) for subject, same in by_subject.items() for part in headings.alike_joined(same)]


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
        has_namesake = stations.namesake(name) is not None and not columns.names_time([name])
        # Numbers under any other name are measurements, whichever ids they equal.
        if not has_namesake and _holds_values(cells[name]):
            continue
        entries = _entries(cells[name])
        match = stations.match(entries, name)
        if match is not None and match.ids.are_unique and 2 * match.found >= len(entries):
            return name, match.ids
    return None


def _holds_values(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" or any(map(is_value, texts.sample(column)))


def _entries(column: pd.Series) -> list[str]:
    return [entry for entry in texts.distinct(spelled_ids(column)) if entry]


def _with_ids_of_files(parts: list[Described], stations: StationList, hints: Hints) -> list[Described]:
    """The parts, with a column of ids added to each that is one station's file and has the id only in its name."""
    is_bare: dict[tuple[str, ...], bool] = {}
    for part in parts:
        cells = part.table.cells
        if tuple(cells) not in is_bare:
            has_ids = hints.station in cells or bool(columns.station_columns(cells))
            has_ids = has_ids or _id_column(cells, stations, None, ()) is not None
            is_bare[tuple(cells)] = not has_ids and wide.station_headers(cells, stations) is None
    bare = [part for part in parts if is_bare[tuple(part.table.cells)]]
    found = file_names.ids([part.table.name for part in bare], stations)
    if found is None:
        return parts
    column, ids = found
    ids_by_part = dict(zip(bare, ids, strict=True))
    return [_with_id(part, column, ids_by_part[part]) if part in ids_by_part else part for part in parts]


def _with_id(part: Described, column: str, entry: str) -> Described:
    return replace(part, table=file_names.with_column(part.table, column, entry), attrs=part.attrs | {column: {}})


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
