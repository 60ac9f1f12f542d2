"""Making a downscaled grid average back to the means over areas that it was kriged from."""

import dataclasses
import math

import dask.array as da
import numpy as np

from xgeostat.cf.places.cells import has_cells
from xgeostat.errors import GeostatError
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.graph.areas.coherence import make_coherent
from xgeostat.inputs.arrays import lazy
from xgeostat.inputs.observed import AREA_NODES, Observed
from xgeostat.inputs.places import Places
from xgeostat.plans.call import Kriged
from xgeostat.status import is_present

#: Up to so many cells, and so many values in a chunk of steps, wait in memory to be made to average back. More are
#: kriged twice instead.
MOST_CELLS_HELD = 2**22
_MOST_VALUES_HELD = 2**25


def fine_cells(places: Places) -> Shapes | None:
    """The cells of the target, or None if it is no grid and so has nothing to average."""
    if not has_cells(places.dataset, places.spatial_axes) or min(places.sizes.values()) < 2:
        return None
    return places.as_cells("The target", "").shapes


def most_steps(places: Places) -> int:
    """The number of steps in a chunk: as many as can be held, or for a larger target as for the largest that is."""
    return _MOST_VALUES_HELD // min(math.prod(places.sizes.values()), MOST_CELLS_HELD)


def discretized_like(areas: Observed, fine: Shapes) -> Observed:
    """Give each area as many nodes as it has fine cells, up to a limit: nested grids then agree without correction."""
    coarse = areas.places.shapes
    assert coarse is not None
    ratio = (_typical_size(coarse, coarse) / _typical_size(fine, coarse)) ** (1 / coarse.reference.axes)
    if ratio < 0.7:
        raise GeostatError("The target's cells are larger than the data's. To go to a coarser grid, use aggregate.")
    if math.isnan(ratio):
        return areas.discretized(AREA_NODES)
    return areas.discretized(int(np.clip(round(ratio), 2, AREA_NODES)))


def coherent(kriged: Kriged, areas: Observed, fine: Shapes) -> Kriged:
    """The result in the fine cells, with estimates that average to each mean that has no error."""
    assert areas.places.shapes is not None
    step_chunks = kriged.chunks.steps
    chunks = step_chunks | dict.fromkeys(areas.spatial_axes.dims, -1)
    means = lazy(areas.values.variable, chunks).astype(float)
    is_exact = (lazy(areas.errors, chunks) == 0) & is_present(means)
    exact = da.where(is_exact, means, np.nan)
    cells = math.prod(kriged.arrays[0].shape[len(step_chunks) :])
    twice = cells > MOST_CELLS_HELD or cells * math.prod(step_chunks.values()) > _MOST_VALUES_HELD
    arrays = make_coherent(kriged.arrays, exact, fine, areas.places.shapes, areas.places.weighting, twice=twice)
    return dataclasses.replace(kriged, arrays=arrays)


def _typical_size(shapes: Shapes, measured_like: Shapes) -> float:
    """The median size of some of the shapes, or NaN if they are all points."""
    sizes = overlap.areas(shapes.some(200), measured_like.reference)
    sizes = sizes[sizes > 0]
    return float(np.median(sizes)) if len(sizes) else math.nan
