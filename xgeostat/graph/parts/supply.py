"""Bringing each group of targets the observations that it can need.

A group depends on the parts beside it, and on one small "rim" key for all that any group needs from farther away,
such as the far side of a hole. Which those are shows only in the values.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from dask.task_spec import DataNode, List, Task, TaskRef

from xgeostat._types import Floats, Integers
from xgeostat.graph.step_layer import StepLayer
from xgeostat.methods.kriging.parts import needs
from xgeostat.methods.kriging.parts.needs import Balls, Need, Summary
from xgeostat.methods.kriging.parts.part import Part
from xgeostat.methods.kriging.parts.predictor import Surroundings
from xgeostat.methods.solvers.recipe import Recipe

#: For each group, the parts beside it. Any choice gives the same values, and a good one keeps the rim small.
Links: TypeAlias = Sequence[tuple[int, ...]]


class Groups(NamedTuple):
    """Groups of targets."""

    label: str
    balls: TaskRef | List  # a list with the `Balls` of each
    links: Links
    at_least: int = 0  # so many of the nearest sites are needed, whatever the neighbourhood


class _Bounds(NamedTuple):
    """What each group can need, and what it has to know of whole steps."""

    needs: list[Need]
    counts: Integers
    ends: Floats


def add_supply(layer: StepLayer, recipe: TaskRef, parts: list[TaskRef], groups: Groups) -> list[Task]:
    """For each group, an argument for its task that stands for its `Surroundings`."""
    label = groups.label
    summaries = [layer.add(f"{label}-summary", (at,), needs.summarize, recipe, part) for at, part in enumerate(parts)]
    bounds = layer.once(f"{label}-needs", _bounds, recipe, List(*summaries), groups.balls, groups.at_least)
    links = layer.hold(f"{label}-links", groups.links)
    rims = [layer.add(f"{label}-part-rim", (at,), _rim, part, at, bounds, links) for at, part in enumerate(parts)]
    rim = layer.once(f"{label}-rim", list, List(*rims))
    return [
        Task(None, _surroundings, bounds, at, DataNode(None, beside), List(*(parts[part] for part in beside)), rim)
        for at, beside in enumerate(groups.links)
    ]


def _bounds(recipe: Recipe, summaries: list[Summary], balls: list[Balls], at_least: int) -> _Bounds:
    whole = needs.combine(recipe, summaries)
    return _Bounds(needs.needs(recipe, whole, balls, at_least), whole.counts[: len(whole.ends)], whole.ends)


def _rim(part: Part, at: int, bounds: _Bounds, links: Links) -> Part:
    """What the groups that do not lie beside this part need of it."""
    return needs.cut(part, [need for need, beside in zip(bounds.needs, links, strict=True) if at not in beside])


def _surroundings(
    bounds: _Bounds, group: int, links: tuple[int, ...], beside: list[Part], rim: list[Part]
) -> Surroundings:
    parts = dict(enumerate(rim)) | dict(zip(links, beside, strict=True))
    pieces = [needs.cut(part, [bounds.needs[group]]) for part in parts.values()]
    return Surroundings(pieces, bounds.counts, bounds.ends)
