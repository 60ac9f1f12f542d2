"""The cells of an unstructured mesh, such as the triangles of ICON or the hexagons of MPAS."""

from typing import NamedTuple, Self

import numpy as np
import shapely

from xgeostat._types import Booleans, Floats, Geometries, Integers
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.areas.shapes import Polygons, Shapes
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import Space, embed, to_degrees
from xgeostat.kernels.covariance import Supports

# A piece of a great circle is drawn straight if that moves less than this share of the square of its whole edge,
# and less than this area on the unit sphere.
_STRAIGHT_ENOUGH = 3e-6
_NEGLIGIBLE_AREA = 1e-9
_MOST_HALVINGS = 24
# In degrees. Radians in single precision miss the pole by less.
_AT_POLE = 1e-5


class Faces(Shapes):
    """Polygons with great circles as edges on the sphere. The arrays are the x of each corner, then the y of each.

    A face with fewer corners than others repeats one, and a face without a place has NaN.
    """

    @property
    def levels(self) -> tuple[int, ...]:
        return Polygons(self.reference).levels

    @property
    def irregular(self) -> bool:
        return True

    def once(self) -> Self:
        if self.repeats is None:
            return self
        return self.holding(*(np.where(self.repeats, np.nan, array) for array in self.arrays))

    def _corners(self) -> Floats:
        """The coordinates (face, corner, x or y)."""
        return np.array(self.flat).reshape(2, -1, len(self)).T

    def points(self) -> Floats:
        """The corners (face, corner, 3) in the metric of their own reference."""
        corners = self._corners()
        positions = np.pad(corners.reshape(-1, 2), [(0, 0), (0, 1)])
        return embed(positions, self.reference.angular).reshape(*corners.shape[:2], 3)

    def _supports(self, space: Space, count: int, even: bool) -> Supports:
        return Polygons(self.reference, (self.outlines(self.reference),))._supports(space, count, even)

    def _middles(self) -> list[Floats]:
        return self.middles()

    def middles(self) -> list[Floats]:
        """The x and y of the mean of each face's corners."""
        points = self.points()
        is_new = (points != np.roll(points, 1, axis=1)).any(axis=2, keepdims=True)
        middles = (points * is_new).sum(axis=1) / np.maximum(is_new.sum(axis=1), 1)
        if self.reference.angular:
            middles = to_degrees(middles)
        return [middles[:, 0], middles[:, 1]]

    def outlines(self, reference: Reference) -> Geometries:
        corners = self._corners()
        placed = np.isfinite(corners).all(axis=(1, 2))
        polygons = np.full(len(self), None, object)
        if placed.any():
            draw = _spherical_polygons if self.reference.angular else shapely.polygons
            polygons[placed] = outlines.mended(draw(corners[placed]), None)
        return outlines.moved(polygons, self.reference, reference)

    def samples(self) -> list[Floats]:
        corners = self._corners().reshape(-1, 2)
        return [corners[:, 0], corners[:, 1]]

    def bulge(self) -> float:
        points = self.points()
        return float(np.nan_to_num(np.linalg.norm(points - points[:, :1], axis=2)).max())


class _Arcs(NamedTuple):
    """Pieces of great circles, in their order round each face."""

    start: Floats  # (arc, longitude or latitude)
    end: Floats
    face: Integers
    edge_length: Floats  # of the whole edge that each is a piece of


def _spherical_polygons(corners: Floats) -> Geometries:
    """Faces (face, corner, 2) as polygons in degrees, which run on past the date line and reach up to a pole inside.

    Two faces draw the edge between them alike, so the polygons of a mesh leave no gaps.
    """
    arcs = _edges(corners)
    for _ in range(_MOST_HALVINGS):
        is_curved = _is_curved(arcs)
        if not is_curved.any():
            break
        arcs = _halved(arcs, is_curved)

    # A corner on a pole becomes a line there, from the meridian that arrives to the one that leaves.
    kept = np.column_stack([np.ones(len(arcs.face), bool), np.abs(arcs.end[:, 1]) == 90])
    points = np.stack([arcs.start, arcs.end], axis=1)[kept]
    faces = np.repeat(arcs.face, kept.sum(axis=1))
    firsts = np.searchsorted(faces, np.arange(len(corners)))
    lasts = np.append(firsts[1:], len(faces)) - 1
    turns = np.append(0, np.cumsum(np.round(np.diff(points[:, 0]) / 360)))
    points[:, 0] -= 360 * (turns - turns[firsts][faces])
    polygons = shapely.polygons(shapely.linearrings(points, indices=faces))

    windings = np.round((points[lasts, 0] - points[firsts, 0]) / 360)
    for face in np.flatnonzero(windings):
        polygons[face] = _polar_cap(points[firsts[face] : lasts[face] + 1], windings[face])
    return polygons


def _edges(corners: Floats) -> _Arcs:
    start = corners.reshape(-1, 2).copy()
    at_pole = np.abs(start[:, 1]) > 90 - _AT_POLE
    start[at_pole, 1] = np.copysign(90, start[at_pole, 1])
    end = np.roll(start.reshape(corners.shape), -1, axis=1).reshape(-1, 2)
    # An edge from or to a pole follows the meridian of its other end.
    start[at_pole, 0] = end[at_pole, 0]
    to_pole = np.abs(end[:, 1]) == 90
    end[to_pole, 0] = start[to_pole, 0]
    faces = np.repeat(np.arange(len(corners)), corners.shape[1])
    return _Arcs(start, end, faces, _lengths(start, end))


def _lengths(start: Floats, end: Floats) -> Floats:
    """Chords on the unit sphere."""
    longitude, latitude = np.radians(end - start).T
    parallels = np.cos(np.radians(start[:, 1])) * np.cos(np.radians(end[:, 1]))
    return np.asarray(2 * np.sqrt(np.sin(latitude / 2) ** 2 + parallels * np.sin(longitude / 2) ** 2))


def _is_curved(arcs: _Arcs) -> Booleans:
    """Which arcs are too far from the line that is straight in longitude and latitude."""
    longitudes = np.abs((arcs.end[:, 0] - arcs.start[:, 0] + 180) % 360 - 180)
    area_between = np.radians(longitudes) * _lengths(arcs.start, arcs.end) ** 2 / 6
    passes_pole = longitudes > 50
    allowed = np.minimum(_STRAIGHT_ENOUGH * arcs.edge_length**2, _NEGLIGIBLE_AREA)
    return np.asarray((area_between > allowed) | passes_pole)


def _halved(arcs: _Arcs, chosen: Booleans) -> _Arcs:
    one, other = (embed(np.pad(ends[chosen], [(0, 0), (0, 1)]), True) for ends in (arcs.start, arcs.end))
    middles = to_degrees(one + other)
    counts = 1 + chosen
    halved = _Arcs._make(np.repeat(array, counts, axis=0) for array in arcs)
    second = np.cumsum(counts)[chosen] - 1
    halved.end[second - 1] = middles
    halved.start[second] = middles
    return halved


def _polar_cap(ring: Floats, winding: float) -> Geometries:
    """The polygon between a ring that goes once round the globe and the nearer pole."""
    first_longitude, first_latitude = ring[0]
    last_longitude = first_longitude + 360 * winding
    pole = np.copysign(90, ring[:, 1].mean())
    return shapely.Polygon([*ring, (last_longitude, first_latitude), (last_longitude, pole), (first_longitude, pole)])
