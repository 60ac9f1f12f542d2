"""Rows that belong together, and columns that tell them apart."""

from typing import Any

import numpy as np
import pandas as pd

from xgeostat._types import Integers


def numbered(*columns: Any) -> Integers:
    """One number for each combination of values, in the order in which they first occur. Gaps equal each other."""
    groups = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        groups = pd.factorize(groups * len(distinct) + codes)[0]
    return groups


def count(groups: Integers) -> int:
    return int(groups.max(initial=-1)) + 1


def first_rows(groups: Integers) -> Integers:
    return np.unique(groups, return_index=True)[1]


def tells_apart(column: Any, groups: Integers) -> bool:
    """Whether the column differs within some group."""
    return count(numbered(groups, column)) > count(groups)


def explains_repeats(column: Any, groups: Integers) -> bool:
    """Whether rows repeat within groups, and most of them differ in this column."""
    repeats = len(groups) - count(groups)
    left = len(groups) - count(numbered(groups, column))
    return repeats > 0 and 2 * left <= repeats
