"""Shapes whose nodes follow a weight, such as where people live, in the place of area."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.geometry.space import Space
from xgeostat.kernels.covariance import Supports

# Comparisons give this much slack, so that round-off decides nothing on a symmetric lattice.
_SLACK = 1e-6


class Load(NamedTuple):
    """Parts of shapes, over each of which the weight is spread evenly."""

    parcels: Shapes
    owners: Integers
    masses: Floats  # all positive


class _Nodes(NamedTuple):
    points: Floats
    masses: Floats
    owners: Integers

    def take(self, chosen: Integers | Booleans) -> "_Nodes":
        return _Nodes(self.points[chosen], self.masses[chosen], self.owners[chosen])


@dataclass(frozen=True, eq=False, kw_only=True)
class Weighted(Shapes):
    """Some of the `plain` shapes, with their weight. The one array holds their indices among those.

    A shape without any weight keeps its plain nodes.
    """

    plain: Shapes
    loads: list[Load]
    totals: Floats  # the weight of each plain shape
    cell_counts: Integers  # how many cells of the weights each one meets, empty ones included

    @classmethod
    def of(cls, plain: Shapes, loads: list[Load], cell_counts: Integers) -> "Weighted":
        totals = np.zeros(len(plain))
        for load in loads:
            totals += np.bincount(load.owners, load.masses, len(plain))
        indices = np.arange(len(plain))
        return cls(plain.reference, (indices,), plain=plain, loads=loads, totals=totals, cell_counts=cell_counts)

    @property
    def levels(self) -> tuple[int, ...]:
        return self.plain.levels

    @property
    def irregular(self) -> bool:
        return self.plain.irregular

    def centers(self, space: Space) -> Floats:
        """The centres of weight."""
        nodes = self._nodes(space, 2, even=False)
        return _merged(nodes, nodes.owners, space).points

    def supports(self, space: Space, count: int, *, even: bool = False) -> Supports:
        """About `count` nodes per axis for each shape.

        A heavy cell of the weights gets several nodes, or with `even` all get as many. Where there are too many,
        neighbours are merged at their centre of weight.
        """
        nodes = self._nodes(space, count, even)
        wanted = count**self.reference.axes
        is_crowded = (np.bincount(nodes.owners) > 2 * wanted)[nodes.owners]
        if is_crowded.any():
            nodes = _joined([nodes.take(~is_crowded), _thinned(nodes.take(is_crowded), wanted, space)])
        # A single node is entered twice, because a support with one node is a point.
        has_weight = self.totals[self.flat[0]] > 0
        is_lone = (np.bincount(nodes.owners) == 1) & has_weight
        nodes = _joined([nodes, nodes.take(is_lone[nodes.owners])])
        nodes = nodes.take(np.argsort(nodes.owners, kind="stable"))
        shares = nodes.masses / np.bincount(nodes.owners, nodes.masses)[nodes.owners]
        return Supports(nodes.points, shares, np.append(0, np.cumsum(np.bincount(nodes.owners))))

    def _nodes(self, space: Space, count: int, even: bool) -> _Nodes:
        """Nodes in every parcel. Their owners count among the shapes that this holds."""
        indices = self.flat[0]
        positions = np.full(len(self.totals), -1)
        positions[indices] = np.arange(len(indices))
        parts = []
        for load in self.loads:
            held = np.flatnonzero(positions[load.owners] >= 0)
            owners = load.owners[held]
            shares = 1 / self.cell_counts[owners] if even else load.masses[held] / self.totals[owners]
            counts = np.ceil((1 - _SLACK) * count * shares ** (1 / self.reference.axes)).clip(min=1)
            for own_count in np.unique(counts):
                chosen = held[counts == own_count]
                found = _within(load.parcels.take(chosen), space, int(own_count), even)
                parts.append(_owned(found, load.masses[chosen], positions[load.owners[chosen]]))
        bare = np.flatnonzero(self.totals[indices] == 0)
        if bare.size:
            found = self.plain.take(indices[bare]).supports(space, count, even=even)
            parts.append(_owned(found, np.ones(len(bare)), bare))
        return _joined(parts)


def _within(parcels: Shapes, space: Space, count: int, even: bool) -> Supports:
    if count == 1:
        return supports.from_points(parcels.centers(space))
    return parcels.supports(space, count, even=even)


def _owned(found: Supports, masses: Floats, owners: Integers) -> _Nodes:
    sizes = np.diff(found.starts)
    return _Nodes(found.nodes, found.weights * np.repeat(masses, sizes), np.repeat(owners, sizes))


def _joined(parts: list[_Nodes]) -> _Nodes:
    return _Nodes._make(map(np.concatenate, zip(*parts, strict=True)))


def _means(values: Floats, masses: Floats, groups: Integers) -> Floats:
    """The weighted means (group, column) of values (node, column)."""
    sums = [np.bincount(groups, masses * column) for column in values.T]
    return np.column_stack(sums) / np.bincount(groups, masses)[:, None]


def _merged(nodes: _Nodes, groups: Integers, space: Space) -> _Nodes:
    """One node for each group, at its centre of weight. The groups are numbered without gaps."""
    points = _means(nodes.points, nodes.masses, groups)
    if space.reference.angular:
        radii = _means(np.linalg.norm(nodes.points, axis=1, keepdims=True), nodes.masses, groups)
        points *= radii / np.linalg.norm(points, axis=1, keepdims=True).clip(min=1e-300)
    owners = np.zeros(len(points), np.int64)
    owners[groups] = nodes.owners
    return _Nodes(points, np.bincount(groups, nodes.masses).astype(float), owners)


def _thinned(nodes: _Nodes, wanted: int, space: Space) -> _Nodes:
    """About `wanted` nodes for each owner, by halving groups again and again across their widest axis."""
    groups = _renumbered(nodes.owners)
    rows = np.arange(len(groups))
    preference = 1 - _SLACK * np.arange(3)
    for _ in range(math.ceil(math.log2(wanted))):
        offsets = nodes.points - _means(nodes.points, nodes.masses, groups)[groups]
        spreads = _means(offsets**2, nodes.masses, groups)
        axes = (spreads * preference).argmax(axis=1)[groups]
        is_beyond = offsets[rows, axes] > _SLACK * np.sqrt(spreads.max(axis=1))[groups]
        groups = _renumbered(2 * groups + is_beyond)
    return _merged(nodes, groups, space)


def _renumbered(labels: Integers) -> Integers:
    return np.asarray((np.cumsum(np.bincount(labels) > 0) - 1)[labels])
