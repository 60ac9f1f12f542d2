"""Choosing, among the nearest sites at each of several times, those most correlated with a target."""

from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels import forms
from xgeostat.kernels.covariance import KEY, LAG_ROWS, Table, covariance_at, evaluate, store_origin
from xgeostat.kernels.jit import kernel
from xgeostat.kernels.simd import WIDTH, padded, workspace


class Candidates(NamedTuple):
    """An observation is known by its step times the number of points, plus its site."""

    points: Floats  # (site, 3)
    places: Floats  # (place, 3)
    sites: Integers  # (slot, place, rank): nearest first. A step's slot is its index modulo the number of slots.
    counts: Integers  # (slot, place)
    skipped: Integers  # (place): an observation that may not be chosen


@kernel
def _choose(
    table: Table,
    candidates: Candidates,
    chosen: Integers,
    steps: Integers,
    keys: Floats,
    ceilings: Floats,
    run: int,
    scratch: Floats,
    neighbors: Integers,
    counts: Integers,
) -> None:
    wanted, values, best = neighbors.shape[1], scratch[LAG_ROWS], scratch[LAG_ROWS + 1]
    for target in range(len(chosen)):
        place, count = chosen[target], 0
        for at in range(len(steps)):
            slot, bound = steps[at] % len(candidates.sites), ceilings[at]
            sites, present = candidates.sites[slot, place], candidates.counts[slot, place]
            for begin in range(0, present, run):
                if count == wanted and bound <= best[count - 1]:
                    break
                size = min(run, present - begin)
                for rank in range(size):
                    for axis in range(3):
                        scratch[axis, rank] = (
                            candidates.points[sites[begin + rank], axis] - candidates.places[place, axis]
                        )
                    scratch[KEY, rank] = keys[at]
                for axis in range(3 if table.layered else 0):
                    store_origin(scratch, size, axis, candidates.places[place, axis])
                evaluate(table, scratch, size, scratch, np.int64(LAG_ROWS * scratch.shape[1]), np.bool_(True))
                for rank in range(size):
                    index, bound = steps[at] * len(candidates.points) + sites[begin + rank], values[rank]
                    if index == candidates.skipped[place] or (count == wanted and bound <= best[count - 1]):
                        continue
                    count = min(count + 1, wanted)
                    home = count - 1
                    while home and best[home - 1] < bound:
                        best[home], neighbors[target, home] = best[home - 1], neighbors[target, home - 1]
                        home -= 1
                    best[home], neighbors[target, home] = bound, index
        counts[target] = count


def most_correlated(
    table: Table, candidates: Candidates, chosen: Integers, steps: Integers, lags: Floats, wanted: int
) -> tuple[Integers, Integers]:
    """The observations (chosen place, rank) and their counts. Ties go to the nearer time, then the nearer site."""
    order = np.argsort(np.abs(lags), kind="stable")
    steps, lags, width = steps[order], lags[order], padded(max(wanted, candidates.sites.shape[2]))
    waves = bool((table.forms == forms.WAVE).any())
    ceilings = np.full(len(lags), np.inf) if waves else covariance_at(table, np.outer(lags, [0, 0, 0, 1]))
    # Where covariance falls with plain distance, a weak site ends the search at its time.
    run = WIDTH if table.isotropic and not waves else width
    neighbors, counts = np.zeros((len(chosen), wanted), np.int64), np.empty(len(chosen), np.int32)
    _choose(table, candidates, chosen, steps, lags, ceilings, run, workspace(LAG_ROWS + 2, width), neighbors, counts)
    return neighbors, counts
