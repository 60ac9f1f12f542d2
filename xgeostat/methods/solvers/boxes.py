"""Nested boxes of targets, in each of which a few far sites stand for all far sites.

Over a box, the covariance to a far site is a smooth function of the target, and so, to many digits, a weighted sum of
the covariances to a few such sites, the skeleton. The quadratic form cᵀ K⁻¹ c in all sites thus shrinks, box by box, to
one in the near sites and the skeleton. Boxes lie on the tiling's lattice, so they are the same in every chunk.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.tiling import Tiling
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.products import in_spans, quadratic_forms, shrunk
from xgeostat.kernels.skeleton import skeleton
from xgeostat.models.covariance import Covariance

#: About so many cells lie in an innermost box.
LEAF_CELLS = 1000
_LEVELS = 6
# The error of a far site's covariances, in `Boxes.unit`. Its weight is small, so the variance errs less.
_TOLERANCE = 3e-9
# A site is far if the last terms of its Chebyshev series over the box are below this ...
_SMOOTH = 2e-8
# ... and it lies beyond this share of the side from the box, since a short range could hide between the nodes.
_MARGIN = 0.1
# A box that has more than this share of the sites near saves too little.
_MOST_NEAR = 0.8
_ALONG_SIDE = chebyshev.chebpts2(16)
_NODES = np.stack(np.meshgrid(_ALONG_SIDE, _ALONG_SIDE), axis=-1).reshape(-1, 2) / 2 + 0.5
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_ALONG_SIDE, len(_ALONG_SIDE) - 1))
# Where an innermost box is compared with the plain solve: near its rim, where it errs most, and off the nodes.
_CHECKS = np.array([[0.02, 0.03], [0.97, 0.4], [0.3, 0.98]])


@dataclass(frozen=True, eq=False)
class Box:
    """Its terms are the covariances to its near sites, and then those to its skeleton."""

    near: Integers  # among the terms of the box around it
    far: Integers  # the other terms of that box
    weights: Floats  # (far, skeleton)
    parts: list["Box | Leaf"]

    def explain(self, matrix: Floats, present: Booleans, out: Floats) -> None:
        """Write each target's quadratic form. `matrix` is that in the `present` terms of the box around this one."""
        places = np.cumsum(present) - 1
        near = places[self.near[present[self.near]]]
        kept = np.flatnonzero(present[self.far])
        own = shrunk(matrix, near, places[self.far[kept]], self.weights, kept)
        present = np.append(present[self.near], np.ones(self.weights.shape[1], bool))
        for part in self.parts:
            part.explain(own, present, out)

    def combine(self, factors: Floats, out: Floats) -> None:
        """Write each target's sums (target, column) of the terms of the box around this one, times these factors."""
        factors = np.vstack([factors[self.near], self.weights.T @ factors[self.far]])
        for part in self.parts:
            part.combine(factors, out)


@dataclass(frozen=True, eq=False)
class Leaf:
    """The targets of an innermost box, followed by the points at which it is checked."""

    targets: Integers
    terms: Floats  # (term, target)

    def explain(self, matrix: Floats, present: Booleans, out: Floats) -> None:
        out[self.targets] = quadratic_forms(matrix, self.terms, np.flatnonzero(present))[: len(self.targets)]

    def combine(self, factors: Floats, out: Floats) -> None:
        out[self.targets] = self.terms.T[: len(self.targets)] @ factors


