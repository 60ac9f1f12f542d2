"""Vecchia's approximation: in max-min order, each observation is conditioned on its nearest earlier ones."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

import numpy as np

from xgeostat._types import Floats
from xgeostat.geometry import supports
from xgeostat.geometry.metric import PLAIN, Index, Metric
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.moving.apart import Problem, apply_weights, solve_weights
from xgeostat.kernels.neighbors.ordering import max_min_order
from xgeostat.kernels.neighbors.search import Exclusion
from xgeostat.models.covariance import Covariance

NEIGHBORS = 30
_TILE = 2048

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Mapper(Protocol):
    """Works as `map` does, perhaps on threads."""

    def __call__(self, function: Callable[[_Item], _Result], items: Iterable[_Item], /) -> Iterable[_Result]: ...


def _in_three_dimensions(coordinates: Floats) -> Floats:
    """The coordinates along their three widest axes. Any order is valid, so these only have to spread it."""
    if coordinates.shape[1] == 3:
        return coordinates
    return np.asarray(coordinates @ np.linalg.eigh(np.cov(coordinates.T))[1][:, -3:])


class Vecchia:
    """A whitener for many points.

    With `most`, only that many observations are predicted: the first, which span the long lags, and a sample.
    """

    approximate = True

    def __init__(self, sites: Supports, most: int | None = None, metric: Metric = PLAIN) -> None:
        self.sites = sites
        points = metric.places(sites)
        count = len(points)
        order = max_min_order(_in_three_dimensions(metric(points)))
        ranks = np.arange(count)
        if most is not None and count > most:
            later = np.random.default_rng(0).choice(np.arange(most // 4, count), most - most // 4, replace=False)
            ranks = np.append(ranks[: most // 4], later)
        # The sites are sorted in space, and a search is quickest near the one before.
        ranks = ranks[np.argsort(order[ranks])]
        self.targets = order[ranks]
        self.neighbors = np.zeros((len(ranks), NEIGHBORS), np.int32)
        self.counts = np.zeros(len(ranks), np.int32)
        # Each doubling gets a tree of its own, so that at least half of a tree is always earlier.
        for start in 2 ** np.arange(count.bit_length()):
            members = np.flatnonzero((ranks >= start) & (ranks < 2 * start))
            if members.size:
                index = Index(points[order[: 2 * start]], metric)
                later = Exclusion.indices(ranks[members], count)
                found, self.counts[members] = index.nearest(points[self.targets[members]], NEIGHBORS, exclusion=later)
                self.neighbors[members] = order[found]

    def whiten(
        self, covariance: Covariance, errors: Floats, rows: Floats, mapper: Mapper = map
    ) -> tuple[Floats, Floats] | None:
        """Rows (column, site) as standardised prediction errors, and their log-variances. None if singular."""
        sites = covariance.attach(self.sites)
        own = covariance.point_variances(sites)
        no_drift = np.empty((len(own), 0))

        def conditionals(start: int) -> tuple[Floats, Floats]:
            tile = slice(start, start + _TILE)
            targets = self.targets[tile]
            neighbors = self.neighbors[tile]
            counts = self.counts[tile]
            where = supports.take(sites, targets)
            covariances = no_drift[:0]
            if covariance.table.pairing:
                covariances = covariance.with_neighbors(where, sites, neighbors, counts)
            problem = Problem(
                sites=sites,
                errors=errors,
                drift=no_drift,
                neighbors=neighbors,
                counts=counts,
                targets=where,
                covariances=covariances,
                target_drift=no_drift[: len(targets)],
                target_variances=own[targets] + errors[targets],
                fading=no_drift[:0],
            )
            weights, variances, _ = solve_weights(covariance.table, problem)
            return rows[:, targets] - apply_weights(weights, neighbors, rows, 0.0), variances

        tiles = mapper(conditionals, range(0, len(self.targets), _TILE))
        misses, variances = map(np.hstack, zip(*tiles, strict=True))
        if not (variances > 1e-12 * own[self.targets]).all():
            return None
        return misses / np.sqrt(variances), np.log(variances)

    def whiten_regularized(self, covariance: Covariance, errors: Floats, rows: Floats) -> Floats:
        jitter = limits.REGULARIZATION * (covariance.table.amplitudes.sum() or 1.0)
        found = self.whiten(covariance, errors, rows) or self.whiten(covariance, errors + jitter, rows)
        assert found is not None
        return found[0]
