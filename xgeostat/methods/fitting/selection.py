"""Choosing a model: candidates are fitted by likelihood, and judged by how well they predict held-out data."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from xgeostat._types import Floats
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.kernels.search import Exclusion, nearest
from xgeostat.kernels.tree import build_tree
from xgeostat.methods.fitting.diagnosis import ALL_NUGGET, shape_warnings
from xgeostat.methods.fitting.maximum_likelihood import LEVEL, Sample, fit_candidate, likelihood_report, vertical_ratio
from xgeostat.methods.fitting.optimizer import Maximum
from xgeostat.methods.fitting.parameters import Candidate, Slot, candidates, value_of
from xgeostat.methods.observations import alike_steps
from xgeostat.methods.solvers.base import site_targets
from xgeostat.methods.solvers.local import LocalSolver, LocalSystem
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.warps import gaussian_crps
from xgeostat.models.base import Model, Nugget
from xgeostat.models.families import Exponential
from xgeostat.models.report import Report
from xgeostat.models.table import tabulate

#: In the order of preference: the family, its smoothness, and its longest scale in terms of a long distance within the
#: data. Longer scales predict no better, and bring sills far beyond anything in the data.
_CANDIDATES = {
    "exponential": ("exponential", None, 1.5),
    "spherical": ("spherical", None, 3.0),
    "matern 1.5": ("matern", 1.5, 1.0),
    "matern 2.5": ("matern", 2.5, 1.0),
}
# With heights on the sphere, an anisotropic model must be valid in four dimensions.
_IN_FOUR_DIMENSIONS = {"spherical": "pentaspherical"}
# A later candidate must predict this much better to be preferred.
_MARGIN = 0.005
# Twice the gain in log-likelihood over pure nugget that noise reaches in about 2% of cases.
_STRUCTURE_GAIN = 6.0
_FEWEST_FREEDOM = 6
_HELD_OUT = 2500
_NEIGHBORS = 48


@dataclass(frozen=True, eq=False)
class _Trial:
    model: Model
    maximum: Maximum | None
    zscores: Floats
    crps: float


class _Validation:
    """Leaves observations out with a buffer as wide as the gaps that will be bridged."""

    def __init__(self, sample: Sample, targets: Floats | None) -> None:
        data, generator = sample.data, np.random.default_rng(0)
        groups = [group for group in alike_steps(data.valid, data.errors, data.drift) if len(group[1]) > 1]
        share, self.sample, self.parts = _HELD_OUT / sum(len(sites) for _, sites in groups), sample, []
        for steps, sites in groups:
            part = data.select(steps, sites)
            held = np.sort(generator.choice(len(sites), min(len(sites), math.ceil(share * len(sites))), replace=False))
            gaps = self._gaps(part.supports.nodes, targets if targets is not None else sample.missing(steps[0]))
            buffers = np.quantile(gaps, (generator.permutation(len(held)) + 0.5) / len(held))
            self.parts.append((part, held, Exclusion.within(0.999 * np.minimum(buffers, sample.reach / 4))))

    @staticmethod
    def _gaps(points: Floats, targets: Floats) -> Floats:
        if not len(targets):
            return np.zeros(1)
        return np.asarray(np.linalg.norm(points[nearest(build_tree(points), targets, 1)[0][:, 0]] - targets, axis=1))

    def run(self, model: Model, maximum: Maximum | None) -> _Trial:
        space, residuals, variances = self.sample.space, [], []
        table, mean = tabulate(model, space.frame), None if self.sample.data.drift.shape[2] else 0.0
        metric = Metric.of_model(table, space) if self.sample.axes == 3 else PLAIN
        for part, held, exclusion in self.parts:
            many = part.values.shape[1] > 1000
            recipe = Recipe(
                model, space, 0, mean, Neighborhood(32 if many else _NEIGHBORS), (LocalSolver(many),), metric=metric
            )
            found = LocalSystem(part, recipe).predict(site_targets(recipe.covariance, part, held), exclusion)
            residuals.append((part.values[:, held] - found.estimate).ravel())
            variances.append((found.variance + part.errors[:, held]).ravel())
        residual, variance = np.concatenate(residuals), np.maximum(np.concatenate(variances), 1e-200)
        residual, variance = residual[np.isfinite(residual)], variance[np.isfinite(residual)]
        crps = float(gaussian_crps(residual, variance).mean()) if len(residual) else math.inf
        return _Trial(model, maximum, residual / np.sqrt(variance), crps)


def select(
    sample: Sample, targets: Floats | None, others: dict[str, Model], anisotropic: bool | None
) -> tuple[Model, Report]:
    """`targets` are some of the places to be predicted, or None for the data's own gaps. `others` join the trial."""
    likelihood = sample.likelihood(restricted=True, quick=True)
    if not likelihood.groups or sample.variance == 0 or sample.freedom < _FEWEST_FREEDOM:
        return _without_a_fit(sample)

    layered = anisotropic is not False and sample.evened().thickness is not None
    layered = layered and (anisotropic or vertical_ratio(sample) is not None)
    if layered:
        sample, others = sample.evened(), {}
        likelihood = sample.likelihood(restricted=True, quick=True)
    names = _IN_FOUR_DIMENSIONS if sample.space.frame.layered else {}

    def fit_family(label: str, start: Model | None = None) -> Maximum:
        """The same in all level directions or, from such a `start`, not."""
        name, smoothness, longest = _CANDIDATES[label]
        pins = {"smoothness": smoothness} if smoothness else {}
        axes = sample.axes if layered or start else 0
        if axes:
            name = names.get(name, name)
        if layered and start is None:
            pins |= LEVEL
        return fit_candidate(
            sample, likelihood, candidates(name, ())[0], pins, axes, rough=True, start=start, longest=longest
        )

    first = {label: fit_family(label) for label in _CANDIDATES}
    maxima = {f"layered {names.get(label, label)}" if layered else label: one for label, one in first.items()}
    noise = fit_candidate(sample, likelihood, Candidate("nugget", Nugget(0), False), {}, rough=True)
    likeliest = min(first, key=lambda label: first[label].deviance)
    if anisotropic is not False and sample.axes > 1:
        for label in dict.fromkeys(["exponential", likeliest]):
            turned = fit_family(label, first[label].model)
            if anisotropic or sample.calls_for_anisotropy(turned, first[label]):
                maxima[f"anisotropic {names.get(label, label)}"] = turned
    if anisotropic:
        maxima, others = {label: maximum for label, maximum in maxima.items() if label.startswith("aniso")}, {}

    validation = _Validation(sample, targets)
    trials = {label: validation.run(maximum.model, maximum) for label, maximum in maxima.items()}
    for label, model in others.items():
        if model.sill > 0 and (fit := sample.criterion(likelihood)(model)) is not None:
            trials[label] = validation.run(model * (fit.best_factor if sample.scalable else 1.0), None)
    least = min(trial.crps for trial in trials.values())
    chosen, warnings = next(label for label, trial in trials.items() if trial.crps <= least * (1 + _MARGIN)), []
    trials["nugget"] = validation.run(noise.model, noise)
    if noise.deviance - min(maximum.deviance for maximum in maxima.values()) < _STRUCTURE_GAIN:
        chosen, warnings = "nugget", [ALL_NUGGET]

    best, factor = trials[chosen], _calibration(trials[chosen].zscores) if sample.scalable else 1.0
    notes = [f"{chosen!r} was chosen. Scores are the mean CRPS of {len(best.zscores)} held-out predictions."]
    notes += [f"Its variances were multiplied by {factor:.3g}, so that 95% intervals cover 94% to 96% of those."] * (
        factor != 1
    )
    if best.maximum is not None:
        capped = _capped_scales(best.maximum)
        bounded = [slot for slot in best.maximum.at_bounds if slot not in capped]
        warnings += shape_warnings(best.model, best.maximum.parameters.shapes, bounded)
        if capped:
            notes.append("Its scale is the longest that is tried: the data vary over their whole extent.")
    report = likelihood_report(sample, likelihood, best.model * factor, best.maximum.free if best.maximum else 3)
    scores = {label: trial.crps for label, trial in trials.items()}
    return best.model * factor, dataclasses.replace(
        report,
        method="reml" if best.maximum else "wls",
        objective=best.crps,
        candidates=scores,
        warnings=tuple(warnings),
        notes=(*notes, *report.notes),
    )


