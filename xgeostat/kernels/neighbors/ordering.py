"""Max-min ordering: each next point is the one farthest from all before it."""

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import kernel
from xgeostat.kernels.neighbors.tree import Tree, build_tree, squared_distance_to_box


@kernel
def _order(tree: Tree, first: int, gaps: Floats, widest: Floats, stack: Integers, out: Integers) -> None:
    """`gaps` holds each place's squared distance to the chosen ones, and `widest` the largest under each node."""
    first_leaf = len(tree.boxes) // 2
    size = tree.leaf_size
    place = first
    for rank in range(len(out)):
        out[rank] = tree.columns[3, place]
        gaps[place] = -1.0
        point = tree.columns[:, place]
        depth = 1
        stack[0] = 1
        while depth:
            depth -= 1
            node = stack[depth]
            if node < 0:  # on the way back up
                widest[-node] = max(widest[-2 * node], widest[1 - 2 * node])
            elif squared_distance_to_box(tree.boxes, node, point) > widest[node]:
                continue
            elif node < first_leaf:
                stack[depth] = -node
                stack[depth + 1] = 2 * node
                stack[depth + 2] = 2 * node + 1
                depth += 3
            else:
                widest[node] = -1.0
                for other in range((node - first_leaf) * size, min((node - first_leaf + 1) * size, len(out))):
                    squared = 0.0
                    for axis in range(3):
                        squared += (tree.columns[axis, other] - point[axis]) ** 2
                    gaps[other] = min(gaps[other], squared)
                    widest[node] = max(widest[node], gaps[other])
        node = 1
        while node < first_leaf:
            node = 2 * node + (widest[2 * node + 1] > widest[2 * node])
        place = (node - first_leaf) * size
        while rank + 1 < len(out) and gaps[place] != widest[node]:
            place += 1


def max_min_order(points: Floats) -> Integers:
    """The indices of the points in that order, from the one nearest to their middle."""
    tree = build_tree(points)
    out = np.empty(len(points), np.int64)
    first = np.square(tree.columns[:3, : len(points)] - points.mean(axis=0)[:, None]).sum(axis=0).argmin()
    widest = np.where(tree.boxes[:, 0] <= tree.boxes[:, 3], np.inf, -1.0)
    _order(tree, int(first), np.full(len(points), np.inf), widest, np.empty(256, np.int64), out)
    return out
