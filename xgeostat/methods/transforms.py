"""Transforms towards a Gaussian field, and the way back from a Gaussian prediction."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_number

_SPELLINGS = {"log": "log", "sqrt": "sqrt", "boxcox": "boxcox", "normalscore": "normal_score"}
_KNOTS = 100
_LEGENDRE = np.polynomial.legendre.leggauss(40)
# With zeros in the data, a smaller power would set them far apart from the rest.
_LEAST_POWER_WITH_ZEROS = 0.25


@dataclass(frozen=True)
class Transform:
    kind: str
    power: float | None = None  # Box-Cox's λ; None until it is estimated

    @classmethod
    def parse(cls, given: Any) -> "Transform | None":
        if given is None:
            return None
        name, *rest = given if isinstance(given, tuple | list) and given else [given]
        kind = _SPELLINGS.get(str(name).lower().replace("_", "").replace("-", ""))
        if kind is None or len(rest) > (kind == "boxcox"):
            raise GeostatError(
                f'transform is {given!r}. Choose "log", "sqrt", "boxcox", ("boxcox", λ) or "normal_score".'
            )
        power = require_number("Box-Cox's λ", rest[0]) if rest else None
        if power is not None and not 0 <= power <= 3:
            raise GeostatError(f"Box-Cox's λ is {power:g}. Use 0 to 3: below 0, the way back has no mean.")
        return cls(kind, power)

    @property
    def spelled(self) -> str | tuple[str, float]:
        return self.kind if self.power is None else (self.kind, self.power)

    @property
    def undetermined(self) -> bool:
        return self.kind == "boxcox" and self.power is None

    def estimated(self, values: Floats) -> "Transform":
        """With the λ that makes values (step, site) most nearly normal about each step's mean."""
        rows = values[~steady_steps(values) & ((values > 0).sum(axis=1) > 1)]
        if not len(rows):
            return dataclasses.replace(self, power=1.0)
        logs = np.log(np.where(rows > 0, rows, np.nan))
        logs -= np.nanmean(logs, axis=1, keepdims=True)
        counts = np.isfinite(logs).sum(axis=1)

        def deviance(power: float) -> float:
            return float(counts @ np.log(np.nanvar(np.expm1(power * logs) / power, axis=1) + 1e-300))

        least = _LEAST_POWER_WITH_ZEROS if (rows == 0).any() else 1e-4
        return dataclasses.replace(self, power=round(float(minimize_scalar(deviance, bounds=(least, 2)).x), 2))

    def require_possible(self, values: Floats, *, alone: bool = True) -> None:
        """A steady step that is kriged `alone` needs no transform, so it may hold zeros."""
        if self.kind == "normal_score":
            return
        if (lowest := np.fmin.reduce(values, axis=None)) < 0:
            raise GeostatError(
                f'transform="{self.kind}" cannot take negative values, such as {lowest:g}. Use "normal_score".'
            )
        logarithm = self.kind == "log" or self.power == 0
        if lowest == 0 and logarithm and (not alone or (values[~steady_steps(values)] == 0).any()):
            raise GeostatError(
                'A logarithm cannot take the zeros in these data. Use transform="sqrt" or "normal_score".'
            )


