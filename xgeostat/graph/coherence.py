"""The smallest change to a fine grid that makes it average back exactly to the areas it was kriged from.

Kriging does that by itself when the areas' nodes are the fine cells. Otherwise a little is left over, from the
nodes and from cells that straddle two neighbourhoods. With O the overlaps (area, cell) and a the cells' areas, the
change is Oᵀ y / a, where (O diag(1/a) Oᵀ) y makes up what is missing.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from scipy import sparse
from scipy.sparse.linalg import splu

from xgeostat._types import Booleans, Floats
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.graph.aggregation import ROUND_OFF, Shares
from xgeostat.graph.remap import Window, cut
from xgeostat.graph.tasks import task, total
from xgeostat.methods.observations import alike_steps

# An area is left alone if, on average, it has less than this share of the fine cells that it touches.
_RESOLVED = 0.2


class _Weights(NamedTuple):
    """For one block of fine cells. The matrices are (area, cell), and the first two leave out copies of cells."""

    overlaps: Any  # in the grid's own measure, in which they add up to an area exactly
    true_overlaps: Any
    portions: Any  # the share of each cell that lies in the area


def make_coherent(estimate: Any, exact: Any, fine: Shapes, areas: Shapes) -> Any:
    """`exact` (steps, areas) holds the means to meet, in one chunk along the areas, and NaN where there is none."""
    step_axes = estimate.ndim - fine.arrays[0].ndim
    shares = Shares(fine, areas.holding(), distortion=overlap.distortion_of(fine))
    shared = task((shares, areas), traverse=False)
    chunks = estimate.chunks[step_axes:]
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


def _weigh(shared: tuple[Shares, Shapes], window: Window) -> _Weights:
    shares, areas = shared
    cells = shares.within(window)
    cell_areas = overlap.areas(cells, cells.reference)
    reciprocals = sparse.diags_array(1 / np.where(cell_areas > 0, cell_areas, np.inf))
    if (repeats := shares.grid.repeats) is None:
        overlaps = overlap.overlaps(cells, areas)
        portions = overlaps @ reciprocals
    else:
        overlaps, portions = _with_copies(cells, cut(repeats, window), areas)
        portions = portions @ reciprocals
    if shares.distortion is None:
        return _Weights(overlaps, overlaps, portions)
    scales = overlap.cell_scales(cells, shares.distortion).ravel()
    return _Weights(overlaps, overlaps @ sparse.diags_array(scales), portions)


def _with_copies(cells: Shapes, repeats: Booleans, areas: Shapes) -> tuple[Any, Any]:
    """The overlaps of the cells that count, and of all: a copy changes just as its original does."""
    originals = overlap.overlaps(replace(cells, repeats=repeats).once(), areas)
    if not repeats.any():
        return originals, originals
    return originals, originals + overlap.overlaps(replace(cells, repeats=~repeats).once(), areas)


def _coupling(weights: _Weights) -> Any:
    return weights.true_overlaps @ weights.portions.T


def _sums(weights: _Weights, block: Floats) -> Floats:
    """For each step and area: the values' integral, and the area that has any, true and in the grid's measure."""
    rows = block.reshape(-1, weights.overlaps.shape[1]).T
    valid = np.isfinite(rows).astype(float)
    sums = [weights.true_overlaps @ np.nan_to_num(rows), weights.true_overlaps @ valid, weights.overlaps @ valid]
    return np.array(sums).swapaxes(1, 2)


def _solve(shared: tuple[Shares, Shapes], coupling: Any, sums: Floats, exact: Floats) -> Floats:
    totals, covered, covered_in_grid = sums
    means = np.reshape(exact, totals.shape)
    sizes = overlap.areas(shared[1], shared[0].grid.reference)
    complete = covered_in_grid > (1 - 1000 * ROUND_OFF) * sizes
    wanted = np.isfinite(means) & complete & (coupling.diagonal() > _RESOLVED * covered)
    change = np.zeros(totals.shape)
    for steps, rows in alike_steps(wanted):
        if len(rows):
            matrix, where = coupling[rows][:, rows], np.ix_(steps, rows)
            # Regions may overlap, or add up to one another, which the tiny ridge allows for.
            factor = splu((matrix + sparse.diags_array(1e-10 * matrix.diagonal())).tocsc())
            change[where] = factor.solve((means[where] * covered[where] - totals[where]).T).T
    return change


def _spread(weights: _Weights, block: Floats, change: Floats) -> Floats:
    return np.asarray(block + (weights.portions.T @ change.T).T.reshape(block.shape))
