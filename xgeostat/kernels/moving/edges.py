"""Where each target's neighbourhood ends at each step, found among the sites around its tile."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.kernels.machine.jit import helper, inline, kernel
from xgeostat.kernels.machine.simd import WIDTH, Lanes, count_true, load, splat, sqrt, store, where, workspace

#: Squared distances that differ by less than this share are tied. The plain search settles those.
TIE = 1e-12
# In the place of an edge: the target is not for a tile, or its tile needs more sites around it.
_ASIDE = -1.0
_UNCOVERED = -2.0
# A target that lies this share of its reach from the anchor has too little in common with the rest of its tile.
_FARTHEST = 0.7


class Tiles(NamedTuple):
    """Targets in batches of one vector. The last batch of a tile is filled up with one of its targets."""

    starts: Integers  # (tile + 1): where the batches of each tile lie
    centers: Floats  # (batch, axis, lane): the targets in the metric of the search
    across: Floats  # (batch, axis, lane), if any: a vector whose product with a lag is one more axis
    points: Floats  # (batch, axis, lane)
    anchors: Floats  # (tile, axis): in the metric
    sites: Integers  # (tile, rank): the candidates, nearest to the anchor first


class Rule(NamedTuple):
    """What a neighbourhood holds."""

    wanted: int
    fewest: int
    squared_radius: float
    far_ranks: Integers  # a target is set aside if the neighbour of such a rank ...
    far_shares: Floats  # ... lies beyond this share of the distance to the last


class Edges(NamedTuple):
    squared: Floats  # (batch, step, lane): the distance to the first site that is left out, the radius, or below 0
    lengths: Integers  # (tile, step): no target takes a candidate beyond so many
    repeats: Booleans  # (tile, step): the same candidates report as at the step before
    uncovered: Booleans  # (tile): more candidates would give more of its targets an edge


class _Scratch(NamedTuple):
    squared: Floats  # (batch, rank, lane)
    radii: Floats  # (rank): the distances from the anchor
    offsets: Floats  # (batch, lane): those of the targets
    ranks: Integers  # of the candidates that report
    ring: Floats


@helper
def measure(coordinates: Floats, points: Floats, tiles: Tiles, tile: int, length: int, out: Floats) -> None:
    """The squared distances (batch, rank, lane) from a tile's targets to its first candidates."""
    axes = coordinates.shape[1]
    for batch in range(tiles.starts[tile], tiles.starts[tile + 1]):
        row = (batch - tiles.starts[tile]) * out.shape[1]
        for rank in range(length):
            site = np.uint64(tiles.sites[tile, rank])
            squared = splat(0.0)
            for axis in range(axes):
                lag = coordinates[site, axis] - load(tiles.centers, (batch * axes + axis) * WIDTH)
                squared += lag * lag
            if len(tiles.across):
                product = splat(0.0)
                for axis in range(3):
                    at = (batch * 3 + axis) * WIDTH
                    product += (points[site, axis] - load(tiles.points, at)) * load(tiles.across, at)
                squared += product * product
            store(out, (row + rank) * WIDTH, squared)


@inline
def _count_below(squared: Floats, ranks: Integers, count: int, bound: Lanes) -> Lanes:
    below = splat(0.0)
    for at in range(count):
        below = where(load(squared, ranks[at] * WIDTH) < bound, below + 1.0, below)
    return below


@inline
def _last_and_next(squared: Floats, ranks: Integers, count: int, wanted: int, high: Lanes, ring: Floats) -> Lanes:
    """The squared distances to the last neighbour and the next site. The latter is at most `high`."""
    low = splat(math.inf)
    for at in range(wanted - 1, count):
        value = load(squared, ranks[at] * WIDTH)
        low = where(value < low, value, low)
    # Only the candidates in the ring between those bounds need to be ranked.
    size = inside = 0
    for at in range(count):
        value = load(squared, ranks[at] * WIDTH)
        is_inside = count_true(value < low) == WIDTH
        store(ring, size * WIDTH, value)
        size += (not is_inside) & (count_true(value > high) < WIDTH)
        inside += is_inside
    for at in range(size, size + 3):
        store(ring, at * WIDTH, math.inf)
    last = following = splat(0.0)
    room = wanted - inside
    for start in range(0, size, 4):
        four = ring[start:]
        values = load(four, 0), load(four, WIDTH), load(four, 2 * WIDTH), load(four, 3 * WIDTH)
        a = b = c = d = splat(0.0)
        for at in range(0, size * WIDTH, WIDTH):
            other = load(ring, at)
            a = where(other < values[0], a + 1.0, a)
            b = where(other < values[1], b + 1.0, b)
            c = where(other < values[2], c + 1.0, c)
            d = where(other < values[3], d + 1.0, d)
        nearer = a, b, c, d
        for which in range(4):
            last = where((nearer[which] < room) & (values[which] > last), values[which], last)
            following = where((nearer[which] <= room) & (values[which] > following), values[which], following)
    return last, following


