"""The areas that the cells of a grid share with other shapes.

Areas are measured in the grid's own reference: on the sphere, in degrees of longitude times the sine of latitude.
In a projection that does not keep areas, `cell_scales` and `true_areas` take them to the sphere.
"""

import functools
import math
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from xgeostat import units
from xgeostat._types import Floats, Integers
from xgeostat.geometry.areas import coverage, domain, outlines
from xgeostat.geometry.areas.distortion import DEGREES, Distortion, is_projected
from xgeostat.geometry.areas.shapes import Boxes, Cells, Shapes
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import EARTH_RADIUS


def overlaps(grid: Shapes, shapes: Shapes) -> Any:
    """A sparse matrix (shape, cell)."""
    if not isinstance(grid, Cells):
        return _with_polygons(grid, shapes)
    axes = [_Axis(grid, axis) for axis in range(grid.reference.axes)]
    if (edges := _aligned(shapes, grid.reference)) is None:
        return _with_lines(axes, shapes.outlines(grid.reference), grid)
    rows, cells, sizes = np.arange(len(shapes)), np.zeros(len(shapes), np.int64), np.ones(len(shapes))
    for axis, (low, high) in zip(axes, edges, strict=True):
        lengths = axis.overlaps(low, high)
        entries, kept = coverage.ranges(lengths.indptr[rows], np.diff(lengths.indptr)[rows])
        rows, sizes = rows[kept], sizes[kept] * lengths.data[entries]
        cells = cells[kept] + lengths.indices[entries].astype(np.int64) * axis.stride
    return sparse.csr_array((sizes, (rows, cells)), (len(shapes), _cell_count(grid)))


def areas(shapes: Shapes, reference: Reference) -> Floats:
    """The area of each shape, as `overlaps` measures it for a grid in this reference."""
    if (edges := _aligned(shapes, reference)) is not None:
        sizes = [
            _measure(high, reference, axis) - _measure(low, reference, axis) for axis, (low, high) in enumerate(edges)
        ]
        return np.asarray(functools.reduce(np.multiply, sizes))
    return coverage.areas(shapes.outlines(reference), reference.angular)


def distortion_of(grid: Shapes) -> Distortion | None:
    """How the grid's projection distorts areas, if it does."""
    if not is_projected(grid.reference):
        return None
    count = 2 if isinstance(grid, Cells) else 4
    x, y = (np.concatenate(grid.arrays[start : start + count], axis=None) for start in (0, count))
    return Distortion.over(x, y, grid.reference)


def cell_scales(grid: Shapes, distortion: Distortion) -> Floats:
    """The km² that a unit of area stands for in each cell, with one axis for each dimension of the grid."""
    count = 2 if isinstance(grid, Cells) else 4
    x, y = (np.mean(grid.arrays[start : start + count], axis=0) for start in (0, count))
    return np.broadcast_to(distortion.at(x, y), np.broadcast_shapes(*(array.shape for array in grid.arrays)))


