"""The `variogram_map` and `variogram_cloud` verbs."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.results.variograms import cloud_variables, label_variogram, map_coordinates
from xgeostat.cf.values import directions
from xgeostat.errors import GeostatError, require_count, require_flag
from xgeostat.geometry.sites import Sites
from xgeostat.graph.snapshots import Snapshot, per_snapshot
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Data, DataOptions
from xgeostat.inputs.reader import Purpose, read_observed
from xgeostat.methods.residuals import residuals, transformed
from xgeostat.methods.transforms import Transform
from xgeostat.methods.variograms.binning import Squares
from xgeostat.methods.variograms.reduction import Pairing
from xgeostat.variography import pair_sums
from xgeostat.variography.bins import default_reach
from xgeostat.variography.fits import fit_transform

_MOST_CLOUD_PAIRS = 2e7


def variogram_map(
    data: Data,
    var: Hashable | None,
    data_options: DataOptions,
    *,
    bins: int,
    max_lag: float | None,
    sample: bool,
    seed: int,
) -> xr.Dataset:
    """The variogram in square cells of the lag vector."""
    (observed,) = fit_transform.settled([read_observed(data, var, data_options, Purpose())])
    space = observed.space
    if space.reference.axes != 2:
        raise GeostatError("A variogram map needs data with x and y alone. Use variogram, with directions in 3-D.")
    if require_count("bins", bins) > 500:
        raise GeostatError(f"bins={bins} counts the cells on each side of the map's centre. Use 500 or fewer.")
    squares = Squares(default_reach(max_lag, space.diagonal) / bins, bins)
    seed = require_count("seed", seed, 0)
    sampling = seed if require_flag("sample", sample) else None
    table, shares = pair_sums.table(observed, Pairing(squares, frame=space.frame.compass), True, sampling)

    unit = space.reference.length_unit
    coordinates = map_coordinates(np.arange(-bins, bins + 1, dtype=np.float64) * squares.width, unit)
    labels = Labels.join(observed.values, xr.Dataset(), coordinates, ("lag_y", "lag_x"), observed.dataset)
    result = label_variogram(labels, table, unit, "variogram_map", pair_sums.described(observed, shares, seed))
    if observed.circle is not None:
        result = directions.as_one_variogram(result)
    return result if observed.is_lazy else result.compute()


def variogram_cloud(
    data: Data, var: Hashable | None, data_options: DataOptions, *, max_lag: float | None
) -> xr.Dataset:
    """Half the squared difference of every single pair, in memory."""
    (observed,) = fit_transform.settled([read_observed(data, var, data_options, Purpose())])
    reach = default_reach(max_lag, observed.space.diagonal) * (1 + 1e-9)
    _require_few_pairs(observed, reach)
    whole = observed.observations(dict.fromkeys(observed.step_dims, -1))
    lazy_pairs = per_snapshot("pairs", _single_pairs, _Pairing(reach, observed.transform, observed.circle), [whole])
    (found,) = dask.compute(*lazy_pairs.to_delayed(optimize_graph=False).ravel())
    pairs = _Pairs(*map(np.concatenate, zip(*found.parts, strict=True)))
    indices = {"first": pairs.first, "second": pairs.second}
    if any(dim != directions.COMPONENT for dim in observed.step_dims):
        indices["step"] = pairs.step
    labels = Labels.join(observed.values, xr.Dataset(), xr.Dataset(), ("pair",), observed.dataset)
    unit = observed.space.reference.length_unit
    variables = cloud_variables(labels, pairs.gamma, pairs.distance, indices, unit, observed.options())
    return labels.dataset(variables, "variogram_cloud", observed.options(), None)


def _require_few_pairs(observed: Observed, reach: float) -> None:
    """Refuse a cloud that would not fit in memory, as judged from a sample of the places."""
    count = observed.site_count
    some = np.random.default_rng(0).choice(count, min(count, 2000), replace=False)
    (share,) = pair_sums.share_within(observed, some, np.array([reach]))
    expected = share * count**2 / 2 * math.prod(observed.step_sizes.values())
    if expected > _MOST_CLOUD_PAIRS:
        raise GeostatError(
            f"The cloud would hold about {expected:.2g} pairs, and the limit is {_MOST_CLOUD_PAIRS:.0e}. "
            "Lower max_lag, select fewer steps or places, or use variogram."
        )


class _Pairing(NamedTuple):
    reach: float
    transform: Transform | None
    circle: directions.Circle | None


class _Pairs(NamedTuple):
    """The variables of a cloud. Places and steps are counted as in the flattened data."""

    gamma: Floats
    distance: Floats
    first: Integers
    second: Integers
    step: Integers


def _single_pairs(pairing: _Pairing, snapshot: Snapshot) -> _Pairs:
    (data,) = snapshot.parts
    (sites,) = snapshot.sites
    assert data.steps is not None
    values = residuals(transformed(data, pairing.transform))
    one, other = _pairs_within(sites, pairing.reach)
    gamma = (values[:, one] - values[:, other]) ** 2 / 2
    if pairing.circle is not None:
        gamma = gamma.reshape(2, len(gamma) // 2, len(one)).mean(axis=0)
    distance = np.linalg.norm(sites.points[one] - sites.points[other], axis=1)
    step, pair = np.nonzero(~np.isnan(gamma))
    return _Pairs(gamma[step, pair], distance[pair], sites.rows[one][pair], sites.rows[other][pair], data.steps[step])


def _pairs_within(sites: Sites, reach: float) -> Integers:
    """The two sites (2, pair) of each pair within reach, in the order of the data's rows."""
    rows = sites.rows
    ends = KDTree(sites.points).query_pairs(reach, output_type="ndarray")
    ends = np.take_along_axis(ends, rows[ends].argsort(axis=1), axis=1)
    first, second = rows[ends].T
    return np.asarray(ends[np.lexsort((second, first))].T)
