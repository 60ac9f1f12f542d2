"""A grid's values at other places, lazily."""

import math
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from scipy import sparse

from xgeostat._types import Floats
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.reach import box_around
from xgeostat.geometry.reference import Reference
from xgeostat.graph.remap import Remap, Window, cut

#: A covariate needs this much weight on valid cells: the least that a cell has within its own borders.
ENOUGH_WEIGHT = 0.25 - 1e-9


@dataclass(frozen=True, eq=False)
class _Interpolation:
    lattice: Lattice
    reference: Reference  # of the places
    nearest: bool

    def weights(self, window: Window, *coordinates: Floats) -> Any:
        cells, weights = self.lattice.stencil(list(coordinates), self.reference, self.nearest)
        shape = [part.stop - part.start for part in window]
        cells = cells - np.array([part.start for part in window])[:, None, None]
        corners, places = np.nonzero(((cells >= 0) & (cells < np.array(shape)[:, None, None])).all(axis=0))
        columns = np.ravel_multi_index(tuple(cells[:, corners, places]), shape)
        return sparse.coo_array((weights[corners, places], (places, columns)), (weights.shape[1], math.prod(shape)))

    def source_box(self, window: Window) -> Floats:
        # A block's cells have weight as far as the next block's first centres, and half a cell beyond the edge.
        wider = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in window)
        coordinates = [np.atleast_2d(cut(axis, wider)) for axis in self.lattice.coordinates]
        return box_around(coordinates, self.lattice.reference, self.lattice.reference)

    def target_box(self, *coordinates: Floats) -> Floats:
        return box_around(list(coordinates), self.reference, self.lattice.reference)


def interpolate(
    source: Any,
    lattice: Lattice,
    coordinates: list[Any],
    reference: Reference,
    chunks: tuple[tuple[int, ...], ...],
    *,
    nearest: bool,
) -> Any:
    """Bilinear or nearest values of `source` (steps, grid) at the places. Missing corners are left out."""
    weigher = _Interpolation(lattice, reference, nearest)
    sums, weights = Remap(weigher, source, source.ndim - len(lattice.shape), coordinates, chunks).weighted_sums()
    return sums / da.where(weights >= ENOUGH_WEIGHT, weights, np.nan)
