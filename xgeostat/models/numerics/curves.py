"""The variogram and the covariance of a table along a line."""

import datetime
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_number
from xgeostat.kernels.covariance import Table, covariance_at
from xgeostat.models.anisotropy import direction
from xgeostat.units import SECONDS_PER_DAY

#: A float for one distance, and an array for several.
Curve: TypeAlias = Any

# Infinite lags are taken as this long, so that their squares stay finite.
_FARTHEST = 1e100


class Line(NamedTuple):
    """A model's table along one direction. For the terms without a sill, a table's covariance is −γ."""

    table: Table
    way: Floats  # the unit vector (east, north, up)

    @property
    def variance(self) -> float:
        """The covariance at a lag of 0 in space and time, without `table.nugget`."""
        return float(covariance_at(self.table, np.zeros((1, 4)))[0])

    def variogram(self, h: ArrayLike, level: float) -> Curve:
        """γ at the distances `h`. `level` is the sill of the terms that have one."""
        distances = np.abs(np.asarray(h, float))
        return as_curve(np.where(distances == 0, 0.0, level - self._between_places(distances)))

    def covariance(self, h: ArrayLike, sill: float) -> Curve:
        """The covariance at the distances `h`, which is `sill` at 0."""
        distances = np.abs(np.asarray(h, float))
        return as_curve(np.where(distances == 0, sill, self._between_places(distances)))

    def space_time_covariance(self, h: ArrayLike, u: ArrayLike) -> Curve:
        """The covariance at the distances `h` and the time lags `u`, which are days or time differences."""
        try:
            seconds = _in_seconds(u)
            distances, seconds = np.broadcast_arrays(np.asarray(h, float), seconds)
        except (TypeError, ValueError) as error:
            raise GeostatError(
                f"h and u cannot be paired ({error}). Give distances, and days or time differences, that broadcast."
            ) from error
        in_space = np.outer(np.clip(distances, -_FARTHEST, _FARTHEST), self.way)
        in_time = np.clip(seconds, -_FARTHEST, _FARTHEST).ravel()
        lags = np.nan_to_num(np.column_stack([in_space, in_time]))
        values = covariance_at(self.table, lags).reshape(distances.shape)
        return as_curve(np.where(np.isnan(distances + seconds), np.nan, values))

    def first_crossing(self, level: float, shortest: float, longest: float) -> float:
        """The least distance at which the covariance has fallen to `level`, or infinity if that is beyond `longest`.

        A hole effect crosses the level more than once, so the distances from `shortest` on are scanned.
        """
        from scipy.optimize import brentq

        def excess(h: ArrayLike) -> Floats:
            return self._between_places(np.asarray(h, float)) - level

        scan = np.append(0.0, np.geomspace(shortest, longest, 2000))
        fallen = excess(scan) <= 0
        if not fallen.any():
            return np.inf
        beyond = int(np.argmax(fallen))
        return float(brentq(excess, scan[beyond - 1], scan[beyond], xtol=1e-14 * scan[beyond]))

    def _between_places(self, distances: Floats) -> Floats:
        """The covariance of the structures alone, at distances that may be infinite or NaN."""
        finite = np.isfinite(distances)
        lags = np.multiply.outer(np.where(finite, distances, 0.0).ravel(), self.way)
        values = covariance_at(self.table, lags).reshape(distances.shape)
        at_infinity = 0.0 if self.table.bounded else -np.inf
        return np.where(finite, values, np.where(np.isnan(distances), np.nan, at_infinity))


def variogram_at(table: Table, level: float, lags: Floats) -> Floats:
    """γ at lag vectors (..., 3) that are not 0. `level` is the sill of the terms that have one."""
    return level - covariance_at(table, lags.reshape(-1, 3)).reshape(lags.shape[:-1])


def read_direction(azimuth: float | None, dip: float) -> Floats:
    """The unit vector of the direction that a user gave, or north."""
    if azimuth is None:
        if dip:
            raise GeostatError("dip needs an azimuth to make a direction. Give both, such as azimuth=0, dip=90.")
        azimuth = 0.0
    return direction(require_number("azimuth", azimuth), require_number("dip", dip))


def as_curve(values: Floats) -> Curve:
    """The values as the user gets them: a float in place of an array without dimensions."""
    return values if np.ndim(values) else float(values)


def _in_seconds(u: ArrayLike) -> Floats:
    lags = np.asarray(u)
    if lags.size and isinstance(lags.flat[0], datetime.timedelta):
        lags = lags.astype("m8[us]")
    if lags.dtype.kind == "m":
        return np.asarray(lags / np.timedelta64(1, "s"))
    return np.asarray(lags.astype(float) * SECONDS_PER_DAY)
