"""The rows of a table whose cells a separator keeps apart. pandas parses them, piece by piece.

Columns are read as text, which costs little where entries repeat. In a large file, those that a sample shows to hold
plain numbers are read as numbers straight away. If the rest of the file proves the sample wrong, it is read again.
"""

import io
import itertools
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from xgeostat.cf.tables import numbers, texts
from xgeostat.cf.tables.formats import cells
from xgeostat.cf.tables.formats.blocks import TextFile
from xgeostat.cf.tables.formats.growing import GrowingNumbers, GrowingText
from xgeostat.cf.tables.formats.headers import Expected
from xgeostat.cf.tables.formats.lines import Lines
from xgeostat.errors import GeostatError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_GAP_WORDS = sorted({form for word in texts.MISSING for form in (word, word.upper(), word.title())} | {"NaN"})
# Before 3.1, pandas rounds long numbers correctly only when it is asked to.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_MANY_COLUMNS = 50
_MOST_TRIES = 3
_SAMPLED_CELLS = 20_000
_FEWEST_LINES = 20
_BLOCKS_IN_PIECE = 64


class Body(NamedTuple):
    """The cells below a header."""

    values: list[texts.Values]
    lines: Lines
    #: The decimal point of the columns that were read as numbers, if they have one.
    decimal_points: frozenset[str]

    def as_cells(self) -> pd.DataFrame:
        first = self.lines.first_line
        return cells.named(self.values, pd.RangeIndex(first, first + len(self.values[0])), self.lines.header)


@dataclass(frozen=True)
class _NumberColumns:
    """The columns that pandas reads as numbers, and how."""

    all: frozenset[int] = frozenset()
    #: Whether the sample shows the decimal point. If not, a later one would be in doubt.
    shows_point: bool = False
    point: str = "."
    gap_words: tuple[str, ...] = ()


class _NotNumbersError(Exception):
    """Columns that the sample showed as numbers hold something else further down."""

    def __init__(self, columns: set[int]) -> None:
        self.columns = columns


