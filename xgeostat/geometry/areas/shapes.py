"""Places with an extent: the cells of a grid, boxes around points, and polygons."""

import dataclasses
import functools
import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import shapely

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.areas.coverage import cover
from xgeostat.geometry.areas.distortion import by_true_area
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import EARTH_RADIUS, Space, compass, embed, to_degrees
from xgeostat.kernels.covariance import Supports


@dataclass(frozen=True, eq=False)
class Shapes:
    """`arrays` describe the places, and broadcast against each other. An instance without any stands for its kind."""

    reference: Reference
    arrays: tuple[Any, ...] = ()
    #: The cells of a whole grid that are copies of others, such as a halo. It broadcasts against the arrays.
    repeats: Booleans | None = dataclasses.field(default=None, kw_only=True)

    def holding(self, *arrays: Any) -> Self:
        return dataclasses.replace(self, arrays=arrays, repeats=None)

    def once(self) -> Self:
        """The same places, where copies have no extent."""
        return self

    @functools.cached_property
    def flat(self) -> list[Any]:
        return [array.ravel() for array in np.broadcast_arrays(*self.arrays)]

    def __len__(self) -> int:
        return len(self.flat[0])

    def take(self, chosen: Integers | slice) -> Self:
        return self.holding(*(array[chosen] for array in self.flat))

    def some(self, count: int) -> Self:
        """A few from all over, without spelling out the rest."""
        shape = np.broadcast_shapes(*(np.shape(array) for array in self.arrays)) or (1,)
        index = np.unravel_index(np.unique(np.linspace(0, np.prod(shape) - 1, count).astype(int)), shape)
        return self.holding(*(np.broadcast_to(array, shape)[index] for array in self.arrays))

    @property
    def levels(self) -> tuple[int, ...]:
        """The numbers of nodes per axis to try, until the variance settles."""
        return {1: (4, 8, 16, 32, 64, 128, 256, 512, 1024), 2: (2, 4, 8, 16, 32, 64), 3: (2, 4, 8, 16, 24)}[
            self.reference.axes
        ]

    def supports(self, space: Space, count: int, *, even: bool = False) -> Supports:
        """`count` Gauss-Legendre nodes per axis, or evenly spaced ones, weighted by area. NaN if there is no place."""
        return by_true_area(self._supports(space, count, even), space.reference)

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        """Weighted by area in the metric of `space`."""
        raise NotImplementedError

    def centers(self, space: Space) -> Floats:
        return space.embed(self._middles(), self.reference)

    def _middles(self) -> list[Floats]:
        raise NotImplementedError

    def outlines(self, reference: Reference) -> Any:
        """The places as polygons in this reference."""
        raise NotImplementedError

    def samples(self) -> list[Floats]:
        """Coordinates of a mesh or of points that reach as far as the places do."""
        raise NotImplementedError


@functools.cache
def _unit_nodes(count: int, axes: int, even: bool) -> tuple[Floats, Floats]:
    """Nodes (axis, node) in the unit cube, and their weights."""
    if count == 1:  # twice the centre, because a support with one node is a point
        return np.full((axes, 2), 0.5), np.full(2, 0.5)
    nodes, weights = np.polynomial.legendre.leggauss(count)
    nodes, weights = ((np.arange(count) + 0.5) / count, np.ones(count)) if even else ((nodes + 1) / 2, weights)
    lattice = np.array(list(itertools.product(range(count), repeat=axes))).T
    return nodes[lattice], weights[lattice].prod(axis=0)


def _equal_sized(nodes: Floats, weights: Floats, count: int) -> Supports:
    weights = np.broadcast_to(weights, (count, weights.shape[-1]))
    with np.errstate(invalid="ignore"):
        shares = weights / weights.sum(axis=1, keepdims=True)
    return Supports(np.ascontiguousarray(nodes.reshape(-1, 3)), shares.ravel(), np.arange(count + 1) * weights.shape[1])


def _area_scale(coordinates: list[Floats], steps: list[Floats], reference: Reference, space: Space) -> Floats:
    """The area in `space` of a unit of the coordinates, up to a factor that is constant over each place."""
    if reference.crs == space.reference.crs or not (reference.on_earth and space.reference.on_earth):
        return np.cos(np.radians(coordinates[1])) if reference.angular else np.ones(1)
    x, y, *rest = np.broadcast_arrays(*coordinates)
    here, east, north = (
        space.embed([x + a * steps[0], y + b * steps[1], *rest], reference) for a, b in ((0, 0), (1e-4, 0), (0, 1e-4))
    )
    return np.asarray(np.linalg.norm(np.cross(east - here, north - here), axis=1)).reshape(x.shape)


