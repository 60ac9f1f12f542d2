"""A k-d tree as flat arrays, for kernels to walk."""

from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.kernels.machine.jit import helper, inline, kernel
from xgeostat.kernels.machine.simd import WIDTH, load, splat, store, where, workspace


class Tree(NamedTuple):
    """Node 1 is the root, node i has the children 2i and 2i + 1, and the second half of the nodes are leaves.

    Leaves are filled from the left. Unused places hold NaN, and unused nodes an empty box.
    """

    columns: Floats  # (4, place): x, y, z and the point's index, leaf by leaf
    boxes: Floats  # (node, 6): the lowest x, y, z, then the highest
    leaf_size: int


@inline
def squared_distance_to_box(boxes: Floats, node: int, point: Floats) -> float:
    squared = 0.0
    for axis in range(3):
        gap = max(boxes[node, axis] - point[axis], point[axis] - boxes[node, 3 + axis], 0.0)
        squared += gap * gap
    return squared


@helper
def _partition(columns: Floats, axis: int, low: int, high: int, middle: int) -> None:
    """Quickselect: afterwards no point in low..middle lies beyond one in middle..high."""
    keys = columns[axis]
    while low < high:
        pivot = keys[middle]
        left = low
        right = high
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                for row in range(4):
                    columns[row, left], columns[row, right] = columns[row, right], columns[row, left]
                left += 1
                right -= 1
        if right < middle:
            low = left
        if middle < left:
            high = right


@inline
def _ends(keys: Floats, start: int, stop: int, lanes: Floats) -> tuple[float, float]:
    """The lowest and highest of these keys. NaN follows the last of all."""
    lows = splat(np.inf)
    highs = splat(-np.inf)
    for at in range(start, stop, WIDTH):
        lows = where(load(keys, at) < lows, load(keys, at), lows)
        highs = where(load(keys, at) > highs, load(keys, at), highs)
    store(lanes, 0, lows)
    store(lanes, WIDTH, highs)
    low, high = np.inf, -np.inf
    for lane in range(WIDTH):
        low = min(low, lanes[lane])
        high = max(high, lanes[WIDTH + lane])
    return low, high


@kernel
def _arrange(tree: Tree, count: int, lanes: Floats) -> None:
    first_node = 1
    span = len(tree.boxes) // 2 * tree.leaf_size
    while span >= tree.leaf_size:
        for position in range(first_node):
            node = first_node + position
            start = position * span
            stop = min(start + span, count)
            widest = 0
            extent = -1.0
            for axis in range(3):
                low, high = _ends(tree.columns[axis], start, stop, lanes)
                tree.boxes[node, axis] = low
                tree.boxes[node, 3 + axis] = high
                if high - low > extent:
                    widest = axis
                    extent = high - low
            if span > tree.leaf_size and start + span // 2 < stop:
                _partition(tree.columns, widest, start, stop - 1, start + span // 2)
        first_node = 2 * first_node
        span = span // 2


def build_tree(points: Floats, leaf_size: int = 16) -> Tree:
    """Index finite points of shape (n, 3). The leaf size is a multiple of the vector width."""
    count = len(points)
    leaves = max(1, -(-count // leaf_size))
    columns = workspace(4, leaves * leaf_size)
    columns[:3, :count] = points.T
    columns[3, :count] = np.arange(count)
    columns[:, count:] = np.nan
    tree = Tree(columns, np.empty((2 << (leaves - 1).bit_length(), 6)), leaf_size)
    _arrange(tree, count, workspace(2 * WIDTH))
    return tree
