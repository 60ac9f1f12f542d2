"""A moving neighbourhood for a target that is finer than the data, where adjacent targets share their work."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index
from xgeostat.geometry.tiling import Tiled, Tiling
from xgeostat.kernels.machine.simd import WIDTH
from xgeostat.kernels.moving.edges import Rule, Tiles, find_edges
from xgeostat.kernels.moving.tiles import Answers, Reports, Wanted, krige_tiles
from xgeostat.methods.observations import Observations, alike_steps
from xgeostat.methods.solvers.base import Prediction, Share, Targets
from xgeostat.methods.solvers.local import LocalSystem, StepByStep, described_sites, far_limits, takes_few_nearest
from xgeostat.methods.solvers.neighbors import fading_level, variance_gain
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver

# A target whose neighbours are not all among so many sites around its tile is kriged apart.
_MOST_CANDIDATES = 512
# At first a tile gets this many sites that report for each neighbour that is wanted, and a few more.
_SPARE = 1.75
# A step at which fewer of the sites report gets a system of its own, without the others.
_LEAST_PRESENT = 0.25
_VALUES_PER_CALL = 2**18


def time_per_value(tiling: Tiling | None) -> float:
    """About how many microseconds a value takes in these tiles."""
    return math.inf if tiling is None else 0.25 + 2.2 / tiling.density


@dataclass(frozen=True)
class TileSolver(Solver):
    """Takes every step of a recipe that has a tiling, whatever its gaps, errors and drift."""

    @classmethod
    def offer(cls, request: Request) -> Self:
        return cls()

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        if recipe.tiling is None or not takes_few_nearest(recipe, data) or not steps.size:
            return
        sites = described_sites(recipe, data)
        is_full = data.valid[steps].sum(axis=1) >= _LEAST_PRESENT * len(sites)
        groups: list[tuple[Integers, Integers]] = [(steps[is_full], sites)] if is_full.any() else []
        sparse = steps[~is_full]
        groups += [(sparse[members], present) for members, present in alike_steps(data.valid[sparse])]
        for members, own in groups:
            yield Share(members, own, TileSystem(data.select(members, own), recipe, recipe.tiling))


class TileSystem:
    """Any steps. What the tile kernel leaves undone is kriged target by target."""

    most_left_out: int | None = LocalSystem.most_left_out

    def __init__(self, data: Observations, recipe: Recipe, tiling: Tiling) -> None:
        self.data = data
        self.recipe = recipe
        self.tiling = tiling
        self.index = Index(recipe.metric.places(data.supports), recipe.metric.without_ellipses())
        self.apart = StepByStep(data, recipe)
        self.present = np.ascontiguousarray(data.valid.T)
        self.reports = Reports(
            sites=data.supports,
            coordinates=np.ascontiguousarray(self.index.coordinates),
            values=np.ascontiguousarray(data.values.T),
            errors=np.ascontiguousarray(data.errors.T),
            drift=np.ascontiguousarray(data.drift.swapaxes(0, 1)),
            mean=math.nan if recipe.mean is None else recipe.mean,
        )
        neighborhood = recipe.neighborhood
        far_ranks, far_shares = far_limits(recipe)
        self.rule = Rule(
            wanted=neighborhood.max_points or 0,
            fewest=neighborhood.min_points,
            squared_radius=math.inf if neighborhood.radius is None else neighborhood.radius * neighborhood.radius,
            far_ranks=far_ranks,
            far_shares=far_shares,
        )

    def predict(self, targets: Targets) -> Prediction:
        shape = (len(self.data.values), len(targets))
        out = Prediction(np.empty(shape), np.empty(shape), np.zeros(shape, np.int8))
        done = np.zeros(shape, bool)
        if supports.all_points(targets.supports) and targets.spread is None:
            self._krige(targets, Answers(out.estimate, out.variance, done))
        self.apart.complete(targets, done, out)
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        return self.apart.leave_out(buffer, sites)

    def _krige(self, targets: Targets, out: Answers) -> None:
        tiled = self.tiling.cut(targets.centers)
        candidates = math.ceil((_SPARE * self.rule.wanted + WIDTH) / self.data.valid.mean(axis=1).min())
        while True:
            calls = -(-tiled.members.size * max(len(out.done), WIDTH) // _VALUES_PER_CALL)
            parts = np.array_split(np.arange(len(tiled.anchors)), min(calls, len(tiled.anchors)))
            lacking = [self._krige_tiles(targets, tiled.take(part), candidates, out) for part in parts]
            again = np.flatnonzero(np.concatenate(lacking))
            if not again.size:
                return
            tiled = tiled.take(again)
            candidates *= 2

    def _krige_tiles(self, targets: Targets, tiled: Tiled, candidates: int, out: Answers) -> Booleans:
        """Krige from so many sites around each tile, and say which tiles must wait for more."""
        most = min(_MOST_CANDIDATES, len(self.present))
        metric = self.recipe.metric
        anchors = self._anchor_places(tiled.anchors)
        own = targets.take(tiled.members.ravel())
        places = own.places(metric)
        tiles = Tiles(
            starts=tiled.starts,
            centers=_in_lanes(metric(places)),
            across=_in_lanes(metric.across(places)),
            points=_in_lanes(own.centers),
            anchors=np.ascontiguousarray(metric(anchors)),
            sites=self.index.nearest(anchors, min(candidates, most))[0],
        )
        edges = find_edges(self.reports.coordinates, self.data.supports.nodes, self.present, tiles, self.rule)
        waiting = np.asarray(edges.uncovered & (candidates < most))
        edges.lengths[waiting] = 0
        fading = np.zeros((0, 0, WIDTH))
        if self.recipe.neighborhood.smooth:
            fading = fading_level(self.recipe, np.sqrt(np.maximum(edges.squared, 0))) * self._gains[:, None]
        wanted = Wanted(
            targets=tiled.members,
            traits=_in_lanes(own.supports.traits),
            variances=own.variances.reshape(-1, WIDTH),
            drift=_in_lanes(own.drift.swapaxes(0, 1)),
            fading=fading,
        )
        krige_tiles(self.recipe.covariance.table, self.reports, tiles, wanted, edges, out)
        return waiting

    def _anchor_places(self, anchors: Floats) -> Floats:
        """Where the metric depends on traits, those of a tile's middle are interpolated from the nearest sites."""
        places = self.index.places
        if not self.recipe.metric.reads_traits:
            return np.pad(anchors, ((0, 0), (0, places.shape[1] - 3)))
        sites, _ = self._plain_index.nearest(anchors, min(4, len(places)))
        weights = 1 / (self._plain_index.distances(anchors, sites) + 1e-100)
        return np.asarray((places[sites] * weights[..., None]).sum(axis=1) / weights.sum(axis=1, keepdims=True))

    @functools.cached_property
    def _plain_index(self) -> Index:
        return Index(self.data.supports.nodes)

    @functools.cached_property
    def _gains(self) -> Floats:
        if self.recipe.covariance.stationary:
            return np.ones(1)
        present = (supports.take(self.data.supports, np.flatnonzero(valid)) for valid in self.data.valid)
        return np.array([variance_gain(self.recipe, sites) for sites in present])


def _in_lanes(rows: Floats) -> Floats:
    """An array (target, ...) as (batch, ..., lane)."""
    return np.ascontiguousarray(np.moveaxis(rows.reshape(len(rows) // WIDTH, WIDTH, *rows.shape[1:]), 1, -1))
