"""Choosing what to learn from a series, by hiding values in the pattern of its own gaps."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.methods.records import persistence
from xgeostat.methods.records.anomalies import fit_anomaly_model, rough_anomalies
from xgeostat.methods.records.clock import Clock, Cycles
from xgeostat.methods.records.filling import Filler, can_teach, recorded_places
from xgeostat.methods.records.learning import Learner
from xgeostat.methods.warps import Warp, gaussian_crps
from xgeostat.models.adaptive.record import AnomalyModel, LearntPlaces, SeriesRecord

TOO_SHORT = "The series is too short, or has too few places, to learn anything of each."
_NO_BETTER = "Each place's own record did not fill gaps better than its neighbours, so it is not used."

# A part must lower the error by this share, and the record as a whole by that one.
_MARGIN = 0.005
_WHOLE_MARGIN = 0.01
_MOST_HIDDEN = 0.2
# Where the gaps are too few to copy, outages are made up: for this many values, or that share if it is less.
_ENOUGH_HIDDEN = 1500
_MADE_UP_SHARE = 0.12
_FEWEST_HIDDEN = 12
# The spatial model is tried at no more steps than this.
_RIVAL_STEPS = 48


class Table(NamedTuple):
    """Values (step, place) on the Gaussian scale, and how the spatial model would fill them."""

    values: Floats
    points: Floats
    clock: Clock
    judged: Booleans  # the places whose errors count
    #: Takes steps and what to hide (step, place) at them, and gives estimates and variances (2, step, place).
    rival: Callable[[Integers, Booleans], Floats]


class Verdict(NamedTuple):
    """What is worth learning, if anything, and the account of it in words."""

    record: SeriesRecord | None
    notes: list[str]


class _Case:
    """A table with some values hidden. Its arrays hold only the steps and places that still have a value."""

    def __init__(self, table: Table) -> None:
        self.table = table
        hidden = hide_like_gaps(np.isnan(table.values))
        shown = np.where(hidden, np.nan, table.values)
        self.steps = recorded_places(shown.T)
        self.places = recorded_places(shown)
        kept = np.ix_(self.steps, self.places)
        self.hidden = hidden
        self.shown = shown[kept]
        self.scored = (hidden & table.judged)[kept]
        self.truth = table.values[kept][self.scored]
        self.points = table.points[self.places]
        self.clock = table.clock.at(self.steps)

    def rival_predictions(self, most_steps: int) -> Floats:
        """The spatial model's estimate and variance (2, scored value), and NaN at the steps that are left out."""
        candidates = np.flatnonzero(self.scored.any(axis=1))
        chosen = np.sort(np.random.default_rng(0).permutation(candidates)[:most_steps])
        found = np.full((2, *self.shown.shape), np.nan)
        steps = self.steps[chosen]
        found[:, chosen] = self.table.rival(steps, self.hidden[steps])[:, :, self.places]
        return found[:, self.scored]


class _Trial:
    """Adds one part after another to a record, and keeps those that lower the error of the hidden values."""

    def __init__(self, cases: Sequence[_Case], model: AnomalyModel, step: float | None) -> None:
        self.cases = cases
        self.truth = np.concatenate([case.truth for case in cases])
        self.learners = [Learner(case.shown, case.points, model) for case in cases]
        self.ticks = [case.clock.ticks(step) for case in cases]
        self.record = SeriesRecord(model, step=step)
        self.gains: list[str] = []
        self.estimates = self._with_means(())

    def try_cycles(self, possible: Cycles) -> None:
        is_current = True
        for cycle in possible:
            cycles = (*self.record.cycles, cycle)
            tried = dataclasses.replace(self.record, cycles=cycles)
            is_current = self._keeps(f"each place's own {cycle[0]} cycle", tried, self._with_means(cycles))
        if not is_current:
            self._with_means(self.record.cycles)

    def try_persistence(self) -> None:
        # This comes before the covariance, which would fit some of the misfits and so hide how they last.
        tables = [
            (one.gaps.misfits(one.scaled(None)), one.missing, ticks)
            for one, ticks in zip(self.learners, self.ticks, strict=True)
        ]
        lasting = persistence.estimate_persistence(tables)
        if not lasting:
            self.gains.append("Not used, since the data show none: persistence in time.")
            return
        filled = [
            one.estimates(persistence.precision_in_time(lasting, ticks))
            for one, ticks in zip(self.learners, self.ticks, strict=True)
        ]
        self._keeps("persistence in time", dataclasses.replace(self.record, persistence=lasting), self._scored(filled))

    def try_covariance(self) -> None:
        """Try the learnt covariance, with weaker and stronger persistence too. It leaves `fillers` for the choice."""
        lasting = self.record.persistence
        by_distance = [learner.places() for learner in self.learners]
        for learner, ticks in zip(self.learners, self.ticks, strict=True):
            learner.learn_covariance(lasting, ticks)
        self.fillers = self._fillers([learner.places() for learner in self.learners])
        strengths = dict.fromkeys(persistence.strengthened(lasting, factor) for factor in (0.5, 1.0, 1.5))
        found = {strength: self._with_persistence(strength) for strength in strengths}
        best = min(found, key=lambda strength: self._error(found[strength]))
        tried = dataclasses.replace(self.record, learns_covariance=True, persistence=best)
        if not self._keeps("the covariance between places", tried, found[best]):
            self.fillers = self._fillers(by_distance)
            self.estimates = self._with_persistence(lasting)

    def calibrate(self) -> Floats:
        """Settle the variances, and give those of the hidden values."""
        residuals = self.truth - self.estimates
        plain = self._scored([filler.variances(self.record.persistence) for filler in self.fillers])
        local = plain * self._scored([filler.local_factors() for filler in self.fillers])
        plain_scores = gaussian_crps(residuals, plain * _inflation(residuals, plain))
        local_scores = gaussian_crps(residuals, local * _inflation(residuals, local))
        is_local = bool(local_scores.mean() < (1 - _MARGIN) * plain_scores.mean())
        variances = local if is_local else plain
        inflation = _inflation(residuals, variances)
        self.record = dataclasses.replace(self.record, local_variance=is_local, inflation=inflation)
        return inflation * variances

    def _keeps(self, part: str, record: SeriesRecord, estimates: Floats) -> bool:
        gain = 1 - self._error(estimates) / self._error(self.estimates)
        if gain <= _MARGIN:
            self.gains.append(f"Not used, since it did not help: {part}.")
            return False
        self.gains.append(f"Also learnt: {part}, which lowered the error by a further {gain:.1%}.")
        self.record = record
        self.estimates = estimates
        return True

    def _error(self, estimates: Floats) -> float:
        return max(float(np.abs(self.truth - estimates).mean()), 1e-300)

    def _with_means(self, cycles: Cycles) -> Floats:
        for learner, case in zip(self.learners, self.cases, strict=True):
            learner.learn_means(case.clock.terms(cycles))
        return self._scored([learner.estimates() for learner in self.learners])

    def _with_persistence(self, lasting: persistence.Persistence) -> Floats:
        return self._scored([filler.estimates(lasting) for filler in self.fillers])

    def _fillers(self, learnt: Sequence[LearntPlaces]) -> list[Filler]:
        return [
            Filler(places, case.shown, case.clock, self.record.cycles, self.record.step)
            for places, case in zip(learnt, self.cases, strict=True)
        ]

    def _scored(self, tables: Sequence[Floats]) -> Floats:
        return np.concatenate([table[case.scored] for table, case in zip(tables, self.cases, strict=True)])


