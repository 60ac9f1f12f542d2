"""Cokriging: the variables become one set of sites, tagged with their variable and divided by its deviation."""

import dataclasses
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgeostat._types import Booleans, Floats
from xgeostat.geometry import supports
from xgeostat.geometry.reference import Reference
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.kriging.local_factors import LocalFactors
from xgeostat.methods.kriging.predictor import Arrays, Kriging, Predictor, on_data_scale
from xgeostat.methods.observations import Observations, join
from xgeostat.methods.solvers.base import Prediction, Targets
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.warps import IDENTITY, Warp
from xgeostat.models import internal
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.status import Status, is_present


def _model(recipe: Recipe) -> Coregionalization:
    assert isinstance(recipe.model, Coregionalization)
    return recipe.model


def single_recipes(recipe: Recipe) -> list[Recipe]:
    """A recipe for each variable, with which its observations are prepared."""
    return [
        dataclasses.replace(recipe, model=_model(recipe)[name], multivariate=True) for name in _model(recipe).variables
    ]


class Scale(NamedTuple):
    """What is taken off a variable, and what it is then divided by."""

    mean: float
    deviation: float


def scales(recipe: Recipe) -> list[Scale]:
    deviations = internal.deviations(_model(recipe))
    return list(map(Scale, recipe.means or np.zeros(len(deviations)), deviations))


def _shared_out(drift: Floats, shares: Floats) -> Floats:
    """Drift columns for each variable, of places that have these shares (place or 1, variable) in them.

    The constant stays first, and the other variables' means follow as differences from the first one's.
    """
    if not drift.shape[2]:
        return drift
    own = (drift[..., None] * shares[:, None]).reshape(*drift.shape[:2], -1)
    own[..., 0] = 1.0
    return own


def combine(recipe: Recipe, parts: Sequence[Observations]) -> Observations:
    """The observations of all variables as one set, standardised and tagged."""
    tagged = []
    for variable, (part, (mean, deviation)) in enumerate(zip(parts, scales(recipe), strict=True)):
        enough = part.valid.sum(axis=1, keepdims=True) >= recipe.neighborhood.min_points
        values = np.where(enough, (part.values - mean) / deviation, np.nan)
        drift = _shared_out(part.drift, np.eye(len(parts))[[variable]])
        tagged.append(Observations(supports.tagged(part.supports, variable), values, part.errors / deviation**2, drift))
    return join(*tagged)


class Cokriging(Predictor):
    """Kriges every blend of the model: each variable, then the mean of each two.

    A prediction has the rows of all of them, in standardised terms and rescaled only by the local factors.
    """

    def __init__(self, recipe: Recipe, parts: Sequence[Observations], warps: Sequence[Warp]) -> None:
        super().__init__(recipe, IDENTITY)
        self.joined = Kriging(dataclasses.replace(recipe, rescale=False), combine(recipe, parts))
        self.warps = warps
        self.blends = internal.blends(_model(recipe))
        self.sites = self.joined.sites
        self.by_variable: list[LocalFactors] = []
        if recipe.rescale:
            self.factors, self.by_variable = self.joined.rescaling(recipe)
        self.steps = self.joined.steps
        self.searches = self.joined.searches
        self.parts = len(self.blends)

    def predict(self, targets: Targets, wanted: Booleans) -> Prediction:
        place, tag = np.divmod(np.arange(len(targets) * self.parts), self.parts)
        within = [self.covariance.within(supports.tagged(targets.supports, at)) for at in range(self.parts)]
        repeated = targets.take(place)
        blended = dataclasses.replace(
            repeated,
            supports=supports.tagged(repeated.supports, tag[:, None]),
            variances=np.column_stack(within).ravel(),
            drift=_shared_out(repeated.drift, self.blends[tag]),
            per_place=self.parts,
        )
        found = Prediction._make(
            array.reshape(self.steps, -1, self.parts).transpose(2, 0, 1).reshape(-1, len(targets))
            for array in self.joined.predict(blended, wanted[:, place])
        )
        if not self.by_variable:
            return found
        factors = np.array([local.at(targets.supports) for local in self.by_variable])
        variance = _locally_rescaled(found.variance.reshape(self.parts, self.steps, -1), factors)
        return found._replace(variance=variance.reshape(found.variance.shape))


def _locally_rescaled(variance: Floats, factors: Floats) -> Floats:
    """The variances (blend, step, target) when each variable's errors have a factor (variable, step, target)."""
    count = len(factors)
    out = np.empty(variance.shape)
    out[:count] = variance[:count] * factors
    for blend, (one, other) in enumerate(itertools.combinations(range(count), 2), count):
        twice_the_covariance = 4 * variance[blend] - variance[one] - variance[other]
        out[blend] = (out[one] + out[other] + twice_the_covariance * np.sqrt(factors[one] * factors[other])) / 4
    return out


