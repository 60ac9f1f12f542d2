"""Computing arrays chunk by chunk, and handing each chunk to this process as soon as it is ready."""

import math
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import dask
import dask.array as da
import dask.local
import dask.multiprocessing
import dask.threaded
from dask.array.core import slices_from_chunks
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.optimization import cull
from dask.task_spec import Task, TaskRef
from tqdm.auto import tqdm

from xgeostat._types import Array, DaskArray
from xgeostat.errors import GeostatError
from xgeostat.graph.installments import Deliver, Graph, stream_at_once, stream_in_installments
from xgeostat.graph.tasks import active_client

Scheduler: TypeAlias = Callable[..., Any]

_SCHEDULERS_WITH_CALLBACKS = (dask.threaded.get, dask.multiprocessing.get, dask.local.get_sync, dask.local.get_async)
_VALUES_PER_BATCH = 2**25


@dataclass(frozen=True)
class _Chunk:
    array: int  # which of the arrays it belongs to
    key: tuple[Hashable, ...]
    region: tuple[slice, ...]

    @property
    def size(self) -> int:
        return math.prod(part.stop - part.start for part in self.region)


def stream(
    arrays: Sequence[DaskArray],
    receive: Callable[[int, tuple[slice, ...], Array], None],
    label: str,
    done: Callable[[int, tuple[int, ...]], bool] | None = None,
    *,
    hold_back: bool = True,
) -> None:
    """Call `receive(index of the array, region, values)` once for every chunk, in this thread, on any scheduler.

    Chunks for which `done(index of the array, index of the chunk)` holds are not computed. With `hold_back`, the
    workers of a cluster wait for `receive`, as dask's own threads and processes always do.
    """
    name = f"deliver-{uuid.uuid4().hex}"
    waiting: dict[Hashable, _Chunk] = {(name, at): chunk for at, chunk in enumerate(_chunks(arrays, done))}
    if not waiting:
        return
    graph = _graph(arrays, name, waiting)

    with tqdm(total=len(waiting), desc=label, unit="chunk") as progress:

        def deliver(key: Hashable, values: Array | None, *_: object) -> None:
            if key in waiting and values is not None:
                chunk = waiting.pop(key)
                receive(chunk.array, chunk.region, values)
                progress.update()

        get = dask.base.get_scheduler(collections=arrays)
        client = active_client()
        if client and hold_back:
            stream_in_installments(client, graph, list(waiting), deliver, len(arrays))
        elif client:
            stream_at_once(client, graph, list(waiting), deliver)
        elif getattr(get, "func", get) in _SCHEDULERS_WITH_CALLBACKS:
            _stream_by_callback(get, graph, list(waiting), deliver)
        else:
            _stream_in_batches(get, graph, list(_batches(waiting)), deliver)
    if waiting:
        raise GeostatError(
            f"The dask scheduler returned without {len(waiting)} of the chunks, so {label} was not written. "
            'Use another, as in dask.config.set(scheduler="threads").'
        )


def _chunks(arrays: Sequence[DaskArray], done: Callable[[int, tuple[int, ...]], bool] | None) -> Iterator[_Chunk]:
    for at, array in enumerate(arrays):
        for key, region in zip(flatten(array.__dask_keys__()), slices_from_chunks(array.chunks), strict=True):
            if done is None or not done(at, key[1:]):
                yield _Chunk(at, key, region)


def _graph(arrays: Sequence[DaskArray], name: str, chunks: dict[Hashable, _Chunk]) -> Graph:
    """The optimised graph, with a task that passes each chunk on under a key of its own."""
    graph = HighLevelGraph.merge(*(array.dask for array in arrays))
    keys = [chunk.key for chunk in chunks.values()]
    deliveries = {key: Task(key, _pass_on, TaskRef(chunk.key)) for key, chunk in chunks.items()}
    if not any(layer.annotations for layer in graph.layers.values()):
        return dict(da.optimize(graph, keys)) | deliveries
    # Retries, resources and the like belong to layers, which the fusion of single tasks would dissolve.
    with dask.config.set({"optimization.fuse.active": False}):
        graph = da.optimize(graph, keys)
    layers = {**graph.layers, name: MaterializedLayer(deliveries)}
    delivered: Graph = HighLevelGraph(layers, {**graph.dependencies, name: set(graph.layers)})
    return delivered


def _stream_by_callback(get: Scheduler, graph: Graph, keys: list[Hashable], deliver: Deliver) -> None:
    # A scheduler keeps what it is asked for, so it is asked only for the tasks that drop the chunks.
    name = f"drop-{uuid.uuid4().hex}"
    drops = {(name, at): Task((name, at), _drop, TaskRef(key)) for at, key in enumerate(keys)}
    get(dict(graph) | drops, list(drops), callbacks=[(None, None, None, deliver, None)], optimize_graph=False)


def _stream_in_batches(get: Scheduler, graph: Graph, batches: list[list[Hashable]], deliver: Deliver) -> None:
    """All that any scheduler promises is to return what it is asked for, so it is asked for a part at a time."""
    tasks = dict(graph)
    for keys in batches:
        needed, _ = cull(tasks, keys)
        for key, values in zip(keys, get(needed, keys) or (), strict=False):
            deliver(key, values)


def _batches(chunks: dict[Hashable, _Chunk]) -> Iterator[list[Hashable]]:
    """Keys whose chunks fit in memory together. Those at one place stay together, as one task makes them all."""
    by_place: dict[tuple[Hashable, ...], list[Hashable]] = {}
    for key, chunk in chunks.items():
        by_place.setdefault(chunk.key[1:], []).append(key)
    batch: list[Hashable] = []
    size = 0
    for keys in by_place.values():
        if size >= _VALUES_PER_BATCH:
            yield batch
            batch = []
            size = 0
        batch += keys
        size += sum(chunks[key].size for key in keys)
    yield batch


def _pass_on(values: Array) -> Array:
    return values


def _drop(values: Array) -> None:
    pass
