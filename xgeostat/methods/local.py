"""Kriging in a moving neighbourhood."""

import dataclasses
import functools
import math

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.errors import GeostatError
from xgeostat.geometry import supports, thinning
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.geometry.space import Space
from xgeostat.kernels.covariance import Supports, Table, covariance_with_neighbors
from xgeostat.kernels.local import Problem, apply_weights, solve_weights
from xgeostat.kernels.search import Exclusion, nearest
from xgeostat.kernels.tree import Tree, build_tree
from xgeostat.methods.dense import DeferredSystem
from xgeostat.methods.global_trend import GlobalTrend
from xgeostat.methods.observations import Observations, of_steps
from xgeostat.methods.prediction import Prediction, Targets, point_targets
from xgeostat.methods.recipe import Recipe
from xgeostat.status import Status

#: Every target factorises a matrix of this size.
MOST_NEIGHBORS = 2000
#: A target far from the data gets this many more neighbours from each ever thinner sample of the points.
FROM_EACH_LEVEL = 24
#: Far is where the first or the eighth of 32 neighbours is this share of the way to the last one. Amid random
#: stations, that is 2% of all places.
FAR = {0: 0.35, 7: 0.68}
_WEIGHTS_PER_TILE = 2**17


def find_neighbors(
    tree: Tree, centers: Floats, rule: Neighborhood, space: Space, exclusion: Floats | None = None
) -> tuple[Integers, Integers]:
    """The neighbours (target, rank) of each centre, and their counts."""
    radius = math.inf if rule.radius is None else rule.radius
    if rule.sectors and rule.max_points:
        return nearest(tree, centers, rule.max_points, radius, rule.sectors, space.compasses(centers), exclusion)
    wanted = min(rule.max_points or 64, tree.columns.shape[1])
    neighbors, counts = nearest(tree, centers, wanted, radius, exclusion=exclusion)
    while rule.max_points is None and counts.max() == wanted:
        if wanted > MOST_NEIGHBORS:
            raise GeostatError(
                f"More than {MOST_NEIGHBORS} observations lie within radius={radius:g} of a target. "
                "Give the Neighborhood a smaller radius, or max_points."
            )
        wanted = min(2 * wanted, MOST_NEIGHBORS + 1)
        neighbors, counts = nearest(tree, centers, wanted, radius, exclusion=exclusion)
    return neighbors, counts


def distance_to(points: Floats, centers: Floats, neighbors: Integers, ranks: Integers | int) -> Floats:
    lags = points.take(neighbors[np.arange(len(centers)), ranks], axis=0) - centers
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", lags, lags)))


