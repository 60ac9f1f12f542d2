"""The values whose pairs make the variograms between variables, and between times."""

from collections.abc import Sequence

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.pairs import BETWEEN, CROSSED, WITHIN, Cloud
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals
from xgeostat.methods.variograms.reduction import cloud_of


def at_common_places(parts: Sequence[Observations]) -> tuple[Floats, Floats]:
    """The places that any of the variables has, and their residuals (variable, step, place) about 0."""
    points, homes = _common_points([part.supports.nodes for part in parts])
    out = np.full((len(parts), len(parts[0].values), len(points)), np.nan)
    for at, (part, places) in enumerate(zip(parts, homes, strict=True)):
        values = residuals(part)
        counts = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
        means = np.nansum(values, axis=1, keepdims=True) / counts
        out[at][:, places] = values - means
    return points, out


def _common_points(point_sets: list[Floats]) -> tuple[Floats, list[Integers]]:
    """The union of sorted sets of points, and for each set where its points stand in that."""
    first = point_sets[0]
    if all(np.array_equal(points, first) for points in point_sets):
        return first, [np.arange(len(first)) for _ in point_sets]
    # Repeats of a place stay apart, so each gets its number as a fourth coordinate.
    numbered = [np.column_stack([points, _occurrence(points)]) for points in point_sets]
    distinct, index = np.unique(np.vstack(numbered), axis=0, return_inverse=True)
    ends = np.cumsum([len(points) for points in point_sets])
    return distinct[:, :3], list(np.split(index.ravel(), ends[:-1]))


def _occurrence(points: Floats) -> Integers:
    """For each of the sorted points, how many equal ones come before it."""
    index = np.arange(len(points))
    is_first = np.append(True, (np.diff(points, axis=0) != 0).any(axis=1))
    return np.asarray(index - np.maximum.accumulate(index * is_first))


def squares(values: Floats) -> Floats:
    """The sum of squares along the last axis and its degrees of freedom, as an array (..., 2)."""
    freedom = np.maximum(np.isfinite(values).sum(axis=-1) - 1, 0)
    return np.stack([np.nansum(values**2, axis=-1), freedom], axis=-1)


def cross_cloud(points: Floats, values: Floats, one: int, other: int, pool: bool) -> Cloud:
    """The cloud for the cross-variogram of two variables, which needs places that have both."""
    if one == other:
        return cloud_of(points, pool, WITHIN, values[one])
    absent = 0 * (values[one] + values[other])  # NaN where either is missing
    return cloud_of(points, pool, CROSSED, values[one] + absent, values[other] + absent)


def pseudo_cloud(points: Floats, values: Floats, one: int, other: int, pool: bool) -> Cloud:
    """The cloud for the pseudo-variogram, which pairs one variable with the other, each standardised step by step."""
    total, freedom = np.moveaxis(squares(values[[one, other]]), -1, 0)
    deviations = np.sqrt(np.where(total > 0, total, np.nan) / np.maximum(freedom, 1))
    return cloud_of(points, pool, BETWEEN, *(values[[one, other]] / deviations[..., None]))


def trend_triangle(data: Observations) -> Floats:
    """R of the QR decomposition of drift and values. Stacked, those of several chunks give the trend of all."""
    drift = np.broadcast_to(data.drift, (*data.values.shape, data.drift.shape[2]))
    return np.asarray(np.linalg.qr(np.column_stack([drift[data.valid], data.values[data.valid]]), mode="r"))


def trend_coefficients(*triangles: Floats) -> Floats:
    """The least-squares trend of all the data, from the `trend_triangle` of each chunk."""
    rows = np.vstack(triangles)
    lengths = np.maximum(np.linalg.norm(rows[:, :-1], axis=0), 1e-300)
    scaled, *_ = np.linalg.lstsq(rows[:, :-1] / lengths, rows[:, -1], rcond=1e-11)
    return np.asarray(scaled / lengths)


def lagged_cloud(data: Observations, coefficients: Floats | None, earlier: Integers, later: Integers) -> Cloud:
    """The cloud that pairs each `earlier` step with its `later` one, less the trend with these coefficients."""
    values = data.values
    if coefficients is not None:
        values = values - data.drift @ coefficients
    if not len(earlier):
        return cloud_of(data.supports.nodes, True, WITHIN, np.full((1, values.shape[1]), np.nan))
    if np.array_equal(earlier, later):
        return cloud_of(data.supports.nodes, True, WITHIN, values[earlier])
    return cloud_of(data.supports.nodes, True, BETWEEN, values[earlier], values[later])
