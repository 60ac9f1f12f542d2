"""The parts into which the cells of a grid cut shapes."""

from typing import NamedTuple

import numpy as np
import shapely

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.areas import coverage, outlines, overlap
from xgeostat.geometry.areas.shapes import Cells, Polygons, Shapes
from xgeostat.geometry.reference import Reference

# A parcel that lacks less than this share of its cell is the whole cell.
_ROUND_OFF = 1e-9


class Parcels(NamedTuple):
    """Parts of shapes, each within one cell of a grid. They are of one kind, and in the grid's reference."""

    shapes: Shapes
    owners: Integers  # the shape that each is a part of
    cells: Integers
    shares: Floats  # of its cell

    def take(self, chosen: Integers) -> "Parcels":
        return Parcels(self.shapes.take(chosen), self.owners[chosen], self.cells[chosen], self.shares[chosen])


def split(grid: Shapes, shapes: Shapes, wanted: Booleans | None = None) -> tuple[list[Parcels], Integers]:
    """The parcels of the shapes in the `wanted` cells of the grid, and how many of all its cells each shape meets."""
    entries = overlap.overlaps(grid, shapes).tocoo()
    met = np.bincount(entries.row, minlength=len(shapes))
    kept = slice(None) if wanted is None else wanted[entries.col]
    owners = entries.row[kept].astype(np.int64)
    cells = entries.col[kept].astype(np.int64)
    if not len(cells):
        return [], met
    taken = grid.take(cells)
    touched = Parcels(taken, owners, cells, entries.data[kept] / overlap.areas(taken, grid.reference))
    is_whole = touched.shares > 1 - _ROUND_OFF
    found = [touched.take(np.flatnonzero(is_whole))]
    if not is_whole.all():
        are_boxes = isinstance(grid, Cells) and overlap.lines_up(shapes, grid.reference)
        clip = _clipped_by_boxes if are_boxes else _clipped_by_polygons
        found.append(clip(touched.take(np.flatnonzero(~is_whole)), shapes))
    return [parcels for parcels in found if len(parcels.owners)], met


def _clipped_by_boxes(touched: Parcels, boxes: Shapes) -> Parcels:
    """Whole cells cut down to the part that lies in their owner."""
    reference = touched.shapes.reference
    limits = np.array(overlap.edges_in(boxes.take(touched.owners), reference))  # (axis, low or high, parcel)
    edges = np.reshape(touched.shapes.flat, limits.shape)
    entries = np.arange(len(touched.owners))
    if reference.angular:
        # A box that goes nearly round the globe can meet a cell with both of its ends.
        nearest = np.round((edges[0].mean(axis=0) - limits[0].mean(axis=0)) / 360)
        turns = np.concatenate([nearest - 1, nearest, nearest + 1])
        entries = np.tile(entries, 3)
        edges = edges[..., entries]
        limits = limits[..., entries]
        limits[0] += 360 * turns
    clipped = np.clip(edges, limits[:, :1], limits[:, 1:])
    real = (clipped[:, 1] > clipped[:, 0]).all(axis=0)
    pieces = Cells(reference, tuple(clipped[..., real].reshape(2 * reference.axes, -1)))
    return _with_pieces(touched.take(entries[real]), pieces)


def _clipped_by_polygons(touched: Parcels, shapes: Shapes) -> Parcels:
    """Whole cells cut down to the part that lies in their owner."""
    reference = touched.shapes.reference
    cells = touched.shapes.outlines(reference)
    west, _, east, _ = shapely.total_bounds(cells)
    parts, owners = outlines.parts_over(shapes.outlines(reference), west, east, reference.angular)
    part, entry = shapely.STRtree(cells).query(parts)
    is_own = owners[part] == touched.owners[entry]
    entry = entry[is_own]
    pieces = outlines.without_collections(shapely.intersection(cells[entry], parts[part[is_own]]))
    solid = np.flatnonzero(shapely.area(pieces) > 0)
    real = solid[coverage.areas(pieces[solid], reference.angular) > 0]
    return _with_pieces(touched.take(entry[real]), Polygons(reference, (pieces[real],)))


def _with_pieces(whole: Parcels, pieces: Shapes) -> Parcels:
    if not len(whole.owners):
        return whole
    reference = pieces.reference
    shares = overlap.areas(pieces, reference) / overlap.areas(whole.shapes, reference)
    return Parcels(pieces, whole.owners, whole.cells, shares)


def drawn_in(shapes: Shapes, reference: Reference, segments: int) -> Shapes:
    """The shapes as a grid in this reference measures them. A reprojected outline gets at least so many segments."""
    if overlap.lines_up(shapes, reference):
        return shapes
    own = shapes.reference
    return Polygons(reference, (outlines.moved(shapes.outlines(own), own, reference, segments),))
