"""The outline of a domain, arranged for asking which straight lines cross it."""

import numpy as np
import shapely

from xgeostat._types import Booleans, Floats, Geometry, Integers
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.barriers.tiling import Tiling

# Degrees by which the two sides of a global domain may miss each other, and still be joined.
_SEAM = 1e-4
# Degrees by which a cell beside a pole reaches past the end of a periodic lattice.
_OVERHANG = 100.0


def over_tiling(region: Geometry, tiling: Tiling) -> Geometry:
    """The part of the region that lies over the cells or near them. On the sphere it has no seam."""
    margin = _OVERHANG if tiling.periodic else 20 * tiling.step
    west = tiling.x_edges[0] - margin
    east = tiling.x_edges[-1] + margin
    if tiling.angular:
        parts, _ = outlines.parts_over([_closed_at_seam(region)], west, east, angular=True)
        # Adding a turn rounds, which could leave a sliver between two copies.
        region = shapely.union_all(outlines.mended(shapely.transform(parts, lambda xy: xy.round(9)), None))
    box = shapely.box(west, tiling.y_edges[0] - margin, east, tiling.y_edges[-1] + margin)
    (clipped,) = outlines.without_collections(np.array([shapely.intersection(region, box)], object))
    return clipped if clipped.area else shapely.MultiPolygon()


def _closed_at_seam(region: Geometry) -> Geometry:
    west, _, east, _ = region.bounds
    if east - west < 360 - 2 * _SEAM:
        return region
    points = shapely.get_coordinates(region)
    points[points[:, 0] < west + _SEAM, 0] = west
    points[points[:, 0] > east - _SEAM, 0] = west + 360
    return shapely.set_coordinates(np.array([region], object), points)[0]


class Coast:
    """The outline as short segments in a tree. Unlike a prepared polygon, a tree may be shared among threads."""

    def __init__(self, segments: Floats) -> None:
        #: (segment, end, 2)
        self.segments = segments
        self._tree = shapely.STRtree(shapely.linestrings(segments))

    @classmethod
    def of(cls, region: Geometry, longest: float) -> "Coast":
        rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(region, longest)))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        segments = np.stack([points[:-1], points[1:]], axis=1)
        return cls(segments[np.diff(ring) == 0])

    def __reduce__(self) -> tuple[type["Coast"], tuple[Floats]]:
        return Coast, (self.segments,)

    def touched_cells(self, tiling: Tiling) -> Integers:
        """The cells that hold an end of a segment."""
        x, y = self.segments[:, 0].T
        covered = tiling.covers(x, y)
        return tiling.cells_at(tiling.wrapped(x[covered]), y[covered])

    def is_clear(self, starts: Floats, ends: Floats) -> Booleans:
        """Whether each line between two places (n, 2) keeps off the outline. Its start may lie on it."""
        lines = shapely.linestrings(np.stack([starts + 1e-6 * (ends - starts), ends], axis=1))
        clear = np.ones(len(starts), bool)
        clear[self._tree.query(lines, predicate="intersects")[0]] = False
        return clear

    def nearest(self, places: Floats) -> Floats:
        """The nearest point of the outline to each place (n, 2)."""
        points = shapely.points(places)
        lines = shapely.shortest_line(self._tree.geometries[self._tree.nearest(points)], points)
        return np.asarray(shapely.get_coordinates(lines)[::2])
