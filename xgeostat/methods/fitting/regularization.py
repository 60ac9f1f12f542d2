"""The variogram that a point model gives to means over areas, bin by bin."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from xgeostat._types import Floats
from xgeostat.geometry import supports
from xgeostat.kernels.covariance import Supports
from xgeostat.models.base import MeasurementError, Nugget, Term

_ANCHORS = 200
_PAIRS_PER_BIN = 48
_LAGS = 600
# Counting a node's distance to itself as this share of the node spacing undoes the bias of a lattice sum.
_SELF_DISTANCE = 0.24


def regularized_curve(areas: Supports, centers: Floats, edges: Floats) -> Callable[[Term], Floats]:
    """A function that gives a term's γ̄(u, v) − ½ γ̄(u, u) − ½ γ̄(v, v), averaged over the pairs of each bin.

    That is linear in the point variogram, so the distances between nodes are gathered once into a histogram.
    """
    anchors = np.unique(np.linspace(0, len(centers) - 1, _ANCHORS).round().astype(int))
    rows = [cdist(centers[[anchor]], centers)[0] for anchor in anchors]
    near = [np.flatnonzero((row > 0) & (row <= edges[-1])) for row in rows]
    distances = np.concatenate([row[others] for row, others in zip(rows, near, strict=True)])
    pairs = np.column_stack([np.repeat(anchors, [len(others) for others in near]), np.concatenate(near)])
    reach = edges[-1] + 2 * float(np.linalg.norm(np.ptp(areas.nodes, axis=0)))
    lags = np.geomspace(edges[-1] * 1e-5, reach, _LAGS)
    weights, on_points = np.zeros((len(edges) - 1, _LAGS)), np.zeros(len(edges) - 1)
    for at in range(len(weights)):
        # Evenly through the bin's distances; a bin that the anchors miss takes the pair closest to it.
        inside = np.flatnonzero((distances > edges[at]) & (distances <= edges[at + 1]))
        inside = (
            inside[np.argsort(distances[inside], kind="stable")]
            if len(inside)
            else np.abs(distances - edges[at]).argmin(keepdims=True)
        )
        count = min(len(inside), _PAIRS_PER_BIN)
        for pair in pairs[inside[((np.arange(count) + 0.5) * len(inside) / count).astype(int)]]:
            one, other = (supports.take(areas, pair[[end]]) for end in range(2))
            within = _histogram(one, one, lags) + _histogram(other, other, lags)
            weights[at] += (_histogram(one, other, lags) - within / 2) / count
            on_points[at] += (supports.all_points(one) + supports.all_points(other)) / 2 / count

    def curve(term: Term) -> Floats:
        if isinstance(term, Nugget):
            return term.psill * on_points
        if isinstance(term, MeasurementError):
            return np.full(len(weights), term.variance)
        return np.asarray(weights @ term.variogram(lags))

    return curve


def _histogram(one: Supports, other: Supports, lags: Floats) -> Floats:
    """Weights on `lags` that give the mean of a smooth function of the distance between the two."""
    distances = cdist(one.nodes, other.nodes)
    if one is other:
        if supports.all_points(one):
            return np.zeros(len(lags))
        np.fill_diagonal(distances, np.inf)
        np.fill_diagonal(distances, _SELF_DISTANCE * np.median(distances.min(axis=1)))
    distances = np.clip(distances.ravel(), lags[0], lags[-1])
    below = np.minimum((np.log(distances / lags[0]) / np.log(lags[1] / lags[0])).astype(int), len(lags) - 2)
    share, mass = (
        (distances - lags[below]) / (lags[below + 1] - lags[below]),
        np.outer(one.weights, other.weights).ravel(),
    )
    return np.bincount(np.append(below, below + 1), np.append(mass * (1 - share), mass * share), len(lags)).astype(
        float
    )
