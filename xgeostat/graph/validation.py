"""The cross-validation graph: one task for each chunk of steps."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.graph.observations import LazyObservations, ObservedChunk, StepShape
from xgeostat.graph.snapshots import BySnapshot, Snapshot, any_moves, joined, per_snapshot
from xgeostat.graph.space_time import Schedule, window_shape
from xgeostat.graph.tasks import per_chunk
from xgeostat.methods.kriging import validation
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.methods.solvers.recipe import Recipe

# Those of `validation.Validated`, and the residual.
_ARRAYS = len(validation.Validated._fields) + 1


class _Variable(NamedTuple):
    """How the sites of one variable relate to its places."""

    repeats: Integers
    rows: Integers
    places: tuple[int, ...]


class _Trial(NamedTuple):
    """What all tasks share."""

    recipe: Recipe
    variables: list[_Variable]
    folds: Integers | None
    buffer: float | None
    step_axes: int


def cross_validate(
    recipe: Recipe,
    sources: list[LazyObservations],
    schedule: Schedule | None,
    folds: Integers | None,
    buffer: float | None,
) -> list[list[DaskArray]]:
    """For each variable: predicted value, variance, z-score, CRPS, observed value and residual, in its own shape.

    A `schedule` is for a space-time model.
    """
    axes = sources[0].step_axes
    variables = [_Variable(data.sites.repeats, data.sites.rows, data.values.shape[axes:]) for data in sources]
    trial = _Trial(recipe, variables, folds, buffer, axes)
    if any_moves(sources):
        chunks = _of_moving_sensors(trial, sources)
    elif schedule is None:
        chunks = per_chunk("cross-validate", _validate, trial, [data.blocks() for data in sources], axes, setup=_ready)
    else:
        chunks = schedule.per_chunk("cross-validate", _validate_in_time, trial, recipe, sources[0])
    return [
        [_picked(chunks, index, variable.places, at) for at in range(_ARRAYS)]
        for index, variable in enumerate(variables)
    ]


def _ready(trial: _Trial) -> _Trial:
    return trial._replace(recipe=trial.recipe.ready())


def _of_moving_sensors(trial: _Trial, sources: list[LazyObservations]) -> DaskArray:
    """The chunks of a cross-validation in which each snapshot is a trial of its own."""
    extras = []
    if trial.folds is not None:
        step_chunks = sources[0].values.chunks[: trial.step_axes]
        chunks = [lengths if size > 1 else -1 for lengths, size in zip(step_chunks, trial.folds.shape, strict=False)]
        extras.append(da.from_array(trial.folds, (*chunks, -1)))
    found = per_snapshot("cross-validate", _validate_snapshot, trial._replace(folds=None), sources, extras)
    return per_chunk("join-snapshots", _joined, None, [found], trial.step_axes)


def _validate_snapshot(trial: _Trial, snapshot: Snapshot) -> list[Floats]:
    """The arrays (*steps, array, *places) of each variable."""
    variables = [
        _Variable(sites.repeats, sites.rows, variable.places)
        for sites, variable in zip(snapshot.sites, trial.variables, strict=True)
    ]
    folds = None
    if snapshot.extras:
        starts = np.cumsum([0, *(math.prod(variable.places) for variable in variables[:-1])])
        rows = [start + variable.rows for start, variable in zip(starts, variables, strict=True)]
        folds = snapshot.extras[0].ravel()[np.concatenate(rows)]
    own = trial._replace(recipe=snapshot.recipe(trial.recipe), variables=variables, folds=folds)
    found = _validate(own, *(ObservedChunk(data, snapshot.shape) for data in snapshot.parts))
    return [np.moveaxis(arrays, 0, trial.step_axes) for arrays in found]


def _joined(_: None, chunk: BySnapshot[list[Floats]]) -> list[Floats]:
    return [np.moveaxis(arrays, len(chunk.shape), 0) for arrays in joined(chunk.shape, chunk.wheres, chunk.parts)]


def _picked(chunks: DaskArray, variable: int, places: tuple[int, ...], at: int) -> DaskArray:
    """One of the arrays of one variable."""
    axes = chunks.ndim + len(places)
    return chunks.map_blocks(
        _pick,
        variable,
        at,
        new_axis=list(range(chunks.ndim, axes)),
        chunks=(*chunks.chunks, *((size,) for size in places)),
        meta=np.empty((0,) * axes),
    )


def _pick(chunk: list[Floats], variable: int, at: int) -> Floats:
    return np.asarray(chunk[variable][at])


def _validate(trial: _Trial, *chunks: ObservedChunk) -> list[Floats]:
    parts = [chunk.data for chunk in chunks]
    repeats = [variable.repeats for variable in trial.variables]
    if len(parts) == 1:
        found = [validation.cross_validate(trial.recipe, parts[0], repeats[0], trial.folds, trial.buffer)]
    else:
        found = validation.cross_validate_together(trial.recipe, parts, repeats, trial.folds, trial.buffer)
    return [_in_place(one, chunks[0].shape, variable) for one, variable in zip(found, trial.variables, strict=True)]


def _validate_in_time(trial: _Trial, window: TimeWindow, moments: Sequence[Floats]) -> list[Floats]:
    (variable,) = trial.variables
    found = validation.cross_validate_in_time(
        trial.recipe, window, moments, variable.repeats, trial.folds, trial.buffer
    )
    return [_in_place(found, window_shape(trial.step_axes, moments), variable)]


def _in_place(found: validation.Validated, steps: StepShape, variable: _Variable) -> Floats:
    """The arrays and the residual, moved from the sites to the variable's own places."""
    out = np.full((_ARRAYS, math.prod(steps), math.prod(variable.places)), np.nan)
    out[:-1, :, variable.rows] = found
    out[-1][:, variable.rows] = found.observed - found.predicted
    return out.reshape(_ARRAYS, *steps, *variable.places)