class LocalSystem:
    """Steps without gaps that have the same errors and drift, so that they share neighbours and weights."""

    def __init__(self, table: Table, data: Observations, recipe: Recipe) -> None:
        self.table, self.data, self.recipe, self.points = table, data, recipe, data.supports.nodes
        self.tree = build_tree(self.points)
        self.trend = GlobalTrend(table, data) if recipe.neighborhood.global_trend else None

    def predict(self, targets: Targets, exclusion: Floats | None = None) -> Prediction:
        """`exclusion` has a row for each target, as `Exclusion` makes them."""
        out, rule = (
            Prediction.failed((len(self.data.values), len(targets)), Status.TOO_FEW_NEIGHBORS),
            self.recipe.neighborhood,
        )
        size = max(8, _WEIGHTS_PER_TILE // (rule.max_points or 256))
        # Fading ends at the first point that is left out.
        search = dataclasses.replace(rule, max_points=rule.max_points + 1) if rule.smooth and rule.max_points else rule
        for start in range(0, len(targets), size):
            tile = slice(start, start + size)
            some, part = targets.take(tile), out.view(tile)
            neighbors, counts = find_neighbors(
                self.tree, some.centers, search, self.recipe.space, None if exclusion is None else exclusion[tile]
            )
            self._solve(some, neighbors, counts, part)
            if not self.recipe.widening and some.spread is None:
                continue
            reach = distance_to(self.points, some.centers, neighbors, np.maximum(counts - 1, 0)) * (counts > 0)
            far = np.zeros(len(some), bool)
            for rank, share in FAR.items() if self.recipe.widening else ():
                far |= (distance_to(self.points, some.centers, neighbors, rank) > share * reach) & (
                    counts == rule.max_points
                )
            if some.spread is not None:
                far[self._cover_wide(some, some.spread, reach, part)] = False
            if (chosen := np.flatnonzero(far)).size:
                again = Prediction.failed((len(self.data.values), len(chosen)), Status.TOO_FEW_NEIGHBORS)
                self._solve(
                    some.take(chosen), *self._widened(some.centers[chosen], neighbors[chosen], reach[chosen]), again
                )
                part.put((slice(None), chosen), again)
        return out

    @functools.cached_property
    def _levels(self) -> list[tuple[Integers, Tree]]:
        sample: Integers = np.arange(len(self.points))
        levels = []
        for level in range(thinning.LEVELS):
            sample = sample[thinning.thinned(self.points[sample], self.recipe.space.spacing * 2 ** (level + 1))]
            levels.append((sample, build_tree(self.points[sample])))
        return levels

    def _widened(self, centers: Floats, near: Integers, reach: Floats) -> tuple[Integers, Integers]:
        """Rings of ever thinner samples. They span a gap, where the nearest points all lie in one clump on its rim."""
        neighbors = np.pad(near, ((0, 0), (0, FROM_EACH_LEVEL * thinning.LEVELS)))
        counts = np.full(len(near), near.shape[1], np.int32)
        for sample, tree in self._levels:
            found, added = nearest(tree, centers, FROM_EACH_LEVEL, exclusion=Exclusion.within(reach * (1 + 1e-12)))
            found = sample[found]
            np.put_along_axis(neighbors, counts[:, None] + np.arange(FROM_EACH_LEVEL), found, axis=1)
            reach = np.where(added > 0, distance_to(self.points, centers, found, np.maximum(added - 1, 0)), reach)
            counts += added
        return neighbors, counts

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        """Each site, or each of these, from the others that lie beyond the buffer."""
        sites = np.arange(len(self.points)) if sites is None else sites
        exclusion = (
            Exclusion.indices(sites, sites + 1) if buffer is None else Exclusion.within(np.full(len(sites), buffer))
        )
        return self.predict(point_targets(self.table, self.points[sites], self.data.drift[:, sites]), exclusion)

    def _solve(self, targets: Targets, neighbors: Integers, counts: Integers, out: Prediction) -> None:
        data, rule, fading = self.data, self.recipe.neighborhood, np.zeros((0, 0))
        if rule.smooth:
            fading, counts = (
                self._fading(targets.centers, neighbors, counts, rule),
                np.minimum(counts, rule.max_points or counts),
            )
        covariances = covariance_with_neighbors(self.table, targets.supports, self.points, neighbors, counts)
        columns = 0 if self.trend else data.drift.shape[2]
        for step, drift in enumerate(targets.drift):
            steps = slice(None) if len(targets.drift) == 1 else slice(step, step + 1)
            own, wanted = np.ascontiguousarray(data.drift[0, :, :columns]), np.ascontiguousarray(drift[:, :columns])
            problem = Problem(
                self.points, data.errors[0], own, neighbors, counts, covariances, wanted, targets.variances, fading
            )
            weights, variances, status = solve_weights(self.table, problem)
            if rule.smooth:  # the noise is not real, so its part of the variance is taken out again
                variances -= np.einsum("tr,tr->t", weights**2, fading)
            if self.trend:
                out.put(steps, self.trend.complete(steps, weights, neighbors, drift, variances, status))
            else:
                out.put(
                    steps,
                    (
                        apply_weights(weights, neighbors, of_steps(data.values, steps), self.recipe.mean),
                        variances,
                        status,
                    ),
                )
        out.fail((slice(None), counts < rule.min_points), Status.TOO_FEW_NEIGHBORS)

    def _fading(self, centers: Floats, neighbors: Integers, counts: Integers, rule: Neighborhood) -> Floats:
        """Noise that grows from nothing, halfway to the edge of the neighbourhood, without bound at the edge."""
        distances = np.linalg.norm(self.points[neighbors] - centers[:, None], axis=2)
        edge = np.where(counts > (rule.max_points or np.inf), distances[:, -1], rule.radius or np.inf)
        finite = np.where(np.isfinite(edge) & (edge > 0), edge, np.inf)
        outwards = np.clip(2 * distances / finite[:, None] - 1, 0, 0.9995)
        level = np.where(
            np.isfinite(finite), self.recipe.model.variogram(np.where(np.isfinite(finite), finite, 0)), 0.0
        )
        return np.asarray(level[:, None] * (outwards / (1 - outwards)) ** 2)

    def _cover_wide(self, targets: Targets, spread: Supports, reach: Floats, out: Prediction) -> list[int]:
        """A target that is not well inside its centre's neighbourhood takes the neighbours of all its parts."""
        distances = np.linalg.norm(spread.nodes - np.repeat(targets.centers, np.diff(spread.starts), axis=0), axis=1)
        wide, rule = (
            np.flatnonzero(2 * np.maximum.reduceat(distances, spread.starts[:-1]) > reach),
            self.recipe.neighborhood,
        )
        for target in wide:
            one = slice(target, target + 1)
            neighbors, counts = find_neighbors(self.tree, supports.take(spread, one).nodes, rule, self.recipe.space)
            # Rank by rank, so that the nearest of every part come first if there are too many.
            ranked = neighbors.T[np.arange(neighbors.shape[1])[:, None] < counts]
            sites = np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])[:MOST_NEIGHBORS]])
            if len(sites) >= rule.min_points:
                data = self.data.select(np.arange(len(self.data.values)), sites)
                out.put(
                    (slice(None), one), DeferredSystem(data, self.recipe.mean, self.table).predict(targets.take(one))
                )
        return list(wide)
