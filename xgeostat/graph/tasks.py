"""What all task graphs here share."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dask
import dask.array as da
import dask.system
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from threadpoolctl import ThreadpoolController


class _SerialBlas:
    """Holds BLAS to one thread from when the first task enters until the last one leaves."""

    def __init__(self) -> None:
        self._lock, self._users, self._limiter = threading.Lock(), 0, contextlib.ExitStack()

    @functools.cached_property
    def _controller(self) -> Any:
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


def call_serially(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task's function. dask supplies the threads, so BLAS gets one."""
    with serial_blas():
        return function(*arguments)


def per_chunk(
    label: str, function: Callable[..., Any], shared: Any, arrays: Sequence[Any], axes: int, skipped: Sequence[int] = ()
) -> Any:
    """An array of objects: `function(shared, *blocks)` for each block along the first `axes` axes.

    The arrays have one chunk along their other axes. `shared` is one key of the graph. The tasks are spelled
    out because dask would fuse a blockwise layer into every task that uses it, and so repeat it. `skipped` is
    the number of leading axes that each array lacks.
    """
    token = tokenize(function, shared, *arrays)
    name, shared_key = f"{label}-{token}", f"{label}-inputs-{token}"
    layer: dict[Any, Any] = {shared_key: DataNode(shared_key, shared)}
    for index in np.ndindex(*arrays[0].numblocks[:axes]):
        blocks = [
            TaskRef(chunk_key(array, index[skip:]))
            for array, skip in itertools.zip_longest(arrays, skipped, fillvalue=0)
        ]
        layer[name, *index] = Task((name, *index), call_serially, function, TaskRef(shared_key), *blocks)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=arrays)
    return da.Array(graph, name, arrays[0].chunks[:axes], meta=np.empty((0,) * axes, object))


def chunk_key(array: Any, index: tuple[int, ...]) -> tuple[Any, ...]:
    padded = index + (0,) * (array.ndim - len(index))
    return array.name, *(at if blocks > 1 else 0 for at, blocks in zip(padded, array.numblocks, strict=True))


def load(arrays: Sequence[Any]) -> list[Any]:
    """Coordinates as numpy arrays. Unless a cluster may hold them, this is too little work for a pool."""
    scheduler = None if active_client() else "synchronous"
    return [np.asarray(array) for array in dask.compute(*arrays, scheduler=scheduler)]


def active_client() -> Any:
    """The distributed client that a computation would run on, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def thread_count() -> int:
    """As many as dask's own threaded scheduler would use."""
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


task = functools.partial(dask.delayed, pure=True)


def total(parts: list[Any]) -> Any:
    """The sum of delayed values, added up in a tree."""
    while len(parts) > 1:
        parts = [task(sum)(parts[start : start + 8]) for start in range(0, len(parts), 8)]
    return parts[0]
