"""A moving neighbourhood for long series with a few gaps at every step."""

import math
from collections.abc import Iterator

import numpy as np

from xgeostat._types import Booleans, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index
from xgeostat.kernels.covariance import Table, covariance_with_neighbors
from xgeostat.kernels.series import Series, Surroundings, krige_series
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import Prediction, Targets
from xgeostat.methods.solvers.local import FAR, LocalSystem
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.status import Status

#: Fewer steps than this do not repay an inversion for each target.
FEWEST_STEPS = 16
_MOST_NEIGHBORS, _TILE = 64, 256
# For steps that miss up to this share of the sites, this share more of them outlasts all but the rarest run of gaps.
_SPARE_SITES = {0.15: 0.5, 0.42: 1.25}


def series_steps(recipe: Recipe, table: Table, data: Observations) -> Iterator[tuple[Booleans, float]]:
    """The steps for each `SeriesSystem`, and its share of spare sites. Nothing depends on what shares a chunk."""
    neighborhood, gaps, fewer = recipe.neighborhood, 1 - data.valid.sum(axis=1) / max(1, data.valid.shape[1]), 0.0
    plain = (
        table.bounded
        and not (neighborhood.sectors or neighborhood.smooth or neighborhood.global_trend)
        and supports.all_points(data.supports)
    )
    if recipe.long_series and plain and (neighborhood.max_points or math.inf) <= _MOST_NEIGHBORS:
        for most, spare in _SPARE_SITES.items():
            yield (gaps > fewer) & (gaps <= most), spare
            fewer = most


class SeriesSystem:
    """Steps with the same errors and drift. What the series kernel leaves undone is kriged step by step."""

    def __init__(self, table: Table, data: Observations, recipe: Recipe, spare: float) -> None:
        self.table, self.data, self.recipe = table, data, recipe
        self.index, self._single = Index(data.supports.nodes, recipe.metric), dict[int, tuple[Integers, LocalSystem]]()
        far, wanted = FAR if recipe.widening else {}, recipe.neighborhood.max_points or 0
        mean, values = math.nan if recipe.mean is None else recipe.mean, np.ascontiguousarray(data.values.T)
        self.series = Series(
            data.supports.nodes,
            self.index.coordinates,
            data.errors[0],
            data.drift[0],
            values,
            mean,
            wanted,
            np.array(list(far), np.int64),
            np.array(list(far.values()), float),
        )
        self.most = wanted + max(8, round(wanted * spare))

    def _one_step(self, step: int) -> tuple[Integers, LocalSystem]:
        if step not in self._single:
            sites = np.flatnonzero(self.data.valid[step])
            self._single[step] = sites, LocalSystem(self.table, self.data.select(np.array([step]), sites), self.recipe)
        return self._single[step]

    def predict(self, targets: Targets) -> Prediction:
        shape = len(self.data.values), len(targets)
        out, done = Prediction(np.empty(shape), np.empty(shape), np.zeros(shape, np.int8)), np.zeros(shape, bool)
        for start in range(0, len(targets) if len(targets.drift) == 1 and targets.spread is None else 0, _TILE):
            tile = slice(start, start + _TILE)
            some = targets.take(tile)
            sites, counts = self.index.nearest(some.centers, self.most, self.recipe.neighborhood.radius or math.inf)
            covariances = covariance_with_neighbors(self.table, some.supports, self.data.supports, sites, counts)
            near = Surroundings(
                sites,
                counts,
                covariances,
                self.recipe.metric(some.centers),
                np.ascontiguousarray(some.drift[0]),
                some.variances,
            )
            out.estimate[:, tile], out.variance[:, tile], done[:, tile] = (
                array.T for array in krige_series(self.table, self.series, near)
            )
        for step in np.flatnonzero(~done.all(axis=1)):
            rest = np.flatnonzero(~done[step])
            out.put(
                np.ix_([step], rest), self._one_step(int(step))[1].predict(targets.at(slice(step, step + 1)).take(rest))
            )
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        sites = np.arange(self.data.values.shape[1]) if sites is None else sites
        out = Prediction.failed((len(self.data.values), len(sites)), Status.TOO_FEW_NEIGHBORS)
        for step, valid in enumerate(self.data.valid[:, sites]):
            own, system = self._one_step(step)
            out.put(np.ix_([step], valid), system.leave_out(buffer, np.searchsorted(own, sites[valid])))
        return out
