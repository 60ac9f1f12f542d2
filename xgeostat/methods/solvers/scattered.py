"""Kriging from points that each have their own time, in a moving neighbourhood of the most correlated."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Metric
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.moving.apart import apply_weights
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import EVERY_STEP, Prediction, Share, Targets, site_targets
from xgeostat.methods.solvers.local import local_weights
from xgeostat.methods.solvers.neighbors import Neighbors
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.status import Status

#: Up to this many reports, every one is a candidate for every target.
ALL_ARE_CANDIDATES = 2000
# Beyond, candidates are the nearest with time counted as distance at these multiples of the model's own speed. A sum
# of models stays correlated along each axis, which one speed would miss.
_SPEEDS = (1.0, 1 / 6, 6.0)
_CANDIDATES_PER_TILE = 2**18
_TARGETS_PER_TILE = 2048
# A mean over a period or a wide block takes the neighbours of its parts, up to these numbers of each.
_MOST_INSTANTS = 8
_MOST_FOR_A_PERIOD = 128
_MOST_FOR_A_WIDE_BLOCK = 400


@dataclass(frozen=True)
class ScatteredSolver(Solver):
    """Takes every step, whose sites are tagged with their times."""

    @classmethod
    def offer(cls, request: Request) -> Self:
        return cls()

    def memory_per_step(self, sites: int) -> float:
        """Each step may have its own search trees."""
        return 8.0 * len(_SPEEDS) * sites

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        for members, sites in data.alike(steps):
            yield Share(members, sites, ScatteredSystem(data.select(members, sites), recipe))


class ScatteredSystem:
    """Steps without gaps that have the same errors and drift, so that they share neighbours and weights."""

    most_left_out: int | None = 2000

    def __init__(self, data: Observations, recipe: Recipe) -> None:
        self.data = data
        self.recipe = recipe
        self.search = CorrelatedSearch(data.supports, recipe)

    def predict(self, targets: Targets) -> Prediction:
        out = Prediction.failed((len(self.data.values), len(targets)), Status.TOO_FEW_NEIGHBORS)
        for start in range(0, len(targets), _TARGETS_PER_TILE):
            tile = slice(start, start + _TARGETS_PER_TILE)
            some = targets.take(tile)
            self._solve(some, self._neighbors(some), out.pick((EVERY_STEP, tile)))
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        """The buffer is in space, and holds at all times."""
        if sites is None:
            sites = np.arange(self.data.values.shape[1])
        out = Prediction.failed((len(self.data.values), len(sites)), Status.TOO_FEW_NEIGHBORS)
        for start in range(0, len(sites), _TARGETS_PER_TILE):
            tile = slice(start, start + _TARGETS_PER_TILE)
            targets = site_targets(self.recipe.covariance, self.data, sites[tile])
            self._solve(targets, self.search(targets.supports, sites[tile], buffer), out.pick((EVERY_STEP, tile)))
        return out

    def _solve(self, targets: Targets, near: Neighbors, out: Prediction) -> None:
        for step, solution in enumerate(local_weights(self.recipe.covariance, self.data, targets, near)):
            steps = EVERY_STEP if len(targets.drift) == 1 else slice(step, step + 1)
            estimate = apply_weights(solution.weights, near.sites, self.data.values[steps], self.recipe.mean)
            out.put(steps, (estimate, solution.variances, solution.status))
            out.fail(
                (steps, (near.counts == 0) | (solution.status == Status.TOO_FEW_NEIGHBORS)), Status.TOO_FEW_NEIGHBORS
            )

    def _neighbors(self, targets: Targets) -> Neighbors:
        """The neighbours of each target's centre or, if it extends in time or far in space, those of its parts."""
        middles = supports.as_points(targets.supports, targets.centers)
        tags = targets.supports.tags
        instants = tags[:, :: math.ceil(tags.shape[1] / _MOST_INSTANTS)]
        by_instant = [self.search(supports.tagged(middles, times[:, None])) for times in instants.T]
        is_wide = self._are_wide(targets, by_instant[0])
        if len(by_instant) == 1 and not is_wide.any():
            return by_instant[0]

        sites = np.stack([near.sites for near in by_instant], axis=1)
        counts = np.stack([near.counts for near in by_instant], axis=1)
        united = []
        for target in range(len(targets)):
            if is_wide[target]:
                near = self.search(_parts(targets, middles, target, instants[target]))
                united.append(near.united(max(_MOST_FOR_A_WIDE_BLOCK, self.search.wanted)))
            else:
                near = Neighbors(sites[target], counts[target])
                united.append(near.united(max(_MOST_FOR_A_PERIOD, self.search.wanted)))
        sizes = np.array([len(own) for own in united], np.int32)
        padded = np.zeros((len(targets), max(1, sizes.max())), np.int32)
        padded[np.arange(padded.shape[1]) < sizes[:, None]] = np.concatenate(united)
        return Neighbors(padded, sizes)

    def _are_wide(self, targets: Targets, near: Neighbors) -> Booleans:
        """The blocks that reach beyond half of their centre's neighbours."""
        if targets.spread is None:
            return np.zeros(len(targets), bool)
        metric = self.search.metric
        centers = metric(targets.centers)
        radii = supports.radii(targets.spread._replace(nodes=metric(targets.spread.nodes)), centers)
        distances = np.linalg.norm(self.search.coordinates[near.sites] - centers[:, None], axis=2)
        is_neighbor = np.arange(near.sites.shape[1]) < near.counts[:, None]
        return np.asarray(2 * (is_neighbor & (distances < radii[:, None])).sum(axis=1) >= near.counts)


