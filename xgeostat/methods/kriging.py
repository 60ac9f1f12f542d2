"""Kriging a block of steps: which system serves which step, and what holds for all of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import Space
from xgeostat.kernels.covariance import Supports, Table, covariance_at
from xgeostat.kernels.search import coincident
from xgeostat.methods.areal import ArealSystem
from xgeostat.methods.dense import dense_systems
from xgeostat.methods.local import LocalSystem
from xgeostat.methods.observations import Observations, alike_steps, drift_columns, of_steps, polynomial
from xgeostat.methods.prediction import Prediction, Targets
from xgeostat.models.base import Model
from xgeostat.models.table import tabulate
from xgeostat.status import Status


class System(Protocol):
    def predict(self, targets: Targets) -> Prediction: ...


@dataclass(frozen=True, eq=False)
class Recipe:
    """The options of one kriging."""

    model: Model
    space: Space
    trend: int
    mean: float | None
    neighborhood: Neighborhood
    all_up_to: int  # a step with no more observations than this is kriged from all of them
    node_spacing: float = 0.0  # in observations that are areas

    def polynomial(self, where: Supports) -> Floats:
        return polynomial(self.space, self.trend if self.mean is None else None, where)


class Kriging:
    """Everything about a block of steps that does not depend on the targets."""

    def __init__(self, recipe: Recipe, data: Observations) -> None:
        self.recipe, self.data = recipe, data
        self.table: Table = tabulate(recipe.model, recipe.space.frame, recipe.node_spacing)
        self.systems: list[tuple[Integers, System]] = []
        valid, rule = data.valid, recipe.neighborhood
        counts, everywhere = valid.sum(axis=1), np.arange(valid.shape[1])
        enough = counts >= rule.min_points
        if (steps := np.flatnonzero(enough & (counts <= recipe.all_up_to))).size:
            for members, system in dense_systems(self.table, data.select(steps, everywhere), recipe.mean):
                self.systems.append((steps[members], system))
        steps = np.flatnonzero(enough & (counts > recipe.all_up_to))
        self.searches = bool(steps.size)
        if self.searches:
            for members, sites in alike_steps(valid[steps], of_steps(data.errors, steps), of_steps(data.drift, steps)):
                part = data.select(steps[members], sites)
                kind = LocalSystem if supports.all_points(part.supports) else ArealSystem
                self.systems.append((steps[members], kind(self.table, part, recipe.mean, rule, recipe.space)))

    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        """Krige the targets where `wanted` (step or 1, target) says so."""
        shape = len(self.data.values), len(targets)
        placed = np.isfinite(targets.centers[:, 0] + targets.centers[:, 1] + targets.centers[:, 2])
        described = np.asarray(np.isfinite(targets.drift).all(axis=2))
        usable = wanted & described & placed
        if usable.all():
            return self._predict_usable(targets)
        out = Prediction.failed(shape, Status.MASKED)
        if (chosen := np.flatnonzero(usable.any(axis=0))).size:
            some = targets.take(chosen)
            some.drift[~described[:, chosen]] = 1.0
            out.put((slice(None), chosen), self._predict_usable(some))
        reasons = {Status.MISSING_COVARIATE: described, Status.INVALID_POSITION: placed, Status.MASKED: wanted}
        for reason, fine in reasons.items():
            out.fail(np.broadcast_to(~fine, shape), reason)
        return out

    def _predict_usable(self, targets: Targets) -> Prediction:
        if len(self.systems) == 1 and len(self.systems[0][0]) == len(self.data.values):
            out = self.systems[0][1].predict(targets)
        else:
            out = Prediction.failed((len(self.data.values), len(targets)), Status.TOO_FEW_NEIGHBORS)
            for steps, system in self.systems:
                out.put(steps, system.predict(targets.at(steps)))
        np.maximum(out.variance, 0.0, out=out.variance)
        if supports.all_points(targets.supports) and supports.all_points(self.data.supports):
            self._honor_data(targets, out)
        return out

    def _honor_data(self, targets: Targets, out: Prediction) -> None:
        """A target on an error-free observation is that observation, without round-off."""
        data, points = self.data, self.data.supports.nodes
        sites = coincident(points, targets.centers)
        hits = np.flatnonzero(sites >= 0)
        sites = sites[hits]
        while len(hits):
            same_drift = np.isclose(data.drift[:, sites], targets.drift[:, hits], rtol=1e-12, atol=0).all(axis=2)
            exact = (data.errors[:, sites] == 0) & same_drift & ~np.isnan(data.values[:, sites] + out.estimate[:, hits])
            steps, which = np.nonzero(exact)
            out.estimate[steps, hits[which]] = data.values[steps, sites[which]]
            out.variance[steps, hits[which]] = 0.0
            # More sites may lie at the same place; they follow in the order.
            more = (sites + 1 < len(points)) & (points[(sites + 1) % len(points)] == points[sites]).all(axis=1)
            hits, sites = hits[more], sites[more] + 1


@dataclass(frozen=True)
class PointJob:
    """Kriges at points, given as coordinates that broadcast against each other."""

    reference: Reference

    def __call__(
        self, kriging: Kriging, places: list[Floats], covariates: list[Floats], wanted: Booleans
    ) -> Prediction:
        points = supports.from_points(kriging.recipe.space.embed(places, self.reference))
        variances = np.full(len(points.nodes), covariance_at(kriging.table, np.zeros((1, 3)))[0] + kriging.table.nugget)
        drift = drift_columns(kriging.recipe.polynomial(points), covariates)
        return kriging.predict(Targets(points, points.nodes, variances, drift), wanted)
