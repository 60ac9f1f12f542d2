"""Nearest neighbours, ordered by distance and then by index."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import helper, kernel
from xgeostat.kernels.machine.simd import WIDTH, count_true, load, store_where, where
from xgeostat.kernels.neighbors.candidates import INDEX, RANK, SQUARED, is_full, keep_nearest, room_for_candidates
from xgeostat.kernels.neighbors.tree import Tree, squared_distance_to_box

_MOST_STARTS = 48


class Exclusion:
    """Rows (target or 1, 3) of what may not be a neighbour: a range of indices, and a squared distance inclusive."""

    @staticmethod
    def indices(start: Integers, stop: Integers | int) -> Floats:
        return np.column_stack(np.broadcast_arrays(start, stop, -1.0))

    @staticmethod
    def within(distances: Floats) -> Floats:
        return np.column_stack(np.broadcast_arrays(0, 0, np.square(distances) * (1 + 1e-15)))


class _Scratch(NamedTuple):
    candidates: Floats
    chosen: Floats  # what the sectors of one target have given so far
    stack: Integers
    starts: Integers  # how many nodes a search starts from, then those nodes


@helper
def _box_misses_sector(box: Floats, target: Floats, compass: Floats, sector: int, sectors: int) -> bool:
    for side in range(2):
        angle = 2 * math.pi * (sector + side) / sectors
        inward = 1.0 - 2.0 * side
        reach = 0.0
        size = 0.0
        for axis in range(3):
            normal = inward * (compass[0, axis] * math.cos(angle) - compass[1, axis] * math.sin(angle))
            low = box[axis] - target[axis]
            high = box[3 + axis] - target[axis]
            reach += max(normal * low, normal * high)
            size += abs(low) + abs(high)
        if reach < -1e-9 * size:
            return True
    return False


@helper
def _sector_of(columns: Floats, place: int, target: Floats, compass: Floats, sectors: int) -> int:
    east = 0.0
    north = 0.0
    for axis in range(3):
        east += compass[0, axis] * (columns[axis, place] - target[axis])
        north += compass[1, axis] * (columns[axis, place] - target[axis])
    # The nudge keeps a point that lies on a border in the sector that starts there.
    return math.floor(math.atan2(east + 0.0, north + 0.0) / (2 * math.pi) * sectors + 1e-10) % sectors


@helper
def _collect(
    tree: Tree,
    target: Floats,
    excluded: Floats,
    bound: float,
    wanted: int,
    compass: Floats,
    sector: int,
    sectors: int,
    scratch: _Scratch,
) -> int:
    """Put the nearest points of one sector, up to the squared distance `bound`, in `scratch.candidates`."""
    columns = tree.columns
    candidates = scratch.candidates
    stack = scratch.stack
    places = columns.shape[1]
    stride = candidates.shape[1]
    first_leaf = len(tree.boxes) // 2
    count = np.int64(0)
    depth = scratch.starts[0]
    for at in range(depth):
        stack[at] = scratch.starts[1 + at]
    while depth:
        depth -= 1
        node = stack[depth]
        # Boxes round differently from points, and must not lose one that lies right at the bound.
        if squared_distance_to_box(tree.boxes, node, target) * (1 - 1e-14) > bound:
            continue
        if sectors > 1 and _box_misses_sector(tree.boxes[node], target, compass, sector, sectors):
            continue
        if node < first_leaf:
            left = squared_distance_to_box(tree.boxes, 2 * node, target)
            nearer = int(squared_distance_to_box(tree.boxes, 2 * node + 1, target) < left)
            stack[depth] = 2 * node + 1 - nearer
            stack[depth + 1] = 2 * node + nearer
            depth += 2
            continue
        start = (node - first_leaf) * tree.leaf_size
        for at in range(start, start + tree.leaf_size, WIDTH):
            x = load(columns, at) - target[0]
            y = load(columns, places + at) - target[1]
            z = load(columns, 2 * places + at) - target[2]
            squared = x * x + y * y + z * z
            if sectors > 1:
                for lane in range(WIDTH):
                    candidates[RANK, lane] = _sector_of(columns, at + lane, target, compass, sectors)
                squared = where(load(candidates, RANK * stride) == sector, squared, np.nan)
            index = load(columns, 3 * places + at)
            near = (squared <= bound) & (squared > excluded[2]) & ((index < excluded[0]) | (index > excluded[1] - 0.5))
            store_where(candidates, count, squared, near)
            store_where(candidates, INDEX * stride + count, index, near)
            count += count_true(near)
        if is_full(candidates, int(count), tree.leaf_size):
            count = np.int64(keep_nearest(candidates, int(count), wanted))
            bound = candidates[SQUARED, count - 1]
    return keep_nearest(candidates, int(count), wanted)


@helper
def _start_near(tree: Tree, center: Floats, radius: float, scratch: _Scratch) -> bool:
    """Let searches start from the leaves that this ball touches. If those are many, they start from the root."""
    stack = scratch.stack
    starts = scratch.starts
    depth = 1
    count = 0
    stack[0] = 1
    while depth and count < _MOST_STARTS and radius > 0:
        depth -= 1
        node = stack[depth]
        if squared_distance_to_box(tree.boxes, node, center) <= radius * radius:
            if node < len(tree.boxes) // 2:
                stack[depth] = 2 * node
                stack[depth + 1] = 2 * node + 1
                depth = depth + 2
            else:
                count += 1
                starts[count] = node
    starts[0], starts[1] = (1, 1) if depth else (count, starts[1])
    return not depth


@kernel
def _search(
    tree: Tree,
    targets: Floats,
    exclusion: Floats,
    radius: float,
    compasses: Floats,
    sectors: int,
    scratch: _Scratch,
    neighbors: Integers,
    counts: Integers,
) -> None:
    wanted = neighbors.shape[1]
    per_sector = -(-wanted // sectors)
    # Finite, so that the infinitely far boxes of unused nodes are passed over.
    limit = min(radius * radius * (1 + 1e-15), 1e300)
    reach = np.inf
    anchor = 0
    growth = 1 + 1 / math.sqrt(wanted)
    covered = 0.0
    for target in range(len(targets)):
        # The last target's neighbours lie within its reach plus the step from there to here.
        step = 0.0
        for axis in range(3):
            step += (targets[target, axis] - targets[max(target - 1, 0), axis]) ** 2
        bound = min(limit, (reach + math.sqrt(step)) ** 2 * (1 + 1e-12))
        # Targets that follow each other closely share one descent of the tree.
        away = 0.0
        for axis in range(3):
            away += (targets[target, axis] - targets[anchor, axis]) ** 2
        if not (math.sqrt(away) + math.sqrt(bound)) * (1 + 1e-9) < covered:
            anchor = target
            covered = math.sqrt(bound) + 4 * math.sqrt(step) if 4 * step < reach * reach and bound < limit else 0.0
            covered *= _start_near(tree, targets[target], covered, scratch)
        compass = compasses[min(target, len(compasses) - 1)]
        count = np.int64(0)
        excluded = exclusion[min(target, len(exclusion) - 1)]
        for sector in range(sectors):
            # The reach seldom grows by much, and a tight guess leaves few candidates to rank.
            guess = min(bound, (reach * growth) ** 2)
            while True:
                found = _collect(tree, targets[target], excluded, guess, per_sector, compass, sector, sectors, scratch)
                if found == per_sector or guess == limit:
                    break
                if guess == bound:  # some of the last target's neighbours are excluded here
                    covered *= _start_near(tree, targets[target], 0.0, scratch)
                guess = bound if guess < bound else limit
            for at in range(found):
                scratch.chosen[SQUARED, count] = scratch.candidates[SQUARED, at]
                scratch.chosen[INDEX, count] = scratch.candidates[INDEX, at]
                count += 1
        if sectors > 1:
            count = np.int64(keep_nearest(scratch.chosen, int(count), wanted))
        else:
            reach = math.sqrt(scratch.chosen[SQUARED, count - 1]) if count == wanted else np.inf
        counts[target] = count
        for rank in range(count):
            neighbors[target, rank] = scratch.chosen[INDEX, rank]


def nearest(
    tree: Tree,
    targets: Floats,
    wanted: int,
    radius: float = math.inf,
    sectors: int = 1,
    compasses: Floats | None = None,
    exclusion: Floats | None = None,
) -> tuple[Integers, Integers]:
    """The indices of each target's neighbours, padded with 0, and their count.

    Sectors run clockwise from north; `compasses` holds the east and north vectors of each target, or one pair.
    """
    scratch = _Scratch(
        room_for_candidates(wanted, tree.leaf_size, sectors),
        room_for_candidates(wanted, tree.leaf_size, sectors),
        np.empty(64 + _MOST_STARTS, np.int64),
        np.ones(1 + _MOST_STARTS, np.int64),
    )
    neighbors = np.zeros((len(targets), wanted), np.int32)
    counts = np.empty(len(targets), np.int32)
    compasses = np.eye(3)[None, :2].copy() if compasses is None else compasses
    exclusion = np.array([[0.0, 0.0, -1.0]]) if exclusion is None else exclusion
    _search(tree, targets, exclusion, radius, compasses, sectors, scratch, neighbors, counts)
    return neighbors, counts


@kernel
def _bisect(points: Floats, targets: Floats, out: Integers) -> None:
    for target in range(len(targets)):
        wanted = (targets[target, 0], targets[target, 1], targets[target, 2])
        low = 0
        high = len(points)
        while low < high:
            middle = (low + high) // 2
            if (points[middle, 0], points[middle, 1], points[middle, 2]) < wanted:
                low = middle + 1
            else:
                high = middle
        found = low < len(points) and (points[low, 0], points[low, 1], points[low, 2]) == wanted
        out[target] = low if found else -1


def coincident(points: Floats, targets: Floats) -> Integers:
    """The first of the lexically sorted points that lies exactly at each target, or −1."""
    out = np.empty(len(targets), np.int64)
    _bisect(points, targets, out)
    return out
