"""The `variogram` verb."""

import dataclasses
import math
import numbers
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.results import Labels
from xgeostat.cf.variograms import direction_coordinates, label_variogram, lag_coordinates
from xgeostat.errors import GeostatError, require_choice, require_count, require_flag, require_number, require_positive
from xgeostat.methods.binning import Rings, cone
from xgeostat.methods.estimation import Sample
from xgeostat.methods.least_squares import Empirical
from xgeostat.methods.variogram import ESTIMATORS, Pairing, arrange, finish
from xgeostat.models.anisotropy import direction
from xgeostat.operations import pair_sums
from xgeostat.operations.field import Field, read_field


def run(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    trend: int,
    covariates: Any,
    transform: Any,
    **options: Any,
) -> xr.Dataset:
    field = read_field(data, var, trend=trend, covariates=covariates, transform=transform).with_settled_transform()
    result = of_field(field, **options)
    return result if field.is_lazy else result.compute()


def of_field(
    field: Field,
    *,
    bins: Any = 15,
    max_lag: float | None = None,
    estimator: str = "matheron",
    directions: Any = None,
    tolerance: float | None = None,
    bandwidth: float | None = None,
    pool: bool = True,
    envelope: int | None = None,
    sample: bool = True,
    seed: int = 0,
) -> xr.Dataset:
    require_choice("estimator", estimator, ESTIMATORS)
    pool, seed = require_flag("pool", pool), require_count("seed", seed, 0)
    edges, unit = bin_edges(bins, max_lag, field.space.diagonal), field.space.reference.length_unit
    angles, cones, record = _directions(field, directions, tolerance, bandwidth)
    pairing, sampling = Pairing(Rings(edges, cones), estimator), seed if require_flag("sample", sample) else None
    table, shares = pair_sums.table(field, pairing, pool, sampling)
    limits = None
    if envelope is not None:
        shuffles = (
            dataclasses.replace(pairing, shuffle=(seed, at)) for at in range(require_count("envelope", envelope, 19))
        )
        shuffled = da.stack([pair_sums.table(field, one, pool, sampling)[0][..., 0] for one in shuffles]).rechunk(
            {0: -1}
        )
        limits = da.stack(
            [shuffled.map_blocks(_quantile, level, drop_axis=0, dtype=float) for level in (0.025, 0.975)], axis=-1
        )
        table = da.concatenate([table, limits], axis=-1)

    steps, dims = (xr.Dataset(), ()) if pool else (field.steps, field.step_dims)
    coordinates = lag_coordinates(edges, unit, shares).assign_coords(direction_coordinates(angles))
    dims = (*dims, *["direction"] * bool(cones), "lag")
    labels = Labels.join(field.values, steps, coordinates, dims, field.dataset)
    options = {"estimator": estimator, "pool": pool, **record, **pair_sums.described(field, shares, seed)}
    return label_variogram(labels, table if cones else table[..., 0, :, :], unit, "variogram", options)


def _quantile(values: Floats, level: float) -> Floats:
    """At these ranks, a further shuffle falls outside with just this probability."""
    return np.asarray(np.quantile(values, level, axis=0, method="weibull"))


def of_sample(sample: Sample) -> Empirical:
    """The default variogram of data in memory."""
    pairing = Pairing(Rings(np.linspace(0, min(sample.space.diagonal / 3, sample.reach), 16)))
    gamma, count, distance = finish(pairing.sums(arrange(sample.data, True), 0, 1), "matheron", None)[0, 0].T
    filled = count > 0
    lags, errors = (
        np.maximum(distance[filled], 1e-100),
        float(np.broadcast_to(sample.data.errors, sample.data.valid.shape)[sample.data.valid].mean()),
    )
    return Empirical(distance[filled], gamma[filled], count[filled], lambda term: term.variogram(lags), errors)


def default_reach(max_lag: float | None, diagonal: float) -> float:
    if max_lag is None and diagonal == 0:
        raise GeostatError("All observations lie at one place, and a variogram needs at least two. Add stations.")
    return diagonal / 3 if max_lag is None else require_positive("max_lag", max_lag)


def bin_edges(bins: Any, max_lag: float | None, diagonal: float) -> Floats:
    if np.ndim(bins) == 0:
        return np.linspace(0.0, default_reach(max_lag, diagonal), require_count("bins", bins) + 1)
    if max_lag is not None:
        raise GeostatError("bins gives the edges, which leaves nothing for max_lag to set. Drop one of them.")
    edges = np.array([require_positive("each edge in bins", edge, zero=True) for edge in bins])
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise GeostatError(f"bins must be a count, or at least two edges that increase, but is {edges.tolist()}.")
    return edges


def _directions(
    field: Field, directions: Any, tolerance: float | None, bandwidth: float | None
) -> tuple[Floats, tuple[Floats, ...], dict[str, Any]]:
    """Azimuth and dip (direction, 2), the cones, and the record of their width."""
    axes = field.space.reference.axes
    if directions is None:
        if tolerance is not None or bandwidth is not None:
            raise GeostatError(
                "tolerance and bandwidth belong to directions. Give those too, such as directions=[0, 90]."
            )
        return np.empty((0, 2)), (), {}
    if isinstance(directions, numbers.Integral):
        directions = np.arange(require_count("directions", directions)) * 180 / int(directions)
    entries = [np.ravel(entry) for entry in directions] if np.iterable(directions) else []
    if axes == 1 or not entries or any(not 0 < len(entry) < axes for entry in entries):
        raise GeostatError(
            f"directions is {directions!r} for data with {axes} axes. In 2-D give a count or azimuths, "
            "such as [0, 90]; "
            "in 3-D also pairs (azimuth, dip)."
        )
    angles = np.array(
        [[require_number("each angle in directions", angle) for angle in [*entry, 0][:2]] for entry in entries]
    )
    tolerance = 90 / len(angles) if tolerance is None else require_positive("tolerance", tolerance)
    if tolerance > 90:
        raise GeostatError(f"tolerance={tolerance:g} is a half-angle in degrees. Give 90 or less.")
    width = math.inf if bandwidth is None else require_positive("bandwidth", bandwidth)
    frame = field.space.frame
    cones = tuple(cone(direction(*pair) @ frame, frame[2] * (axes == 2), tolerance, width) for pair in angles)
    return angles, cones, {"tolerance": tolerance, "bandwidth": None if bandwidth is None else width}
