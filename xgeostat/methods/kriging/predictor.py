"""Kriging a block of steps: which system serves which step, and what holds for all of them."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.sites import snapped
from xgeostat.kernels.covariance import Supports, Table
from xgeostat.methods.observations import (
    Observations,
    alike_steps,
    drift_columns,
    merge_coincident,
    of_steps,
    variable_spans,
)
from xgeostat.methods.solvers.areal import ArealSystem
from xgeostat.methods.solvers.base import Prediction, Targets, honor_data, point_targets
from xgeostat.methods.solvers.dense import dense_systems
from xgeostat.methods.solvers.local import LocalSystem
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.solvers.series import SeriesSystem, series_steps
from xgeostat.methods.transforms import Warp, steady_steps
from xgeostat.models import internal
from xgeostat.models.table import tabulate
from xgeostat.status import Status, is_present

_SITES_TO_RESCALE, _AREAS_TO_RESCALE = 2000, 200


class System(Protocol):
    def predict(self, targets: Targets) -> Prediction: ...

    def leave_out(self, buffer: float | None, sites: Integers | None = None) -> Prediction:
        """Each of the system's sites, or each of these, from the others that lie beyond the buffer."""


class _Share(NamedTuple):
    steps: Integers
    sites: Integers
    system: System


def gaussian(recipe: Recipe, data: Observations, repeats: Integers) -> tuple[Observations, Warp | None]:
    """The observations as they are kriged: transformed, with all their error, and merged where they coincide."""
    warp = None if recipe.transform is None else Warp.of(recipe.transform, data.values, recipe.in_time, recipe.alone)
    values = data.values if warp is None else warp.forward(data.values)
    return merge_coincident(
        dataclasses.replace(data, values=values, errors=data.errors + recipe.model.error_variance), repeats
    ), warp


class Predictor:
    """Everything about a block of steps that does not depend on the targets. Predictions are on the Gaussian scale."""

    steps: int  # that are predicted
    searches: bool  # it uses a moving neighbourhood
    parts = 1  # a prediction has the rows of all steps this many times
    factors: Floats | None = None  # (step, variable): what variances are rescaled by
    sites: Floats  # the points of the observations

    def __init__(self, recipe: Recipe, warp: Warp | None) -> None:
        self.recipe, self.warp = recipe, warp
        self.table: Table = tabulate(recipe.model, recipe.space.frame, recipe.node_spacing)

    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        """Krige the targets where `wanted` (step or 1, target) says so."""
        placed = np.isfinite(targets.centers[:, 0] + targets.centers[:, 1] + targets.centers[:, 2])
        present = is_present(targets.drift)
        described = np.asarray(present.all(axis=2))
        if not described.all():
            targets = dataclasses.replace(targets, drift=np.where(present, targets.drift, 1.0))
        out = self._predict(targets, wanted & described & placed)
        # Cokriging flags each variable by its own sill.
        if (
            targets.drift.shape[2] > 1
            and internal.is_bounded(self.recipe.model)
            and np.ndim(sill := self.recipe.model.sill) == 0
        ):
            out.flag_extrapolation(sill if self.factors is None else sill * self.factors)
        reasons = {Status.MISSING_COVARIATE: described, Status.INVALID_POSITION: placed, Status.MASKED: wanted}
        for reason, fine in reasons.items():
            if not fine.all():
                out.fail(np.broadcast_to(~fine, out.status.shape), reason)
        return out

    def _predict(self, targets: Targets, usable: Booleans) -> Prediction:
        raise NotImplementedError

    def leave_out(self, buffer: float | None) -> Prediction:
        """Each observation at the predicted steps, from the others that lie beyond the buffer."""
        raise NotImplementedError

    def factors_at(self, where: Supports) -> Floats | float:
        """What the variances (step, place) are rescaled by."""
        if self.factors is None:
            return 1.0
        return self.factors[:, where.tags[:, 0].astype(int)] if len(where.tags) else self.factors

    def at_points(self, places: list[Floats], reference: Reference, covariates: list[Floats]) -> Targets:
        """Targets at coordinates that broadcast against each other."""
        points = snapped(self.recipe.space.embed(places, reference), reference, self.sites, self.recipe.space)
        return point_targets(
            self.table, points, drift_columns(self.recipe.polynomial(supports.from_points(points)), covariates)
        )


