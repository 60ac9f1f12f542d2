"""Choosing the scale on which values are kriged: as they are, or their square root or logarithm."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.methods.fitting.adaptive import judge
from xgeostat.methods.fitting.adaptive.judge import Predictions, Scale
from xgeostat.methods.fitting.held_out import HeldOut
from xgeostat.methods.fitting.maximum_likelihood import LEVEL, Sample, fit_candidate, vertical_ratio
from xgeostat.methods.fitting.optimizer import Maximum
from xgeostat.methods.fitting.parameters import named_candidate
from xgeostat.methods.transforms import Transform

#: A more involved choice must lower the score by this share.
MARGIN = 0.005
#: With fewer degrees of freedom than this, validation cannot tell one choice from another.
FEWEST_FREEDOM = 20
# A transform may not raise the RMSE by more than this factor, as a logarithm can by the tail of its mean.
_WORST_RMSE = 1.1
# Values that span less than this share of their distance from 0 are hardly bent by a transform, and never reach 0.
_FAR_FROM_ZERO = 1 / 3
# Below this share, zeros are values like any other.
_FEW_ZEROS = 0.02
_CLEARLY_SKEWED = 1.0


class Screened(NamedTuple):
    """A scale, a quick exponential model for it, and what that predicts."""

    scale: Scale
    maximum: Maximum
    predictions: Predictions


def possible_transforms(lowest: float, highest: float) -> list[Transform | None]:
    """The transforms worth trying on values with these extremes, from the simplest."""
    if lowest < 0 or highest - lowest < _FAR_FROM_ZERO * lowest:
        return [None]
    return [None, Transform("sqrt")] + ([Transform("log")] if lowest > 0 else [])


def floored(transform: Transform | None, values: Floats) -> Transform:
    """The transform for values that are never negative. If many are 0, those lie apart, below the weakest others.

    Among them the Gaussian field is then below its floor, so that a dry region has a median of exactly 0.
    """
    transform = transform or Transform("floor")
    present = values[np.isfinite(values)]
    if transform.kind not in ("floor", "sqrt") or not present.any() or np.mean(present == 0) < _FEW_ZEROS:
        return transform
    weak = float(np.quantile(present[present > 0], 0.1))
    return dataclasses.replace(transform, dry=np.sqrt(weak).item() if transform.kind == "sqrt" else weak)


def skew_hint(values: Floats) -> tuple[str, ...]:
    """A note for the report of another fit, if the values (step, site) are never negative and clearly skewed."""
    present = np.isfinite(values)
    if present.sum() < FEWEST_FREEDOM or values[present].min() < 0:
        return ()
    departures = (values - np.nanmean(values, axis=1, keepdims=True))[present]
    skewness = np.mean(departures**3) / max(np.mean(departures**2) ** 1.5, 1e-300)
    if skewness < _CLEARLY_SKEWED:
        return ()
    return (f'The values are skewed ({skewness:.1f}), so model="adaptive" will likely give better error bars.',)


def can_be_judged(sample: Sample) -> bool:
    return sample.freedom >= FEWEST_FREEDOM and sample.variance > 0


def screen(raw: Sample, transforms: Sequence[Transform | None], targets: Floats | None) -> list[Screened]:
    """Fit and validate a quick model on each scale."""
    is_layered = raw.axes == 3 and vertical_ratio(raw) is not None
    found = []
    for transform in transforms:
        scale = Scale.of(raw, transform)
        sample = scale.equalized()
        if is_layered:
            sample = sample.evened()
        likelihood = sample.likelihood(restricted=True, quick=True)
        pins, axes = (LEVEL, 3) if is_layered else ({}, 0)
        maximum = fit_candidate(sample, likelihood, named_candidate("exponential"), pins, axes, rough=True, longest=1.5)
        found.append(Screened(scale, maximum, judge.predict(HeldOut(scale.sample, targets), maximum.model)))
    return found


def best_scale(screened: Sequence[Screened], rescale: bool | str | None) -> tuple[Screened, list[float]]:
    """The scale with the least CRPS, or a simpler one that comes close; and the score of each.

    If `rescale` is None, each is judged with the rescaling that suits it: a transform may make up for one.
    """
    kinds = judge.RESCALINGS if rescale is None else (rescale,)
    verdicts = [
        min((judge.judge(one.scale, one.predictions, kind) for kind in kinds), key=lambda verdict: verdict.crps)
        for one in screened
    ]
    least_rmse = min(verdict.rmse for verdict in verdicts)
    scores = [verdict.crps if verdict.rmse <= _WORST_RMSE * least_rmse else np.inf for verdict in verdicts]
    chosen = next(at for at, score in enumerate(scores) if score <= (1 + MARGIN) * min(scores))
    return screened[chosen], [verdict.crps for verdict in verdicts]
