"""Kriging from all of many observations, with one sparse factorisation for each pattern of gaps.

The drift columns are smoothed like the data, and the trend makes up what their estimates fall short by.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers, SparseMatrix
from xgeostat.geometry import supports
from xgeostat.kernels import limits
from xgeostat.kernels.neighbors.search import coincident
from xgeostat.methods.observations import Observations, alike_steps, of_steps
from xgeostat.methods.solvers.base import EVERY_STEP, Prediction, Share, Targets, site_targets
from xgeostat.methods.solvers.factor import independent_basis
from xgeostat.methods.solvers.markov.field import forms_of_points
from xgeostat.methods.solvers.markov.posterior import Noise, Posterior, Smoothed
from xgeostat.methods.solvers.markov.recipe import MarkovRecipe
from xgeostat.methods.solvers.recipe import Recipe, Request, Solver
from xgeostat.status import Status

# Numbers that a step keeps for each cell: its field and variances, and with blocks or buffers its factor too.
_KEPT = 20
_KEPT_WITH_FACTOR = 250
# A site that keeps less than this share of its precision after the trend is needed to estimate that trend.
_LEAST_PRECISION_LEFT = 1e-7
_SITES_AT_ONCE = 256


@dataclass(frozen=True)
class PrecisionSolver(Solver):
    """Takes every step of a `MarkovRecipe`. Its plan knows when, so it makes no offers."""

    cells: int
    keeps_factor: bool
    searches: ClassVar[bool] = False

    @classmethod
    def offer(cls, request: Request) -> Self | None:
        return None

    def memory_per_step(self, sites: int) -> float:
        return self.cells * (_KEPT_WITH_FACTOR if self.keeps_factor else _KEPT)

    def claim(self, recipe: Recipe, data: Observations, steps: Integers, counts: Integers) -> Iterator[Share]:
        assert isinstance(recipe, MarkovRecipe)
        for members, sites in alike_steps(data.valid[steps], of_steps(data.errors, steps)):
            system = PrecisionSystem(data.select(steps[members], sites), recipe, keeps_factor=self.keeps_factor)
            yield Share(steps[members], sites, system)


class _Trend(NamedTuple):
    """The trend of some steps with the same drift, in terms that are orthonormal under K⁻¹."""

    steps: Integers
    mixing: Floats  # (drift column, term): makes the terms from the drift
    unmixing: Floats  # (term, drift column)
    sizes: Floats  # of each drift column
    coefficients: Floats  # (term, step)
    fields: Floats  # (cell, term)
    duals: Floats  # (site, term)


class PrecisionSystem:
    """Steps without gaps that have the same errors."""

    most_left_out: int | None = None

    def __init__(self, data: Observations, recipe: MarkovRecipe, *, keeps_factor: bool) -> None:
        assert recipe.dissection is not None
        self.data = data
        self.recipe = recipe
        self.noise = Noise(data.supports.nodes, data.errors[0], recipe.model.nugget)
        self.rows = recipe.covariance.rows(data.supports)
        posterior = Posterior(recipe.field, recipe.covariance.psill, recipe.dissection, self.rows, self.noise)
        self.regularized = posterior.regularized
        self.noise_precision = posterior.noise_precision
        self.among_corners = posterior.psill * posterior.factor.selected_inverse(recipe.field.lattice.corner_pairs())
        self.factor = posterior.factor if keeps_factor else None

        # Measuring from the first observation keeps the digits, and gives a constant field back exactly.
        steps = len(data.values)
        self.origins = data.values[:, :1] if recipe.mean is None else np.full((steps, 1), recipe.mean)
        bases = [independent_basis(drift) for drift in data.drift]
        smoothed = posterior.smooth(np.hstack([(data.values - self.origins).T, *(basis for basis, _ in bases)]))
        #: (cell, step) and (site, step): those of the values less their trend
        self.fields = smoothed.fields[:, :steps].copy()
        self.duals = smoothed.duals[:, :steps].copy()
        self.trends = []
        start = steps
        alike = np.split(np.arange(steps), len(bases))
        for members, drift, (basis, mixing) in zip(alike, data.drift, bases, strict=True):
            terms = slice(start, start + basis.shape[1])
            self.trends.append(self._take_off_trend(members, drift, basis, mixing, smoothed, terms))
            start = terms.stop

    def _take_off_trend(
        self, steps: Integers, drift: Floats, basis: Floats, mixing: Floats, smoothed: Smoothed, terms: slice
    ) -> _Trend:
        """Estimate the trend of these steps, whose `basis` is the drift times `mixing`, and was smoothed as `terms`."""
        orthonormal, triangle = np.linalg.qr(smoothed.whitened[:, terms])
        root = np.linalg.inv(triangle)
        trend = _Trend(
            steps=steps,
            mixing=mixing @ root,
            unmixing=triangle @ basis.T @ drift,
            sizes=np.abs(drift).max(axis=0),
            coefficients=orthonormal.T @ smoothed.whitened[:, steps],
            fields=smoothed.fields[:, terms] @ root,
            duals=smoothed.duals[:, terms] @ root,
        )
        self.fields[:, steps] -= trend.fields @ trend.coefficients
        self.duals[:, steps] -= trend.duals @ trend.coefficients
        return trend

    def predict(self, targets: Targets) -> Prediction:
        rows = self.recipe.covariance.rows(targets.supports)
        shared = self._shared_nugget(targets)
        if supports.all_points(targets.supports):
            # The sites at a target's own place tell this share of its nugget, and of the field's error there.
            left = 1 - shared @ self.noise_precision.sum(axis=1)
            simple_variance = left**2 * forms_of_points(rows, self.among_corners) + left * self.noise.nugget
        else:
            assert self.factor is not None
            simple_variance = self.recipe.covariance.psill * self.factor.quadratic_forms(rows)

        out = Prediction.failed((len(self.origins), len(targets)), Status.OK)
        residuals = (rows @ self.fields + shared @ self.duals).T + self.origins
        for trend in self.trends:
            drift = of_steps(targets.drift, trend.steps)
            wanted = drift @ trend.mixing
            shortfall = wanted - rows @ trend.fields - shared @ trend.duals
            estimate = residuals[trend.steps] + (wanted @ trend.coefficients.T[..., None])[..., 0]
            # A column that does not vary in the data has no coefficient, which matters where the target differs.
            unmet = np.abs(wanted @ trend.unmixing - drift) > limits.UNMET_DRIFT * (trend.sizes + np.abs(drift))
            status = np.where(unmet.any(axis=2), Status.TREND_DROPPED, Status.OK)
            out.put(trend.steps, (estimate, simple_variance + np.square(shortfall).sum(axis=2), status))
        if self.regularized:
            out.status[:] = Status.REGULARIZED
        return out

    def _shared_nugget(self, targets: Targets) -> SparseMatrix:
        """The covariance (target, site) that the nugget gives."""
        sites = len(self.noise.points)
        if not self.noise.nugget or not supports.all_points(targets.supports):
            return sparse.csr_array((len(targets), sites))
        places = self.noise.places
        members = sparse.csr_array((np.full(sites, self.noise.nugget), (places, np.arange(sites))))
        first = coincident(self.noise.points, targets.supports.nodes)
        hits = np.flatnonzero(first >= 0)
        at_places = sparse.csr_array((np.ones(len(hits)), (hits, places[first[hits]])), (len(targets), places[-1] + 1))
        return at_places @ members

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        """With T the precision left after the trend, a set G has residuals (T_GG)⁻¹ (T z)_G of covariance (T_GG)⁻¹."""
        data = self.data
        out = Prediction.failed(data.values.shape, Status.OK)
        solved = np.zeros(data.values.shape, bool)
        tree = KDTree(self.noise.points)
        if buffer is None:
            self._leave_out_each(out, solved)
        else:
            for start in range(0, tree.n, _SITES_AT_ONCE):
                tile = tree.indices[start : start + _SITES_AT_ONCE]
                self._leave_out_groups(tile, tree.query_ball_point(tree.data[tile], buffer), out, solved)
        # Without some observations the trend cannot be estimated; those are kriged one by one.
        for site in np.flatnonzero(~solved.all(axis=0)).tolist():
            hidden = [site] if buffer is None else tree.query_ball_point(tree.data[site], buffer)
            steps = np.flatnonzero(~solved[:, site])
            out.put((steps, site), self._without(steps, site, hidden).pick((EVERY_STEP, 0)))
        return out if sites is None else out.pick((EVERY_STEP, sites))

    def _leave_out_each(self, out: Prediction, solved: Booleans) -> None:
        explained = self.noise_precision.sum(axis=1) ** 2 * forms_of_points(self.rows, self.among_corners)
        own = self.noise_precision.diagonal() - explained
        for trend in self.trends:
            left = own - np.square(trend.duals).sum(axis=1)
            is_solved = left > _LEAST_PRECISION_LEFT * own
            variance = 1 / np.where(is_solved, left, np.nan)
            solved[trend.steps] = is_solved
            out.estimate[trend.steps] = self.data.values[trend.steps] - self.duals.T[trend.steps] * variance
            out.variance[trend.steps] = variance - self.noise.errors

    def _leave_out_groups(self, sites: Integers, groups: list[list[int]], out: Prediction, solved: Booleans) -> None:
        """Predict each of some sites that lie close together, without its group."""
        assert self.factor is not None
        hidden = np.unique(np.concatenate(groups))
        weights = self.noise_precision[hidden]
        own = weights[:, hidden].toarray() - self.recipe.covariance.psill * self.factor.gram(weights @ self.rows)
        for trend in self.trends:
            left = own - trend.duals[hidden] @ trend.duals[hidden].T
            for site, group in zip(sites, groups, strict=True):
                members = np.searchsorted(hidden, group)
                scales, axes = np.linalg.eigh(left[np.ix_(members, members)])
                if scales[0] <= _LEAST_PRECISION_LEFT * own[members, members].min():
                    continue
                at = group.index(site)
                row = axes @ (axes[at] / scales)
                residuals = row @ self.duals[group][:, trend.steps]
                solved[trend.steps, site] = True
                out.estimate[trend.steps, site] = self.data.values[trend.steps, site] - residuals
                out.variance[trend.steps, site] = row[at] - self.noise.errors[site]

    def _without(self, steps: Integers, site: int, hidden: list[int]) -> Prediction:
        """One site at some steps, from a new system without the hidden sites."""
        others = np.setdiff1d(np.arange(len(self.noise.points)), hidden)
        if not len(others):
            return Prediction.failed((len(steps), 1), Status.TOO_FEW_NEIGHBORS)
        data = self.data.of_steps(steps)
        system = PrecisionSystem(data.of_sites(others), self.recipe, keeps_factor=False)
        return system.predict(site_targets(self.recipe.covariance, data, np.array([site])))
