"""Tables in files of text. The first lines show the layout: the header, and what separates the cells."""

import csv
import re
import statistics
from pathlib import Path
from typing import NamedTuple

from xgeostat.cf.reading import sizes
from xgeostat.cf.tables.formats import blocks, cells, delimited, fixed_width, headers, month_records
from xgeostat.cf.tables.formats.headers import LINES_SEARCHED, NUMBER, Expected
from xgeostat.cf.tables.formats.lines import SPACES
from xgeostat.cf.tables.table import Table
from xgeostat.errors import GeostatError

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_MOST_GSLIB_LINES = 17_000
_ENOUGH_ROWS = 40


class _Layout(NamedTuple):
    separator: str
    names: list[str]
    notes: list[str]
    #: The number of lines before the first row of data.
    skipped: int
    #: The line of the names, if they stand on one.
    header: str | None = None
    has_names: bool = True


def read(path: Path, expected: Expected) -> Table:
    sizes.require_table_size(path.stat().st_size, path.name)
    for encoding in blocks.possible_encodings(path):
        try:
            return _read(blocks.TextFile(path, encoding), expected)
        except UnicodeError:
            continue
    raise GeostatError(
        f"{path.name} is not text, an xlsx workbook, Parquet, a vector file or NetCDF. Unpack it, or save it as CSV."
    )


def _read(file: blocks.TextFile, expected: Expected) -> Table:
    lines = file.first_lines(_MOST_GSLIB_LINES)
    records = month_records.find_layout(lines)
    if records is not None:
        return Table(month_records.read(records, "".join(file.blocks()).split("\n")), file.path.name, is_text=True)
    layout = _gslib(lines) or _with_header(lines[:LINES_SEARCHED], expected) or _without_header(lines[:LINES_SEARCHED])
    if layout is None:
        raise headers.no_table(file.path.name)
    body = delimited.read(file, layout.skipped, layout.names, layout.separator, expected)
    found = None
    may_align = layout.separator == SPACES and (layout.header is not None or not layout.has_names)
    # A few lines may have the same number of words by chance.
    is_in_doubt = body.lines.are_ragged or (not layout.has_names and file.is_small)
    if may_align and is_in_doubt:
        rows = "".join(file.blocks(layout.skipped)).split("\n")
        found = fixed_width.read(layout.header, rows, layout.skipped + 1)
    if found is None:
        body.lines.report_short_lines()
        found = body.as_cells()
    return Table(
        found,
        file.path.name,
        is_text=True,
        separator=layout.separator,
        has_header=layout.has_names,
        notes=layout.notes,
        rows_above=[_split(note, layout.separator) for note in layout.notes],
        decimal_points=body.decimal_points,
    )


def _split(line: str, separator: str) -> list[str]:
    try:
        if separator == SPACES:
            return next(csv.reader([" ".join(line.lstrip("# ").split())], delimiter=" "), [])
        return next(csv.reader([line.lstrip("#")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _gslib(lines: list[str]) -> _Layout | None:
    """GSLIB has a title, the number of columns, and then one name on each line."""
    stated = re.fullmatch(r"\s*(\d{1,9})(\s.*)?", lines[1]) if len(lines) > 2 else None
    if stated is None:
        return None
    count = int(stated[1])
    names = [line.strip() for line in lines[2 : 2 + count]]
    rows = [line.split() for line in lines[2 + count : 12 + count] if line.strip()]
    are_names = count > 1 and all(name and not NUMBER.fullmatch(name.split()[0]) for name in names)
    if not are_names or not rows or len(rows[0]) != count:
        return None
    return _Layout(SPACES, names, lines[:1], 2 + count)


def _with_header(lines: list[str], expected: Expected) -> _Layout | None:
    found = {}
    for separator in _SEPARATORS:
        if separator != SPACES and not any(separator in line for line in lines):
            continue
        header = headers.find([_split(line, separator) for line in lines], expected)
        if header is not None:
            found[separator] = header
    if not found:
        return None
    separator = max(found, key=lambda one: (found[one].fitness.rank, one != SPACES, found[one].fitness))
    row = found[separator].row
    return _Layout(separator, _split(lines[row], separator), lines[:row], row + 1, header=lines[row])


def _without_header(lines: list[str]) -> _Layout | None:
    """The layout of a file that has only rows of data, and perhaps comments."""
    filled = [at for at, line in enumerate(lines) if line.strip() and not line.lstrip().startswith("#")][:_ENOUGH_ROWS]
    for separator in _SEPARATORS:
        rows = [_split(lines[at], separator) for at in filled]
        if rows and all(map(headers.holds_data, rows)):
            names = cells.numbered_names(statistics.mode(map(len, rows)))
            return _Layout(separator, names, lines[: filled[0]], filled[0], has_names=False)
    return None
