"""The smallest change to a fine grid that makes it average back exactly to the areas it was kriged from.

Kriging does that by itself when the areas' nodes are the fine cells. Otherwise a little is left over, from the
nodes and from cells that straddle two neighbourhoods. With O the overlaps (area, cell) and a the cells' areas, the
change is Oᵀ y / a, where (O diag(1/a) Oᵀ) y makes up what is missing. With weights, O and a hold the weight in
the place of area.
"""

from dataclasses import replace
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from scipy import sparse
from scipy.sparse.linalg import splu

from xgeostat._types import Booleans, DaskArray, Floats, SparseMatrix
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.graph.areas.aggregation import ROUND_OFF, Shares
from xgeostat.graph.areas.remap import Window, chunk_shape, cut
from xgeostat.graph.areas.weighting import REPROJECTION_ERROR, WeightedRemap, Weighting, in_one_chunk
from xgeostat.graph.tasks import task, total
from xgeostat.methods.observations import alike_steps

# An area is left alone if, on average, it has less than this share of the fine cells that it touches.
_RESOLVED = 0.2


class _Setup(NamedTuple):
    """What all tasks share."""

    shares: Shares  # holds the fine grid
    areas: Shapes


class _Weights(NamedTuple):
    """The matrices (area, cell) for one chunk of fine cells. The first two leave out copies of cells."""

    overlaps: SparseMatrix  # in the grid's own measure, in which they add up to an area exactly
    true_overlaps: SparseMatrix
    portions: SparseMatrix  # the share of each cell that lies in the area


def make_coherent(
    estimate: DaskArray, exact: DaskArray, fine: Shapes, areas: Shapes, weighting: Weighting | None
) -> DaskArray:
    """The `estimate` (steps, fine grid), changed so that its means over the areas are the `exact` ones.

    `exact` has the axes (steps, areas), one chunk along the areas, and NaN where there is no mean to meet.
    """
    step_axes = estimate.ndim - fine.arrays[0].ndim
    grid_chunks = estimate.chunks[step_axes:]
    shares = Shares(fine, areas.holding(), distortion=overlap.distortion_of(fine))
    setup = task(_Setup(shares, areas), traverse=False)
    weights = [task(_weigh)(setup, window) for window in slices_from_chunks(grid_chunks)]
    needed = task(_needed_areas)(setup)
    if weighting is not None:
        kind, arrays, area_chunks = in_one_chunk(areas)
        once = replace(shares, grid=fine.once())
        masses = WeightedRemap(weighting, once, estimate, step_axes, arrays, area_chunks).masses()
        weights = [task(_by_weight)(one, own) for one, own in zip(weights, masses, strict=True)]
        totals = weighting.totals(kind, arrays, area_chunks)
        needed = ((1 - REPROJECTION_ERROR) * totals).to_delayed(optimize_graph=False)[0]
    coupling = total([task(_coupling)(one) for one in weights])

    chunks = estimate.to_delayed(optimize_graph=False)
    means = exact.to_delayed(optimize_graph=False)
    out = np.empty(chunks.shape, object)
    for steps in np.ndindex(*chunks.shape[:step_axes]):
        indices = [(*steps, *index) for index in np.ndindex(*chunks.shape[step_axes:])]
        sums = total([task(_sums)(one, chunks[index]) for one, index in zip(weights, indices, strict=True)])
        change = task(_solve)(needed, coupling, sums, np.ravel(means[steps])[0])
        for one, index in zip(weights, indices, strict=True):
            changed = task(_spread)(one, chunks[index], change)
            out[index] = da.from_delayed(changed, chunk_shape(estimate.chunks, index), meta=estimate._meta)
    return da.block(out.tolist())


def _weigh(setup: _Setup, window: Window) -> _Weights:
    shares, areas = setup
    cells = shares.within(window)
    cell_areas = overlap.areas(cells, cells.reference)
    reciprocals = sparse.diags_array(1 / np.where(cell_areas > 0, cell_areas, np.inf))
    if shares.grid.repeats is None:
        overlaps = overlap.overlaps(cells, areas)
        with_copies = overlaps
    else:
        overlaps, with_copies = _with_copies(cells, cut(shares.grid.repeats, window), areas)
    portions = with_copies @ reciprocals
    if shares.distortion is None:
        return _Weights(overlaps, overlaps, portions)
    scales = overlap.cell_scales(cells, shares.distortion).ravel()
    return _Weights(overlaps, overlaps @ sparse.diags_array(scales), portions)


def _by_weight(by_area: _Weights, masses: SparseMatrix) -> _Weights:
    """The matrices for weighted means. A cell without weight is free, and changes as the areas around it do."""
    in_cells = masses.sum(axis=0)
    has_weight = in_cells > 0
    own = masses @ sparse.diags_array(1 / np.where(has_weight, in_cells, np.inf))
    free = by_area.portions @ sparse.diags_array(~has_weight / np.maximum(by_area.portions.sum(axis=0), 1))
    return _Weights(masses, masses, own + free)


def _needed_areas(setup: _Setup) -> Floats:
    """How much of each area must have values, for its mean to be met."""
    return (1 - 1000 * ROUND_OFF) * overlap.areas(setup.areas, setup.shares.grid.reference)


def _with_copies(cells: Shapes, repeats: Booleans, areas: Shapes) -> tuple[SparseMatrix, SparseMatrix]:
    """The overlaps without the cells that are copies, and with them: a copy changes just as its original does."""
    originals = overlap.overlaps(replace(cells, repeats=repeats).once(), areas)
    if not repeats.any():
        return originals, originals
    return originals, originals + overlap.overlaps(replace(cells, repeats=~repeats).once(), areas)


def _coupling(weights: _Weights) -> SparseMatrix:
    """One chunk's part of the matrix O diag(1/a) Oᵀ."""
    return weights.true_overlaps @ weights.portions.T


def _sums(weights: _Weights, chunk: Floats) -> Floats:
    """Three sums (step, area) over a chunk: the values' integral, and the area with values, true and on the grid."""
    rows = chunk.reshape(-1, weights.overlaps.shape[1]).T
    valid = np.isfinite(rows).astype(float)
    integrals = weights.true_overlaps @ np.nan_to_num(rows)
    covered = weights.true_overlaps @ valid
    covered_in_grid = weights.overlaps @ valid
    return np.array([integrals, covered, covered_in_grid]).swapaxes(1, 2)


def _solve(needed: Floats, coupling: SparseMatrix, sums: Floats, exact: Floats) -> Floats:
    """The y (step, area) that makes up what is missing. It is 0 for the areas that are left alone."""
    integrals, covered, covered_in_grid = sums
    means = np.reshape(exact, integrals.shape)
    is_complete = covered_in_grid > needed
    is_resolved = coupling.diagonal() > _RESOLVED * covered
    change = np.zeros(integrals.shape)
    for steps, rows in alike_steps(np.isfinite(means) & is_complete & is_resolved):
        if not len(rows):
            continue
        matrix = coupling[rows][:, rows]
        # Regions may overlap, or add up to one another, which the tiny ridge allows for.
        ridge = sparse.diags_array(1e-10 * matrix.diagonal())
        factor = splu((matrix + ridge).tocsc())
        where = np.ix_(steps, rows)
        missing = means[where] * covered[where] - integrals[where]
        change[where] = factor.solve(missing.T).T
    return change


def _spread(weights: _Weights, chunk: Floats, change: Floats) -> Floats:
    """A chunk of the estimate, with the change of each area spread over its cells."""
    per_cell = (weights.portions.T @ change.T).T
    return np.asarray(chunk + per_cell.reshape(chunk.shape))
