"""Interpolating a grid at arbitrary places."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.geometry.areas.axes import Axis, read_axis
from xgeostat.geometry.areas.mesh import Mesh, separated
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import embed


@dataclass(frozen=True, eq=False)
class Lattice:
    """The centres of a grid's cells: x, y and z, each with one axis for every dimension of the grid."""

    reference: Reference
    coordinates: list[Floats]

    @classmethod
    def of(cls, reference: Reference, coordinates: list[Floats]) -> "Lattice":
        """Rectilinear, if two-dimensional coordinates merely spell out such a grid."""
        if len(coordinates) == 2 and coordinates[0].ndim == 2 and coordinates[0].shape == coordinates[1].shape:
            coordinates = list(separated(*coordinates) or coordinates)
        return cls(reference, coordinates)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(axis.shape for axis in self.coordinates))

    @property
    def axes(self) -> list[int] | None:
        """The dimension along which each coordinate runs, if the grid is rectilinear."""
        found = [np.flatnonzero(np.array(axis.shape) > 1).tolist() for axis in self.coordinates]
        flat = [dim for dims in found for dim in dims]
        return flat if sorted(flat) == list(range(len(self.shape))) and all(len(dims) == 1 for dims in found) else None

    @property
    def is_grid(self) -> bool:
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
        if (axes := self.axes) is not None:
            found = [
                _sides(line, positions[:, axis], self.reference.angular and axis == 0)
                for axis, line in enumerate(self._lines)
            ]
            return _corners([found[axes.index(dim)] for dim in range(len(axes))], nearest)
        cells, weights = _corners(self._curvilinear_sides(positions), nearest)
        weights *= self._mesh.placed[tuple(cells)]
        if (originals := self._mesh.originals) is not None:
            cells = np.array(np.unravel_index(originals[tuple(cells)], self.shape))
        return cells, weights

    @functools.cached_property
    def _mesh(self) -> Mesh:
        x, y = np.broadcast_arrays(*self.coordinates)
        return Mesh.of(x, y, self.reference.angular)

    @functools.cached_property
    def _tree(self) -> tuple[Integers, KDTree]:
        mesh = self._mesh
        cells = np.flatnonzero(mesh.placed if mesh.repeats is None else mesh.placed & ~mesh.repeats)
        return cells, KDTree(mesh.points.reshape(-1, 3)[cells])

    @functools.cached_property
    def _steps(self) -> list[Floats]:
        return [self._mesh.steps(axis) for axis in range(2)]

    def _curvilinear_sides(self, positions: Floats) -> list[tuple[Integers, Floats]]:
        """Invert the bilinear map from indices to places by Gauss-Newton, starting at the nearest centre."""
        centers, (placed, tree) = self._mesh.points, self._tree
        points, last = embed(positions, self.reference.angular), np.array(self.shape)[:, None] - 1
        start = np.array(np.unravel_index(placed[tree.query(np.nan_to_num(points))[1]], self.shape))
        index = start.astype(float)
        for _ in range(6):
            i, j = np.clip(np.nan_to_num(index), 0, last - 1).astype(int)
            u, v = (index - [i, j])[..., None]
            origin, down, across = (centers[i, j], centers[i + 1, j] - centers[i, j], centers[i, j + 1] - centers[i, j])
            twist = centers[i + 1, j + 1] - origin - down - across
            miss, a, b = (
                points - (origin + u * down + v * across + u * v * twist),
                down + v * twist,
                across + u * twist,
            )
            index = np.clip(index + _in_steps(miss, a, b), -2, last + 2)
        # The far side of the globe also projects onto the grid.
        lost = ~(_dot(miss, miss) <= _dot(a, a) + _dot(b, b))
        row_gaps, column_gaps = (gaps.found for gaps in self._mesh.gaps)
        lost |= row_gaps[i] | column_gaps[j] | np.isnan(index).any(axis=0)
        index[:, lost] = np.nan
        if lost.any() and (row_gaps.any() or column_gaps.any() or not self._mesh.placed.all()):
            index[:, lost] = self._within_cell(points[lost], start[:, lost])
        lines = [read_axis(np.arange(size, dtype=float), longitude=False) for size in self.shape]
        return [_sides(line, row, False) for line, row in zip(lines, index, strict=True)]

    def _within_cell(self, points: Floats, cells: Integers) -> Floats:
        """Beside a gap or a cell without a place there is nothing to interpolate with: the cell, or NaN outside it."""
        away = points - self._mesh.points[tuple(cells)]
        down, across = (steps[tuple(cells)] for steps in self._steps)
        inside = (np.abs(_in_steps(away, down, across)) <= 0.5 + 1e-6).all(axis=0)
        near = _dot(away, away) <= _dot(down, down) + _dot(across, across)
        return np.where(inside & near, cells, np.nan)


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", one, other))


def _in_steps(vectors: Floats, a: Floats, b: Floats) -> Floats:
    """The multiples (2, vector) of a and b that come closest to each vector."""
    aa, ab, bb, av, bv = (_dot(*pair) for pair in ((a, a), (a, b), (b, b), (a, vectors), (b, vectors)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.array([bb * av - ab * bv, aa * bv - ab * av]) / (aa * bb - ab * ab))


def _corners(sides: list[tuple[Integers, Floats]], nearest: bool) -> tuple[Integers, Floats]:
    """The cells and weights of a stencil, from the pair of cells and the share along each dimension."""
    shares = [np.round(share) if nearest else share for _, share in sides]
    cells, weights = [], []
    for corner in itertools.product(range(2), repeat=len(sides)):
        cells.append([pair[end] for (pair, _), end in zip(sides, corner, strict=True)])
        factors = [share if end else 1 - share for share, end in zip(shares, corner, strict=True)]
        weights.append(np.prod(factors, axis=0))
    return np.array(cells).swapaxes(0, 1), np.nan_to_num(np.array(weights))


def _sides(axis: Axis, values: Floats, longitude: bool) -> tuple[Integers, Floats]:
    """The two cells between whose centres each value lies, and the share of the second: NaN where there is no cell."""
    centers, entries, gaps = axis.centers, axis.entries, axis.gaps.found
    low, high = axis.low[0], axis.high[-1]
    slack = 1e-6 * (axis.high[0] - axis.low[0])
    if longitude:
        if high - low > 360 - 1e4 * slack:
            centers = np.append(centers, centers[0] + 360)
            entries = np.append(entries, entries[0])
            gaps = np.append(gaps, False)
            low, high = centers[0], centers[-1]
        values = np.where((values < low - slack) | (values > high + slack), (values - low) % 360 + low, values)
    before = np.clip(np.searchsorted(centers, values) - 1, 0, len(centers) - 2)
    share = np.clip((values - centers[before]) / (centers[before + 1] - centers[before]), 0, 1)
    if (in_gap := np.flatnonzero(gaps[before])).size:
        in_first = values[in_gap] <= axis.high[before[in_gap]] + slack
        in_second = values[in_gap] >= axis.low[before[in_gap] + 1] - slack
        share[in_gap] = np.select([in_first, in_second], [0.0, 1.0], np.nan)
    return entries[[before, before + 1]], np.where((values >= low - slack) & (values <= high + slack), share, np.nan)
