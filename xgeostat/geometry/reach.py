"""Boxes that surely hold a piece of a grid, for telling which pieces can meet."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.metric import Metric
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import EARTH_RADIUS, embed
from xgeostat.kernels.tree import build_tree

_SAMPLES_PER_AXIS = 33


def _sampled(coordinates: list[Floats], source: Reference, reference: Reference) -> Floats:
    """Points (..., 3): all of a list, and a thinned copy of a mesh, edges included."""
    shape = np.broadcast_shapes(*(np.shape(axis) for axis in coordinates))
    for dim, size in enumerate(shape if len(shape) > 1 else ()):
        chosen = np.linspace(0, size - 1, min(size, _SAMPLES_PER_AXIS)).round().astype(int)
        coordinates = [axis.take(chosen, dim) if axis.shape[dim] > 1 else axis for axis in coordinates]
    shape = np.broadcast_shapes(*(np.shape(axis) for axis in coordinates))
    return embed(convert(coordinates, source, reference), reference.angular).reshape(*shape, 3)


def sample_points(coordinates: list[Floats], source: Reference, reference: Reference) -> Floats:
    points = _sampled(coordinates, source, reference)
    return np.asarray(points[np.isfinite(points).all(axis=-1)])


def box_around(coordinates: list[Floats], source: Reference, reference: Reference) -> Floats:
    """The lowest and highest corner, in the metric of `reference`, of a box around these places.

    The box of a mesh is grown by the distance between its samples, which also takes in its cells.
    """
    points = _sampled(coordinates, source, reference)
    finite, mesh_axes = np.isfinite(points).all(axis=-1), range(points.ndim - 1 if points.ndim > 2 else 0)
    if not finite.all() and (mesh_axes or not finite.any()):
        return np.array([[-np.inf] * 3, [np.inf] * 3])
    margin = sum(np.linalg.norm(np.diff(points, axis=dim), axis=-1).max(initial=0) for dim in mesh_axes)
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
    plain = source.crs == reference.crs or not (source.on_earth and reference.on_earth)
    if plain and coordinates[0].ndim > 1 and all(axis.size == max(axis.shape) for axis in coordinates):
        # Tiles of a rectilinear grid, from the ends of runs along each axis, without spelling out its cells.
        runs = [np.sort(axis, axis=None).astype(float) for axis in coordinates]
        ends = [
            np.array(
                [[part[0], part[-1]] for part in np.array_split(run, min(len(run), round(256 ** (1 / len(runs)))))]
            )
            for run in runs
        ]
        if all(np.isfinite(pairs).all() for pairs in ends) and len({axis.shape for axis in coordinates}) == len(
            coordinates
        ):
            middles, halves = (list(np.meshgrid(*(pairs @ mix for pairs in ends))) for mix in ([0.5, 0.5], [-0.5, 0.5]))
            centers = embed(convert(middles, source, reference), reference.angular)
            lengths = np.abs(
                convert(halves, replace(source, angular=False, crs=None), replace(reference, angular=False, crs=None))
            )
            lengths[:, :2] *= np.radians(EARTH_RADIUS + 100) if reference.angular else 1.0
            lengths[:, 2] *= metric.vertical_gain
            slanted = reference.angular or metric.matrix is not None
            if np.isfinite(centers).all():
                return metric(centers), lengths.sum(axis=1) if slanted else np.linalg.norm(lengths, axis=1)
    points = embed(convert(coordinates, source, reference), reference.angular)
    points = points[np.isfinite(points).all(axis=1)]
    lows, highs = np.split(leaf_boxes(metric(points), 8 * max(1, len(points) // 4096))[1], 2, axis=1)
    return (lows + highs) / 2, np.linalg.norm(highs - lows, axis=1) / 2


def meeting(box: Floats, others: Floats) -> Booleans:
    """Which of the boxes (..., 2, 3) touch this one."""
    return np.asarray(((others[..., 0, :] <= box[1]) & (others[..., 1, :] >= box[0])).all(axis=-1))
