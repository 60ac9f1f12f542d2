"""Making, cutting and averaging over supports."""

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.covariance import Supports


def from_points(points: Floats) -> Supports:
    return Supports(np.ascontiguousarray(points), np.ones(len(points)), np.arange(len(points) + 1))


def count(supports: Supports) -> int:
    return len(supports.starts) - 1


def all_points(supports: Supports) -> bool:
    return len(supports.weights) == count(supports)


def take(supports: Supports, chosen: Integers | slice) -> Supports:
    if all_points(supports):
        return from_points(supports.nodes[chosen])
    first, sizes = supports.starts[:-1][chosen], np.diff(supports.starts)[chosen]
    starts = np.append(0, np.cumsum(sizes))
    nodes = np.repeat(first - starts[:-1], sizes) + np.arange(starts[-1])
    return Supports(supports.nodes[nodes], supports.weights[nodes], starts)


def average(supports: Supports, node_values: Floats) -> Floats:
    """The mean over each support of values (node, column)."""
    if all_points(supports):
        return node_values
    return np.add.reduceat(node_values * supports.weights[:, None], supports.starts[:-1], axis=0)
