"""Interpolating a grid at arbitrary places."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import embed


@dataclass(frozen=True, eq=False)
class Lattice:
    """The centres of a grid's cells: x, y and z, each with one axis for every dimension of the grid."""

    reference: Reference
    coordinates: list[Floats]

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
        return all(len(np.unique(axis[np.isfinite(axis)])) == axis.size for axis in self.coordinates)

    def stencil(self, coordinates: list[Floats], reference: Reference, nearest: bool) -> tuple[Integers, Floats]:
        """The cells (dimension, corner, place) around each place and their weights, which are 0 off the grid."""
        positions = convert(coordinates, reference, self.reference)
        if (axes := self.axes) is None:
            sides = self._curvilinear_sides(positions)
        else:
            found = [
                _sides(self.coordinates[axis].ravel(), positions[:, axis], self.reference.angular and axis == 0)
                for axis in range(len(axes))
            ]
            sides = [found[axes.index(dim)] for dim in range(len(axes))]
        cells, weights = [], []
        for corner in itertools.product(range(2), repeat=len(sides)):
            cells.append([pair[end] for (pair, _), end in zip(sides, corner, strict=True)])
            shares = [np.round(share) if nearest else share for _, share in sides]
            weights.append(
                np.prod([share if end else 1 - share for share, end in zip(shares, corner, strict=True)], axis=0)
            )
        return np.array(cells).swapaxes(0, 1), np.nan_to_num(np.array(weights))

    @functools.cached_property
    def _centers(self) -> tuple[Floats, Integers, KDTree]:
        points = embed(convert(self.coordinates, self.reference, self.reference), self.reference.angular)
        placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        return points.reshape(*self.shape, 3), placed, KDTree(points[placed])

    def _curvilinear_sides(self, positions: Floats) -> list[tuple[Integers, Floats]]:
        """Invert the bilinear map from indices to places by Gauss-Newton, starting at the nearest centre."""
        centers, placed, tree = self._centers
        points, last = embed(positions, self.reference.angular), np.array(self.shape)[:, None] - 1
        index = np.array(np.unravel_index(placed[tree.query(np.nan_to_num(points))[1]], self.shape), float)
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
            aa, ab, bb, am, bm = (
                np.einsum("ij,ij->i", *pair) for pair in ((a, a), (a, b), (b, b), (a, miss), (b, miss))
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                index = np.clip(
                    index + np.array([bb * am - ab * bm, aa * bm - ab * am]) / (aa * bb - ab * ab), -2, last + 2
                )
        # The far side of the globe also projects onto the grid.
        index[:, ~(np.einsum("ij,ij->i", miss, miss) <= aa + bb)] = np.nan
        return [_sides(np.arange(size, dtype=float), row, False) for size, row in zip(self.shape, index, strict=True)]


def _sides(centers: Floats, values: Floats, longitude: bool) -> tuple[Integers, Floats]:
    """The two cells between whose centres each value lies, and the share of the second: NaN beyond the edge."""
    if longitude:
        centers = np.unwrap(centers, period=360)
    order = np.argsort(centers)
    centers = centers[order]
    low, high = 1.5 * centers[0] - 0.5 * centers[1], 1.5 * centers[-1] - 0.5 * centers[-2]
    slack = 1e-6 * (centers[1] - centers[0])
    if longitude:
        if high - low > 360 - 1e4 * slack and centers[-1] < centers[0] + 360:
            centers, order = np.append(centers, centers[0] + 360), np.append(order, order[0])
            low, high = centers[0], centers[-1]
        values = np.where((values < low - slack) | (values > high + slack), (values - low) % 360 + low, values)
    before = np.clip(np.searchsorted(centers, values) - 1, 0, len(centers) - 2)
    share = np.clip((values - centers[before]) / (centers[before + 1] - centers[before]), 0, 1)
    return order[[before, before + 1]], np.where((values >= low - slack) & (values <= high + slack), share, np.nan)
