"""Choosing a model: candidates are fitted by likelihood, and judged by how well they predict held-out data."""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.methods.fitting.diagnosis import ALL_NUGGET, shape_warnings
from xgeostat.methods.fitting.held_out import HeldOut
from xgeostat.methods.fitting.likelihood import Likelihood
from xgeostat.methods.fitting.maximum_likelihood import (
    LEVEL,
    STRUCTURE_GAIN,
    Sample,
    fit_candidate,
    fit_noise,
    likelihood_report,
    vertical_ratio,
)
from xgeostat.methods.fitting.optimizer import Maximum
from xgeostat.methods.fitting.parameters import named_candidate
from xgeostat.methods.warps import gaussian_crps
from xgeostat.models.base import Model, Nugget
from xgeostat.models.families import Exponential
from xgeostat.models.report import Report
from xgeostat.models.slots import Slot, value_of


class _Family(NamedTuple):
    """A family that `model="auto"` tries."""

    name: str
    #: Its longest scale, in terms of a long distance within the data. Longer ones predict no better, and bring sills
    #: far beyond anything in the data.
    longest: float
    smoothness: float | None = None


# By label, in the order of preference.
_CANDIDATES = {
    "exponential": _Family("exponential", longest=1.5),
    "spherical": _Family("spherical", longest=3.0),
    "matern 1.5": _Family("matern", longest=1.0, smoothness=1.5),
    "matern 2.5": _Family("matern", longest=1.0, smoothness=2.5),
}
# With heights on the sphere, an anisotropic model must be valid in four dimensions.
_IN_FOUR_DIMENSIONS = {"spherical": "pentaspherical"}
# A later candidate must predict this much better to be preferred.
_MARGIN = 0.005
_FEWEST_FREEDOM = 6


@dataclass(frozen=True, eq=False)
class _Trial:
    """How well one model predicts the held-out values."""

    model: Model
    maximum: Maximum | None  # None for a model that was not fitted by likelihood
    zscores: Floats
    crps: float


def _tried(held_out: HeldOut, model: Model, maximum: Maximum | None) -> _Trial:
    """Predict the held-out values with one model, and score it."""
    residuals, variances, _ = held_out.predict(model)
    crps = float(gaussian_crps(residuals, variances).mean()) if len(residuals) else math.inf
    return _Trial(model, maximum, residuals / np.sqrt(variances), crps)


def select(
    sample: Sample, targets: Floats | None, others: dict[str, Model], anisotropic: bool | None
) -> tuple[Model, Report]:
    """The model that predicts held-out values best, and the report of the choice.

    `targets` are some of the places to be predicted, or None for the data's own gaps. `others` are isotropic models
    that were fitted elsewhere, by label; they join the trial. With `anisotropic` None, anisotropy must earn its place.
    """
    likelihood = sample.likelihood(restricted=True, quick=True)
    if not likelihood.groups or sample.variance == 0 or sample.freedom < _FEWEST_FREEDOM:
        return _without_a_fit(sample)

    may_be_layered = anisotropic is not False and sample.evened().thickness is not None
    layered = may_be_layered and (bool(anisotropic) or vertical_ratio(sample) is not None)
    if layered:
        sample = sample.evened()
        likelihood = sample.likelihood(restricted=True, quick=True)
    if layered or anisotropic:
        others = {}
    maxima = _fit_families(sample, likelihood, layered, anisotropic)
    noise = fit_noise(sample, likelihood)

    held_out = HeldOut(sample, targets)
    trials = {label: _tried(held_out, maximum.model, maximum) for label, maximum in maxima.items()}
    for label, model in others.items():
        if not model.sill > 0:
            continue
        fit = sample.criterion(likelihood)(model)
        if fit is not None:
            factor = fit.best_factor if sample.scalable else 1.0
            trials[label] = _tried(held_out, model * factor, None)
    least = min(trial.crps for trial in trials.values())
    chosen = next(label for label, trial in trials.items() if trial.crps <= least * (1 + _MARGIN))
    trials["nugget"] = _tried(held_out, noise.model, noise)
    if noise.deviance - min(maximum.deviance for maximum in maxima.values()) < STRUCTURE_GAIN:
        return _calibrated(sample, likelihood, trials, "nugget", [ALL_NUGGET])
    return _calibrated(sample, likelihood, trials, chosen, [])


