"""Transforms as they apply to a chunk of steps: the way to a Gaussian field, and back from a Gaussian prediction."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.kernels.moments import Normals, through_pieces, through_power
from xgeostat.methods.ranks import Tally
from xgeostat.methods.transforms import Transform, steady_steps

_KNOTS = 100
_CRPS_LEVELS = (np.arange(200) + 0.5) / 200


def gaussian_crps(residual: Floats, variance: Floats) -> Floats:
    """The continuous ranked probability score of Gaussian predictions."""
    deviation = np.sqrt(np.maximum(variance, 1e-200))
    z = np.clip(residual / deviation, -1e100, 1e100)
    standard = z * (2 * ndtr(z) - 1) + (math.sqrt(2) * np.exp(-z * z / 2) - 1) / math.sqrt(math.pi)
    return np.asarray(deviation * standard)


class Warp(ABC):
    """A rising map from the data's scale to the Gaussian one, for each step. Arrays are (step, place)."""

    @abstractmethod
    def forward(self, values: Floats) -> Floats:
        """Values on the Gaussian scale. Those below all that is possible give −∞."""

    @abstractmethod
    def back(self, warped: Floats) -> Floats:
        """Values (step, ...) on the data's scale."""

    @abstractmethod
    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance, on the data's scale, of Gaussian predictions."""

    @abstractmethod
    def limit(self, threshold: float) -> Floats:
        """The value (step or 1, 1) on the Gaussian scale above which the data's scale exceeds the threshold."""

    def of_steps(self, steps: Integers) -> Self:
        """The warp for only these of its steps. One that differs from step to step overrides this."""
        return self

    def exceeds(self, warped: Floats, threshold: float) -> Booleans:
        """Whether values that are known exactly lie above the threshold. Round-off must not tip one over."""
        return (warped > self.limit(threshold)) & (self.back(warped) > threshold + 1e-13 * abs(threshold))

    def crps(self, values: Floats, mean: Floats, variance: Floats) -> Floats:
        """The score, on the data's scale, of Gaussian predictions of the values: twice the mean quantile loss."""
        total = np.zeros(values.shape)
        for level in _CRPS_LEVELS:
            excess = values - self.back(mean + np.sqrt(variance) * ndtri(level))
            total += np.maximum(level * excess, (level - 1) * excess)
        return 2 * total / len(_CRPS_LEVELS)


class Identity(Warp):
    """No transform."""

    def forward(self, values: Floats) -> Floats:
        return values

    def back(self, warped: Floats) -> Floats:
        return warped

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return mean, variance

    def limit(self, threshold: float) -> Floats:
        return np.full((1, 1), threshold)

    def exceeds(self, warped: Floats, threshold: float) -> Booleans:
        return warped > threshold

    def crps(self, values: Floats, mean: Floats, variance: Floats) -> Floats:
        return gaussian_crps(values - mean, variance)


IDENTITY = Identity()


