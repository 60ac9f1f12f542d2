"""The table in an xlsx workbook as text, at a cost in step with the file."""

import contextlib
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from xgeostat.cf.reading import sizes
from xgeostat.cf.tables.formats import headers
from xgeostat.cf.tables.formats.cells import named, trimmed
from xgeostat.cf.tables.table import Table
from xgeostat.errors import GeostatError, listing, require_extra

_LAST_ROW = 1_048_576
_MOST_SHEETS = 1_000
_ERROR_CELLS = {"#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A"}
_CURE = "Delete stray cells far from the table, or save it as CSV."

#: The filled cells of a sheet, by row and column, both counted from 0.
Cells = dict[int, dict[int, str]]


def read(path: Path, expected: headers.Expected) -> Table:
    """The table on the chosen sheet, or on the only sheet that has a fitting one."""
    sheets = _read_sheets(path, expected.hints.sheet)
    found = {}
    for name, cells in sheets.items():
        header = headers.find(cells.iloc[: headers.LINES_SEARCHED].to_numpy().tolist(), expected)
        if header is not None:
            found[name] = header
    if not found:
        raise headers.no_table(path.name)
    best_rank = max(header.fitness.rank for header in found.values())
    usable = [name for name, header in found.items() if header.fitness.rank == best_rank]
    if len(usable) > 1:
        raise GeostatError(
            f"{path.name} has tables on the sheets {listing(usable)}. Choose one, as in sheet={usable[0]!r}."
        )
    cells = sheets[usable[0]]
    row = found[usable[0]].row
    above = cells.iloc[:row].to_numpy().tolist()
    below = cells.iloc[row + 1 :]
    table = named([trimmed(column) for _, column in below.items()], below.index + 1, cells.iloc[row].tolist())
    return Table(table, path.name, is_text=True, notes=[" ".join(line) for line in above], rows_above=above)


def _read_sheets(path: Path, sheet: str | None) -> dict[str, pd.DataFrame]:
    """The sheets, or the chosen one, without their empty rows and columns. Those left keep their numbers."""
    openpyxl = require_extra("openpyxl", "Reading xlsx")
    try:
        budget = _Budget(path)
        # A path would have to end in .xlsx.
        with (
            path.open("rb") as file,
            contextlib.closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
        ):
            pages = {page.title: page for page in book.worksheets}
            if sheet is not None and sheet not in pages:
                raise GeostatError(f"{path.name} has no sheet {sheet!r}. Choose from: {listing(pages)}.")
            if sheet is None and len(pages) > _MOST_SHEETS:
                raise GeostatError(f"{path.name} has over {_MOST_SHEETS:,} sheets. Choose one with sheet=.")
            if sheet is not None:
                pages = {sheet: pages[sheet]}
            found = {}
            for name, page in pages.items():
                page.reset_dimensions()  # else each row is padded to the size that the sheet claims
                found[name] = _filled_cells(page.iter_rows(values_only=True), budget)
    except (GeostatError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise GeostatError(
            f"{path.name} is an archive but not an xlsx workbook, or is damaged. Unpack it, or save it as CSV."
        ) from error
    return {name: _as_frame(cells, budget) for name, cells in found.items()}


class _Budget:
    """How many more cells and characters a workbook may ask for."""

    def __init__(self, path: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        sizes.require_unpackable(unpacked, path)
        self.name = path.name
        self.cells = sizes.most_cells(unpacked)
        self.characters = 10 * self.cells

    def spend(self, cells: int, characters: int = 0) -> None:
        self.cells -= cells
        self.characters -= characters
        if self.cells < 0 or self.characters < 0:
            raise GeostatError(f"{self.name} spans far more cells or text than a file of its size holds. {_CURE}")


def _filled_cells(rows: Iterable[tuple[object, ...]], budget: _Budget) -> Cells:
    cells = {}
    for at, row in enumerate(rows):
        if at >= _LAST_ROW:
            raise GeostatError(f"{budget.name} has more than the {_LAST_ROW:,} rows of a sheet. {_CURE}")
        if not row:
            budget.spend(1)
            continue
        filled = {column: _spelled(value) for column, value in enumerate(row) if value is not None}
        budget.spend(len(row), sum(map(len, filled.values())))
        if any(filled.values()):
            cells[at] = filled
    return cells


def _as_frame(cells: Cells, budget: _Budget) -> pd.DataFrame:
    used = sorted({column for row in cells.values() for column in row})
    sizes.require_columns(len(used), budget.name)
    budget.spend(len(cells) * len(used))
    rows = [[row.get(column, "") for column in used] for row in cells.values()]
    return pd.DataFrame(rows, index=list(cells), columns=used, dtype=object)


def _spelled(value: object) -> str:
    """A cell as text. A true number gets an exponent, so that its point is never taken to separate thousands."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else np.format_float_scientific(value)
    return "" if value in _ERROR_CELLS else str(value)
