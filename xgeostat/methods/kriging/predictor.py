"""Kriging a chunk of steps: what holds whichever solver serves a step."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.sites import snapped
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.neighbors.search import Exclusion
from xgeostat.methods.kriging import block_sources, local_factors
from xgeostat.methods.kriging.block_covariates import SourceGrid
from xgeostat.methods.kriging.local_factors import LocalFactors
from xgeostat.methods.observations import (
    Observations,
    alike_steps,
    drift_columns,
    merge_coincident,
    of_steps,
    split_sources,
    variable_spans,
)
from xgeostat.methods.solvers.base import Prediction, Share, Targets, honor_data, honor_reports, point_targets
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.transforms import ends, steady_steps
from xgeostat.methods.warps import IDENTITY, Warp, make_warp
from xgeostat.status import Status, is_present

#: What a job gives for a chunk: arrays (step, target) of values or of flags.
Arrays = list[Floats | NDArray[np.int8]]


class Gaussian(NamedTuple):
    """Observations as they are kriged, and the way back to the data's scale."""

    data: Observations
    warp: Warp


def gaussian(recipe: Recipe, data: Observations, repeats: Integers) -> Gaussian:
    """Transform the observations, add the model's error to theirs, merge those that coincide, and attach traits."""
    data = recipe.admitted(data)
    warp = make_warp(recipe.transform, data.values, in_time=recipe.in_time, multivariate=recipe.multivariate)
    return Gaussian(warped(recipe, data, repeats, warp), warp)


def warped(recipe: Recipe, data: Observations, repeats: Integers, warp: Warp) -> Observations:
    """The observations of `gaussian`, under a warp that is known already."""
    where = recipe.covariance.attach(data.supports)
    errors = data.errors + recipe.model.error_variance
    data = dataclasses.replace(data, supports=where, values=warp.forward(data.values), errors=errors)
    return merge_coincident(data, repeats)


class Predictor(ABC):
    """Everything about a chunk of steps that does not depend on the targets. Predictions are on the Gaussian scale."""

    steps: int  # that are predicted
    searches: bool  # it uses a moving neighbourhood
    parts = 1  # a prediction has the rows of all steps this many times
    factors: Floats | None = None  # (step, variable): what variances are rescaled by
    local: Sequence[LocalFactors] = ()  # for each variable, if any: what multiplies that at each place
    sites: Floats  # the points of the observations
    site_supports: Supports  # the same with their sources, where a model can have any

    def __init__(self, recipe: Recipe, warp: Warp) -> None:
        self.recipe = recipe
        self.warp = warp
        self.covariance = recipe.covariance

    @abstractmethod
    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        """Krige the targets where `wanted` (step or 1, target) says so."""

    def factors_at(self, where: Supports) -> Floats | float:
        """What the variances (step, place) are rescaled by."""
        if self.factors is None:
            return 1.0
        if not len(where.tags):
            return self.factors * self.local[0].at(where) if self.local else self.factors
        variables = where.tags[:, 0].astype(int)
        factors = self.factors[:, variables]
        for variable, local in enumerate(self.local):
            own = np.flatnonzero(variables == variable)
            factors[:, own] *= local.at(supports.take(where, own))
        return factors

    def described(
        self, where: Supports, covariates: list[Floats], grids: Sequence[SourceGrid] = ()
    ) -> tuple[Supports, Floats]:
        """The supports of targets with their traits, and their drift.

        The model's sources end the covariates. Those that have `grids` are read from these at each node.
        """
        covariates, sources = split_sources(covariates, self.covariance.source_count)
        if sources.size:
            at_nodes = block_sources.at_nodes(where, sources, self.site_supports, self.covariance.sources)
            for grid in grids:
                found = grid.at(where.nodes, self.recipe.space)
                np.copyto(at_nodes[:, grid.column], found, where=np.isfinite(found + at_nodes[:, grid.column]))
            where = where._replace(sources=at_nodes)
        return self.covariance.attach(where), drift_columns(self.recipe.polynomial(where), covariates)

    def at_points(self, places: list[Floats], reference: Reference, covariates: list[Floats]) -> Targets:
        """Targets at coordinates that broadcast against each other."""
        space = self.recipe.space
        points = snapped(space.embed(places, reference), reference, self.sites, space)
        return point_targets(self.covariance, *self.described(supports.from_points(points), covariates))


