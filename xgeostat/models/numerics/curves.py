"""A model's variogram and covariance along a line."""

import datetime
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_number
from xgeostat.geometry.frame import PLANE
from xgeostat.kernels import forms
from xgeostat.kernels.covariance import Table, covariance_at
from xgeostat.models.anisotropy import direction
from xgeostat.models.base import Model
from xgeostat.models.families import PRACTICAL_CORRELATION, Bounded
from xgeostat.models.table import tabulate
from xgeostat.units import SECONDS_PER_DAY


def variogram(model: Model, h: ArrayLike, azimuth: float | None, dip: float) -> Any:
    distances = np.abs(np.asarray(h, float))
    level = math.fsum(term._amplitude for term in model._terms if term._bounded)
    return _unwrap(np.where(distances == 0, 0.0, level - _structured(model, distances, azimuth, dip)))


def variogram_at(model: Model, lags: Floats) -> Floats:
    """γ at lag vectors (..., 3), east, north and up, that are not 0."""
    level = math.fsum(term._amplitude for term in model._terms if term._bounded)
    return level - covariance_at(tabulate(model, PLANE), lags.reshape(-1, 3)).reshape(lags.shape[:-1])


def covariance(model: Model, h: ArrayLike, azimuth: float | None, dip: float) -> Any:
    if not model._bounded:
        raise GeostatError(f"This model has no sill, so it has no covariance: {model!r}. Use variogram(h).")
    distances = np.abs(np.asarray(h, float))
    return _unwrap(np.where(distances == 0, model.sill, _structured(model, distances, azimuth, dip)))


def practical_range(model: Model) -> float:
    from scipy.optimize import brentq

    if not model._bounded:
        return math.inf
    terms = [term for term in model.structures if term._amplitude > 0] or list(model.structures)
    parts = [[factor for factor in term._factors if isinstance(factor, Bounded)] for term in terms]
    ends = [min((part.scale if _is_compact(part) else math.inf) for part in factors) for factors in parts]
    if math.isfinite(max(ends, default=0.0)):
        return max(ends, default=0.0)
    ranges = [part.scale * part._practical_ratio() for factors in parts for part in factors]
    if len(ranges) == 1 or not any(term._amplitude for term in terms):
        return max(ranges)
    level = PRACTICAL_CORRELATION * math.fsum(term._amplitude for term in terms)

    def excess(h: ArrayLike) -> Any:
        return _structured(model, np.asarray(h, float), None, 0.0) - level

    # A hole effect crosses the level more than once, so look for the first crossing.
    scan = np.append(0.0, np.geomspace(min(ranges) / 100, max(ranges) * 100, 2000))
    beyond = int(np.argmax(excess(scan) <= 0))
    return float(brentq(excess, scan[beyond - 1], scan[beyond], xtol=1e-14 * scan[beyond]))


def _is_compact(factor: Bounded) -> bool:
    return factor._kernel_form()[0] in (forms.COMPACT_POLYNOMIAL, forms.CIRCULAR)


def space_time_covariance(model: Model, h: ArrayLike, u: ArrayLike, azimuth: float | None, dip: float) -> Any:
    """It is −γ for the parts without a sill. `u` is in days, or holds time differences."""
    way, table = _along(model, azimuth, dip)
    try:
        lags = np.asarray(u)
        lags = lags.astype("m8[us]") if lags.size and isinstance(lags.flat[0], datetime.timedelta) else lags
        seconds = lags / np.timedelta64(1, "s") if lags.dtype.kind == "m" else lags.astype(float) * SECONDS_PER_DAY
        distances, seconds = np.broadcast_arrays(np.asarray(h, float), seconds)
    except (TypeError, ValueError) as error:
        raise GeostatError(
            f"h and u cannot be paired ({error}). Give distances, and days or time differences, that broadcast."
        ) from error
    rows = np.column_stack([np.outer(np.clip(distances, -1e100, 1e100), way), np.clip(seconds, -1e100, 1e100).ravel()])
    values = covariance_at(table, np.nan_to_num(rows)).reshape(distances.shape)
    return _unwrap(np.where(np.isnan(distances + seconds), np.nan, values))


def _along(model: Model, azimuth: float | None, dip: float) -> tuple[Floats, Table]:
    if azimuth is None and dip:
        raise GeostatError("dip needs an azimuth to make a direction. Give both, such as azimuth=0, dip=90.")
    way = direction(0.0 if azimuth is None else require_number("azimuth", azimuth), require_number("dip", dip))
    return way, tabulate(model, None if azimuth is None else PLANE)


def _structured(model: Model, distances: Floats, azimuth: float | None, dip: float) -> Floats:
    way, table = _along(model, azimuth, dip)
    finite = np.isfinite(distances)
    values = covariance_at(table, np.multiply.outer(np.where(finite, distances, 0.0).ravel(), way))
    beyond = np.where(np.isnan(distances), np.nan, 0.0 if table.bounded else -np.inf)
    return np.where(finite, values.reshape(distances.shape), beyond)


def _unwrap(values: Floats) -> Floats | float:
    return values if values.ndim else float(values)
