"""The rows of a table whose cells a separator keeps apart. pandas parses them, block by block.

Columns are read as text, which costs little where entries repeat. In a large file, those that a sample shows to hold
many different plain numbers are read as numbers straight away. If a later entry is not one, the file is read again,
with that column as text.
"""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from xgeostat._types import Integers
from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import numbers, texts
from xgeostat.cf.tables.formats import cells
from xgeostat.cf.tables.formats.blocks import TextFile
from xgeostat.cf.tables.formats.headers import NUMBER, Expected
from xgeostat.errors import GeostatError, warn

#: As a separator, any run of white space.
SPACES = " "
_LINE_FEED = ord("\n")
_TO_SPACES = bytes.maketrans(b"\t\v\f\x1c\x1d\x1e\x1f", b" " * 7)
_GAP_WORDS = sorted({form for word in texts.MISSING for form in (word, word.upper(), word.title())} | {"NaN"})
# Before 3.1, pandas rounds long numbers correctly only when it is asked to.
_IS_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT = {"float_precision": "round_trip"} if _IS_OLD_PANDAS else {}
_MANY_COLUMNS = 50


class ShortLine(NamedTuple):
    """A line with fewer cells than the header has names."""

    number: int
    width: int
    has_numbers: bool


@dataclass
class Body:
    """The cells below a header, and what is irregular about their lines."""

    first_line: int
    blocks: list[list[texts.Values]] = field(default_factory=list)
    lines: int = 0
    characters: int = 0
    width: int = 0
    last_filled_line: int = 0
    first_short: ShortLine | None = None
    short_lines: int = 0
    decimal_points: frozenset[str] = frozenset()

    def as_cells(self, header: list[str]) -> pd.DataFrame:
        """The named columns. The blocks are given up for them, one column at a time."""
        lengths = [len(block[0]) for block in self.blocks]
        values = []
        for _ in range(self.width):
            parts = [
                block.pop(0) if block else texts.repeated("", length)
                for block, length in zip(self.blocks, lengths, strict=True)
            ]
            values.append(parts[0] if len(parts) == 1 else texts.joined(parts))
        return cells.named(values, pd.RangeIndex(self.first_line, self.first_line + sum(lengths)), header)


@dataclass(frozen=True)
class _NumberColumns:
    """The columns that pandas reads as numbers, and how."""

    fractional: frozenset[int] = frozenset()
    whole: frozenset[int] = frozenset()
    point: str = "."
    gap_words: tuple[str, ...] = ()

    @property
    def all(self) -> frozenset[int]:
        return self.fractional | self.whole


class _NotNumbersError(Exception):
    """Columns that the sample showed as numbers hold something else further down."""

    def __init__(self, columns: set[int]) -> None:
        self.columns = columns


def read(file: TextFile, skipped: int, header: list[str], separator: str, expected: Expected) -> Body:
    """The rows after the first `skipped` lines."""
    as_numbers = _NumberColumns()
    if not file.is_small:
        sample = _read_blocks([next(file.blocks(skipped), "\n")], skipped, header, separator, as_numbers)
        as_numbers = _number_columns(sample.blocks[0], header, separator, expected)
    try:
        return _read_blocks(file.blocks(skipped), skipped, header, separator, as_numbers)
    except _NotNumbersError as error:
        as_numbers = replace(
            as_numbers, fractional=as_numbers.fractional - error.columns, whole=as_numbers.whole - error.columns
        )
    try:
        return _read_blocks(file.blocks(skipped), skipped, header, separator, as_numbers)
    except _NotNumbersError:
        return _read_blocks(file.blocks(skipped), skipped, header, separator, _NumberColumns())


def report_short_lines(body: Body, header: list[str], separator: str) -> None:
    short = body.first_short
    if short is None:
        return
    problem = f"Line {short.number} has {short.width} values for {_named_width(header)} columns"
    if separator == SPACES and short.has_numbers and short.number < body.last_filled_line:
        raise GeostatError(f"{problem}, and spaces do not show which is missing. Write NA in the gaps.")
    warn(f"{problem}, and {body.short_lines - 1} more are short too. The last columns are taken to be the empty ones.")


def _named_width(header: list[str]) -> int:
    return max(at for at, name in enumerate(header) if name.strip()) + 1


def _number_columns(
    sample: list[texts.Values], header: list[str], separator: str, expected: Expected
) -> _NumberColumns:
    """The columns whose sample holds many different numbers, written so that they can mean only one thing."""
    declared = numbers.declared_missing(expected.hints)
    gap_words = {*_GAP_WORDS, *declared}
    whole: set[int] = set()
    fractional: dict[str, set[int]] = {".": set(), ",": set()}
    for at, name in enumerate(map(cells.tidy_name, header)):
        entries = [entry for entry in texts.distinct(sample[at]).tolist() if entry not in gap_words]
        is_varied = 4 * len(entries) > len(sample[at]) or len(header) > _MANY_COLUMNS
        if not entries or not is_varied or expected.keeps_text(name):
            continue
        point = _plain_point(entries)
        if point is None:
            continue
        (fractional[point] if point else whole).add(at)
    point = expected.hints.decimal or max(".,", key=lambda point: len(fractional[point]))
    if point == separator:
        return _NumberColumns()
    return _NumberColumns(frozenset(fractional[point]), frozenset(whole), point, tuple(gap_words))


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


