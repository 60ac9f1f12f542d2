"""Kriging from all observations, for a stack of steps, with one factorisation.

With Q = K⁻¹, λ the simple kriging weights of the full set and M the sites missing at a step, leaving M out
adds λ_Mᵀ (Q_MM)⁻¹ λ_M to the variance, and gives the same estimate as filling M with −(Q_MM)⁻¹ Q_M· z. The
drift columns are filled and kriged like the data, and the trend makes up what their estimates fall short by.
"""

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Table, covariance_within
from xgeostat.kernels.triangles import SquaredNorms
from xgeostat.methods.observations import Observations, alike_steps
from xgeostat.methods.solvers.base import Prediction, Targets
from xgeostat.methods.solvers.factor import Factor, inverse_cholesky
from xgeostat.status import Status

_TILE = 512


class DenseSystem:
    """Every step has an observation. `mean` is None unless this is simple kriging."""

    def __init__(self, data: Observations, mean: float | None, factor: Factor) -> None:
        self.data, self.mean, self.factor = data, mean, factor
        valid, steps = data.valid, np.arange(len(data.values))
        # Measuring from the first observation keeps the digits, and gives a constant field back exactly.
        columns = np.concatenate(
            [np.broadcast_to(data.drift, (len(steps), *data.drift.shape[1:])), data.values[..., None]], 2
        )
        self.origins = columns[steps, valid.argmax(axis=1)]
        self.origins[:, 0] = 0.0 if mean is None else mean
        columns = np.where(valid[..., None], columns - self.origins[:, None], 0.0)
        self.gaps = self._fill_gaps(columns)
        sites, width = columns.shape[1:]
        whitened = factor.whiten(columns.transpose(1, 0, 2).reshape(sites, -1))
        #: (step, column, site): the orthonormal drift columns, then the data
        self.rows = np.ascontiguousarray(whitened.T).reshape(len(steps), width, sites)
        self._orthonormalize()
        self.coefficients = np.einsum("scn,sn->sc", self.rows[:, :-1], self.rows[:, -1])

    def _fill_gaps(self, columns: Floats) -> list[tuple[Integers, Integers, Floats]]:
        missing = ~self.data.valid
        if not missing.any():
            return []
        precision, gaps = self.factor.whitener.T @ self.factor.whitener, []
        for steps, absent in alike_steps(missing):
            if len(absent):
                rows = precision[absent]
                root = inverse_cholesky(rows[:, absent])
                columns[np.ix_(steps, absent)] = -(root.T @ (root @ (rows @ columns[steps])))
                gaps.append((steps, absent, SquaredNorms.padded(root)))
        return gaps

    def _orthonormalize(self) -> None:
        """Gram-Schmidt at all steps at once. `mixing` takes a target's drift through the same operations."""
        steps, terms = len(self.rows), self.rows.shape[1] - 1
        self.mixing = np.tile(np.eye(terms), (steps, 1, 1))
        self.scales, self.tolerances = np.zeros((steps, terms)), np.full((steps, terms), np.inf)
        for column in range(terms):
            own = self.rows[:, column]
            length = np.linalg.norm(own, axis=1)
            if column:
                length += limits.DRIFT_NOISE * np.abs(self.origins[:, column]) / self.scales[:, 0]
            for earlier in range(column):
                overlap = np.einsum("sn,sn->s", own, self.rows[:, earlier])[:, None]
                own -= overlap * self.rows[:, earlier]
                self.mixing[:, column] -= overlap * self.mixing[:, earlier] * self.scales[:, earlier, None]
            rest = np.linalg.norm(own, axis=1)
            independent = rest > limits.DEPENDENT_DRIFT * length
            np.divide(1.0, rest, out=self.scales[:, column], where=independent)
            self.tolerances[~independent, column] = (limits.UNMET_DRIFT * length * self.scales[:, 0])[~independent]
            own *= self.scales[:, column, None]

    def predict(self, targets: Targets) -> Prediction:
        shape = len(self.rows), len(targets)
        out = Prediction(np.empty(shape), np.empty(shape), np.empty(shape, np.int8))
        swollen: list[int] = []
        for start in range(0, len(targets), _TILE):
            tile = slice(start, start + _TILE)
            prediction, suspects = self._predict_tile(targets.take(tile))
            out.put((slice(None), tile), prediction)
            swollen.extend(start + suspects)
        if swollen:
            factor = Factor(self.factor.table, self.data.supports, self.data.errors[0], regularize=True)
            steadier = DenseSystem(self.data, self.mean, factor)
            out.put((slice(None), swollen), steadier.predict(targets.take(np.array(swollen))))
        return out

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        """With P the precision left after the trend, a set G has residuals (P_GG)⁻¹ (P z)_G of covariance (P_GG)⁻¹."""
        whitener, data, (steps, width, count) = self.factor.whitener, self.data, self.rows.shape
        duals = self.factor.weights(self.rows.reshape(-1, count).T).T.reshape(steps, width, count)
        pulls = duals[:, -1] - np.einsum("sc,scn->sn", self.coefficients, duals[:, :-1])
        precision = whitener.T @ whitener if self.gaps or buffer is not None else None
        own, lost = np.einsum("ij,ij->j", whitener, whitener), [np.empty((0, count))] * steps
        diagonal = own - np.einsum("scn,scn->sn", duals[:, :-1], duals[:, :-1])
        for members, absent, root in self.gaps:
            assert precision is not None
            rows = root @ precision[absent]
            diagonal[members] -= np.einsum("mn,mn->n", rows, rows)
            for step in members if buffer is not None else ():
                lost[step] = rows
        # Without some observations the trend cannot be estimated; those are kriged one by one.
        fine = data.valid & (diagonal > 1e-9 * own)
        variance = 1 / np.where(fine, diagonal, np.nan)
        residual, centers = pulls * variance, supports.centers(data.supports)
        groups = (
            [[site] for site in range(count)] if buffer is None else KDTree(centers).query_ball_point(centers, buffer)
        )
        for step, site in zip(*np.nonzero(fine & (np.array([len(group) for group in groups]) > 1)), strict=True):
            assert precision is not None
            group = [site, *(other for other in groups[site] if other != site and data.valid[step, other])]
            taken = np.vstack([duals[step][:-1, group], lost[step][:, group]])
            scales, axes = np.linalg.eigh(precision[np.ix_(group, group)] - taken.T @ taken)
            fine[step, site] = scales[0] > 1e-9 * own[group].min()
            row = axes @ (axes[0] / np.maximum(scales, 1e-300))
            residual[step, site], variance[step, site] = row @ pulls[step, group], row[0]
        out = Prediction(data.values - residual, variance - data.errors, np.zeros(fine.shape, np.int8))
        for step, site in zip(*np.nonzero(data.valid & ~fine), strict=True):
            out.put((step, site), tuple(array.item() for array in self._without(step, site, groups[site])))
        return (
            out if sites is None else Prediction(out.estimate[:, sites], out.variance[:, sites], out.status[:, sites])
        )

    def _without(self, step: int, site: int, hidden: list[int]) -> Prediction:
        steps, others = np.array([step]), np.setdiff1d(np.flatnonzero(self.data.valid[step]), hidden)
        if not len(others):
            return Prediction.failed((1, 1), Status.TOO_FEW_NEIGHBORS)
        one = self.data.select(steps, np.array([site]))
        targets = Targets(
            one.supports, supports.centers(one.supports), covariance_within(self.factor.table, one.supports), one.drift
        )
        return DeferredSystem(self.data.select(steps, others), self.mean, self.factor.table).predict(targets)

    def _predict_tile(self, targets: Targets) -> tuple[Prediction, Integers]:
        covariances, own = self.factor.covariances(targets.supports, targets.variances)
        whitened = self.factor.whiten(covariances)
        steps, width, sites = self.rows.shape
        kriged = (self.rows.reshape(-1, sites) @ whitened).reshape(steps, width, -1)

        wanted = self.mixing @ (targets.drift.transpose(0, 2, 1) - self.origins[:, :-1, None])
        moves = wanted * self.scales[..., None] - kriged[:, :-1]
        status = np.zeros((steps, len(targets)), np.int8)
        if np.isfinite(self.tolerances).any():
            unmet, means = np.abs(wanted) > self.tolerances[..., None], self.factor.table.variables
            moves[:, means:] *= ~unmet.any(axis=1, keepdims=True)
            status[unmet.any(axis=1)] = Status.TREND_DROPPED
            # In cokriging, a variable without observations has no mean to go by.
            status[unmet[:, :means].any(axis=1)] = Status.TOO_FEW_NEIGHBORS
            moves[:, 0][status == Status.TOO_FEW_NEIGHBORS] = np.nan
        if self.factor.regularized:
            status[status != Status.TOO_FEW_NEIGHBORS] = Status.REGULARIZED
        estimate = kriged[:, -1] + np.einsum("sc,sct->st", self.coefficients, moves) + self.origins[:, -1:]
        variance = np.einsum("sct,sct->st", moves, moves) + (own - np.einsum("nt,nt->t", whitened, whitened))

        suspects, doubtful = np.empty(0, np.intp), self.factor.smallest_pivot < limits.SAFE_PIVOT
        if self.gaps or doubtful:
            weights = self.factor.weights(whitened)
            losses = SquaredNorms(weights)
            for members, absent, root in self.gaps:
                variance[members[0] if len(members) == 1 else members] += losses(root, absent)
            if doubtful:
                suspects = np.flatnonzero(np.abs(weights).sum(axis=0) > limits.LARGEST_WEIGHTS)
        return Prediction(estimate, variance, status), suspects


