"""The error of taking the mean over the observed part of a shape for the mean over all of it."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.areas.shapes import Polygons, Shapes
from xgeostat.geometry.space import EARTH_RADIUS, Space, to_degrees
from xgeostat.kernels.covariance import Table, covariance_between
from xgeostat.models.numerics.averages import lattice_excess


def extension_variance(
    table: Table, space: Space, grid: Lattice, shape: Shapes, cells: Integers, shares: Floats, valid: Booleans
) -> Floats:
    """For one shape, at each step of `valid` (step, cell). Each of the grid's `cells` covers a share of it.

    With d the difference between the weights of the observed part and of the whole, this is dᵀ C d. Every cell
    hands its exact share to the shape's nodes that lie in it, or else to the nearest one.
    """
    count = 32 if isinstance(shape, Polygons) else {1: 256, 2: 24, 3: 8}[shape.reference.axes]
    nodes = shape.supports(space, count, even=True)
    homes = _cells_of(nodes.nodes, space, grid)
    order = np.argsort(cells)
    piece = order[np.minimum(np.searchsorted(cells, homes, sorter=order), len(cells) - 1)]
    housed = np.flatnonzero(cells[piece] == homes)
    held = np.bincount(piece[housed], nodes.weights[housed], len(cells))
    bare = np.flatnonzero(held == 0)
    index = np.unravel_index(cells[bare], grid.shape)
    centers = space.embed([np.broadcast_to(axis, grid.shape)[index] for axis in grid.coordinates], grid.reference)
    portions = np.append(nodes.weights[housed] / held[piece[housed]], np.ones(len(bare)))
    rows = np.append(housed, KDTree(nodes.nodes).query(centers)[1])
    columns = np.append(piece[housed], bare)
    handing = sparse.csr_array((portions * shares[columns], (rows, columns)), (len(homes), len(cells)))

    off_grid = np.where(cells[piece] == homes, 1e-12, 1.0) * nodes.weights
    whole = handing.sum(axis=1) + max(0.0, 1 - shares.sum()) * off_grid / off_grid.sum()
    observed = handing @ valid.T.astype(float)
    difference = observed / observed.sum(axis=0) - whole[:, None]
    points = supports.from_points(nodes.nodes)
    covariances = covariance_between(table._replace(nugget=0.0), points, points)
    excess = lattice_excess(table, supports.lattice_steps(nodes, shape.reference.axes), nodes.nodes.mean(axis=0))
    variance: Floats = np.einsum("ns,ns->s", difference, covariances @ difference + excess * difference)
    return np.maximum(variance, 0.0)


def _cells_of(points: Floats, space: Space, grid: Lattice) -> Integers:
    """The flat index of the cell that holds each point, or −1."""
    axes = space.reference.axes
    coordinates = list(points.T[:axes])
    if space.reference.angular:
        coordinates = [*to_degrees(points).T, np.linalg.norm(points, axis=1) - EARTH_RADIUS][:axes]
    corners, weights = grid.stencil(coordinates, space.reference, nearest=True)
    cells = np.ravel_multi_index(tuple(corners[:, weights.argmax(axis=0), np.arange(len(points))]), grid.shape)
    return np.where(weights.any(axis=0), cells, -1)
