"""Text with one line for each month: an id, the year, the month and a quantity run together, then 31 days.

Each day takes the same number of characters: a whole number set to the right, and perhaps some flags after it.
"""

import calendar
import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from xgeostat.cf.tables import texts
from xgeostat.cf.tables.formats import cells
from xgeostat.errors import GeostatError

_DAYS = 31
_START = re.compile(r"(?P<id>\w+?)(?P<year>1[6-9]\d\d|2[01]\d\d)(?P<month>0[1-9]|1[0-2])(?=[A-Z])")
_WHOLE_NUMBER = re.compile(r" *-?\d+")
_SAMPLED_LINES = 50
_WIDEST_NUMBER = 12


class Layout(NamedTuple):
    """Where the parts of each line start, and how many characters a day and its number take."""

    year: int
    first_day: int
    day_width: int
    number_width: int

    def numbers(self, line: str) -> list[str]:
        return [line[start : start + self.number_width] for start in self._starts()]

    def flags(self, line: str) -> list[str]:
        return [line[start + self.number_width : start + self.day_width] for start in self._starts()]

    def _starts(self) -> range:
        return range(self.first_day, self.first_day + _DAYS * self.day_width, self.day_width)


def find_layout(lines: list[str]) -> Layout | None:
    """The layout of a file's first lines, or None if they are not such records."""
    sample = [line for line in lines[:_SAMPLED_LINES] if line.strip()]
    start = _START.match(sample[0]) if sample else None
    if start is None:
        return None
    # The quantity ends where a number may start, and the last flags may have been trimmed.
    quantities = [re.match(r"[^\s-]*", line[start.end() :]) for line in sample]
    first_day = start.end() + min(len(quantity[0]) for quantity in quantities if quantity)
    day_width = math.ceil((max(map(len, sample)) - first_day) / _DAYS)
    for number_width in range(min(day_width, _WIDEST_NUMBER), 1, -1):
        layout = Layout(start.start("year"), first_day, day_width, number_width)
        numbers = [number.ljust(number_width) for line in sample for number in layout.numbers(line)]
        if all(map(_WHOLE_NUMBER.fullmatch, numbers)):
            return layout
    return None


def read(layout: Layout, lines: list[str]) -> pd.DataFrame:
    """One row for each day, indexed by its line. The days that a month does not have are left out."""
    columns: dict[str, list[str]] = {"id": [], "date": [], "parameter": [], "value": [], "flags": []}
    line_numbers = []
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        start = _START.match(line)
        if start is None or start.start("year") != layout.year:
            raise GeostatError(f"Line {number} does not start with an id, a year and a month. Correct or remove it.")
        days = calendar.monthrange(int(start["year"]), int(start["month"]))[1]
        columns["id"] += [start["id"]] * days
        columns["date"] += [f"{start['year']}-{start['month']}-{day + 1:02}" for day in range(days)]
        columns["parameter"] += [line[start.end() : layout.first_day]] * days
        columns["value"] += layout.numbers(line)[:days]
        # Each flag has its own position, which trimming would lose.
        columns["flags"] += [flags.rstrip().replace(" ", "_") for flags in layout.flags(line)[:days]]
        line_numbers += [number] * days
    values = {name: cells.trimmed(texts.series(entries)) for name, entries in columns.items()}
    return pd.DataFrame(values, np.array(line_numbers))
