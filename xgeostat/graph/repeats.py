"""Working chunks out once more, where keeping them from the first time would take too much memory."""

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any

from dask._task_spec import convert_legacy_graph
from dask.task_spec import DataNode, Task, TaskRef


class Repeater:
    """Copies tasks of a graph under new keys. `tasks` has all the copies."""

    def __init__(self, graph: Mapping[Any, Any]) -> None:
        # Constants and persisted chunks are in memory anyway.
        self._originals = {
            key: task
            for key, task in convert_legacy_graph(graph).items()
            if not isinstance(task, DataNode) and all(needed in graph for needed in task.dependencies)
        }
        self.tasks: dict[Hashable, object] = {}

    def repeat(
        self, token: str, chunks: Sequence[Sequence[TaskRef]], after: TaskRef | None = None
    ) -> list[list[TaskRef]]:
        """Copies of some results for each chunk, with all that leads to those. No copy runs before `after`.

        What both the first and the last chunk need, such as a factorisation, does not grow with their number, and so
        is not copied.
        """
        shared = self._shared(chunks[0], chunks[-1])
        copied = self._leading_to((result for results in chunks for result in results), shared)
        names = {key: _renamed(key, token) for key in copied}
        for key, name in names.items():
            task = self._originals[key]
            inputs = {needed: names[needed] for needed in task.dependencies if needed in names}
            if inputs:
                self.tasks[name] = task.substitute(inputs, key=name)
            else:
                self.tasks[name] = Task(name, _first, task, after)
        return [[TaskRef(names.get(result.key, result.key)) for result in results] for results in chunks]

    def _shared(self, one: Sequence[TaskRef], other: Sequence[TaskRef]) -> set[Hashable]:
        """The keys at which the ways to both meet. A covariate's chunks lead to the factorisation, but are not such."""
        shared: set[Hashable] = set()
        while common := self._leading_to(one, shared) & self._leading_to(other, shared):
            shared |= common - {needed for key in common for needed in self._originals[key].dependencies}
        return shared

    def _leading_to(self, results: Iterable[TaskRef], without: Set[Hashable]) -> set[Hashable]:
        found: set[Hashable] = set()
        stack = [result.key for result in results]
        while stack:
            key = stack.pop()
            if key in self._originals and key not in found and key not in without:
                found.add(key)
                stack += self._originals[key].dependencies
        return found


def _renamed(key: Hashable, token: str) -> Hashable:
    """A scheduler groups tasks by the start of their keys, so that is kept."""
    if isinstance(key, tuple):
        return (f"{key[0]}-{token}", *key[1:])
    return f"{key}-{token}"


def _first(result: object, awaited: object) -> object:
    return result
