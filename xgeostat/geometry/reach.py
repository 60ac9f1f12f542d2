"""Boxes that surely hold a piece of a grid, for telling which pieces can meet."""

import numpy as np

from xgeostat._types import Booleans, Floats
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import embed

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


def meeting(box: Floats, others: Floats) -> Booleans:
    """Which of the boxes (..., 2, 3) touch this one."""
    return np.asarray(((others[..., 0, :] <= box[1]) & (others[..., 1, :] >= box[0])).all(axis=-1))
