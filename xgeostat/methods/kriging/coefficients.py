"""The coefficients of each step's trend, by generalised least squares."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.space import Space
from xgeostat.kernels import limits
from xgeostat.methods.kriging.predictor import Kriging
from xgeostat.methods.solvers.dense import DeferredSystem, DenseSystem
from xgeostat.methods.solvers.factor import independent_basis
from xgeostat.methods.solvers.global_trend import GlobalTrend
from xgeostat.methods.warps import is_steady


class _Fit(NamedTuple):
    """A trend in the terms of the drift columns. Where those depend on each other, it is one of many."""

    coefficients: Floats  # (step, column)
    roots: Floats  # (step or 1, column, any): R with R Rᵀ their covariance


def polynomial_terms(space: Space, degree: int) -> dict[str, Floats]:
    """For each term in the data's own coordinates, its coefficient as a combination of those of the drift columns."""
    count = space.monomials(space.center[None] + 1.0, degree).shape[1]
    columns = [space.polynomial_coefficients(unit, degree) for unit in np.eye(count)]
    return {name: np.array([column[name] for column in columns]) for name in columns[0]}


@dataclass(frozen=True)
class CoefficientJob:
    """Gives the coefficients (step, term) and their variances. The terms are the polynomial's, then the covariates'."""

    polynomial: tuple[str, ...]
    classes: tuple[range, ...]  # the columns, among those of the covariates, that hold one covariate's classes

    def __call__(
        self, kriging: Kriging, places: list[Floats], covariates: list[Floats], wanted: Booleans
    ) -> list[Floats]:
        data = kriging.data
        terms = self._terms(kriging)
        values = np.full((kriging.steps, len(terms)), np.nan)
        variances = np.full(values.shape, np.nan)
        for steps, fit in _fits(kriging):
            values[steps] = fit.coefficients @ terms.T
            variances[steps] = np.square(terms @ fit.roots).sum(axis=2)

        is_known = np.zeros(values.shape, bool)
        for steps, sites in data.alike(np.flatnonzero(data.valid.any(axis=1))):
            is_known[steps] = _are_determined(terms, data.select(steps[:1], sites).drift[0])
        is_known[is_steady(kriging.warp, kriging.steps)] = False
        if not kriging.covariance.bounded:  # the field has no mean
            is_known[:, 0] = False
        factors = np.broadcast_to(kriging.factors_at(data.supports), data.values.shape)
        variances *= (factors * data.valid).sum(axis=1, keepdims=True) / data.valid.sum(axis=1, keepdims=True).clip(1)
        return [np.where(is_known, values, np.nan), np.where(is_known, variances, np.nan)]

    def _terms(self, kriging: Kriging) -> Floats:
        """The matrix (term, column) that takes the coefficients of the drift columns to those that are reported."""
        own = polynomial_terms(kriging.recipe.space, kriging.recipe.trend)
        first = len(own["mean"])
        columns = kriging.data.drift.shape[2]
        # Sensors that move may at one step span the globe, where a trend has other terms than it has elsewhere.
        of_polynomial = np.array([own.get(name, np.full(first, np.nan)) for name in self.polynomial])
        of_polynomial = np.pad(of_polynomial, ((0, 0), (0, columns - first)))
        of_covariates = np.eye(columns)[first:]
        # The classes add up to the constant, so each is measured from the first, which the mean takes in.
        for group in self.classes:
            of_polynomial[0, first + group.start] += 1
            of_covariates[group.start : group.stop, first + group.start] -= 1
        return np.vstack([of_polynomial, of_covariates])


def _fits(kriging: Kriging) -> Iterator[tuple[Integers, _Fit]]:
    """Groups of steps with their trend, from all of their observations, whichever neighbourhood makes the map."""
    for share in kriging.shares:
        system = share.system
        if isinstance(system, DeferredSystem):
            system = system.built()
        if isinstance(system, DenseSystem):
            yield share.steps, _of_dense_system(system)
            continue
        for steps, sites in kriging.data.alike(share.steps):
            trend = GlobalTrend(kriging.recipe, kriging.data.select(steps, sites))
            coefficients = trend.coefficients @ trend.mixing.T
            coefficients[:, :1] += trend.origins
            yield steps, _Fit(coefficients, (trend.mixing @ trend.root)[None])


def _of_dense_system(system: DenseSystem) -> _Fit:
    """The system has orthonormal columns, measured from the first observation. This undoes both."""
    trend = system.trend
    roots = (trend.mixing * trend.scales[..., None]).swapaxes(1, 2).copy()
    roots[:, 0] -= np.einsum("sc,sck->sk", trend.origins[:, :-1], roots)
    coefficients = np.einsum("sck,sk->sc", roots, trend.coefficients)
    coefficients[:, 0] += trend.origins[:, -1]
    return _Fit(coefficients, roots)


def _are_determined(terms: Floats, drift: Floats) -> Booleans:
    """Whether observations with this drift (site, column) tell each term from the others."""
    basis, mixing = independent_basis(drift)
    sizes = np.abs(drift).max(axis=0)
    sizes[sizes == 0] = 1.0
    missed = np.abs(terms @ mixing @ (basis.T @ drift) - terms) / sizes
    return np.asarray(missed.max(axis=1) <= limits.UNMET_DRIFT * (np.abs(terms) / sizes).max(axis=1))
