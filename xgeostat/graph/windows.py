"""Tasks that each see a window of time. Time is the last step axis, and the other ones have chunks of 1."""

from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xgeostat._types import Floats
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.tasks import call_serially
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.methods.observations import Observations, stack


def per_window(
    label: str,
    function: Callable[..., Any],
    shared: Any,
    data: LazyObservations,
    times: Floats,
    pieces: Sequence[tuple[slice, Any]],
    sizes: Sequence[int],
    extra: Any = None,
) -> Any:
    """An array of objects: `function(shared, window, own)` for each piece (the data's steps, own), of these sizes.

    `extra` holds a further argument for each index along the other step axes.
    """
    blocks = data.blocks()
    token, edges = tokenize(function, shared, blocks, times, pieces, extra), np.cumsum([0, *blocks.chunks[-1]])
    name, shared_key = f"{label}-{token}", f"{label}-inputs-{token}"
    layer: dict[Any, Any] = {shared_key: DataNode(shared_key, shared)}
    for index in np.ndindex(*blocks.numblocks[:-1], len(pieces)):
        span, own = pieces[index[-1]]
        first, stop = np.searchsorted(edges, span.start, "right") - 1, np.searchsorted(edges, span.stop)
        needed = List(*(TaskRef((blocks.name, *index[:-1], at)) for at in range(first, stop)))
        more = [] if extra is None else [TaskRef((extra.name, *index[:-1]))]
        given = DataNode(None, (function, times[span], span.start - edges[first], own))
        layer[name, *index] = Task(
            (name, *index), call_serially, _with_window, TaskRef(shared_key), given, needed, *more
        )
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[blocks] if extra is None else [blocks, extra])
    return da.Array(graph, name, (*blocks.chunks[:-1], tuple(sizes)), meta=np.empty((0,) * blocks.ndim, object))


def _with_window(shared: Any, given: tuple[Any, ...], blocks: list[tuple[Observations, Any]], *more: Any) -> Any:
    function, times, skipped, own = given
    data = stack([block for block, _ in blocks])
    data = data.select(skipped + np.arange(len(times)), np.arange(data.values.shape[1]))
    return function(shared, TimeWindow(data, times), own, *more)


def gathered_along_last(label: str, function: Callable[..., Any], blocks: Any) -> Any:
    """An array of objects without the last axis: `function(*blocks)` for all blocks along it."""
    name, layer = f"{label}-{tokenize(function, blocks)}", {}
    for index in np.ndindex(*blocks.numblocks[:-1]):
        needed = (TaskRef((blocks.name, *index, at)) for at in range(blocks.numblocks[-1]))
        layer[name, *index] = Task((name, *index), function, *needed)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[blocks])
    return da.Array(graph, name, blocks.chunks[:-1], meta=np.empty((0,) * (blocks.ndim - 1), object))
