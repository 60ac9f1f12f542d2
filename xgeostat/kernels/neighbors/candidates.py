"""A list of candidate neighbours, and the choice of the nearest among them."""

import numpy as np

from xgeostat._types import Floats
from xgeostat.kernels.machine.jit import helper, inline
from xgeostat.kernels.machine.simd import WIDTH, load, padded, splat, store, total, where, workspace

# The rows of a list of candidates.
SQUARED, INDEX, RANK, _SORTED_SQUARED, _SORTED_INDEX = range(5)


def room_for_candidates(wanted: int, leaf_size: int, sectors: int = 1) -> Floats:
    return workspace(5, padded(3 * wanted + sectors) + leaf_size + 2 * WIDTH)


@inline
def is_full(candidates: Floats, count: int, leaf_size: int) -> bool:
    """Whether another leaf might not fit."""
    return bool(count > candidates.shape[1] - leaf_size - 2 * WIDTH)


@inline
def _settle_ties(candidates: Floats, count: int) -> None:
    """Among candidates at one distance, rank the lower index first."""
    stride = candidates.shape[1]
    for at in range(0, count, WIDTH):
        squared = load(candidates, at)
        index = load(candidates, INDEX * stride + at)
        rank = load(candidates, RANK * stride + at)
        for other in range(count):
            rank = where((squared == candidates[SQUARED, other]) & (index > candidates[INDEX, other]), rank + 1.0, rank)
        store(candidates, RANK * stride + at, rank)


@helper
def keep_nearest(candidates: Floats, count: int, wanted: int) -> int:
    """Sort the nearest to the front. Counting the smaller ones needs no branch, so it beats a heap."""
    stride = candidates.shape[1]
    ranks = splat(0.0)
    store(candidates, count, np.nan)
    for at in range(0, count, 2 * WIDTH):
        first = load(candidates, at)
        second = load(candidates, at + WIDTH)
        first_rank = splat(0.0)
        second_rank = splat(0.0)
        for other in range(count):
            first_rank = where(first > candidates[SQUARED, other], first_rank + 1.0, first_rank)
            second_rank = where(second > candidates[SQUARED, other], second_rank + 1.0, second_rank)
        store(candidates, RANK * stride + at, first_rank)
        store(candidates, RANK * stride + at + WIDTH, second_rank)
        ranks += first_rank + second_rank if at + WIDTH < count else first_rank
    # Ties show as ranks that add up short.
    if total(ranks) < count * (count - 1) // 2:
        _settle_ties(candidates, count)
    for at in range(count):
        place = np.uint64(candidates[RANK, at])
        candidates[_SORTED_SQUARED, place] = candidates[SQUARED, at]
        candidates[_SORTED_INDEX, place] = candidates[INDEX, at]
    kept = min(count, wanted)
    for at in range(0, kept, WIDTH):
        store(candidates, at, load(candidates, _SORTED_SQUARED * stride + at))
        store(candidates, INDEX * stride + at, load(candidates, _SORTED_INDEX * stride + at))
    return kept
