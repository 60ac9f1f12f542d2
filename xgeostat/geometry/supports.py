"""Making, cutting and averaging over supports."""

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats, Integers
from xgeostat.geometry.areas.coverage import ranges
from xgeostat.kernels.covariance import Supports


def from_points(points: Floats) -> Supports:
    return Supports(np.ascontiguousarray(points), np.ones(len(points)), np.arange(len(points) + 1))


def count(supports: Supports) -> int:
    return len(supports.starts) - 1


def all_points(supports: Supports) -> bool:
    return len(supports.weights) == count(supports)


def tagged(supports: Supports, tags: ArrayLike) -> Supports:
    """With tags that broadcast to (support, instant)."""
    return supports._replace(tags=np.zeros((count(supports), 1)) + np.asarray(tags, float))


def take(supports: Supports, chosen: Integers | slice) -> Supports:
    tags = np.ascontiguousarray(supports.tags[chosen]) if len(supports.tags) else supports.tags
    if all_points(supports):
        return from_points(supports.nodes[chosen])._replace(tags=tags)
    if isinstance(chosen, slice) and chosen.step is None:
        low, high, _ = chosen.indices(count(supports))
        span, starts = slice(supports.starts[low], supports.starts[high]), supports.starts[low : high + 1]
        return Supports(supports.nodes[span], supports.weights[span], starts - span.start, tags)
    first, sizes = supports.starts[:-1][chosen], np.diff(supports.starts)[chosen]
    nodes, _ = ranges(first, sizes)
    return Supports(supports.nodes[nodes], supports.weights[nodes], np.append(0, np.cumsum(sizes)), tags)


def average(supports: Supports, node_values: Floats) -> Floats:
    """The mean over each support of values (node, column)."""
    if all_points(supports):
        return node_values
    return np.add.reduceat(node_values * supports.weights[:, None], supports.starts[:-1], axis=0)


def join(parts: list[Supports]) -> Supports:
    nodes, weights, _, tags = map(np.concatenate, zip(*parts, strict=True))
    return Supports(nodes, weights, np.append(0, np.cumsum(np.concatenate([np.diff(p.starts) for p in parts]))), tags)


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


def radii(supports: Supports, middles: Floats) -> Floats:
    """How far each support reaches from its middle."""
    distances = np.linalg.norm(supports.nodes - np.repeat(middles, np.diff(supports.starts), axis=0), axis=1)
    return np.asarray(np.maximum.reduceat(distances, supports.starts[:-1]))
