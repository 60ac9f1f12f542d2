"""Finding the keys of certain ranks among more keys than one task can hold.

A sample of the keys gives the *cuts*. Each cut is a bin, and so is the gap on either side of it. The counts of all
bins show in which one a rank lies, and only the keys of those few bins are gathered.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Array, Booleans, Floats, Integers

_KEYS_PER_CUT = 64
_MOST_CUTS = 2**17


class Tally(NamedTuple):
    """Distinct values that rise, and how often each occurs."""

    values: Floats
    counts: Integers

    @classmethod
    def of(cls, values: Floats) -> "Tally":
        """The tally of the values that are not NaN."""
        return cls(*np.unique(values[~np.isnan(values)], return_counts=True))

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        values, counts = map(np.concatenate, zip(*parts, strict=True))
        distinct, which = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(which, counts, len(distinct)).astype(np.int64))


def cuts_of(keys: Array) -> Array:
    """The cuts for one part's keys. Complex keys are ordered by their real and then their imaginary part."""
    return _every(np.sort(keys), _KEYS_PER_CUT)


def joined_cuts(parts: Sequence[Array]) -> Array:
    cuts = np.unique(np.concatenate(parts))
    return _every(cuts, max(1, math.ceil(len(cuts) / _MOST_CUTS)))


def _every(ordered: Array, stride: int) -> Array:
    """The lowest and the highest key are always kept."""
    return np.unique(np.concatenate([ordered[::stride], ordered[-1:]]))


def bins_of(keys: Array, cuts: Array) -> Integers:
    """The bin of each key: 2i + 1 for one that equals cut i, and 2i for one in the gap below that."""
    return np.asarray(np.searchsorted(cuts, keys, "left") + np.searchsorted(cuts, keys, "right"))


def bin_counts(keys: Array, cuts: Array) -> Integers:
    return np.bincount(bins_of(keys, cuts), minlength=2 * len(cuts) + 1)


def locate(counts: Integers, ranks: Integers) -> tuple[Booleans, Integers]:
    """The bins that hold the keys of these ranks, and the ranks of those keys among all that these bins hold."""
    above = np.cumsum(counts)
    bins = np.searchsorted(above, ranks, "right")
    is_wanted = np.zeros(len(counts), bool)
    is_wanted[bins] = True
    passed_over = np.cumsum(counts * ~is_wanted)
    return is_wanted, ranks - passed_over[bins]
