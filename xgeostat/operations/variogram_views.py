"""The `variogram_map` and `variogram_cloud` verbs."""

import math
from collections.abc import Hashable
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.results.variograms import cloud_variables, label_variogram, map_coordinates
from xgeostat.cf.values import directions
from xgeostat.errors import GeostatError, require_count, require_flag
from xgeostat.inputs.observed import read_observed
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals, transformed
from xgeostat.methods.transforms import Transform
from xgeostat.methods.variograms.binning import Squares
from xgeostat.methods.variograms.reduction import Pairing
from xgeostat.variography import pair_sums
from xgeostat.variography.bins import default_reach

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
    observed = read_observed(data, var, **arguments).with_settled_transform()
    if observed.space.reference.axes != 2:
        raise GeostatError("A variogram map needs data with x and y alone. Use variogram, with directions in 3-D.")
    if require_count("bins", bins) > 500:
        raise GeostatError(f"bins={bins} counts the cells on each side of the map's centre. Use 500 or fewer.")
    squares, unit = (
        Squares(default_reach(max_lag, observed.space.diagonal) / bins, bins),
        observed.space.reference.length_unit,
    )
    seed = require_count("seed", seed, 0)
    table, shares = pair_sums.table(
        observed,
        Pairing(squares, frame=observed.space.frame.compass),
        True,
        seed if require_flag("sample", sample) else None,
    )
    coordinates = map_coordinates(np.arange(-bins, bins + 1, dtype=np.float64) * squares.width, unit)
    labels = Labels.join(observed.values, xr.Dataset(), coordinates, ("lag_y", "lag_x"), observed.dataset)
    result = label_variogram(labels, table, unit, "variogram_map", pair_sums.described(observed, shares, seed))
    if observed.circle is not None:
        result = directions.as_one_variogram(result)
    return result if observed.is_lazy else result.compute()


def variogram_cloud(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, max_lag: float | None, **arguments: Any
) -> xr.Dataset:
    observed = read_observed(data, var, **arguments).with_settled_transform()
    reach, steps = default_reach(max_lag, observed.space.diagonal) * (1 + 1e-9), math.prod(observed.step_sizes.values())
    some = np.random.default_rng(0).choice(observed.site_count, min(observed.site_count, 2000), replace=False)
    expected = pair_sums.share_within(observed, some, np.array([reach]))[0] * observed.site_count**2 / 2 * steps
    if expected > _MOST_CLOUD_PAIRS:
        raise GeostatError(
            f"The cloud would hold about {expected:.2g} pairs, and the limit is {_MOST_CLOUD_PAIRS:.0e}. "
            "Lower max_lag, select fewer steps or places, or use variogram."
        )
    blocks = observed.observations(dict.fromkeys(observed.step_dims, -1)).per_chunk(
        "residuals", _residuals, observed.transform
    )
    (values,) = dask.compute(*blocks.to_delayed(optimize_graph=False).ravel())
    points, rows = observed.sites.points, observed.sites.rows
    ends = KDTree(points).query_pairs(reach, output_type="ndarray")
    ends = np.take_along_axis(ends, rows[ends].argsort(axis=1), axis=1)
    one, other = ends[np.lexsort(rows[ends].T[::-1])].T
    gamma = (values[:, one] - values[:, other]) ** 2 / 2
    if observed.circle is not None:
        gamma = gamma.reshape(2, len(gamma) // 2, -1).mean(axis=0)
    has_steps = any(dim != directions.COMPONENT for dim in observed.step_dims)
    step, pair = np.nonzero(~np.isnan(gamma))
    labels = Labels.join(observed.values, xr.Dataset(), xr.Dataset(), ("pair",), observed.dataset)
    distance = np.linalg.norm(points[one] - points[other], axis=1)
    indices = {"first": rows[one][pair], "second": rows[other][pair]} | ({"step": step} if has_steps else {})
    variables = cloud_variables(
        labels, gamma[step, pair], distance[pair], indices, observed.space.reference.length_unit, observed.options()
    )
    return labels.dataset(variables, "variogram_cloud", observed.options(), None)


def _residuals(data: Observations, steps: tuple[int, ...], transform: Transform | None) -> Floats:
    return residuals(transformed(data, transform))