@dataclass(frozen=True, eq=False)
class CokrigingJob:
    """Gives estimate, variance, status and quantiles of each variable, then any error covariance of each two.

    `collocated` holds the index and the error variance of each variable that is known at the targets. Their values
    there are the last covariates.
    """

    where: Reference | BlockJob
    quantiles: tuple[float, ...] = ()
    collocated: tuple[tuple[int, float], ...] = ()

    def __call__(self, kriging: Cokriging, places: list[Floats], covariates: list[Floats], wanted: Booleans) -> Arrays:
        recipe = kriging.recipe
        scaling = scales(recipe)
        drift = covariates[: len(covariates) - len(self.collocated)]
        if isinstance(self.where, BlockJob):
            found = self.where(kriging, places, drift, wanted)
        else:
            found = kriging.predict(kriging.at_points(places, self.where, drift), wanted)
        estimate, variance, status = Prediction._make(
            array.reshape(kriging.parts, kriging.steps, -1) for array in found
        )
        estimate = estimate[: len(scaling)]
        errors = _error_covariances(variance, status, len(scaling))
        # (variable, step, 1 or target)
        factors = np.ones((len(scaling), 1, 1)) if kriging.factors is None else kriging.factors.T[..., None]
        for (variable, noise), values in zip(self.collocated, covariates[len(drift) :], strict=True):
            values = np.broadcast_to(np.where(wanted & is_present(values), values, np.nan), estimate[0].shape)
            seen = _standardized(kriging, variable, values)
            # A step that is steady at the stations is not so where the collocated value differs.
            factors = np.where((factors == 0) & (np.abs(seen - estimate[variable]) > 1e-9), 1.0, factors)
            _observe(estimate, errors, variable, seen, noise / scaling[variable].deviation ** 2)
        errors *= np.sqrt(factors * factors[:, None])

        out: Arrays = []
        for at, (mean, deviation) in enumerate(scaling):
            own = Prediction(mean + deviation * estimate[at], deviation**2 * np.maximum(errors[at, at], 0), status[at])
            if drift or recipe.trend:
                own.flag_extrapolation(factors[at] * _model(recipe).sill[at, at])
            out += on_data_scale(own, kriging.warps[at], self.quantiles)
        if recipe.transform is None:
            for one, other in itertools.combinations(range(len(scaling)), 2):
                out.append(errors[one, other] * scaling[one].deviation * scaling[other].deviation)
        return out


def _standardized(kriging: Cokriging, variable: int, values: Floats) -> Floats:
    """Values of one variable in the terms in which it is kriged."""
    if kriging.recipe.transform is not None:
        kriging.recipe.transform.require_possible(values, alone=False)
    mean, deviation = scales(kriging.recipe)[variable]
    return (kriging.warps[variable].forward(values) - mean) / deviation


def _error_covariances(variance: Floats, status: NDArray[np.int8], count: int) -> Floats:
    """The errors' covariances (variable, other, step, target), from var((a + b) / 2) = (var a + var b + 2 cov) / 4."""
    errors = np.empty((count, count, *variance.shape[1:]))
    errors[np.diag_indices(count)] = variance[:count]
    solved = np.where(status == Status.COARSE_DISCRETIZATION, Status.OK, status)
    for blend, (a, b) in enumerate(zip(*np.triu_indices(count, 1), strict=True), count):
        most = np.sqrt(variance[a] * variance[b])
        covariance = np.clip(2 * variance[blend] - (variance[a] + variance[b]) / 2, -most, most)
        # If the three did not fall back in the same way, the blend's weights are not the mean of the others'.
        errors[a, b] = errors[b, a] = np.where(
            (solved[a] == solved[blend]) & (solved[b] == solved[blend]), covariance, np.nan
        )
    return errors


def _observe(estimate: Floats, errors: Floats, variable: int, value: Floats, noise: float) -> None:
    """Take in one more observation at the target itself. This equals cokriging with it among the neighbours."""
    spread = errors[variable, variable] + noise
    surprise = value - estimate[variable]
    usable = np.isfinite(surprise) & (spread > 1e-12)
    row = errors[variable].copy()
    gains = np.where(usable & np.isfinite(row), row / np.where(usable, spread, 1.0), 0.0)
    estimate += gains * np.where(usable, surprise, 0.0)
    errors -= gains[:, None] * np.nan_to_num(row)