@helper
def _edge(rule: Rule, batch: int, count: int, covered: float, scratch: _Scratch) -> tuple[Lanes, int]:
    """The edges of one batch, and how many candidates it needs. No other site is within `covered` of the anchor."""
    squared = scratch.squared[batch]
    ranks = scratch.ranks
    offset = load(scratch.offsets, batch * WIDTH)
    last = edge = splat(math.inf)
    if count > rule.wanted:
        high = splat(0.0)
        for at in range(rule.wanted + 1):
            value = load(squared, ranks[at] * WIDTH)
            high = where(value > high, value, high)
        horizon = (sqrt(high) + offset) * (1 + 1e-9)
        within = rule.wanted + 1
        while within < count and count_true(horizon > scratch.radii[ranks[within]]):
            within += 1
        count = within
        last, edge = _last_and_next(squared, ranks, count, rule.wanted, high, scratch.ring)
    fine = last < edge * (1 - 2 * TIE)
    if rule.squared_radius < math.inf:
        taken = _count_below(squared, ranks, count, splat(rule.squared_radius * (1 - 2 * TIE)))
        nearly = _count_below(squared, ranks, count, splat(rule.squared_radius * (1 + 2 * TIE)))
        is_untied = (taken == nearly) & (taken > rule.fewest - 1)
        fine = (fine & (taken > rule.wanted)) | (is_untied & (taken <= rule.wanted))
        edge = where(edge < rule.squared_radius, edge, rule.squared_radius)
    for at in range(len(rule.far_ranks)):
        near = _count_below(squared, ranks, count, last * (rule.far_shares[at] ** 2 * (1 - 1e-9)))
        fine = fine & (near > rule.far_ranks[at])
    reach = sqrt(edge)
    verdict = where((reach + offset) * (1 + 1e-9) < covered, where(fine, edge, _ASIDE), _UNCOVERED)
    verdict = where(offset > reach * _FARTHEST, _ASIDE, verdict)
    while count and not count_true(load(squared, ranks[count - 1] * WIDTH) < verdict):
        count -= 1
    return verdict, ranks[count - 1] + 1 if count else 0


@kernel
def _find(
    coordinates: Floats, points: Floats, present: Booleans, tiles: Tiles, rule: Rule, scratch: _Scratch, out: Edges
) -> None:
    candidates = tiles.sites.shape[1]
    axes = coordinates.shape[1]
    steps = present.shape[1]
    ranks = scratch.ranks
    for tile in range(len(tiles.sites)):
        first = tiles.starts[tile]
        batches = tiles.starts[tile + 1] - first
        measure(coordinates, points, tiles, tile, candidates, scratch.squared)
        for rank in range(candidates):
            total = 0.0
            for axis in range(axes):
                total += (coordinates[tiles.sites[tile, rank], axis] - tiles.anchors[tile, axis]) ** 2
            scratch.radii[rank] = math.sqrt(total)
        for batch in range(batches):
            squared = splat(0.0)
            for axis in range(axes):
                lag = load(tiles.centers, ((first + batch) * axes + axis) * WIDTH) - tiles.anchors[tile, axis]
                squared += lag * lag
            store(scratch.offsets, batch * WIDTH, sqrt(squared))
        covered = scratch.radii[candidates - 1] if candidates < len(coordinates) else math.inf
        for step in range(steps):
            count = changes = 0
            for rank in range(candidates):
                site = np.uint64(tiles.sites[tile, rank])
                ranks[count] = rank
                count += present[site, step]
                changes += present[site, step] != present[site, step - 1]
            is_new = changes > 0 or step == 0
            longest = 0 if is_new else out.lengths[tile, step - 1]
            for batch in range(batches):
                at = ((first + batch) * steps + step) * WIDTH
                if is_new:
                    edge, length = _edge(rule, batch, int(count), covered, scratch)
                    longest = max(longest, length)
                    out.uncovered[tile] |= count_true(edge == _UNCOVERED) > 0
                else:
                    edge = load(out.squared, at - WIDTH)
                store(out.squared, at, edge)
            out.lengths[tile, step] = longest
            out.repeats[tile, step] = not is_new


def find_edges(coordinates: Floats, points: Floats, present: Booleans, tiles: Tiles, rule: Rule) -> Edges:
    """`coordinates` are the sites' `points` in the metric of the search; `present` (site, step) says which report."""
    batches = int(np.diff(tiles.starts).max())
    candidates = tiles.sites.shape[1]
    steps = present.shape[1]
    scratch = _Scratch(
        squared=workspace(batches, candidates, WIDTH),
        radii=np.empty(candidates),
        offsets=workspace(batches, WIDTH),
        ranks=np.empty(candidates + 1, np.int64),
        ring=workspace(candidates + 4, WIDTH),
    )
    count = len(tiles.sites)
    out = Edges(
        squared=np.empty((len(tiles.centers), steps, WIDTH)),
        lengths=np.empty((count, steps), np.int64),
        repeats=np.empty((count, steps), bool),
        uncovered=np.zeros(count, bool),
    )
    _find(coordinates, points, present, tiles, rule, scratch, out)
    return out