def _fit_families(
    sample: Sample, likelihood: Likelihood, layered: bool, anisotropic: bool | None
) -> dict[str, Maximum]:
    """The rough fits that enter the trial, by label. If `layered`, each has a vertical ratio."""
    valid_names = _IN_FOUR_DIMENSIONS if sample.space.frame.layered else {}

    def fit_family(label: str, turn_from: Model | None = None) -> Maximum:
        """Fit a family that is alike in all level directions, or set out from such a fit to find an azimuth."""
        name, longest, smoothness = _CANDIDATES[label]
        pins: dict[str, float] = {}
        if smoothness:
            pins["smoothness"] = smoothness
        axes = 0
        if layered or turn_from is not None:
            axes = sample.axes
            name = valid_names.get(name, name)
        if layered and turn_from is None:
            pins |= LEVEL
        return fit_candidate(
            sample, likelihood, named_candidate(name), pins, axes, rough=True, start=turn_from, longest=longest
        )

    level = {label: fit_family(label) for label in _CANDIDATES}
    turned = {}
    if anisotropic is not False and sample.axes > 1:
        likeliest = min(level, key=lambda label: level[label].deviance)
        for label in dict.fromkeys(["exponential", likeliest]):
            maximum = fit_family(label, level[label].model)
            if anisotropic or sample.calls_for_anisotropy(maximum, level[label]):
                turned[f"anisotropic {valid_names.get(label, label)}"] = maximum
    if anisotropic:
        return turned
    if layered:
        level = {f"layered {valid_names.get(label, label)}": maximum for label, maximum in level.items()}
    return level | turned


def _calibrated(
    sample: Sample, likelihood: Likelihood, trials: dict[str, _Trial], chosen: str, warnings: list[str]
) -> tuple[Model, Report]:
    """The chosen model with its variances calibrated on the held-out values, and its report."""
    best = trials[chosen]
    factor = _calibration(best.zscores) if sample.scalable else 1.0
    notes = [f"{chosen!r} was chosen. Scores are the mean CRPS of {len(best.zscores)} held-out predictions."]
    if factor != 1:
        notes.append(f"Its variances were multiplied by {factor:.3g}, so that 95% intervals cover 94% to 96% of those.")
    if best.maximum is None:
        method = "wls"
        free = 3  # nugget, psill and scale
    else:
        method = "reml"
        free = best.maximum.free
        capped = _capped_scales(best.maximum)
        at_bounds = [slot for slot in best.maximum.at_bounds if slot not in capped]
        warnings = warnings + shape_warnings(best.model, best.maximum.parameters.shapes, at_bounds)
        if capped:
            notes.append("Its scale is the longest that is tried: the data vary over their whole extent.")
    model = best.model * factor
    report = likelihood_report(sample, likelihood, model, free)
    return model, dataclasses.replace(
        report,
        method=method,
        objective=best.crps,
        candidates={label: trial.crps for label, trial in trials.items()},
        warnings=tuple(warnings),
        notes=(*notes, *report.notes),
    )


def _capped_scales(maximum: Maximum) -> list[Slot]:
    """The scales at their upper bound. That is set low on purpose, so reaching it is no fault of the fit."""
    scales = [slot for slot in maximum.at_bounds if slot.is_length]
    return [slot for slot in scales if value_of(maximum.model, slot) > 0.9 * maximum.parameters.reach]


def _calibration(zscores: Floats) -> float:
    """The least factor for the variances with which 95% intervals cover between 94% and 96% of the held-out values."""
    if len(zscores) < 100:
        return 1.0
    sizes = np.abs(zscores)
    coverage = float(np.mean(sizes < 1.96))
    if coverage < 0.94:
        edge = np.quantile(sizes, 0.94, method="higher")
    elif coverage > 0.96:
        edge = np.quantile(sizes, 0.96, method="lower")
    else:
        return 1.0
    return float(np.clip((edge / 1.959) ** 2, 0.5, 2))


def _without_a_fit(sample: Sample) -> tuple[Model, Report]:
    """A model for data that are too few or too even for a fit, with a warning in its report."""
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