def _read_blocks(
    blocks: Iterable[str], skipped: int, header: list[str], separator: str, as_numbers: _NumberColumns
) -> Body:
    body = Body(first_line=skipped + 1, width=len(header))
    if as_numbers.fractional:
        body.decimal_points = frozenset(as_numbers.point)
    for block in blocks:
        content = _without_comments(block, separator, len(header))
        width = _measure(body, content, separator, header)
        body.blocks.append(_parse(content, separator, width, as_numbers))
    if not body.blocks:
        body.blocks.append([texts.repeated("", 0) for _ in header])
    return body


def _without_comments(block: str, separator: str, width: int) -> bytes:
    """A block in UTF-8, with comments emptied, and with single spaces between cells if spaces separate them."""

    def emptied(line: re.Match[str]) -> str:
        is_row = separator != SPACES and line[0].count(separator) >= width - 1
        return line[0] if is_row else ""

    if "#" in block:
        block = re.sub(r"(?m)^[^\S\n]*#.*", emptied, block)
    if separator != SPACES:
        return block.encode()
    if not block.isascii():
        block = re.sub(r"[^\S\n ]", " ", block)
    characters = np.frombuffer(block.encode().translate(_TO_SPACES), np.uint8)
    is_space = characters == ord(" ")
    follows_cell = np.roll(~is_space & (characters != _LINE_FEED), 1)
    return bytes(characters[~is_space | follows_cell]).replace(b" \n", b"\n")


def _measure(body: Body, content: bytes, separator: str, header: list[str]) -> int:
    """Add a block's lines to the count, refuse a table that spans too much, and give the block's width."""
    characters = np.frombuffer(content, np.uint8)
    ends = np.flatnonzero(characters == _LINE_FEED)
    separators_before = np.searchsorted(np.flatnonzero(characters == ord(separator)), ends)
    widths = np.diff(separators_before, prepend=0) + 1
    _note_short_lines(body, content, ends, widths, separator, _named_width(header))
    width = max(len(header), int(widths.max()))
    body.width = max(body.width, width)
    body.lines += len(ends)
    body.characters += len(content) - len(ends)
    sizes.require_columns(body.width, "The table")
    if body.width * body.lines > sizes.most_cells(body.characters):
        raise GeostatError(
            f"The table spans {body.lines:,} lines of up to {body.width:,} columns, far more cells than it fills. "
            "Remove the empty lines, and the separators that have no values between them."
        )
    return width


def _note_short_lines(body: Body, content: bytes, ends: Integers, widths: Integers, separator: str, named: int) -> None:
    first_line = body.first_line + body.lines
    starts = np.concatenate([[0], ends[:-1] + 1])
    filled = np.flatnonzero(ends > starts)
    if filled.size:
        body.last_filled_line = first_line + int(filled[-1])
    for at in np.flatnonzero((widths < named) & (widths > 1)):
        line = content[starts[at] : ends[at]].decode()
        if not line.strip(separator + " ") or '"' in line:
            continue
        body.short_lines += 1
        if body.first_short is None:
            has_numbers = any(map(NUMBER.fullmatch, line.split()[1:]))
            body.first_short = ShortLine(first_line + int(at), int(widths[at]), has_numbers)


def _parse(content: bytes, separator: str, width: int, as_numbers: _NumberColumns) -> list[texts.Values]:
    """The columns of one block."""
    # pandas counts the columns in its header, and turns categories into numbers unless one is a word. So the block
    # gets a header that has all columns, and a first row with a word in each column of text.
    added_line = separator.join("0" if at in as_numbers.all else "?" for at in range(width)) + "\n"
    try:
        parsed = pd.read_csv(
            io.BytesIO(2 * added_line.encode() + content),
            sep=separator,
            header=0,
            names=range(width),
            dtype={at: "category" for at in range(width) if at not in as_numbers.all},
            na_filter=bool(as_numbers.all),
            na_values=dict.fromkeys(as_numbers.all, as_numbers.gap_words),
            keep_default_na=False,
            decimal=as_numbers.point,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        raise GeostatError(
            f"The table cannot be read ({str(error).strip()}). Look for a quote that is not closed."
        ) from error
    failed = {at for at in as_numbers.all if not _are_numbers(parsed[at].to_numpy(), at in as_numbers.whole)}
    if failed:
        raise _NotNumbersError(failed)
    return [column.to_numpy(float) if at in as_numbers.all else cells.trimmed(column) for at, column in parsed.items()]


def _are_numbers(values: np.ndarray, must_be_whole: bool) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind == "i"
    if np.isinf(values).any():
        return False
    return not (must_be_whole and (values % 1 > 0).any())
