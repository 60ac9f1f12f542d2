"""Computing arrays chunk by chunk, and handing each chunk to this process as soon as it is ready."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
from dask.array.core import slices_from_chunks
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from tqdm.auto import tqdm

from xgeostat.graph.tasks import active_client


def stream(
    arrays: Sequence[Any],
    receive: Callable[[int, tuple[slice, ...], Any], None],
    label: str,
    done: Callable[[int, tuple[int, ...]], bool] | None = None,
) -> None:
    """Call `receive(index of the array, region, values)` for every chunk, in this thread, on any scheduler.

    Chunks for which `done(index of the array, index of the chunk)` holds are not computed.
    """
    regions = [
        {
            key: region
            for key, region in zip(flatten(array.__dask_keys__()), slices_from_chunks(array.chunks), strict=True)
            if not (done and done(index, key[1:]))
        }
        for index, array in enumerate(arrays)
    ]
    if not any(regions):
        return
    graph = dict(da.optimize(HighLevelGraph.merge(*(array.dask for array in arrays)), [list(own) for own in regions]))
    name = f"deliver-{uuid.uuid4().hex}"
    places: dict[Any, tuple[int, tuple[slice, ...]]] = {}
    for index, own in enumerate(regions):
        for key, region in own.items():
            delivery = name, len(places)
            graph[delivery], places[delivery] = Task(delivery, _pass_on, TaskRef(key)), (index, region)

    with tqdm(total=len(places), desc=label, unit="chunk") as progress:

        def deliver(key: Any, values: Any, *_: Any) -> None:
            if key in places:
                receive(*places[key], values)
                progress.update()

        if client := active_client():
            _stream_from_cluster(client, graph, list(places), deliver)
        else:
            # A scheduler keeps what it is asked for, so it is asked only for the tasks that drop the chunks.
            drops = {(f"drop-{name}", at): TaskRef(key) for at, key in enumerate(places)}
            graph.update({key: Task(key, _drop, chunk) for key, chunk in drops.items()})
            get = dask.base.get_scheduler(collections=arrays)
            get(graph, list(drops), callbacks=[(None, None, None, deliver, None)], optimize_graph=False)


def _stream_from_cluster(client: Any, graph: Any, keys: list[Any], deliver: Callable[[Any, Any], None]) -> None:
    from distributed import as_completed

    pending = as_completed(client.get(graph, keys, sync=False), loop=client.loop)
    try:
        for future in pending:
            deliver(future.key, future.result())
            future.release()
    finally:
        pending.clear()


def _pass_on(values: Any) -> Any:
    return values


def _drop(values: Any) -> None:
    pass
