"""Maximising a penalised likelihood of many numbers, by Fisher's scoring.

The likelihood is a product of normal densities, one for each observation given the earlier ones. The derivatives of
their means and variances give the expected curvature, so a few steps do, where a search by gradients would take
hundreds. The width of each smooth part's prior is set on the way, by MacKay's update.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.methods.fitting.likelihood import Evaluation, Likelihood
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.fitting.nonstationary.design import Design

_STEP = 1e-5
_MOST_ROUNDS = 40
# After so many rounds the priors stay as they are, or they and the numbers could chase each other for ever.
_ROUNDS_FOR_WIDTHS = 8
# A round that gains less deviance than this, or than this share for each observation, is the last.
_SETTLED = 0.02
_SETTLED_SHARE = 1e-5
_LONGEST_MOVE = 1.5
_FIRST_WIDTH = 0.3
_NARROWEST = 0.01
_WIDEST = 2.0
# A round starts where one of the last few evaluations was.
_REMEMBERED = 4


class Optimum(NamedTuple):
    """Where a search stands."""

    x: Floats
    deviance: float  # without the penalty
    precisions: Floats  # of each number's prior; the penalty is their product with x²
    curvature: Floats  # the expected second derivatives of half the deviance
    converged: bool = False

    @property
    def covariance(self) -> Floats:
        """The approximate covariance of the numbers' errors."""
        return _inverse(self.curvature + np.diag(self.precisions))

    @property
    def effective_count(self) -> float:
        """How many numbers the data have set, of which the prior leaves only a share free."""
        return float(np.trace(self.covariance @ self.curvature))

    @property
    def penalized(self) -> float:
        return self.deviance + float(self.precisions @ self.x**2)


def _inverse(matrix: Floats) -> Floats:
    """Also for a number that has no effect, such as the scale of a structure without variance."""
    return np.asarray(np.linalg.inv(matrix + np.diag(1e-9 * np.diag(matrix) + 1e-6)), float)


