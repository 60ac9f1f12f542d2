"""The smallest change to a fine grid that makes it average back exactly to the areas it was kriged from.

Kriging does that by itself when the areas' nodes are the fine cells. Otherwise a little is left over, from the
nodes and from cells that straddle two neighbourhoods. With O the overlaps (area, cell) and a the cells' areas, the
change is Oᵀ y / a, where (O diag(1/a) Oᵀ) y makes up what is missing. With weights, O and a hold the weight in
the place of area.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import TaskRef
from scipy import sparse
from scipy.sparse.linalg import splu

from xgeostat._types import Array, Booleans, DaskArray, Delayed, Floats, SparseMatrix
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.graph.areas.aggregation import ROUND_OFF, Shares
from xgeostat.graph.areas.remap import Window, cut
from xgeostat.graph.areas.weighting import REPROJECTION_ERROR, WeightedRemap, Weighting, in_one_chunk
from xgeostat.graph.kriging import unpack
from xgeostat.graph.repeats import Repeater
from xgeostat.graph.step_layer import StepLayer
from xgeostat.graph.tasks import chunk_key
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


class _Totals(NamedTuple):
    """What some chunks of fine cells add to the equations of the areas."""

    coupling: SparseMatrix  # O diag(1/a) Oᵀ
    sums: Floats  # (3, step, area): the values' integral, and the area with values, true and on the grid


class _Geometry(NamedTuple):
    """The tasks that no step has a say in."""

    weights: list[TaskRef]  # for each chunk of fine cells
    needed: TaskRef
    inputs: list[DaskArray | Delayed]  # what those read


def make_coherent(
    kriged: Sequence[DaskArray],
    exact: DaskArray,
    fine: Shapes,
    areas: Shapes,
    weighting: Weighting | None,
    *,
    twice: bool,
) -> list[DaskArray]:
    """The `kriged` arrays (steps, fine grid), with the first changed so that its means over the areas are `exact`.

    `exact` has the axes (steps, areas), one chunk along the areas, and NaN where there is no mean to meet. The change
    follows from all chunks of a step. They wait for it in memory or, with `twice`, are dropped and kriged again.
    """
    estimate = kriged[0]
    step_axes = estimate.ndim - fine.arrays[0].ndim
    amounts = None if weighting is None else (weighting.amounts, weighting.cells)
    whole = StepLayer(tokenize(*kriged, exact, fine, areas, amounts, twice))
    geometry = _add_geometry(whole, estimate, step_axes, fine, areas, weighting)
    passed_on = kriged if twice else kriged[:1]
    inputs = [*passed_on, exact, *geometry.inputs]
    before = HighLevelGraph.merge(*(one.__dask_graph__() for one in inputs))
    repeater = Repeater(dict(before) | whole.tasks) if twice else None
    indices = list(np.ndindex(*estimate.numblocks[step_axes:]))

    def of_chunks(arrays: Sequence[DaskArray], steps: tuple[int, ...], after: TaskRef | None) -> list[list[TaskRef]]:
        """For each chunk of fine cells, its weights and its pieces of these arrays."""
        chunks = [
            [weights, *(TaskRef(chunk_key(array, steps + index)) for array in arrays)]
            for weights, index in zip(geometry.weights, indices, strict=True)
        ]
        if repeater is None:
            return chunks
        return repeater.repeat(tokenize(whole.token, steps, after is None), chunks, after)

    for steps in np.ndindex(*estimate.numblocks[:step_axes]):
        layer = whole.at(steps)
        first_pass = zip(indices, of_chunks([estimate], steps, None), strict=True)
        totals = [layer.add("area-totals", index, _totals, *chunk) for index, chunk in first_pass]
        of_all = layer.reduce("all-area-totals", _added, totals)
        change = layer.once("area-change", _solve, geometry.needed, of_all, TaskRef(chunk_key(exact, steps)))
        for index, chunk in zip(indices, of_chunks(passed_on, steps, change), strict=True):
            layer.add("coherent", index, _spread, change, *chunk)

    name = f"coherent-{whole.token}"
    layers = {**before.layers, name: whole.tasks | (repeater.tasks if repeater else {})}
    # A copy may read a key of any layer, which dask would fuse away unless it is told.
    read = set(before.layers) if twice else {layer for one in inputs for layer in one.__dask_layers__()}
    graph = HighLevelGraph(layers, {**before.dependencies, name: read})
    changed = da.Array(graph, name, estimate.chunks, meta=np.empty((0,) * estimate.ndim, object))
    return [*unpack(changed, [array.dtype for array in passed_on]), *kriged[len(passed_on) :]]


def _add_geometry(
    layer: StepLayer, estimate: DaskArray, step_axes: int, fine: Shapes, areas: Shapes, weighting: Weighting | None
) -> _Geometry:
    shares = Shares(fine, areas.holding(), distortion=overlap.distortion_of(fine))
    setup = layer.hold("cells-and-areas", _Setup(shares, areas))
    windows = slices_from_chunks(estimate.chunks[step_axes:])
    weights = [layer.add("area-weights", (at,), _weigh, setup, window) for at, window in enumerate(windows)]
    if weighting is None:
        return _Geometry(weights, layer.once("needed-areas", _needed_areas, setup), [])
    kind, arrays, area_chunks = in_one_chunk(areas)
    once = replace(shares, grid=fine.once())
    masses = WeightedRemap(weighting, once, estimate, step_axes, arrays, area_chunks).masses()
    weights = [
        layer.add("mass-weights", (at,), _by_weight, weights[at], TaskRef(own.key)) for at, own in enumerate(masses)
    ]
    needed = (1 - REPROJECTION_ERROR) * weighting.totals(kind, arrays, area_chunks)
    return _Geometry(weights, TaskRef(chunk_key(needed, ())), [masses[0], needed])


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


def _totals(weights: _Weights, chunk: Floats) -> _Totals:
    rows = chunk.reshape(-1, weights.overlaps.shape[1]).T
    valid = np.isfinite(rows).astype(float)
    integrals = weights.true_overlaps @ np.nan_to_num(rows)
    covered = weights.true_overlaps @ valid
    covered_in_grid = weights.overlaps @ valid
    sums = np.array([integrals, covered, covered_in_grid]).swapaxes(1, 2)
    return _Totals(weights.true_overlaps @ weights.portions.T, sums)


def _added(parts: list[_Totals]) -> _Totals:
    return _Totals._make(functools.reduce(operator.add, own) for own in zip(*parts, strict=True))


def _solve(needed: Floats, totals: _Totals, exact: Floats) -> Floats:
    """The y (step, area) that makes up what is missing. It is 0 for the areas that are left alone."""
    coupling = totals.coupling
    integrals, covered, covered_in_grid = totals.sums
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


def _spread(change: Floats, weights: _Weights, chunk: Floats, *others: Array) -> tuple[Array, ...]:
    """A chunk of the estimate, with the change of each area spread over its cells, and the others as they are."""
    per_cell = (weights.portions.T @ change.T).T
    return chunk + per_cell.reshape(chunk.shape), *others
