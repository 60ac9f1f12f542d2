"""Weighted sums of a chunked grid at chunked targets. Interpolation and aggregation differ only in the weights."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xgeostat._types import Array, DaskArray, Floats, Integers, SparseMatrix
from xgeostat.geometry.reach import meeting
from xgeostat.graph.tasks import Key, Layer, call_serially, chunk_key, load
from xgeostat.status import UNWRITTEN, is_present

#: How many values of the grid a task reads at once.
VALUES_PER_CHUNK = 2**22
#: The weights for one chunk of steps on a grid with more cells than this are not kept from one task to the next.
MOST_WEIGHTS_HELD = 2**23

Window = tuple[slice, ...]
Chunks = tuple[tuple[int, ...], ...]


class Weigher(Protocol):
    """Gives the weights of a remapping. A window is one chunk of the grid; `targets` describe one chunk of places."""

    def weights(self, window: Window, *targets: Array) -> SparseMatrix:
        """The weights (target, cell of the window)."""

    def source_box(self, window: Window) -> Floats:
        """A box around all places for which a cell of the window has weight."""

    def target_box(self, *targets: Array) -> Floats:
        """A box around the targets, in the same terms as `source_box`."""


class Weights(NamedTuple):
    """The weights of one chunk of the grid for one chunk of targets."""

    window: Window
    cells: Integers | slice  # those of the window that have any weight
    matrix: SparseMatrix  # (target, cell with weight)
    totals: Floats  # the sum of each target's weights

    def rows(self, chunk: Array) -> Array:
        """A chunk of the grid's values as (step, cell with weight)."""
        cell_count = math.prod(part.stop - part.start for part in self.window)
        return np.reshape(chunk, (-1, cell_count))[:, self.cells]


class TaskLayer:
    """Tasks that are spelled out one by one. A key that is added again stays one task."""

    def __init__(self) -> None:
        self.tasks: Layer = {}

    def add(self, key: Key, *call: object) -> TaskRef:
        self.tasks[key] = Task(key, call_serially, *call)
        return TaskRef(key)

    def share(self, key: str, value: object) -> TaskRef:
        """A value that many tasks use, and that the graph holds once."""
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)


