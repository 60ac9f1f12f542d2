"""The variogram that a point model gives to means over areas, bin by bin."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from xgeostat._types import Floats, Integers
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
    pairs, distances = _some_pairs(centers, edges[-1])
    reach = edges[-1] + 2 * float(np.linalg.norm(np.ptp(areas.nodes, axis=0)))
    lags = np.geomspace(edges[-1] * 1e-5, reach, _LAGS)
    bins = len(edges) - 1
    weights = np.zeros((bins, _LAGS))
    on_points = np.zeros(bins)  # the share of the supports that are points, which alone see a nugget
    for at in range(bins):
        chosen = pairs[_spread_through_bin(distances, edges[at], edges[at + 1])]
        for pair in chosen:
            one = supports.take(areas, pair[:1])
            other = supports.take(areas, pair[1:])
            within = _histogram(one, one, lags) + _histogram(other, other, lags)
            weights[at] += (_histogram(one, other, lags) - within / 2) / len(chosen)
            on_points[at] += (supports.all_points(one) + supports.all_points(other)) / 2 / len(chosen)

    def curve(term: Term) -> Floats:
        if isinstance(term, Nugget):
            return term.psill * on_points
        if isinstance(term, MeasurementError):
            return np.full(len(weights), term.variance)
        return np.asarray(weights @ term.variogram(lags))

    return curve


def _some_pairs(centers: Floats, longest: float) -> tuple[Integers, Floats]:
    """The pairs (pair, 2) of a few evenly chosen areas with all others up to `longest` away, and their distances."""
    anchors = np.unique(np.linspace(0, len(centers) - 1, _ANCHORS).round().astype(int))
    pairs = []
    distances = []
    for anchor in anchors:
        row = cdist(centers[[anchor]], centers)[0]
        near = np.flatnonzero((row > 0) & (row <= longest))
        pairs.append(np.column_stack([np.full(len(near), anchor), near]))
        distances.append(row[near])
    return np.concatenate(pairs), np.concatenate(distances)


def _spread_through_bin(distances: Floats, low: float, high: float) -> Integers:
    """The indices of a few distances, evenly through those in (low, high]. If none lies there, the closest one."""
    inside = np.flatnonzero((distances > low) & (distances <= high))
    if not len(inside):
        return np.array([np.abs(distances - low).argmin()])
    inside = inside[np.argsort(distances[inside], kind="stable")]
    count = min(len(inside), _PAIRS_PER_BIN)
    ranks = (np.arange(count) + 0.5) * len(inside) / count
    return np.asarray(inside[ranks.astype(int)])


def _histogram(one: Supports, other: Supports, lags: Floats) -> Floats:
    """Weights on `lags` that give the mean of a smooth function of the distance between the two."""
    distances = cdist(one.nodes, other.nodes)
    if one is other:
        if supports.all_points(one):
            return np.zeros(len(lags))
        np.fill_diagonal(distances, np.inf)
        np.fill_diagonal(distances, _SELF_DISTANCE * np.median(distances.min(axis=1)))
    distances = np.clip(distances.ravel(), lags[0], lags[-1])
    # Each pair of nodes shares its mass between the two lags around its distance.
    positions = np.log(distances / lags[0]) / np.log(lags[1] / lags[0])
    below = np.minimum(positions.astype(int), len(lags) - 2)
    share_above = (distances - lags[below]) / (lags[below + 1] - lags[below])
    mass = np.outer(one.weights, other.weights).ravel()
    masses = np.append(mass * (1 - share_above), mass * share_above)
    return np.bincount(np.append(below, below + 1), masses, len(lags)).astype(float)
