"""Kriging from points in a moving neighbourhood."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports, thinning
from xgeostat.geometry.metric import Index
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.moving.apart import Problem, Solution, apply_weights, solve_weights
from xgeostat.kernels.neighbors.search import Exclusion
from xgeostat.methods.observations import Observations, of_steps
from xgeostat.methods.solvers.base import EVERY_STEP, Prediction, Share, Targets, site_targets
from xgeostat.methods.solvers.dense import DeferredSystem
from xgeostat.methods.solvers.global_trend import GlobalTrend
from xgeostat.methods.solvers.neighbors import MOST_NEIGHBORS, Neighbors, Search, distance_to
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.models.covariance import Covariance
from xgeostat.status import Status

#: A target far from the data gets this many more neighbours from each ever thinner sample of the points.
FROM_EACH_LEVEL = 24
# Far is where the first or the eighth of 32 neighbours is this share of the way to the last one. Amid random
# stations, that is 2% of all places.
_FAR = {0: 0.35, 7: 0.68}
_WEIGHTS_PER_TILE = 2**17
_FEW_NEIGHBORS = 64


@dataclass(frozen=True)
class LocalSolver(Solver):
    """Takes every step whose observations are all points."""

    widening: bool = False

    @classmethod
    def offer(cls, request: Request) -> Self:
        return cls(request.widening)

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        for members, sites in data.alike(steps):
            part = data.select(members, sites)
            if supports.all_points(part.supports):
                yield Share(members, sites, LocalSystem(part, recipe))


def takes_few_nearest(recipe: Recipe, data: Observations) -> bool:
    """Whether each target simply takes its few nearest points, under a model with a sill. Faster solvers need that."""
    neighborhood = recipe.neighborhood
    if neighborhood.sectors or neighborhood.global_trend or (neighborhood.max_points or math.inf) > _FEW_NEIGHBORS:
        return False
    return recipe.covariance.bounded and supports.all_points(data.supports)


def described_sites(recipe: Recipe, data: Observations) -> Integers:
    """The sites at which the model has all its traits. Only they can have a value."""
    if recipe.covariance.stationary:
        return np.arange(data.values.shape[1])
    return np.flatnonzero(np.isfinite(data.supports.traits).all(axis=1))


def far_limits(recipe: Recipe) -> tuple[Integers, Floats]:
    """The ranks and the shares of `_FAR` as kernels take them. They are empty if no neighbourhood widens."""
    far = _FAR if recipe.widening else {}
    return np.array(list(far), np.int64), np.array(list(far.values()), float)


def local_weights(covariance: Covariance, data: Observations, targets: Targets, near: Neighbors) -> Iterator[Solution]:
    """One solution for each row of the targets' drift. Columns that the targets lack are not used."""
    where = targets.supports
    covariances = np.zeros((0, 0))  # the kernel works out those of plain points itself
    if not supports.all_points(where) or covariance.table.pairing or targets.per_place > 1:
        covariances = covariance.with_neighbors(where, data.supports, near.sites, near.counts)
    site_drift = np.ascontiguousarray(data.drift[0, :, : targets.drift.shape[2]])
    for drift in targets.drift:
        problem = Problem(
            sites=data.supports,
            errors=data.errors[0],
            drift=site_drift,
            neighbors=near.sites,
            counts=near.counts,
            targets=where,
            covariances=covariances,
            target_drift=np.ascontiguousarray(drift),
            target_variances=targets.variances,
            fading=near.fading,
            per_place=targets.per_place,
        )
        solution = solve_weights(covariance.table, problem)
        if len(near.fading):  # the noise is not real, so its part of the variance is taken out again
            solution.variances[:] -= np.einsum("tr,tr->t", solution.weights**2, near.fading)
        yield solution