class DirectPredictor(Predictor):
    """A predictor with one row for each step, which flags the targets that cannot be kriged."""

    @abstractmethod
    def _predict(self, targets: Targets, usable: Booleans) -> Prediction: ...

    @abstractmethod
    def leave_out(self, buffer: float | None) -> Prediction:
        """Predict each observation at the predicted steps from the others that lie beyond the buffer."""

    def held_out(self, data: Observations, buffer: float | None) -> tuple[Floats, Floats]:
        """The mean and variance of `leave_out`, with the errors of `data`, which are its own at the predicted steps."""
        mean, variance, _ = self.leave_out(buffer)
        return mean, variance + data.errors * self.factors_at(data.supports)

    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        placed = np.isfinite(targets.centers[:, 0] + targets.centers[:, 1] + targets.centers[:, 2])
        present = is_present(targets.drift)
        described = np.asarray(present.all(axis=2))
        if not described.all():
            targets = dataclasses.replace(targets, drift=np.where(present, targets.drift, 1.0))
        if not self.covariance.stationary:
            described = described & np.isfinite(supports.average(targets.supports, targets.supports.traits)).all(axis=1)
        inside = self.covariance.covers(targets.supports)
        out = self._predict(targets, wanted & described & placed & inside)
        self._flag_extrapolation(targets, out)
        reasons = {
            Status.MISSING_COVARIATE: described,
            Status.OUTSIDE_DOMAIN: inside,
            Status.INVALID_POSITION: placed,
            Status.MASKED: wanted,
        }
        for reason, fine in reasons.items():
            if not fine.all():
                out.fail(np.broadcast_to(~fine, out.status.shape), reason)
        return out

    def _flag_extrapolation(self, targets: Targets, out: Prediction) -> None:
        has_trend = targets.drift.shape[2] > 1
        # Cokriging flags each variable by its own sill, and without one sill no variance is too large.
        has_one_sill = self.covariance.bounded and np.ndim(self.recipe.model.sill) == 0
        if has_trend and has_one_sill:
            sill = self._sill(targets)
            out.flag_extrapolation(sill * self.factors_at(targets.supports))

    def _sill(self, targets: Targets) -> Floats | float:
        """The variance of an observation or, where that differs from place to place, the largest at stake."""
        model = self.recipe.model
        if self.covariance.stationary:
            return model.sill
        at_sites = np.fmax.reduce(self.covariance.point_variances(self.site_supports))
        return np.maximum(targets.variances, at_sites) + model.error_variance


