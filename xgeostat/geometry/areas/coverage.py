"""How much of each cell of a rectilinear grid a polygon covers.

By Green's theorem an area is −∮ y dx. Cut at the grid lines, each piece of outline gives its own cell the strip
beneath it, and every cell further down that column its full height. The cost follows the outline and the window,
where clipping cell by cell would multiply them.
"""

from typing import Any, NamedTuple

import numpy as np
import shapely

from xgeostat._types import Floats, Integers


class Pieces(NamedTuple):
    polygon: Integers
    column: Integers
    row: Integers
    area: Floats  # on the sphere, in degrees of longitude times the sine of latitude
    centroid: Floats  # (piece, 2); only on the plane


def ranges(starts: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """Every start, start + 1, ... below start + count, and the index of the range that each belongs to."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owners)) + (starts - (np.cumsum(counts) - counts))[owners], owners


def _edges(polygons: Any) -> tuple[Floats, Floats, Integers]:
    """The two ends of every edge, with the inside on its left, and its polygon."""
    rings, owners = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    joined = np.flatnonzero(ring[:-1] == ring[1:])
    return points[joined], points[joined + 1], owners[ring[joined]]


def _mean_height(start: Floats, end: Floats, base: Floats | float, angular: bool) -> Floats:
    if not angular:
        return (start + end) / 2 - base
    return np.asarray(np.sin(np.radians(start + end) / 2) * np.sinc((end - start) / 360) - np.sin(np.radians(base)))


def areas(geometries: Any, angular: bool) -> Floats:
    """In the measure of `Pieces.area`, for edges that are straight in longitude and latitude."""
    parts, owners = shapely.get_parts(geometries, return_index=True)
    start, end, part = _edges(parts)
    strips = (start[:, 0] - end[:, 0]) * _mean_height(start[:, 1], end[:, 1], shapely.bounds(parts)[part, 1], angular)
    return np.bincount(owners[part], strips, len(geometries)).astype(float)


def _cut(start: Floats, end: Floats, lines: Floats, axis: int) -> tuple[Floats, Floats, Integers]:
    """The edges cut where they cross these lines, and the edge that each piece came from."""
    low, high = np.minimum(start[:, axis], end[:, axis]), np.maximum(start[:, axis], end[:, axis])
    first = np.searchsorted(lines, low, "right")
    crossings = np.maximum(np.searchsorted(lines, high, "left") - first, 0)
    rank, edge = ranges(np.zeros_like(first), crossings + 1)
    starts, ends, inner = start[edge], end[edge], np.flatnonzero(rank)
    rank, cut, run = rank[inner], edge[inner], (end - start)[edge[inner]]
    line = lines[first[cut] + np.where(run[:, axis] > 0, rank - 1, crossings[cut] - rank)]
    points = start[cut] + run * ((line - start[cut, axis]) / run[:, axis])[:, None]
    points[:, axis] = line
    starts[inner], ends[inner - 1] = points, points
    return starts, ends, edge


def cover(polygons: Any, x: Floats, y: Floats, angular: bool) -> Pieces:
    """The pieces into which the ascending lines x and y cut single polygons. What lies off the grid is left out."""
    bounds = shapely.bounds(polygons).reshape(-1, 4)
    left, bottom = (
        np.maximum(np.searchsorted(lines, bounds[:, at], "right") - 1, 0) for at, lines in enumerate((x, y))
    )
    right, top = (
        np.minimum(np.searchsorted(lines, bounds[:, 2 + at]), len(lines) - 1) for at, lines in enumerate((x, y))
    )
    # A polygon's window is stored column by column from the top, with one slot for all that lies above the grid.
    height = np.maximum(top - bottom, 0) + 1
    sizes = np.maximum(right - left, 0) * height
    offsets = np.cumsum(sizes) - sizes

    start, end, polygon = _edges(polygons)
    for axis, lines in enumerate((x, y)):
        start, end, edge = _cut(start, end, lines, axis)
        polygon = polygon[edge]
    column, row = (np.searchsorted(lines, (start + end)[:, at] / 2, "right") - 1 for at, lines in enumerate((x, y)))
    row = np.minimum(row, top[polygon])
    kept = (column >= left[polygon]) & (column < right[polygon]) & (row >= bottom[polygon])
    start, end, polygon, column, row = (array[kept] for array in (start, end, polygon, column, row))
    slot = offsets[polygon] + (column - left[polygon]) * height[polygon] + top[polygon] - row

    place, owner = ranges(np.zeros_like(sizes), sizes)
    across, depth = np.divmod(place, height[owner])
    cells = np.flatnonzero(depth)
    owner, columns, rows = owner[cells], (left[owner] + across)[cells], (top[owner] - depth)[cells]

    def own(terms: Floats) -> Floats:
        return np.bincount(slot, terms, len(place))[cells].astype(float)

    def from_above(terms: Floats) -> Floats:
        running = np.append(0.0, np.cumsum(np.bincount(slot, terms, len(place))))
        return np.asarray(running[cells] - running[cells - depth[cells]])

    u0, u1, v0, v1 = start[:, 0] - x[column], end[:, 0] - x[column], start[:, 1] - y[row], end[:, 1] - y[row]
    rise, width = np.diff(np.sin(np.radians(y)) if angular else y)[rows], from_above(u0 - u1)
    area = own((u0 - u1) * _mean_height(start[:, 1], end[:, 1], y[row], angular)) + width * rise
    real = area > 1e-10 * np.minimum(np.diff(x)[columns] * rise, np.bincount(owner, area, len(polygons))[owner])
    real &= area > 0
    centroid = np.empty((0, 2))
    if not angular:
        along = own((u0 - u1) * (u0 * (2 * v0 + v1) + u1 * (v0 + 2 * v1)) / 6) + from_above((u0**2 - u1**2) / 2) * rise
        up = own((u0 - u1) * (v0**2 + v0 * v1 + v1**2) / 6) + width * rise**2 / 2
        within = np.column_stack([along, up])[real] / area[real, None]
        corner = np.column_stack([x[columns], y[rows]])[real]
        centroid = corner + np.clip(within, 0, np.column_stack([np.diff(x)[columns], rise])[real])
    return Pieces(owner[real], columns[real], rows[real], area[real], centroid)
