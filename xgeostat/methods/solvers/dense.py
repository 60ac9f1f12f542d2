"""Kriging from all observations, for a stack of steps, with one factorisation.

With Q = K⁻¹, λ the simple kriging weights of the full set and M the sites missing at a step, leaving M out
adds λ_Mᵀ (Q_MM)⁻¹ λ_M to the variance, and gives the same estimate as filling M with −(Q_MM)⁻¹ Q_M· z. The
drift columns are filled and kriged like the data, and the trend makes up what their estimates fall short by.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels import limits
from xgeostat.kernels.triangles import SquaredNorms, inverse_cholesky
from xgeostat.methods.observations import Observations, alike_steps
from xgeostat.methods.solvers.base import EVERY_STEP, Prediction, Share, Targets
from xgeostat.methods.solvers.factor import Factor
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.models.covariance import Covariance
from xgeostat.status import Status

_TILE = 512
#: Beyond this share of missing sites, factorising the others is cheaper than correcting for the gap.
LARGEST_GAP = 0.45
# Correcting for a gap loses as many digits as the full matrix's condition number has.
_WORST_CONDITION = 1e10
# A site that keeps less than this share of its precision after the trend is needed to estimate that trend.
_LEAST_PRECISION_LEFT = 1e-9


@dataclass(frozen=True)
class DenseSolver(Solver):
    """Takes the steps with few observations, and shares them out among as few factorisations as will do."""

    all_up_to: int
    searches: ClassVar[bool] = False

    @classmethod
    def offer(cls, request: Request) -> Self | None:
        return cls(request.all_up_to) if request.all_up_to else None

    def memory_per_step(self, sites: int) -> float:
        """Each step keeps a matrix the size of its gap."""
        return max(1.0, LARGEST_GAP * min(sites, self.all_up_to)) ** 2

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        steps = steps[counts[steps] <= self.all_up_to]
        if not steps.size:
            return
        data = data.of_steps(steps)
        served = np.zeros(len(steps), bool)
        if (common := _common_share(recipe, data)) is not None:
            served[common.steps] = True
            yield common._replace(steps=steps[common.steps])
        for members, sites in alike_steps(data.valid, data.errors):
            if not served[members[0]]:
                system = DeferredSystem(data.select(members, sites), recipe.mean, recipe.covariance)
                yield Share(steps[members], sites, system)


def _common_share(recipe: Recipe, data: Observations) -> Share | None:
    """One factorisation for the steps that have small gaps and the same errors, if it is sound enough for that."""
    valid = data.valid
    errors = np.where(valid, data.errors, 0.0).max(axis=0)
    has_small_gap = valid.sum(axis=1) >= (1 - LARGEST_GAP) * np.count_nonzero(valid.any(axis=0))
    has_same_errors = (~valid | (data.errors == errors)).all(axis=1)
    steps = np.flatnonzero(has_small_gap & has_same_errors)
    if not steps.size:
        return None
    sites = np.flatnonzero(valid[steps].any(axis=0))
    shared = replace(data.select(steps, sites), errors=errors[None, sites])
    factor = Factor(recipe.covariance, shared.supports, shared.errors[0])
    if shared.valid.all() or (factor.is_steady and factor.condition < _WORST_CONDITION):
        return Share(steps, sites, DenseSystem(shared, recipe.mean, factor))
    return None


class _Gap(NamedTuple):
    steps: Integers
    absent: Integers  # the sites that those steps miss
    root: Floats  # R with Rᵀ R = (Q_MM)⁻¹


class Trend(NamedTuple):
    """What turns the simple kriging of the drift columns and of the data into a prediction. Rows are steps."""

    origins: Floats  # (step, column): from which the drift columns, and then the data, are measured
    mixing: Floats  # (step, column, column): takes a target's drift through the steps of Gram-Schmidt
    scales: Floats  # (step, column): the last of those steps, which is 0 for a column that adds nothing
    tolerances: Floats  # (step, column): how far a target may depart from such a column
    coefficients: Floats  # (step, column)
    means: int  # so many columns, at their start, are the means of variables
    regularized: bool

    def complete(self, targets: Targets, kriged: Floats, variance: Floats) -> Prediction:
        """`kriged` (step, column, target) and `variance` (target) are those of simple kriging."""
        moves, status = self.moves(targets, kriged[:, :-1])
        estimate = kriged[:, -1] + np.einsum("sc,sct->st", self.coefficients, moves) + self.origins[:, -1:]
        return Prediction(estimate, np.einsum("sct,sct->st", moves, moves) + variance, status)

    def moves(self, targets: Targets, kriged_drift: Floats) -> tuple[Floats, NDArray[np.int8]]:
        """How far (step, column, target) the weights must move along each drift column to meet it, and the status."""
        wanted = self.mixing @ (targets.drift.transpose(0, 2, 1) - self.origins[:, :-1, None])
        moves = wanted * self.scales[..., None] - kriged_drift
        status = np.zeros((len(moves), len(targets)), np.int8)
        if np.isfinite(self.tolerances).any():
            unmet = np.abs(wanted) > self.tolerances[..., None]
            moves[:, self.means :] *= ~unmet.any(axis=1, keepdims=True)
            status[unmet.any(axis=1)] = Status.TREND_DROPPED
            # In cokriging, a variable without observations has no mean to go by.
            status[unmet[:, : self.means].any(axis=1)] = Status.TOO_FEW_NEIGHBORS
            moves[:, 0][status == Status.TOO_FEW_NEIGHBORS] = np.nan
        if self.regularized:
            status[status != Status.TOO_FEW_NEIGHBORS] = Status.REGULARIZED
        return moves, status


class DenseSystem:
    """Steps that each have an observation. `mean` is None unless this is simple kriging."""

    most_left_out: int | None = None

    def __init__(self, data: Observations, mean: float | None, factor: Factor) -> None:
        self.data = data
        self.mean = mean
        self.factor = factor
        steps, sites = data.values.shape
        drift = np.broadcast_to(data.drift, (steps, *data.drift.shape[1:]))
        columns = np.concatenate([drift, data.values[..., None]], axis=2)
        # Measuring from the first observation keeps the digits, and gives a constant field back exactly.
        origins = columns[np.arange(steps), data.valid.argmax(axis=1)]
        origins[:, 0] = 0.0 if mean is None else mean
        columns = np.where(data.valid[..., None], columns - origins[:, None], 0.0)
        self.gaps = self._fill_gaps(columns)
        whitened = factor.whiten(columns.transpose(1, 0, 2).reshape(sites, -1))
        #: (step, column, site): the orthonormal drift columns, then the data
        self.rows = np.ascontiguousarray(whitened.T).reshape(steps, columns.shape[2], sites)
        self.trend = self._orthonormalize(origins)

    def _fill_gaps(self, columns: Floats) -> list[_Gap]:
        """Put into the columns, at the missing sites, the values that make those sites idle."""
        missing = ~self.data.valid
        if not missing.any():
            return []
        precision = self.factor.whitener.T @ self.factor.whitener
        gaps = []
        for steps, absent in alike_steps(missing):
            if len(absent):
                rows = precision[absent]
                root = inverse_cholesky(rows[:, absent])
                columns[np.ix_(steps, absent)] = -(root.T @ (root @ (rows @ columns[steps])))
                gaps.append(_Gap(steps, absent, SquaredNorms.padded(root)))
        return gaps

    def _orthonormalize(self, origins: Floats) -> Trend:
        """Gram-Schmidt at all steps at once."""
        steps = len(self.rows)
        terms = self.rows.shape[1] - 1
        mixing = np.tile(np.eye(terms), (steps, 1, 1))
        scales = np.zeros((steps, terms))
        tolerances = np.full((steps, terms), np.inf)
        for column in range(terms):
            own = self.rows[:, column]
            length = np.linalg.norm(own, axis=1)
            if column:
                length += limits.DRIFT_NOISE * np.abs(origins[:, column]) / scales[:, 0]
            for earlier in range(column):
                overlap = np.einsum("sn,sn->s", own, self.rows[:, earlier])[:, None]
                own -= overlap * self.rows[:, earlier]
                mixing[:, column] -= overlap * mixing[:, earlier] * scales[:, earlier, None]
            rest = np.linalg.norm(own, axis=1)
            independent = rest > limits.DEPENDENT_DRIFT * length
            np.divide(1.0, rest, out=scales[:, column], where=independent)
            tolerance = limits.UNMET_DRIFT * length * scales[:, 0]
            tolerances[~independent, column] = tolerance[~independent]
            own *= scales[:, column, None]
        coefficients = np.einsum("scn,sn->sc", self.rows[:, :-1], self.rows[:, -1])
        means = self.factor.covariance.variables
        return Trend(origins, mixing, scales, tolerances, coefficients, means, self.factor.regularized)

    def predict(self, targets: Targets) -> Prediction:
        shape = (len(self.rows), len(targets))
        out = Prediction(np.empty(shape), np.empty(shape), np.empty(shape, np.int8))
        swollen: list[int] = []
        for start in range(0, len(targets), _TILE):
            tile = slice(start, start + _TILE)
            prediction, suspects = self._predict_tile(targets.take(tile))
            out.put((EVERY_STEP, tile), prediction)
            swollen.extend(start + suspects)
        if swollen:
            factor = Factor(self.factor.covariance, self.data.supports, self.data.errors[0], regularize=True)
            steadier = DenseSystem(self.data, self.mean, factor)
            out.put((EVERY_STEP, swollen), steadier.predict(targets.take(np.array(swollen))))
        return out

    def _predict_tile(self, targets: Targets) -> tuple[Prediction, Integers]:
        """The prediction, and the targets whose weights are so large that they betray a singular system."""
        covariances, own = self.factor.covariances(targets.supports, targets.variances)
        whitened = self.factor.whiten(covariances)
        steps, width, sites = self.rows.shape
        kriged = (self.rows.reshape(-1, sites) @ whitened).reshape(steps, width, -1)
        out = self.trend.complete(targets, kriged, own - np.einsum("nt,nt->t", whitened, whitened))

        suspects = np.empty(0, np.intp)
        is_doubtful = self.factor.smallest_pivot < limits.SAFE_PIVOT
        if self.gaps or is_doubtful:
            weights = self.factor.weights(whitened)
            losses = SquaredNorms(weights)
            for gap in self.gaps:
                rows = gap.steps[0] if len(gap.steps) == 1 else gap.steps  # a single row is added to in place
                out.variance[rows] += losses(gap.root, gap.absent)
            if is_doubtful:
                suspects = np.flatnonzero(np.abs(weights).sum(axis=0) > limits.LARGEST_WEIGHTS)
        return out, suspects

    def duals(self) -> Floats:
        """`rows` as (step, column, site) that multiply plain covariances, not whitened ones."""
        return self.factor.weights(self.rows.reshape(-1, self.rows.shape[2]).T).T.reshape(self.rows.shape)

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        data = self.data
        if buffer is None:
            groups = [[site] for site in range(data.values.shape[1])]
        else:
            centers = supports.centers(data.supports)
            groups = KDTree(centers).query_ball_point(centers, buffer)
        residual, variance, solved = self._held_out_residuals(groups)
        out = Prediction(data.values - residual, variance - data.errors, np.zeros(solved.shape, np.int8))
        # Without some observations the trend cannot be estimated; those are kriged one by one.
        for step, site in zip(*np.nonzero(data.valid & ~solved), strict=True):
            out.put((step, site), self._without(step, site, groups[site]).pick((0, 0)))
        return out if sites is None else out.pick((EVERY_STEP, sites))

    def _held_out_residuals(self, groups: list[list[int]]) -> tuple[Floats, Floats, Booleans]:
        """The residual (step, site) of each site without its group, its variance, and where the two could be had.

        With P the precision left after the trend, a set G has residuals (P_GG)⁻¹ (P z)_G of covariance (P_GG)⁻¹.
        """
        whitener = self.factor.whitener
        valid = self.data.valid
        steps, _, count = self.rows.shape
        duals = self.duals()
        pulls = duals[:, -1] - np.einsum("sc,scn->sn", self.trend.coefficients, duals[:, :-1])
        has_company = np.array([len(group) for group in groups]) > 1
        precision = whitener.T @ whitener if self.gaps or has_company.any() else np.empty((0, 0))
        own = np.einsum("ij,ij->j", whitener, whitener)
        diagonal = own - np.einsum("scn,scn->sn", duals[:, :-1], duals[:, :-1])
        lost = dict.fromkeys(range(steps), np.empty((0, count)))
        for gap in self.gaps:
            rows = gap.root @ precision[gap.absent]
            diagonal[gap.steps] -= np.einsum("mn,mn->n", rows, rows)
            if has_company.any():
                lost |= dict.fromkeys(gap.steps.tolist(), rows)
        solved = valid & (diagonal > _LEAST_PRECISION_LEFT * own)
        variance = 1 / np.where(solved, diagonal, np.nan)
        residual = pulls * variance
        for step, site in zip(*np.nonzero(solved & has_company), strict=True):
            group = [site, *(other for other in groups[site] if other != site and valid[step, other])]
            taken = np.vstack([duals[step][:-1, group], lost[step][:, group]])
            scales, axes = np.linalg.eigh(precision[np.ix_(group, group)] - taken.T @ taken)
            solved[step, site] = scales[0] > _LEAST_PRECISION_LEFT * own[group].min()
            row = axes @ (axes[0] / np.maximum(scales, 1e-300))
            residual[step, site] = row @ pulls[step, group]
            variance[step, site] = row[0]
        return residual, variance, solved

    def _without(self, step: int, site: int, hidden: list[int]) -> Prediction:
        """One site at one step, from a new system without the hidden sites."""
        others = np.setdiff1d(np.flatnonzero(self.data.valid[step]), hidden)
        if not len(others):
            return Prediction.failed((1, 1), Status.TOO_FEW_NEIGHBORS)
        covariance = self.factor.covariance
        steps = np.array([step])
        one = self.data.select(steps, np.array([site]))
        targets = Targets(one.supports, supports.centers(one.supports), covariance.within(one.supports), one.drift)
        return DeferredSystem(self.data.select(steps, others), self.mean, covariance).predict(targets)


class DeferredSystem:
    """Steps with a matrix of their own. It is factorised where it is used: a year of them would not fit."""

    most_left_out: int | None = None

    def __init__(self, data: Observations, mean: float | None, covariance: Covariance) -> None:
        self.data = data
        self.mean = mean
        self.covariance = covariance

    def built(self) -> DenseSystem:
        return DenseSystem(self.data, self.mean, Factor(self.covariance, self.data.supports, self.data.errors[0]))

    def predict(self, targets: Targets) -> Prediction:
        return self.built().predict(targets)

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        return self.built().leave_out(buffer, sites)
