"""Filling the gaps of a table (step, place) with what has been learnt of its places."""

import numpy as np
from scipy.spatial.distance import cdist

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.methods.records import persistence
from xgeostat.methods.records.clock import Clock, Cycles
from xgeostat.methods.records.conditional import Conditional
from xgeostat.methods.records.learning import Learner, precision_of
from xgeostat.methods.records.persistence import Persistence
from xgeostat.methods.transforms import Transform
from xgeostat.methods.warps import Warp, make_warp
from xgeostat.models.adaptive.record import LearntPlaces, SeriesRecord

#: With fewer steps or places than this, nothing is learnt.
FEWEST = 3

# A place's variance follows the misfits of about this many others, and leans on its step's as on that many more.
_NEARBY = 10
_LEANING = 5


class Filler:
    """The expected values and the variances of the gaps in a table whose columns are the learnt places."""

    def __init__(self, places: LearntPlaces, values: Floats, clock: Clock, cycles: Cycles, step: float | None) -> None:
        self.places = places
        self.ticks = clock.ticks(step)
        self.means = clock.terms(cycles) @ places.coefficients.T
        self.gaps = Conditional(precision_of(places.parents, places.weights, places.variances), np.isnan(values))
        anomalies = self.gaps.filled(values - self.means)
        self.deviations = np.sqrt(self.gaps.spreads(anomalies, 1.0))[:, None]
        self.scaled = anomalies / self.deviations

    def estimates(self, lasting: Persistence) -> Floats:
        scaled = self.scaled
        if lasting:
            scaled = persistence.filled_in_time(self.gaps, scaled, persistence.precision_in_time(lasting, self.ticks))
        return np.asarray(self.means + self.deviations * scaled)

    def variances(self, lasting: Persistence) -> Floats:
        shares: Floats | float = 1.0
        if lasting:
            shares = persistence.remaining_shares(self.gaps.missing, persistence.precision_in_time(lasting, self.ticks))
        return np.asarray(self.gaps.variances() * self.deviations**2 * (shares + self.places.doubts))

    def local_factors(self) -> Floats:
        """How large the squared misfits near each place are, beside those of its whole step."""
        ranks = cdist(self.places.points, self.places.points).argsort(axis=0, kind="stable").argsort(axis=0)
        weights = np.exp(-ranks / _NEARBY)
        present = 1.0 - self.gaps.missing
        squares = self.gaps.misfits(self.scaled) ** 2
        usual = squares.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
        relative = squares / np.maximum(usual, 1e-12)
        return np.asarray((relative @ weights + _LEANING) / (present @ weights + _LEANING))


def learn(record: SeriesRecord, values: Floats, points: Floats, clock: Clock) -> LearntPlaces:
    """Learn what the record calls for, of places that each have a value."""
    steps = np.flatnonzero(~np.isnan(values).all(axis=1))
    learner = Learner(values[steps], points, record.anomalies)
    learner.learn_means(clock.at(steps).terms(record.cycles))
    if record.learns_covariance:
        learner.learn_covariance(record.persistence, clock.at(steps).ticks(record.step))
    return learner.places()


def fill(record: SeriesRecord, places: LearntPlaces, values: Floats, clock: Clock) -> Floats:
    """Expected values and variances (2, step, place)."""
    filler = Filler(places, values, clock, record.cycles, record.step)
    variances = record.inflation * filler.variances(record.persistence)
    if record.local_variance:
        variances *= filler.local_factors()
    return np.stack([filler.estimates(record.persistence), variances])


def learn_and_fill(record: SeriesRecord, values: Floats, points: Floats, clock: Clock, wanted: Booleans) -> Floats:
    """Expected values and variances (2, step, place), from this table alone. A place without any value gets NaN."""
    out = np.full((2, *values.shape), np.nan)
    known = recorded_places(values)
    has_gaps = np.isnan(values[:, known[wanted[known]]]).any()
    if has_gaps and can_teach(values):
        own = values[:, known]
        out[:, :, known] = fill(record, learn(record, own, points[known], clock), own, clock)
    return out


def recorded_places(values: Floats) -> Integers:
    return np.flatnonzero(~np.isnan(values).all(axis=0))


def can_teach(values: Floats) -> bool:
    """Whether a table has enough steps and places with values, and these vary."""
    present = ~np.isnan(values)
    is_large_enough = min(present.any(axis=0).sum(), present.any(axis=1).sum()) >= FEWEST
    return bool(is_large_enough and np.nanmax(values) > np.nanmin(values))


def dry_steps(values: Floats) -> Booleans:
    """The steps at which every place that reports reads 0. They say nothing of how places differ."""
    return np.asarray((np.fmin.reduce(values, axis=1) == 0) & (np.fmax.reduce(values, axis=1) == 0))


def warp_of_all_steps(transform: Transform | None) -> Warp:
    """The warp of a transform that is the same at every step."""
    return make_warp(transform, np.ones((1, 1)), in_time=True)


def on_gaussian_scale(values: Floats, transform: Transform | None) -> Floats:
    """Transform the values of steps that are not dry."""
    return make_warp(transform, values, in_time=True).forward(values)
