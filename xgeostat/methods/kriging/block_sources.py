"""The values at a block's nodes of the variables that a model depends on."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.geometry import supports
from xgeostat.kernels.covariance import Supports
from xgeostat.models.placement import Source

_NEAREST = 12
# The slope across a row of sites, or away from the sphere, is not known if they spread less than this along it.
_LEAST_SPREAD = 0.03


def at_nodes(blocks: Supports, means: Floats, sites: Supports, sources: Sequence[Source]) -> Floats:
    """Values (node, column) from each block's means (block, column).

    They are constant in a block, but for coordinates: those would shrink it to a point, so they get the slopes that
    they have among the nearest sites.
    """
    sizes = np.diff(blocks.starts)
    values = np.repeat(means, sizes, axis=0)
    roles = np.repeat([source.role for source in sources], [source.width for source in sources])
    moving = np.flatnonzero(roles == "position")
    if supports.all_points(blocks) or not moving.size:
        return values
    known = np.isfinite(sites.sources).all(axis=1)
    if known.sum() < 2:
        return values
    middles = supports.centers(blocks)
    slopes = _slopes(sites.nodes[known], sites.sources[known][:, moving], np.nan_to_num(middles))
    offsets = blocks.nodes - np.repeat(middles, sizes, axis=0)
    values[:, moving] += np.einsum("na,nac->nc", offsets, np.repeat(slopes, sizes, axis=0))
    return values


def _slopes(points: Floats, values: Floats, middles: Floats) -> Floats:
    """The gradients (middle, axis, column) of planes through the values at the nearest points."""
    _, nearest = KDTree(points).query(middles, min(_NEAREST, len(points)))
    lags = points[nearest] - points[nearest].mean(axis=1, keepdims=True)
    return np.asarray(np.linalg.pinv(lags, _LEAST_SPREAD) @ (values[nearest] - values[nearest[:, :1]]))