def steady_steps(values: Floats) -> Any:
    """The steps at which all of several stations read the same, or all read 0, as on a dry day."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return (low == high) & ((low == 0) | ((~np.isnan(values)).sum(axis=1) > 1))


class Warp:
    """A transform as it applies to one block of steps.

    A steady step stays as it is, without uncertainty, if it is kriged `alone`: without other variables or times.
    """

    def __init__(self, transform: Transform, values: Floats, *, alone: bool = True) -> None:
        transform.require_possible(values, alone=alone)
        self.kind, self.power = transform.kind, {"log": 0.0, "sqrt": 0.5}.get(transform.kind, transform.power or 0.0)
        self.steady = np.where(steady_steps(values) & alone, np.fmax.reduce(values, axis=1), np.nan)
        self.tables = [_score_table(row[~np.isnan(row)]) for row in values] if self.kind == "normal_score" else []

    @classmethod
    def of(cls, transform: Transform, values: Floats, in_time: bool, alone: bool = True) -> "Warp":
        """Where steps are kriged from each other, they are taken as one."""
        if in_time:
            return cls(transform, np.append(values, np.nan)[None], alone=False)
        return cls(transform, values, alone=alone)

    def forward(self, values: Floats) -> Floats:
        """Values (step, place) on the Gaussian scale. Those below all that is possible give −∞."""
        if self.tables:
            return np.array([np.interp(row, *table[2:]) for row, table in zip(values, self.tables, strict=True)])
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.power == 0:
                warped = np.log(values)
            else:
                warped = np.sqrt(values) if self.kind == "sqrt" else (values**self.power - 1) / self.power
        return np.where(np.isnan(self.steady)[:, None] | np.isnan(values), np.where(values < 0, -np.inf, warped), 0.0)

    def back(self, warped: Floats) -> Floats:
        """Values (step, ...) on the data's scale."""
        if self.tables:
            values = np.array([np.interp(row, *table[:2]) for row, table in zip(warped, self.tables, strict=True)])
        else:
            values = self._power_back(warped)
        return self._with_steady(values, self.steady)

    def limit(self, threshold: float) -> Floats:
        """The value (step, 1) on the Gaussian scale above which the data's scale exceeds the threshold."""
        if self.tables:
            # Where values are tied, the highest of their scores.
            found = [
                -np.interp(-threshold, -values[::-1], -scores[::-1], -np.inf, np.inf)
                for scores, values, *_ in self.tables
            ]
            tops = [scores[values == threshold].max(initial=-np.inf) for scores, values, *_ in self.tables]
            limits = np.where([threshold >= table[1][-1] for table in self.tables], np.inf, np.maximum(found, tops))
        else:
            limits = self.forward(np.full((len(self.steady), 1), float(threshold)))[:, 0]
        return np.where(np.isnan(self.steady), limits, np.where(self.steady > threshold, -np.inf, np.inf))[:, None]

    def _power_back(self, warped: Floats) -> Floats:
        with np.errstate(over="ignore"):
            if self.power == 0:
                return np.exp(warped)
            return np.asarray(
                np.maximum(warped if self.kind == "sqrt" else 1 + self.power * warped, 0) ** (1 / self.power)
            )

    def _with_steady(self, values: Floats, steady: Floats) -> Floats:
        steady = steady.reshape(-1, *[1] * (values.ndim - 1))
        return np.where(np.isnan(steady) | np.isnan(values), values, steady)

    def moments(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The mean and variance on the data's scale of Gaussian predictions (step, target)."""
        middle, deviation = self.back(mean), np.sqrt(np.where(variance > 0, variance, 1.0))
        with np.errstate(over="ignore", invalid="ignore"):
            if self.tables:
                rows = [_piecewise_moments(*entry) for entry in zip(self.tables, mean, deviation, middle, strict=True)]
                first, second = np.array(rows).swapaxes(0, 1)
            elif self.power == 0:
                first = middle * np.expm1(variance / 2)
                second = first**2 + (middle + first) ** 2 * np.expm1(variance)
            else:
                first, second = self._power_moments(mean, deviation, middle)
            spread = np.where(variance > 0, np.maximum(second - first**2, 0.0), variance)
        estimate = np.where(variance > 0, middle + first, middle)
        return self._with_steady(
            np.maximum(estimate, 0.0) if not self.tables else estimate, self.steady
        ), self._with_steady(spread, 0 * self.steady)

    def _power_moments(self, mean: Floats, deviation: Floats, middle: Floats) -> tuple[Floats, Floats]:
        """Moments about the median. Below its floor the field is 0, so the quadrature starts there."""
        floor = 0.0 if self.kind == "sqrt" else -1 / self.power
        low = np.clip((floor - mean) / deviation, -8, 8)
        half, dry = (9 + np.minimum(2 * deviation, 2 / self.power) - low) / 2, ndtr(low)
        first, second = -middle * dry, middle**2 * dry
        for node, weight in zip(*_LEGENDRE, strict=True):
            u = low + half * (node + 1)
            excess, mass = self._power_back(mean + deviation * u) - middle, weight * half * _density(u)
            first, second = first + mass * excess, second + mass * excess**2
        return first, second


def _density(u: Floats) -> Floats:
    return np.asarray(np.exp(-u * u / 2) / math.sqrt(2 * math.pi))


def _score_table(values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Scores and values for the way back, then values and scores for the way there. Ties share their middle score."""
    distinct, counts = np.unique(values if len(values) else np.zeros(1), return_counts=True)
    above = np.cumsum(counts)
    first, middle, last = (ndtri(rank / above[-1]) for rank in (above - counts + 0.5, above - counts / 2, above - 0.5))
    knots = np.unique(np.searchsorted(middle, np.linspace(middle[0], middle[-1], _KNOTS)).clip(0, len(middle) - 1))
    knots = np.arange(len(distinct)) if len(distinct) <= _KNOTS else knots
    scores, at = np.unique(np.concatenate([first[knots], last[knots]]), return_index=True)
    return scores, np.tile(distinct[knots], 2)[at], distinct[knots], middle[knots]


def _piecewise_moments(
    table: tuple[Floats, ...], mean: Floats, deviation: Floats, middle: Floats
) -> tuple[Floats, Floats]:
    """Exact moments about the median of a Gaussian passed through straight pieces, and held level beyond them."""
    scores, values = table[:2]
    u = (scores[0] - mean) / deviation
    below, density = ndtr(u), _density(u)
    first, second = (values[0] - middle) * below, (values[0] - middle) ** 2 * below
    for score, value, slope in zip(scores[1:], values[1:], np.diff(values) / np.diff(scores), strict=True):
        next_u = (score - mean) / deviation
        next_below, next_density = ndtr(next_u), _density(next_u)
        mass, lean, rise = next_below - below, density - next_density, slope * deviation
        level = value - middle - rise * next_u
        first += level * mass + rise * lean
        second += level**2 * mass + 2 * level * rise * lean + rise**2 * (mass + u * density - next_u * next_density)
        u, below, density = next_u, next_below, next_density
    return first + (values[-1] - middle) * (1 - below), second + (values[-1] - middle) ** 2 * (1 - below)
