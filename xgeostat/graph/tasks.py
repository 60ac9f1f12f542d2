"""What all task graphs here share."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import dask
import dask.array as da
import dask.system
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from threadpoolctl import ThreadpoolController

from xgeostat._types import Array, DaskArray, Delayed

Key: TypeAlias = str | tuple[str | int, ...]
#: The tasks and constants of one layer of a graph.
Layer: TypeAlias = dict[Key, Task | DataNode]
Result = TypeVar("Result")


class _SerialBlas:
    """Holds BLAS to one thread from when the first task enters until the last one leaves."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter = contextlib.ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

        return ThreadpoolController()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limiter.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.close()


serial_blas = _SerialBlas()


def call_serially(function: Callable[..., Result], *arguments: object) -> Result:
    """Run a task's function. dask supplies the threads, so BLAS gets one."""
    with serial_blas():
        return function(*arguments)


def per_chunk(
    label: str,
    function: Callable[..., object],
    shared: object,
    arrays: Sequence[DaskArray],
    axes: int,
    skipped: Sequence[int] = (),
    setup: Callable[..., object] | None = None,
) -> DaskArray:
    """An array of objects: `function(shared, *chunks)` for each chunk along the first `axes` axes.

    The arrays have one chunk along their other axes. `shared` is one key of the graph. The tasks are spelled
    out because dask would fuse a blockwise layer into every task that uses it, and so repeat it. `skipped` is
    the number of leading axes that each array lacks. With `setup`, one task first turns `shared` into `setup(shared)`.
    """
    token = tokenize(function, shared, *arrays)
    name = f"{label}-{token}"
    shared_key = f"{label}-inputs-{token}"
    layer: Layer = {shared_key: DataNode(shared_key, shared)}
    if setup is not None:
        layer[shared_key] = Task(shared_key, call_serially, setup, DataNode(None, shared))
    for index in np.ndindex(*arrays[0].numblocks[:axes]):
        chunks = [
            TaskRef(chunk_key(array, index[skip:]))
            for array, skip in itertools.zip_longest(arrays, skipped, fillvalue=0)
        ]
        key = (name, *index)
        layer[key] = Task(key, call_serially, function, TaskRef(shared_key), *chunks)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=arrays)
    return da.Array(graph, name, arrays[0].chunks[:axes], meta=np.empty((0,) * axes, object))


def chunk_index(array: DaskArray, index: tuple[int, ...]) -> tuple[int, ...]:
    """The index of the array's chunk that lies at `index`. An axis with one chunk broadcasts, and may be left out."""
    padded = index + (0,) * (array.ndim - len(index))
    return tuple(at if count > 1 else 0 for at, count in zip(padded, array.numblocks, strict=True))


def chunk_key(array: DaskArray, index: tuple[int, ...]) -> Key:
    """The key in the graph of the chunk that `chunk_index` finds."""
    return array.name, *chunk_index(array, index)


def load(arrays: Sequence[Array | DaskArray]) -> list[Array]:
    """Read coordinates into memory. This is too little work for a pool of threads, but a cluster may hold them."""
    scheduler = None if active_client() else "synchronous"
    return [np.asarray(array) for array in dask.compute(*arrays, scheduler=scheduler)]


def active_client() -> Any:
    """The distributed client that a computation would run on, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def thread_count() -> int:
    """The number of threads that dask's own threaded scheduler would use."""
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


#: Delays a call under a name that follows from its arguments.
task = functools.partial(dask.delayed, pure=True)


def total(parts: list[Delayed]) -> Delayed:
    """The sum of delayed values, added up in a tree."""
    while len(parts) > 1:
        parts = [task(sum)(parts[start : start + 8]) for start in range(0, len(parts), 8)]
    return parts[0]
