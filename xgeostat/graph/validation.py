"""The cross-validation graph: one task for each block of steps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.space_time import Schedule
from xgeostat.graph.tasks import per_chunk
from xgeostat.methods.kriging import validation
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.recipe import Recipe


def cross_validate(
    recipe: Recipe,
    sources: list[LazyObservations],
    schedule: Schedule | None,
    folds: Integers | None,
    buffer: float | None,
) -> list[list[Any]]:
    """For each variable: predicted value, variance, z-score, CRPS, observed value and residual, in its own shape."""
    axes = sources[0].step_axes
    layouts = [(data.sites.rows, data.values.shape[axes:]) for data in sources]
    if schedule is None:
        shared = recipe, [data.sites.repeats for data in sources], layouts, folds, buffer
        blocks = per_chunk("cross-validate", _validate, shared, [data.blocks() for data in sources], axes)
    else:
        blocks = schedule.per_chunk(
            "cross-validate", _validate_in_time, recipe, sources[0], layouts[0], folds, buffer, axes
        )
    return [
        [
            blocks.map_blocks(
                _pick,
                variable,
                at,
                new_axis=list(range(axes, axes + len(places))),
                chunks=(*blocks.chunks, *((size,) for size in places)),
                meta=np.empty((0,) * (axes + len(places))),
            )
            for at in range(6)
        ]
        for variable, (_, places) in enumerate(layouts)
    ]


def _pick(block: list[Floats], variable: int, at: int) -> Any:
    return block[variable][at]


def _validate(shared: tuple[Any, ...], *blocks: tuple[Observations, tuple[int, ...]]) -> list[Floats]:
    recipe, repeats, layouts, folds, buffer = shared
    parts = [data for data, _ in blocks]
    if len(parts) == 1:
        found = [validation.cross_validate(recipe, parts[0], repeats[0], folds, buffer)]
    else:
        found = validation.cross_validate_together(recipe, parts, repeats, folds, buffer)
    return [_in_place(arrays, blocks[0][1], *layout) for arrays, layout in zip(found, layouts, strict=True)]


def _validate_in_time(shared: tuple[Any, ...], window: TimeWindow, moments: Sequence[Floats]) -> list[Floats]:
    recipe, repeats, layout, folds, buffer, axes = shared
    found = validation.cross_validate_in_time(recipe, window, moments, repeats, folds, buffer)
    return [_in_place(found, (*[1] * (axes - 1), len(moments)), *layout)]


def _in_place(arrays: list[Floats], steps: tuple[int, ...], rows: Integers, places: tuple[int, ...]) -> Floats:
    out = np.full((6, math.prod(steps), math.prod(places)), np.nan)
    out[:5, :, rows] = arrays
    out[5] = out[4] - out[0]
    return out.reshape(6, *steps, *places)
