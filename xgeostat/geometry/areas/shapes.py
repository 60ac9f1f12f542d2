"""Places with an extent: the cells of a grid, boxes around points, and polygons."""

import dataclasses
import functools
import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
import shapely

from xgeostat._types import Array, Booleans, Floats, Geometries, Integers
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.areas.coverage import cover
from xgeostat.geometry.areas.distortion import by_true_area
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import EARTH_RADIUS, Space, compass, embed, to_degrees
from xgeostat.kernels.covariance import Supports

# By the number of axes: the numbers of nodes per axis to try.
_LEVELS = {1: (4, 8, 16, 32, 64, 128, 256, 512, 1024), 2: (2, 4, 8, 16, 32, 64), 3: (2, 4, 8, 16, 24)}


@dataclass(frozen=True, eq=False)
class Shapes:
    """Places with an extent, described by `arrays` that broadcast against each other.

    An instance without arrays stands for its kind, so that tasks can fill it with one chunk of them.
    """

    reference: Reference
    arrays: tuple[Array, ...] = ()
    #: The cells of a whole grid that are copies of others, such as a halo. It broadcasts against the arrays.
    repeats: Booleans | None = dataclasses.field(default=None, kw_only=True)

    def holding(self, *arrays: Array) -> Self:
        """Shapes of the same kind that these arrays describe."""
        return dataclasses.replace(self, arrays=arrays, repeats=None)

    def once(self) -> Self:
        """The same places, where copies have no extent."""
        return self

    @functools.cached_property
    def flat(self) -> list[Array]:
        """The arrays with one entry for each place."""
        return [array.ravel() for array in np.broadcast_arrays(*self.arrays)]

    def __len__(self) -> int:
        return len(self.flat[0])

    def take(self, chosen: Integers | slice) -> Self:
        return self.holding(*(array[chosen] for array in self.flat))

    def some(self, count: int) -> Self:
        """Up to `count` of the places, evenly spread. The arrays of the others are not broadcast."""
        shape = np.broadcast_shapes(*(np.shape(array) for array in self.arrays)) or (1,)
        chosen = np.unique(np.linspace(0, np.prod(shape) - 1, count).astype(int))
        index = np.unravel_index(chosen, shape)
        return self.holding(*(np.broadcast_to(array, shape)[index] for array in self.arrays))

    @property
    def levels(self) -> tuple[int, ...]:
        """The numbers of nodes per axis to try, until the variance settles."""
        return _LEVELS[self.reference.axes]

    @property
    def irregular(self) -> bool:
        """Whether the nodes are cut from a lattice, and are not those of a quadrature rule."""
        return False

    def supports(self, space: Space, count: int, *, even: bool = False) -> Supports:
        """The shapes as `count` Gauss-Legendre or `even` nodes per axis, weighted by area. NaN if there is no place."""
        return by_true_area(self._supports(space, count, even), space.reference)

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        """The supports, with nodes weighted by area in the metric of `space`."""
        raise NotImplementedError

    def centers(self, space: Space) -> Floats:
        return space.embed(self._middles(), self.reference)

    def _middles(self) -> list[Floats]:
        raise NotImplementedError

    def outlines(self, reference: Reference) -> Geometries:
        """The places as polygons in this reference."""
        raise NotImplementedError

    def samples(self) -> list[Floats]:
        """Coordinates of a mesh or of points that reach as far as the places do."""
        raise NotImplementedError

    def bulge(self) -> float:
        """How far the places can reach beyond a box around their `samples`, if those are no mesh."""
        return 0.0


@functools.cache
def _unit_nodes(count: int, axes: int, even: bool) -> tuple[Floats, Floats]:
    """Nodes (axis, node) in the unit cube, and their weights."""
    if count == 1:  # twice the centre, because a support with one node is a point
        return np.full((axes, 2), 0.5), np.full(2, 0.5)
    if even:
        nodes = (np.arange(count) + 0.5) / count
        weights = np.ones(count)
    else:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        nodes = (nodes + 1) / 2
    lattice = np.array(list(itertools.product(range(count), repeat=axes))).T
    return nodes[lattice], weights[lattice].prod(axis=0)


def _equal_sized(nodes: Floats, weights: Floats, count: int) -> Supports:
    """Supports for `count` places that all have the same number of nodes. The weights are scaled to add up to 1."""
    weights = np.broadcast_to(weights, (count, weights.shape[-1]))
    with np.errstate(invalid="ignore"):
        shares = weights / weights.sum(axis=1, keepdims=True)
    starts = np.arange(count + 1) * weights.shape[1]
    return Supports(np.ascontiguousarray(nodes.reshape(-1, 3)), shares.ravel(), starts)


