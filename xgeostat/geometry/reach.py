"""Boxes that surely hold a piece of a grid, for telling which pieces can meet."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.metric import Metric
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import EARTH_RADIUS, embed
from xgeostat.kernels.neighbors.tree import build_tree

_SAMPLES_PER_AXIS = 33
_TILES = 256
#: Up to this many places each keep a ball of their own.
FEW_BALLS = 1024


def _sampled(coordinates: list[Floats], source: Reference, reference: Reference) -> Floats:
    """Points (..., 3): all of a list, and a thinned copy of a mesh, edges included."""
    shape = np.broadcast_shapes(*(np.shape(axis) for axis in coordinates))
    is_mesh = len(shape) > 1
    if is_mesh:
        for dim, size in enumerate(shape):
            chosen = np.linspace(0, size - 1, min(size, _SAMPLES_PER_AXIS)).round().astype(int)
            coordinates = [axis.take(chosen, dim) if axis.shape[dim] > 1 else axis for axis in coordinates]
    shape = np.broadcast_shapes(*(np.shape(axis) for axis in coordinates))
    return embed(convert(coordinates, source, reference), reference.angular).reshape(*shape, 3)


def sample_points(coordinates: list[Floats], source: Reference, reference: Reference) -> Floats:
    """The finite points (n, 3) among all places of a list, or among some from all over a mesh."""
    points = _sampled(coordinates, source, reference)
    return np.asarray(points[np.isfinite(points).all(axis=-1)])


def box_around(coordinates: list[Floats], source: Reference, reference: Reference) -> Floats:
    """The lowest and highest corner, in the metric of `reference`, of a box around these places.

    The box of a mesh is grown by the distance between its samples, which also takes in its cells.
    """
    points = _sampled(coordinates, source, reference)
    finite = np.isfinite(points).all(axis=-1)
    is_mesh = finite.ndim > 1
    if not finite.all() and (is_mesh or not finite.any()):
        return np.array([[-np.inf] * 3, [np.inf] * 3])
    margin = 0.0
    if is_mesh:
        for dim in range(finite.ndim):
            margin += np.linalg.norm(np.diff(points, axis=dim), axis=-1).max(initial=0)
    return np.array([points[finite].min(axis=0) - margin, points[finite].max(axis=0) + margin])


def leaf_boxes(points: Floats, size: int) -> tuple[Integers, Floats]:
    """Compact groups of `size` points: the group of each, and their boxes as the lowest and then the highest corner."""
    if points.shape[1] == 3:
        order = build_tree(points, size).columns[3, : len(points)].astype(np.intp)
    else:
        order = KDTree(points, size).indices
    leaves = np.empty(len(points), np.int32)
    leaves[order] = np.arange(len(points)) // size
    ordered = points.take(order, axis=0)
    starts = np.arange(0, len(points), size)
    return leaves, np.hstack([np.minimum.reduceat(ordered, starts), np.maximum.reduceat(ordered, starts)])


def balls_around(
    coordinates: list[Floats], source: Reference, reference: Reference, metric: Metric
) -> tuple[Floats, Floats]:
    """The centres and radii, in the metric, of some hundred balls that hold all these places between them."""
    is_reprojected = source.on_earth and reference.on_earth and source.crs != reference.crs
    if not is_reprojected and is_rectilinear(coordinates):
        balls = _balls_around_tiles(coordinates, source, reference, metric)
        if balls is not None:
            return balls
    points = embed(convert(coordinates, source, reference), reference.angular)
    return gathered_balls(metric(points[np.isfinite(points).all(axis=1)]))


def gathered_balls(centers: Floats, radii: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """The centres and radii of some hundred balls that hold all these balls, or points, between them."""
    if len(centers) <= FEW_BALLS:
        return centers, np.zeros(len(centers)) + radii
    leaves, boxes = leaf_boxes(centers, 8 * max(1, len(centers) // 4096))
    lows, highs = np.split(boxes, 2, axis=1)
    largest = np.zeros(len(boxes))
    np.maximum.at(largest, leaves, radii)
    return (lows + highs) / 2, np.linalg.norm(highs - lows, axis=1) / 2 + largest


def is_rectilinear(coordinates: list[Floats]) -> bool:
    """Whether each coordinate varies along a dimension of its own."""
    if coordinates[0].ndim < 2:
        return False
    are_lines = all(axis.size == max(axis.shape) for axis in coordinates)
    return are_lines and len({axis.shape for axis in coordinates}) == len(coordinates)


def _balls_around_tiles(
    coordinates: list[Floats], source: Reference, reference: Reference, metric: Metric
) -> tuple[Floats, Floats] | None:
    """Balls around the tiles of a rectilinear grid, without spelling out its cells. None if a position is missing."""
    per_axis = round(_TILES ** (1 / len(coordinates)))
    ends = []
    for axis in coordinates:
        ordered = np.sort(axis, axis=None).astype(float)
        runs = np.array_split(ordered, min(len(ordered), per_axis))
        ends.append(np.array([[run[0], run[-1]] for run in runs]))
    if not all(np.isfinite(pairs).all() for pairs in ends):
        return None
    middles = list(np.meshgrid(*(pairs @ [0.5, 0.5] for pairs in ends)))
    centers = embed(convert(middles, source, reference), reference.angular)
    if not np.isfinite(centers).all():
        return None

    # Half-widths are lengths, not positions, so only their unit is converted.
    halves = list(np.meshgrid(*(pairs @ [-0.5, 0.5] for pairs in ends)))
    plain_source = replace(source, angular=False, crs=None)
    lengths = np.abs(convert(halves, plain_source, replace(reference, angular=False, crs=None)))
    if reference.angular:
        lengths[:, :2] *= np.radians(EARTH_RADIUS + 100)
    lengths[:, 2] *= metric.vertical_gain
    may_be_slanted = reference.angular or metric.matrix is not None
    if may_be_slanted:
        return metric(centers), lengths.sum(axis=1)
    return metric(centers), np.linalg.norm(lengths, axis=1)


def meeting(box: Floats, others: Floats) -> Booleans:
    """Which of the boxes (..., 2, 3) touch this one."""
    return np.asarray(((others[..., 0, :] <= box[1]) & (others[..., 1, :] >= box[0])).all(axis=-1))
