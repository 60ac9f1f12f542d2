"""Weighted sums of a chunked grid at chunked targets. Sampling and aggregating differ only in the weights."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xgeostat._types import Floats, Integers
from xgeostat.geometry.reach import meeting
from xgeostat.graph.tasks import call_serially, chunk_key, load
from xgeostat.status import UNWRITTEN, is_present

#: How many values of the source a task reads at once.
VALUES_PER_CHUNK = 2**22

Window = tuple[slice, ...]
Chunks = tuple[tuple[int, ...], ...]


class Weigher(Protocol):
    def weights(self, window: Window, *targets: Any) -> Any:
        """A sparse matrix (target, cell of the window)."""

    def source_box(self, window: Window) -> Floats: ...

    def target_box(self, *targets: Any) -> Floats: ...


class Weights(NamedTuple):
    window: Window
    cells: Integers | slice  # those of the window that have any weight
    matrix: Any  # (target, cell with weight)
    totals: Floats

    def rows(self, block: Any) -> Any:
        """A block of the source as (step, cell with weight)."""
        return np.reshape(block, (-1, math.prod(part.stop - part.start for part in self.window)))[:, self.cells]


class Remap:
    """`source` has the axes (steps, grid). `targets` describe the places, and broadcast to the shape of `chunks`."""

    def __init__(self, weigher: Weigher, source: Any, step_axes: int, targets: list[Any], chunks: Chunks) -> None:
        self.weigher, self.source, self.step_axes, self.targets, self.chunks = (
            weigher,
            source,
            step_axes,
            targets,
            chunks,
        )
        self.windows, regions = slices_from_chunks(source.chunks[step_axes:]), slices_from_chunks(chunks)
        self.token = tokenize(weigher, source.chunks[step_axes:], *targets, chunks)
        self.met = [[0]] * len(regions)
        if len(self.windows) > 1:
            arrays, boxes = load(targets), np.array([weigher.source_box(window) for window in self.windows])
            reaches = (weigher.target_box(*(cut(array, region) for array in arrays)) for region in regions)
            self.met = [np.flatnonzero(meeting(box, boxes)).tolist() for box in reaches]

    def weighted_sums(self) -> tuple[Any, Any]:
        """Σ weight · value and Σ weight over the cells that have a value, each with the axes (steps, targets)."""
        sums = self.reduce(_apply, _add_up, 2)
        return sums[0], sums[1]

    def reduce(self, part: Callable[..., Any], finish: Callable[..., Any], count: int) -> Any:
        """An array (count, steps, targets) of `finish(weigher, parts, shape, *targets)` for each chunk.

        The parts are `part(weights, block)` for each block of the source that the chunk meets.
        """
        source, token = self.source, tokenize(self.token, self.source, part, finish)
        name, shared = f"remap-{token}", TaskRef(f"remap-grid-{self.token}")
        blocks = list(np.ndindex(*source.numblocks[self.step_axes :]))
        layer: dict[Any, Any] = {shared.key: DataNode(shared.key, self.weigher)}

        def add(key: Any, *call: Any) -> Any:
            layer[key] = Task(key, call_serially, *call)
            return TaskRef(key)

        for chunk, met in zip(np.ndindex(*map(len, self.chunks)), self.met, strict=True):
            places = [TaskRef(chunk_key(array, chunk)) for array in self.targets]
            shape = tuple(sizes[at] for sizes, at in zip(self.chunks, chunk, strict=True))
            weights = {
                at: add((f"remap-weights-{self.token}", *chunk, at), _weigh, shared, self.windows[at], *places)
                for at in met
            }
            for steps in np.ndindex(*source.numblocks[: self.step_axes]):
                parts = [
                    add(
                        (f"remap-part-{token}", *steps, *chunk, at),
                        part,
                        weights[at],
                        TaskRef((source.name, *steps, *blocks[at])),
                    )
                    for at in met
                ]
                lengths = tuple(sizes[at] for sizes, at in zip(source.chunks, steps, strict=False))
                add((name, 0, *steps, *chunk), finish, shared, List(*parts), (count, *lengths, *shape), *places)
        graph = HighLevelGraph.from_collections(name, layer, dependencies=[source, *self.targets])
        every = ((count,), *source.chunks[: self.step_axes], *self.chunks)
        return da.Array(graph, name, every, meta=np.empty((0,) * len(every)))


def cut(array: Any, region: Window) -> Any:
    """A region of an array in which an axis of 1 broadcasts."""
    return array[tuple(part if size > 1 else slice(None) for part, size in zip(region, array.shape, strict=False))]


def _weigh(weigher: Weigher, window: Window, *targets: Any) -> Weights:
    matrix = weigher.weights(window, *targets).tocsr()
    matrix.eliminate_zeros()
    used, totals = (
        np.flatnonzero(np.bincount(matrix.indices, minlength=matrix.shape[1])),
        matrix @ np.ones(matrix.shape[1]),
    )
    if 2 * len(used) > matrix.shape[1]:
        return Weights(window, slice(None), matrix, totals)
    return Weights(window, used, matrix[:, used], totals)


def _apply(weights: Weights, block: Any) -> Floats:
    matrix, rows = weights.matrix, weights.rows(block)
    out = np.empty((2, len(rows), len(weights.totals)))
    for step, row in enumerate(rows):
        values = np.asarray(row, float)
        out[0, step], out[1, step] = matrix @ values, weights.totals
        # A missing or unwritten value shows in the sums, even through a tiny weight.
        if not (np.abs(out[0, step]) < 1e-20 * UNWRITTEN).all():
            valid = is_present(values)
            out[0, step], out[1, step] = matrix @ np.where(valid, values, 0.0), matrix @ valid.astype(float)
    return out


def _add_up(weigher: Weigher, parts: list[Floats], shape: tuple[int, ...], *targets: Any) -> Floats:
    return sum((part.reshape(shape) for part in parts), np.zeros(shape))