class Cells(Shapes):
    """Boxes along the axes of their reference. The arrays are the low and the high edge in x, then y, then z."""

    def once(self) -> Self:
        if self.repeats is None:
            return self
        west, east, *others = self.arrays
        return self.holding(west, np.where(self.repeats, west, east), *others)

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        unit, weights = _unit_nodes(count, self.reference.axes, even)
        lows, sizes = (
            self.flat[::2],
            [(high - low)[:, None] for low, high in zip(self.flat[::2], self.flat[1::2], strict=True)],
        )
        coordinates = [low[:, None] + size * row for low, size, row in zip(lows, sizes, unit, strict=True)]
        weights = weights * _area_scale(coordinates, sizes, self.reference, space)
        return _equal_sized(space.embed(coordinates, self.reference), weights, len(self))

    def _middles(self) -> list[Floats]:
        return [(low + high) / 2 for low, high in zip(self.flat[::2], self.flat[1::2], strict=True)]

    def outlines(self, reference: Reference) -> Any:
        west, east, south, north = self.flat[:4]
        return outlines.moved(shapely.box(west, south, east, north), self.reference, reference)

    def samples(self) -> list[Floats]:
        # A leading axis for each pair of edges makes the mesh take in every corner.
        axes = self.reference.axes
        pairs = [np.stack(np.broadcast_arrays(*self.arrays[2 * axis : 2 * axis + 2])) for axis in range(axes)]
        return [
            np.expand_dims(pair, [other for other in range(axes) if other != axis]) for axis, pair in enumerate(pairs)
        ]


class Quadrilaterals(Shapes):
    """Cells of a curvilinear grid, with great circles as edges on the sphere. The arrays are four x, then four y."""

    def once(self) -> Self:
        if self.repeats is None:
            return self
        return self.holding(*(np.where(self.repeats, np.nan, array) for array in self.arrays))

    def _corners(self, reference: Reference) -> Floats:
        corners = convert([np.array(self.flat[:4]), np.array(self.flat[4:])], self.reference, reference)
        return embed(corners, reference.angular).reshape(4, -1, 1, 3)

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        (u, v), weights = (part[..., None] for part in _unit_nodes(count, 2, even))
        a, b, c, d = self._corners(space.reference)
        nodes = a + u * (b - a) + v * (d - a) + u * v * (a - b + c - d)
        normals = np.cross(b - a + v * (a - b + c - d), d - a + u * (a - b + c - d))
        if not space.reference.angular:
            return _equal_sized(nodes, (weights * np.abs(normals[..., 2:]))[..., 0], len(self))
        radius = np.linalg.norm(nodes, axis=2, keepdims=True)
        solid_angle = np.abs((normals * nodes).sum(axis=2, keepdims=True)) / radius**3
        return _equal_sized(nodes * (EARTH_RADIUS / radius), (weights * solid_angle)[..., 0], len(self))

    def centers(self, space: Space) -> Floats:
        return self._supports(space, 1, False).nodes[::2].copy()

    def outlines(self, reference: Reference) -> Any:
        corners, angular = self._corners(self.reference)[:, :, 0], self.reference.angular
        shares = np.arange(8)[:, None, None] / 8 if angular else np.zeros((1, 1, 1))
        ring = np.concatenate([corners[at] + shares * (corners[(at + 1) % 4] - corners[at]) for at in range(4)])
        placed = np.isfinite(ring).all(axis=(0, 2))
        flat = to_degrees(ring[:, placed]) if angular else ring[:, placed, :2]
        polygons = np.full(len(self), None, object)
        polygons[placed] = outlines.mended(shapely.polygons(flat.swapaxes(0, 1)), 180.0 if angular else None)
        return outlines.moved(polygons, self.reference, reference)

    def samples(self) -> list[Floats]:
        return [np.stack(np.broadcast_arrays(*corners)) for corners in (self.arrays[:4], self.arrays[4:])]


