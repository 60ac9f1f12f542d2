"""Interpolating a grid at arbitrary places."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.geometry.areas.axes import Axis, read_axis
from xgeostat.geometry.areas.mesh import Mesh, separated
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import embed


class _Sides(NamedTuple):
    """Where places lie along one dimension of a grid."""

    cells: Integers  # (2, place): the two between whose centres each place lies
    share: Floats  # the weight of the second; NaN off the grid


@dataclass(frozen=True, eq=False)
class Lattice:
    """The centres of a grid's cells: x, y and z, each with one axis for every dimension of the grid."""

    reference: Reference
    coordinates: list[Floats]

    @classmethod
    def of(cls, reference: Reference, coordinates: list[Floats]) -> "Lattice":
        """The lattice of these centres, rectilinear if two-dimensional coordinates merely spell out such a grid."""
        x = coordinates[0]
        seems_curvilinear = len(coordinates) == 2 and x.ndim == 2 and x.shape == coordinates[1].shape
        if seems_curvilinear and (lines := separated(*coordinates)):
            return cls(reference, list(lines))
        return cls(reference, coordinates)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(axis.shape for axis in self.coordinates))

    @property
    def axes(self) -> list[int] | None:
        """The dimension along which each coordinate runs, if the grid is rectilinear."""
        found = [np.flatnonzero(np.array(axis.shape) > 1).tolist() for axis in self.coordinates]
        if any(len(dims) != 1 for dims in found):
            return None
        axes = [dims[0] for dims in found]
        if sorted(axes) != list(range(len(self.shape))):
            return None
        return axes

    @property
    def is_grid(self) -> bool:
        """Whether the centres make a grid that can be interpolated, with at least two cells each way."""
        if self.axes is None:
            return len(self.shape) == len(self.coordinates) == 2 and min(self.shape) > 1
        if not all(np.isfinite(axis).all() for axis in self.coordinates):
            return False
        # Only longitudes come round again.
        plain = self._lines[1:] if self.reference.angular else self._lines
        return len(self._lines[0].centers) > 1 and not any(line.repeats.any() for line in plain)

    @functools.cached_property
    def _lines(self) -> list[Axis]:
        return [
            read_axis(axis.ravel(), longitude=self.reference.angular and at == 0, vertical=at == 2)
            for at, axis in enumerate(self.coordinates)
        ]

    def stencil(self, coordinates: list[Floats], reference: Reference, nearest: bool) -> tuple[Integers, Floats]:
        """The cells (dimension, corner, place) around each place and their weights, which are 0 off the grid."""
        positions = convert(coordinates, reference, self.reference)
        axes = self.axes
        if axes is not None:
            found = [
                _sides(line, positions[:, axis], longitude=self.reference.angular and axis == 0)
                for axis, line in enumerate(self._lines)
            ]
            return _corners([found[axes.index(dim)] for dim in range(len(axes))], nearest)
        cells, weights = _corners(self._curvilinear_sides(positions), nearest)
        weights *= self._mesh.placed[tuple(cells)]
        originals = self._mesh.originals
        if originals is not None:
            cells = np.array(np.unravel_index(originals[tuple(cells)], self.shape))
        return cells, weights

    @functools.cached_property
    def _mesh(self) -> Mesh:
        x, y = np.broadcast_arrays(*self.coordinates)
        return Mesh.of(x, y, self.reference.angular)

    @functools.cached_property
    def _tree(self) -> tuple[Integers, KDTree]:
        """The flat indices of the cells that have a place and are no copies, and a tree of their centres."""
        mesh = self._mesh
        counted = mesh.placed
        if mesh.repeats is not None:
            counted = counted & ~mesh.repeats
        cells = np.flatnonzero(counted)
        return cells, KDTree(mesh.points.reshape(-1, 3)[cells])

    @functools.cached_property
    def _steps(self) -> list[Floats]:
        return [self._mesh.steps(axis) for axis in range(2)]

    def _curvilinear_sides(self, positions: Floats) -> list[_Sides]:
        """Find places on the grid, by inverting the bilinear map from indices to points with Gauss-Newton steps."""
        centers = self._mesh.points
        points = embed(positions, self.reference.angular)
        placed, tree = self._tree
        _, nearest = tree.query(np.nan_to_num(points))
        start = np.array(np.unravel_index(placed[nearest], self.shape))
        last = np.array(self.shape)[:, None] - 1
        index = start.astype(float)
        for _ in range(6):
            i, j = np.clip(np.nan_to_num(index), 0, last - 1).astype(int)
            u, v = (index - [i, j])[..., None]
            origin = centers[i, j]
            down = centers[i + 1, j] - origin
            across = centers[i, j + 1] - origin
            twist = centers[i + 1, j + 1] - origin - down - across
            miss = points - (origin + u * down + v * across + u * v * twist)
            along_u = down + v * twist
            along_v = across + u * twist
            index = np.clip(index + _in_steps(miss, along_u, along_v), -2, last + 2)

        # The far side of the globe also projects onto the grid.
        is_near = _dot(miss, miss) <= _dot(along_u, along_u) + _dot(along_v, along_v)
        row_gaps, column_gaps = (gaps.found for gaps in self._mesh.gaps)
        lost = ~is_near | row_gaps[i] | column_gaps[j] | np.isnan(index).any(axis=0)
        index[:, lost] = np.nan
        has_holes = row_gaps.any() or column_gaps.any() or not self._mesh.placed.all()
        if lost.any() and has_holes:
            index[:, lost] = self._within_cell(points[lost], start[:, lost])
        lines = [read_axis(np.arange(size, dtype=float), longitude=False) for size in self.shape]
        return [_sides(line, row, longitude=False) for line, row in zip(lines, index, strict=True)]

    def _within_cell(self, points: Floats, cells: Integers) -> Floats:
        """The index of each point's cell, or NaN if it lies outside it. Beside a hole, nothing can be interpolated."""
        away = points - self._mesh.points[tuple(cells)]
        down, across = (steps[tuple(cells)] for steps in self._steps)
        inside = (np.abs(_in_steps(away, down, across)) <= 0.5 + 1e-6).all(axis=0)
        near = _dot(away, away) <= _dot(down, down) + _dot(across, across)
        return np.where(inside & near, cells, np.nan)


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", one, other))


