"""Choosing, among the nearest sites at each of several times, those most correlated with a target."""

from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels import forms
from xgeostat.kernels.covariance import Supports, Table, covariance_at, evaluate, lag_space, require_traits
from xgeostat.kernels.lags import KEY, SPARE, TRAITS, store_origin
from xgeostat.kernels.machine.jit import kernel
from xgeostat.kernels.machine.simd import WIDTH, padded


class Candidates(NamedTuple):
    """An observation is known by its step times the number of points, plus its site."""

    points: Supports  # the sites
    places: Supports  # points too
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
    wanted = neighbors.shape[1]
    values = scratch[SPARE]
    best = scratch[SPARE + 1]
    points = candidates.points
    places = candidates.places
    for target in range(len(chosen)):
        place = chosen[target]
        count = 0
        for at in range(len(steps)):
            slot = steps[at] % len(candidates.sites)
            bound = ceilings[at]
            sites = candidates.sites[slot, place]
            present = candidates.counts[slot, place]
            for begin in range(0, present, run):
                if count == wanted and bound <= best[count - 1]:
                    break
                size = min(run, present - begin)
                for rank in range(size):
                    for axis in range(3):
                        scratch[axis, rank] = points.nodes[sites[begin + rank], axis] - places.nodes[place, axis]
                    scratch[KEY, rank] = keys[at]
                    for trait in range(table.traits):
                        scratch[TRAITS + 2 * trait, rank] = places.traits[place, trait]
                        scratch[TRAITS + 2 * trait + 1, rank] = points.traits[sites[begin + rank], trait]
                if table.layered:
                    for axis in range(3):
                        store_origin(scratch, size, axis, places.nodes[place, axis])
                evaluate(table, scratch, size, scratch, SPARE * scratch.shape[1], True)
                for rank in range(size):
                    index = steps[at] * len(points.nodes) + sites[begin + rank]
                    bound = values[rank]
                    if index == candidates.skipped[place] or (count == wanted and bound <= best[count - 1]):
                        continue
                    count = min(count + 1, wanted)
                    home = count - 1
                    while home and best[home - 1] < bound:
                        best[home] = best[home - 1]
                        neighbors[target, home] = neighbors[target, home - 1]
                        home -= 1
                    best[home] = bound
                    neighbors[target, home] = index
        counts[target] = count


def most_correlated(
    table: Table, candidates: Candidates, chosen: Integers, steps: Integers, lags: Floats, wanted: int
) -> tuple[Integers, Integers]:
    """The observations (chosen place, rank) and their counts. Ties go to the nearer time, then the nearer site."""
    require_traits(table, candidates.points, candidates.places)
    order = np.argsort(np.abs(lags), kind="stable")
    steps = steps[order]
    lags = lags[order]
    width = padded(max(wanted, candidates.sites.shape[2]))
    # Unless it waves or varies with the place, the covariance at any time is highest at no distance.
    peaks_at_origin = not table.traits and not (table.forms == forms.WAVE).any()
    if peaks_at_origin:
        ceilings = covariance_at(table, np.outer(lags, [0, 0, 0, 1]))
    else:
        ceilings = np.full(len(lags), np.inf)
    # Where covariance falls with plain distance, a weak site ends the search at its time.
    run = WIDTH if table.isotropic and peaks_at_origin else width
    neighbors = np.zeros((len(chosen), wanted), np.int64)
    counts = np.empty(len(chosen), np.int32)
    _choose(table, candidates, chosen, steps, lags, ceilings, run, lag_space(table, width), neighbors, counts)
    return neighbors, counts
