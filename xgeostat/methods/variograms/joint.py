"""The values whose pairs make the variograms between variables, and between times."""

from collections.abc import Sequence

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.pairs import BETWEEN, CROSSED, WITHIN, Cloud
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals
from xgeostat.methods.variograms.reduction import cloud_of


def at_common_places(parts: Sequence[Observations]) -> tuple[Floats, Floats]:
    """The places of all, and each variable's residuals (variable, step, place) about 0."""
    points = [part.supports.nodes for part in parts]
    homes: list[Integers] = [np.arange(len(points[0]))] * len(parts)
    if not all(np.array_equal(own, points[0]) for own in points):
        # Repeats of a place stay apart, so each gets its number as a fourth coordinate.
        numbered = [np.column_stack([own, _occurrence(own)]) for own in points]
        distinct, index = np.unique(np.vstack(numbered), axis=0, return_inverse=True)
        points, homes = [distinct[:, :3]], np.split(index.ravel(), np.cumsum(list(map(len, points)))[:-1])
    out = np.full((len(parts), len(parts[0].values), len(points[0])), np.nan)
    for at, (part, places) in enumerate(zip(parts, homes, strict=True)):
        values = residuals(part)
        counts = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
        out[at][:, places] = values - np.nansum(values, axis=1, keepdims=True) / counts
    return points[0], out


def _occurrence(points: Floats) -> Integers:
    index, fresh = np.arange(len(points)), np.append(True, (np.diff(points, axis=0) != 0).any(axis=1))
    return np.asarray(index - np.maximum.accumulate(index * fresh))


def squares(values: Floats) -> Floats:
    """(..., 2): the sum of squares and its degrees of freedom, along the last axis."""
    return np.stack([np.nansum(values**2, axis=-1), np.maximum(np.isfinite(values).sum(axis=-1) - 1, 0)], axis=-1)


def cross_cloud(points: Floats, values: Floats, one: int, other: int, pool: bool) -> Cloud:
    if one == other:
        return cloud_of(points, pool, WITHIN, values[one])
    absent = 0 * (values[one] + values[other])
    return cloud_of(points, pool, CROSSED, values[one] + absent, values[other] + absent)


def pseudo_cloud(points: Floats, values: Floats, one: int, other: int, pool: bool) -> Cloud:
    """Each variable is standardised step by step."""
    total, freedom = np.moveaxis(squares(values[[one, other]]), -1, 0)
    deviations = np.sqrt(np.where(total > 0, total, np.nan) / np.maximum(freedom, 1))
    return cloud_of(points, pool, BETWEEN, *(values[[one, other]] / deviations[..., None]))


def trend_triangle(data: Observations) -> Floats:
    """R of the QR decomposition of drift and values. Stacked, those of several blocks give the trend of all."""
    drift = np.broadcast_to(data.drift, (*data.values.shape, data.drift.shape[2]))
    return np.asarray(np.linalg.qr(np.column_stack([drift[data.valid], data.values[data.valid]]), mode="r"))


def trend_coefficients(*triangles: Floats) -> Floats:
    rows = np.vstack(triangles)
    lengths = np.maximum(np.linalg.norm(rows[:, :-1], axis=0), 1e-300)
    return np.asarray(np.linalg.lstsq(rows[:, :-1] / lengths, rows[:, -1], rcond=1e-11)[0] / lengths)


def lagged_cloud(data: Observations, coefficients: Floats | None, earlier: Integers, later: Integers) -> Cloud:
    """For the pairs between these steps."""
    values = data.values if coefficients is None else data.values - data.drift @ coefficients
    if not len(earlier):
        return cloud_of(data.supports.nodes, True, WITHIN, np.full((1, values.shape[1]), np.nan))
    if np.array_equal(earlier, later):
        return cloud_of(data.supports.nodes, True, WITHIN, values[earlier])
    return cloud_of(data.supports.nodes, True, BETWEEN, values[earlier], values[later])
