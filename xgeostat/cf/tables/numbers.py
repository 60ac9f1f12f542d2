"""From columns of text to numbers, without guessing what a comma means."""

import re
from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from xgeostat._types import Floats
from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.tables import texts
from xgeostat.cf.tables.table import first_line
from xgeostat.errors import GeostatError, warn

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_PATTERNS = {
    point: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+){_EXPONENT}"
    )
    for point, group in (".,", ",.")
}
#: From a number with each decimal point to one that Python reads.
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans(",dD", ".ee", ". '")}


class _Readings(NamedTuple):
    """The different entries of a column, and what each is worth with either decimal point, or NaN."""

    entries: np.ndarray
    with_point: Floats
    with_comma: Floats

    def under(self, point: str) -> Floats:
        return self.with_point if point == "." else self.with_comma

    def at(self, indices: np.ndarray) -> "_Readings":
        return _Readings(self.entries[indices], self.with_point[indices], self.with_comma[indices])

    @property
    def has_words(self) -> bool:
        return bool((np.isnan(self.with_point) & np.isnan(self.with_comma)).any())

    @property
    def points_shown(self) -> set[str]:
        """The decimal points without which some entry cannot be read."""
        fails_point = np.isnan(self.with_point)
        fails_comma = np.isnan(self.with_comma)
        needed = {".": fails_comma & ~fails_point, ",": fails_point & ~fails_comma}
        return {point for point, entries in needed.items() if entries.any()}


def _read(entries: Iterable[str], point: str) -> Floats:
    """NaN where an entry is not a number with this decimal point."""
    is_number = _PATTERNS[point].fullmatch
    translation = _TO_PYTHON[point]
    return np.array([float(entry.translate(translation)) if is_number(entry) else np.nan for entry in entries], float)


def _readings(entries: pd.Series) -> _Readings:
    tidy = entries.str.normalize("NFKC").str.replace("[−–]", "-", regex=True).str.replace("’", "'").tolist()
    return _Readings(entries.to_numpy(object), _read(tidy, "."), _read(tidy, ","))


def points_shown(entries: pd.Series) -> set[str]:
    """The decimal points without which one of these entries cannot be read."""
    return _readings(entries).points_shown


def declared_missing(hints: Hints) -> list[str]:
    return [str(value).strip() for value in hints.missing]


def convert(
    cells: pd.DataFrame, hints: Hints, required: Collection[Hashable], points_in_file: Collection[str] = ()
) -> dict[str, pd.Series]:
    """Columns of numbers become floats, and the others stay text. `required` ones must be numbers."""
    declared = declared_missing(hints)
    codes = _read([entry.replace(",", ".") for entry in declared], ".")
    readings = _readings_by_column(cells, declared)
    shown = set(points_in_file)
    for own in readings.values():
        if not own.has_words:
            shown |= own.points_shown

    converted = {}
    for name, column in cells.items():
        if name not in readings:
            converted[name] = column.mask(np.isin(column, codes)) if declared else column
            continue
        own = readings[name]
        numbers = own.under(hints.decimal or _decimal_point(own, shown, column))
        is_word = np.isnan(numbers)
        if is_word.any():
            _report_words(column, own.entries[is_word], own.entries[~is_word], name in required)
            converted[name] = _without_gap_words(column, declared)
        else:
            numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
            converted[name] = texts.looked_up(column, texts.series(own.entries), pd.Series(numbers))
    return converted


def _readings_by_column(cells: pd.DataFrame, declared: list[str]) -> dict[str, _Readings]:
    """The readings of each column of text. An entry that several columns share is read once."""
    entries = {name: texts.distinct(column) for name, column in cells.items() if texts.is_coded(column)}
    shared = {entry for own in entries.values() for entry in own.tolist()}.difference(declared)
    known = _readings(texts.series(entry for entry in shared if entry.lower() not in texts.MISSING))
    index = pd.Index(known.entries, dtype=object)
    positions = {name: index.get_indexer(pd.Index(own, dtype=object)) for name, own in entries.items()}
    return {name: known.at(at[at >= 0]) for name, at in positions.items()}


def _report_words(column: pd.Series, words: np.ndarray, numbers: np.ndarray, is_required: bool) -> None:
    """Refuse words in a column that must hold numbers, and warn of them in one that mostly does."""
    line = first_line(column, column == words[0])
    problem = f"Column {column.name!r} holds {words[0]!r} on line {line}, which is not a number"
    cure = f"Correct it or, if it means missing, pass na_values={words[:3].tolist()}."
    if is_required:
        raise GeostatError(f"{problem}. {cure}")
    if len(numbers) and 2 * column.isin(numbers).sum() > column.isin(words).sum():
        warn(f"{problem}, so the column stays text. {cure}")


def _without_gap_words(column: pd.Series, declared: list[str]) -> pd.Series:
    entries = texts.entries_of(column)
    # Among words, Na is sodium.
    is_gap = entries.str.lower().isin(texts.MISSING) & (entries != "Na")
    return texts.rewritten(column, entries.mask(is_gap | entries.isin(declared), ""))


def _decimal_point(own: _Readings, in_file: set[str], column: pd.Series) -> str:
    """The decimal point of a column: the one that it shows itself, or else that the rest of the file shows."""
    if own.points_shown:
        return max(own.points_shown, key=lambda point: (np.count_nonzero(~np.isnan(own.under(point))), point))
    twofold = own.at(~np.isnan(own.with_point) & (own.with_point != own.with_comma))
    marks = {mark for mark in ".," if any(mark in entry for entry in twofold.entries)}
    if len(marks) < 2 and marks <= (in_file or {"."}):
        return next(iter(marks), ".")
    if own.has_words:  # the column stays text, so it does not matter
        return "."
    example = twofold.entries[0]
    raise GeostatError(
        f"{example!r} in column {column.name!r}, line {first_line(column, column == example)}, may be "
        f"{twofold.with_point[0]:g} or {twofold.with_comma[0]:g}. Say which is the decimal point: "
        'decimal="." or decimal=",".'
    )


def whole_where_possible(column: pd.Series) -> pd.Series:
    is_whole = column.notna().all() and (column % 1 == 0).all()
    return column.astype(np.int64) if is_whole else column
