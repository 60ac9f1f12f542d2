"""Making observations independent, which is all that a likelihood or a global trend needs of a solver."""

from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from xgeostat._types import Floats, Integers
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.kernels import limits
from xgeostat.kernels.cholesky import whiten_part
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.solvers.factor import MOST_EXACT, Factor
from xgeostat.methods.solvers.vecchia import Mapper, Vecchia
from xgeostat.models.covariance import Covariance

# A matrix of this size fits in the second-level cache.
_IN_CACHE = 450


class Whitener(Protocol):
    """For one set of sites, under any covariance. Rows are (column, site)."""

    approximate: bool

    def whiten(
        self, covariance: Covariance, errors: Floats, rows: Floats, mapper: Mapper = map
    ) -> tuple[Floats, Floats] | None:
        """The whitened rows, and each site's conditional log-variance. None if the covariance is singular."""

    def whiten_regularized(self, covariance: Covariance, errors: Floats, rows: Floats) -> Floats:
        """The whitened rows, with a little noise added if the covariance is singular."""


class ExactWhitener:
    """By the Cholesky factor of the whole covariance matrix."""

    approximate = False

    def __init__(self, sites: Supports) -> None:
        self.sites = sites

    def whiten(
        self, covariance: Covariance, errors: Floats, rows: Floats, mapper: Mapper = map
    ) -> tuple[Floats, Floats] | None:
        sites = covariance.attach(self.sites)
        return whiten_by_matrix(covariance.between(sites, sites), np.arange(len(errors)), errors, rows)

    def whiten_regularized(self, covariance: Covariance, errors: Floats, rows: Floats) -> Floats:
        return Factor(covariance, covariance.attach(self.sites), errors).whiten(rows.T.copy()).T


def whiten_by_matrix(whole: Floats, sites: Integers, errors: Floats, rows: Floats) -> tuple[Floats, Floats] | None:
    """As `Whitener.whiten`, for these sites of a covariance matrix."""
    if len(sites) + len(rows) <= _IN_CACHE:
        whitened, reciprocals, shrinkage = whiten_part(whole, sites, errors, rows)
        return (whitened, -2 * np.log(reciprocals)) if shrinkage * limits.SMALLEST_PIVOT <= 1 else None
    matrix = whole.copy() if len(sites) == len(whole) else whole.take(sites, axis=0).take(sites, axis=1)
    diagonal = np.einsum("ii->i", matrix)
    diagonal += errors
    try:
        lower = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    if (np.diag(lower) ** 2 < limits.SMALLEST_PIVOT * diagonal).any():
        return None
    whitened, _ = lapack.dtrtrs(lower.T, rows.T, trans=1)
    return whitened.T, 2 * np.log(np.diag(lower))


def choose_whitener(
    sites: Supports, metric: Metric = PLAIN, most_exact: int = MOST_EXACT, most_terms: int | None = None
) -> Whitener:
    """The exact one for few sites. `metric` and `most_terms` are for Vecchia's approximation of many."""
    if len(sites.starts) - 1 <= most_exact:
        return ExactWhitener(sites)
    return Vecchia(sites, most_terms, metric)
