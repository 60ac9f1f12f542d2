"""Tasks on sensors that move. A chunk of steps is worked as snapshots: the steps that share one set of positions."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from xgeostat._types import Array, DaskArray, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.sites import Sites, snapped
from xgeostat.geometry.space import Space
from xgeostat.geometry.trait_metric import TraitMetric
from xgeostat.graph.observations import LazyObservations, StepShape, flatten, step_indices
from xgeostat.graph.tasks import per_chunk
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.observations import Observations, clean, drift_columns, polynomial, split_sources
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models.nonstationary.search_metric import search_metric

#: Selects some of a chunk's steps, and keeps all their axes.
Where = tuple[slice, ...]
Part = TypeVar("Part")


class Snapshot(NamedTuple):
    """The observations of each variable at some steps of a chunk, between which no sensor moves."""

    parts: list[Observations]
    sites: list[Sites]
    space: Space
    shape: StepShape
    extras: list[Array]  # those steps of the further arrays that were asked for

    def recipe(self, of_all: Recipe) -> Recipe:
        """The recipe that these steps would get in a call of their own."""
        linear = of_all.metric.linear if isinstance(of_all.metric, TraitMetric) else of_all.metric
        metric = search_metric(of_all.model, self.space, anisotropic=not linear.is_plain)
        return dataclasses.replace(of_all.step_by_step(), space=self.space, metric=metric)


@dataclasses.dataclass(frozen=True, eq=False)
class BySnapshot(Generic[Part]):
    """What a task has worked out for each snapshot of a chunk of steps."""

    shape: StepShape
    wheres: list[Where]
    parts: list[Part]

    def rows(self) -> list[Integers]:
        """For each snapshot, where its steps stand among the chunk's flattened ones."""
        numbers = np.arange(math.prod(self.shape)).reshape(self.shape)
        return [numbers[where].ravel() for where in self.wheres]


def any_moves(sources: Sequence[LazyObservations]) -> bool:
    return any(source.positions is not None for source in sources)


def cuts(shape: StepShape, axes: Sequence[int]) -> Iterator[Where]:
    """The selections that take one entry along each of these axes, and all along the others."""
    counts = [size if axis in axes else 1 for axis, size in enumerate(shape)]
    for index in np.ndindex(*counts):
        yield tuple(slice(at, at + 1) if axis in axes else slice(None) for axis, at in enumerate(index))


def cut(array: Array, where: Where) -> Array:
    """Some steps of an array whose first axes are the steps. An axis of 1 broadcasts."""
    return array[tuple(part if size > 1 else slice(None) for part, size in zip(where, array.shape, strict=False))]


def varying_axes(arrays: Sequence[Array | DaskArray], step_axes: int) -> list[int]:
    """The step axes along which any of the arrays does not just broadcast."""
    return [axis for axis in range(step_axes) if any(array.shape[axis] > 1 for array in arrays)]


def joined(shape: StepShape, wheres: Sequence[Where], pieces: Sequence[Sequence[Array]]) -> list[Array]:
    """The arrays (*steps, ...) of a chunk, from the same arrays of each of its snapshots."""
    out = [np.empty(shape + piece.shape[len(shape) :], piece.dtype) for piece in pieces[0]]
    for where, arrays in zip(wheres, pieces, strict=True):
        for whole, piece in zip(out, arrays, strict=True):
            whole[where] = piece
    return out


def per_snapshot(
    label: str,
    function: Callable[..., object],
    shared: object,
    sources: Sequence[LazyObservations],
    extras: Sequence[DaskArray] = (),
    *,
    own_space: bool = True,
) -> DaskArray:
    """An array with a `BySnapshot` of `function(shared, snapshot)` for each chunk of steps.

    With `own_space`, a snapshot lies in the space around its own sites, and else in that of all steps.
    """
    step_axes = sources[0].step_axes
    arrays = [step_indices(sources[0].values, step_axes)]
    variables = []
    moving: list[DaskArray] = []
    for source in sources:
        coordinates = [] if source.positions is None else source.positions.coordinates
        reference = None if source.positions is None else source.positions.reference
        start = len(arrays)
        arrays += [*coordinates, source.values, source.errors, *source.covariates]
        span = slice(start, len(arrays))
        variables.append(
            _Variable(source.sites, source.areas, source.trend, reference, span, len(coordinates), source.source_count)
        )
        moving += coordinates
    work = _Work(function, shared, variables, sources[0].space, own_space, varying_axes(moving, step_axes))
    return per_chunk(label, _work_on_chunk, work, [*arrays, *extras], step_axes)


class _Variable(NamedTuple):
    """How the observations of one variable are read from a task's arrays."""

    sites: Sites  # all that there are, unless the sensors move
    areas: Supports | None
    trend: int | None
    reference: Reference | None  # of the coordinates, if the sensors move
    span: slice  # of its coordinates, values, errors and covariates among the arrays
    coordinate_count: int
    source_count: int


class _Work(NamedTuple):
    """What all tasks share."""

    function: Callable[..., object]
    shared: object
    variables: list[_Variable]
    space: Space
    own_space: bool
    moving_axes: list[int]


def _work_on_chunk(work: _Work, *arrays: Array) -> BySnapshot[object]:
    shape = np.shape(arrays[0])
    wheres = list(cuts(shape, work.moving_axes))
    snapshots = (_snapshot(work, [cut(np.asarray(array), where) for array in arrays]) for where in wheres)
    return BySnapshot(shape, wheres, [work.function(work.shared, snapshot) for snapshot in snapshots])


def _snapshot(work: _Work, arrays: list[Array]) -> Snapshot:
    indices = arrays[0]
    shape = indices.shape
    space = work.space
    parts = []
    all_sites: list[Sites] = []
    for variable in work.variables:
        own = arrays[variable.span]
        coordinates = own[: variable.coordinate_count]
        measured = own[variable.coordinate_count :]
        places = measured[0].shape[len(shape) :]
        sites = variable.sites
        if variable.reference is not None:
            points = space.embed(coordinates, variable.reference)
            if all_sites:
                points = snapped(points, variable.reference, all_sites[0].points, space)
            sites = Sites.sort(points)
            if variable.source_count:
                keys = [flatten(array, shape, places)[0] for array in measured[-variable.source_count :]]
                sites = sites.told_apart(np.array(keys))
            if work.own_space and not all_sites and len(sites):
                space = Space.around(sites.points, space.reference, len(points))

        is_silent = not len(sites)
        if is_silent:  # one site without a value spares every method the case of none
            sites = Sites(variable.sites.points[:1], np.zeros(1, int), sites.repeats)
        values, errors, *covariates = (flatten(array, shape, places).take(sites.rows, axis=1) for array in measured)
        if is_silent:
            values = np.full(values.shape, np.nan)
        where = supports.from_points(sites.points) if variable.areas is None else variable.areas
        covariates, sources = split_sources(covariates, variable.source_count)
        where = where._replace(sources=sources)
        drift = drift_columns(polynomial(space, variable.trend, where), covariates)
        parts.append(clean(where, values, errors, drift, indices.ravel()))
        all_sites.append(sites)
    return Snapshot(parts, all_sites, space, shape, arrays[work.variables[-1].span.stop :])
