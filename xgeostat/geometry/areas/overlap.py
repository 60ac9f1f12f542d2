"""The areas that the cells of a grid share with other shapes.

Areas are measured in the grid's own reference: on the sphere, in degrees of longitude times the sine of latitude.
In a projection that does not keep areas, `cell_scales` and `true_areas` take them to the sphere.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse

from xgeostat import units
from xgeostat._types import Floats, Geometries, Integers, SparseMatrix
from xgeostat.geometry.areas import coverage, domain, outlines
from xgeostat.geometry.areas.distortion import DEGREES, Distortion, is_projected
from xgeostat.geometry.areas.faces import Faces
from xgeostat.geometry.areas.shapes import Boxes, Cells, Shapes
from xgeostat.geometry.reach import box_around
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import EARTH_RADIUS


class _Intervals(NamedTuple):
    """The edges of boxes along one axis."""

    low: Floats
    high: Floats


def overlaps(grid: Shapes, shapes: Shapes) -> SparseMatrix:
    """The area (shape, cell) that each shape shares with each cell of the grid."""
    if isinstance(grid, Faces) and _is_plain_grid(shapes, grid.reference):
        return overlaps(shapes, grid).T.tocsr()  # following lines is far faster than clipping
    if not isinstance(grid, Cells):
        return _with_polygons(grid, shapes)
    axes = [_Axis(grid, axis) for axis in range(grid.reference.axes)]
    edges = _aligned(shapes, grid.reference)
    if edges is None:
        return _with_lines(axes, shapes.outlines(grid.reference), grid)

    # A box shares the product of its lengths, so each axis splits every entry so far among the cells along it.
    rows = np.arange(len(shapes))
    cells = np.zeros(len(shapes), np.int64)
    sizes = np.ones(len(shapes))
    for axis, (low, high) in zip(axes, edges, strict=True):
        lengths = axis.overlaps(low, high)
        entries, kept = coverage.ranges(lengths.indptr[rows], np.diff(lengths.indptr)[rows])
        rows = rows[kept]
        sizes = sizes[kept] * lengths.data[entries]
        cells = cells[kept] + lengths.indices[entries].astype(np.int64) * axis.stride
    return sparse.csr_array((sizes, (rows, cells)), (len(shapes), _cell_count(grid)))


def _is_plain_grid(shapes: Shapes, reference: Reference) -> bool:
    """Whether the shapes are a whole rectilinear grid in this reference, in which no cell lies on another."""
    if not isinstance(shapes, Cells) or shapes.reference != reference:
        return False
    west, east, south, north = shapes.arrays
    if west.shape != east.shape or west.size * south.size != _cell_count(shapes):
        return False
    for low, high in (west, east), (south, north):
        if (np.sort(low, axis=None)[1:] < np.sort(high, axis=None)[:-1]).any():
            return False
    return True


def box_of(shapes: Shapes, reference: Reference) -> Floats:
    """The lowest and highest corner of a box around the shapes, in the metric of this reference."""
    own = shapes.frame if isinstance(shapes, Boxes) else shapes.reference
    box = box_around(shapes.samples(), own, reference)
    margin = shapes.bulge()
    if margin and own != reference:
        margin = np.inf
    return np.asarray(box + np.array([[-margin], [margin]]))


def areas(shapes: Shapes, reference: Reference) -> Floats:
    """The area of each shape, as `overlaps` measures it for a grid in this reference."""
    edges = _aligned(shapes, reference)
    if edges is None:
        return coverage.areas(shapes.outlines(reference), reference.angular)
    sides = [_measure(high, reference, axis) - _measure(low, reference, axis) for axis, (low, high) in enumerate(edges)]
    return np.asarray(functools.reduce(np.multiply, sides))


def distortion_of(grid: Shapes) -> Distortion | None:
    """How the grid's projection distorts areas, if it does."""
    if not is_projected(grid.reference):
        return None
    x, y = (np.concatenate(corners, axis=None) for corners in _corner_arrays(grid))
    return Distortion.over(x, y, grid.reference)


def cell_scales(grid: Shapes, distortion: Distortion) -> Floats:
    """The km² that a unit of area stands for in each cell, with one axis for each dimension of the grid."""
    x, y = (np.mean(corners, axis=0) for corners in _corner_arrays(grid))
    return np.broadcast_to(distortion.at(x, y), _grid_shape(grid))


