"""The table of a step's normal scores, from values that lie in many parts.

Only the values around its knots are gathered. Every other bin of `methods.ranks` counts as ties of one value, which
leaves the ranks, and so the table, as they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.methods import ranks
from xgeostat.methods.ranks import Tally
from xgeostat.methods.warps import score_knots


class Bins(NamedTuple):
    """The bins of one step's values."""

    cuts: Floats
    counts: Integers
    may_hold_knot: Booleans


def cuts_of(values: Floats) -> Floats:
    return ranks.cuts_of(values[~np.isnan(values)])


def counts_of(values: Floats, cuts: Floats) -> Integers:
    return ranks.bin_counts(values[~np.isnan(values)], cuts)


def find_bins(cuts: Floats, counts: Integers) -> Bins:
    """A knot is the first value to reach some score. That lies in the first bin to reach it, or in the one before."""
    filled = np.flatnonzero(counts)
    knots = score_knots(counts[filled])
    may_hold_knot = np.zeros(len(counts), bool)
    may_hold_knot[filled[knots]] = True
    may_hold_knot[filled[np.maximum(knots - 1, 0)]] = True
    return Bins(cuts, counts, may_hold_knot)


def around_knots(values: Floats, bins: Bins) -> Tally:
    values = values[~np.isnan(values)]
    return Tally.of(values[bins.may_hold_knot[ranks.bins_of(values, bins.cuts)]])


def whole_tally(parts: Sequence[Tally], bins: Bins) -> Tally:
    """A tally that gives the same table as that of all values, from those `around_knots` in every part."""
    others = np.flatnonzero((bins.counts > 0) & ~bins.may_hold_knot)
    below = bins.cuts[(others - 1) // 2]
    is_cut = others % 2 == 1
    stand_ins = np.where(is_cut, below, np.nextafter(below, np.inf))
    return Tally.joined([*parts, Tally(stand_ins, bins.counts[others])])