class DeferredSystem:
    """Steps with a matrix of their own. It is factorised where it is used: a year of them would not fit."""

    def __init__(self, data: Observations, mean: float | None, table: Table) -> None:
        self.data, self.mean, self.table = data, mean, table

    def _built(self) -> DenseSystem:
        return DenseSystem(self.data, self.mean, Factor(self.table, self.data.supports, self.data.errors[0]))

    def predict(self, targets: Targets) -> Prediction:
        return self._built().predict(targets)

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        return self._built().leave_out(buffer, sites)


# Beyond this share of missing sites, factorising the others is cheaper than correcting for the gap.
LARGEST_GAP = 0.45
# Correcting for a gap loses as many digits as the full matrix's condition number has.
_WORST_CONDITION = 1e10


def dense_systems(
    table: Table, data: Observations, mean: float | None
) -> list[tuple[Integers, Integers, DenseSystem | DeferredSystem]]:
    """Share the steps out among as few factorisations as will do: the steps, sites and system of each."""
    valid = data.valid
    groups = list(alike_steps(valid, data.errors))
    reporting = np.flatnonzero(valid.any(axis=0))
    errors = np.where(valid, data.errors, 0.0).max(axis=0)
    fits = (valid.sum(axis=1) >= (1 - LARGEST_GAP) * len(reporting)) & (~valid | (data.errors == errors)).all(axis=1)
    systems: list[tuple[Integers, Integers, DenseSystem | DeferredSystem]] = []
    if fits.any():
        steps, sites = np.flatnonzero(fits), np.flatnonzero(valid[fits].any(axis=0))
        shared = data.select(steps, sites)
        shared = Observations(shared.supports, shared.values, errors[None, sites], shared.drift)
        factor = Factor(table, shared.supports, shared.errors[0])
        steady = not factor.regularized and factor.smallest_pivot >= limits.SAFE_PIVOT
        if shared.valid.all() or (steady and factor.condition < _WORST_CONDITION):
            systems.append((steps, sites, DenseSystem(shared, mean, factor)))
            groups = [group for group in groups if not fits[group[0][0]]]
    return systems + [(steps, sites, DeferredSystem(data.select(steps, sites), mean, table)) for steps, sites in groups]
