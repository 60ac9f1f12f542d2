"""What the centres along one axis of a grid say about its cells: their order, their repeats and their gaps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers

# Neighbouring steps of a smoothly stretched grid differ by less than this factor.
_SMOOTH = 1.3
# One dropped row doubles a step.
_JUMP = 1.75
# Towards its end an axis may be stretched fast, as by doubling, or at the limb of a satellite's disc.
_JUMP_AT_END = 2.75
# Among steps of random length, only a far longer one stands out.
_JUMP_AMONG_UNEVEN = 8.0
# In degrees: a few times the round-off of single precision at 360.
_SAME_LONGITUDE = 2e-4


class Gaps(NamedTuple):
    found: Booleans  # for each step, whether cells are missing there
    doubtful: bool  # the steps could also be read in another way


@dataclass(frozen=True, eq=False)
class Axis:
    """The distinct centres of an axis in ascending order, with the edges of their cells."""

    centers: Floats
    low: Floats
    high: Floats
    gaps: Gaps
    entries: Integers  # for each distinct centre, the stored entry that stands for it
    ranks: Integers  # for each stored entry, its distinct centre

    @property
    def repeats(self) -> Booleans:
        """The stored entries that are copies of another."""
        return np.asarray(self.entries[self.ranks] != np.arange(len(self.ranks)))


def read_axis(stored: Floats, *, longitude: bool, vertical: bool = False) -> Axis:
    """Sort the stored centres of an axis, and find the edges of their cells.

    Cells reach halfway to the next centre, and half a step into a gap. Levels are uneven by nature, and have no gaps.
    """
    tolerance = 0.0
    if longitude:
        stored = on_one_turn(stored)
        tolerance = longitude_tolerance(stored)
    order = np.argsort(stored, kind="stable")
    is_new = np.diff(stored[order], prepend=-np.inf) > tolerance
    ranks = np.empty(len(stored), np.int64)
    ranks[order] = np.cumsum(is_new) - 1
    entries = order if is_new.all() else _innermost(ranks)
    centers = stored[entries]

    steps = np.diff(centers)
    gaps = Gaps(np.zeros(len(steps), bool), False) if vertical else find_gaps(steps)
    if not len(steps):
        return Axis(centers, centers, centers, gaps, entries, ranks)
    real = np.flatnonzero(~gaps.found)
    half_widths = np.interp(np.arange(len(centers)) - 0.5, real, steps[real]) / 2
    after_real = np.append(False, ~gaps.found)
    before_real = np.append(~gaps.found, False)
    half_widths[before_real] = steps[real] / 2
    half_widths[after_real] = steps[real] / 2
    low = centers - half_widths
    high = centers + half_widths
    halfway = (centers[real] + centers[real + 1]) / 2
    low[after_real] = halfway
    high[before_real] = halfway
    return Axis(centers, low, high, gaps, entries, ranks)


def _innermost(ranks: Integers) -> Integers:
    """Of each set of copies, the one furthest from the ends of the array, because models often blank their halo."""
    index = np.arange(len(ranks))
    order = np.lexsort([-np.minimum(index, index[::-1]), ranks])
    return np.asarray(order[np.diff(ranks[order], prepend=-1) > 0])


def longitude_tolerance(longitudes: Floats) -> float:
    """How close two longitudes are if they mean the same meridian."""
    steps = np.abs(np.diff(longitudes))
    steps = steps[steps > 0]
    if not len(steps):
        return 0.0
    return min(_SAME_LONGITUDE, 0.05 * float(np.median(steps)))


def on_one_turn(longitudes: Floats) -> Floats:
    """The longitudes, moved by whole turns so that they span less than one and the seam lies outside the grid."""
    if len(longitudes) > 2:
        turns = np.round((np.unwrap(longitudes, period=360) - longitudes) / 360)
        longitudes = longitudes + 360 * turns
    west = longitudes.min() - longitude_tolerance(longitudes)
    folded = longitudes - 360 * np.floor((longitudes - west) / 360)
    ordered = np.sort(folded)
    steps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(steps.argmax())
    if widest == len(steps) - 1:
        return np.asarray(folded)
    beside_and_seam = steps[[widest - 1, widest + 1, -1]]
    if steps[widest] < _JUMP * beside_and_seam.max():
        return np.asarray(folded)
    # The widest step lies outside the grid, so the seam moves there.
    joined = np.where(folded > ordered[widest], folded - 360, folded)
    return np.asarray(joined + 360 * np.round((longitudes[0] - joined[0]) / 360))


def find_gaps(steps: Floats) -> Gaps:
    """The steps that stand out from an otherwise even or smoothly stretched axis."""
    found = np.zeros(len(steps), bool)
    if len(steps) < 2 or steps.max() < _JUMP * steps.min():
        return Gaps(found, False)
    is_smallest = steps < 1.05 * steps.min()
    on_lattice = bool(_is_whole(steps / steps[is_smallest].mean()).all())
    regular = _in_smooth_runs(steps) | (is_smallest & on_lattice)
    if regular.sum() < max(2, len(steps) / 2):
        second, largest = np.sort(steps)[-2:]
        thinned = on_lattice and is_smallest.sum() > 2 and np.diff(np.flatnonzero(is_smallest)).max() > 1
        return Gaps(found, bool(thinned or largest > 8 * second))

    least_jump = _JUMP_AMONG_UNEVEN if _is_rough(steps, regular) else _JUMP
    doubtful = False
    borders = np.flatnonzero(np.diff(regular, prepend=True, append=True))
    for start, stop in borders.reshape(-1, 2):
        beside = [steps[at] for at in (start - 1, stop) if 0 <= at < len(steps)]
        ratios = steps[start:stop] / max(beside)
        if _is_graded(ratios, at_start=start == 0, at_end=stop == len(steps)):
            continue
        found[start:stop] = ratios > least_jump
        narrow = ratios[found[start:stop] & (ratios < 4)]
        if len(narrow) and (regular.sum() < 4 or not _is_whole(narrow).all()):
            doubtful = True
    return Gaps(found, bool(doubtful))


def _is_rough(steps: Floats, regular: Booleans) -> bool:
    """Whether the steps that seem regular are so by chance: they are not the bulk, and they jitter."""
    in_runs = regular[:-2] & regular[1:-1] & regular[2:]
    jitter = np.abs(np.diff(np.log(steps), 2))[in_runs]
    return bool(regular.mean() < 0.9 and len(jitter) and np.median(jitter) > 0.03)


def _is_whole(ratios: Floats) -> Booleans:
    return np.asarray(np.abs(ratios - np.round(ratios)) < 0.03 * np.minimum(ratios, 4))


def _in_smooth_runs(steps: Floats) -> Booleans:
    """Which steps are among three in a row that change little."""
    alike = np.maximum(steps[1:], steps[:-1]) < _SMOOTH * np.minimum(steps[1:], steps[:-1])
    middles = np.pad(alike[1:] & alike[:-1], 2)
    return np.asarray(middles[:-2] | middles[1:-1] | middles[2:])


def _is_graded(ratios: Floats, *, at_start: bool, at_end: bool) -> bool:
    """Whether a stretch of steps, given as multiples of the regular ones beside it, grows from those by degrees."""
    if ((ratios > _SMOOTH) & (ratios <= _JUMP)).any():
        return True
    if not (at_start or at_end):
        return False
    outwards = ratios[::-1] if at_start else ratios
    if len(outwards) == 1 and _is_whole(outwards)[0]:
        return False
    return bool(outwards[0] < _JUMP_AT_END and (outwards[1:] > outwards[:-1] / _SMOOTH).all())
