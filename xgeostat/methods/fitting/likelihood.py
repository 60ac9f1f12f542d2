"""The Gaussian likelihood of observations with gaps. Every step has trend coefficients of its own."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import PLAIN, Metric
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
        """−2 log L with all covariances multiplied by `factor`."""
        return self.freedom * math.log(2 * math.pi * factor) + self.determinant + self.quadratic / factor

    @property
    def best_factor(self) -> float:
        """The factor for all covariances that gives the least deviance."""
        return max(self.quadratic / self.freedom, 1e-300)


class Innovations(NamedTuple):
    """How each observation of a group differs from what the earlier ones predict."""

    errors: Floats  # (step, site), in standard deviations
    log_variances: Floats  # (site)


class Evaluation(NamedTuple):
    """What the likelihood says of one covariance."""

    fit: Fit
    coefficients: Floats  # of the trend
    innovations: list[Innovations]


@dataclass(frozen=True, eq=False)
class _Group:
    """Steps with the same gaps, errors and drift."""

    sites: Integers
    errors: Floats
    rows: Floats  # (column, site): an orthonormal basis of the drift, then the steps
    terms: int
    to_coefficients: Floats  # from that basis to the drift's own columns
    whitener: Whitener

    @property
    def steps(self) -> int:
        return len(self.rows) - self.terms


class Likelihood:
    """The likelihood of one set of observations, for any covariance. If `restricted`, it is that of REML.

    Steps with more than `most_exact` observations use Vecchia's approximation, whose work `most_terms` bounds and
    whose neighbours are nearest in `metric`. `mapper` spreads the work over threads.
    """

    def __init__(
        self,
        data: Observations,
        restricted: bool,
        most_exact: int = MOST_EXACT,
        most_terms: int | None = None,
        mapper: Mapper = map,
        metric: Metric = PLAIN,
    ) -> None:
        self.data = data
        self.restricted = restricted
        self.mapper = mapper
        self.groups: list[_Group] = []
        alike = list(alike_steps(data.valid, data.errors, data.drift))
        for steps, sites in alike:
            if len(sites) < 2:
                continue
            basis, to_coefficients = independent_basis(of_steps(data.drift, steps[:1])[0][sites])
            terms = basis.shape[1]
            if len(sites) <= terms:
                continue
            rows = np.ascontiguousarray(np.vstack([basis.T, data.values[np.ix_(steps, sites)]]))
            most_in_group = most_terms and max(200, most_terms // len(alike))
            whitener = choose_whitener(supports.take(data.supports, sites), metric, most_exact, most_in_group)
            errors = of_steps(data.errors, steps[:1])[0][sites]
            self.groups.append(_Group(sites, errors, rows, terms, to_coefficients, whitener))
        exact_sizes = [len(group.sites) for group in self.groups if not group.whitener.approximate]
        # One matrix serves all exact groups, unless they are small parts of a large whole.
        whole_is_cheaper = len(data.supports.nodes) ** 2 <= sum(size**2 for size in exact_sizes)
        self._shares_a_matrix = len(exact_sizes) > 1 and whole_is_cheaper

    @property
    def approximate(self) -> bool:
        return any(group.whitener.approximate for group in self.groups)

    @property
    def coefficient_count(self) -> int:
        return sum(group.terms * group.steps for group in self.groups)

    def evaluate(self, covariance: Covariance, error_variance: float) -> Evaluation | None:
        """The fit and the trend's coefficients, averaged over the steps. None if the covariance is singular."""
        whole = None
        if self._shares_a_matrix:
            sites = covariance.attach(self.data.supports)
            whole = covariance.between(sites, sites)
        # The threads go to the groups or, if there is only one, to its whitener.
        over_groups: Mapper = map
        within_group: Mapper = map
        if len(self.groups) > 1:
            over_groups = self.mapper
        else:
            within_group = self.mapper

        def of_group(group: _Group) -> Evaluation | None:
            errors = group.errors + error_variance
            if whole is None or group.whitener.approximate:
                found = group.whitener.whiten(covariance, errors, group.rows, within_group)
            else:
                found = whiten_by_matrix(whole, group.sites, errors, group.rows)
            if found is None:
                return None
            return self._regress(group, *found)

        parts = [part for part in over_groups(of_group, self.groups) if part is not None]
        if len(parts) < len(self.groups):
            return None
        fit = Fit(
            freedom=sum(part.fit.freedom for part in parts),
            determinant=sum(part.fit.determinant for part in parts),
            quadratic=sum(part.fit.quadratic for part in parts),
        )
        coefficients = np.hstack([part.coefficients for part in parts]).mean(axis=1)
        return Evaluation(fit, coefficients, [one for part in parts for one in part.innovations])

    def _regress(self, group: _Group, whitened: Floats, log_variances: Floats) -> Evaluation:
        """Regress a group's whitened steps on its whitened drift. The coefficients are (term, step)."""
        drift = whitened[: group.terms]
        values = whitened[group.terms :]
        basis, triangle = np.linalg.qr(drift.T)
        projected = basis.T @ values.T
        errors = values - projected.T @ basis.T
        quadratic = float(np.square(errors).sum())
        determinant = float(np.sum(log_variances))
        # A quick likelihood predicts only some of the sites, and a lattice whitens into more columns than there are.
        freedom = min(len(group.sites), whitened.shape[1])
        if self.restricted:
            determinant += 2 * float(np.log(np.abs(np.diag(triangle))).sum())
            freedom -= group.terms
        fit = Fit(group.steps * freedom, group.steps * determinant, quadratic)
        coefficients = group.to_coefficients @ np.linalg.solve(triangle, projected)
        return Evaluation(fit, coefficients, [Innovations(errors, log_variances)])
