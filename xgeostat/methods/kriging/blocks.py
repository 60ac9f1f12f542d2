"""Kriging the means over shapes, with as many nodes as their variances need."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.areas.shapes import Polygons, Shapes
from xgeostat.kernels.covariance import covariance_within
from xgeostat.methods.kriging.predictor import Predictor
from xgeostat.methods.observations import drift_columns
from xgeostat.methods.solvers.base import Prediction, Targets
from xgeostat.status import Status

# Doubling the nodes per axis cuts the error at least fourfold, so a change this small leaves under a third of it.
_SETTLED = 0.005
_NODES_PER_TILE = 2**19


@dataclass(frozen=True, eq=False)
class BlockJob:
    kind: Shapes
    discretization: int | None
    covering: bool  # a wide shape takes the neighbours of all its parts

    def __call__(
        self, kriging: Predictor, places: list[Floats], covariates: list[Floats], wanted: Booleans
    ) -> Prediction:
        shapes = self.kind.holding(*places)
        first, *finer = shapes.levels if self.discretization is None else [self.discretization]
        out, within = self._krige(kriging, shapes, np.arange(len(shapes)), first, covariates, wanted)
        # Each step and shape stops at its own level, so that no value depends on what shares its chunk.
        unsettled = np.isfinite(out.variance) & bool(finer)
        for level in finer:
            if not (chosen := np.flatnonzero(unsettled.any(axis=0))).size:
                break
            better, better_within = self._krige(kriging, shapes, chosen, level, covariates, wanted)
            steps, which = np.nonzero(unsettled[:, chosen])
            change, where = np.abs(better.variance - out.variance[:, chosen]), (steps, chosen[which])
            if not isinstance(shapes, Polygons):
                # With so few nodes, the error from a station inside can cancel this one by chance.
                change = np.maximum(change, np.abs(better_within - within[chosen]))
            within[chosen] = better_within
            out.put(where, tuple(array[steps, which] for array in better))
            moving = change > _SETTLED * better.variance + 1e-10 * np.abs(better_within)
            # Variables stop together, so that their errors' covariances belong to the same nodes.
            moving = np.asarray(moving.reshape(kriging.parts, kriging.steps, -1).any(axis=0))
            unsettled[where] = moving[steps % kriging.steps, which]
        out.status[unsettled & (out.status == Status.OK)] = Status.COARSE_DISCRETIZATION
        return out

    def _krige(
        self,
        kriging: Predictor,
        shapes: Shapes,
        chosen: Integers,
        level: int,
        covariates: list[Floats],
        wanted: Booleans,
    ) -> tuple[Prediction, Floats]:
        """The prediction, and the covariance within each shape."""
        out, within = (
            Prediction.failed((kriging.parts * kriging.steps, len(chosen)), Status.MASKED),
            np.empty(len(chosen)),
        )
        size = max(1, _NODES_PER_TILE // max(level, 8 * self.covering) ** shapes.reference.axes // kriging.parts)
        for start in range(0, len(chosen), size):
            tile, members = slice(start, start + size), chosen[start : start + size]
            targets = self._targets(kriging, shapes.take(members), level, [column[:, members] for column in covariates])
            out.put((slice(None), tile), kriging.predict(targets, wanted[:, members]))
            within[tile] = targets.variances
        return out, within

    def _targets(self, kriging: Predictor, shapes: Shapes, level: int, covariates: list[Floats]) -> Targets:
        space = kriging.recipe.space
        nodes = shapes.supports(space, level)
        # A shape that has lost a node in a transformation has no place.
        centers = (
            shapes.centers(space) + 0 * np.add.reduceat(nodes.nodes[:, 0] * nodes.weights, nodes.starts[:-1])[:, None]
        )
        drift = drift_columns(kriging.recipe.polynomial(nodes), covariates)
        targets = Targets(nodes, centers, covariance_within(kriging.table, nodes), drift)
        if not self.covering or not kriging.searches:
            return targets
        spread = shapes.supports(space, 32 if isinstance(shapes, Polygons) else 8, even=True)
        return dataclasses.replace(targets, spread=spread)