def _parts(targets: Targets, middles: Supports, target: int, instants: Floats) -> Supports:
    """Points all over one block, which take turns at its instants."""
    assert targets.spread is not None
    nodes = supports.take(targets.spread, np.array([target])).nodes
    count = max(len(nodes), len(instants))
    parts = supports.take(middles, np.full(count, target))._replace(nodes=np.resize(nodes, (count, 3)))
    return supports.tagged(parts, np.random.default_rng(0).permutation(np.resize(instants, count))[:, None])


@dataclass(frozen=True)
class _Wanted:
    """The points that neighbours are looked for, and what each may not take."""

    points: Supports
    own: Integers  # a site to leave out, or −1
    buffer: float | None

    def take(self, chosen: Integers) -> "_Wanted":
        return dataclasses.replace(self, points=supports.take(self.points, chosen), own=self.own[chosen])


class CorrelatedSearch:
    """Finds the reports that are most correlated with points in space and time."""

    def __init__(self, sites: Supports, recipe: Recipe) -> None:
        self.sites = sites
        self.count = supports.count(sites)
        self.covariance = recipe.covariance
        self.neighborhood = recipe.neighborhood
        self.wanted = min(recipe.neighborhood.max_points or self.count, self.count)
        self.metric = Metric.of_model(recipe.covariance.table, recipe.space)
        self.coordinates = self.metric(sites.nodes)
        self.speed = self._speed()
        self.trees = []
        if self.count > ALL_ARE_CANDIDATES:
            self.trees = [KDTree(self._in_time(sites, factor)) for factor in _SPEEDS]

    def __call__(self, points: Supports, own: Integers | None = None, buffer: float | None = None) -> Neighbors:
        """The neighbours of tagged points, most correlated first, without each one's `own` site and its buffer."""
        count = supports.count(points)
        wanted = _Wanted(points, np.full(count, -1) if own is None else own, buffer)
        sites = np.zeros((count, self.wanted), np.int32)
        counts = np.zeros(count, np.int32)
        possible = self._possible(points)
        lacking = np.flatnonzero(possible)
        per_tree = self.wanted + 1
        while len(lacking):
            takes_all = not self.trees or 4 * len(_SPEEDS) * per_tree > self.count
            width = self.count if takes_all else len(_SPEEDS) * per_tree
            for tile in np.array_split(
                lacking, min(len(lacking), math.ceil(len(lacking) * width / _CANDIDATES_PER_TILE))
            ):
                some = wanted.take(tile)
                sites[tile], counts[tile] = self._best(some, self._candidates(some.points, per_tree, takes_all))
            if takes_all:
                break
            lacking = lacking[counts[lacking] < possible[lacking]]
            per_tree *= 4
        return Neighbors(sites, counts * (counts >= self.neighborhood.min_points))

    def _possible(self, points: Supports) -> Integers:
        """The most neighbours that each point can get."""
        if self.neighborhood.radius is None:
            return np.full(supports.count(points), self.wanted)
        within = self._places.query_ball_point(points.nodes, self.neighborhood.radius, return_length=True)
        return np.asarray(np.minimum(within, self.wanted))

    @functools.cached_property
    def _places(self) -> KDTree:
        return KDTree(self.sites.nodes)

    def _in_time(self, points: Supports, factor: float) -> Floats:
        """Coordinates with time as a further axis."""
        return np.column_stack([self.metric(points.nodes), points.tags[:, 0] * self.speed * factor])

    def _candidates(self, points: Supports, per_tree: int, takes_all: bool) -> Integers:
        """Sites (point, candidate) in rising order, some of them more than once."""
        if takes_all:
            return np.tile(np.arange(self.count, dtype=np.int32), (supports.count(points), 1))
        found = [
            tree.query(self._in_time(points, factor), per_tree)[1]
            for tree, factor in zip(self.trees, _SPEEDS, strict=True)
        ]
        return np.sort(np.hstack(found).astype(np.int32), axis=1)

    def _best(self, wanted: _Wanted, candidates: Integers) -> tuple[Integers, Integers]:
        """The most correlated of the candidates that are allowed, and their count. Ties go to the nearer."""
        points = wanted.points
        width = candidates.shape[1]
        scores = self.covariance.with_neighbors(
            points, self.sites, candidates, np.full(len(candidates), width, np.int32)
        )
        scores = scores[:, :width]
        lags = self.sites.nodes.take(candidates, axis=0) - points.nodes[:, None]
        in_space = np.einsum("tca,tca->tc", lags, lags)
        apart = in_space + (self.speed * (self.sites.tags[:, 0].take(candidates) - points.tags)) ** 2
        # Far below any real difference, but enough to order reports beyond the model's range.
        nudge = 1e-12 * np.maximum(np.abs(scores).max(axis=1, keepdims=True), 1e-100)
        scores -= nudge * apart / np.maximum(apart.max(axis=1, keepdims=True), 1e-300)

        is_barred = candidates == wanted.own[:, None]
        is_barred[:, 1:] |= candidates[:, 1:] == candidates[:, :-1]
        if wanted.buffer is not None:
            is_barred |= in_space <= wanted.buffer**2
        if self.neighborhood.radius is not None:
            is_barred |= in_space > self.neighborhood.radius**2
        costs = np.where(is_barred, np.inf, -scores)
        best = np.argpartition(costs, self.wanted - 1, axis=1)[:, : self.wanted]
        best = np.take_along_axis(best, np.take_along_axis(costs, best, axis=1).argsort(axis=1), axis=1)
        return np.take_along_axis(candidates, best, axis=1), np.minimum((~is_barred).sum(axis=1), self.wanted)

    def _speed(self) -> float:
        """The distance in the metric that costs as much covariance as a second does, seen from a central report."""
        middle = np.linalg.norm(self.coordinates - self.coordinates.mean(axis=0), axis=1).argmin()
        origin = supports.tagged(supports.take(self.sites, np.array([middle])), 0.0)
        distances = np.linalg.norm(self.coordinates - self.coordinates[middle], axis=1)
        span = float(np.ptp(self.sites.tags))
        if not span or not distances.any():
            return 1.0
        elsewhere = np.flatnonzero(distances)
        in_space = self.covariance.between(origin, supports.tagged(supports.take(self.sites, elsewhere), 0.0))[0]
        lags = span * np.geomspace(1e-7, 1, 200)
        later = supports.tagged(supports.take(origin, np.zeros(len(lags), int)), lags[:, None])
        in_time = self.covariance.between(origin, later)[0]
        loss = 0.3 * min(np.ptp(in_space), np.ptp(in_time))
        if not loss > 0:
            return float(distances.max() / span)
        distance = distances[elsewhere][in_space <= in_space.max() - loss].min()
        return float(distance / lags[in_time <= in_time.max() - loss].min())
