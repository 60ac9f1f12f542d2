"""One trend for the whole field, so that only the residual is kriged in the neighbourhood."""

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.metric import PLAIN
from xgeostat.kernels import limits
from xgeostat.kernels.moving.apart import Solution, apply_weights
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.factor import independent_basis
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.solvers.whitening import choose_whitener
from xgeostat.models.nonstationary.search_metric import search_metric
from xgeostat.status import Status


class GlobalTrend:
    """Generalised least squares, for steps without gaps that share their errors and drift.

    The variance gains uᵀ (Fᵀ K⁻¹ F)⁻¹ u, where u is the part of the target's drift that the weights do not supply.
    """

    def __init__(self, recipe: Recipe, data: Observations) -> None:
        self.drift = data.drift[0]
        self.origins = data.values[:, :1]
        basis, self.mixing = independent_basis(self.drift)
        self.unmixing = basis.T @ self.drift
        rows = np.ascontiguousarray(np.vstack([basis.T, data.values - self.origins]))
        metric = PLAIN
        if recipe.space.reference.axes == 3 or not recipe.covariance.stationary:
            metric = search_metric(recipe.model, recipe.space)
        whitened = choose_whitener(data.supports, metric).whiten_regularized(recipe.covariance, data.errors[0], rows)
        terms = basis.shape[1]
        orthonormal, triangle = np.linalg.qr(whitened[:terms].T)
        self.root = np.linalg.inv(triangle)
        self.coefficients = (self.root @ orthonormal.T @ whitened[terms:].T).T
        self.basis = rows[:terms]
        self.residuals = rows[terms:] - self.coefficients @ self.basis

    def complete(
        self, steps: slice, simple: Solution, neighbors: Integers, drift: Floats
    ) -> tuple[Floats, Floats, Integers]:
        """Estimate, variance and status of targets with this drift, from their simple kriging solution."""
        wanted = drift @ self.mixing
        trend = self.origins[steps] + self.coefficients[steps] @ wanted.T
        estimate = trend + apply_weights(simple.weights, neighbors, self.residuals[steps], 0.0)
        unsupplied = (wanted - apply_weights(simple.weights, neighbors, self.basis, 0.0).T) @ self.root
        variance = simple.variances + np.square(unsupplied).sum(axis=1)
        # A column that does not vary in the data has no coefficient, which matters where the target differs.
        scale = np.abs(self.drift).max(axis=0) + np.abs(drift)
        unmet = (np.abs(wanted @ self.unmixing - drift) > limits.UNMET_DRIFT * scale).any(axis=1)
        return estimate, variance, np.where(unmet & (simple.status == Status.OK), Status.TREND_DROPPED, simple.status)
