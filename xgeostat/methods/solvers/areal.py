"""Kriging from means over areas in a moving neighbourhood.

The targets nearest to one area share its neighbours, so that they average back to its value.
"""

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index
from xgeostat.kernels.covariance import Table, covariance_of_pairs
from xgeostat.kernels.search import nearest
from xgeostat.kernels.tree import build_tree
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import Prediction, Targets
from xgeostat.methods.solvers.dense import DeferredSystem, DenseSystem
from xgeostat.methods.solvers.factor import Factor
from xgeostat.methods.solvers.neighbors import MOST_NEIGHBORS, find_neighbors
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.status import Status


class ArealSystem:
    """Steps without gaps, some of whose observations are areas. Areas and points each give their own neighbours."""

    def __init__(self, table: Table, data: Observations, recipe: Recipe) -> None:
        self.table, self.data, self.mean, self.neighborhood, self.space = (
            table,
            data,
            recipe.mean,
            recipe.neighborhood,
            recipe.space,
        )
        sizes = np.diff(data.supports.starts)
        self.areas, self.points = np.flatnonzero(sizes > 1), np.flatnonzero(sizes == 1)
        self.centers = supports.centers(data.supports)
        self.node_owners = np.repeat(self.areas, sizes[self.areas])
        self.node_tree = build_tree(supports.take(data.supports, self.areas).nodes)
        self.indices = [
            (kind, Index(self.centers[kind], recipe.metric)) for kind in (self.areas, self.points) if len(kind)
        ]
        self.point_owners = self._owners(self.centers[self.points])

    def _owners(self, places: Floats) -> Integers:
        return self.node_owners[nearest(self.node_tree, places, 1)[0][:, 0]]

    def _neighborhoods(self, owners: Integers) -> tuple[list[Integers], Integers]:
        """The sites around each of these areas, and which of them took only the nearest in their radius."""
        found = [
            (kind, find_neighbors(index, self.centers[owners], self.neighborhood, self.space))
            for kind, index in self.indices
        ]
        neighborhoods = [
            np.unique(
                np.concatenate(
                    [
                        [owner],
                        self.points[self.point_owners == owner][:MOST_NEIGHBORS],
                        *(kind[near.sites[at, : near.counts[at]]] for kind, near in found),
                    ]
                )
            )
            for at, owner in enumerate(owners)
        ]
        return neighborhoods, owners[np.flatnonzero(np.any([near.crowded for _, near in found], axis=0))]

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        sites, steps = np.arange(len(self.centers)) if sites is None else sites, np.arange(len(self.data.values))
        out = Prediction.failed((len(steps), len(sites)), Status.TOO_FEW_NEIGHBORS)
        for at, (site, members) in enumerate(zip(sites, self._neighborhoods(sites)[0], strict=True)):
            system = DeferredSystem(self.data.select(steps, members), self.mean, self.table)
            out.put((slice(None), [at]), system.leave_out(buffer, np.flatnonzero(members == site)))
        return out

    def predict(self, targets: Targets) -> Prediction:
        out = Prediction.failed((len(self.data.values), len(targets)), Status.TOO_FEW_NEIGHBORS)
        chosen = np.arange(len(targets))
        if self.neighborhood.radius is not None:
            chosen = np.flatnonzero(nearest(self.node_tree, targets.centers, 1, self.neighborhood.radius)[1])
        owners = self._owners(targets.centers[chosen])
        order = np.argsort(owners, kind="stable")
        distinct, starts = np.unique(owners[order], return_index=True)
        if not len(distinct):
            return out
        neighborhoods, crowded = self._neighborhoods(distinct)
        count = len(self.centers)
        # Neighbourhoods overlap, and a mean covariance between two areas is dear, so each is worked out once.
        keys = [np.minimum.outer(sites, sites) * count + np.maximum.outer(sites, sites) for sites in neighborhoods]
        pairs = np.unique(np.concatenate([key[np.triu_indices(len(key))] for key in keys]))
        covariances = covariance_of_pairs(self.table, self.data.supports, *np.divmod(pairs, count))
        steps = np.arange(len(self.data.values))
        for members, sites, key in zip(np.split(chosen[order], starts[1:]), neighborhoods, keys, strict=True):
            if len(sites) >= self.neighborhood.min_points:
                data = self.data.select(steps, sites)
                factor = Factor(self.table, data.supports, data.errors[0], covariances[np.searchsorted(pairs, key)])
                out.put((slice(None), members), DenseSystem(data, self.mean, factor).predict(targets.take(members)))
        out.flag_crowding(chosen[np.isin(owners, crowded)])
        return out
