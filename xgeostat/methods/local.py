"""Kriging in a moving neighbourhood."""

import math

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.errors import GeostatError
from xgeostat.geometry import supports
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.geometry.space import Space
from xgeostat.kernels.covariance import Supports, Table, covariance_with_neighbors
from xgeostat.kernels.local import Problem, apply_weights, solve_weights
from xgeostat.kernels.search import nearest
from xgeostat.kernels.tree import Tree, build_tree
from xgeostat.methods.dense import DeferredSystem
from xgeostat.methods.observations import Observations, of_steps
from xgeostat.methods.prediction import Prediction, Targets
from xgeostat.status import Status

#: Every target factorises a matrix of this size.
MOST_NEIGHBORS = 2000
_WEIGHTS_PER_TILE = 2**17


def find_neighbors(tree: Tree, centers: Floats, rule: Neighborhood, space: Space) -> tuple[Integers, Integers]:
    """The neighbours (target, rank) of each centre, and their counts."""
    radius = math.inf if rule.radius is None else rule.radius
    if rule.sectors and rule.max_points:
        return nearest(tree, centers, rule.max_points, radius, rule.sectors, space.compasses(centers))
    wanted = min(rule.max_points or 64, tree.columns.shape[1])
    neighbors, counts = nearest(tree, centers, wanted, radius)
    while rule.max_points is None and counts.max() == wanted:
        if wanted > MOST_NEIGHBORS:
            raise GeostatError(
                f"More than {MOST_NEIGHBORS} observations lie within radius={radius:g} of a target. "
                "Give the Neighborhood a smaller radius, or max_points."
            )
        wanted = min(2 * wanted, MOST_NEIGHBORS + 1)
        neighbors, counts = nearest(tree, centers, wanted, radius)
    return neighbors, counts


class LocalSystem:
    """Steps without gaps that have the same errors and drift, so that they share neighbours and weights."""

    def __init__(self, table: Table, data: Observations, mean: float | None, rule: Neighborhood, space: Space) -> None:
        self.table, self.data, self.mean, self.rule, self.space = table, data, mean, rule, space
        self.tree = build_tree(data.supports.nodes)

    def predict(self, targets: Targets) -> Prediction:
        out = Prediction.failed((len(self.data.values), len(targets)), Status.TOO_FEW_NEIGHBORS)
        size = max(8, _WEIGHTS_PER_TILE // (self.rule.max_points or 256))
        for start in range(0, len(targets), size):
            tile = slice(start, start + size)
            self._predict_tile(targets.take(tile), out.view(tile))
        return out

    def _predict_tile(self, targets: Targets, out: Prediction) -> None:
        data, points = self.data, self.data.supports.nodes
        neighbors, counts = find_neighbors(self.tree, targets.centers, self.rule, self.space)
        covariances = covariance_with_neighbors(self.table, targets.supports, points, neighbors, counts)
        for step, drift in enumerate(targets.drift):
            steps = slice(None) if len(targets.drift) == 1 else slice(step, step + 1)
            drift = np.ascontiguousarray(drift)
            problem = Problem(
                points, data.errors[0], data.drift[0], neighbors, counts, covariances, drift, targets.variances
            )
            weights, variances, status = solve_weights(self.table, problem)
            estimates = apply_weights(weights, neighbors, of_steps(data.values, steps), self.mean)
            out.put(steps, (estimates, variances, status))
        out.fail((slice(None), counts < self.rule.min_points), Status.TOO_FEW_NEIGHBORS)
        if targets.spread is not None:
            farthest = points[neighbors[np.arange(len(counts)), np.maximum(counts - 1, 0)]]
            self._cover_wide(
                targets, targets.spread, np.linalg.norm(farthest - targets.centers, axis=1) * (counts > 0), out
            )

    def _cover_wide(self, targets: Targets, spread: Supports, reach: Floats, out: Prediction) -> None:
        """A target that is not well inside its centre's neighbourhood takes the neighbours of all its parts."""
        distances = np.linalg.norm(spread.nodes - np.repeat(targets.centers, np.diff(spread.starts), axis=0), axis=1)
        for target in np.flatnonzero(2 * np.maximum.reduceat(distances, spread.starts[:-1]) > reach):
            one = slice(target, target + 1)
            neighbors, counts = find_neighbors(self.tree, supports.take(spread, one).nodes, self.rule, self.space)
            # Rank by rank, so that the nearest of every part come first if there are too many.
            ranked = neighbors.T[np.arange(neighbors.shape[1])[:, None] < counts]
            sites = np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])[:MOST_NEIGHBORS]])
            if len(sites) >= self.rule.min_points:
                data = self.data.select(np.arange(len(self.data.values)), sites)
                out.put((slice(None), one), DeferredSystem(data, self.mean, self.table).predict(targets.take(one)))