def _capped_scales(maximum: Maximum) -> list[Slot]:
    """The scales at their upper bound. That is set low on purpose, so reaching it is no fault of the fit."""
    scales = [slot for slot in maximum.at_bounds if slot.name == "scale"]
    return [slot for slot in scales if value_of(maximum.model, slot) > 0.9 * maximum.parameters.reach]


def _calibration(zscores: Floats) -> float:
    """The least factor for the variances with which 95% intervals cover between 94% and 96% of the held-out values."""
    if len(zscores) < 100 or 0.94 <= (coverage := float(np.mean(np.abs(zscores) < 1.96))) <= 0.96:
        return 1.0
    edge = (
        np.quantile(np.abs(zscores), 0.94, method="higher")
        if coverage < 0.94
        else np.quantile(np.abs(zscores), 0.96, method="lower")
    )
    return float(np.clip((edge / 1.959) ** 2, 0.5, 2))


def _without_a_fit(sample: Sample) -> tuple[Model, Report]:
    if sample.variance == 0:
        model: Model = Nugget(0)
        warning = (
            "The values do not vary about their trend, so the model is all nugget, "
            "the map is flat and its variance is 0."
        )
        if not sample.freedom and not sample.steady:
            model = Exponential(1, sample.reach / 2)
            warning = "There are too few values to fit a model. A sill of 1 is assumed, so the variance means nothing."
    else:
        model = Exponential(sample.variance, sample.reach / 2)
        warning = (
            "There are too few values to fit a model. One is assumed from their variance and extent, "
            "so the variance is a guess."
        )
    return model, Report("assumed", math.nan, False, warnings=(f"{warning} To do better, give model= yourself.",))