def scales_of_some(grid: Shapes, distortion: Distortion, cells: Integers) -> Floats:
    """`cell_scales` for these flat indices. Only the rows that hold them are worked out."""
    if not len(cells):
        return np.empty(0)
    row_size = _cell_count(grid) // max(len(array) for array in grid.arrays)
    rows = slice(cells.min() // row_size, cells.max() // row_size + 1)
    band = grid.holding(*(array[rows] if len(array) > 1 else array for array in grid.arrays))
    return np.asarray(cell_scales(band, distortion).ravel()[cells - rows.start * row_size])


def true_areas(shapes: Shapes, distortion: Distortion) -> Floats:
    """The area of each shape in km², times its height if it has one. Without a CRS, it is in the distorted plane."""
    reference = distortion.reference
    if (edges := _aligned(shapes, reference)) is not None:
        (west, east), (south, north) = edges[:2]
        # A grid's cells share their columns and rows, so that the scale is needed on few lines.
        columns, column = np.unique(west + 1j * east, return_inverse=True)
        rows, row = np.unique(south + 1j * north, return_inverse=True)
        widest = max(np.max(east - west) / np.ptp(distortion.x), np.max(north - south) / np.ptp(distortion.y))
        nodes, weights = np.polynomial.legendre.leggauss(1 if widest < 0.01 else 4)
        x, y = (ends.real[:, None] + (ends.imag - ends.real)[:, None] * (nodes + 1) / 2 for ends in (columns, rows))
        if len(columns) * len(rows) <= len(shapes):
            scales = distortion.at(x[:, None, :, None], y[:, None, :])[column, row]
        else:
            scales = distortion.at(x[column, :, None], y[row, None, :])
        return np.asarray(areas(shapes, reference) * np.einsum("sij,i,j->s", scales, weights, weights) / 4)
    if shapes.reference.on_earth:
        polygons = shapes.outlines(DEGREES)
    else:
        polygons = outlines.moved(shapes.outlines(reference), reference, DEGREES, pieces=512)
    return np.radians(coverage.areas(polygons, True)) * EARTH_RADIUS**2


def drawn_areas(shapes: Shapes, reference: Reference) -> Floats:
    """As `areas`, but infinite for a shape of which the projection can draw only a part."""
    sizes = areas(shapes, reference)
    if domain.applies(shapes.reference, reference):
        sizes[domain.domain_of(reference.crs).is_left_by(shapes.outlines(DEGREES))] = np.inf
    return sizes


def lines_up(shapes: Shapes, reference: Reference) -> bool:
    """Whether the shapes are boxes along the axes of this reference."""
    return _aligned(shapes.some(1), reference) is not None


def _cell_count(grid: Shapes) -> int:
    return math.prod(np.broadcast_shapes(*(array.shape for array in grid.arrays)))


def _measure(values: Floats, reference: Reference, axis: int) -> Floats:
    return np.sin(np.radians(values)) if reference.angular and axis == 1 else values


def _aligned(shapes: Shapes, reference: Reference) -> list[tuple[Floats, Floats]] | None:
    """The low and high edges along each axis of the reference, if the shapes are boxes in it."""
    shapes = shapes.as_cells() if isinstance(shapes, Boxes) else shapes
    own = shapes.reference
    if not isinstance(shapes, Cells) or (own.on_earth and reference.on_earth and own.crs != reference.crs):
        return None
    vertical = units.length_factor(own.vertical_unit or own.unit, reference.vertical_unit or reference.unit)
    factors = [units.length_factor(own.unit, reference.unit)] * 2 + [
        vertical if own.depth == reference.depth else -vertical
    ]
    pairs = zip(shapes.flat[::2], shapes.flat[1::2], factors, strict=False)
    return [
        (low * factor, high * factor) if factor > 0 else (high * factor, low * factor) for low, high, factor in pairs
    ]


class _Axis:
    """One axis of a rectilinear grid, as ascending lines with a cell, or −1 for a gap, between each two."""

    def __init__(self, grid: Cells, axis: int) -> None:
        self.reference, self.axis = grid.reference, axis
        self.periodic = grid.reference.angular and axis == 0
        shape = np.broadcast_shapes(*(array.shape for array in grid.arrays))
        low, high = grid.arrays[2 * axis : 2 * axis + 2]
        self.stride, self.size = math.prod(shape[int(np.argmax(low.shape)) + 1 :]), low.size
        low, high = low.ravel(), high.ravel()
        self.lines = np.unique(np.concatenate([low, high]))
        middles, order = (self.lines[:-1] + self.lines[1:]) / 2, np.lexsort([high, low])
        cells = order[np.searchsorted(low[order], middles, "right") - 1]
        self.cells: Integers = np.where(middles < high[cells], cells, -1)

    def overlaps(self, low: Floats, high: Floats) -> Any:
        """The lengths (interval, cell) that the intervals share with the cells."""
        rows, width = np.arange(len(low)), high - low
        if self.periodic:
            shift = np.floor((low - self.lines[0]) / 360) * 360
            rows, low, high = (
                np.tile(rows, 2),
                *(np.concatenate([edge - shift, edge - shift - 360]) for edge in (low, high)),
            )
        first = np.maximum(np.searchsorted(self.lines, low, "right") - 1, 0)
        stop = np.minimum(np.searchsorted(self.lines, high), len(self.cells))
        spans, at = coverage.ranges(first, np.maximum(stop - first, 0))
        start, end = np.maximum(low[at], self.lines[spans]), np.minimum(high[at], self.lines[spans + 1])
        # Edges that should coincide differ by round-off, which must not bring in the cell beyond.
        real = (self.cells[spans] >= 0) & (
            end - start > 1e-9 * np.minimum(width[rows[at]], np.median(np.diff(self.lines)))
        )
        lengths = _measure(end, self.reference, self.axis) - _measure(start, self.reference, self.axis)
        return sparse.csr_array((lengths[real], (rows[at][real], self.cells[spans][real])), (len(width), self.size))


def _with_lines(axes: list[_Axis], polygons: Any, grid: Cells) -> Any:
    (x, y), angular = axes, grid.reference.angular
    parts, owners = outlines.parts_over(polygons, x.lines[0], x.lines[-1], angular)
    pieces = coverage.cover(parts, x.lines, y.lines, angular)
    columns, rows = x.cells[pieces.column], y.cells[pieces.row]
    real = (columns >= 0) & (rows >= 0)
    entries = owners[pieces.polygon][real], (columns * x.stride + rows * y.stride)[real]
    return sparse.csr_array((pieces.area[real], entries), (len(polygons), _cell_count(grid)))


def _with_polygons(grid: Shapes, shapes: Shapes) -> Any:
    cells, angular = grid.outlines(grid.reference), grid.reference.angular
    west, _, east, _ = shapely.total_bounds(cells)
    parts, owners = outlines.parts_over(shapes.outlines(grid.reference), west, east, angular)
    shapely.prepare(parts)
    part, cell = shapely.STRtree(cells).query(parts, "intersects")
    pieces, cut = cells[cell], ~shapely.contains_properly(parts[part], cells[cell])
    pieces[cut] = shapely.intersection(pieces[cut], parts[part[cut]])
    sizes = coverage.areas(pieces, angular)
    real = sizes > 1e-10 * np.minimum(coverage.areas(cells[cell], angular), coverage.areas(parts, angular)[part])
    return sparse.csr_array((sizes[real], (owners[part][real], cell[real])), (len(shapes), len(cells)))
