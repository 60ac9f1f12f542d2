"""A grid's values at other places, lazily."""

import math
from dataclasses import dataclass

import dask.array as da
import numpy as np
from scipy import sparse

from xgeostat._types import DaskArray, Floats, SparseMatrix
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.reach import box_around
from xgeostat.geometry.reference import Reference
from xgeostat.graph.remap import Chunks, Remap, Window, cut

#: A covariate needs this much weight on valid cells: the least that a cell has within its own borders.
ENOUGH_WEIGHT = 0.25 - 1e-9


@dataclass(frozen=True, eq=False)
class _Interpolation:
    """Weighs the cells of a grid for bilinear interpolation, or gives all weight to the nearest one."""

    lattice: Lattice
    reference: Reference  # of the places
    nearest: bool

    def weights(self, window: Window, *coordinates: Floats) -> SparseMatrix:
        cells, weights = self.lattice.stencil(list(coordinates), self.reference, self.nearest)
        starts = np.array([part.start for part in window])
        shape = [part.stop - part.start for part in window]
        cells = cells - starts[:, None, None]
        in_window = (cells >= 0) & (cells < np.array(shape)[:, None, None])
        corners, places = np.nonzero(in_window.all(axis=0))
        columns = np.ravel_multi_index(tuple(cells[:, corners, places]), shape)
        matrix_shape = (weights.shape[1], math.prod(shape))
        return sparse.coo_array((weights[corners, places], (places, columns)), matrix_shape)

    def source_box(self, window: Window) -> Floats:
        # A chunk's cells have weight as far as the next chunk's first centres, and half a cell beyond the edge.
        wider = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in window)
        coordinates = [np.atleast_2d(cut(axis, wider)) for axis in self.lattice.coordinates]
        return box_around(coordinates, self.lattice.reference, self.lattice.reference)

    def target_box(self, *coordinates: Floats) -> Floats:
        return box_around(list(coordinates), self.reference, self.lattice.reference)


def interpolate(
    values: DaskArray,
    lattice: Lattice,
    coordinates: list[DaskArray],
    reference: Reference,
    chunks: Chunks,
    *,
    nearest: bool,
) -> DaskArray:
    """The bilinear or nearest `values` (steps, grid) at the places. Missing corners are left out."""
    weigher = _Interpolation(lattice, reference, nearest)
    step_axes = values.ndim - len(lattice.shape)
    sums, weights = Remap(weigher, values, step_axes, coordinates, chunks).weighted_sums()
    return sums / da.where(weights >= ENOUGH_WEIGHT, weights, np.nan)