class LocalSystem:
    """Steps without gaps that have the same errors and drift, so that they share neighbours and weights."""

    most_left_out: int | None = 2000

    def __init__(self, data: Observations, recipe: Recipe) -> None:
        self.data = data
        self.recipe = recipe
        self.index = Index(recipe.metric.places(data.supports), recipe.metric)
        self.search = Search(data.supports, recipe)
        self.trend = GlobalTrend(recipe, data) if recipe.neighborhood.global_trend else None

    def predict(self, targets: Targets, exclusion: Floats | None = None) -> Prediction:
        """`exclusion` has a row for each target, as `Exclusion` makes them."""
        out = self._nothing_for(len(targets))
        weights_per_place = (self.recipe.neighborhood.max_points or 256) * self.recipe.covariance.variables
        size = max(8, _WEIGHTS_PER_TILE // (weights_per_place * targets.per_place)) * targets.per_place
        for start in range(0, len(targets), size):
            tile = slice(start, start + size)
            excluded = None if exclusion is None else exclusion[tile]
            self._predict_tile(targets.take(tile), excluded, out.pick((EVERY_STEP, tile)))
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        if sites is None:
            sites = np.arange(len(self.index.places))
        if buffer is None:
            exclusion = Exclusion.indices(sites, sites + 1)
        else:
            exclusion = Exclusion.within(np.full(len(sites), buffer))
        return self.predict(site_targets(self.recipe.covariance, self.data, sites), exclusion)

    def _nothing_for(self, target_count: int) -> Prediction:
        return Prediction.failed((len(self.data.values), target_count), Status.TOO_FEW_NEIGHBORS)

    def _predict_tile(self, targets: Targets, exclusion: Floats | None, out: Prediction) -> None:
        places = targets.places(self.recipe.metric)
        near = self.search(places[:: targets.per_place], exclusion).repeated(targets.per_place)
        self._solve(targets, near, out)
        if near.crowded.any():
            out.flag_crowding(np.flatnonzero(near.crowded))
        if not self.recipe.widening and targets.spread is None:
            return
        reach = distance_to(self.index, places, near.sites, np.maximum(near.counts - 1, 0)) * (near.counts > 0)
        far = self._far_from_data(places, near, reach)
        if targets.spread is not None:
            far[self._cover_wide(targets, targets.spread, reach, out)] = False
        if (chosen := np.flatnonzero(far)).size:
            excluded = None if exclusion is None else exclusion[chosen]
            widened = self._widened(places[chosen], near.sites[chosen], reach[chosen], excluded)
            again = self._nothing_for(len(chosen))
            self._solve(targets.take(chosen), widened, again)
            out.put((EVERY_STEP, chosen), again)

    def _solve(self, targets: Targets, near: Neighbors, out: Prediction) -> None:
        # Under a global trend only the residual is kriged here, so no drift is met.
        local = dataclasses.replace(targets, drift=targets.drift[..., :0]) if self.trend else targets
        for step, solution in enumerate(local_weights(self.recipe.covariance, self.data, local, near)):
            steps = EVERY_STEP if len(targets.drift) == 1 else slice(step, step + 1)
            if self.trend:
                out.put(steps, self.trend.complete(steps, solution, near.sites, targets.drift[step]))
            else:
                values = of_steps(self.data.values, steps)
                estimate = apply_weights(solution.weights, near.sites, values, self.recipe.mean)
                out.put(steps, (estimate, solution.variances, solution.status))
            failed = (near.counts == 0) | (solution.status == Status.TOO_FEW_NEIGHBORS)
            out.fail((steps, failed), Status.TOO_FEW_NEIGHBORS)

    def _far_from_data(self, places: Floats, near: Neighbors, reach: Floats) -> Booleans:
        """The targets whose neighbourhood is to widen. `reach` is the distance to their last neighbour."""
        far = np.zeros(len(places), bool)
        if self.recipe.widening:
            for rank, share in _FAR.items():
                far |= distance_to(self.index, places, near.sites, rank) > share * reach
        far &= near.counts == self.recipe.neighborhood.max_points
        return far

    @functools.cached_property
    def _levels(self) -> list[tuple[Integers, Index]]:
        """Ever thinner samples of the sites, each with its index."""
        coordinates = self.index.coordinates
        spacing = self.recipe.metric.spacing(self.recipe.space.spacing, coordinates)
        sample: Integers = np.arange(len(coordinates))
        levels = []
        for level in range(thinning.LEVELS):
            sample = sample[thinning.thinned(coordinates[sample], spacing * 2 ** (level + 1))]
            levels.append((sample, Index(self.index.places[sample], self.recipe.metric)))
        return levels

    def _widened(self, places: Floats, near: Integers, reach: Floats, exclusion: Floats | None) -> Neighbors:
        """Add a ring from each level. They span a gap, where the nearest points all lie in one clump on its rim."""
        neighbors = np.pad(near, ((0, 0), (0, FROM_EACH_LEVEL * thinning.LEVELS)))
        counts = np.full(len(near), near.shape[1], np.int32)
        # Indices mean nothing in a sample, and a target's own site lies within its reach anyway.
        buffers = None if exclusion is None else exclusion * np.array([0.0, 0.0, 1.0])
        for sample, index in self._levels:
            found, added = index.nearest(places, FROM_EACH_LEVEL, exclusion=buffers, beyond=reach * (1 + 1e-12))
            found = sample[found]
            np.put_along_axis(neighbors, counts[:, None] + np.arange(FROM_EACH_LEVEL), found, axis=1)
            outermost = distance_to(self.index, places, found, np.maximum(added - 1, 0))
            reach = np.where(added > 0, outermost, reach)
            counts += added
        return Neighbors(neighbors, counts)

    def _cover_wide(self, targets: Targets, spread: Supports, reach: Floats, out: Prediction) -> Integers:
        """Krige again the targets that reach beyond their centre's neighbourhood, and give their indices.

        Each takes the neighbours of all its parts.
        """
        metric = self.recipe.metric
        radii = supports.radii(spread._replace(nodes=metric(metric.places(spread))), metric(targets.places(metric)))
        wide = np.flatnonzero(2 * radii > reach)
        for first in wide[:: targets.per_place]:
            place = slice(first, first + targets.per_place)
            near = self.search(metric.places(supports.take(spread, slice(first, first + 1))))
            sites = near.united(MOST_NEIGHBORS)
            if len(sites):
                system = DeferredSystem(self.data.of_sites(sites), self.recipe.mean, self.recipe.covariance)
                out.put((EVERY_STEP, place), system.predict(targets.take(place)))
            was_cut_short = near.crowded.any() or len(sites) == MOST_NEIGHBORS
            if self.recipe.neighborhood.max_points is None and was_cut_short:
                out.flag_crowding(np.arange(place.start, place.stop))
        return wide


class StepByStep:
    """The plain way with any steps, for what a faster system leaves undone."""

    def __init__(self, data: Observations, recipe: Recipe) -> None:
        self.data = data
        self.recipe = recipe
        self._systems: dict[int, LocalSystem] = {}

    def complete(self, targets: Targets, done: Booleans, out: Prediction) -> None:
        """Krige the targets (step, target) that are not done."""
        if done.all():
            return
        for steps, sites in self._groups:
            undone = ~done[steps]
            if (rest := np.flatnonzero(undone.any(axis=0))).size:
                found = self._system(steps, sites).predict(targets.at(steps).take(rest))
                rows, columns = np.nonzero(undone[:, rest])
                out.put((steps[rows], rest[columns]), found.pick((rows, columns)))

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        if sites is None:
            sites = np.arange(self.data.values.shape[1])
        out = Prediction.failed((len(self.data.values), len(sites)), Status.TOO_FEW_NEIGHBORS)
        for steps, present in self._groups:
            valid = self.data.valid[steps[0], sites]
            found = self._system(steps, present).leave_out(buffer, np.searchsorted(present, sites[valid]))
            out.put(np.ix_(steps, valid), found)
        return out

    @functools.cached_property
    def _groups(self) -> list[tuple[Integers, Integers]]:
        return list(self.data.alike(np.arange(len(self.data.values))))

    def _system(self, steps: Integers, sites: Integers) -> LocalSystem:
        first = int(steps[0])
        if first not in self._systems:
            self._systems[first] = LocalSystem(self.data.select(steps, sites), self.recipe)
        return self._systems[first]
