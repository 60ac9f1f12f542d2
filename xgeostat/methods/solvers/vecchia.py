"""Vecchia's approximation: in max-min order, each observation is conditioned on its nearest earlier ones."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from xgeostat._types import Floats
from xgeostat.geometry import supports
from xgeostat.geometry.metric import PLAIN, Index, Metric
from xgeostat.kernels.covariance import Table, covariance_at, covariance_with_neighbors
from xgeostat.kernels.local import Problem, apply_weights, solve_weights
from xgeostat.kernels.ordering import max_min_order
from xgeostat.kernels.search import Exclusion

NEIGHBORS = 30
_TILE = 2048

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def _in_three_dimensions(coordinates: Floats) -> Floats:
    """Along their widest axes. Any order is valid, so this only has to spread it."""
    if coordinates.shape[1] == 3:
        return coordinates
    return np.asarray(coordinates @ np.linalg.eigh(np.cov(coordinates.T))[1][:, 1:])


class Vecchia:
    """With `most`, only that many observations are predicted: the first, which span the long lags, and a sample."""

    def __init__(self, points: Floats, most: int | None = None, metric: Metric = PLAIN) -> None:
        order, count = max_min_order(_in_three_dimensions(metric(points))), len(points)
        ranks = np.arange(count)
        if most is not None and count > most:
            later = np.random.default_rng(0).choice(np.arange(most // 4, count), most - most // 4, replace=False)
            ranks = np.append(ranks[: most // 4], later)
        # The sites are sorted in space, and a search is quickest near the one before.
        ranks = ranks[np.argsort(order[ranks])]
        self.points, self.targets = points, order[ranks]
        self.neighbors, self.counts = np.zeros((len(ranks), NEIGHBORS), np.int32), np.zeros(len(ranks), np.int32)
        # Each doubling gets a tree of its own, so that at least half of a tree is always earlier.
        for start in 2 ** np.arange(count.bit_length()):
            if (members := np.flatnonzero((ranks >= start) & (ranks < 2 * start))).size:
                index, later = Index(points[order[: 2 * start]], metric), Exclusion.indices(ranks[members], count)
                found, self.counts[members] = index.nearest(points[self.targets[members]], NEIGHBORS, exclusion=later)
                self.neighbors[members] = order[found]

    def whiten(self, table: Table, errors: Floats, rows: Floats, mapper: Mapper = map) -> tuple[Floats, float] | None:
        """Rows (column, site) as standardised prediction errors, and the log-determinant. None if singular."""
        variance, sites = covariance_at(table, np.zeros((1, 3)))[0] + table.nugget, supports.from_points(self.points)

        def conditionals(start: int) -> tuple[Floats, Floats]:
            targets, neighbors, counts = (
                array[start : start + _TILE] for array in (self.targets, self.neighbors, self.counts)
            )
            covariances = covariance_with_neighbors(table, supports.take(sites, targets), sites, neighbors, counts)
            none, own = np.empty((len(self.points), 0)), variance + errors[targets]
            problem = Problem(
                self.points, errors, none, neighbors, counts, covariances, none[: len(targets)], own, none[:0]
            )
            weights, variances, _ = solve_weights(table, problem)
            return rows[:, targets] - apply_weights(weights, neighbors, rows, 0.0), variances

        misses, variances = map(np.hstack, zip(*mapper(conditionals, range(0, len(self.targets), _TILE)), strict=True))
        if not (variances > 1e-12 * variance).all():
            return None
        return misses / np.sqrt(variances), float(np.log(variances).sum())
