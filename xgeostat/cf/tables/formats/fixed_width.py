"""Tables whose cells stand below one another, so that a cell may be empty or hold spaces."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import angles, texts
from xgeostat.cf.tables.formats import cells
from xgeostat.cf.tables.formats.headers import NUMBER

_SPACE = ord(" ")
_SAMPLED_ROWS = 500
_RULE = re.compile(r"[-=_+ ]*")


class Span(NamedTuple):
    """The characters of each line that a column takes."""

    start: int
    stop: int


@dataclass(frozen=True)
class _Page:
    """Lines, and for each of their characters whether it is printed."""

    lines: list[str]
    is_printed: np.ndarray

    @property
    def is_used(self) -> np.ndarray:
        """For each position, whether some line has a character there."""
        return np.asarray(self.is_printed.any(axis=0))

    def sample(self, span: Span) -> list[str]:
        """Some filled cells of a column, from all over the table."""
        filled = np.flatnonzero(self.is_printed[:, span.start : span.stop].any(axis=1))
        chosen = filled[:: len(filled) // _SAMPLED_ROWS + 1]
        return [self.lines[at][span.start : span.stop].strip() for at in chosen]

    def holds_words(self, span: Span) -> bool:
        return not all(map(NUMBER.fullmatch, self.sample(span)))

    def is_several_columns(self, span: Span) -> bool:
        """Whether most cells hold several numbers, which shows that the lines do not align there."""
        sample = [cell for cell in self.sample(span) if not angles.is_angle(cell) or "." in cell.split()[0]]
        several = sum(sum(bool(NUMBER.fullmatch(word)) for word in cell.split()) > 1 for cell in sample)
        return 2 * several > len(sample)

    def continues(self, left: Span, right: Span) -> bool:
        """Whether `right` holds only later words of the text in `left`, which happen to align."""
        has_right = self.is_printed[:, right.start : right.stop].any(axis=1)
        is_close = right.start - left.stop == 1 and bool(self.is_printed[has_right, left.stop - 1].all())
        return is_close and self.holds_words(left)


def read(header: str | None, lines: list[str], first_line: int) -> pd.DataFrame | None:
    """The table in the lines below a header, or None if they do not align. Without a header, columns are numbered."""
    rows = {
        first_line + at: line.expandtabs().replace("\u00a0", " ").rstrip()
        for at, line in enumerate(lines)
        if not _RULE.fullmatch(line) and not line.lstrip().startswith("#")
    }
    # Lines without digits are units or remarks, which need not align.
    numbered = [number for number, line in rows.items() if re.search(r"\d", line)]
    page = _page([rows[number] for number in numbered])
    if page is None:
        return None
    if header is None:
        spans = _without_header(page)
        names = cells.numbered_names(len(spans))
    else:
        header = re.sub(r"^\s*#+", lambda mark: " " * len(mark[0]), header.expandtabs())
        found = _below_names(page, header) or _one_for_each_name(page, header.split())
        if found is None:
            return None
        spans, names = found
    if len(spans) < 2 or any(map(page.is_several_columns, spans)):
        return None
    sizes.require_columns(len(spans), "The table")
    rows = {number: line for number, line in rows.items() if number <= numbered[-1]}
    values = [cells.trimmed(texts.series(line[start:stop] for line in rows.values())) for start, stop in spans]
    return cells.named(values, pd.Index(list(rows)), names)


def _page(lines: list[str]) -> _Page | None:
    """None if there are no lines, or if their lengths are too unlike for a table."""
    width = max(map(len, lines), default=0)
    if not lines or width * len(lines) > sizes.most_cells(sum(map(len, lines))):
        return None
    padded = "".join(line.ljust(width) for line in lines).encode("ascii", "replace")
    return _Page(lines, np.frombuffer(padded, np.uint8).reshape(len(lines), width) != _SPACE)


def _runs(is_used: np.ndarray) -> list[Span]:
    """The stretches between the positions that are blank in every line."""
    edges = np.flatnonzero(np.diff(is_used, prepend=False, append=False)).tolist()
    sizes.require_columns(len(edges) // 2, "The table")
    return list(map(Span, edges[::2], edges[1::2]))


def _without_header(page: _Page) -> list[Span]:
    spans: list[Span] = []
    for run in _runs(page.is_used):
        is_always_filled = page.is_printed[:, run.start : run.stop].any(axis=1).all()
        if spans and not is_always_filled and page.holds_words(run) and page.continues(spans[-1], run):
            run = Span(spans.pop().start, run.stop)
        spans.append(run)
    return spans


def _below_names(page: _Page, header: str) -> tuple[list[Span], list[str]] | None:
    """The columns and their names, if each name stands above its column."""
    has_data = page.is_used
    is_used = np.zeros(max(len(header), len(has_data)), bool)
    is_used[: len(has_data)] = has_data
    is_used[: len(header)] |= np.array([character != " " for character in header], bool)
    spans: list[Span] = []
    for run in _runs(is_used):
        is_named = bool(header[run.start : run.stop].strip())
        if not is_named and not (spans and page.continues(spans[-1], run)):
            return None
        is_later_word = (
            bool(spans) and run.start - spans[-1].stop == 1 and header[run.start - 2 : run.start - 1].strip()
        )
        is_empty = not has_data[run.start : run.stop].any()
        if not is_named or (is_empty and is_later_word and page.holds_words(spans[-1])):
            run = Span(spans.pop().start, run.stop)
        spans.append(run)
    names = [header[start:stop] for start, stop in spans]
    for span, name in zip(spans, names, strict=True):
        # Two names above one column of numbers belong to two columns, unless the second is a unit.
        has_two_names = len(re.sub(r"[(\[].*", "", name).split()) > 1
        if page.is_several_columns(span) or (has_two_names and _mixes_numbers_and_words(page.sample(span))):
            return None
    return spans, names


def _mixes_numbers_and_words(sample: list[str]) -> bool:
    return all(len(cell.split()) > 1 and any(map(NUMBER.fullmatch, cell.split())) for cell in sample)


def _one_for_each_name(page: _Page, names: list[str]) -> tuple[list[Span], list[str]] | None:
    """The columns, if there are as many as names once the words of one text are put together."""
    spans = _without_header(page)
    surplus = len(spans) - len(names)
    joints = [at for at in range(1, len(spans)) if page.continues(spans[at - 1], spans[at])]
    if surplus and surplus != len(joints):
        return None
    for at in reversed(joints[:surplus]):
        spans[at - 1 : at + 1] = [Span(spans[at - 1].start, spans[at].stop)]
    return spans, names
