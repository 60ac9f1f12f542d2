"""The simulation graphs. The first axis of every result is the realisation."""

import functools
import math
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from xgeostat.graph.kriging import LazyTargets, gaussian_chunks, over_targets
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.tasks import per_chunk, task
from xgeostat.kernels.waves import Keys
from xgeostat.methods.simulation import ensemble
from xgeostat.methods.simulation.generators import Embedding, Generator
from xgeostat.methods.solvers.recipe import Recipe

#: Makes a generator. It is called in a task, once for the whole graph.
Maker = Callable[[], Generator]
_CELLS_PER_TASK = 2**20


def _generator(make: Maker, axes: int) -> Any:
    return per_chunk("field-generator", _make, make, [da.zeros((1,) * axes)], axes)


def _make(make: Maker, _: Any) -> Generator:
    return make()


def unconditional(make: Maker, keys: Any, reading: ensemble.Reading, mean: float, targets: LazyTargets) -> Any:
    prepared = per_chunk("prepare-fields", _with_keys, None, [keys, _generator(make, keys.ndim)], keys.ndim)
    return over_targets(
        prepared, functools.partial(ensemble.unconditional, reading=reading, mean=mean), targets, [float]
    )[0]


def _with_keys(_: None, keys: Keys, generator: Generator) -> Any:
    return (generator, keys), keys.shape


def conditional(
    recipe: Recipe, make: Maker, keys: Any, data: LazyObservations, reading: ensemble.Reading, targets: LazyTargets
) -> Any:
    prepared = per_chunk(
        "prepare-ensemble",
        _ensemble,
        recipe,
        [keys, _generator(make, keys.ndim), gaussian_chunks(recipe, data)],
        keys.ndim,
        [0, 0, 1],
    )
    return over_targets(prepared, functools.partial(ensemble.conditional, reading=reading), targets, [float])[0]


def _ensemble(recipe: Recipe, keys: Keys, generator: Generator, block: Any) -> Any:
    return ensemble.Ensemble(recipe, generator, keys, *block[:2]), keys.shape


def circulant(embedding: Embedding, keys: Keys, mean: float) -> Any:
    """A task makes whole fields, since the transform spans the grid: one, or several if they are small."""
    shared, meta = task(embedding, traverse=False), np.empty((0,) * (1 + len(embedding.shape)))
    each = max(1, _CELLS_PER_TASK // math.prod(embedding.sizes))
    batches = [keys[start : start + each] for start in range(0, len(keys), each)]
    parts = [da.from_delayed(task(_draw)(shared, some), (len(some), *embedding.shape), meta=meta) for some in batches]
    return da.concatenate(parts) + mean


def _draw(embedding: Embedding, keys: Keys) -> Any:
    return np.stack([embedding.draw(key) for key in keys])
