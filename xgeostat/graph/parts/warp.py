"""The warp of whole steps, as a reduction over the chunks of their observations."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dask.task_spec import List, TaskRef

from xgeostat._types import Floats
from xgeostat.graph.step_layer import StepLayer
from xgeostat.methods import ranks
from xgeostat.methods.kriging.parts import scores
from xgeostat.methods.transforms import Transform, ends
from xgeostat.methods.warps import IDENTITY, make_warp


def add_warp(layer: StepLayer, transform: Transform | None, chunks: list[TaskRef]) -> TaskRef:
    """Tasks that find the `Warp` for these chunks of `Observations`, and refuse values that it cannot take."""
    if transform is None:
        return layer.hold("no-warp", IDENTITY)
    values = layer.each("values", operator.attrgetter("values"), chunks)
    of_all = layer.reduce("all-ends", _joined_ends, layer.each("ends", ends, values))
    tallies = _add_tallies(layer, values) if transform.kind == "normal_score" else None
    return layer.once("warp", make_warp, transform, of_all, tallies)


def _add_tallies(layer: StepLayer, values: list[TaskRef]) -> TaskRef:
    """Three passes over the values, which `methods.kriging.parts.scores` explains."""
    cuts = layer.each("score-cuts", _by_step(scores.cuts_of), values)
    all_cuts = layer.reduce("all-score-cuts", _joined_by_step(ranks.joined_cuts), cuts)
    counts = layer.each("score-counts", _by_step(scores.counts_of), values, all_cuts)
    all_counts = layer.reduce("all-score-counts", _joined_by_step(sum), counts)
    bins = layer.once("score-bins", _by_step(scores.find_bins), all_cuts, all_counts)
    near = layer.each("score-knots", _by_step(scores.around_knots), values, bins)
    return layer.once("score-tallies", _joined_by_step(scores.whole_tally), List(*near), bins)


def _joined_ends(parts: list[Floats]) -> Floats:
    return ends(np.hstack(parts))


def _by_step(function: Callable[..., object]) -> Callable[..., list[object]]:
    """The function for one step, as one whose arguments and result have an entry for each."""
    return functools.partial(_each_step, function)


def _joined_by_step(function: Callable[..., object]) -> Callable[..., list[object]]:
    """The same for a function whose first argument has an entry for each part."""
    return functools.partial(_each_step_of_parts, function)


def _each_step(function: Callable[..., object], *arguments: Sequence[Any]) -> list[object]:
    return [function(*own) for own in zip(*arguments, strict=True)]


def _each_step_of_parts(
    function: Callable[..., object], parts: Sequence[Sequence[Any]], *arguments: Sequence[Any]
) -> list[object]:
    return _each_step(function, list(zip(*parts, strict=True)), *arguments)
