"""The choices that follow the scale: the family, the rescaling, a trend, and what changes from place to place."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError
from xgeostat.methods.fitting import selection
from xgeostat.methods.fitting.adaptive import judge
from xgeostat.methods.fitting.adaptive.judge import RESCALINGS, Predictions, Scale, Verdict
from xgeostat.methods.fitting.adaptive.scales import MARGIN
from xgeostat.methods.fitting.held_out import HeldOut
from xgeostat.methods.fitting.maximum_likelihood import Sample, fit_candidate
from xgeostat.methods.fitting.nonstationary.bases import SPACE
from xgeostat.methods.fitting.nonstationary.design import Design, Wanted
from xgeostat.methods.fitting.nonstationary.fit import Fitted, Gain
from xgeostat.methods.fitting.nonstationary.scoring import Scoring
from xgeostat.methods.fitting.parameters import Candidate, Parameters
from xgeostat.methods.observations import polynomial
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.placement import Source
from xgeostat.models.report import Report

# Rounds of Fisher's scoring for a further axis and the like, and for a surface, which has many more numbers.
_ROUNDS = 6
_SMOOTH_ROUNDS = 3
_LONGEST = 3.0
_SMOOTHNESS_STAYS = {"smoothness": None}
# A deformation is tried from this many steps on, and up to this many sites.
_FEWEST_REPLICATES = 20
_MOST_DEFORMED = 400
_RESCALED = {True: "Each step's variances follow that step's errors", "local": "Variances follow the errors nearby"}


class Choice(NamedTuple):
    """The best so far."""

    scale: Scale
    model: Model
    rescale: bool | str
    verdict: Verdict


class Search:
    """Starts from the best stationary model, and keeps each further step that validation supports."""

    def __init__(
        self, scale: Scale, targets: Floats | None, anisotropic: bool | None, rescale: bool | str | None
    ) -> None:
        """`rescale` is the user's choice, or None to leave it to the data."""
        self.targets = targets
        self.notes: list[str] = []
        self.scores: dict[str, float] = {}
        model, self.report = selection.select(scale.equalized(), targets, {}, anisotropic)
        found = self._predict(scale, model)
        verdicts = {kind: judge.judge(scale, found, kind) for kind in RESCALINGS}
        if rescale is None:
            least = min(verdict.crps for verdict in verdicts.values())
            kinds = RESCALINGS if len(scale.sample.data.values) > 1 else (False, "local")
            rescale = next((kind for kind in kinds if verdicts[kind].crps <= (1 + MARGIN) * least), False)
        self.best = Choice(scale, model, rescale, verdicts[rescale])
        self.scores |= {f"rescale={kind!r}": verdict.crps for kind, verdict in verdicts.items()}
        if rescale:
            gain = 1 - verdicts[rescale].crps / verdicts[False].crps
            self.notes.append(f"{_RESCALED[rescale]} (rescale={rescale!r}), which gains {gain:.1%}.")
        else:
            self.notes.append("One variance serves all places and steps: rescaling gains nothing.")

    def try_trend(self) -> None:
        """Try a trend that is linear in the coordinates, and a model of the same family for what it leaves."""
        scale = self.best.scale
        sample = scale.sample
        drift = sample.data.drift
        terms = polynomial(sample.space, 1, sample.data.supports)
        drift = np.concatenate([np.broadcast_to(terms, (len(drift), *terms.shape)), drift[..., 1:]], axis=2)
        sloping = dataclasses.replace(sample, data=dataclasses.replace(sample.data, drift=drift), trend=1)
        scale = scale._replace(sample=sloping)
        model = self.best.model
        if not model.structures:
            self._consider("a linear trend", scale, model)
            return
        sample = scale.equalized()
        if sample.variance == 0:
            return
        likelihood = sample.likelihood(restricted=True, quick=True)
        candidate = Candidate("", model, given=True)
        maximum = fit_candidate(sample, likelihood, candidate, _SMOOTHNESS_STAYS, rough=True, longest=_LONGEST)
        self._consider("a linear trend", scale, maximum.model)

    def try_nonstationary(self, columns: Mapping[Source, int], exponential: Model) -> Iterator[None]:
        """Try each kind of change from place to place, and yield after each.

        `columns` says which of the covariates' drift columns each usable one is. `exponential` stands in for a family
        that is not valid in every dimension.
        """
        plain = self.best.model
        if any(internal.most_dimensions(factor) < math.inf for factor in internal.factors(plain)):
            plain = exponential
        if not self.best.model.structures:
            return
        self.best = self.best._replace(scale=_with_sources(self.best.scale, list(columns.values())))
        names = tuple(source.name for source in columns)
        listed = " and ".join(names)
        kept = Wanted()
        data = self.best.scale.sample.data
        trials = {}
        if names:
            trials[f"{listed} as a further axis of the distance"] = Wanted(deformation=names)
            trials[f"a variance that changes with {listed}"] = Wanted({"sd": names, "nugget": names})
        has_replicates = len(data.values) >= _FEWEST_REPLICATES and data.values.shape[1] <= _MOST_DEFORMED
        if has_replicates and self.best.scale.sample.axes == 2:
            trials["a smooth deformation of the map"] = Wanted(deformation=(SPACE,))
        for label, wanted in trials.items():
            both = Wanted({**kept.varying, **wanted.varying}, kept.deformation + wanted.deformation)
            fitted = self._fit(plain, both, tuple(columns))
            if fitted is not None and self._consider(label, self.best.scale, fitted.model, fitted):
                kept = both
            yield

    def _fit(self, plain: Model, wanted: Wanted, sources: tuple[Source, ...]) -> Fitted | None:
        """A quick fit, or None if the data cannot support one."""
        sample = self.best.scale.equalized()
        axes = sample.axes if internal.has_anisotropy(plain) else 0
        parameters = Parameters(
            Candidate("", plain, given=True), _SMOOTHNESS_STAYS, sample.spacing, sample.reach, axes, _LONGEST
        )
        try:
            design = Design(sample, parameters, wanted, sources)
        except GeostatError:  # a covariate is the same everywhere, or the places are too few for a surface
            return None
        scoring = Scoring(sample, sample.likelihood_like(self.best.model, restricted=True), design)
        optimum = scoring.run(scoring.best_start(design.starts(plain)), _SMOOTH_ROUNDS if wanted.is_smooth else _ROUNDS)
        return Fitted(scoring, optimum) if math.isfinite(optimum.deviance) else None

    def _consider(self, label: str, scale: Scale, model: Model, fitted: Fitted | None = None) -> bool:
        """Keep a candidate if its gain is beyond doubt, and note the outcome."""
        verdict = judge.judge(scale, self._predict(scale, model), self.best.rescale)
        gain = Gain.between(self.best.verdict.by_site, verdict.by_site)
        share = gain.share
        if fitted is not None:
            # The held-out values took part in the fit. Each number that it was free to set flatters the score so much.
            count = max(0.0, fitted.optimum.effective_count - 3)
            gain = gain._replace(share=share - count / np.isfinite(verdict.by_site).sum() / 4)
        self.scores[label] = verdict.crps
        if gain.counts:
            self.best = self.best._replace(scale=scale, model=model, verdict=verdict)
            self.notes.append(f"It has {label}, which gains {share:.1%}.")
        else:
            self.notes.append(f"It does without {label}, which gains too little to be sure of ({share:.1%}).")
        return gain.counts

    def _predict(self, scale: Scale, model: Model) -> Predictions:
        return judge.predict(HeldOut(scale.sample, self.targets), model)

    def summary(self) -> Report:
        """The report of the stationary fit, with the scores and the notes of this search."""
        verdict = self.best.verdict
        closing = (
            f"Gains are in the mean CRPS of held-out values, which is now {verdict.crps:.4g}. Their RMSE is "
            f"{verdict.rmse:.4g}, and 95% intervals cover {verdict.coverage:.1%} of them."
        )
        return Report(
            self.report.method,
            verdict.crps,
            converged=True,
            warnings=self.report.warnings,
            candidates=self.scores,
            notes=(*self.notes, closing),
        )


def _with_sources(scale: Scale, columns: list[int]) -> Scale:
    """The scale whose sites have these of the covariates' drift columns as their sources."""
    sample: Sample = scale.sample
    data = sample.data
    if not columns:
        return scale
    first = data.drift.shape[2] - len(sample.covariates)
    sources = np.ascontiguousarray(data.drift[0][:, first + np.array(columns)])
    data = dataclasses.replace(data, supports=data.supports._replace(sources=sources))
    return scale._replace(sample=dataclasses.replace(sample, data=data))
