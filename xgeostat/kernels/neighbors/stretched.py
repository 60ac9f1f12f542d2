"""Nearest neighbours in a metric of any number of axes, while a buffer around each target holds in plain distance."""

from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import helper, inline, kernel
from xgeostat.kernels.neighbors.candidates import INDEX, SQUARED, is_full, keep_nearest, room_for_candidates
from xgeostat.kernels.neighbors.tree import build_tree

_LEAF_SIZE = 16


class StretchedTree(NamedTuple):
    """Node 1 is the root, node i has the children 2i and 2i + 1, and the second half of the nodes are leaves."""

    coordinates: Floats  # (place, axis), in the metric, leaf by leaf
    points: Floats  # (place, 3)
    indices: Integers  # (place)
    places: Integers  # (index): the inverse of `indices`
    lows: Floats  # (node, axis)
    highs: Floats


class Query(NamedTuple):
    """The targets of a search."""

    centers: Floats  # (target, axis), in the metric
    points: Floats  # (target, 3)
    across: Floats  # (target, 3), if any: a lag's product with this counts as one more axis
    exclusion: Floats  # (target or 1, 3), as `Exclusion` makes them
    floors: Floats  # (target): only greater squared distances are taken
    ceiling: float  # the greatest squared distance that is taken


def _leaf_order(coordinates: Floats) -> Integers:
    """An order in which every node's places lie together. They are split along the three widest axes."""
    if not len(coordinates):
        return np.zeros(0, np.int64)
    widest = np.argsort(-np.ptp(coordinates, axis=0), kind="stable")[:3]
    tree = build_tree(coordinates[:, widest], _LEAF_SIZE)
    return tree.columns[3, : len(coordinates)].astype(np.int64)


def build_stretched_tree(coordinates: Floats, points: Floats) -> StretchedTree:
    order = _leaf_order(coordinates)
    ordered = coordinates[order]
    starts = np.arange(0, len(order), _LEAF_SIZE)
    first_leaf = 1 << max(0, len(starts) - 1).bit_length()
    corners = []
    for outermost, empty in (np.minimum, np.inf), (np.maximum, -np.inf):
        corner = np.full((2 * first_leaf, coordinates.shape[1]), empty)
        corner[first_leaf : first_leaf + len(starts)] = outermost.reduceat(ordered, starts)
        for level in reversed(range(first_leaf.bit_length() - 1)):
            children = corner[2 << level : 4 << level]
            corner[1 << level : 2 << level] = outermost(children[::2], children[1::2])
        corners.append(corner)
    return StretchedTree(ordered, points[order], order, np.argsort(order), *corners)


@inline
def _squared_gap(lows: Floats, highs: Floats, row: int, centers: Floats, target: int) -> float:
    """From a target to a box, or to a point if its two corners are the same."""
    squared = 0.0
    for axis in range(centers.shape[1]):
        gap = max(lows[row, axis] - centers[target, axis], centers[target, axis] - highs[row, axis], 0.0)
        squared += gap * gap
    return squared


@inline
def _squared_distance(tree: StretchedTree, place: int, query: Query, target: int) -> float:
    """From a target to a place, with what the target's own ellipse adds."""
    squared = _squared_gap(tree.coordinates, tree.coordinates, place, query.centers, target)
    if not len(query.across):
        return squared
    part = 0.0
    for axis in range(3):
        part += (tree.points[place, axis] - query.points[target, axis]) * query.across[target, axis]
    return squared + part * part


@helper
def _collect(
    tree: StretchedTree, query: Query, target: int, bound: float, wanted: int, stack: Integers, candidates: Floats
) -> int:
    """Put the nearest places, up to the squared distance `bound`, at the front of `candidates`."""
    centers = query.centers
    excluded = query.exclusion[min(target, len(query.exclusion) - 1)]
    first_leaf = len(tree.lows) // 2
    count = np.int64(0)
    depth = 1
    stack[0] = 1
    while depth:
        depth -= 1
        node = stack[depth]
        if _squared_gap(tree.lows, tree.highs, node, centers, target) > bound:
            continue
        if node < first_leaf:
            left = _squared_gap(tree.lows, tree.highs, 2 * node, centers, target)
            nearer = int(_squared_gap(tree.lows, tree.highs, 2 * node + 1, centers, target) < left)
            stack[depth] = 2 * node + 1 - nearer
            stack[depth + 1] = 2 * node + nearer
            depth += 2
            continue
        start = (node - first_leaf) * _LEAF_SIZE
        for place in range(start, min(start + _LEAF_SIZE, len(tree.indices))):
            index = tree.indices[place]
            if excluded[0] <= index < excluded[1]:
                continue
            if excluded[2] >= 0 and _squared_gap(tree.points, tree.points, place, query.points, target) <= excluded[2]:
                continue
            squared = _squared_distance(tree, place, query, target)
            candidates[SQUARED, count] = squared
            candidates[INDEX, count] = index
            count += (query.floors[target] < squared) & (squared <= bound)
        if is_full(candidates, int(count), _LEAF_SIZE):
            count = np.int64(keep_nearest(candidates, int(count), wanted))
            bound = candidates[SQUARED, count - 1]
    return keep_nearest(candidates, int(count), wanted)


@kernel
def _search(
    tree: StretchedTree, query: Query, stack: Integers, candidates: Floats, neighbors: Integers, counts: Integers
) -> None:
    wanted = neighbors.shape[1]
    for target in range(len(query.centers)):
        # No neighbour is farther than the last target's farthest, unless some of those are excluded here.
        bound = query.ceiling
        if target and counts[target - 1] == wanted:
            farthest = 0.0
            for index in neighbors[target - 1]:
                farthest = max(farthest, _squared_distance(tree, tree.places[index], query, target))
            bound = min(bound, farthest)
        count = _collect(tree, query, target, bound, wanted, stack, candidates)
        if count < wanted and bound < query.ceiling:
            count = _collect(tree, query, target, query.ceiling, wanted, stack, candidates)
        counts[target] = count
        for rank in range(count):
            neighbors[target, rank] = candidates[INDEX, rank]


def nearest_stretched(tree: StretchedTree, query: Query, wanted: int) -> tuple[Integers, Integers]:
    """Each target's neighbours, nearest first and padded with 0, and their count."""
    neighbors = np.zeros((len(query.centers), wanted), np.int32)
    counts = np.empty(len(query.centers), np.int32)
    _search(tree, query, np.empty(64, np.int64), room_for_candidates(wanted, _LEAF_SIZE), neighbors, counts)
    return neighbors, counts
