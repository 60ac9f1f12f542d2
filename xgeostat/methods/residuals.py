"""The values that variograms and fits look at: transformed, and without their trend."""

from dataclasses import replace

import numpy as np

from xgeostat._types import Floats
from xgeostat.methods.observations import Observations, alike_steps, of_steps
from xgeostat.methods.transforms import Transform
from xgeostat.methods.warps import make_warp


def residuals(data: Observations) -> Floats:
    """The values without their least-squares trend, step by step. A step that the trend fits exactly is NaN."""
    if data.drift.shape[2] <= 1:
        return data.values
    out = np.full(data.values.shape, np.nan)
    for steps, sites in alike_steps(data.valid, data.drift):
        if len(sites) < 2:
            continue
        design = of_steps(data.drift, steps[:1])[0][sites]
        values = data.values[np.ix_(steps, sites)].T
        design[:, 1:] -= design[0, 1:].copy()
        design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        values = values - values[0]
        coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-11)
        if rank < len(sites):
            left = values - design @ coefficients
            # What is left of an exact fit is round-off, which must not pass for spatial structure.
            left[:, np.abs(left).max(axis=0) <= 1e-12 * np.abs(values).max(axis=0)] = 0.0
            out[np.ix_(steps, sites)] = left.T
    return out


def transformed(data: Observations, transform: Transform | None, *, in_time: bool = False) -> Observations:
    return replace(data, values=make_warp(transform, data.values, in_time=in_time).forward(data.values))


def spreads(data: Observations) -> Floats:
    """The standard deviation of each step's residuals."""
    spread = np.zeros(len(data.values))
    for step, row in enumerate(residuals(data)):
        present = row[np.isfinite(row)]
        if len(present) > 1:
            spread[step] = np.std(present)
    return spread


def equalizing_factors(spread: Floats) -> Floats:
    """What each step must be multiplied by for its residuals to have the spread that is typical of all."""
    typical = np.sqrt(np.mean(spread**2))
    return np.where(spread > 0, typical / np.maximum(spread, 1e-300), 1.0)
