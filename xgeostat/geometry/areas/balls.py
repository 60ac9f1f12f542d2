"""Balls that hold shapes whole, with every node and centre that kriging may give them."""

import numpy as np
import shapely

from xgeostat._types import Floats
from xgeostat.geometry.areas.faces import Faces
from xgeostat.geometry.areas.shapes import Cells, Polygons, Shapes
from xgeostat.geometry.metric import Metric
from xgeostat.geometry.reach import FEW_BALLS, gathered_balls, is_rectilinear
from xgeostat.geometry.space import Space

_TILES = 256
_SHAPES_AT_ONCE = 2**16
# For edges that curve between the points at which they are measured.
_ALLOWANCE = 1.15


def balls_around_shapes(shapes: Shapes, space: Space, metric: Metric) -> tuple[Floats, Floats]:
    """The centres and radii, in the metric, of some hundred balls. A shape without any place is in none."""
    if isinstance(shapes, Polygons):
        west, south, east, north = shapely.bounds(shapes.flat[0]).T
        shapes = Cells(shapes.reference, (west, east, south, north))
    elif isinstance(shapes, Cells) and (tiles := _tiles(shapes)) is not None:
        centers, radii = _ball_of_each(tiles, space, metric, closely=True)
        if len(radii) == len(tiles) and np.isfinite(radii).all():
            return centers, radii
    are_few = len(shapes) <= FEW_BALLS
    batches = [shapes.take(slice(start, start + _SHAPES_AT_ONCE)) for start in range(0, len(shapes), _SHAPES_AT_ONCE)]
    found = [_ball_of_each(batch, space, metric, closely=are_few) for batch in batches]
    return gathered_balls(*map(np.concatenate, zip(*found, strict=True)))


def _tiles(cells: Cells) -> Cells | None:
    """Larger cells that cover those of a rectilinear grid, without spelling those out. None for any other cells."""
    lows = list(cells.arrays[::2])
    highs = list(cells.arrays[1::2])
    if not is_rectilinear(lows) or any(low.shape != high.shape for low, high in zip(lows, highs, strict=True)):
        return None
    per_axis = round(_TILES ** (1 / len(lows)))
    arrays = []
    for low, high in zip(lows, highs, strict=True):
        edges = np.column_stack([low.ravel(), high.ravel()])[np.argsort(low, axis=None)]
        runs = np.array_split(edges, min(len(edges), per_axis))
        shape = [len(runs) if size > 1 else 1 for size in low.shape]
        arrays += [np.reshape([run.min() for run in runs], shape), np.reshape([run.max() for run in runs], shape)]
    return cells.holding(*arrays)


def _ball_of_each(shapes: Shapes, space: Space, metric: Metric, *, closely: bool) -> tuple[Floats, Floats]:
    """A shape of which only a part has a place, as at the edge of a projection, may reach anywhere."""
    points, beyond = _landmarks(shapes, space, closely)
    points = metric(points).reshape(len(shapes), len(points) // len(shapes), -1)
    points = points[np.any(np.isfinite(points).all(axis=2), axis=1)]
    centers = (np.fmin.reduce(points, axis=1) + np.fmax.reduce(points, axis=1)) / 2
    radii = _ALLOWANCE * beyond * np.linalg.norm(points - centers[:, None], axis=2).max(axis=1)
    return centers, np.where(np.isnan(radii), np.inf, radii)


def _landmarks(shapes: Shapes, space: Space, closely: bool) -> tuple[Floats, float]:
    """Equally many points of each shape, and how many times as far from its middle as they the shape can reach."""
    if isinstance(shapes, Faces):
        return space.embed(shapes.samples(), shapes.reference), 1.0
    count = 8 if closely else 2
    outermost = np.polynomial.legendre.leggauss(count)[0].max()
    # A quadrilateral may widen along both of its axes.
    return shapes._supports(space, count, even=False).nodes, float(outermost**-2)
