"""A table as it stands in its file, and the line that each of its rows stands on."""

import bisect
import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from xgeostat.cf.tables import texts
from xgeostat.errors import GeostatError

#: The attributes of each column.
Attributes = dict[Hashable, dict[str, str]]


@dataclass(frozen=True, eq=False)
class Table:
    """The cells of a table, indexed by their lines, and what else its file says."""

    cells: pd.DataFrame
    name: str
    #: Whether numbers may still be text. Then each column is text (see `texts`), or floats if it was read already.
    is_text: bool = False
    separator: str | None = None
    has_header: bool = True
    #: The lines above the header, whole and split into cells.
    notes: Sequence[str] = ()
    rows_above: Sequence[Sequence[str]] = ()
    #: The decimal points of the columns that were read already.
    decimal_points: frozenset[str] = frozenset()


@dataclass(frozen=True)
class _Files:
    """The name of an index whose lines count on through several files."""

    names: tuple[str, ...]
    lines_before: tuple[int, ...]


def first_line(column: pd.Series, where: pd.Series | np.ndarray) -> str:
    """The line of the first of these rows, for a message: "5", or "5 of b.csv" among several files."""
    line = column.index[int(np.argmax(where))]
    files = column.index.name
    if not isinstance(files, _Files):
        return str(line)
    at = bisect.bisect_right(files.lines_before, line) - 1
    return f"{line - files.lines_before[at]} of {files.names[at]}"


def lines_end_to_end(lines: Sequence[pd.Index], names: Sequence[str]) -> pd.Index:
    """The lines of the named tables as one index, from which `first_line` can tell each one's file."""
    files: list[str] = []
    lines_before: list[int] = []
    counted_on = []
    total = 0
    for own, name in zip(lines, names, strict=True):
        inner = own.name if isinstance(own.name, _Files) else _Files((name,), (0,))
        files.extend(inner.names)
        lines_before.extend(total + before for before in inner.lines_before)
        counted_on.append(own.to_numpy() + total)
        total = int(counted_on[-1].max(initial=total)) + 1
    return pd.Index(np.concatenate(counted_on), name=_Files(tuple(files), tuple(lines_before)))


def end_to_end(tables: Sequence[Table]) -> Table:
    """Tables of text with the same columns as one, whose rows remember their files."""
    first = tables[0]
    if len(tables) == 1:
        return first
    lines = lines_end_to_end([table.cells.index for table in tables], [table.name for table in tables])
    cells = {name: texts.joined([table.cells[name].values for table in tables]) for name in first.cells}
    return replace(
        first,
        cells=pd.DataFrame(cells, lines, copy=False),
        notes=list(dict.fromkeys(note for table in tables for note in table.notes)),
        decimal_points=frozenset(point for table in tables for point in table.decimal_points),
    )


def spans_files(table: Table) -> bool:
    return isinstance(table.cells.index.name, _Files)


@contextlib.contextmanager
def naming_file(name: str, is_needed: bool = True) -> Iterator[None]:
    """Within this, an error says which file it is about."""
    try:
        yield
    except GeostatError as error:
        if not is_needed or name in str(error):
            raise
        raise GeostatError(f"In {name}: {error}") from error
