"""Columns of text, kept as categories.

Archives repeat few entries many times, so each entry is stored once and examined once. A gap is the entry "". The
entries are Python strings, because patterns mean something else on the strings that pandas keeps in Arrow.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers

#: The words for a gap, in lower case.
MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null", "none", "missing", "-", "--", "---", "–", "—", ".", "?"]
)
_SAMPLED = 50
_FIRST_ROWS = 1_000
# In characters. An array of text pads every entry to the longest.
_FREE_PADDING = 10**7
_MOST_PADDING = 20

Values: TypeAlias = np.ndarray | pd.Categorical


def series(entries: Iterable[str]) -> pd.Series:
    return pd.Series(list(entries), dtype=object)


def coded(codes: Integers, entries: Iterable[str]) -> pd.Categorical:
    """The text `entries[codes]`. The entries may repeat, and the code −1 is a gap."""
    merged, different = pd.factorize(np.array([*entries, ""], object))
    keeps_codes = (merged[:-1] == np.arange(len(merged) - 1)).all() and codes.min(initial=0) >= 0
    if not keeps_codes:
        codes = merged.astype(np.min_scalar_type(-len(different) - 1))[codes]
    return pd.Categorical.from_codes(codes, pd.Index(different, dtype=object), validate=False)


def repeated(entry: str, count: int) -> pd.Categorical:
    return coded(np.zeros(count, np.int8), [entry])


def is_coded(values: Values | pd.Series | xr.Variable) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def codes_and_entries(values: Values | pd.Series) -> tuple[Integers, list[object]]:
    """The different values, and for each row the index of its own, or −1 for a null."""
    if is_coded(values):
        categorical = pd.Categorical(values)
        return categorical.codes, categorical.categories.tolist()
    codes, different = pd.factorize(values)
    return codes, different.tolist()


def from_objects(values: Values | pd.Series) -> pd.Categorical:
    """Any values as they are printed, with "" for nulls."""
    try:
        codes, entries = codes_and_entries(values)
    except TypeError:  # lists and the like cannot be hashed
        codes, entries = codes_and_entries(series(map(str, values)))
    return coded(codes, map(str, entries))


def as_text(column: pd.Series) -> pd.Series:
    """Any column as text, with "" for every kind of gap and whole numbers without a point."""
    codes, entries = codes_and_entries(column)
    return pd.Series(coded(codes, map(_spelled, entries)), column.index, name=column.name)


def _spelled(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value)
    is_sodium = text == "Na"
    if text.lower() in MISSING and not is_sodium:
        return ""
    return text


def entries_of(column: pd.Series) -> pd.Series:
    """Every entry that a column of text may hold, in the order of their codes."""
    return series(column.cat.categories.tolist())


def distinct(column: pd.Series | pd.Categorical) -> pd.Series:
    """The entries that a column of text does hold, in the order in which they first occur."""
    categorical = pd.Categorical(column)
    return series(categorical.categories.to_numpy(object)[pd.unique(categorical.codes)])


def sample(column: pd.Series) -> pd.Series:
    """The first few different entries of any column, as text and without gaps."""
    found = column.iloc[:_FIRST_ROWS].unique()
    if len(found) < _SAMPLED and len(column) > _FIRST_ROWS:
        found = column.unique()
    spelled = (_spelled(value) for value in found[:_SAMPLED].tolist() if not pd.isna(value))
    return series(filter(None, spelled))


def looked_up(column: pd.Series, entries: pd.Series, values: pd.Series) -> pd.Series:
    """For each row of a column of text, the value that goes with its entry, or a null if it is not among `entries`."""
    by_code = values.set_axis(pd.Index(entries, dtype=object)).reindex(column.cat.categories).to_numpy()
    return pd.Series(by_code[column.array.codes], column.index, name=column.name, copy=False)


def rewritten(column: pd.Series, entries: Iterable[str]) -> pd.Series:
    """A column of text with other entries in the places of `entries_of(column)`."""
    return pd.Series(coded(column.array.codes, entries), column.index, name=column.name)


def is_filled(column: Values | pd.Series) -> np.ndarray:
    """Which rows of a column of text or numbers hold something."""
    values = column.array if isinstance(column, pd.Series) else column
    if is_coded(values):
        return np.asarray(values != "")
    return np.asarray(pd.notna(values))


def joined(parts: Sequence[Values]) -> Values:
    """Columns end to end. If one is text, all become text."""
    if not any(map(is_coded, parts)):
        return np.concatenate(parts)
    entries: list[str] = []
    codes = []
    for part in parts:
        if not is_coded(part):
            part = as_text(pd.Series(part)).array
        own_codes, own_entries = codes_and_entries(part)
        codes.append(np.where(own_codes < 0, -1, own_codes.astype(np.int32) + len(entries)))
        entries.extend(map(str, own_entries))
    return coded(np.concatenate(codes), entries)


def values_of(entry: xr.Variable) -> Values:
    """The values of a variable, with categories left as they are."""
    if is_coded(entry):
        return getattr(entry.data, "array", entry.data)
    return entry.values


def vocabulary(text: pd.Categorical) -> np.ndarray:
    """The array that gives the text when it is indexed by the codes, of which −1 gives "".

    It has a fixed width, unless a few long entries would blow up the rest.
    """
    counts = np.bincount(text.codes.astype(np.intp) + 1, minlength=len(text.categories) + 1)[1:]
    entries = [str(entry) if count else "" for entry, count in zip(text.categories.tolist(), counts, strict=True)]
    lengths = np.fromiter(map(len, entries), np.int64, len(entries))
    padded = lengths.max(initial=0) * len(text)
    if padded > max(_FREE_PADDING, _MOST_PADDING * (lengths @ counts)):
        return np.array([*entries, ""], object)
    return np.array([*entries, ""], str)


def as_array(text: pd.Categorical) -> np.ndarray:
    return np.asarray(vocabulary(text)[text.codes])


def item_size(entry: xr.Variable) -> int:
    """The bytes that one value takes in a result, where text is an array and whole numbers may have gaps."""
    if is_coded(entry):
        return max(vocabulary(values_of(entry)).itemsize, 8)
    return max(int(entry.dtype.itemsize), 8)
