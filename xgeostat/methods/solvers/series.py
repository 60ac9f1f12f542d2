"""A moving neighbourhood for long series with a few gaps at every step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from xgeostat._types import Integers
from xgeostat.geometry.metric import Index
from xgeostat.kernels.machine.simd import WIDTH
from xgeostat.kernels.moving.series import Answers, Series, Surroundings, krige_series
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import Prediction, Share, Targets
from xgeostat.methods.solvers.local import LocalSystem, StepByStep, described_sites, far_limits, takes_few_nearest
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.methods.solvers.tiles import time_per_value

# Fewer steps than this do not repay an inversion for each target.
_FEWEST_STEPS = 16
_TILE = 256


class _Gaps(NamedTuple):
    """A class of steps by their gaps. Times are in microseconds, of which only ratios count."""

    most: float  # the share of the sites that are missing
    spare: float  # this share more sites outlasts all but the rarest run of gaps
    time_per_target: float
    time_per_value: float


_CLASSES = (_Gaps(0.15, 0.5, 25, 0.1), _Gaps(0.42, 1.25, 80, 0.35))


@dataclass(frozen=True)
class SeriesSolver(Solver):
    """Takes the steps that miss some of the sites, but not many."""

    steps: int  # of the whole series
    spans_steps: ClassVar[bool] = True

    @classmethod
    def offer(cls, request: Request) -> Self | None:
        changes = request.errors_change or request.drift_changes
        return cls(request.steps) if request.steps >= _FEWEST_STEPS and not changes else None

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        if recipe.neighborhood.smooth or not takes_few_nearest(recipe, data):
            return
        if not recipe.covariance.stationary and len(recipe.metric.across(recipe.metric.places(data.supports))):
            return  # the kernel measures no ellipses
        sites = described_sites(recipe, data)
        missing = 1 - data.valid[steps].sum(axis=1) / max(1, len(sites))
        fewest = 0.0
        for gaps in _CLASSES:
            members = steps[(missing > fewest) & (missing <= gaps.most)]
            if members.size and gaps.time_per_target / self.steps + gaps.time_per_value < time_per_value(recipe.tiling):
                yield Share(members, sites, SeriesSystem(data.select(members, sites), recipe, gaps.spare))
            fewest = gaps.most


class SeriesSystem:
    """Steps with the same errors and drift. What the series kernel leaves undone is kriged step by step.

    Each target looks at the share `spare` more sites than it wants, to stand in for those that are missing.
    """

    most_left_out: int | None = LocalSystem.most_left_out

    def __init__(self, data: Observations, recipe: Recipe, spare: float) -> None:
        self.data = data
        self.recipe = recipe
        self.index = Index(recipe.metric.places(data.supports), recipe.metric)
        self.apart = StepByStep(data, recipe)
        wanted = recipe.neighborhood.max_points or 0
        self.most = wanted + max(8, round(wanted * spare))
        far_ranks, far_shares = far_limits(recipe)
        self.series = Series(
            sites=data.supports,
            coordinates=self.index.coordinates,
            errors=data.errors[0],
            drift=data.drift[0],
            values=np.ascontiguousarray(np.pad(data.values.T, ((0, 0), (0, -len(data.values) % WIDTH)))),
            mean=math.nan if recipe.mean is None else recipe.mean,
            wanted=wanted,
            far_ranks=far_ranks,
            far_shares=far_shares,
        )

    def predict(self, targets: Targets) -> Prediction:
        shape = (len(self.data.values), len(targets))
        out = Prediction(np.empty(shape), np.empty(shape), np.zeros(shape, np.int8))
        done = np.zeros(shape, bool)
        shares_one_inverse = len(targets.drift) == 1 and targets.spread is None
        if shares_one_inverse:
            for start in range(0, len(targets), _TILE):
                tile = slice(start, start + _TILE)
                answers = self._krige_tile(targets.take(tile))
                out.estimate[:, tile] = answers.estimates.T
                out.variance[:, tile] = answers.variances.T
                done[:, tile] = answers.done.T
        self.apart.complete(targets, done, out)
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        return self.apart.leave_out(buffer, sites)

    def _krige_tile(self, targets: Targets) -> Answers:
        covariance = self.recipe.covariance
        places = targets.places(self.recipe.metric)
        sites, counts = self.index.nearest(places, self.most, self.recipe.neighborhood.radius or math.inf)
        near = Surroundings(
            sites=sites,
            counts=counts,
            covariances=covariance.with_neighbors(targets.supports, self.data.supports, sites, counts),
            centers=self.recipe.metric(places),
            drift=np.ascontiguousarray(targets.drift[0]),
            variances=targets.variances,
        )
        return krige_series(covariance.table, self.series, near, len(self.data.values))
