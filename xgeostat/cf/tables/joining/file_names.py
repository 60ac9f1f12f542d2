"""What only the names of files say about their rows: the date, the station or the quantity."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.tables import columns, texts
from xgeostat.cf.tables.dates import times
from xgeostat.cf.tables.joining.station_list import StationList
from xgeostat.cf.tables.table import Table
from xgeostat.errors import warn

_YEAR = r"(?<!\d)(1[89]\d\d|2[01]\d\d)"
_MONTH = r"[-_.]?(0[1-9]|1[0-2])"
_DAY = r"[-_.]?(0[1-9]|[12]\d|3[01])"
_CLOCK = r"[-_T ]?([01]\d|2[0-3])(?:[-_:]?([0-5]\d))?(?:[-_:]?00)?"
_DATE = re.compile(rf"{_YEAR}(?:{_MONTH}(?:{_DAY}(?:{_CLOCK})?)?)?(?!\d)")


def with_column(table: Table, name: str, entry: str) -> Table:
    """The table with one more column, which has the same entry in every row."""
    return replace(table, cells=table.cells.assign(**{name: texts.repeated(entry, len(table.cells))}))


def with_dates(tables: Sequence[Table], hints: Hints) -> Sequence[Table]:
    """The tables, with a column of times added if each is one step and has its date only in its name."""
    if hints.time is not None or hints.time_format is not None:
        return tables
    dates = [_date_in(table.name) for table in tables]
    if None in dates or len(set(dates)) < 2 or any(map(_may_have_time, tables)):
        return tables
    warn(
        f"No column holds the time, so it is taken from the files' names, as {dates[0]} from {tables[0].name}. If that "
        "is wrong, name the column as time=, or pass time=False."
    )
    return [with_column(table, "time", str(date)) for table, date in zip(tables, dates, strict=True)]


def _date_in(name: str) -> str | None:
    """The only date in a file's name, as ISO 8601."""
    found = _DATE.findall(PurePath(name).stem)
    if len(found) != 1:
        return None
    year, month, day, hour, minute = found[0]
    date = f"{year}-{month or '01'}-{day or '01'}"
    return f"{date}T{hour}:{minute or '00'}" if hour else date


def _may_have_time(table: Table) -> bool:
    if columns.names_time(table.cells):
        return True
    ids = columns.station_columns(table.cells)
    return any(_holds_dates(column) for name, column in table.cells.items() if name not in ids)


def _holds_dates(column: pd.Series) -> bool:
    sample = texts.sample(column)
    return times.looks_like_dates(sample) or times.compact_format(sample) is not None


def ids(names: list[str], stations: StationList) -> tuple[str, list[str]] | None:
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


def subjects(names: Sequence[str]) -> list[str]:
    """What sets each file's name apart, other than a date, as "tmax" does in de_tmax_2020.csv and de_tmin_2020.csv."""
    words = [re.findall(r"[^\W_]+", _DATE.sub("", PurePath(name).stem)) for name in names]
    shared = set(itertools.chain(*words)).intersection(*words)
    return ["_".join(word for word in own if word not in shared) for own in words]