def _area_scale(coordinates: list[Floats], steps: list[Floats], reference: Reference, space: Space) -> Floats:
    """The area in `space` of a unit of the coordinates, up to a factor that is constant over each place."""
    is_reprojected = reference.on_earth and space.reference.on_earth and reference.crs != space.reference.crs
    if is_reprojected:
        x, y, *rest = np.broadcast_arrays(*coordinates)
        here = space.embed([x, y, *rest], reference)
        east = space.embed([x + 1e-4 * steps[0], y, *rest], reference)
        north = space.embed([x, y + 1e-4 * steps[1], *rest], reference)
        normals = np.cross(east - here, north - here)
        return np.asarray(np.linalg.norm(normals, axis=1)).reshape(x.shape)
    if reference.angular:
        return np.cos(np.radians(coordinates[1]))
    return np.ones(1)


class Cells(Shapes):
    """Boxes along the axes of their reference. The arrays are the low and the high edge in x, then y, then z."""

    def once(self) -> Self:
        if self.repeats is None:
            return self
        west, east, *others = self.arrays
        return self.holding(west, np.where(self.repeats, west, east), *others)

    @property
    def edges(self) -> list[tuple[Floats, Floats]]:
        """For each axis, the low and the high edge of every cell."""
        return list(zip(self.flat[::2], self.flat[1::2], strict=True))

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        unit, weights = _unit_nodes(count, self.reference.axes, even)
        lows = [low[:, None] for low, _ in self.edges]
        sizes = [(high - low)[:, None] for low, high in self.edges]
        coordinates = [low + size * row for low, size, row in zip(lows, sizes, unit, strict=True)]
        weights = weights * _area_scale(coordinates, sizes, self.reference, space)
        return _equal_sized(space.embed(coordinates, self.reference), weights, len(self))

    def _middles(self) -> list[Floats]:
        return [(low + high) / 2 for low, high in self.edges]

    def outlines(self, reference: Reference) -> Geometries:
        west, east, south, north = self.flat[:4]
        return outlines.moved(shapely.box(west, south, east, north), self.reference, reference)

    def samples(self) -> list[Floats]:
        # A leading axis for each pair of edges makes the mesh take in every corner.
        axes = range(self.reference.axes)
        samples = []
        for axis in axes:
            pair = np.stack(np.broadcast_arrays(*self.arrays[2 * axis : 2 * axis + 2]))
            samples.append(np.expand_dims(pair, [other for other in axes if other != axis]))
        return samples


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
        twist = a - b + c - d
        nodes = a + u * (b - a) + v * (d - a) + u * v * twist
        normals = np.cross(b - a + v * twist, d - a + u * twist)
        if not space.reference.angular:
            return _equal_sized(nodes, (weights * np.abs(normals[..., 2:]))[..., 0], len(self))
        radius = np.linalg.norm(nodes, axis=2, keepdims=True)
        solid_angle = np.abs((normals * nodes).sum(axis=2, keepdims=True)) / radius**3
        return _equal_sized(nodes * (EARTH_RADIUS / radius), (weights * solid_angle)[..., 0], len(self))

    def centers(self, space: Space) -> Floats:
        return self._supports(space, 1, False).nodes[::2].copy()

    def outlines(self, reference: Reference) -> Geometries:
        angular = self.reference.angular
        corners = self._corners(self.reference)[:, :, 0]
        # A great circle is curved in longitude and latitude.
        pieces = 8 if angular else 1
        shares = np.arange(pieces)[:, None, None] / pieces
        ring = np.concatenate([corners[at] + shares * (corners[(at + 1) % 4] - corners[at]) for at in range(4)])
        placed = np.isfinite(ring).all(axis=(0, 2))
        if angular:
            vertices = to_degrees(ring[:, placed])
            longest_edge = 180.0
        else:
            vertices = ring[:, placed, :2]
            longest_edge = None
        polygons = np.full(len(self), None, object)
        polygons[placed] = outlines.mended(shapely.polygons(vertices.swapaxes(0, 1)), longest_edge)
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
        centers = self.centers(space)
        offsets = np.zeros((len(weights), 3))
        offsets[:, : len(self.size)] = (unit.T - 0.5) * self.size
        if not space.reference.angular:
            return _equal_sized(centers[:, None] + offsets, weights, len(self))
        # The nodes are laid on the plane that touches the sphere, and then drawn in to their own height.
        on_plane = centers[:, None] + offsets[:, :2] @ compass(centers)[:, :2]
        reach = np.linalg.norm(on_plane, axis=2)
        radius = np.linalg.norm(centers, axis=1)[:, None] + offsets[:, 2]
        nodes = on_plane * (radius / reach)[..., None]
        return _equal_sized(nodes, weights / reach**3, len(self))

    def _middles(self) -> list[Floats]:
        return self.flat

    def as_cells(self) -> Cells:
        """The boxes as cells of `frame`. On the sphere those are close to them, except within a few sizes of a pole."""
        centers = convert(self.flat, self.reference, self.frame)[:, : len(self.size)]
        half = np.tile(np.array(self.size) / 2, (len(self), 1))
        if self.frame.angular:
            half[:, :2] *= 180 / np.pi / EARTH_RADIUS
            half[:, 0] = np.minimum(half[:, 0] / np.cos(np.radians(centers[:, 1])), 180)
        edges = np.stack([centers - half, centers + half], axis=2).reshape(len(self), -1)
        if self.frame.angular:
            edges[:, 2:4] = np.clip(edges[:, 2:4], -90, 90)
        return Cells(self.frame, tuple(edges.T))

    def outlines(self, reference: Reference) -> Geometries:
        return self.as_cells().outlines(reference)

    def samples(self) -> list[Floats]:
        return self.as_cells().samples()


