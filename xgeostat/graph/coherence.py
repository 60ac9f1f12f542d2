"""The smallest change to a fine grid that makes it average back exactly to the areas it was kriged from.

Kriging does that by itself when the areas' nodes are the fine cells. Otherwise a little is left over, from the
nodes and from cells that straddle two neighbourhoods. With O the overlaps (area, cell) and a the cells' areas, the
change is Oᵀ y / a, where (O diag(1/a) Oᵀ) y makes up what is missing.
"""

from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from scipy import sparse
from scipy.sparse.linalg import splu

from xgeostat._types import Floats
from xgeostat.geometry import overlap
from xgeostat.geometry.shapes import Shapes
from xgeostat.graph.aggregation import ROUND_OFF, Shares
from xgeostat.graph.remap import Window
from xgeostat.graph.tasks import task, total
from xgeostat.methods.observations import alike_steps

# An area is left alone if, on average, it has less than this share of the fine cells that it touches.
_RESOLVED = 0.2


def make_coherent(estimate: Any, exact: Any, fine: Shapes, areas: Shapes) -> Any:
    """`exact` (steps, areas) holds the means to meet, in one chunk along the areas, and NaN where there is none."""
    step_axes = estimate.ndim - fine.arrays[0].ndim
    shared, chunks = task((Shares(fine, areas.holding()), areas), traverse=False), estimate.chunks[step_axes:]
    weights = [task(_weigh)(shared, window) for window in slices_from_chunks(chunks)]
    coupling = total([task(_coupling)(one) for one in weights])
    blocks, means = estimate.to_delayed(optimize_graph=False), exact.to_delayed(optimize_graph=False)
    out = np.empty(blocks.shape, object)
    for steps in np.ndindex(*blocks.shape[:step_axes]):
        indices = [(*steps, *index) for index in np.ndindex(*map(len, chunks))]
        sums = total([task(_sums)(one, blocks[index]) for one, index in zip(weights, indices, strict=True)])
        change = task(_solve)(shared, coupling, sums, np.ravel(means[steps])[0])
        for one, index in zip(weights, indices, strict=True):
            shape = tuple(sizes[at] for sizes, at in zip(estimate.chunks, index, strict=True))
            out[index] = da.from_delayed(task(_spread)(one, blocks[index], change), shape, meta=estimate._meta)
    return da.block(out.tolist())


def _weigh(shared: tuple[Shares, Shapes], window: Window) -> tuple[Any, Floats]:
    shares, areas = shared
    cell_areas = overlap.areas(shares.within(window), shares.grid.reference)
    return overlap.overlaps(shares.within(window), areas), 1 / np.where(cell_areas > 0, cell_areas, np.inf)


def _coupling(weights: tuple[Any, Floats]) -> Any:
    overlaps, reciprocals = weights
    return overlaps @ sparse.diags_array(reciprocals) @ overlaps.T


def _sums(weights: tuple[Any, Floats], block: Floats) -> Floats:
    overlaps, rows = weights[0], block.reshape(-1, len(weights[1]))
    return np.array([(overlaps @ part.T).T for part in (np.nan_to_num(rows), np.isfinite(rows).astype(float))])


def _solve(shared: tuple[Shares, Shapes], coupling: Any, sums: Floats, exact: Floats) -> Floats:
    (totals, covered), means = sums, np.reshape(exact, sums.shape[1:])
    sizes = overlap.areas(shared[1], shared[0].grid.reference)
    wanted = np.isfinite(means) & (covered > (1 - 1000 * ROUND_OFF) * sizes) & (coupling.diagonal() > _RESOLVED * sizes)
    change = np.zeros(totals.shape)
    for steps, rows in alike_steps(wanted):
        if len(rows):
            matrix, where = coupling[rows][:, rows], np.ix_(steps, rows)
            # Regions may overlap, or add up to one another, which the tiny ridge allows for.
            factor = splu((matrix + sparse.diags_array(1e-10 * matrix.diagonal())).tocsc())
            change[where] = factor.solve((means[where] * covered[where] - totals[where]).T).T
    return change


def _spread(weights: tuple[Any, Floats], block: Floats, change: Floats) -> Floats:
    overlaps, reciprocals = weights
    return np.asarray(block + ((overlaps.T @ change.T).T * reciprocals).reshape(block.shape))
