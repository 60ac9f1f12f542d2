"""Weighted sums of a chunked grid at chunked targets. Sampling and aggregating differ only in the weights."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xgeostat._types import Floats
from xgeostat.geometry.reach import meeting
from xgeostat.graph.tasks import block_key, load

#: How many values of the source a task reads at once.
VALUES_PER_BLOCK = 2**22

Window = tuple[slice, ...]


class Weigher(Protocol):
    def weights(self, window: Window, *targets: Any) -> Any:
        """A sparse matrix (target, cell of the window)."""

    def source_box(self, window: Window) -> Floats: ...

    def target_box(self, *targets: Any) -> Floats: ...


def weighted_sums(
    weigher: Weigher, source: Any, step_axes: int, targets: list[Any], chunks: tuple[tuple[int, ...], ...]
) -> tuple[Any, Any]:
    """Σ weight · value and Σ weight over the cells that have a value, each with the axes (steps, targets).

    `targets` describe the places, with one axis for each of `chunks`; an axis of 1 broadcasts.
    """
    token = tokenize(weigher, source, *targets, chunks)
    name, shared = f"remap-{token}", f"remap-grid-{token}"
    blocks = list(np.ndindex(*source.numblocks[step_axes:]))
    windows = slices_from_chunks(source.chunks[step_axes:])
    layer: dict[Any, Any] = {shared: DataNode(shared, weigher)}

    def add(key: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        layer[key] = Task(key, function, *arguments)
        return TaskRef(key)

    for chunk, met in zip(np.ndindex(*map(len, chunks)), _blocks_met(weigher, windows, targets, chunks), strict=True):
        places = [TaskRef(block_key(array, chunk)) for array in targets]
        shape = tuple(sizes[at] for sizes, at in zip(chunks, chunk, strict=True))
        matrices = {
            at: add((f"remap-weights-{token}", *chunk, at), _weigh, TaskRef(shared), windows[at], *places) for at in met
        }
        for steps in np.ndindex(*source.numblocks[:step_axes]):
            parts = [
                add(
                    (f"remap-part-{token}", *steps, *chunk, at),
                    _apply,
                    matrix,
                    TaskRef((source.name, *steps, *blocks[at])),
                )
                for at, matrix in matrices.items()
            ]
            lengths = tuple(sizes[at] for sizes, at in zip(source.chunks, steps, strict=False))
            add((name, 0, *steps, *chunk), _add_up, List(*parts), (2, *lengths, *shape))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[source, *targets])
    every = ((2,), *source.chunks[:step_axes], *chunks)
    sums = da.Array(graph, name, every, meta=np.empty((0,) * len(every)))
    return sums[0], sums[1]


def _blocks_met(
    weigher: Weigher, windows: list[Window], targets: list[Any], chunks: tuple[tuple[int, ...], ...]
) -> list[list[int]]:
    regions = slices_from_chunks(chunks)
    if len(windows) == 1:
        return [[0]] * len(regions)
    arrays, boxes = load(targets), np.array([weigher.source_box(window) for window in windows])
    return [
        np.flatnonzero(meeting(weigher.target_box(*(cut(array, region) for array in arrays)), boxes)).tolist()
        for region in regions
    ]


def cut(array: Any, region: Window) -> Any:
    """A region of an array in which an axis of 1 broadcasts."""
    return array[tuple(part if size > 1 else slice(None) for part, size in zip(region, array.shape, strict=False))]


def _weigh(weigher: Weigher, window: Window, *targets: Any) -> tuple[Any, Any, Floats]:
    """The matrix cut down to the cells that it uses, those cells, and the sum of each row."""
    matrix = weigher.weights(window, *targets).tocsr()
    matrix.eliminate_zeros()
    used = np.flatnonzero(np.bincount(matrix.indices, minlength=matrix.shape[1]))
    totals = matrix @ np.ones(matrix.shape[1])
    return (
        (matrix, None, totals)
        if 2 * len(used) > matrix.shape[1]
        else (matrix[:, used], (used, matrix.shape[1]), totals)
    )


def _apply(weighed: tuple[Any, Any, Floats], block: Any) -> Floats:
    matrix, subset, totals = weighed
    rows = np.reshape(block, (-1, subset[1] if subset else matrix.shape[1]))
    out = np.empty((2, len(rows), len(totals)))
    for step, row in enumerate(rows):
        values = np.asarray(row[subset[0]] if subset else row, float)
        out[0, step], out[1, step] = matrix @ values, totals
        if not math.isfinite(out[0, step].sum()):
            valid = np.isfinite(values)
            out[0, step], out[1, step] = matrix @ np.where(valid, values, 0.0), matrix @ valid.astype(float)
    return out


def _add_up(parts: list[Floats], shape: tuple[int, ...]) -> Floats:
    return sum((part.reshape(shape) for part in parts), np.zeros(shape))
