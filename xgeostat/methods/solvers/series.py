"""A moving neighbourhood for long series with a few gaps at every step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from xgeostat._types import Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index
from xgeostat.kernels.series import Answers, Series, Surroundings, krige_series
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import Prediction, Share, Targets
from xgeostat.methods.solvers.local import FAR, LocalSystem
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.status import Status

#: Fewer steps than this do not repay an inversion for each target.
FEWEST_STEPS = 16
_MOST_NEIGHBORS = 64
_TILE = 256
# For steps that miss up to this share of the sites, this share more of them outlasts all but the rarest run of gaps.
_SPARE_SITES = {0.15: 0.5, 0.42: 1.25}


@dataclass(frozen=True)
class SeriesSolver(Solver):
    """Takes the steps that miss some of the sites, but not many."""

    spans_steps: ClassVar[bool] = True

    @classmethod
    def offer(cls, request: Request) -> Self | None:
        return cls() if request.long_series else None

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        neighborhood = recipe.neighborhood
        takes_nearest = not (neighborhood.sectors or neighborhood.smooth or neighborhood.global_trend)
        is_small = (neighborhood.max_points or math.inf) <= _MOST_NEIGHBORS
        if not (recipe.covariance.bounded and takes_nearest and is_small and supports.all_points(data.supports)):
            return
        sites = np.arange(data.values.shape[1])
        if not recipe.covariance.stationary:
            if len(recipe.metric.across(recipe.metric.places(data.supports))):
                return  # the kernel measures no ellipses
            sites = np.flatnonzero(np.isfinite(data.supports.traits).all(axis=1))
        missing = 1 - data.valid[steps].sum(axis=1) / max(1, len(sites))
        fewest = 0.0
        for most, spare in _SPARE_SITES.items():
            if (members := steps[(missing > fewest) & (missing <= most)]).size:
                yield Share(members, sites, SeriesSystem(data.select(members, sites), recipe, spare))
            fewest = most


class SeriesSystem:
    """Steps with the same errors and drift. What the series kernel leaves undone is kriged step by step.

    Each target looks at the share `spare` more sites than it wants, to stand in for those that are missing.
    """

    most_left_out: int | None = LocalSystem.most_left_out

    def __init__(self, data: Observations, recipe: Recipe, spare: float) -> None:
        self.data = data
        self.recipe = recipe
        self.index = Index(recipe.metric.places(data.supports), recipe.metric)
        self._single_steps: dict[int, tuple[Integers, LocalSystem]] = {}
        wanted = recipe.neighborhood.max_points or 0
        self.most = wanted + max(8, round(wanted * spare))
        far = FAR if recipe.widening else {}
        self.series = Series(
            sites=data.supports,
            coordinates=self.index.coordinates,
            errors=data.errors[0],
            drift=data.drift[0],
            values=np.ascontiguousarray(data.values.T),
            mean=math.nan if recipe.mean is None else recipe.mean,
            wanted=wanted,
            far_ranks=np.array(list(far), np.int64),
            far_shares=np.array(list(far.values()), float),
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
        for step in np.flatnonzero(~done.all(axis=1)):
            rest = np.flatnonzero(~done[step])
            _, system = self._single_step(int(step))
            out.put(np.ix_([step], rest), system.predict(targets.at(slice(step, step + 1)).take(rest)))
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        if sites is None:
            sites = np.arange(self.data.values.shape[1])
        out = Prediction.failed((len(self.data.values), len(sites)), Status.TOO_FEW_NEIGHBORS)
        for step, valid in enumerate(self.data.valid[:, sites]):
            present, system = self._single_step(step)
            out.put(np.ix_([step], valid), system.leave_out(buffer, np.searchsorted(present, sites[valid])))
        return out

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
        return krige_series(covariance.table, self.series, near)

    def _single_step(self, step: int) -> tuple[Integers, LocalSystem]:
        """The sites that report at a step, and their system."""
        if step not in self._single_steps:
            sites = np.flatnonzero(self.data.valid[step])
            self._single_steps[step] = sites, LocalSystem(self.data.select(np.array([step]), sites), self.recipe)
        return self._single_steps[step]