class Kriging(Predictor):
    """Each step from its own observations."""

    def __init__(
        self, recipe: Recipe, data: Observations, warp: Warp | None = None, counts: Integers | None = None
    ) -> None:
        """`counts` are the observations at each step, if `data` holds only those that the targets need."""
        super().__init__(recipe, warp)
        self.data, self.steps, self.sites = data, len(data.values), data.supports.nodes
        self.shares: list[_Share] = []
        valid = data.valid
        counts, everywhere = valid.sum(axis=1) if counts is None else counts, np.arange(valid.shape[1])
        enough = valid.sum(axis=1) >= recipe.neighborhood.min_points
        if (steps := np.flatnonzero(enough & (counts <= recipe.all_up_to))).size:
            for members, sites, system in dense_systems(self.table, data.select(steps, everywhere), recipe.mean):
                self.shares.append(_Share(steps[members], sites, system))
        searched = enough & (counts > recipe.all_up_to)
        self.searches = bool(searched.any())
        for suited, spare in series_steps(recipe, self.table, data):
            if (steps := np.flatnonzero(searched & suited)).size:
                self.shares.append(
                    _Share(steps, everywhere, SeriesSystem(self.table, data.select(steps, everywhere), recipe, spare))
                )
                searched[steps] = False
        if (steps := np.flatnonzero(searched)).size:
            for members, sites in alike_steps(valid[steps], of_steps(data.errors, steps), of_steps(data.drift, steps)):
                part = data.select(steps[members], sites)
                kind = LocalSystem if supports.all_points(part.supports) else ArealSystem
                self.shares.append(_Share(steps[members], sites, kind(self.table, part, recipe)))
        self.factors = self.variance_factors() if recipe.rescale else None

    def variance_factors(self) -> Floats:
        """The mean squared z-score (step, variable) of leaving out one observation at a time."""
        spans = variable_spans(self.data.supports).values()
        factors = np.ones((len(self.data.values), len(spans)))
        for steps, sites, system in self.shares:
            most = {
                LocalSystem: _SITES_TO_RESCALE,
                SeriesSystem: _SITES_TO_RESCALE,
                ArealSystem: _AREAS_TO_RESCALE,
            }.get(type(system), len(sites))
            chosen = np.arange(0, len(sites), -(-len(sites) // most))
            found, part = system.leave_out(None, chosen), self.data.select(steps, sites[chosen])
            squares = (part.values - found.estimate) ** 2 / np.maximum(found.variance + part.errors, 1e-200)
            for variable, span in enumerate(spans):
                own = squares[:, (span.start <= sites[chosen]) & (sites[chosen] < span.stop)]
                counts = np.isfinite(own).sum(axis=1)
                factors[steps, variable] = np.where(counts > 2, np.nansum(own, axis=1) / np.maximum(counts, 1), 1.0)
        steady = np.all([steady_steps(self.data.values[:, span]) for span in spans], axis=0)
        return np.where(steady[:, None], 0.0, factors)

    def _rescaled(self, out: Prediction, where: Supports) -> Prediction:
        np.maximum(out.variance, 0.0, out=out.variance)
        if self.factors is not None:
            out.variance[:] *= self.factors_at(where)
        return out

    def leave_out(self, buffer: float | None) -> Prediction:
        out = Prediction.failed(self.data.values.shape, Status.TOO_FEW_NEIGHBORS)
        for steps, sites, system in self.shares:
            out.put(np.ix_(steps, sites), system.leave_out(buffer))
        out.fail(self.data.valid.sum(axis=1) <= self.recipe.neighborhood.min_points, Status.TOO_FEW_NEIGHBORS)
        return self._rescaled(out, self.data.supports)

    def _predict(self, targets: Targets, usable: Booleans) -> Prediction:
        if usable.all() and len(self.shares) == 1 and len(self.shares[0].steps) == self.steps:
            return honor_data(
                self.data, targets, self._rescaled(self.shares[0].system.predict(targets), targets.supports)
            )
        out = Prediction.failed((self.steps, len(targets)), Status.TOO_FEW_NEIGHBORS)
        for steps, _, system in self.shares:
            if (chosen := np.flatnonzero(of_steps(usable, steps).any(axis=0))).size == len(targets):
                out.put(steps, system.predict(targets.at(steps)))
            elif chosen.size:
                out.put(np.ix_(steps, chosen), system.predict(targets.at(steps).take(chosen)))
        return honor_data(self.data, targets, self._rescaled(out, targets.supports))


@dataclass(frozen=True)
class PointJob:
    """Kriges at points: estimate, variance and status on the data's scale, then each quantile."""

    reference: Reference
    quantiles: tuple[float, ...] = ()

    def __call__(
        self, kriging: Predictor, places: list[Floats], covariates: list[Floats], wanted: Booleans
    ) -> list[Any]:
        found = kriging.predict(kriging.at_points(places, self.reference, covariates), wanted)
        return on_data_scale(found, kriging.warp, self.quantiles)


def on_data_scale(prediction: Prediction, warp: Warp | None, levels: tuple[float, ...]) -> list[Any]:
    mean, variance, status = prediction
    quantiles = [mean + np.sqrt(variance) * ndtri(level) for level in levels]
    if warp is None:
        return [mean, variance, status, *quantiles]
    return [*warp.moments(mean, variance), status, *map(warp.back, quantiles)]