def _in_steps(vectors: Floats, a: Floats, b: Floats) -> Floats:
    """The multiples (2, vector) of a and b that come closest to each vector."""
    aa = _dot(a, a)
    ab = _dot(a, b)
    bb = _dot(b, b)
    av = _dot(a, vectors)
    bv = _dot(b, vectors)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.array([bb * av - ab * bv, aa * bv - ab * av]) / (aa * bb - ab * ab))


def _corners(sides: list[_Sides], nearest: bool) -> tuple[Integers, Floats]:
    """The cells (dimension, corner, place) and the weights (corner, place) of a stencil."""
    shares = [side.share for side in sides]
    if nearest:
        shares = [np.round(share) for share in shares]
    end_weights = [(1 - share, share) for share in shares]
    cells = []
    weights = []
    for corner in itertools.product(range(2), repeat=len(sides)):
        cells.append([side.cells[end] for side, end in zip(sides, corner, strict=True)])
        factors = [pair[end] for pair, end in zip(end_weights, corner, strict=True)]
        weights.append(np.prod(factors, axis=0))
    return np.array(cells).swapaxes(0, 1), np.nan_to_num(np.array(weights))


def _sides(axis: Axis, values: Floats, *, longitude: bool) -> _Sides:
    """Find coordinate values along an axis. Beyond the last centre and in a gap, a cell keeps its value to its edge."""
    centers = axis.centers
    entries = axis.entries
    gaps = axis.gaps.found
    low = axis.low[0]
    high = axis.high[-1]
    slack = 1e-6 * (axis.high[0] - axis.low[0])
    if longitude:
        is_global = high - low > 360 - 1e4 * slack
        if is_global:
            centers = np.append(centers, centers[0] + 360)
            entries = np.append(entries, entries[0])
            gaps = np.append(gaps, False)
            low = centers[0]
            high = centers[-1]
        on_other_turn = (values < low - slack) | (values > high + slack)
        values = np.where(on_other_turn, (values - low) % 360 + low, values)

    before = np.clip(np.searchsorted(centers, values) - 1, 0, len(centers) - 2)
    share = np.clip((values - centers[before]) / (centers[before + 1] - centers[before]), 0, 1)
    in_gap = np.flatnonzero(gaps[before])
    if in_gap.size:
        in_first = values[in_gap] <= axis.high[before[in_gap]] + slack
        in_second = values[in_gap] >= axis.low[before[in_gap] + 1] - slack
        share[in_gap] = np.select([in_first, in_second], [0.0, 1.0], np.nan)
    on_grid = (values >= low - slack) & (values <= high + slack)
    return _Sides(entries[[before, before + 1]], np.where(on_grid, share, np.nan))
