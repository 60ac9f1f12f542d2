"""One trend for the whole field, so that only the residual is kriged in the neighbourhood."""

from typing import Any

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.space import Space
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Table
from xgeostat.kernels.local import apply_weights
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.factor import MOST_EXACT, Factor, independent_basis
from xgeostat.methods.solvers.vecchia import Vecchia
from xgeostat.status import Status


class GlobalTrend:
    """Generalised least squares, for steps without gaps that share their errors and drift.

    The variance gains uᵀ (Fᵀ K⁻¹ F)⁻¹ u, where u is the part of the target's drift that the weights do not supply.
    """

    def __init__(self, table: Table, data: Observations, space: Space) -> None:
        self.drift, errors, points = data.drift[0], data.errors[0], data.supports.nodes
        basis, self.mixing = independent_basis(self.drift)
        rows = np.ascontiguousarray(np.vstack([basis.T, data.values - data.values[:, :1]]))
        if len(points) <= MOST_EXACT:
            whitened = Factor(table, data.supports, errors).whiten(rows.T.copy()).T
        else:
            metric = Metric.of_model(table, space) if space.reference.axes == 3 else PLAIN
            vecchia, jitter = Vecchia(points, metric=metric), limits.REGULARIZATION * (table.amplitudes.sum() or 1.0)
            found = vecchia.whiten(table, errors, rows) or vecchia.whiten(table, errors + jitter, rows)
            assert found is not None
            whitened = found[0]
        terms = basis.shape[1]
        orthonormal, triangle = np.linalg.qr(whitened[:terms].T)
        self.root = np.linalg.inv(triangle)
        self.coefficients, self.origins = (self.root @ orthonormal.T @ whitened[terms:].T).T, data.values[:, :1]
        self.basis, self.residuals = rows[:terms], rows[terms:] - self.coefficients @ rows[:terms]
        self.unmixing = basis.T @ self.drift

    def complete(
        self, steps: slice, weights: Floats, neighbors: Integers, drift: Floats, variances: Floats, status: Integers
    ) -> tuple[Any, ...]:
        """Estimate, variance and status, from simple kriging weights."""
        wanted = drift @ self.mixing
        estimate = (
            self.origins[steps]
            + self.coefficients[steps] @ wanted.T
            + apply_weights(weights, neighbors, self.residuals[steps], 0.0)
        )
        unsupplied = (wanted - apply_weights(weights, neighbors, self.basis, 0.0).T) @ self.root
        # A column that does not vary in the data has no coefficient, which matters where the target differs.
        scale = np.abs(self.drift).max(axis=0) + np.abs(drift)
        unmet = (np.abs(wanted @ self.unmixing - drift) > limits.UNMET_DRIFT * scale).any(axis=1)
        return (
            estimate,
            variances + np.square(unsupplied).sum(axis=1),
            np.where(unmet & (status == 0), Status.TREND_DROPPED, status),
        )
