"""A grid's values at other places, lazily."""

import math
from dataclasses import dataclass

import dask.array as da
import numpy as np
from scipy import sparse

from xgeostat._types import Array, DaskArray, Floats, SparseMatrix
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.reach import box_around
from xgeostat.geometry.reference import Reference
from xgeostat.graph.areas.remap import Chunks, Remap, Window, cut

#: A covariate needs this much weight on valid cells: the least that a cell has within its own borders.
ENOUGH_WEIGHT = 0.25 - 1e-9


@dataclass(frozen=True, eq=False)
class _Interpolation:
    """Weighs the cells of a grid for bilinear interpolation, or gives all weight to the nearest one."""

    lattice: Lattice
    reference: Reference  # of the places
    nearest: bool
    picked_axes: int  # before those of the grid. The first arrays of the places say which entry each takes along them

    def weights(self, window: Window, *arrays: Array) -> SparseMatrix:
        spread = np.broadcast_arrays(*arrays)
        cells, weights = self.lattice.stencil(list(spread[self.picked_axes :]), self.reference, self.nearest)
        if self.picked_axes:
            entries = [np.broadcast_to(entry.ravel(), weights.shape) for entry in spread[: self.picked_axes]]
            cells = np.array([*entries, *cells])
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
        wider = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in window[self.picked_axes :])
        coordinates = [np.atleast_2d(cut(axis, wider)) for axis in self.lattice.coordinates]
        return box_around(coordinates, self.lattice.reference, self.lattice.reference)

    def target_box(self, *arrays: Array) -> Floats:
        return box_around(list(arrays[self.picked_axes :]), self.reference, self.lattice.reference)


def interpolate(
    values: DaskArray,
    lattice: Lattice,
    coordinates: list[DaskArray],
    entries: list[DaskArray],
    reference: Reference,
    chunks: Chunks,
    *,
    nearest: bool,
) -> DaskArray:
    """The bilinear or nearest `values` (steps, grid) at the places. Missing corners are left out.

    Each array of `entries` picks one entry for each place along one of the last step axes, which the result lacks.
    """
    weigher = _Interpolation(lattice, reference, nearest, len(entries))
    step_axes = values.ndim - len(lattice.shape) - len(entries)
    sums, weights = Remap(weigher, values, step_axes, [*entries, *coordinates], chunks).weighted_sums()
    return sums / da.where(weights >= ENOUGH_WEIGHT, weights, np.nan)
