"""The kriging graph: one task prepares each chunk of steps, and one kriges each chunk of the result."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import DTypeLike

from xgeostat._types import Array, Booleans, DaskArray, Floats, Integers
from xgeostat.graph.observations import LazyObservations, StepShape, flatten
from xgeostat.graph.snapshots import (
    BySnapshot,
    Snapshot,
    Where,
    any_moves,
    cut,
    cuts,
    joined,
    per_snapshot,
    varying_axes,
)
from xgeostat.graph.tasks import call_serially, per_chunk, serial_blas
from xgeostat.methods.kriging.cokriging import Cokriging, single_recipes
from xgeostat.methods.kriging.predictor import Kriging, gaussian
from xgeostat.methods.observations import Observations, join
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.warps import Warp
from xgeostat.models.coregionalization import Coregionalization

#: Works out one chunk of the result. It gets what was prepared for its steps, the arrays that describe its places,
#: its covariates, and where values are wanted. Each kind of job knows what is prepared for it.
Job: TypeAlias = Callable[[Any, list[Array], list[Floats], Booleans], Sequence[Array]]


class Prepared(NamedTuple):
    """What a job needs for one chunk of steps, such as a `Predictor`."""

    contents: object
    shape: StepShape


#: Prepares a snapshot where it is used. Each has matrices of its own, and those of all steps would not fit in memory.
Deferred: TypeAlias = Callable[[], Prepared]


class GaussianChunk(NamedTuple):
    """The observations of a chunk as they are kriged, and the way back to the data's scale."""

    data: Observations
    warp: Warp
    shape: StepShape


@dataclass(frozen=True, eq=False)
class LazyTargets:
    """Dask arrays with the axes and chunks of the result; an axis of 1 broadcasts."""

    chunks: tuple[tuple[int, ...], ...]  # of the spatial axes
    places: list[DaskArray]
    mask: DaskArray
    covariates: list[DaskArray]


def prepare(recipe: Recipe, sources: list[LazyObservations]) -> DaskArray:
    """A `Prepared` for each chunk of steps. The sources have the same chunks; in cokriging each is a variable."""
    if any_moves(sources):
        return per_snapshot("prepare-kriging", _deferred, recipe, sources)
    if isinstance(recipe.model, Coregionalization):
        parts = list(map(gaussian_chunks, single_recipes(recipe), sources))
        return per_chunk("prepare-kriging", _prepare_cokriging, recipe, parts, parts[0].ndim)
    parts = [gaussian_chunks(recipe, source) for source in sources]
    return per_chunk("prepare-kriging", _prepare_kriging, recipe, parts, parts[0].ndim, setup=type(recipe).ready)


def gaussian_chunks(recipe: Recipe, data: LazyObservations) -> DaskArray:
    """An array that holds a `GaussianChunk` for each chunk of steps."""
    return data.per_chunk("observations", _gaussian, recipe, data.sites.repeats)


def over_targets(prepared: DaskArray, job: Job, targets: LazyTargets, dtypes: Sequence[DTypeLike]) -> list[DaskArray]:
    """Run the job for every chunk of steps and targets. There is one array for each that the job gives."""
    chunks = prepared.chunks + targets.chunks
    axes = tuple(range(len(chunks)))
    inputs = [targets.mask, *targets.places, *targets.covariates]
    operands = [prepared, axes[: prepared.ndim]]
    for array in inputs:
        operands += [array, axes]
    kriged = da.blockwise(
        krige_chunk,
        axes,
        *operands,
        job=job,
        place_count=len(targets.places),
        name=f"krige-{tokenize(prepared, job, *inputs)}",
        adjust_chunks=dict(enumerate(chunks)),
        align_arrays=False,
        meta=np.empty((0,) * len(axes), object),
    )
    return unpack(kriged, dtypes)


def unpack(kriged: DaskArray, dtypes: Sequence[DTypeLike]) -> list[DaskArray]:
    """Separate the arrays of which every chunk of `kriged` holds one piece each."""
    return [
        kriged.map_blocks(operator.getitem, at, meta=np.empty((0,) * kriged.ndim, dtype))
        for at, dtype in enumerate(dtypes)
    ]


def krige_chunk(
    prepared: Prepared | BySnapshot[Deferred], mask: Array, *arrays: Array, job: Job, place_count: int
) -> tuple[Array, ...]:
    """Run the job on one chunk. The first `place_count` arrays describe its places, and the rest are covariates."""
    steps = prepared.shape
    run = functools.partial(krige_chunk, job=job, place_count=place_count)
    if isinstance(prepared, BySnapshot):
        pieces = [
            run(prepare_part(), *(cut(array, where) for array in (mask, *arrays)))
            for where, prepare_part in zip(prepared.wheres, prepared.parts, strict=True)
        ]
        return tuple(joined(steps, prepared.wheres, pieces))
    if moving_axes := varying_axes(arrays[:place_count], len(steps)):
        wheres = list(cuts(steps, moving_axes))
        return tuple(joined(steps, wheres, [_at_places_of(where, run, prepared, mask, arrays) for where in wheres]))

    coordinates = list(arrays[:place_count])
    places = np.broadcast_shapes(*(array.shape[len(steps) :] for array in coordinates))
    covariates = [flatten(array, steps, places) for array in arrays[place_count:]]
    wanted = np.nan_to_num(flatten(mask, steps, places)) != 0
    with serial_blas():
        found = job(prepared.contents, coordinates, covariates, wanted)
    return tuple(array.reshape(steps + places) for array in found)


def _at_places_of(
    where: Where, run: Callable[..., Sequence[Array]], prepared: Prepared, mask: Array, arrays: Sequence[Array]
) -> list[Array]:
    """The results of some steps of a chunk whose targets move. The other steps are masked, so few are solved."""
    own_mask = cut(mask, where)
    only_these = np.zeros(prepared.shape + mask.shape[len(where) :])
    only_these[where] = own_mask
    found = run(prepared, only_these, *(cut(array, where) for array in arrays))
    return [array[where].copy() for array in found]


def _deferred(of_all: Recipe, snapshot: Snapshot) -> Deferred:
    return functools.partial(call_serially, _prepare_snapshot, of_all, snapshot)


def _prepare_snapshot(of_all: Recipe, snapshot: Snapshot) -> Prepared:
    recipe = snapshot.recipe(of_all)
    is_multivariate = isinstance(recipe.model, Coregionalization)
    recipes = single_recipes(recipe) if is_multivariate else [recipe for _ in snapshot.parts]
    parts = [
        _gaussian(data, snapshot.shape, own, sites.repeats)
        for data, sites, own in zip(snapshot.parts, snapshot.sites, recipes, strict=True)
    ]
    if is_multivariate:
        return _prepare_cokriging(recipe, *parts)
    return _prepare_kriging(recipe, *parts)


def _gaussian(data: Observations, shape: StepShape, recipe: Recipe, repeats: Integers) -> GaussianChunk:
    return GaussianChunk(*gaussian(recipe, data, repeats), shape)


def _prepare_kriging(recipe: Recipe, *parts: GaussianChunk) -> Prepared:
    data = join(*(part.data for part in parts))
    return Prepared(Kriging(recipe, data, parts[0].warp), parts[0].shape)


def _prepare_cokriging(recipe: Recipe, *parts: GaussianChunk) -> Prepared:
    cokriging = Cokriging(recipe, [part.data for part in parts], [part.warp for part in parts])
    return Prepared(cokriging, parts[0].shape)
