"""Persistence: what a place's departure from its neighbours at one step says about it at others."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from xgeostat._types import Booleans, Floats
from xgeostat.methods.observations import alike_steps
from xgeostat.methods.records.conditional import Conditional, conjugate_gradients, inverse

#: Pairs of a share of the variance and the steps over which it fades.
Persistence = tuple[tuple[float, float], ...]

_FADING_STEPS = np.array([0.7, 2.0, 6.0, 20.0, 60.0])
_LONGEST_LAG = 40
_LARGEST_SHARE = 0.98
_TOLERANCE = 0.01


def estimate_persistence(tables: Sequence[tuple[Floats, Booleans, Floats]]) -> Persistence:
    """Fit the correlation in time of misfits (step, place). Each table has them, its gaps, and its times in steps."""
    sums = np.zeros(_LONGEST_LAG + 1)
    counts = np.zeros(_LONGEST_LAG + 1)
    for misfits, missing, ticks in tables:
        lags = np.rint(np.abs(ticks - ticks[:, None])).astype(int)
        is_near = lags <= min(_LONGEST_LAG, len(ticks) // 2)
        present = 1.0 - missing
        sums += np.bincount(lags[is_near], (misfits @ misfits.T)[is_near], len(sums))
        counts += np.bincount(lags[is_near], (present @ present.T)[is_near], len(sums))
    seen = np.flatnonzero(counts)[1:]
    if not len(seen) or sums[0] <= 0:
        return ()
    correlations = sums[seen] / counts[seen] / (sums[0] / counts[0])
    shares, _ = nnls(np.exp(-seen[:, None] / _FADING_STEPS), correlations)
    found = zip(shares.tolist(), _FADING_STEPS.tolist(), strict=True)
    return strengthened(tuple((share, steps) for share, steps in found if share > 0.005), 1.0)


def strengthened(persistence: Persistence, factor: float) -> Persistence:
    """The same persistence with its shares multiplied, as far as they leave something that is new at each step."""
    total = sum(share for share, _ in persistence)
    return tuple((share * min(factor, _LARGEST_SHARE / total), steps) for share, steps in persistence)


def precision_in_time(persistence: Persistence, ticks: Floats) -> Floats:
    """The inverse of the correlation between the steps at these times."""
    lags = np.abs(ticks - ticks[:, None])
    correlation = np.zeros(lags.shape)
    for share, steps in persistence:
        correlation += share * np.exp(-lags / steps)
    np.fill_diagonal(correlation, 1.0)
    return inverse(correlation)


def filled_in_time(gaps: Conditional, filled: Floats, in_time: Floats) -> Floats:
    """Improve a table that was filled step by step, under the product of the covariances in space and in time."""

    def product(table: Floats) -> Floats:
        return np.asarray(in_time @ table @ gaps.precision * gaps.missing)

    def precondition(table: Floats) -> Floats:
        return gaps.times_covariance(table) / in_time.diagonal()[:, None]

    return filled - conjugate_gradients(product, precondition, product(filled), _TOLERANCE)


def remaining_shares(missing: Booleans, in_time: Floats) -> Floats:
    """The share (step, place) of a gap's variance that the place's own other steps leave unexplained."""
    shares = np.ones(missing.shape)
    for places, steps in alike_steps(missing.T):
        if len(steps):
            block = in_time.take(steps, axis=0).take(steps, axis=1)
            shares[steps[:, None], places] = inverse(block).diagonal()[:, None]
    return shares
