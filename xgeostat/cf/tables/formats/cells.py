"""From the raw cells below a header to named columns."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xgeostat.cf.tables import texts
from xgeostat.cf.tables.columns import LONGEST_NAME
from xgeostat.errors import GeostatError, listing


def trimmed(column: pd.Series) -> pd.Categorical:
    """Raw cells as a column of text, without the spaces around them."""
    codes, entries = texts.codes_and_entries(column)
    return texts.coded(codes, map(tidy_entry, entries))


def tidy_entry(entry: object) -> str:
    return str(entry).replace("\u00a0", " ").strip()


def tidy_name(name: str) -> str:
    return " ".join(name.split())


def numbered_names(count: int) -> list[str]:
    """The names of columns that have none."""
    return [f"column_{at + 1}" for at in range(count)]


def named(values: Sequence[texts.Values], lines: pd.Index, header: list[str]) -> pd.DataFrame:
    """The columns under their names, without empty rows, repeats of the header, and empty columns without a name."""
    names = list(map(tidy_name, header))
    is_used = []
    has_cells = np.zeros(len(lines), bool)
    is_beyond = np.zeros(len(lines), bool)
    repeats_header = np.ones(len(lines), bool)
    for at, column in enumerate(values):
        filled = texts.is_filled(column)
        is_used.append(filled.any())
        has_cells |= filled
        if at >= len(names):
            is_beyond |= filled
        elif texts.is_coded(column):
            repeats_header &= column == names[at]
        elif names[at]:
            repeats_header[:] = False
    is_row = has_cells & ~repeats_header
    if (is_beyond & is_row).any():
        raise GeostatError(
            f"Line {lines[is_beyond & is_row][0]} has more values than the {len(names)} columns of the header. Put "
            "quotes around text, or decimal commas, that hold the separator."
        )
    if max(map(len, names)) > LONGEST_NAME:
        raise GeostatError(f"A column's name has over {LONGEST_NAME} characters. Shorten it, or check the separator.")
    stand_ins = numbered_names(len(names))
    kept = {at: name or stand_ins[at] for at, name in enumerate(names) if name or is_used[at]}
    require_distinct_names(list(kept.values()))
    cells = pd.DataFrame({name: values[at] for at, name in kept.items()}, lines, copy=False)
    return only_rows(cells, is_row)


def only_rows(cells: pd.DataFrame, is_kept: np.ndarray) -> pd.DataFrame:
    """The rows that are kept, without a copy if they follow one another."""
    count = np.count_nonzero(is_kept)
    first = int(is_kept.argmax()) if count else 0
    if is_kept[first : first + count].all():
        return cells.iloc[first : first + count]
    return cells[is_kept]


def require_distinct_names(names: list[str]) -> None:
    twice = sorted(name for name, count in Counter(names).items() if count > 1)
    if twice:
        raise GeostatError(f"Several columns are called {listing(map(repr, twice))}. Give each its own name.")
