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
    """The supports with these tags, which broadcast to (support, instant)."""
    return supports._replace(tags=np.zeros((count(supports), 1)) + np.asarray(tags, float))


def take(supports: Supports, chosen: Integers | slice) -> Supports:
    """Some of the supports, with their tags, traits and sources."""
    nodes: Integers | slice
    if all_points(supports):
        nodes = chosen
        taken = from_points(supports.nodes[chosen])
    elif isinstance(chosen, slice) and chosen.step is None:
        low, high, _ = chosen.indices(count(supports))
        nodes = slice(supports.starts[low], supports.starts[high])
        taken = Supports(supports.nodes[nodes], supports.weights[nodes], supports.starts[low : high + 1] - nodes.start)
    else:
        sizes = np.diff(supports.starts)[chosen]
        nodes, _ = ranges(supports.starts[:-1][chosen], sizes)
        taken = Supports(supports.nodes[nodes], supports.weights[nodes], np.append(0, np.cumsum(sizes)))
    return taken._replace(
        tags=_rows(supports.tags, chosen), traits=_rows(supports.traits, nodes), sources=_rows(supports.sources, nodes)
    )


def _rows(array: Floats, chosen: Integers | slice) -> Floats:
    """Some rows of the tags or the traits. Where those are not used, they are empty and stay so."""
    if not len(array):
        return array
    return np.ascontiguousarray(array[chosen])


def as_points(supports: Supports, middles: Floats) -> Supports:
    """A point for each support, with its mean traits."""
    points = from_points(middles)
    if not len(supports.traits):
        return points
    return points._replace(traits=np.ascontiguousarray(average(supports, supports.traits)))


def average(supports: Supports, node_values: Floats) -> Floats:
    """The mean over each support of values (node, column)."""
    if all_points(supports):
        return node_values
    return np.add.reduceat(node_values * supports.weights[:, None], supports.starts[:-1], axis=0)


def join(parts: list[Supports]) -> Supports:
    nodes, weights, _, tags, traits, sources = map(np.concatenate, zip(*parts, strict=True))
    sizes = np.concatenate([np.diff(part.starts) for part in parts])
    return Supports(nodes, weights, np.append(0, np.cumsum(sizes)), tags, traits, sources)


def lattice_steps(support: Supports, axes: int) -> Floats:
    """The steps (axis, 3) between the evenly spaced nodes of one support, taken around its heaviest node."""
    heavy = support.nodes[support.weights >= 0.9 * support.weights.max()]
    lags = support.nodes - heavy[np.linalg.norm(heavy - heavy.mean(axis=0), axis=1).argmin()]
    lengths = np.linalg.norm(lags, axis=1)
    rest = lags.copy()
    steps = np.zeros((axes, 3))
    for axis in range(axes):
        # The nearest node that leaves the line or plane of the steps so far; a sliver has none.
        across = np.flatnonzero(np.linalg.norm(rest, axis=1) > 0.5 * lengths)
        if across.size:
            nearest = across[lengths[across].argmin()]
            steps[axis] = lags[nearest]
            way = rest[nearest] / np.linalg.norm(rest[nearest])
            rest -= np.outer(rest @ way, way)
    if not steps.any():
        return steps
    return np.asarray(steps[np.linalg.norm(steps, axis=1) > 0])


def centers(supports: Supports) -> Floats:
    return average(supports, supports.nodes)


def radii(supports: Supports, middles: Floats) -> Floats:
    """How far each support reaches from its middle."""
    distances = np.linalg.norm(supports.nodes - np.repeat(middles, np.diff(supports.starts), axis=0), axis=1)
    return np.asarray(np.maximum.reduceat(distances, supports.starts[:-1]))
