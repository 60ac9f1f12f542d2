"""Kriging a Markov field in a moving neighbourhood. The nearest sites are those that are most correlated."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import k1

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels import forms
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.moving.apart import Problem, apply_weights, solve_weights
from xgeostat.methods.observations import Observations, of_steps
from xgeostat.methods.solvers.base import EVERY_STEP, Prediction, Share, Targets, site_targets
from xgeostat.methods.solvers.dense import DeferredSystem
from xgeostat.methods.solvers.markov.covariance import SolvedCovariance
from xgeostat.methods.solvers.neighbors import MOST_NEIGHBORS, NEAREST_IN_A_CROWD, Neighbors
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.models.table import Row, RowProduct, assemble
from xgeostat.status import Status

_PAIRS_PER_TILE = 2**20
# A site within the radius may seem this much farther by its correlation, for the lattice's error.
_DETOUR = 1.25


@dataclass(frozen=True)
class NearestSolver(Solver):
    """Takes every step of a `MarkovRecipe`. Its plan knows when, so it makes no offers."""

    @classmethod
    def offer(cls, request: Request) -> Self | None:
        return None

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        for members, sites in data.alike(steps):
            yield Share(members, sites, NearestSystem(data.select(members, sites), recipe))


class NearestSystem:
    """Steps without gaps that have the same errors and drift, so that they share neighbours and weights."""

    most_left_out: int | None = 2000

    def __init__(self, data: Observations, recipe: Recipe) -> None:
        assert isinstance(recipe.covariance, SolvedCovariance)
        self.data = data
        self.mean = recipe.mean
        self.neighborhood = recipe.neighborhood
        self.covariance = recipe.covariance
        self.points = data.supports.nodes

    def predict(self, targets: Targets) -> Prediction:
        return self._predict(targets, None, None)

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        if sites is None:
            sites = np.arange(len(self.points))
        return self._predict(site_targets(self.covariance, self.data, sites), sites, buffer)

    def _predict(self, targets: Targets, own_sites: Integers | None, buffer: float | None) -> Prediction:
        """Each target does without its own site, if it has one, and without those within the buffer."""
        out = Prediction.failed((len(self.data.values), len(targets)), Status.TOO_FEW_NEIGHBORS)
        size = max(8, _PAIRS_PER_TILE // len(self.points))
        for start in range(0, len(targets), size):
            tile = slice(start, start + size)
            some = targets.take(tile)
            correlations = self._correlations(some.supports, some.centers)
            if own_sites is not None:
                correlations[np.arange(len(some)), own_sites[tile]] = 0.0
            if buffer is not None:
                correlations[cdist(some.centers, self.points) <= buffer] = 0.0
            near = self._strongest(correlations)
            part = out.pick((EVERY_STEP, tile))
            if near.counts.any():
                self._solve(some, near, part)
                part.flag_crowding(np.flatnonzero(near.crowded))
            if some.spread is not None:
                self._cover_wide(some, some.spread, near, part)
        return out

    def _correlations(self, targets: Supports, centers: Floats) -> Floats:
        """The correlation (target, site), and 0 for a site that is cut off or beyond the radius.

        One within it may still be far by the way round a barrier. It is then less correlated than any in the open.
        """
        correlations = np.abs(self.covariance.correlations(targets, self.data.supports))
        radius = self.neighborhood.radius
        if radius is not None and np.isfinite(radius):
            field = self.covariance.field
            reach = (_DETOUR * radius + 2 * field.lattice.resolution) / field.scale
            correlations[(cdist(centers, self.points) > radius) | (correlations < reach * k1(reach))] = 0.0
        return correlations

    def _strongest(self, correlations: Floats) -> Neighbors:
        counts = np.count_nonzero(correlations, axis=1)
        crowded = np.zeros(len(counts), bool)
        if self.neighborhood.max_points is None:
            crowded = counts > max(MOST_NEIGHBORS, self.neighborhood.min_points)
            counts[crowded] = max(NEAREST_IN_A_CROWD, self.neighborhood.min_points)
        else:
            counts = np.minimum(counts, self.neighborhood.max_points)
        counts *= counts >= self.neighborhood.min_points
        # A stable sort settles ties in the same way whatever shares the tile.
        ranked = np.argsort(-correlations, axis=1, kind="stable")[:, : max(1, counts.max())]
        return Neighbors(ranked, counts.astype(np.int32), crowded=crowded)

    def _solve(self, targets: Targets, near: Neighbors, out: Prediction) -> None:
        used, ranks = np.unique(near.sites, return_inverse=True)
        neighbors = np.ascontiguousarray(ranks.reshape(near.sites.shape), np.int32)
        data = self.data.of_sites(used)
        # The kernel looks the sites' covariances up in their matrix, as it does those of variables in cokriging.
        lookup = Row(forms.LOOKUP, self.covariance.between(data.supports, data.supports), pace=1.0)
        table = assemble([RowProduct(1.0, [lookup])], bounded=True)._replace(pairing=float(len(used)))
        sites = supports.tagged(supports.from_points(data.supports.nodes), np.arange(len(used))[:, None])
        covariances = np.take_along_axis(self.covariance.between(targets.supports, data.supports), neighbors, axis=1)
        for step, drift in enumerate(targets.drift):
            problem = Problem(
                sites=sites,
                errors=data.errors[0],
                drift=np.ascontiguousarray(data.drift[0]),
                neighbors=neighbors,
                counts=near.counts,
                targets=targets.supports,
                covariances=covariances,
                target_drift=np.ascontiguousarray(drift),
                target_variances=targets.variances,
                fading=near.fading,
            )
            solution = solve_weights(table, problem)
            steps = EVERY_STEP if len(targets.drift) == 1 else slice(step, step + 1)
            estimate = apply_weights(solution.weights, neighbors, of_steps(data.values, steps), self.mean)
            out.put(steps, (estimate, solution.variances, solution.status))
            failed = (near.counts == 0) | (solution.status == Status.TOO_FEW_NEIGHBORS)
            out.fail((steps, failed), Status.TOO_FEW_NEIGHBORS)

    def _cover_wide(self, targets: Targets, spread: Supports, near: Neighbors, out: Prediction) -> None:
        """Krige again the areas that reach beyond their neighbours, from the neighbours of all their parts."""
        distances = np.linalg.norm(self.points[near.sites] - targets.centers[:, None], axis=2)
        reach = np.where(np.arange(distances.shape[1]) < near.counts[:, None], distances, 0.0).max(axis=1)
        for target in np.flatnonzero(2 * supports.radii(spread, targets.centers) > reach):
            one = slice(target, target + 1)
            parts = self.covariance.attach(supports.from_points(supports.take(spread, one).nodes))
            sites = self._strongest(self._correlations(parts, parts.nodes)).united(MOST_NEIGHBORS)
            if len(sites):
                system = DeferredSystem(self.data.of_sites(sites), self.mean, self.covariance)
                out.put((EVERY_STEP, one), system.predict(targets.take(one)))
