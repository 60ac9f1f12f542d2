"""Very many observations in spatial parts, and which of them a group of targets can need.

The k-th nearest point of any sample of the data is no nearer than the k-th nearest of all. So a small sample, which
every task may have, bounds the neighbourhoods, across holes and gaps of any size. All distances are in the
metric of the search.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports, thinning
from xgeostat.geometry.reach import leaf_boxes
from xgeostat.geometry.sites import Sites
from xgeostat.kernels.neighbors.search import nearest
from xgeostat.kernels.neighbors.tree import build_tree
from xgeostat.methods.observations import Observations, alike_steps, join
from xgeostat.methods.solvers.local import FROM_EACH_LEVEL
from xgeostat.methods.solvers.recipe import Recipe

_LEAF_SIZE = 128
_SAMPLED = 64


class Balls(NamedTuple):
    centers: Floats
    radii: Floats


class Need(NamedTuple):
    """Around each centre: within what distance any observation may be needed, and within what a thinned one."""

    centers: Floats
    near: Floats
    far: Floats


class Summary(NamedTuple):
    """Samples of the valid sites at one step: a random one, and the thinnest level."""

    observations: int
    random: Floats
    thinnest: Floats


def _coarsest(recipe: Recipe) -> float:
    return float(recipe.spacing * 2**thinning.LEVELS)


def _touched(boxes: Floats, centers: Floats, radii: Floats) -> Booleans:
    """Whether each ball (rows) meets each box (columns)."""
    lows, highs = np.split(boxes, 2, axis=1)
    squared = sum(
        np.maximum(np.maximum(low - center[:, None], center[:, None] - high), 0) ** 2
        for low, high, center in zip(lows.T, highs.T, centers.T, strict=True)
    )
    return np.asarray(squared <= radii[:, None] ** 2)


@dataclass(frozen=True, eq=False)
class Part:
    """The observations of one region, in small leaves that each have a bounding box."""

    data: Observations
    leaves: Integers
    boxes: Floats
    thinned: Booleans  # may belong to a thinned level at some step

    @classmethod
    def of(cls, data: Observations, recipe: Recipe) -> "Part":
        data = data.of_sites(np.flatnonzero(data.valid.any(axis=0)))
        points = recipe.metric(data.supports.nodes)
        thinned = np.zeros(data.values.shape[1], bool)
        if recipe.widening:
            for _, sites in alike_steps(data.valid):
                # All sites at a chosen place are kept, since they will be averaged.
                marks = thinning.scrambled(points[sites])
                thinned[sites] |= np.isin(marks, marks[thinning.thinned(points[sites], 2 * recipe.spacing)])
        return cls(data, *leaf_boxes(points, _LEAF_SIZE), thinned)

    def summaries(self, recipe: Recipe) -> list[Summary]:
        points = recipe.metric(self.data.supports.nodes)
        found = []
        drawn = thinning.scrambled(points) % np.uint64(_SAMPLED) == 0
        for valid in self.data.valid:
            candidates = points[valid & self.thinned]
            found.append(
                Summary(
                    int(valid.sum()), points[valid & drawn], candidates[thinning.thinned(candidates, _coarsest(recipe))]
                )
            )
        return found

    def cut(self, needs: list[Need]) -> "Part":
        """The observations that any of these may need, and a few more."""
        if not len(self.boxes):
            return self
        near, far = np.zeros((2, len(self.boxes)), bool)
        lows, highs = np.split(self.boxes, 2, axis=1)
        whole = np.append(lows.min(axis=0, initial=np.inf), highs.max(axis=0, initial=-np.inf))[None]
        for centers, *reaches in needs:
            for chosen, radii in zip((near, far), reaches, strict=True):
                close = _touched(whole, centers, radii)[:, 0]
                chosen |= _touched(self.boxes, centers[close], radii[close]).any(axis=0)
        kept = np.flatnonzero(near[self.leaves] | (far[self.leaves] & self.thinned))
        used, leaves = np.unique(self.leaves[kept], return_inverse=True)
        return Part(self.data.of_sites(kept), leaves, self.boxes[used], self.thinned[kept])


def combine(recipe: Recipe, parts: list[list[Summary]]) -> list[Summary]:
    """The summary of each step over all parts."""
    found = []
    for own in zip(*parts, strict=True):
        random = np.unique(np.concatenate([one.random for one in own]), axis=0)
        thinnest = np.unique(np.concatenate([one.thinnest for one in own]), axis=0)
        found.append(
            Summary(
                sum(one.observations for one in own), random, thinnest[thinning.thinned(thinnest, _coarsest(recipe))]
            )
        )
    return found


def _distance_to_rank(points: Floats, centers: Floats, rank: int) -> Floats:
    if len(points) < rank or not len(centers):
        return np.full(len(centers), np.inf)
    if points.shape[1] > 3:
        return np.asarray(KDTree(points).query(centers, [rank])[0][:, 0])
    return np.asarray(np.linalg.norm(points[nearest(build_tree(points), centers, rank)[0][:, -1]] - centers, axis=1))


def needs(recipe: Recipe, summaries: list[Summary], groups: list[Balls]) -> list[Need]:
    """What each group of targets can need. The targets of a group lie inside its balls."""
    centers, radii = (np.concatenate(arrays) for arrays in zip(*groups, strict=True))
    neighborhood = recipe.neighborhood
    near, far = np.zeros((2, len(centers)))
    for count, random, thinnest in summaries:
        if count == 0:
            continue
        reach = np.full(len(centers), np.inf)
        if count > recipe.all_up_to and neighborhood.max_points and not neighborhood.sectors:
            reach = _distance_to_rank(random, centers, neighborhood.max_points + 1) + 2 * radii
        near = np.maximum(near, np.minimum(reach, (neighborhood.radius or np.inf) + radii))
        if recipe.widening:
            # A cube that is cut short would give another point, so it is taken whole.
            rank = (neighborhood.max_points or 0) + FROM_EACH_LEVEL * thinning.LEVELS
            far = np.maximum(
                far, _distance_to_rank(thinnest, centers, rank + rank // 2) + 2 * radii + 2 * _coarsest(recipe)
            )
    ends = np.cumsum([len(group.radii) for group in groups])[:-1]
    return [
        Need(*arrays)
        for arrays in zip(*(np.split(array, ends) for array in (centers, near * (1 + 1e-9), far)), strict=True)
    ]


def assemble(pieces: list[Observations]) -> tuple[Observations, Integers]:
    """The pieces in the order that the whole would have, and the sites that repeat a place."""
    data = join(*pieces)
    sites = Sites.sort(data.supports.nodes)
    values, errors, drift = (array.take(sites.rows, axis=1) for array in (data.values, data.errors, data.drift))
    return Observations(supports.from_points(sites.points), values, errors, drift, data.steps), sites.repeats