@dataclass(frozen=True, eq=False)
class Boxes(Shapes):
    """Boxes of one size, in the unit of `frame`, that face east, north and up. The arrays are their centres."""

    size: tuple[float, ...] = ()
    frame: Reference = dataclasses.field(kw_only=True)

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        unit, weights = _unit_nodes(count, len(self.size), even)
        offsets, centers = np.zeros((len(weights), 3)), self.centers(space)
        offsets[:, : len(self.size)] = (unit.T - 0.5) * self.size
        if not space.reference.angular:
            return _equal_sized(centers[:, None] + offsets, weights, len(self))
        level, radius = (
            centers[:, None] + offsets[:, :2] @ compass(centers)[:, :2],
            np.linalg.norm(centers, axis=1)[:, None],
        )
        reach = np.linalg.norm(level, axis=2)
        return _equal_sized(level * ((radius + offsets[:, 2]) / reach)[..., None], weights / reach**3, len(self))

    def _middles(self) -> list[Floats]:
        return self.flat

    def as_cells(self) -> Cells:
        """On the sphere this is close to the box, except within a few sizes of a pole."""
        centers = convert(self.flat, self.reference, self.frame)[:, : len(self.size)]
        half = np.tile(np.array(self.size) / 2, (len(self), 1))
        if self.frame.angular:
            half[:, :2] *= 180 / np.pi / EARTH_RADIUS
            half[:, 0] = np.minimum(half[:, 0] / np.cos(np.radians(centers[:, 1])), 180)
        edges = np.stack([centers - half, centers + half], axis=2).reshape(len(self), -1)
        if self.frame.angular:
            edges[:, 2:4] = np.clip(edges[:, 2:4], -90, 90)
        return Cells(self.frame, tuple(edges.T))

    def outlines(self, reference: Reference) -> Any:
        return self.as_cells().outlines(reference)

    def samples(self) -> list[Floats]:
        return self.as_cells().samples()


class Polygons(Shapes):
    """One array of valid shapely geometries. Their edges are straight in their own reference."""

    @property
    def levels(self) -> tuple[int, ...]:
        return 8, 16, 32, 64, 128

    def lattice(self, count: int) -> tuple[Floats, Floats]:
        """The corner and the spacing (polygon, 2) of a lattice of near-square cells, about count² in each polygon."""
        bounds = np.nan_to_num(shapely.bounds(self.flat[0]))
        parts, owners = shapely.get_parts(self.flat[0], return_index=True)
        squeeze = np.ones((len(self), 2))
        if self.reference.angular:
            squeeze[:, 0] = np.maximum(np.cos(np.radians(bounds[:, 1] + bounds[:, 3]) / 2), 0.05)
        longest = np.zeros(len(self))
        spans = np.nan_to_num(np.diff(shapely.bounds(parts).reshape(-1, 2, 2), axis=1)[:, 0])
        np.maximum.at(longest, owners, np.linalg.norm(spans * squeeze[owners], axis=1))
        # A sliver has next to no area, so its length sets the spacing.
        side = np.maximum(np.sqrt(np.nan_to_num(shapely.area(self.flat[0])) * squeeze[:, 0]), longest / 8) / count
        extent = np.maximum(bounds[:, 2:] - bounds[:, :2], 1e-150)
        return bounds[:, :2], extent / np.clip(
            np.ceil(extent * squeeze / np.maximum(side, 1e-150)[:, None] - 1e-9), 1, 2**20
        )

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        """A node at the centroid of every piece that a lattice cuts from the polygon. A point stays a point."""
        corner, spacing = self.lattice(count)
        parts, owners = outlines.parts_over(self.flat[0], 0, 0, False)
        points, part = shapely.get_coordinates(parts, return_index=True)
        scaled = (points - corner[owners[part]]) / spacing[owners[part]]
        lines = np.arange(np.ceil(scaled.max(initial=1)) + 1)
        pieces = cover(shapely.set_coordinates(parts, scaled), lines, lines, False)
        owner = owners[pieces.polygon]
        places = corner[owner] + pieces.centroid * spacing[owner]
        weights = pieces.area * _area_scale(list(places.T), list(spacing[owner].T), self.reference, space)

        # A single piece is entered twice, because a support with one node is a point.
        sizes = np.bincount(owner, minlength=len(self))
        lone, bare = np.flatnonzero(sizes[owner] == 1), np.flatnonzero(sizes == 0)
        dots = np.where(shapely.get_type_id(self.flat[0][bare]) == 0, self.flat[0][bare], None)
        owner = np.concatenate([owner, owner[lone], bare])
        places = np.concatenate([places, places[lone], shapely.bounds(dots).reshape(-1, 4)[:, :2]])
        weights, order = np.concatenate([weights, weights[lone], np.ones(len(bare))]), np.argsort(owner, kind="stable")
        shares, starts = weights / np.bincount(owner, weights)[owner], np.append(0, np.cumsum(np.bincount(owner)))
        return Supports(space.embed(list(places[order].T), self.reference), shares[order], starts)

    def _middles(self) -> list[Floats]:
        return list(shapely.bounds(shapely.centroid(self.flat[0]))[:, :2].T)

    def outlines(self, reference: Reference) -> Any:
        return outlines.moved(self.flat[0], self.reference, reference, pieces=512)

    def samples(self) -> list[Floats]:
        west, south, east, north = shapely.total_bounds(self.flat[0])
        return [np.linspace(west, east, 33)[None], np.linspace(south, north, 33)[:, None]]
