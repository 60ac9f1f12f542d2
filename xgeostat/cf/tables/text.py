"""From a file to a table of text, indexed by the line that each row stands on."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import workbooks
from xgeostat.cf.tables.columns import LONGEST_NAME
from xgeostat.errors import GeostatError, listing, warn

#: Says whether these column names include the coordinates.
Recognizer = Callable[[list[str]], bool]

_SPACES = r"\s+"
_SEPARATORS = ("\t", ";", ",", "|", _SPACES)
_LINES_SEARCHED = 300
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_cells(path: Path, recognize: Recognizer, sheet: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The table in a file, and the lines above its header."""
    sizes.require_table_size(path.stat().st_size, path.name)
    content = path.read_bytes()
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(path, recognize, sheet)
    if sheet is not None:
        raise GeostatError(f"sheet={sheet!r} is given, but {path.name} is not an xlsx workbook. Leave it out.")
    # pandas takes a null character for the end of its cell.
    text = _decode(content, path).replace("\ufeff", "").rstrip("\x1a\0").replace("\0", " ")
    lines = re.split(r"\r{1,3}\n|\r|\n", text)
    if (count := _gslib_columns(lines)) is not None:
        return _parse(lines, 2 + count, [line.strip() for line in lines[2 : 2 + count]], _SPACES), lines[:1]
    layouts = [
        (found, sep)
        for sep in _SEPARATORS
        if (found := _find_header([_split(line, sep) for line in lines[:_LINES_SEARCHED]], recognize))
    ]
    if not layouts:
        raise GeostatError(
            f"No table was found in {path.name}. It needs a row of column names, with rows of numbers below it."
        )
    (_, line), separator = max(layouts, key=lambda layout: (layout[0][0][0], layout[1] != _SPACES, layout[0][0]))
    return _parse(lines, line + 1, _split(lines[line], separator), separator), lines[:line]


def _decode(content: bytes, path: Path) -> str:
    encodings = [name for mark, name in _MARKS.items() if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:200].rstrip(b"\0"):
        odd, even = content[1:200:2].count(0), content[:200:2].count(0)
        encodings = (
            ["utf-16-le" if odd > even else "utf-16-be"] if abs(odd - even) > len(content[:200]) / 4 else ["binary"]
        )
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            return content.decode(encoding)
        except (LookupError, UnicodeDecodeError):
            continue
    raise GeostatError(f"{path.name} is not text, an xlsx workbook or NetCDF. Unpack it, or save it as CSV.")


def _gslib_columns(lines: list[str]) -> int | None:
    """GSLIB has a title, the number of columns, and then one name on each line."""
    count = int(match[1]) if len(lines) > 2 and (match := re.fullmatch(r"\s*(\d{1,9})(\s.*)?", lines[1])) else 0
    names, rows = lines[2 : 2 + count], [line.split() for line in lines[2 + count : 12 + count] if line.strip()]
    named = count > 1 and all(name.strip() and not _NUMERIC.fullmatch(name.split()[0]) for name in names)
    return count if named and rows and len(rows[0]) == count else None


