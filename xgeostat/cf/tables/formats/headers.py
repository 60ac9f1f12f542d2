"""Finding the row that names a table's columns, among titles and notes."""

import itertools
import re
import statistics
from dataclasses import dataclass
from typing import NamedTuple

from xgeostat.cf import rules
from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.tables import angles, columns
from xgeostat.errors import GeostatError

LINES_SEARCHED = 300
NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,\s]*([eE][-+]?\d+)?")
_DATE = re.compile(r"\d{1,4}[-/. ](\d\d?|[A-Za-z]{3,9})([-/. ]\d{2,4}([T ][\d:.+\- APMZ]+)?|-\d)?|\d{8}T[\d:Z]+")
_ROWS_BELOW = 30
#: How well a row's names suit the table that is looked for.
_UNKNOWN, _POSSIBLE, _EXPECTED = range(3)


@dataclass(frozen=True)
class Expected:
    """What the caller says of the table that is looked for."""

    hints: Hints
    parameter: str | None = None
    #: Whether the positions come from a station list, so that this table needs none.
    has_list: bool = False

    def keeps_text(self, name: str) -> bool:
        """Whether the way in which a column's numbers are written may matter, as that of ids and times does."""
        is_chosen = name in (self.hints.station, self.hints.time, self.parameter)
        return is_chosen or rules.is_label(name) or columns.names_time([name]) or bool(columns.station_columns([name]))

    def rank(self, names: list[str], fits_data: bool) -> int:
        """How well names suit the table. A word such as "date" counts only in a row that is as wide as the data."""
        if columns.names_coordinates(names, self.hints.x, self.hints.y) and not self.has_list:
            return _EXPECTED
        if not fits_data:
            return _UNKNOWN
        has_time = columns.names_time(names) or self.hints.time in names
        if has_time and self.has_list:
            return _EXPECTED
        if has_time or columns.station_columns(names) or self.hints.station in names:
            return _POSSIBLE
        return _UNKNOWN


class Fitness(NamedTuple):
    """How fit a row is to be the header. The greater is the fitter."""

    rank: int
    fits_data: bool
    names: int


class Header(NamedTuple):
    row: int
    fitness: Fitness


def no_table(name: str) -> GeostatError:
    return GeostatError(f"No table was found in {name}. It needs a row of column names, with rows of numbers below it.")


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or an angle, and so is no likely name."""
    return bool(NUMBER.fullmatch(cell) or _DATE.fullmatch(cell)) or angles.is_angle(cell)


def holds_data(row: list[str], least: int = 2) -> bool:
    """Whether a row has at least this many values."""
    values = filter(is_value, filter(None, map(str.strip, row)))
    return len(list(itertools.islice(values, least))) == least


def find(rows: list[list[str]], expected: Expected) -> Header | None:
    """The row that is best fit to name the columns. Titles above it fit less."""
    found = _fittest(rows, [holds_data(row) for row in rows], expected)
    if found is None and expected.has_list:
        # An id and one value are enough.
        return _fittest(rows, [holds_data(row, least=1) for row in rows], expected)
    return found


def _fittest(rows: list[list[str]], is_data: list[bool], expected: Expected) -> Header | None:
    best = None
    for at, row in enumerate(rows):
        below = [rows[later] for later in range(at + 1, min(at + _ROWS_BELOW, len(rows))) if is_data[later]]
        names = [cell.strip() for cell in row if cell.strip()]
        # Once a header has data below it, rows of data are no rivals.
        is_settled = best is not None and best.fitness.rank == _EXPECTED and best.fitness.fits_data
        if len(names) < 2 or not below or (is_settled and is_data[at]):
            continue
        fits_data = len(row) == statistics.median(map(len, below))
        words = [name for name in names if not NUMBER.fullmatch(name)]
        rank = expected.rank(words, fits_data)
        # Above a column of dates stands any word or, from pandas, none. The other names may be numbers, as ids are.
        heads_dates = fits_data and not is_value(row[0].strip()) and _DATE.fullmatch(below[0][0].strip())
        if heads_dates and not any(is_data[:at]):
            rank = max(rank, _POSSIBLE)
        if rank == _UNKNOWN and (is_data[at] or len(words) < 2):
            continue
        fitness = Fitness(rank, fits_data, len(names))
        if best is None or fitness > best.fitness:
            best = Header(at, fitness)
    return best