def choose(tables: Sequence[Table], step: float | None, warp: Warp) -> Verdict:
    """What is worth learning from these parts of one series, whose steps are usually `step` days apart.

    `warp` leads back to the data's scale, on which the record must beat the spatial model.
    """
    cases = [case for case in map(_Case, tables) if len(case.truth) and can_teach(case.shown)]
    count = sum(len(case.truth) for case in cases)
    if count < _FEWEST_HIDDEN:
        return Verdict(None, [TOO_SHORT])
    possible = cases[0].clock.possible_cycles()
    model = fit_anomaly_model([(rough_anomalies(one.shown, one.clock.terms(possible)), one.points) for one in cases])
    if model is None:
        return Verdict(None, ["The places do not differ from step to step, so nothing was learnt of each."])

    trial = _Trial(cases, model, step)
    trial.try_cycles(possible)
    trial.try_persistence()
    trial.try_covariance()
    own = np.stack([trial.estimates, trial.calibrate()])
    rival = np.hstack([case.rival_predictions(_RIVAL_STEPS // len(cases)) for case in cases])
    compared = np.isfinite(rival).all(axis=0)
    if not compared.any():
        return Verdict(None, [TOO_SHORT])
    truth = warp.back(trial.truth[None, compared])
    rival_scores = warp.crps(truth, *rival[:, None, compared])
    gains = rival_scores - warp.crps(truth, *own[:, None, compared])
    noise = gains.std() / np.sqrt(gains.size)
    if not gains.mean() > max(_WHOLE_MARGIN * rival_scores.mean(), noise):
        return Verdict(None, [_NO_BETTER])
    summary = (
        f"Each place's own record is used, starting with its own mean. For values that were hidden like the data's "
        f"gaps ({count:,} of them), it lowered the CRPS by {gains.sum() / rival_scores.sum():.0%} in all."
    )
    return Verdict(trial.record, [summary, *trial.gains])


def hide_like_gaps(missing: Booleans) -> Booleans:
    """Values (step, place) to hide: the table's own gaps moved in time, and made-up outages if those are few."""
    step_count = len(missing)
    present = ~missing
    generator = np.random.default_rng(0)
    # This share of the record is no whole number of days or years, in which gaps may repeat.
    hidden = np.roll(missing, max(1, round(0.382 * step_count)), axis=0) & present
    longest = int(np.clip(step_count // 4, 1, 10))
    share = hidden.sum() / present.sum()
    if share > _MOST_HIDDEN:
        # Whole spells are spared, so that the gaps keep their shapes.
        spells = np.arange(step_count) // longest
        hidden &= (spells * 0.618 % 1 < _MOST_HIDDEN / share)[:, None]
    lacking = min(_ENOUGH_HIDDEN, _MADE_UP_SHARE * present.sum()) - hidden.sum()
    steps, places = np.nonzero(present)
    for at in generator.integers(len(steps), size=max(0, round(2 * lacking / (longest + 1)))):
        hidden[steps[at] : steps[at] + generator.integers(1, longest + 1), places[at]] = True
    return np.asarray(hidden & present)


def _inflation(residuals: Floats, variances: Floats) -> float:
    """The factor on the variances with which 95% intervals cover 95% of the residuals."""
    sizes = np.abs(residuals) / np.sqrt(np.maximum(variances, 1e-300))
    # A further value falls below the k-th of n with the chance k / (n + 1).
    edge = np.quantile(sizes, 0.95, method="weibull")
    return float(np.clip((edge / 1.96) ** 2, 0.05, 20))
