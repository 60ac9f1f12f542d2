"""Which observations of the parts a group of targets can need.

The k-th nearest point of any sample of the data is no nearer than the k-th nearest of all. So a small sample, which
every task may have, bounds the neighbourhoods, across holes and gaps of any size. All distances are in the
metric of the search.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import thinning
from xgeostat.kernels.neighbors.search import nearest
from xgeostat.kernels.neighbors.tree import build_tree
from xgeostat.methods.kriging import local_factors
from xgeostat.methods.kriging.parts.part import Part
from xgeostat.methods.solvers.local import FROM_EACH_LEVEL
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.transforms import ends

_SAMPLED = 64
# Besides its neighbours, a target may look at the first site beyond them, and pass over its own.
_SPARE = 2


class Balls(NamedTuple):
    centers: Floats
    radii: Floats


class Need(NamedTuple):
    """Around each centre: within what distance any observation may be needed, and within what a thinned one."""

    centers: Floats
    near: Floats
    far: Floats
    sparse: Booleans  # the layers of a part's `presence` that have so few sites that all of them are needed


class Summary(NamedTuple):
    """What bounds the needs, of one part or of all."""

    counts: Integers  # of the sites in each layer of `presence`
    ends: Floats  # of each step's values
    random: list[Floats]  # a sample of the points in each layer
    thinnest: list[Floats]  # the thinnest level at each step


def _coarsest(recipe: Recipe) -> float:
    return float(recipe.spacing * 2**thinning.LEVELS)


def _thinnest(points: Floats, recipe: Recipe) -> Floats:
    return points[thinning.thinned(points, _coarsest(recipe))]


def summarize(recipe: Recipe, part: Part) -> Summary:
    points = recipe.metric(part.data.supports.nodes)
    drawn = thinning.scrambled(points) % np.uint64(_SAMPLED) == 0
    presence = part.presence
    return Summary(
        presence.sum(axis=1),
        ends(part.data.values),
        [points[present & drawn] for present in presence],
        [_thinnest(points[valid & part.thinned], recipe) for valid in part.data.valid],
    )


def combine(recipe: Recipe, parts: Sequence[Summary]) -> Summary:
    def united(samples: list[list[Floats]]) -> list[Floats]:
        return [np.unique(np.concatenate(own), axis=0) for own in zip(*samples, strict=True)]

    return Summary(
        np.sum([part.counts for part in parts], axis=0),
        ends(np.hstack([part.ends for part in parts])),
        united([part.random for part in parts]),
        [_thinnest(points, recipe) for points in united([part.thinnest for part in parts])],
    )


def needs(recipe: Recipe, whole: Summary, groups: Sequence[Balls], at_least: int = 0) -> list[Need]:
    """What each group of targets can need. Its targets lie inside its balls, and also want the `at_least` nearest."""
    centers, radii = (np.concatenate(arrays) for arrays in zip(*groups, strict=True))
    neighborhood = recipe.neighborhood
    takes_nearest = neighborhood.max_points is not None and not neighborhood.sectors
    rank = (neighborhood.max_points or 0) + _SPARE
    ranked_for_factors = local_factors.NEIGHBORS + 1
    sample_sizes = np.array([len(sample) for sample in whole.random])
    sparse = (whole.counts <= recipe.all_up_to) | (sample_sizes < max(rank, ranked_for_factors, at_least))

    def reach(sample: Floats, rank: int) -> Floats:
        return np.asarray(_distance_to_rank(sample, centers, rank) + 2 * radii)

    near, far = np.zeros((2, len(centers)))
    for layer in np.flatnonzero(~sparse):
        sample = whole.random[layer]
        if layer >= len(whole.thinnest):
            near = np.maximum(near, reach(sample, ranked_for_factors))
            continue
        within_radius = (neighborhood.radius or np.inf) + radii
        near = np.maximum(near, np.minimum(reach(sample, rank), within_radius) if takes_nearest else within_radius)
        if at_least:
            near = np.maximum(near, reach(sample, at_least))
        if recipe.widening:
            widened = (neighborhood.max_points or 0) + FROM_EACH_LEVEL * thinning.LEVELS
            # A cube that is cut short would give another point, so it is taken whole.
            far = np.maximum(far, reach(whole.thinnest[layer], widened + widened // 2) + 2 * _coarsest(recipe))
    starts = np.cumsum([len(group.radii) for group in groups])[:-1]
    by_group = (np.split(array, starts) for array in (centers, near * (1 + 1e-9), far))
    return [Need(own, own_near, own_far, sparse) for own, own_near, own_far in zip(*by_group, strict=True)]


def typical_reach(recipe: Recipe) -> float:
    """About how far, in plain distance, a need extends around a target amid evenly spread sites."""
    neighborhood = recipe.neighborhood
    radius = neighborhood.radius or np.inf
    if neighborhood.max_points is None or neighborhood.sectors:
        return radius
    sites = _SAMPLED * (neighborhood.max_points + _SPARE)
    return min(radius, float(recipe.space.spacing * sites ** (1 / recipe.space.reference.axes)))


def cut(part: Part, wanted: Sequence[Need]) -> Part:
    """The observations of the part that any of these may need, and a few more."""
    if not len(part):
        return part
    near, far = np.zeros((2, len(part.boxes)), bool)
    lows, highs = np.split(part.boxes, 2, axis=1)
    whole = np.append(lows.min(axis=0), highs.max(axis=0))[None]
    for need in wanted:
        for chosen, radii in (near, need.near), (far, need.far):
            close = _touched(whole, need.centers, radii)[:, 0]
            chosen |= _touched(part.boxes, need.centers[close], radii[close]).any(axis=0)
    kept = near[part.leaves] | (far[part.leaves] & part.thinned)
    if wanted and wanted[0].sparse.any():
        kept |= part.presence[wanted[0].sparse].any(axis=0)
    return part if kept.all() else part.of_sites(np.flatnonzero(kept))


def _touched(boxes: Floats, centers: Floats, radii: Floats) -> Booleans:
    """Whether each ball (rows) meets each box (columns)."""
    lows, highs = np.split(boxes, 2, axis=1)
    squared = sum(
        np.maximum(np.maximum(low - center[:, None], center[:, None] - high), 0) ** 2
        for low, high, center in zip(lows.T, highs.T, centers.T, strict=True)
    )
    return np.asarray(squared <= radii[:, None] ** 2)


def _distance_to_rank(points: Floats, centers: Floats, rank: int) -> Floats:
    if len(points) < rank or not len(centers):
        return np.full(len(centers), np.inf)
    if points.shape[1] > 3:
        return np.asarray(KDTree(points).query(centers, [rank])[0][:, 0])
    return np.asarray(np.linalg.norm(points[nearest(build_tree(points), centers, rank)[0][:, -1]] - centers, axis=1))
