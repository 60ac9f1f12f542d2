"""Kriging in a moving neighbourhood."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports, thinning
from xgeostat.geometry.metric import Index
from xgeostat.kernels.covariance import Supports, Table, covariance_with_neighbors
from xgeostat.kernels.local import Problem, Solution, apply_weights, solve_weights
from xgeostat.kernels.search import Exclusion
from xgeostat.methods.observations import Observations, of_steps
from xgeostat.methods.solvers.base import Prediction, Targets, site_targets
from xgeostat.methods.solvers.dense import DeferredSystem
from xgeostat.methods.solvers.global_trend import GlobalTrend
from xgeostat.methods.solvers.neighbors import MOST_NEIGHBORS, Neighbors, Search, distance_to
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.status import Status

#: A target far from the data gets this many more neighbours from each ever thinner sample of the points.
FROM_EACH_LEVEL = 24
#: Far is where the first or the eighth of 32 neighbours is this share of the way to the last one. Amid random
#: stations, that is 2% of all places.
FAR = {0: 0.35, 7: 0.68}
_WEIGHTS_PER_TILE = 2**17


def local_weights(table: Table, data: Observations, targets: Targets, near: Neighbors) -> Iterator[Solution]:
    """One solution for each row of the targets' drift. Columns that the targets lack are not used."""
    covariances = covariance_with_neighbors(table, targets.supports, data.supports, near.sites, near.counts)
    own = np.ascontiguousarray(data.drift[0, :, : targets.drift.shape[2]])
    for drift in targets.drift:
        given = near.sites, near.counts, covariances, np.ascontiguousarray(drift), targets.variances, near.fading
        problem = Problem(data.supports.nodes, data.errors[0], own, *given, data.supports.tags, targets.per_place)
        solution = solve_weights(table, problem)
        if len(near.fading):  # the noise is not real, so its part of the variance is taken out again
            solution.variances[:] -= np.einsum("tr,tr->t", solution.weights**2, near.fading)
        yield solution