def leaf_cells(tiling: Tiling, points: Floats) -> Integers:
    """The column and row (point, 2) of the innermost box that each point lies in."""
    return np.asarray(tiling.cells(points) // _leaf_sides(tiling))


def _leaf_sides(tiling: Tiling) -> Integers:
    stretch = np.clip(tiling.aspect, 1 / LEAF_CELLS, LEAF_CELLS) ** np.array([-0.5, 0.5])
    return np.asarray(np.rint(math.sqrt(LEAF_CELLS) * stretch), np.int64)


class Boxes:
    """The boxes of some targets. Both they and the sites are points. Results have the targets, and then the checks."""

    def __init__(self, covariance: Covariance, tiling: Tiling, sites: Supports, targets: Floats) -> None:
        self.covariance = covariance
        self.tiling = tiling
        self.sites = sites
        self.sill = float(covariance.point_variances(sites).max())
        # Without a nugget the weights of far sites are larger, and their errors count for more.
        self.unit = self.sill * float(np.clip(math.sqrt(10 * covariance.table.nugget / (self.sill or 1.0)), 0.1, 1))
        self._sides = _leaf_sides(tiling)
        self._site_positions = tiling.positions(sites.nodes)
        cells = leaf_cells(tiling, targets)
        _, firsts, self.leaf_of = np.unique(cells @ [2**31, 1], return_index=True, return_inverse=True)
        self._cells = cells[firsts]
        self._members = np.split(np.argsort(self.leaf_of, kind="stable"), np.cumsum(np.bincount(self.leaf_of))[:-1])
        self.checks = self._inside(self._cells[:, None], 0, _CHECKS)
        self._points = np.vstack([targets, self.checks])
        self._outermost = self._parts(np.arange(len(firsts)), _LEVELS - 1, np.arange(supports.count(sites)))

    def explained(self, precision: Floats, present: Booleans) -> Floats:
        """cᵀ · precision · c, with the covariances c to the sites that are present, and a matrix from `in_spans`."""
        out = np.empty(len(self._points))
        for box in self._outermost:
            box.explain(precision, present, out)
        return out

    def combined(self, factors: Floats) -> Floats:
        """c · factors (site, column), where c holds the covariances to all sites."""
        out = np.empty((len(self._points), factors.shape[1]))
        for box in self._outermost:
            box.combine(factors, out)
        return out

    def _parts(self, leaves: Integers, level: int, sites: Integers) -> list[Box | Leaf]:
        """The boxes of a level around these leaves. The covariances to `sites` are the terms so far."""
        if level < 0:
            checks = len(self.leaf_of) + leaves[0] * len(_CHECKS) + np.arange(len(_CHECKS))
            targets = np.append(self._members[leaves[0]], checks)
            return [Leaf(targets, in_spans(self._covariances(sites, self._points[targets])))]
        corners, which = np.unique(self._cells[leaves] >> level, axis=0, return_inverse=True)
        which = which.ravel()
        return [
            box for at, corner in enumerate(corners) for box in self._box(corner, leaves[which == at], level, sites)
        ]

    def _box(self, corner: Integers, leaves: Integers, level: int, sites: Integers) -> list[Box | Leaf]:
        """One box, or those within it if it would save too little."""
        shares = (self._site_positions[sites] + 0.5) / (self._sides << level) - corner
        is_near = (np.abs(shares - 0.5) < 0.5 + _MARGIN).all(axis=1)
        found = None
        if is_near.sum() < _MOST_NEAR * len(sites):
            at_nodes = self._covariances(sites, self._inside(corner, level, _NODES))
            grid = at_nodes.reshape(len(sites), len(_ALONG_SIDE), -1)
            last_terms = np.concatenate([_TO_SERIES[-2:] @ grid, _TO_SERIES[-2:] @ grid.swapaxes(1, 2)], axis=1)
            is_near |= np.abs(last_terms).max(axis=(1, 2)) > _SMOOTH * self.unit
            if is_near.sum() < (_MOST_NEAR if level else 1) * len(sites):
                tolerance = _TOLERANCE * self.unit * math.sqrt(len(_NODES))
                found = skeleton(at_nodes[~is_near], tolerance, 3 * len(_NODES) // 4)
        if found is None:
            return self._parts(leaves, level - 1, sites)
        near, far = np.flatnonzero(is_near), np.flatnonzero(~is_near)
        chosen, weights = found
        return [Box(near, far, weights, self._parts(leaves, level - 1, sites[np.append(near, far[chosen])]))]

    def _inside(self, corners: Integers, level: int, shares: Floats) -> Floats:
        """The points that lie these shares of the way along the sides of boxes."""
        return self.tiling.points(((corners + shares) * (self._sides << level) - 0.5).reshape(-1, 2))

    def _covariances(self, sites: Integers, points: Floats) -> Floats:
        return self.covariance.between(supports.take(self.sites, sites), supports.from_points(points))
