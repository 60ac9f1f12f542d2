"""The `variogram_map` and `variogram_cloud` verbs."""

import math
from collections.abc import Hashable
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.cf import directions
from xgeostat.cf.results import Labels
from xgeostat.cf.variograms import cloud_variables, label_variogram, map_coordinates
from xgeostat.errors import GeostatError, require_count, require_flag
from xgeostat.methods.binning import Squares
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals, transformed
from xgeostat.methods.transforms import Transform
from xgeostat.methods.variogram import Pairing
from xgeostat.operations import pair_sums
from xgeostat.operations.binning import default_reach
from xgeostat.operations.field import read_field

_MOST_CLOUD_PAIRS = 2e7


def variogram_map(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    bins: int,
    max_lag: float | None,
    sample: bool,
    seed: int,
    **arguments: Any,
) -> xr.Dataset:
    field = read_field(data, var, **arguments).with_settled_transform()
    if field.space.reference.axes != 2:
        raise GeostatError("A variogram map needs data with x and y alone. Use variogram, with directions in 3-D.")
    if require_count("bins", bins) > 500:
        raise GeostatError(f"bins={bins} counts the cells on each side of the map's centre. Use 500 or fewer.")
    squares, unit = (
        Squares(default_reach(max_lag, field.space.diagonal) / bins, bins),
        field.space.reference.length_unit,
    )
    seed = require_count("seed", seed, 0)
    table, shares = pair_sums.table(
        field, Pairing(squares, frame=field.space.frame.compass), True, seed if require_flag("sample", sample) else None
    )
    coordinates = map_coordinates(np.arange(-bins, bins + 1, dtype=np.float64) * squares.width, unit)
    labels = Labels.join(field.values, xr.Dataset(), coordinates, ("lag_y", "lag_x"), field.dataset)
    result = label_variogram(labels, table, unit, "variogram_map", pair_sums.described(field, shares, seed))
    if field.circle is not None:
        result = directions.as_one_variogram(result)
    return result if field.is_lazy else result.compute()


def variogram_cloud(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, max_lag: float | None, **arguments: Any
) -> xr.Dataset:
    field = read_field(data, var, **arguments).with_settled_transform()
    reach, steps = default_reach(max_lag, field.space.diagonal) * (1 + 1e-9), math.prod(field.step_sizes.values())
    some = np.random.default_rng(0).choice(field.site_count, min(field.site_count, 2000), replace=False)
    expected = pair_sums.share_within(field, some, np.array([reach]))[0] * field.site_count**2 / 2 * steps
    if expected > _MOST_CLOUD_PAIRS:
        raise GeostatError(
            f"The cloud would hold about {expected:.2g} pairs, and the limit is {_MOST_CLOUD_PAIRS:.0e}. "
            "Lower max_lag, select fewer steps or places, or use variogram."
        )
    blocks = field.observations(dict.fromkeys(field.step_dims, -1)).per_block("residuals", _residuals, field.transform)
    (values,) = dask.compute(*blocks.to_delayed(optimize_graph=False).ravel())
    points, rows = field.sites.points, field.sites.rows
    ends = KDTree(points).query_pairs(reach, output_type="ndarray")
    ends = np.take_along_axis(ends, rows[ends].argsort(axis=1), axis=1)
    one, other = ends[np.lexsort(rows[ends].T[::-1])].T
    gamma = (values[:, one] - values[:, other]) ** 2 / 2
    if field.circle is not None:
        gamma = gamma.reshape(2, len(gamma) // 2, -1).mean(axis=0)
    has_steps = any(dim != directions.COMPONENT for dim in field.step_dims)
    step, pair = np.nonzero(~np.isnan(gamma))
    labels = Labels.join(field.values, xr.Dataset(), xr.Dataset(), ("pair",), field.dataset)
    distance = np.linalg.norm(points[one] - points[other], axis=1)
    indices = {"first": rows[one][pair], "second": rows[other][pair]} | ({"step": step} if has_steps else {})
    variables = cloud_variables(
        labels, gamma[step, pair], distance[pair], indices, field.space.reference.length_unit, field.options()
    )
    return labels.dataset(variables, "variogram_cloud", field.options(), None)


def _residuals(data: Observations, steps: tuple[int, ...], transform: Transform | None) -> Floats:
    return residuals(transformed(data, transform))
