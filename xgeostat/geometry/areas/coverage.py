"""How much of each cell of a rectilinear grid a polygon covers.

By Green's theorem an area is −∮ y dx. Cut at the grid lines, each piece of outline gives its own cell the strip
beneath it, and every cell further down that column its full height. The cost follows the outline and the window,
where clipping cell by cell would multiply them.
"""

from typing import NamedTuple

import numpy as np
import shapely

from xgeostat._types import Booleans, Floats, Geometries, Integers


class Pieces(NamedTuple):
    """The parts into which a grid cuts polygons, each with its polygon and its cell."""

    polygon: Integers
    column: Integers
    row: Integers
    area: Floats  # on the sphere, in degrees of longitude times the sine of latitude
    centroid: Floats  # (piece, 2); only on the plane


def ranges(starts: Integers, counts: Integers) -> tuple[Integers, Integers]:
    """The ranges from each start to below start + count in one array, and the range that each entry belongs to."""
    owners = np.repeat(np.arange(len(counts)), counts)
    offsets = np.cumsum(counts) - counts
    return np.arange(len(owners)) + (starts - offsets)[owners], owners


def _edges(polygons: Geometries) -> tuple[Floats, Floats, Integers]:
    """The two ends of every edge, with the inside on its left, and its polygon."""
    rings, owners = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    joined = np.flatnonzero(ring[:-1] == ring[1:])
    return points[joined], points[joined + 1], owners[ring[joined]]


def _mean_height(start: Floats, end: Floats, base: Floats | float, angular: bool) -> Floats:
    """How far edges from y = start to y = end lie above `base` on average: on the sphere, in the sine of latitude."""
    if not angular:
        return (start + end) / 2 - base
    mean_sine = np.sin(np.radians(start + end) / 2) * np.sinc((end - start) / 360)
    return np.asarray(mean_sine - np.sin(np.radians(base)))


def areas(geometries: Geometries, angular: bool) -> Floats:
    """The area of each geometry, measured as in `Pieces`. Edges are straight in the coordinates."""
    parts, owners = shapely.get_parts(geometries, return_index=True)
    start, end, part = _edges(parts)
    south = shapely.bounds(parts)[part, 1]
    strips = (start[:, 0] - end[:, 0]) * _mean_height(start[:, 1], end[:, 1], south, angular)
    return np.bincount(owners[part], strips, len(geometries)).astype(float)


def _cut(start: Floats, end: Floats, lines: Floats, axis: int) -> tuple[Floats, Floats, Integers]:
    """The edges cut where they cross these lines, and the edge that each piece came from."""
    low = np.minimum(start[:, axis], end[:, axis])
    high = np.maximum(start[:, axis], end[:, axis])
    first_line = np.searchsorted(lines, low, "right")
    crossings = np.maximum(np.searchsorted(lines, high, "left") - first_line, 0)
    rank, edge = ranges(np.zeros_like(first_line), crossings + 1)

    # Every piece but the first of its edge starts on a line, where the piece before it ends.
    inner = np.flatnonzero(rank)
    rank = rank[inner]
    cut = edge[inner]
    run = (end - start)[cut]
    ascends = run[:, axis] > 0
    line = lines[first_line[cut] + np.where(ascends, rank - 1, crossings[cut] - rank)]
    share = (line - start[cut, axis]) / run[:, axis]
    points = start[cut] + run * share[:, None]
    points[:, axis] = line

    starts = start[edge]
    ends = end[edge]
    starts[inner] = points
    ends[inner - 1] = points
    return starts, ends, edge


