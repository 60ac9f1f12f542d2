"""Kriging a fine target from all observations, with the variance from nested boxes. The estimate is the plain one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.tiling import Tiling
from xgeostat.kernels.machine.simd import WIDTH
from xgeostat.kernels.products import SparseRows, in_spans
from xgeostat.kernels.triangles import gram
from xgeostat.methods.observations import Observations, alike_steps
from xgeostat.methods.solvers.base import EVERY_STEP, Prediction, Share, Targets
from xgeostat.methods.solvers.boxes import Boxes, leaf_cells
from xgeostat.methods.solvers.dense import LARGEST_GAP, DeferredSystem, DenseSystem
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.status import Status

#: With fewer observations than this, the plain product is faster.
FEWEST_SITES = 300
# Targets for each observation. With fewer, a box has too many near sites.
_LEAST_DENSITY = 6.0
# Multiplications for each value, in the usual case.
_COST = 20_000
# In `Boxes.unit`: what the variance may err by where a box is checked, and the covariances of any target.
_LARGEST_ERROR = 5e-10
_LARGEST_MISFIT = 1e-6
# A precision matrix whose trace is this many times that of one observation has lost the digits that are needed.
_LARGEST_TRACE = 1e7
_TARGETS_AT_ONCE = 2**16
# Their covariances stay in the cache, and an odd number of vectors keeps the rows from meeting in its lines.
_KRIGED_AT_ONCE = 15 * WIDTH


@dataclass(frozen=True, kw_only=True)
class FarFieldSolver(Solver):
    """Takes the steps that are kriged from all of many points, unless sharing a matrix with other steps is cheaper."""

    all_up_to: int
    steps: int  # in all
    errors_change: bool
    searches: ClassVar[bool] = False

    @classmethod
    def offer(cls, request: Request) -> Self | None:
        if request.all_up_to < FEWEST_SITES:
            return None
        return cls(all_up_to=request.all_up_to, steps=request.steps, errors_change=request.errors_change)

    def fewest_targets(self, recipe: Recipe, sites: int) -> int:
        may_differ = self.steps == 1 or self.errors_change or self.all_up_to < sites
        is_likely = recipe.tiling is not None and _suits(recipe) and FEWEST_SITES <= sites <= 4 * self.all_up_to
        return 64 * min(sites, self.all_up_to) if may_differ and is_likely else 0

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        tiling = recipe.tiling
        if tiling is None or not _suits(recipe) or not supports.all_points(data.supports):
            return
        sites = data.values.shape[1]
        present = data.valid[steps].sum(axis=1)
        gaps = sites - present
        sharing = 1 if self.errors_change else self.steps
        shared_cost = np.where(gaps > LARGEST_GAP * sites, np.inf, gaps**2 / 2 + sites**2 / 2 / sharing)
        is_fine = tiling.density * sites >= _LEAST_DENSITY * present
        takes_all = (counts[steps] <= self.all_up_to) & (present == counts[steps]) & (present >= FEWEST_SITES)
        # The boxes hold all sites, whether they report or not.
        members = steps[takes_all & is_fine & (shared_cost > _COST) & (8 * present >= sites)]
        if members.size:
            yield Share(members, np.arange(sites), FarFieldSystem(data.of_steps(members), recipe, tiling))


def _suits(recipe: Recipe) -> bool:
    """Covariances must be known at any point of a box."""
    return recipe.covariance.bounded and recipe.covariance.stationary


class FarFieldSystem:
    """Any steps. Those with the same gaps and errors share a matrix."""

    most_left_out: int | None = None

    def __init__(self, data: Observations, recipe: Recipe, tiling: Tiling) -> None:
        self.data = data
        self.recipe = recipe
        self.tiling = tiling
        self.groups = list(alike_steps(data.valid, data.errors))
        # One matrix is worked out once for all chunks. A year of them would not fit.
        self._only = self._factorized(*self.groups[0]) if len(self.groups) == 1 else None

    def predict(self, targets: Targets) -> Prediction:
        shape = (len(self.data.values), len(targets))
        out = Prediction(np.empty(shape), np.empty(shape), np.empty(shape, np.int8))
        if not supports.all_points(targets.supports):
            for steps, _, matrix in self._matrices():
                out.put(steps, matrix.system.predict(targets.at(steps)))
        elif len(targets) <= _TARGETS_AT_ONCE:
            self._predict_part(targets, out)
        else:
            cells = leaf_cells(self.tiling, targets.centers)
            order = np.lexsort((cells >> 3).T)
            for part in np.array_split(order, -(-len(order) // _TARGETS_AT_ONCE)):
                out.put((EVERY_STEP, part), self.predict(targets.take(part)))
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        out = Prediction.failed(self.data.values.shape, Status.TOO_FEW_NEIGHBORS)
        for steps, present, matrix in self._matrices():
            out.put(np.ix_(steps, present), matrix.system.leave_out(buffer))
        return out if sites is None else out.pick((EVERY_STEP, sites))

    def _predict_part(self, targets: Targets, out: Prediction) -> None:
        sites = self.data.supports
        boxes = Boxes(self.recipe.covariance, self.tiling, sites, targets.centers)
        at_checks = self.recipe.covariance.between(sites, supports.from_points(boxes.checks))
        columns = self.data.drift.shape[2] + 1
        duals = np.zeros((len(self.data.values), columns, supports.count(sites)))
        pending = []
        for steps, present, matrix in self._matrices():
            explained = matrix.explained(boxes, self.data.valid[steps[0]], at_checks)
            duals[np.ix_(steps, np.arange(columns), present)] = matrix.system.duals()
            pending.append((matrix.system.trend, explained))

        # Random sums of each target's covariances show whether the boxes miss any of them.
        probes = np.random.default_rng(0).standard_normal((supports.count(sites), 3))
        kriged = self._times_covariances(np.vstack([duals.reshape(-1, len(probes)), probes.T]), targets)
        misfit = np.abs(boxes.combined(probes)[: len(targets)].T - kriged[-3:]).max(axis=0)
        kriged = kriged[:-3].reshape(len(duals), columns, -1)
        for (steps, present), (trend, explained) in zip(self.groups, pending, strict=True):
            own = targets.at(steps)
            out.put(steps, trend.complete(own, kriged[steps], targets.variances - explained))
            unsound = np.flatnonzero(np.isnan(explained) | ~(misfit <= _LARGEST_MISFIT * boxes.unit))
            if unsound.size:
                system = (self._only or self._factorized(steps, present)).system
                out.put(np.ix_(steps, unsound), system.predict(own.take(unsound)))

    def _times_covariances(self, rows: Floats, targets: Targets) -> Floats:
        """The product of rows (row, site) and the covariances (site, target)."""
        sites = self.data.supports
        sparse = SparseRows(rows)
        out = np.empty((len(rows), len(targets)))
        for start in range(0, len(targets), _KRIGED_AT_ONCE):
            part = slice(start, start + _KRIGED_AT_ONCE)
            out[:, part] = sparse.times(self.recipe.covariance.between(sites, supports.take(targets.supports, part)))
        return out

    def _matrices(self) -> Iterator[tuple[Integers, Integers, "_Matrix"]]:
        for steps, sites in self.groups:
            yield steps, sites, self._only or self._factorized(steps, sites)

    def _factorized(self, steps: Integers, sites: Integers) -> "_Matrix":
        data = self.data.select(steps, sites)
        return _Matrix(DeferredSystem(data, self.recipe.mean, self.recipe.covariance).built())


class _Matrix:
    """The factorisation of a group of steps, and its inverse."""

    def __init__(self, system: DenseSystem) -> None:
        self.system = system
        self.precision = in_spans(gram(system.factor.whitener))

    def explained(self, boxes: Boxes, present: Booleans, at_checks: Floats) -> Floats:
        """By how much the observations lower each target's variance. It is NaN where the boxes cannot tell."""
        factor = self.system.factor
        count = len(boxes.leaf_of)
        if not (factor.is_steady and np.trace(self.precision) * boxes.sill < _LARGEST_TRACE):
            return np.full(count, np.nan)
        explained = boxes.explained(self.precision, present)
        whitened = factor.whiten(at_checks[present])
        errors = np.abs(explained[count:] - np.einsum("nt,nt->t", whitened, whitened))
        is_sound = errors.reshape(boxes.leaf_of.max() + 1, -1).max(axis=1) <= _LARGEST_ERROR * boxes.unit
        return np.where(is_sound[boxes.leaf_of], explained[:count], np.nan)
