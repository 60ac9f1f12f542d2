"""Rows that belong together, and columns that tell them apart."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from xgeostat._types import Integers
from xgeostat.cf.tables import texts

Column: TypeAlias = texts.Values | pd.Series
# Up to this many possible keys for each row, an array of them all is quicker than hashing.
_DENSE = 4
# With so few keys, hashing stays within the processor's cache.
_FEW = 50_000
_ROWS_AT_ONCE = 2**17


def numbered(*columns: Column) -> Integers:
    """One number for each combination of values, in the order in which they first occur. Gaps equal each other."""
    if len(columns) == 1 and texts.is_coded(columns[0]):
        return np.asarray(pd.factorize(pd.Categorical(columns[0]).codes)[0])
    keys, size = _keys(columns[0])
    for column in columns[1:]:
        codes, code_count = _keys(column)
        if size * code_count > _DENSE * len(keys):
            keys = _renumbered(keys, size)
            size = count(keys)
            if not tells_apart(codes, keys):
                continue
        keys = keys * code_count
        keys += codes
        size *= code_count
    return _renumbered(keys, size)


def _keys(column: Column) -> tuple[Integers, int]:
    """Numbers from 0 that are equal where the values are, and a bound on them."""
    if texts.is_coded(column):
        categorical = pd.Categorical(column)
        return np.add(categorical.codes, 1, dtype=np.int64), len(categorical.categories) + 1
    is_whole = isinstance(column, np.ndarray) and column.dtype.kind == "i"
    if is_whole and column.min(initial=0) >= 0 and count(column) <= len(column):
        return column.astype(np.int64, copy=False), count(column)
    codes, different = pd.factorize(column)
    codes += 1
    return codes, len(different) + 1


def _renumbered(keys: Integers, size: int) -> Integers:
    """Keys below `size` as 0, 1, 2, ..., in the order in which they first occur."""
    if size <= _FEW or size > _DENSE * len(keys):
        return np.asarray(pd.factorize(keys)[0])
    is_used = np.zeros(size, bool)
    is_used[keys] = True
    used = np.count_nonzero(is_used)
    if used == len(keys):
        return np.arange(used)
    is_first = np.zeros(len(keys), bool)
    is_first[first_rows(keys, size)[is_used]] = True
    numbers = np.empty(size, np.int64)
    numbers[keys[is_first]] = np.arange(used)
    return numbers[keys]


def count(groups: Integers) -> int:
    return int(groups.max(initial=-1)) + 1


def first_rows(groups: Integers, size: int | None = None) -> Integers:
    """The first row of each of `size` groups. One without rows gets the number of rows."""
    first = np.full(size or count(groups), len(groups))
    for start in range(0, len(groups), _ROWS_AT_ONCE):
        some = groups[start : start + _ROWS_AT_ONCE]
        np.minimum.at(first, some, np.arange(start, start + len(some)))
        if len(first) <= _FEW and (first < len(groups)).all():
            break
    return first


def differs_from_first(column: Column, groups: Integers) -> np.ndarray:
    """Which rows have another value than the first row of their group."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "iub":
        values = column
    else:
        values = _keys(column)[0]
    first_values = values.take(first_rows(groups), mode="clip")
    return np.asarray(values != first_values[groups])


def tells_apart(column: Column, groups: Integers) -> bool:
    """Whether the column differs within some group."""
    return count(groups) < len(groups) and bool(differs_from_first(column, groups).any())


def explains_repeats(column: Column, groups: Integers) -> bool:
    """Whether rows repeat within groups, and most of them differ in this column."""
    repeats = len(groups) - count(groups)
    if repeats <= 0:
        return False
    left = len(groups) - count(numbered(groups, column))
    return 2 * left <= repeats