class _Windows:
    """The cells that the bounds of each polygon meet, as slots of one flat array.

    A window is stored column by column from the top, with one more slot in each for all that lies above the grid.
    """

    def __init__(self, polygons: Geometries, x: Floats, y: Floats) -> None:
        west, south, east, north = shapely.bounds(polygons).reshape(-1, 4).T
        self.left = np.maximum(np.searchsorted(x, west, "right") - 1, 0)
        self.bottom = np.maximum(np.searchsorted(y, south, "right") - 1, 0)
        self.right = np.minimum(np.searchsorted(x, east), len(x) - 1)
        self.top = np.minimum(np.searchsorted(y, north), len(y) - 1)
        self.height = np.maximum(self.top - self.bottom, 0) + 1
        sizes = np.maximum(self.right - self.left, 0) * self.height
        self.offsets = np.cumsum(sizes) - sizes

        place, owner = ranges(np.zeros_like(sizes), sizes)
        across, depth = np.divmod(place, self.height[owner])
        self.slot_count = len(place)
        # From here on, there is one entry for each slot that is a cell.
        self.cells = np.flatnonzero(depth)
        self.depths = depth[self.cells]
        self.owners = owner[self.cells]
        self.columns = self.left[self.owners] + across[self.cells]
        self.rows = self.top[self.owners] - self.depths

    def hold(self, polygon: Integers, column: Integers, row: Integers) -> Booleans:
        """Which of these cells lie in the window of their polygon, or above it."""
        in_columns = (column >= self.left[polygon]) & (column < self.right[polygon])
        return np.asarray(in_columns & (row >= self.bottom[polygon]))

    def slots(self, polygon: Integers, column: Integers, row: Integers) -> Integers:
        column_starts = self.offsets[polygon] + (column - self.left[polygon]) * self.height[polygon]
        return np.asarray(column_starts + self.top[polygon] - row)

    def sum_within(self, slots: Integers, terms: Floats) -> Floats:
        """For each cell, the sum of the terms in its own slot."""
        return np.bincount(slots, terms, self.slot_count)[self.cells].astype(float)

    def sum_above(self, slots: Integers, terms: Floats) -> Floats:
        """For each cell, the sum of the terms that lie above it in its column."""
        running = np.append(0.0, np.cumsum(np.bincount(slots, terms, self.slot_count)))
        return np.asarray(running[self.cells] - running[self.cells - self.depths])


def cover(polygons: Geometries, x: Floats, y: Floats, angular: bool) -> Pieces:
    """The pieces into which the ascending lines x and y cut single polygons. What lies off the grid is left out."""
    windows = _Windows(polygons, x, y)
    start, end, polygon = _edges(polygons)
    for axis, lines in enumerate((x, y)):
        start, end, edge = _cut(start, end, lines, axis)
        polygon = polygon[edge]
    middle = (start + end) / 2
    column = np.searchsorted(x, middle[:, 0], "right") - 1
    row = np.searchsorted(y, middle[:, 1], "right") - 1
    row = np.minimum(row, windows.top[polygon])
    kept = windows.hold(polygon, column, row)
    start = start[kept]
    end = end[kept]
    column = column[kept]
    row = row[kept]
    slots = windows.slots(polygon[kept], column, row)

    # An edge runs from (u0, v0) to (u1, v1), measured from the lower left corner of its cell.
    u0 = start[:, 0] - x[column]
    u1 = end[:, 0] - x[column]
    run = u0 - u1
    cell_width = np.diff(x)[windows.columns]
    cell_height = np.diff(np.sin(np.radians(y)) if angular else y)[windows.rows]
    width_above = windows.sum_above(slots, run)
    strips = run * _mean_height(start[:, 1], end[:, 1], y[row], angular)
    area = windows.sum_within(slots, strips) + width_above * cell_height
    polygon_area = np.bincount(windows.owners, area, len(polygons))[windows.owners]
    round_off = 1e-10 * np.minimum(cell_width * cell_height, polygon_area)
    real = (area > round_off) & (area > 0)

    centroid = np.empty((0, 2))
    if not angular:
        v0 = start[:, 1] - y[row]
        v1 = end[:, 1] - y[row]
        moment_u = windows.sum_within(slots, run * (u0 * (2 * v0 + v1) + u1 * (v0 + 2 * v1)) / 6)
        moment_u += windows.sum_above(slots, (u0**2 - u1**2) / 2) * cell_height
        moment_v = windows.sum_within(slots, run * (v0**2 + v0 * v1 + v1**2) / 6)
        moment_v += width_above * cell_height**2 / 2
        within = np.column_stack([moment_u, moment_v])[real] / area[real, None]
        corner = np.column_stack([x[windows.columns], y[windows.rows]])[real]
        cell_size = np.column_stack([cell_width, cell_height])[real]
        centroid = corner + np.clip(within, 0, cell_size)
    return Pieces(windows.owners[real], windows.columns[real], windows.rows[real], area[real], centroid)
