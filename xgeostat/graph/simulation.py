"""The simulation graphs. The first axis of every result is the realisation."""

import functools
import math
from collections.abc import Callable

import dask.array as da
import numpy as np

from xgeostat._types import DaskArray, Floats
from xgeostat.graph.kriging import Deferred, GaussianChunk, LazyTargets, Prepared, gaussian_chunks, over_targets
from xgeostat.graph.observations import LazyObservations, ObservedChunk
from xgeostat.graph.snapshots import BySnapshot, Snapshot, per_snapshot
from xgeostat.graph.tasks import call_serially, per_chunk, task
from xgeostat.kernels.waves import Keys
from xgeostat.methods.kriging.predictor import gaussian
from xgeostat.methods.simulation import ensemble
from xgeostat.methods.simulation.generators import Embedding, Generator
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models.covariance import Covariance

#: Makes a generator. It is called in a task, once for the whole graph.
Maker = Callable[[], Generator]
#: Makes a generator from the recipe and the sites of one snapshot.
SnapshotMaker = Callable[[Recipe, Floats], Generator]
_CELLS_PER_TASK = 2**20


def _generator(make: Maker, axes: int) -> DaskArray:
    """An array of one object, the generator, which broadcasts along these axes."""
    return per_chunk("field-generator", _make, make, [da.zeros((1,) * axes)], axes)


def _make(make: Maker, _: Floats) -> Generator:
    return make()


def unconditional(
    make: Maker, keys: DaskArray, reading: ensemble.Reading, covariance: Covariance, mean: float, targets: LazyTargets
) -> DaskArray:
    """One field for each of the keys of random streams."""
    prepared = per_chunk("prepare-fields", _with_keys, None, [keys, _generator(make, keys.ndim)], keys.ndim)
    job = functools.partial(ensemble.unconditional, reading=reading, covariance=covariance, mean=mean)
    (fields,) = over_targets(prepared, job, targets, [float])
    return fields


def _with_keys(_: None, keys: Keys, generator: Generator) -> Prepared:
    return Prepared((generator, keys), keys.shape)


def conditional(
    recipe: Recipe,
    make: Maker,
    keys: DaskArray,
    data: LazyObservations,
    reading: ensemble.Reading,
    targets: LazyTargets,
    filled: LazyObservations | None = None,
) -> DaskArray:
    """A field for each key (realisation, steps) that agrees with the data, and leans on any values `filled` in."""
    arrays = [keys, _generator(make, keys.ndim), gaussian_chunks(recipe, data)]
    skipped = [0, 0, 1]
    if filled is not None:
        arrays.append(filled.blocks())
        skipped.append(1)
    prepared = per_chunk("prepare-ensemble", _ensemble, recipe, arrays, keys.ndim, skipped, type(recipe).ready)
    (fields,) = over_targets(prepared, functools.partial(ensemble.conditional, reading=reading), targets, [float])
    return fields


def conditional_on_moving(
    recipe: Recipe,
    make: SnapshotMaker,
    keys: DaskArray,
    data: LazyObservations,
    reading: ensemble.Reading,
    targets: LazyTargets,
) -> DaskArray:
    """The fields of `conditional` for sensors that move. Each snapshot has a generator of its own."""
    snapshots = per_snapshot("observations", _as_it_is, None, [data])
    prepared = per_chunk("prepare-ensemble", _ensembles, (recipe, make), [keys, snapshots], keys.ndim, [0, 1])
    (fields,) = over_targets(prepared, functools.partial(ensemble.conditional, reading=reading), targets, [float])
    return fields


def _as_it_is(_: None, snapshot: Snapshot) -> Snapshot:
    return snapshot


def _ensembles(shared: tuple[Recipe, SnapshotMaker], keys: Keys, chunk: BySnapshot[Snapshot]) -> BySnapshot[Deferred]:
    wheres = [(slice(None), *where) for where in chunk.wheres]
    parts: list[Deferred] = [
        functools.partial(call_serially, _ensemble_of_snapshot, *shared, keys[where], snapshot)
        for where, snapshot in zip(wheres, chunk.parts, strict=True)
    ]
    return BySnapshot(keys.shape, wheres, parts)


def _ensemble_of_snapshot(of_all: Recipe, make: SnapshotMaker, keys: Keys, snapshot: Snapshot) -> Prepared:
    recipe = snapshot.recipe(of_all)
    (sites,) = snapshot.sites
    data = GaussianChunk(*gaussian(recipe, snapshot.parts[0], sites.repeats), snapshot.shape)
    return _ensemble(recipe, keys, make(recipe, sites.points), data)


def _ensemble(
    recipe: Recipe, keys: Keys, generator: Generator, chunk: GaussianChunk, filled: ObservedChunk | None = None
) -> Prepared:
    in_gaps = None if filled is None else filled.data
    return Prepared(ensemble.Ensemble(recipe, generator, keys, chunk.data, chunk.warp, in_gaps), keys.shape)


def circulant(embedding: Embedding, keys: Keys, mean: float) -> DaskArray:
    """Fields by circulant embedding. The transform spans the grid, so a task makes one field, or a few small ones."""
    shared = task(embedding, traverse=False)
    meta = np.empty((0,) * (1 + len(embedding.shape)))
    each = max(1, _CELLS_PER_TASK // math.prod(embedding.sizes))
    batches = [keys[start : start + each] for start in range(0, len(keys), each)]
    parts = [da.from_delayed(task(_draw)(shared, some), (len(some), *embedding.shape), meta=meta) for some in batches]
    return da.concatenate(parts) + mean


def _draw(embedding: Embedding, keys: Keys) -> Floats:
    return np.stack([embedding.draw(key) for key in keys])