class _Curved(Warp):
    """A warp that leaves a steady step, such as a dry day, as it is and without uncertainty.

    `steady` holds the value of each such step, and NaN for the others.
    """

    #: No estimate is lower than this.
    lowest = 0.0

    def __init__(self, steady: Floats) -> None:
        self.steady = steady

    @abstractmethod
    def _back(self, warped: Floats) -> Floats: ...

    @abstractmethod
    def _limits(self, threshold: float) -> Floats:
        """The limit of each step, were none of them steady."""

    @abstractmethod
    def _moments_about(self, median: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The first and second moment about the median."""

    def of_steps(self, steps: Integers) -> Self:
        part = copy.copy(self)
        part.steady = self.steady[steps]
        return part

    def back(self, warped: Floats) -> Floats:
        return _with_steady(self._back(warped), self.steady)

    def limit(self, threshold: float) -> Floats:
        certain = np.where(self.steady > threshold, -np.inf, np.inf)
        return np.where(np.isnan(self.steady), self._limits(threshold), certain)[:, None]

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        median = self.back(mean)
        with np.errstate(over="ignore", invalid="ignore"):
            first, second = self._moments_about(median, mean, variance)
            spread = np.where(variance > 0, np.maximum(second - first**2, 0.0), variance)
        estimate = np.maximum(np.where(variance > 0, median + first, median), self.lowest)
        return _with_steady(estimate, self.steady), _with_steady(spread, 0 * self.steady)


def _with_steady(values: Floats, steady: Floats) -> Floats:
    steady = np.expand_dims(steady, tuple(range(1, values.ndim)))
    return np.where(np.isnan(steady) | np.isnan(values), values, steady)


def _deviation(variance: Floats) -> Floats:
    """The standard deviation, or 1 where there is none, so that it can be divided by."""
    return np.sqrt(np.where(variance > 0, variance, 1.0))


class _Power(_Curved):
    """A formula that is the same at every step, for values that are never negative."""

    @abstractmethod
    def _formula(self, values: Floats) -> Floats: ...

    def forward(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            warped = np.where(values < 0, -np.inf, self._formula(values))
        return np.where(np.isnan(self.steady)[:, None] | np.isnan(values), warped, 0.0)

    def _limits(self, threshold: float) -> Floats:
        return self.forward(np.full((len(self.steady), 1), float(threshold)))[:, 0]


class Logarithm(_Power):
    def _formula(self, values: Floats) -> Floats:
        return np.log(values)

    def _back(self, warped: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(warped)

    def _moments_about(self, median: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        first = median * np.expm1(variance / 2)
        return first, first**2 + (median + first) ** 2 * np.expm1(variance)


class BoxCox(_Power):
    """(value^power − 1) / power, for a power above 0."""

    def __init__(self, steady: Floats, power: float) -> None:
        super().__init__(steady)
        self.power = power
        self.floor = -1 / power  # what 0 becomes
        self.slope = power  # the way back is (slope × the height above the floor) to the power 1 / `power`

    def _formula(self, values: Floats) -> Floats:
        return np.asarray((values**self.power - 1) / self.power)

    def _back(self, warped: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(np.maximum(1 + self.power * warped, 0) ** (1 / self.power))

    def _moments_about(self, median: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        deviation = _deviation(variance).ravel()
        normals = Normals(self.slope * (mean.ravel() - self.floor), self.slope * deviation, median.ravel())
        tops = 9 + np.minimum(2 * deviation, 2 / self.power)
        first, second = through_power(1 / self.power, normals, tops)
        return first.reshape(mean.shape), second.reshape(mean.shape)


class SquareRoot(BoxCox):
    """Box-Cox with a power of ½, but for its scale and origin. A value of 0 goes to −`dry`."""

    def __init__(self, steady: Floats, dry: float = 0.0) -> None:
        super().__init__(steady, 0.5)
        self.floor = 0.0
        self.slope = 1.0
        self.dry = dry

    def _formula(self, values: Floats) -> Floats:
        return np.asarray(np.sqrt(values) - self.dry * (values == 0))

    def _limits(self, threshold: float) -> Floats:
        return np.full(len(self.steady), math.sqrt(threshold) if threshold >= 0 else -np.inf)

    def _back(self, warped: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(np.maximum(warped, 0) ** 2.0)


class Floor(_Power):
    """Values as they are, but what is kriged below 0 comes back as 0. A value of 0 goes to −`dry`."""

    def __init__(self, steady: Floats, dry: float) -> None:
        super().__init__(steady)
        self.dry = dry

    def _formula(self, values: Floats) -> Floats:
        return np.asarray(values - self.dry * (values == 0))

    def _limits(self, threshold: float) -> Floats:
        return np.full(len(self.steady), threshold if threshold >= 0 else -np.inf)

    def _back(self, warped: Floats) -> Floats:
        return np.maximum(warped, 0.0)

    def _moments_about(self, median: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        deviation = _deviation(variance)
        u = mean / deviation
        wet = ndtr(u)
        dry = ndtr(-u)
        lean = deviation * _density(u)
        shift = mean - median
        first = shift * wet + lean - median * dry
        return first, (shift**2 + variance) * wet + (shift - median) * lean + median**2 * dry


def score_knots(counts: Integers) -> Integers:
    """Which of the distinct values, that rise and occur so often, are the knots of a table of normal scores."""
    if len(counts) <= _KNOTS:
        return np.arange(len(counts))
    above = np.cumsum(counts)
    middle = ndtri((above - counts / 2) / above[-1])
    evenly_spaced = np.linspace(middle[0], middle[-1], _KNOTS)
    return np.unique(np.searchsorted(middle, evenly_spaced).clip(0, len(middle) - 1))


class _ScoreTable(NamedTuple):
    """The knots of one step's straight pieces. Ties share their middle score on the way there."""

    scores: Floats  # for the way back
    values: Floats
    distinct_values: Floats  # for the way there
    middle_scores: Floats

    @classmethod
    def of(cls, tally: Tally) -> "_ScoreTable":
        distinct, counts = tally if len(tally.values) else Tally.of(np.zeros(1))
        above = np.cumsum(counts)
        first = ndtri((above - counts + 0.5) / above[-1])
        middle = ndtri((above - counts / 2) / above[-1])
        last = ndtri((above - 0.5) / above[-1])
        knots = score_knots(counts)
        scores, at = np.unique(np.concatenate([first[knots], last[knots]]), return_index=True)
        return cls(scores, np.tile(distinct[knots], 2)[at], distinct[knots], middle[knots])

    def limit(self, threshold: float) -> float:
        if threshold >= self.values[-1]:
            return math.inf
        between = -np.interp(-threshold, -self.values[::-1], -self.scores[::-1], -np.inf, np.inf)
        # Where values are tied, it is the highest of their scores.
        return float(max(between, self.scores[self.values == threshold].max(initial=-np.inf)))


class NormalScore(_Curved):
    """The rank of each value within its step, as a quantile of the normal distribution."""

    lowest = -math.inf

    def __init__(self, steady: Floats, tallies: Iterable[Tally]) -> None:
        super().__init__(steady)
        self.tables = [_ScoreTable.of(tally) for tally in tallies]

    def of_steps(self, steps: Integers) -> Self:
        part = super().of_steps(steps)
        part.tables = [self.tables[step] for step in steps]
        return part

    def forward(self, values: Floats) -> Floats:
        rows = zip(values, self.tables, strict=True)
        return np.array([np.interp(row, table.distinct_values, table.middle_scores) for row, table in rows])

    def _back(self, warped: Floats) -> Floats:
        rows = zip(warped, self.tables, strict=True)
        return np.array([np.interp(row, table.scores, table.values) for row, table in rows])

    def _limits(self, threshold: float) -> Floats:
        return np.array([table.limit(threshold) for table in self.tables])

    def _moments_about(self, median: Floats, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        first, second = np.empty((2, *mean.shape))
        for step, table in enumerate(self.tables):
            normals = Normals(mean[step], _deviation(variance[step]), median[step])
            first[step], second[step] = through_pieces(table.scores, table.values, normals)
        return first, second


def _density(u: Floats) -> Floats:
    return np.asarray(np.exp(-u * u / 2) / math.sqrt(2 * math.pi))


def is_steady(warp: Warp, steps: int) -> Booleans:
    """The steps that come back as one value, whatever is kriged."""
    lowest, highest = warp.back(np.tile([-1e9, 1e9], (steps, 1))).T
    return np.asarray(lowest == highest)


def make_warp(
    transform: Transform | None,
    values: Floats,
    tallies: Iterable[Tally] | None = None,
    *,
    in_time: bool = False,
    multivariate: bool = False,
) -> Warp:
    """The warp for these values (step, site). Their `ends` will do, if normal scores get each step's `tallies`.

    Steps that are kriged from each other, `in_time`, are taken as one. No step is left steady if other times or other
    variables have a say in it.
    """
    if transform is None:
        return IDENTITY
    if in_time:
        values = np.append(values, np.nan)[None]
    alone = not (in_time or multivariate)
    transform.require_possible(values, alone=alone)
    steady = np.where(steady_steps(values) & alone, np.fmax.reduce(values, axis=1), np.nan)
    if transform.kind == "normal_score":
        return NormalScore(steady, map(Tally.of, values) if tallies is None else tallies)
    if transform.kind == "sqrt":
        return SquareRoot(steady, transform.dry)
    if transform.kind == "floor":
        return Floor(steady, transform.dry)
    return BoxCox(steady, transform.power) if transform.power else Logarithm(steady)