class Remap:
    """Builds the graph that takes `values` (steps, grid) to targets. Only chunks that lie near each other are paired.

    `targets` describe the places, and broadcast to the shape of `chunks`.
    """

    def __init__(
        self, weigher: Weigher, values: DaskArray, step_axes: int, targets: list[DaskArray], chunks: Chunks
    ) -> None:
        self.weigher = weigher
        self.values = values
        self.step_axes = step_axes
        self.targets = targets
        self.chunks = chunks
        grid_chunks = values.chunks[step_axes:]
        self.windows = slices_from_chunks(grid_chunks)
        self.token = tokenize(weigher, grid_chunks, *targets, chunks)
        self.inputs = list(targets)  # what the tasks of `add_weights` read
        self.met = self._windows_met()

    def _windows_met(self) -> list[list[int]]:
        """For each chunk of targets, the windows of the grid that may have weight for it."""
        regions = slices_from_chunks(self.chunks)
        if len(self.windows) <= 1:
            return [[0] for _ in regions]
        arrays = load(self.targets)
        window_boxes = np.array([self.weigher.source_box(window) for window in self.windows])
        met = []
        for region in regions:
            box = self.weigher.target_box(*(cut(array, region) for array in arrays))
            met.append(np.flatnonzero(meeting(box, window_boxes)).tolist())
        return met

    def _shared_weigher(self, layer: TaskLayer) -> TaskRef:
        return layer.share(f"remap-grid-{self.token}", self.weigher)

    def add_weights(self, layer: TaskLayer, index: tuple[int, ...], at: int, places: list[TaskRef]) -> TaskRef:
        """Add the task that gives the `Weights` of window `at` for the chunk of targets with this index."""
        key: Key = (f"remap-weights-{self.token}", *index, at)
        return layer.add(key, _weigh, self._shared_weigher(layer), self.windows[at], *places)

    def weighted_sums(self) -> tuple[DaskArray, DaskArray]:
        """Σ weight · value and Σ weight over the cells that have a value, each with the axes (steps, targets)."""
        sums = self.reduce(_apply, _add_up, count=2)
        return sums[0], sums[1]

    def reduce(
        self, part: Callable[..., object], finish: Callable[..., Array], count: int, beside: Sequence[DaskArray] = ()
    ) -> DaskArray:
        """An array (count, steps, targets) of `finish(weigher, parts, shape, *targets)` for each chunk.

        The parts are `part(weights, chunk)` for each chunk of the grid that the targets meet. Arrays `beside` the
        values, in the same chunks, give `part` further arguments.
        """
        values = self.values
        token = tokenize(self.token, values, part, finish, *beside)
        name = f"remap-{token}"
        step_chunks = values.chunks[: self.step_axes]
        window_indices = list(np.ndindex(*values.numblocks[self.step_axes :]))
        layer = TaskLayer()
        weigher = self._shared_weigher(layer)
        # As tasks of their own, dask would work out all weights first, and so hold them all at once.
        is_large = math.prod(values.shape[self.step_axes :]) > MOST_WEIGHTS_HELD
        inlines_weights = is_large and math.prod(map(len, step_chunks)) == 1

        for index, met in zip(np.ndindex(*map(len, self.chunks)), self.met, strict=True):
            places = [TaskRef(chunk_key(array, index)) for array in self.targets]
            place_shape = chunk_shape(self.chunks, index)
            added = {at: self.add_weights(layer, index, at, places) for at in met}
            weights = {at: layer.tasks.pop(own.key) if inlines_weights else own for at, own in added.items()}
            for steps in np.ndindex(*map(len, step_chunks)):
                parts = []
                for at in met:
                    own = [TaskRef((array.name, *steps, *window_indices[at])) for array in (values, *beside)]
                    parts.append(layer.add((f"remap-part-{token}", *steps, *index, at), part, weights[at], *own))
                shape = (count, *chunk_shape(step_chunks, steps), *place_shape)
                layer.add((name, 0, *steps, *index), finish, weigher, List(*parts), shape, *places)

        graph = HighLevelGraph.from_collections(name, layer.tasks, dependencies=[values, *beside, *self.inputs])
        result_chunks = ((count,), *step_chunks, *self.chunks)
        return da.Array(graph, name, result_chunks, meta=np.empty((0,) * len(result_chunks)))


def chunk_shape(chunks: Chunks, index: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of the chunk with this index."""
    return tuple(sizes[at] for sizes, at in zip(chunks, index, strict=True))


def cut(array: Array, region: Window) -> Array:
    """A region of an array whose axes of length 1 broadcast, and so are kept whole."""
    return array[tuple(part if size > 1 else slice(None) for part, size in zip(region, array.shape, strict=False))]


def _weigh(weigher: Weigher, window: Window, *targets: Array) -> Weights:
    return packed(window, weigher.weights(window, *targets))


def packed(window: Window, weights: SparseMatrix) -> Weights:
    """The weights (target, cell of the window), without the cells that have none if those are many."""
    matrix = weights.tocsr()
    matrix.eliminate_zeros()
    cell_count = matrix.shape[1]
    used = np.flatnonzero(np.bincount(matrix.indices, minlength=cell_count))
    totals = matrix @ np.ones(cell_count)
    uses_most_cells = 2 * len(used) > cell_count
    if uses_most_cells:
        return Weights(window, slice(None), matrix, totals)
    return Weights(window, used, matrix[:, used], totals)


def _apply(weights: Weights, chunk: Array) -> Floats:
    """Σ weight · value and Σ weight over the cells of one chunk that have a value, as (2, step, target)."""
    matrix = weights.matrix
    rows = weights.rows(chunk)
    out = np.empty((2, len(rows), len(weights.totals)))
    sums, totals = out
    for step, row in enumerate(rows):
        values = np.asarray(row, float)
        sums[step] = matrix @ values
        totals[step] = weights.totals
        # A missing or unwritten value shows in the sums, even through a tiny weight.
        is_complete = (np.abs(sums[step]) < 1e-20 * UNWRITTEN).all()
        if not is_complete:
            valid = is_present(values)
            sums[step] = matrix @ np.where(valid, values, 0.0)
            totals[step] = matrix @ valid.astype(float)
    return out


def _add_up(weigher: Weigher, parts: list[Floats], shape: tuple[int, ...], *targets: Array) -> Floats:
    return sum((part.reshape(shape) for part in parts), np.zeros(shape))
