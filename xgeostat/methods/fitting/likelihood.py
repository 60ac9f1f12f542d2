"""The Gaussian likelihood of observations with gaps. Every step has trend coefficients of its own."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.kernels.covariance import Table, covariance_between
from xgeostat.methods.observations import Observations, alike_steps, of_steps
from xgeostat.methods.solvers.factor import MOST_EXACT, independent_basis
from xgeostat.methods.solvers.vecchia import Mapper
from xgeostat.methods.solvers.whitening import Whitener, choose_whitener, whiten_by_matrix
from xgeostat.models.covariance import Covariance


class Fit(NamedTuple):
    """−2 log L is `freedom` · ln 2π + `determinant` + `quadratic`."""

    freedom: int
    determinant: float
    quadratic: float

    def deviance(self, factor: float = 1.0) -> float:
        """With all covariances multiplied by `factor`."""
        return self.freedom * math.log(2 * math.pi * factor) + self.determinant + self.quadratic / factor

    @property
    def best_factor(self) -> float:
        return max(self.quadratic / self.freedom, 1e-300)


@dataclass(frozen=True, eq=False)
class _Group:
    """Steps with the same gaps, errors and drift."""

    sites: Integers
    errors: Floats
    rows: Floats  # (column, site): an orthonormal basis of the drift, then the steps
    terms: int
    to_coefficients: Floats  # from that basis to the drift's own columns
    whitener: Whitener


class Likelihood:
    """`most_terms` bounds the work of Vecchia's approximation, and `mapper` spreads the groups over threads."""

    def __init__(
        self,
        data: Observations,
        restricted: bool,
        most_exact: int = MOST_EXACT,
        most_terms: int | None = None,
        mapper: Mapper = map,
        metric: Metric = PLAIN,
    ) -> None:
        self.data, self.restricted, self.mapper, self.groups = data, restricted, mapper, []
        points, groups = data.supports.nodes, list(alike_steps(data.valid, data.errors, data.drift))
        for steps, sites in groups:
            if len(sites) < 2:
                continue
            basis, to_coefficients = independent_basis(of_steps(data.drift, steps[:1])[0][sites])
            if len(sites) > basis.shape[1]:
                rows = np.ascontiguousarray(np.vstack([basis.T, data.values[np.ix_(steps, sites)]]))
                most = most_terms and max(200, most_terms // len(groups))
                whitener = choose_whitener(supports.take(data.supports, sites), metric, most_exact, most)
                errors = of_steps(data.errors, steps[:1])[0][sites]
                self.groups.append(_Group(sites, errors, rows, basis.shape[1], to_coefficients, whitener))
        exact = [group.sites for group in self.groups if not group.whitener.approximate]
        # One matrix serves all exact groups, unless they are small parts of a large whole.
        self._shared = len(exact) > 1 and len(points) ** 2 <= sum(len(sites) ** 2 for sites in exact)

    @property
    def approximate(self) -> bool:
        return any(group.whitener.approximate for group in self.groups)

    @property
    def coefficient_count(self) -> int:
        return sum(group.terms * (len(group.rows) - group.terms) for group in self.groups)

    def evaluate(self, table: Table, error_variance: float) -> tuple[Fit, Floats] | None:
        """The fit and the trend's coefficients, averaged over the steps. None if the covariance is singular."""
        everything = covariance_between(table, self.data.supports, self.data.supports) if self._shared else None
        parts = list(
            (self.mapper if len(self.groups) > 1 else map)(
                lambda group: self._evaluate(group, table, error_variance, everything), self.groups
            )
        )
        if any(part is None for part in parts):
            return None
        fit = Fit(*(sum(column) for column in zip(*(part[0] for part in parts), strict=True)))
        return fit, np.hstack([part[1] for part in parts]).mean(axis=1)

    def _evaluate(
        self, group: _Group, table: Table, error_variance: float, everything: Floats | None
    ) -> tuple[Fit, Floats] | None:
        errors = group.errors + error_variance
        if everything is None or group.whitener.approximate:
            mapper = map if len(self.groups) > 1 else self.mapper
            found = group.whitener.whiten(Covariance(table), errors, group.rows, mapper)
        else:
            found = whiten_by_matrix(everything.take(group.sites, axis=0).take(group.sites, axis=1), errors, group.rows)
        if found is None:
            return None
        (whitened, determinant), steps = found, len(group.rows) - group.terms
        basis, triangle = np.linalg.qr(whitened[: group.terms].T)
        projected = basis.T @ whitened[group.terms :].T
        quadratic, freedom = float(np.square(whitened[group.terms :] - projected.T @ basis.T).sum()), whitened.shape[1]
        if self.restricted:
            determinant, freedom = (
                determinant + 2 * float(np.log(np.abs(np.diag(triangle))).sum()),
                freedom - group.terms,
            )
        return Fit(steps * freedom, steps * determinant, quadratic), group.to_coefficients @ np.linalg.solve(
            triangle, projected
        )
