"""Nearest neighbours in a metric of any number of axes, while a buffer around each target holds in plain distance."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import inline, kernel

_LEAF_SIZE = 16


class StretchedTree(NamedTuple):
    """Node 1 is the root, node i has the children 2i and 2i + 1, and the second half of the nodes are leaves."""

    coordinates: Floats  # (place, axis), in the metric, leaf by leaf
    points: Floats  # (place, 3)
    indices: Integers  # (place)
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


def build_stretched_tree(coordinates: Floats, points: Floats) -> StretchedTree:
    order = KDTree(coordinates, _LEAF_SIZE).indices.astype(np.int64)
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
    return StretchedTree(ordered, points[order], order, *corners)


@inline
def _squared_gap(lows: Floats, highs: Floats, row: int, centers: Floats, target: int) -> float:
    """From a target to a box, or to a point if its two corners are the same."""
    squared = 0.0
    for axis in range(centers.shape[1]):
        gap = max(lows[row, axis] - centers[target, axis], centers[target, axis] - highs[row, axis], 0.0)
        squared += gap * gap
    return squared


@inline
def _squared_across(tree: StretchedTree, place: int, query: Query, target: int) -> float:
    """What a target's own ellipse adds to its squared distance from a place."""
    part = 0.0
    for axis in range(3):
        part += (tree.points[place, axis] - query.points[target, axis]) * query.across[target, axis]
    return part * part


@kernel
def _search(
    tree: StretchedTree, query: Query, stack: Integers, best: Floats, neighbors: Integers, counts: Integers
) -> None:
    centers = query.centers
    points = query.points
    exclusion = query.exclusion
    floors = query.floors
    wanted = neighbors.shape[1]
    first_leaf = len(tree.lows) // 2
    for target in range(len(centers)):
        excluded = exclusion[min(target, len(exclusion) - 1)]
        found = neighbors[target]
        count = 0
        depth = 1
        bound = query.ceiling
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
                squared = _squared_gap(tree.coordinates, tree.coordinates, place, centers, target)
                if len(query.across):
                    squared += _squared_across(tree, place, query, target)
                index = tree.indices[place]
                if not floors[target] < squared <= bound or excluded[0] <= index < excluded[1]:
                    continue
                if excluded[2] >= 0 and _squared_gap(tree.points, tree.points, place, points, target) <= excluded[2]:
                    continue
                if count == wanted and squared == bound and index > found[count - 1]:
                    continue
                count = min(count + 1, wanted)
                home = count - 1
                while home and (best[home - 1] > squared or (best[home - 1] == squared and found[home - 1] > index)):
                    best[home] = best[home - 1]
                    found[home] = found[home - 1]
                    home -= 1
                best[home] = squared
                found[home] = index
                if count == wanted:
                    bound = best[count - 1]
        counts[target] = count


def nearest_stretched(tree: StretchedTree, query: Query, wanted: int) -> tuple[Integers, Integers]:
    """Each target's neighbours, nearest first and padded with 0, and their count."""
    neighbors = np.zeros((len(query.centers), wanted), np.int32)
    counts = np.empty(len(query.centers), np.int32)
    _search(tree, query, np.empty(64, np.int64), np.empty(wanted), neighbors, counts)
    return neighbors, counts