def scales_of_some(grid: Shapes, distortion: Distortion, cells: Integers) -> Floats:
    """The `cell_scales` of the cells with these flat indices. Only the rows that hold them are worked out."""
    if not len(cells):
        return np.empty(0)
    row_size = _cell_count(grid) // max(len(array) for array in grid.arrays)
    rows = slice(cells.min() // row_size, cells.max() // row_size + 1)
    band = grid.holding(*(array[rows] if len(array) > 1 else array for array in grid.arrays))
    return np.asarray(cell_scales(band, distortion).ravel()[cells - rows.start * row_size])


def true_areas(shapes: Shapes, distortion: Distortion) -> Floats:
    """The area of each shape in km², times its height if it has one. Without a CRS, it is in the distorted plane."""
    reference = distortion.reference
    edges = _aligned(shapes, reference)
    if edges is not None:
        return areas(shapes, reference) * _mean_scales(edges[0], edges[1], distortion)
    if shapes.reference.on_earth:
        polygons = shapes.outlines(DEGREES)
    else:
        polygons = outlines.moved(shapes.outlines(reference), reference, DEGREES, pieces=512)
    return np.radians(coverage.areas(polygons, angular=True)) * EARTH_RADIUS**2


def _mean_scales(along_x: _Intervals, along_y: _Intervals, distortion: Distortion) -> Floats:
    """The mean scale of area over each box, by Gauss-Legendre quadrature."""
    west, east = along_x
    south, north = along_y
    widest = max(np.max(east - west) / np.ptp(distortion.x), np.max(north - south) / np.ptp(distortion.y))
    nodes, weights = np.polynomial.legendre.leggauss(1 if widest < 0.01 else 4)
    # A grid's cells share their columns and rows, so that the scale is needed on few lines.
    x, column = _distinct_nodes(along_x, nodes)
    y, row = _distinct_nodes(along_y, nodes)
    if len(x) * len(y) <= len(west):
        scales = distortion.at(x[:, None, :, None], y[:, None, :])[column, row]
    else:
        scales = distortion.at(x[column, :, None], y[row, None, :])
    return np.asarray(np.einsum("sij,i,j->s", scales, weights, weights) / 4)


def _distinct_nodes(intervals: _Intervals, nodes: Floats) -> tuple[Floats, Integers]:
    """Nodes in -1..1 laid over each distinct interval, and for each of the intervals its row among those."""
    distinct, row = np.unique(intervals.low + 1j * intervals.high, return_inverse=True)
    low = distinct.real[:, None]
    high = distinct.imag[:, None]
    return low + (high - low) * (nodes + 1) / 2, row


def drawn_areas(shapes: Shapes, reference: Reference) -> Floats:
    """The `areas` of the shapes, but infinite for one of which the projection can draw only a part."""
    sizes = areas(shapes, reference)
    if domain.applies(shapes.reference, reference):
        is_cut_off = domain.domain_of(reference.crs).is_left_by(shapes.outlines(DEGREES))
        sizes[is_cut_off] = np.inf
    return sizes


def edges_in(boxes: Shapes, reference: Reference) -> list[_Intervals]:
    """The low and high edges along each axis of a reference with which the boxes line up."""
    edges = _aligned(boxes, reference)
    assert edges is not None
    return edges


def lines_up(shapes: Shapes, reference: Reference) -> bool:
    """Whether the shapes are boxes along the axes of this reference."""
    return _aligned(shapes.some(1), reference) is not None


def _grid_shape(grid: Shapes) -> tuple[int, ...]:
    return np.broadcast_shapes(*(array.shape for array in grid.arrays))


def _cell_count(grid: Shapes) -> int:
    return math.prod(_grid_shape(grid))


def _corner_arrays(grid: Shapes) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """The arrays that hold x, and those that hold y: two edges of a rectilinear grid, the corners of another."""
    if isinstance(grid, Cells):
        return grid.arrays[:2], grid.arrays[2:4]
    half = len(grid.arrays) // 2
    return grid.arrays[:half], grid.arrays[half:]


def _measure(values: Floats, reference: Reference, axis: int) -> Floats:
    """Coordinates in the terms in which area is a product of lengths: latitude becomes its sine."""
    is_latitude = reference.angular and axis == 1
    if is_latitude:
        return np.sin(np.radians(values))
    return values


def _aligned(shapes: Shapes, reference: Reference) -> list[_Intervals] | None:
    """The edges along each axis of the reference, if the shapes are boxes in it."""
    if isinstance(shapes, Boxes):
        shapes = shapes.as_cells()
    own = shapes.reference
    is_reprojected = own.on_earth and reference.on_earth and own.crs != reference.crs
    if not isinstance(shapes, Cells) or is_reprojected:
        return None
    vertical = units.length_factor(own.vertical_unit or own.unit, reference.vertical_unit or reference.unit)
    if own.depth != reference.depth:
        vertical = -vertical
    horizontal = units.length_factor(own.unit, reference.unit)
    edges = []
    for (low, high), factor in zip(shapes.edges, (horizontal, horizontal, vertical), strict=False):
        if factor < 0:
            low, high = high, low
        edges.append(_Intervals(low * factor, high * factor))
    return edges


class _Axis:
    """One axis of a rectilinear grid, as ascending lines with a cell, or −1 for a gap, between each two."""

    def __init__(self, grid: Cells, axis: int) -> None:
        self.reference = grid.reference
        self.axis = axis
        self.periodic = grid.reference.angular and axis == 0
        low, high = grid.arrays[2 * axis : 2 * axis + 2]
        dimension = int(np.argmax(low.shape))
        self.stride = math.prod(_grid_shape(grid)[dimension + 1 :])
        self.size = low.size

        low = low.ravel()
        high = high.ravel()
        self.lines = np.unique(np.concatenate([low, high]))
        middles = (self.lines[:-1] + self.lines[1:]) / 2
        order = np.lexsort([high, low])
        last_begun = order[np.searchsorted(low[order], middles, "right") - 1]
        self.cells: Integers = np.where(middles < high[last_begun], last_begun, -1)

    def overlaps(self, low: Floats, high: Floats) -> SparseMatrix:
        """The lengths (interval, cell) that the intervals share with the cells."""
        rows = np.arange(len(low))
        width = high - low
        if self.periodic:
            # Each interval is laid on the grid's turn and on the one before, in case it crosses the seam.
            shift = np.floor((low - self.lines[0]) / 360) * 360
            rows = np.tile(rows, 2)
            low = np.concatenate([low - shift, low - shift - 360])
            high = np.concatenate([high - shift, high - shift - 360])
        first = np.maximum(np.searchsorted(self.lines, low, "right") - 1, 0)
        stop = np.minimum(np.searchsorted(self.lines, high), len(self.cells))
        spans, at = coverage.ranges(first, np.maximum(stop - first, 0))
        start = np.maximum(low[at], self.lines[spans])
        end = np.minimum(high[at], self.lines[spans + 1])
        rows = rows[at]
        cells = self.cells[spans]

        # Edges that should coincide differ by round-off, which must not bring in the cell beyond.
        round_off = 1e-9 * np.minimum(width[rows], np.median(np.diff(self.lines)))
        real = (cells >= 0) & (end - start > round_off)
        lengths = _measure(end, self.reference, self.axis) - _measure(start, self.reference, self.axis)
        return sparse.csr_array((lengths[real], (rows[real], cells[real])), (len(width), self.size))


def _with_lines(axes: list[_Axis], polygons: Geometries, grid: Cells) -> SparseMatrix:
    """The overlaps of polygons with a rectilinear grid."""
    x, y = axes
    angular = grid.reference.angular
    parts, owners = outlines.parts_over(polygons, x.lines[0], x.lines[-1], angular)
    pieces = coverage.cover(parts, x.lines, y.lines, angular)
    columns = x.cells[pieces.column]
    rows = y.cells[pieces.row]
    real = (columns >= 0) & (rows >= 0)
    cells = columns * x.stride + rows * y.stride
    entries = (owners[pieces.polygon][real], cells[real])
    return sparse.csr_array((pieces.area[real], entries), (len(polygons), _cell_count(grid)))


def _with_polygons(grid: Shapes, shapes: Shapes) -> SparseMatrix:
    """The overlaps of shapes with a curvilinear grid, whose cells are clipped one by one."""
    angular = grid.reference.angular
    cells = grid.outlines(grid.reference)
    west, _, east, _ = shapely.total_bounds(cells)
    parts, owners = outlines.parts_over(shapes.outlines(grid.reference), west, east, angular)
    shapely.prepare(parts)
    part, cell = shapely.STRtree(cells).query(parts, "intersects")
    pieces = cells[cell]
    is_cut = ~shapely.contains_properly(parts[part], pieces)
    pieces[is_cut] = shapely.intersection(pieces[is_cut], parts[part[is_cut]])

    sizes = coverage.areas(pieces, angular)
    cell_sizes = coverage.areas(cells[cell], angular)
    part_sizes = coverage.areas(parts, angular)[part]
    real = sizes > 1e-10 * np.minimum(cell_sizes, part_sizes)
    return sparse.csr_array((sizes[real], (owners[part][real], cell[real])), (len(shapes), len(cells)))
