"""The simulation graphs. The first axis of every result is the realisation."""

import functools
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from xgeostat.graph.kriging import LazyTargets, gaussian_blocks, over_targets
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.tasks import per_block, task
from xgeostat.kernels.waves import Keys
from xgeostat.methods import simulation
from xgeostat.methods.fields import Embedding, Generator
from xgeostat.methods.recipe import Recipe

#: Makes a generator. It is called in a task, once for the whole graph.
Maker = Callable[[], Generator]


def _generator(make: Maker, axes: int) -> Any:
    return per_block("field-generator", _make, make, [da.zeros((1,) * axes)], axes)


def _make(make: Maker, _: Any) -> Generator:
    return make()


def unconditional(make: Maker, keys: Any, reading: simulation.Reading, mean: float, targets: LazyTargets) -> Any:
    prepared = per_block("prepare-fields", _with_keys, None, [keys, _generator(make, keys.ndim)], keys.ndim)
    return over_targets(
        prepared, functools.partial(simulation.unconditional, reading=reading, mean=mean), targets, [float]
    )[0]


def _with_keys(_: None, keys: Keys, generator: Generator) -> Any:
    return (generator, keys), keys.shape


def conditional(
    recipe: Recipe, make: Maker, keys: Any, data: LazyObservations, reading: simulation.Reading, targets: LazyTargets
) -> Any:
    prepared = per_block(
        "prepare-ensemble",
        _ensemble,
        recipe,
        [keys, _generator(make, keys.ndim), gaussian_blocks(recipe, data)],
        keys.ndim,
        [0, 0, 1],
    )
    return over_targets(prepared, functools.partial(simulation.conditional, reading=reading), targets, [float])[0]


def _ensemble(recipe: Recipe, keys: Keys, generator: Generator, block: Any) -> Any:
    return simulation.Ensemble(recipe, generator, keys, *block[:2]), keys.shape


def circulant(embedding: Embedding, keys: Keys, mean: float) -> Any:
    """Each realisation is one task, since the transform spans the whole grid."""
    shared, meta = task(embedding, traverse=False), np.empty((0,) * len(embedding.shape))
    return (
        da.stack([da.from_delayed(task(Embedding.draw)(shared, key), embedding.shape, meta=meta) for key in keys])
        + mean
    )
