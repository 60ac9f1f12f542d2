"""The gaps of a table (step, place) given the other values of their step, for a Gaussian field of mean 0."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from xgeostat._types import Booleans, Floats
from xgeostat.methods.observations import alike_steps

# A step's own spread counts once it has more values than this.
_PRIOR_VALUES = 6
_MOST_ROUNDS = 80


class Conditional:
    """Holds each step's covariance of the missing places, which is the inverse of their block of the precision."""

    def __init__(self, precision: Floats, missing: Booleans) -> None:
        self.precision = precision
        self.missing = missing
        self._groups = [
            (steps, places, inverse(precision.take(places, axis=0).take(places, axis=1)))
            for steps, places in alike_steps(missing)
            if len(places)
        ]
        # The gaps of all groups in a row, as flat indices, since one selection is much faster than many.
        cells = [np.ravel(steps[:, None] * missing.shape[1] + places) for steps, places, _ in self._groups]
        self._cells = np.concatenate([np.empty(0, int), *cells])

    def times_covariance(self, table: Floats) -> Floats:
        """Each step's entries in the gaps, times their covariance. The others become 0."""
        entries = table.take(self._cells)
        start = 0
        for steps, places, covariance in self._groups:
            own = entries[start : start + len(steps) * len(places)].reshape(len(steps), -1)
            own[:] = own @ covariance
            start += own.size
        out = np.zeros(table.shape)
        out.put(self._cells, entries)
        return out

    def filled(self, table: Floats) -> Floats:
        """The table with the expected value in each gap."""
        known = np.where(self.missing, 0.0, table)
        return known - self.times_covariance(known @ self.precision)

    def variances(self) -> Floats:
        """The variance (step, place) of each gap, and 0 elsewhere."""
        out = np.zeros(self.missing.shape)
        for steps, places, covariance in self._groups:
            out[steps[:, None], places] = covariance.diagonal()
        return out

    @functools.cached_property
    def summed_covariance(self) -> Floats:
        """The covariance (place, place) of the gaps, summed over the steps."""
        out = np.zeros(self.precision.shape)
        for steps, places, covariance in self._groups:
            out[places[:, None], places] += len(steps) * covariance
        return out

    def misfits(self, filled: Floats) -> Floats:
        """Each value's departure from what the rest of its step suggests, in standard deviations. Gaps have 0."""
        return np.asarray(filled @ self.precision / np.sqrt(self.precision.diagonal()))

    def spreads(self, filled: Floats, typical: float | None = None) -> Floats:
        """By what factor each step varies more than the covariance says, drawn towards `typical` or else the mean."""
        squares = np.maximum(np.sum(filled @ self.precision * filled, axis=1), 0.0)
        counts = np.sum(~self.missing, axis=1)
        if typical is None:
            typical = max(float(squares.sum() / counts.sum()), 1e-30)
        return np.asarray((squares + _PRIOR_VALUES * typical) / (counts + _PRIOR_VALUES))


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return np.asarray(np.linalg.pinv(matrix, hermitian=True), float)
    factor, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
    return np.asarray(factor.T @ factor)


def conjugate_gradients(
    product: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], target: Floats, tolerance: float
) -> Floats:
    """The table whose `product` is the target, but for this share of it."""
    solution = np.zeros(target.shape)
    residual = target
    direction = precondition(residual)
    size = np.vdot(residual, direction)
    enough = tolerance**2 * size
    for _ in range(_MOST_ROUNDS):
        if size <= enough:
            break
        moved = product(direction)
        length = size / np.vdot(direction, moved)
        solution += length * direction
        residual = residual - length * moved
        improved = precondition(residual)
        previous = size
        size = np.vdot(residual, improved)
        direction = improved + size / previous * direction
    return solution
