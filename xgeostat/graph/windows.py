"""Tasks that each see a window of time. Time is the last step axis, and the other ones have chunks of 1."""

from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xgeostat._types import DaskArray, Floats
from xgeostat.graph.observations import LazyObservations, ObservedChunk
from xgeostat.graph.tasks import call_serially
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.methods.observations import stack


class _Piece(NamedTuple):
    """What one task is to do."""

    function: Callable[..., object]
    times: Floats  # of its window
    skipped: int  # steps of its first chunk that lie before the window
    own: object


def per_window(
    label: str,
    function: Callable[..., object],
    shared: object,
    data: LazyObservations,
    times: Floats,
    pieces: Sequence[tuple[slice, object]],
    sizes: Sequence[int],
    extra: DaskArray | None = None,
) -> DaskArray:
    """An array of objects: `function(shared, window, own)` for each piece, in chunks of these sizes.

    A piece is the span of the data's steps that makes its window, and an argument of its own. `extra` holds a further
    argument for each index along the other step axes.
    """
    chunks = data.blocks()
    edges = np.cumsum([0, *chunks.chunks[-1]])
    token = tokenize(function, shared, chunks, times, pieces, extra)
    name = f"{label}-{token}"
    shared_key = f"{label}-inputs-{token}"
    layer: dict[Hashable, object] = {shared_key: DataNode(shared_key, shared)}
    for *others, at in np.ndindex(*chunks.numblocks[:-1], len(pieces)):
        span, own = pieces[at]
        first = np.searchsorted(edges, span.start, "right") - 1
        stop = np.searchsorted(edges, span.stop)
        needed = List(*(TaskRef((chunks.name, *others, chunk)) for chunk in range(first, stop)))
        piece = DataNode(None, _Piece(function, times[span], span.start - edges[first], own))
        more = [] if extra is None else [TaskRef((extra.name, *others))]
        key = (name, *others, at)
        layer[key] = Task(key, call_serially, _with_window, TaskRef(shared_key), piece, needed, *more)
    dependencies = [chunks] if extra is None else [chunks, extra]
    graph = HighLevelGraph.from_collections(name, layer, dependencies=dependencies)
    return da.Array(graph, name, (*chunks.chunks[:-1], tuple(sizes)), meta=np.empty((0,) * chunks.ndim, object))


def _with_window(shared: object, piece: _Piece, chunks: list[ObservedChunk], *more: object) -> object:
    data = stack([chunk.data for chunk in chunks])
    data = data.of_steps(piece.skipped + np.arange(len(piece.times)))
    return piece.function(shared, TimeWindow(data, piece.times), piece.own, *more)


def gathered_along_last(label: str, function: Callable[..., object], chunks: DaskArray) -> DaskArray:
    """An array of objects without the last axis: `function(*objects)` for all the objects along it."""
    name = f"{label}-{tokenize(function, chunks)}"
    layer = {}
    for index in np.ndindex(*chunks.numblocks[:-1]):
        needed = (TaskRef((chunks.name, *index, at)) for at in range(chunks.numblocks[-1]))
        layer[name, *index] = Task((name, *index), function, *needed)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[chunks])
    return da.Array(graph, name, chunks.chunks[:-1], meta=np.empty((0,) * (chunks.ndim - 1), object))
