"""Spelling out the tasks of a graph that reduces over the spatial parts of each chunk of steps."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from dask.task_spec import DataNode, List, Task, TaskRef

from xgeostat.graph.tasks import call_serially

_JOINED_AT_ONCE = 8


@dataclass(frozen=True)
class StepLayer:
    """The tasks of one graph, as they are added. Their keys begin with the index of one chunk of steps."""

    token: str
    steps: tuple[int, ...] = ()
    tasks: dict[Hashable, object] = field(default_factory=dict)

    def at(self, steps: tuple[int, ...]) -> "StepLayer":
        """A view that adds to the same tasks, for this chunk of steps."""
        return StepLayer(self.token, steps, self.tasks)

    def add(self, label: str, index: tuple[int, ...], function: Callable[..., object], *arguments: object) -> TaskRef:
        key = (f"{label}-{self.token}", *self.steps, *index)
        assert key not in self.tasks
        self.tasks[key] = Task(key, call_serially, function, *arguments)
        return TaskRef(key)

    def once(self, label: str, function: Callable[..., object], *arguments: object) -> TaskRef:
        return self.add(label, (0,), function, *arguments)

    def each(
        self, label: str, function: Callable[..., object], parts: Sequence[TaskRef], *arguments: object
    ) -> list[TaskRef]:
        """A task `function(part, *arguments)` for each part."""
        return [self.add(label, (at,), function, part, *arguments) for at, part in enumerate(parts)]

    def reduce(self, label: str, join: Callable[[list[Any]], object], parts: Sequence[TaskRef]) -> TaskRef:
        """Join the parts in a tree, so that no task holds more than a few."""
        depth = 0
        while depth == 0 or len(parts) > 1:
            groups = [parts[start : start + _JOINED_AT_ONCE] for start in range(0, len(parts), _JOINED_AT_ONCE)]
            parts = [self.add(label, (depth, at), join, List(*group)) for at, group in enumerate(groups)]
            depth += 1
        return parts[0]

    def hold(self, label: str, value: object) -> TaskRef:
        """A value that the graph holds once, for all steps."""
        key = f"{label}-{self.token}"
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)
