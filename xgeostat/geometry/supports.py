"""Making, cutting and averaging over supports."""

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.coverage import ranges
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
    if isinstance(chosen, slice):
        low, high, _ = chosen.indices(count(supports))
        span = slice(supports.starts[low], supports.starts[high])
        return Supports(supports.nodes[span], supports.weights[span], supports.starts[low : high + 1] - span.start)
    first, sizes = supports.starts[:-1][chosen], np.diff(supports.starts)[chosen]
    nodes, _ = ranges(first, sizes)
    return Supports(supports.nodes[nodes], supports.weights[nodes], np.append(0, np.cumsum(sizes)))


def average(supports: Supports, node_values: Floats) -> Floats:
    """The mean over each support of values (node, column)."""
    if all_points(supports):
        return node_values
    return np.add.reduceat(node_values * supports.weights[:, None], supports.starts[:-1], axis=0)


def join(parts: list[Supports]) -> Supports:
    starts = np.append(0, np.cumsum(np.concatenate([np.diff(part.starts) for part in parts])))
    return Supports(
        np.concatenate([part.nodes for part in parts]), np.concatenate([part.weights for part in parts]), starts
    )


def lattice_steps(support: Supports, axes: int) -> Floats:
    """The steps (axis, 3) between the evenly spaced nodes of one support, taken around its heaviest node."""
    heavy = support.nodes[support.weights >= 0.9 * support.weights.max()]
    lags = support.nodes - heavy[np.linalg.norm(heavy - heavy.mean(axis=0), axis=1).argmin()]
    lengths, rest, steps = np.linalg.norm(lags, axis=1), lags.copy(), np.zeros((axes, 3))
    for axis in range(axes):
        # The nearest node that leaves the line or plane of the steps so far; a sliver has none.
        if (across := np.flatnonzero(np.linalg.norm(rest, axis=1) > 0.5 * lengths)).size:
            nearest = across[lengths[across].argmin()]
            steps[axis], way = lags[nearest], rest[nearest] / np.linalg.norm(rest[nearest])
            rest -= np.outer(rest @ way, way)
    return steps[np.linalg.norm(steps, axis=1) > 0] if steps.any() else steps


def centers(supports: Supports) -> Floats:
    return average(supports, supports.nodes)
