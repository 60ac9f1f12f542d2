"""Kriging from means over areas in a moving neighbourhood.

The targets nearest to one area share its neighbours, so that they average back to its value.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index
from xgeostat.kernels.neighbors.search import nearest
from xgeostat.kernels.neighbors.tree import build_tree
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import EVERY_STEP, Prediction, Share, Targets
from xgeostat.methods.solvers.dense import DeferredSystem, DenseSystem
from xgeostat.methods.solvers.factor import Factor
from xgeostat.methods.solvers.neighbors import MOST_NEIGHBORS, find_neighbors
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.status import Status


@dataclass(frozen=True)
class ArealSolver(Solver):
    """Takes every step that has an area among its observations."""

    @classmethod
    def offer(cls, request: Request) -> Self:
        return cls()

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        for members, sites in data.alike(steps):
            part = data.select(members, sites)
            if not supports.all_points(part.supports):
                yield Share(members, sites, ArealSystem(part, recipe))


class ArealSystem:
    """Steps without gaps, some of whose observations are areas. Areas and points each give their own neighbours.

    The owner of a place is the area that has the nearest node.
    """

    most_left_out: int | None = 200

    def __init__(self, data: Observations, recipe: Recipe) -> None:
        self.data = data
        self.recipe = recipe
        sizes = np.diff(data.supports.starts)
        self.areas = np.flatnonzero(sizes > 1)
        self.points = np.flatnonzero(sizes == 1)
        self.centers = supports.centers(data.supports)
        self.node_owners = np.repeat(self.areas, sizes[self.areas])
        self.node_tree = build_tree(supports.take(data.supports, self.areas).nodes)
        kinds = [sites for sites in (self.areas, self.points) if len(sites)]
        self.indices = [(sites, Index(self.centers[sites], recipe.metric)) for sites in kinds]
        self.point_owners = self._owners(self.centers[self.points])

    def predict(self, targets: Targets) -> Prediction:
        recipe = self.recipe
        out = Prediction.failed((len(self.data.values), len(targets)), Status.TOO_FEW_NEIGHBORS)
        chosen = np.arange(len(targets))
        if recipe.neighborhood.radius is not None:
            _, counts = nearest(self.node_tree, targets.centers, 1, recipe.neighborhood.radius)
            chosen = np.flatnonzero(counts)
        owners = self._owners(targets.centers[chosen])
        order = np.argsort(owners, kind="stable")
        distinct, starts = np.unique(owners[order], return_index=True)
        if not len(distinct):
            return out
        neighbors, crowded = self._neighbors(distinct)
        groups = np.split(chosen[order], starts[1:])
        for members, sites, matrix in zip(groups, neighbors, self._matrices(neighbors), strict=True):
            if len(sites) >= recipe.neighborhood.min_points:
                data = self.data.of_sites(sites)
                factor = Factor(recipe.covariance, data.supports, data.errors[0], matrix)
                out.put((EVERY_STEP, members), DenseSystem(data, recipe.mean, factor).predict(targets.take(members)))
        out.flag_crowding(chosen[np.isin(owners, crowded)])
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        if sites is None:
            sites = np.arange(len(self.centers))
        out = Prediction.failed((len(self.data.values), len(sites)), Status.TOO_FEW_NEIGHBORS)
        neighbors, _ = self._neighbors(sites)
        for at, (site, members) in enumerate(zip(sites, neighbors, strict=True)):
            system = DeferredSystem(self.data.of_sites(members), self.recipe.mean, self.recipe.covariance)
            out.put((EVERY_STEP, [at]), system.leave_out(buffer, np.flatnonzero(members == site)))
        return out

    def _owners(self, places: Floats) -> Integers:
        nodes, _ = nearest(self.node_tree, places, 1)
        return self.node_owners[nodes[:, 0]]

    def _neighbors(self, owners: Integers) -> tuple[list[Integers], Integers]:
        """The sites around each of these areas, and which of the areas took only the nearest in their radius."""
        found = [
            (sites, find_neighbors(index, self.centers[owners], self.recipe.neighborhood, self.recipe.space))
            for sites, index in self.indices
        ]
        neighbors = []
        for at, owner in enumerate(owners):
            inside = self.points[self.point_owners == owner][:MOST_NEIGHBORS]
            around = [sites[near.sites[at, : near.counts[at]]] for sites, near in found]
            neighbors.append(np.unique(np.concatenate([[owner], inside, *around])))
        crowded = np.any([near.crowded for _, near in found], axis=0)
        return neighbors, owners[np.flatnonzero(crowded)]

    def _matrices(self, neighbors: list[Integers]) -> Iterator[Floats]:
        """The covariances within each set. The sets overlap, and a pair of areas is dear, so each is done once."""
        count = len(self.centers)
        keys = [np.minimum.outer(sites, sites) * count + np.maximum.outer(sites, sites) for sites in neighbors]
        pairs = np.unique(np.concatenate([key[np.triu_indices(len(key))] for key in keys]))
        covariances = self.recipe.covariance.of_pairs(self.data.supports, *np.divmod(pairs, count))
        return (covariances[np.searchsorted(pairs, key)] for key in keys)
