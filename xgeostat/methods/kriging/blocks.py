"""Kriging the means over shapes, with as many nodes as their variances need."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.geometry.areas.weighted import Weighted
from xgeostat.methods.kriging.block_covariates import BlockCovariates, SourceGrid, Variation
from xgeostat.methods.kriging.predictor import Kriging, Predictor
from xgeostat.methods.kriging.warped_blocks import WarpedBlocks
from xgeostat.methods.solvers.base import Prediction, Targets
from xgeostat.methods.warps import Identity
from xgeostat.status import Status

# Doubling the nodes per axis cuts the error at least fourfold, so a change this small leaves under a third of it.
_SETTLED = 0.005
_NODES_PER_TILE = 2**19


@dataclass(frozen=True, eq=False)
class BlockJob:
    """Kriges the means over the shapes of a chunk."""

    kind: Shapes  # without arrays; those are the chunk's places
    discretization: int | None  # nodes per axis, or None for as many as each variance needs
    covering: bool  # a wide shape takes the neighbours of all its parts
    fewest_nodes: int = 1  # per axis, at which the search for their number starts
    variation: Variation = dataclasses.field(default=Variation(), kw_only=True)  # of the covariates within a shape
    grids: Sequence[SourceGrid] = dataclasses.field(default=(), kw_only=True)  # only in a task

    def __call__(
        self, kriging: Predictor, places: list[Floats], covariates: list[Floats], wanted: Booleans
    ) -> Prediction:
        shapes = self.kind.holding(*places)
        further = covariates[: self.variation.array_count]
        covariates = covariates[len(further) :]
        job = dataclasses.replace(self, grids=self.variation.source_grids(further))
        further = further[len(job.grids) :]
        found = job._gaussian(kriging, shapes, covariates, wanted)
        if type(kriging.warp) is Identity:
            return found
        assert isinstance(kriging, Kriging)

        def estimate_with(columns: list[Floats]) -> Floats:
            return job._krige(kriging, shapes, np.arange(len(shapes)), 2, columns, wanted)[0].estimate

        within = BlockCovariates(self.variation, further, covariates, estimate_with)
        return WarpedBlocks(kriging, shapes, within, found, job.grids).on_data_scale(self.discretization)

    def _gaussian(self, kriging: Predictor, shapes: Shapes, covariates: list[Floats], wanted: Booleans) -> Prediction:
        """The means over the shapes, on the scale that is kriged."""
        levels = [level for level in shapes.levels if level >= self.fewest_nodes]
        first, *finer = levels if self.discretization is None else [self.discretization]
        out, within = self._krige(kriging, shapes, np.arange(len(shapes)), first, covariates, wanted)
        # Each step and shape stops at its own level, so that no value depends on what shares its chunk.
        # More nodes may yet find the part of a polygon that lies in the model's domain.
        may_be_found = (out.status == Status.OUTSIDE_DOMAIN) & shapes.irregular
        unsettled = (np.isfinite(out.variance) | may_be_found) & bool(finer)
        for level in finer:
            chosen = np.flatnonzero(unsettled.any(axis=0))
            if not chosen.size:
                break
            better, better_within = self._krige(kriging, shapes, chosen, level, covariates, wanted)
            steps, which = np.nonzero(unsettled[:, chosen])
            change = np.abs(better.variance - out.variance[:, chosen])
            where = (steps, chosen[which])
            if not shapes.irregular:
                # With so few nodes, the error from a station inside can cancel this one by chance.
                change = np.maximum(change, np.abs(better_within - within[chosen]))
            change[(better.status == Status.OUTSIDE_DOMAIN) | (out.status[:, chosen] == Status.OUTSIDE_DOMAIN)] = np.inf
            within[chosen] = better_within
            out.put(where, better.pick((steps, which)))
            moving = change > _SETTLED * np.nan_to_num(better.variance) + 1e-10 * np.abs(better_within)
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
        """Krige the chosen shapes with `level` nodes per axis. Gives the covariance within each shape too."""
        out = Prediction.failed((kriging.parts * kriging.steps, len(chosen)), Status.MASKED)
        within = np.empty(len(chosen))
        nodes_per_axis = max(level, 8) if self.covering else level
        size = max(1, _NODES_PER_TILE // nodes_per_axis**shapes.reference.axes // kriging.parts)
        for start in range(0, len(chosen), size):
            tile = slice(start, start + size)
            members = chosen[start : start + size]
            targets = self._targets(kriging, shapes.take(members), level, [column[:, members] for column in covariates])
            out.put((slice(None), tile), kriging.predict(targets, wanted[:, members]))
            within[tile] = targets.variances
        return out, within

    def _targets(self, kriging: Predictor, shapes: Shapes, level: int, covariates: list[Floats]) -> Targets:
        space = kriging.recipe.space
        nodes = shapes.supports(space, level)
        # A shape that has lost a node in a transformation has no place.
        zero_or_nan = 0 * np.add.reduceat(nodes.nodes[:, 0] * nodes.weights, nodes.starts[:-1])
        centers = shapes.centers(space) + zero_or_nan[:, None]
        nodes, drift = kriging.described(nodes, covariates, self.grids)
        targets = Targets(nodes, centers, kriging.covariance.within(nodes), drift)
        if not self.covering or not kriging.searches:
            return targets
        spread = shapes.supports(space, 32 if shapes.irregular else 8, even=True)
        if not kriging.covariance.stationary:
            spread, _ = kriging.described(spread, covariates, self.grids)
        return dataclasses.replace(targets, spread=spread)


@dataclass(frozen=True, eq=False)
class WeightedBlockJob(BlockJob):
    """Kriges weighted means. The places of a chunk are one array, of which every entry is all its `Weighted` shapes."""

    def __call__(
        self, kriging: Predictor, places: list[Floats], covariates: list[Floats], wanted: Booleans
    ) -> Prediction:
        shapes = cast(Weighted, places[0].flat[0])
        has_weight = shapes.totals > 0
        job = BlockJob(shapes, self.discretization, self.covering, self.fewest_nodes, variation=self.variation)
        out = job(kriging, list(shapes.arrays), covariates, wanted & has_weight)
        is_empty = np.broadcast_to(wanted & ~has_weight, (kriging.steps, len(has_weight)))
        out.fail(np.tile(is_empty, (kriging.parts, 1)), Status.NO_WEIGHT)
        return out