def _split(line: str, separator: str) -> list[str]:
    try:
        if separator == _SPACES:
            return next(csv.reader([" ".join(line.lstrip("# ").split())], delimiter=" "), [])
        return next(csv.reader([line.lstrip("#")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(rows: list[list[str]], recognize: Recognizer) -> tuple[tuple[bool, int, int], int] | None:
    """The row that is best fit to name the columns, after how fit it is. Titles above it fit less."""
    rows, best = [[cell.strip() for cell in row] for row in rows], None
    numeric = [sum(bool(_NUMERIC.fullmatch(cell)) for cell in row) for row in rows]
    for at, row in enumerate(rows):
        names = [cell for cell in row if cell]
        below = [len(rows[later]) for later in range(at + 1, min(at + 30, len(rows))) if numeric[later] >= 2]
        if len(names) - numeric[at] >= 2 and below and (numeric[at] < 2 or recognize(names)):
            # Among rows that name as much, the one with as many cells as the data have.
            fitness = recognize(names), len(row) == np.median(below), len(names)
            best = (fitness, at) if best is None or fitness > best[0] else best
    return best


def _parse(lines: list[str], first: int, header: list[str], separator: str) -> pd.DataFrame:
    body = [
        "" if line.lstrip().startswith("#") and line.count(separator) < len(header) - 1 else line
        for line in lines[first:]
    ]
    if separator == _SPACES:
        body = [" ".join(line.split()) for line in body]
    mark = " " if separator == _SPACES else separator
    widths = np.array([line.count(mark) + 1 for line in body])
    width = max(len(header), int(widths.max()))
    sizes.require_columns(width, "The table")
    if width * len(body) > sizes.most_cells(sum(map(len, body))):
        raise GeostatError(
            f"The table spans {len(body):,} lines of up to {width:,} columns, far more cells than it fills. "
            "Remove the empty lines, and the separators that have no values between them."
        )
    try:
        cells = pd.read_csv(
            io.StringIO("\n".join(body)),
            sep=mark,
            names=range(width),
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise GeostatError(
            f"The table cannot be read ({str(error).strip()}). Look for a quote that is not closed."
        ) from error
    cells.index += first + 1
    filled = np.flatnonzero([bool(line.strip(mark + " ")) and '"' not in line for line in body])
    named = max(at for at, name in enumerate(header) if name.strip()) + 1
    if (short := filled[(widths[filled] < named) & (widths[filled] > 1)]).size:
        problem = f"Line {short[0] + first + 1} has {widths[short[0]]} values for {named} columns"
        if separator == _SPACES and any(map(_NUMERIC.fullmatch, body[short[0]].split()[1:])) and short[0] < filled[-1]:
            raise GeostatError(f"{problem}, and spaces do not show which is missing. Write NA in the gaps.")
        warn(f"{problem}, and {len(short) - 1} more are short too. The last columns are taken to be the empty ones.")
    return _label(cells, header)


def _trimmed(column: pd.Series) -> np.ndarray:
    codes, distinct = pd.factorize(column.to_numpy(object))
    tidy = np.array([*(entry.replace("\u00a0", " ").strip() for entry in distinct), ""], object)
    return np.asarray(tidy[codes])


def _label(cells: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    cells = pd.DataFrame({at: _trimmed(column) for at, column in cells.items()}, cells.index, dtype=object)
    names = [" ".join(name.split()) for name in header]
    cells = cells[(cells != "").any(axis=1) & ~(cells.iloc[:, : len(names)] == names).all(axis=1)]
    if (beyond := (cells.iloc[:, len(names) :] != "").any(axis=1)).any():
        raise GeostatError(
            f"Line {beyond.idxmax()} has more values than the {len(names)} columns of the header. Put quotes around "
            "text, or decimal commas, that hold the separator."
        )
    if max(map(len, names)) > LONGEST_NAME:
        raise GeostatError(f"A column's name has over {LONGEST_NAME} characters. Shorten it, or check the separator.")
    is_used = (cells != "").any()
    kept = {at: name or f"column_{at + 1}" for at, name in zip(cells, names, strict=False) if name or is_used[at]}
    if twice := sorted(name for name, count in Counter(kept.values()).items() if count > 1):
        raise GeostatError(f"Several columns are called {listing(map(repr, twice))}. Give each its own name.")
    return cells[list(kept)].set_axis(list(kept.values()), axis=1).astype(str)


def _read_workbook(path: Path, recognize: Recognizer, sheet: str | None) -> tuple[pd.DataFrame, list[str]]:
    texts = workbooks.read_sheets(path, sheet)
    headers = {
        name: found
        for name, cells in texts.items()
        if (found := _find_header(cells[:_LINES_SEARCHED].values.tolist(), recognize))
    }
    usable = [name for name, (fitness, _) in headers.items() if fitness[0]] or list(headers)
    if len(usable) != 1:
        raise GeostatError(
            f"{path.name} has tables on the sheets {listing(usable)}. Choose one, as in sheet={usable[0]!r}."
            if usable
            else f"No table was found in {path.name}. It needs a row of column names, with rows of numbers below it."
        )
    cells, row = texts[usable[0]], headers[usable[0]][1]
    below = cells.iloc[row + 1 :]
    notes = [" ".join(line) for line in cells.iloc[:row].to_numpy().tolist()]
    return _label(below.set_axis(below.index + 1), cells.iloc[row].tolist()), notes