class Scoring:
    """The search for one design's numbers under one likelihood."""

    def __init__(self, sample: Sample, likelihood: Likelihood, design: Design) -> None:
        self.sample = sample
        self.likelihood = likelihood
        self.design = design
        self._recent: dict[bytes, Evaluation | None] = {}

    def evaluate(self, x: Floats) -> Evaluation | None:
        key = x.tobytes()
        if key not in self._recent:
            model = self.design.model(x)
            self._recent[key] = None if model is None else self.sample.evaluate(self.likelihood, model)
            if len(self._recent) > _REMEMBERED:
                del self._recent[next(iter(self._recent))]
        return self._recent[key]

    def deviance(self, x: Floats) -> float:
        found = self.evaluate(x)
        return math.inf if found is None else found.fit.deviance()

    def best_start(self, starts: list[Floats]) -> Optimum:
        """The likeliest of these vectors, each at its best level."""
        design = self.design
        leveled = []
        for x in starts:
            found = self.evaluate(x)
            leveled.append(x if found is None else design.scaled(x, found.fit.best_factor))
        deviances = [self.deviance(x) for x in leveled]
        precisions = np.ones(design.size)
        precisions[: design.unpenalized] = 0.0
        for group in design.smooth_groups:
            precisions[group] = _FIRST_WIDTH**-2
        best = int(np.argmin(deviances))
        return Optimum(leveled[best], deviances[best], precisions, np.zeros((design.size, design.size)))

    def run(self, start: Optimum, rounds: int = _MOST_ROUNDS, *, widths: bool = True) -> Optimum:
        """Improve on a start, and with `widths` on the widths of the priors too."""
        current = start._replace(deviance=self.deviance(start.x), converged=False)
        for done in range(rounds):
            center = self.evaluate(current.x)
            if center is None:
                return current
            gradient, curvature = self._derivatives(current.x, center)
            current = current._replace(curvature=curvature)
            if widths and done < _ROUNDS_FOR_WIDTHS:
                current = self._with_better_widths(current, gradient)
            moved = self._searched(current, self._move(current, gradient))
            gain = current.penalized - moved.penalized
            current = moved
            if gain < max(_SETTLED, _SETTLED_SHARE * center.fit.freedom):
                return current._replace(converged=True)
        return current

    def _derivatives(self, x: Floats, center: Evaluation) -> tuple[Floats, Floats]:
        """The gradient of half the deviance, and its expected curvature."""
        gradient = np.zeros(len(x))
        rows = np.zeros((len(x), sum(part.errors.size + len(part.log_variances) for part in center.innovations)))
        for at in range(len(x)):
            step = _STEP if x[at] + _STEP <= self.design.high[at] else -_STEP
            beside = self.evaluate(x + step * np.eye(len(x))[at])
            if beside is None:
                continue
            gradient[at] = (beside.fit.deviance() - center.fit.deviance()) / (2 * step)
            changes = []
            for old, new in zip(center.innovations, beside.innovations, strict=True):
                of_variances = new.log_variances - old.log_variances
                of_means = new.errors - old.errors + old.errors * of_variances / 2
                changes += [of_means.ravel(), of_variances * math.sqrt(len(old.errors) / 2)]
            rows[at] = np.concatenate(changes) / step
        return gradient, rows @ rows.T

    def _move(self, current: Optimum, gradient: Floats) -> Floats:
        """Newton's step, in the numbers that do not press against a bound."""
        x = current.x
        slope = gradient + current.precisions * x
        pressed = ((x <= self.design.low) & (slope > 0)) | ((x >= self.design.high) & (slope < 0))
        free = np.flatnonzero(~pressed)
        matrix = (current.curvature + np.diag(current.precisions))[np.ix_(free, free)]
        move = np.zeros(len(x))
        # A number that the data say little about must not run away, nor hold the others back.
        for damping in 0.0, *np.geomspace(1e-3, 1e6, 19):
            move[free] = -_inverse(matrix + damping * np.eye(len(free))) @ slope[free]
            if np.abs(move).max(initial=0.0) <= _LONGEST_MOVE:
                break
        return move

    def _with_better_widths(self, current: Optimum, gradient: Floats) -> Optimum:
        """The priors under which the data are likeliest, as far as the likelihood is the parabola that it has here."""
        for _ in range(10):
            x = current.x + self._move(current, gradient)
            unexplained = np.diag(current.covariance) * current.precisions
            precisions = current.precisions.copy()
            for group in self.design.smooth_groups:
                well_set = max(len(group) - unexplained[group].sum(), 1e-9)
                width = np.clip(math.sqrt(x[group] @ x[group] / well_set), _NARROWEST, _WIDEST)
                precisions[group] = width**-2
            current = current._replace(precisions=precisions)
        return current

    def _searched(self, current: Optimum, move: Floats) -> Optimum:
        """The first of ever shorter moves that does better. A full move that does is also tried at twice its length."""
        for halvings in range(8):
            moved = self._at(current, move / 2**halvings)
            if moved.penalized < current.penalized:
                if halvings:
                    return moved
                return min(moved, self._at(current, 2 * move), key=lambda optimum: optimum.penalized)
        return current

    def _at(self, current: Optimum, move: Floats) -> Optimum:
        x = np.clip(current.x + move, self.design.low, self.design.high)
        return current._replace(x=x, deviance=self.deviance(x))

    def standard_errors(self, optimum: Optimum) -> dict[str, float]:
        """Of the design's `numbers`. One on a bound gets NaN."""
        design = self.design
        numbers = design.numbers(optimum.x)
        values = np.array(list(numbers.values()))
        on_a_bound = (optimum.x - design.low < 1e-3) | (design.high - optimum.x < 1e-3)
        slopes = np.zeros((len(values), design.size))
        for at in np.flatnonzero(~on_a_bound):
            beside = design.numbers(optimum.x + _STEP * np.eye(design.size)[at])
            slopes[:, at] = (np.array(list(beside.values())) - values) / _STEP
        deviations = np.sqrt(np.einsum("ni,ij,nj->n", slopes, optimum.covariance, slopes))
        return dict(zip(numbers, np.where(deviations > 0, deviations, np.nan).tolist(), strict=True))
