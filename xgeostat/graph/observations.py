"""Observations as they enter a graph: chunked by steps, with all sites in every chunk."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import dask.array as da
import numpy as np

from xgeostat._types import Array, DaskArray, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.sites import Sites
from xgeostat.geometry.space import Space
from xgeostat.graph.tasks import per_chunk
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.observations import Observations, clean, drift_columns, polynomial, split_sources

#: The sizes of a chunk along its step axes. Inside a task, those axes are flattened to one.
StepShape: TypeAlias = tuple[int, ...]


class ObservedChunk(NamedTuple):
    data: Observations
    shape: StepShape


class LazyPositions(NamedTuple):
    """The coordinates of sensors that move, with the axes of their values."""

    coordinates: list[DaskArray]
    reference: Reference


@dataclass(frozen=True, eq=False)
class LazyObservations:
    """Dask arrays whose first `step_axes` axes are steps and whose others are space; an axis of 1 broadcasts."""

    sites: Sites
    space: Space
    trend: int | None  # None leaves out even the constant
    step_axes: int
    values: DaskArray
    errors: DaskArray
    covariates: list[DaskArray]
    areas: Supports | None = None  # in the order of the sites, where the observations are not points
    positions: LazyPositions | None = None  # if the sensors move; `graph.snapshots` then reads them
    source_count: int = 0  # so many of the covariates, at their end, are the model's sources and no drift

    def per_chunk(self, label: str, function: Callable[..., object], *arguments: object) -> DaskArray:
        """An array of objects: `function(observations, shape of the steps, *arguments)` for each chunk."""
        assert self.positions is None, "moving sensors have no sites that all steps share"
        reading = _Reading(self.sites, self.areas, self.space, self.trend, self.source_count, function, arguments)
        arrays = [step_indices(self.values, self.step_axes), self.values, self.errors, *self.covariates]
        return per_chunk(label, _read_chunk, reading, arrays, self.step_axes)

    def blocks(self) -> DaskArray:
        """An array that holds an `ObservedChunk` for each chunk."""
        return self.per_chunk("observations", ObservedChunk)


def step_indices(values: DaskArray, step_axes: int) -> DaskArray:
    """The flat index of each step, in the chunks of the values."""
    shape = values.shape[:step_axes]
    return da.from_array(np.arange(math.prod(shape)).reshape(shape), values.chunks[:step_axes])


def flatten(chunk: Array, steps: StepShape, places: tuple[int, ...]) -> Floats:
    """A chunk that broadcasts to steps and places, as (step, place), or as one row if no step differs.

    Its entries become floats, unless they are records.
    """
    varies_by_step = math.prod(chunk.shape[: len(steps)]) > 1
    if not varies_by_step:
        steps = (1,) * len(steps)
    if np.asarray(chunk).dtype.names is None:
        chunk = np.asarray(chunk, float)
    return np.broadcast_to(chunk, steps + places).reshape(math.prod(steps), math.prod(places))


class _Reading(NamedTuple):
    """What every task needs to turn its arrays into observations, and what it then does with them."""

    sites: Sites
    areas: Supports | None
    space: Space
    trend: int | None
    source_count: int
    function: Callable[..., object]
    arguments: tuple[object, ...]


def _read_chunk(reading: _Reading, indices: Integers, *chunks: Array) -> object:
    steps = np.shape(indices)
    places = chunks[0].shape[len(steps) :]
    values, errors, *covariates = (flatten(chunk, steps, places).take(reading.sites.rows, axis=1) for chunk in chunks)
    where = supports.from_points(reading.sites.points) if reading.areas is None else reading.areas
    covariates, sources = split_sources(covariates, reading.source_count)
    where = where._replace(sources=sources)
    drift = drift_columns(polynomial(reading.space, reading.trend, where), covariates)
    return reading.function(clean(where, values, errors, drift, np.ravel(indices)), steps, *reading.arguments)
