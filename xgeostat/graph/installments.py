"""Handing a graph to a cluster a part at a time, so that the workers cannot outrun whoever takes their chunks.

No task runs twice: what a later part needs stays on the cluster as a future until that part has been delivered.
"""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.order import order
from dask.task_spec import Task, TaskRef

from xgeostat._types import Array

# distributed is optional, and a graph holds tasks in several forms.
Client: TypeAlias = Any
Future: TypeAlias = Any
Graph: TypeAlias = Mapping[Any, Any]
#: Takes the key and the values of a chunk.
Deliver: TypeAlias = Callable[[Hashable, Array], None]

# Of each array. With fewer, threads would wait for the client between their chunks.
_CHUNKS_PER_THREAD = 4


def stream_at_once(client: Client, graph: Graph, keys: list[Hashable], deliver: Deliver) -> None:
    """Let the workers run freely. This suits chunks that take no memory."""
    from distributed import as_completed

    pending = as_completed(client.get(graph, keys, sync=False), loop=client.loop)
    try:
        for future in pending:
            deliver(future.key, future.result())
            future.release()
    finally:
        pending.clear()


def stream_in_installments(client: Client, graph: Graph, keys: list[Hashable], deliver: Deliver, arrays: int) -> None:
    """Keep at most a few chunks for each thread and array between their submission and their delivery."""
    from distributed import as_completed

    def most_in_flight() -> int:
        threads: int = sum(client.nthreads().values())  # a cluster may grow while it works
        return _CHUNKS_PER_THREAD * arrays * max(threads, 1)

    limit = most_in_flight()
    if len(keys) <= limit:
        stream_at_once(client, graph, keys, deliver)
        return
    remainder = _Remainder(graph, keys)
    pending = as_completed(loop=client.loop)
    # For each chunk in flight, the futures of earlier installments that it may depend on.
    in_flight: dict[Hashable, list[Future]] = {}
    try:
        while remainder.keys or in_flight:
            if remainder.keys and len(in_flight) <= limit // 2:
                limit = max(most_in_flight(), len(in_flight) + 1)
                futures, borrowed = remainder.submit(client, limit - len(in_flight))
                in_flight |= {future.key: borrowed for future in futures}
                pending.update(futures)
                del borrowed
            future = next(pending)
            deliver(future.key, future.result())
            future.release()
            del in_flight[future.key]
    finally:
        pending.clear()
        in_flight.clear()
        remainder.held.clear()


class _Remainder:
    """What has not been submitted of a graph. `keys` has the chunks in the order that needs the least memory."""

    def __init__(self, graph: Graph, keys: list[Hashable]) -> None:
        self._tasks = dict(graph)
        layers = getattr(graph, "layers", {})
        self._annotations = {name: layer.annotations for name, layer in layers.items() if layer.annotations}
        self._layer_of = {key: name for name in self._annotations for key in layers[name]}
        self._needs = _dependencies(self._tasks, keys)
        self._waiting_users = Counter(needed for needs in self._needs.values() for needed in needs)
        skeleton = {key: Task(key, print, *map(TaskRef, needs)) for key, needs in self._needs.items()}  # never run
        self.keys = deque(sorted(keys, key=order(skeleton).__getitem__))
        self.held: dict[Hashable, Future] = {}

    def submit(self, client: Client, count: int) -> tuple[list[Future], list[Future]]:
        """Start the next chunks. Give their futures, and those of the earlier results that they use."""
        keys = [self.keys.popleft() for _ in range(min(count, len(self.keys)))]
        new: dict[Hashable, object] = {}
        borrowed: dict[Hashable, Future] = {}
        stack = list(keys)
        while stack:
            key = stack.pop()
            if key in self.held:
                borrowed[key] = self.held[key]
            elif key not in new:
                new[key] = self._tasks.pop(key)
                stack += self._needs[key]
                self._waiting_users.subtract(self._needs[key])
        kept = [key for key in new if self._waiting_users[key]]
        futures = client.get(self._annotated(new | borrowed), keys + kept, sync=False, fifo_timeout="0ms")
        self.held.update(zip(kept, futures[len(keys) :], strict=True))
        for key in borrowed:
            if not self._waiting_users[key]:
                del self.held[key]
        return futures[: len(keys)], list(borrowed.values())

    def _annotated(self, tasks: dict[Hashable, object]) -> Graph:
        """The tasks with the retries, resources and the like of the layers that they came from."""
        if not self._annotations:
            return tasks
        by_layer: dict[str, dict[Hashable, object]] = {}
        for key, task in tasks.items():
            by_layer.setdefault(self._layer_of.get(key, "plain"), {})[key] = task
        layers = {name: MaterializedLayer(part, self._annotations.get(name)) for name, part in by_layer.items()}
        graph: Graph = HighLevelGraph(layers, {name: set() for name in layers})
        return graph


def _dependencies(tasks: Graph, keys: Iterable[Hashable]) -> dict[Hashable, list[Hashable]]:
    """What each task needs, for all that lead to these keys. Persisted chunks need nothing."""
    needs: dict[Hashable, list[Hashable]] = {}
    stack = list(keys)
    while stack:
        key = stack.pop()
        if key not in needs:
            needs[key] = [other for other in get_dependencies(tasks, key) if other != key and other in tasks]
            stack += needs[key]
    return needs