class Polygons(Shapes):
    """One array of valid shapely geometries. Their edges are straight in their own reference."""

    @property
    def levels(self) -> tuple[int, ...]:
        return 8, 16, 32, 64, 128

    @property
    def irregular(self) -> bool:
        return True

    def lattice(self, count: int) -> tuple[Floats, Floats]:
        """The corner and the spacing (polygon, 2) of a lattice of near-square cells, about count² in each polygon."""
        polygons = self.flat[0]
        bounds = np.nan_to_num(shapely.bounds(polygons))
        # How long a unit of x and of y is, relative to one of y.
        squeeze = np.ones((len(self), 2))
        if self.reference.angular:
            latitude = np.radians(bounds[:, 1] + bounds[:, 3]) / 2
            squeeze[:, 0] = np.maximum(np.cos(latitude), 0.05)

        parts, owners = shapely.get_parts(polygons, return_index=True)
        part_bounds = shapely.bounds(parts).reshape(-1, 4)
        spans = np.nan_to_num(part_bounds[:, 2:] - part_bounds[:, :2])
        longest = np.zeros(len(self))
        np.maximum.at(longest, owners, np.linalg.norm(spans * squeeze[owners], axis=1))
        area = np.nan_to_num(shapely.area(polygons)) * squeeze[:, 0]
        # A sliver has next to no area, so its length sets the spacing.
        side = np.maximum(np.sqrt(area), longest / 8) / count

        extent = np.maximum(bounds[:, 2:] - bounds[:, :2], 1e-150)
        cells = np.ceil(extent * squeeze / np.maximum(side, 1e-150)[:, None] - 1e-9)
        return bounds[:, :2], extent / np.clip(cells, 1, 2**20)

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        """A node at the centroid of every piece that a lattice cuts from the polygon. A point stays a point."""
        corner, spacing = self.lattice(count)
        parts, owners = outlines.parts_over(self.flat[0], 0, 0, angular=False)
        points, part = shapely.get_coordinates(parts, return_index=True)
        scaled = (points - corner[owners[part]]) / spacing[owners[part]]
        lines = np.arange(np.ceil(scaled.max(initial=1)) + 1)
        pieces = cover(shapely.set_coordinates(parts, scaled), lines, lines, angular=False)
        owner = owners[pieces.polygon]
        places = corner[owner] + pieces.centroid * spacing[owner]
        weights = pieces.area * _area_scale(list(places.T), list(spacing[owner].T), self.reference, space)

        # A single piece is entered twice, because a support with one node is a point.
        sizes = np.bincount(owner, minlength=len(self))
        lone = np.flatnonzero(sizes[owner] == 1)
        # A geometry without pieces gets one node: its own place if it is a point, and otherwise NaN.
        bare = np.flatnonzero(sizes == 0)
        dots = self.flat[0][bare]
        dots[shapely.get_type_id(dots) != shapely.GeometryType.POINT] = None
        owner = np.concatenate([owner, owner[lone], bare])
        places = np.concatenate([places, places[lone], shapely.bounds(dots).reshape(-1, 4)[:, :2]])
        weights = np.concatenate([weights, weights[lone], np.ones(len(bare))])

        order = np.argsort(owner, kind="stable")
        shares = weights / np.bincount(owner, weights)[owner]
        starts = np.append(0, np.cumsum(np.bincount(owner)))
        return Supports(space.embed(list(places[order].T), self.reference), shares[order], starts)

    def _middles(self) -> list[Floats]:
        return list(shapely.bounds(shapely.centroid(self.flat[0]))[:, :2].T)

    def outlines(self, reference: Reference) -> Geometries:
        return outlines.moved(self.flat[0], self.reference, reference, pieces=512)

    def samples(self) -> list[Floats]:
        west, south, east, north = shapely.total_bounds(self.flat[0])
        return [np.linspace(west, east, 33)[None], np.linspace(south, north, 33)[:, None]]