class LocalSystem:
    """Steps without gaps that have the same errors and drift, so that they share neighbours and weights."""

    def __init__(self, table: Table, data: Observations, recipe: Recipe) -> None:
        self.table, self.data, self.recipe, self.points = table, data, recipe, data.supports.nodes
        self.search = Search(data.supports, recipe)
        self.coordinates = recipe.metric(self.points)
        self.trend = GlobalTrend(table, data, recipe.space) if recipe.neighborhood.global_trend else None

    def predict(self, targets: Targets, exclusion: Floats | None = None) -> Prediction:
        """`exclusion` has a row for each target, as `Exclusion` makes them."""
        out = Prediction.failed((len(self.data.values), len(targets)), Status.TOO_FEW_NEIGHBORS)
        neighborhood, per_place = self.recipe.neighborhood, targets.per_place
        size = (
            max(8, _WEIGHTS_PER_TILE // ((neighborhood.max_points or 256) * self.table.variables * per_place))
            * per_place
        )
        for start in range(0, len(targets), size):
            tile = slice(start, start + size)
            some, part = targets.take(tile), out.view(tile)
            excluded = None if exclusion is None else exclusion[tile]
            near = self.search(some.centers[::per_place], excluded).repeated(per_place)
            self._solve(some, near, part)
            if near.crowded.any():
                part.flag_crowding(np.flatnonzero(near.crowded))
            if not self.recipe.widening and some.spread is None:
                continue
            last, far = np.maximum(near.counts - 1, 0), np.zeros(len(some), bool)
            centers = self.recipe.metric(some.centers)
            reach = distance_to(self.coordinates, centers, near.sites, last) * (near.counts > 0)
            for rank, share in FAR.items() if self.recipe.widening else ():
                far |= distance_to(self.coordinates, centers, near.sites, rank) > share * reach
            far &= near.counts == neighborhood.max_points
            if some.spread is not None:
                far[self._cover_wide(some, some.spread, reach, part)] = False
            if (chosen := np.flatnonzero(far)).size:
                again = Prediction.failed((len(self.data.values), len(chosen)), Status.TOO_FEW_NEIGHBORS)
                excluded = None if excluded is None else excluded[chosen]
                widened = self._widened(some.centers[chosen], near.sites[chosen], reach[chosen], excluded)
                self._solve(some.take(chosen), widened, again)
                part.put((slice(None), chosen), again)
        return out

    @functools.cached_property
    def _levels(self) -> list[tuple[Integers, Index]]:
        sample: Integers = np.arange(len(self.points))
        levels = []
        for level in range(thinning.LEVELS):
            sample = sample[thinning.thinned(self.coordinates[sample], self.recipe.spacing * 2 ** (level + 1))]
            levels.append((sample, Index(self.points[sample], self.recipe.metric)))
        return levels

    def _widened(self, centers: Floats, near: Integers, reach: Floats, exclusion: Floats | None) -> Neighbors:
        """Rings of ever thinner samples. They span a gap, where the nearest points all lie in one clump on its rim."""
        neighbors = np.pad(near, ((0, 0), (0, FROM_EACH_LEVEL * thinning.LEVELS)))
        counts = np.full(len(near), near.shape[1], np.int32)
        # Indices mean nothing in a sample, and a target's own site lies within its reach anyway.
        buffers = None if exclusion is None else exclusion * np.array([0.0, 0.0, 1.0])
        stretched = self.recipe.metric(centers)
        for sample, index in self._levels:
            found, added = index.nearest(centers, FROM_EACH_LEVEL, exclusion=buffers, beyond=reach * (1 + 1e-12))
            found = sample[found]
            np.put_along_axis(neighbors, counts[:, None] + np.arange(FROM_EACH_LEVEL), found, axis=1)
            reach = np.where(
                added > 0, distance_to(self.coordinates, stretched, found, np.maximum(added - 1, 0)), reach
            )
            counts += added
        return Neighbors(neighbors, counts)

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        """Each site, or each of these, from the others that lie beyond the buffer."""
        sites = np.arange(len(self.points)) if sites is None else sites
        exclusion = (
            Exclusion.indices(sites, sites + 1) if buffer is None else Exclusion.within(np.full(len(sites), buffer))
        )
        return self.predict(site_targets(self.table, self.data, sites), exclusion)

    def _solve(self, targets: Targets, near: Neighbors, out: Prediction) -> None:
        local = dataclasses.replace(targets, drift=targets.drift[..., :0]) if self.trend else targets
        for step, (weights, variances, status) in enumerate(local_weights(self.table, self.data, local, near)):
            steps = slice(None) if len(targets.drift) == 1 else slice(step, step + 1)
            if self.trend:
                out.put(steps, self.trend.complete(steps, weights, near.sites, targets.drift[step], variances, status))
            else:
                estimate = apply_weights(weights, near.sites, of_steps(self.data.values, steps), self.recipe.mean)
                out.put(steps, (estimate, variances, status))
            out.fail((steps, (near.counts == 0) | (status == Status.TOO_FEW_NEIGHBORS)), Status.TOO_FEW_NEIGHBORS)

    def _cover_wide(self, targets: Targets, spread: Supports, reach: Floats, out: Prediction) -> Integers:
        """A target that is not well inside its centre's neighbourhood takes the neighbours of all its parts."""
        metric, neighborhood = self.recipe.metric, self.recipe.neighborhood
        radii = supports.radii(spread._replace(nodes=metric(spread.nodes)), metric(targets.centers))
        wide = np.flatnonzero(2 * radii > reach)
        for first in wide[:: targets.per_place]:
            group = slice(first, first + targets.per_place)
            near = self.search(supports.take(spread, slice(first, first + 1)).nodes)
            sites = near.united(MOST_NEIGHBORS)
            if len(sites):
                data = self.data.select(np.arange(len(self.data.values)), sites)
                system = DeferredSystem(data, self.recipe.mean, self.table)
                out.put((slice(None), group), system.predict(targets.take(group)))
            if neighborhood.max_points is None and (near.crowded.any() or len(sites) == MOST_NEIGHBORS):
                out.flag_crowding(np.arange(first, first + targets.per_place))
        return wide