class _Stream(io.RawIOBase):
    """Blocks of bytes as the one file that pandas reads."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._blocks = iter(blocks)
        self._current = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        while not (count := self._current.readinto(buffer)):
            block = next(self._blocks, None)
            if block is None:
                break
            self._current = io.BytesIO(block)
        return count


def read(file: TextFile, skipped: int, header: list[str], separator: str, expected: Expected) -> Body:
    """The rows after the first `skipped` lines."""
    start = Lines(header, separator, first_line=skipped + 1)
    as_numbers = _NumberColumns()
    if not file.is_small:
        first_lines = _first_lines(next(file.blocks(skipped), "\n"), max(_FEWEST_LINES, _SAMPLED_CELLS // len(header)))
        as_numbers = _number_columns(_parse([first_lines], start, as_numbers), expected)
    for _ in range(_MOST_TRIES):
        try:
            return _parse(file.blocks(skipped), start, as_numbers)
        except _NotNumbersError as error:
            as_numbers = replace(as_numbers, all=as_numbers.all - error.columns)
    return _parse(file.blocks(skipped), start, _NumberColumns())


def _first_lines(block: str, count: int) -> str:
    """The start of a block, or all of it if the cut would fall between quotes."""
    start = "".join(line + "\n" for line in block.split("\n", count)[:-1])
    return block if start.count('"') % 2 else start


def _number_columns(sample: Body, expected: Expected) -> _NumberColumns:
    """The columns whose sample holds numbers, written so that they can mean only one thing."""
    lines = sample.lines
    declared = numbers.declared_missing(expected.hints)
    gap_words = {*_GAP_WORDS, *declared}
    seen: set[str] = set()
    whole: set[int] = set()
    fractional: dict[str, set[int]] = {".": set(), ",": set()}
    for at, name in enumerate(map(cells.tidy_name, lines.header)):
        written = texts.codes_and_entries(sample.values[at])[1]
        seen.update(map(str, written))
        entries = [str(entry) for entry in written if entry not in gap_words]
        if not entries or expected.keeps_text(name):
            continue
        point = _plain_point(entries)
        # Whole numbers may be ids, dates or flags, which are quicker as text while they repeat.
        is_varied = 4 * len(entries) > lines.count or len(lines.header) > _MANY_COLUMNS
        if point:
            fractional[point].add(at)
        elif point == "" and is_varied:
            whole.add(at)
    if len(lines.header) > _MANY_COLUMNS:
        # pandas prepares the words anew for each column, so the unlikely ones are left out.
        gap_words &= {"", "NA", "NaN", *declared, *seen}
    point = expected.hints.decimal or max(".,", key=lambda point: len(fractional[point]))
    if point == lines.separator:
        return _NumberColumns()
    if fractional[point]:
        return _NumberColumns(frozenset(fractional[point] | whole), True, point, tuple(gap_words))
    return _NumberColumns(frozenset(whole), False, point, tuple(gap_words))


def _plain_point(entries: list[str]) -> str | None:
    """The decimal point of plain numbers, or "" for whole ones. None for anything else, and in doubt."""
    if all(map(re.compile(r"0|-?[1-9][0-9]{0,14}").fullmatch, entries)):
        return ""
    for point in ".,":
        is_plain = re.compile(rf"[-+]?[0-9]+([{point}][0-9]*)?([eE][-+]?[0-9]+)?").fullmatch
        may_be_thousands = re.compile(rf"[-+]?([0-9]+|[1-9][0-9]{{0,2}}[{point}][0-9]{{3}})([eE].*)?").fullmatch
        if all(map(is_plain, entries)) and not all(map(may_be_thousands, entries)):
            return point
    return None


def _are_numbers(values: np.ndarray, may_have_fractions: bool) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind == "i"
    if np.isinf(values).any():
        return False
    return may_have_fractions or not (values % 1 > 0).any()


def _parse(blocks: Iterable[str], start: Lines, as_numbers: _NumberColumns) -> Body:
    """The cells of these blocks. `start` has not seen a line yet."""
    lines = replace(start)
    checked = lines.checked(blocks)
    columns: list[GrowingNumbers | GrowingText] = [
        GrowingNumbers() if at in as_numbers.all else GrowingText() for at in range(len(lines.header))
    ]
    rows = 0
    while piece := list(itertools.islice(checked, _BLOCKS_IN_PIECE)):
        parsed = _read_csv(piece, lines, as_numbers)
        failed = {at for at in as_numbers.all if not _are_numbers(parsed[at].to_numpy(), as_numbers.shows_point)}
        if failed:
            raise _NotNumbersError(failed)
        columns += [GrowingText(empty_rows=rows) for _ in range(len(columns), lines.width)]
        for column, (_, own) in zip(columns, parsed.items(), strict=True):
            column.extend(own)
        rows += len(parsed)
    points = {as_numbers.point} if as_numbers.shows_point and as_numbers.all else set()
    return Body([column.finished() for column in columns], lines, frozenset(points))


def _read_csv(blocks: Iterable[bytes], lines: Lines, as_numbers: _NumberColumns) -> pd.DataFrame:
    # pandas counts the columns in its header, and turns categories into numbers unless one is a word. So the rows get
    # a header that has all columns, and a first row with a word in each column of text.
    added = lines.separator.join("0" if at in as_numbers.all else "?" for at in range(lines.width)) + "\n"
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            parsed = pd.read_csv(
                _Stream(itertools.chain([2 * added.encode()], blocks)),
                sep=lines.separator,
                header=0,
                names=range(lines.width),
                dtype={at: "category" for at in range(lines.width) if at not in as_numbers.all},
                na_filter=bool(as_numbers.all),
                na_values=dict.fromkeys(as_numbers.all, as_numbers.gap_words),
                keep_default_na=False,
                decimal=as_numbers.point,
                skip_blank_lines=False,
                skipinitialspace=lines.is_padded,  # it slows the parser
                low_memory=lines.width <= _MANY_COLUMNS,  # in small steps, each column costs extra
                **_EXACT,
            )
    except pd.errors.ParserError as error:
        raise GeostatError(
            f"The table cannot be read ({str(error).strip()}). Look for a quote that is not closed."
        ) from error
    return parsed.iloc[1:]