class Kriging(DirectPredictor):
    """Kriges each step from its own observations."""

    def __init__(
        self, recipe: Recipe, data: Observations, warp: Warp = IDENTITY, counts: Integers | None = None
    ) -> None:
        """`counts` are the observations at each step, if `data` holds only those that the targets need."""
        super().__init__(recipe, warp)
        self.data = data
        self.steps = len(data.values)
        self.sites = data.supports.nodes
        self.site_supports = data.supports
        self.shares: list[Share] = []
        self.searches = False
        present = data.valid.sum(axis=1)
        unclaimed = present >= recipe.neighborhood.min_points
        for solver in recipe.solvers:
            for share in solver.claim(recipe, data, np.flatnonzero(unclaimed), present if counts is None else counts):
                self.shares.append(share)
                self.searches |= solver.searches
                unclaimed[share.steps] = False
        if recipe.rescale:
            self.factors, self.local = self.rescaling(recipe)

    def value_ends(self) -> Floats:
        """The `ends` of each step's values, on the Gaussian scale."""
        return ends(self.data.values)

    def rescaling(self, recipe: Recipe) -> tuple[Floats, list[LocalFactors]]:
        """The factors (step, variable) that a recipe asks for, and the local ones if it asks for those."""
        if recipe.rescale != "local":
            return self.variance_factors() * recipe.inflation, []
        errors, variances = self._left_out_errors
        squares = errors**2 / variances
        spans = variable_spans(self.data.supports).values()
        levels = [local_factors.levels(squares[:, span]) for span in spans]
        local = [
            LocalFactors(
                recipe, supports.take(self.data.supports, span), local_factors.relative(squares[:, span], level)
            )
            for span, level in zip(spans, levels, strict=True)
        ]
        steady = np.all([steady_steps(self.data.values[:, span]) for span in spans], axis=0)
        factors = np.column_stack(levels) * (local_factors.ALLOWANCE * recipe.inflation)
        return np.where(steady[:, None], 0.0, factors), local

    @functools.cached_property
    def _left_out_errors(self) -> tuple[Floats, Floats]:
        """The errors (step, site) of leaving out one observation at a time, and their variances."""
        found = self._left_out(None)
        return self.data.values - found.estimate, np.maximum(found.variance + self.data.errors, 1e-200)

    def variance_factors(self) -> Floats:
        """The mean squared z-score (step, variable) of leaving out one observation at a time."""
        spans = variable_spans(self.data.supports).values()
        factors = np.ones((self.steps, len(spans)))
        for steps, sites, system in self._shares_to_draw_from():
            chosen = evenly_left_out(len(sites), system.most_left_out)
            squares = self.squared_scores(Share(steps, sites, system), chosen)
            for variable, span in enumerate(spans):
                own = squares[:, (span.start <= sites[chosen]) & (sites[chosen] < span.stop)]
                factors[steps, variable] = mean_squares(own)
        steady = np.all([steady_steps(self.data.values[:, span]) for span in spans], axis=0)
        return np.where(steady[:, None], 0.0, factors)

    def _shares_to_draw_from(self) -> list[Share]:
        """Solvers for a fine target share out the sites in their own way, which must not change a step's factor."""
        draws_some = any(len(sites) > (system.most_left_out or len(sites)) for _, sites, system in self.shares)
        if self.recipe.tiling is None or not draws_some:
            return self.shares
        return Kriging(dataclasses.replace(self.recipe, tiling=None, rescale=False), self.data).shares

    def squared_scores(self, share: Share, chosen: Integers) -> Floats:
        """The squared z-scores (step, chosen) of leaving out some of a share's sites, one at a time."""
        found = share.system.leave_out(None, chosen)
        part = self.data.select(share.steps, share.sites[chosen])
        return np.asarray((part.values - found.estimate) ** 2 / np.maximum(found.variance + part.errors, 1e-200))

    def leave_out(self, buffer: float | None) -> Prediction:
        return self._rescaled(self._left_out(buffer), self.data.supports)

    def held_out(self, data: Observations, buffer: float | None) -> tuple[Floats, Floats]:
        if not self.local or self.factors is None:
            return super().held_out(data, buffer)
        found = self._left_out(buffer)
        errors, variances = self._left_out_errors
        out = np.maximum(found.variance, 0.0) + data.errors
        for variable, span in enumerate(variable_spans(data.supports).values()):
            levels = local_factors.levels(errors[:, span] ** 2 / variances[:, span])
            part = data.of_sites(np.arange(span.start, span.stop))
            for steps, sites in alike_steps(part.valid, part.errors):
                if not len(sites):
                    continue
                held = np.arange(len(sites))
                exclusion = Exclusion.indices(held, held + 1)
                if buffer is not None:
                    exclusion = Exclusion.within(np.full(len(sites), buffer))
                left_out = local_factors.LeftOut(self.recipe, part.select(steps, sites), held, exclusion)
                at = np.ix_(steps, sites + span.start)
                local = left_out.factors(errors[at], variances[at], levels[steps])
                out[at] *= local * self.factors[steps, variable, None]
        return found.estimate, out

    def _left_out(self, buffer: float | None) -> Prediction:
        out = Prediction.failed(self.data.values.shape, Status.TOO_FEW_NEIGHBORS)
        for steps, sites, system in self.shares:
            out.put(np.ix_(steps, sites), system.leave_out(buffer))
        out.fail(self.data.valid.sum(axis=1) <= self.recipe.neighborhood.min_points, Status.TOO_FEW_NEIGHBORS)
        return out

    def _predict(self, targets: Targets, usable: Booleans) -> Prediction:
        one_system_serves_all = len(self.shares) == 1 and len(self.shares[0].steps) == self.steps
        if one_system_serves_all and usable.all():
            out = self.shares[0].system.predict(targets)
        else:
            out = self._share_by_share(targets, usable)
        honor = honor_reports if self.recipe.in_time else honor_data
        return honor(self.data, targets, self._rescaled(out, targets.supports))

    def _share_by_share(self, targets: Targets, usable: Booleans) -> Prediction:
        out = Prediction.failed((self.steps, len(targets)), Status.TOO_FEW_NEIGHBORS)
        for steps, _, system in self.shares:
            chosen = np.flatnonzero(of_steps(usable, steps).any(axis=0))
            if chosen.size == len(targets):
                out.put(steps, system.predict(targets.at(steps)))
            elif chosen.size:
                out.put(np.ix_(steps, chosen), system.predict(targets.at(steps).take(chosen)))
        return out

    def _rescaled(self, out: Prediction, where: Supports) -> Prediction:
        np.maximum(out.variance, 0.0, out=out.variance)
        if self.factors is not None:
            out.variance[:] *= self.factors_at(where)
        return out


def evenly_left_out(count: int, most: int | None) -> Integers:
    """Which of so many sites are left out to judge a step's variances: at most `most`, or with None all."""
    return np.arange(0, count, math.ceil(count / most) if count and most else 1)


def mean_squares(squares: Floats) -> Floats:
    """The mean of each step's squared z-scores (step, site), or 1 if they are too few to tell."""
    counts = np.isfinite(squares).sum(axis=1)
    return np.where(counts > 2, np.nansum(squares, axis=1) / np.maximum(counts, 1), 1.0)


@dataclass(frozen=True)
class PointJob:
    """Kriges at points: estimate, variance and status on the data's scale, then each quantile."""

    reference: Reference
    quantiles: tuple[float, ...] = ()

    def __call__(self, kriging: Predictor, places: list[Floats], covariates: list[Floats], wanted: Booleans) -> Arrays:
        found = kriging.predict(kriging.at_points(places, self.reference, covariates), wanted)
        return on_data_scale(found, kriging.warp, self.quantiles)


def on_data_scale(prediction: Prediction, warp: Warp, levels: tuple[float, ...]) -> Arrays:
    """Estimate, variance, status and the quantiles at these levels."""
    mean, variance, status = prediction
    quantiles = [warp.back(mean + np.sqrt(variance) * ndtri(level)) for level in levels]
    return [*warp.moments(mean, variance), status, *quantiles]
