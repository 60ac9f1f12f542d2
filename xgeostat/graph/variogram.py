"""The variogram graph: stripes of pairs are summed in parallel, and the sums are added up in a tree."""

import functools
import math
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np

from xgeostat._types import Floats
from xgeostat.graph.observations import LazyObservations
from xgeostat.methods import variogram as method
from xgeostat.methods.observations import Observations

_PAIRS_PER_TASK = 1e8
_MOST_STRIPES = 1024
_FAN_IN = 8
#: Each step of a median variogram has histograms of its own, of 2 MB for 15 bins.
MEDIAN_STEPS_PER_BLOCK = 8

_task = functools.partial(dask.delayed, pure=True)


def variogram(data: LazyObservations, edges: Floats, estimator: str, pool: bool) -> Any:
    """An array (steps unless pooled, bin, 3) of γ, count and mean distance."""
    clouds = data.per_block("arrange-pairs", _arrange, pool)
    pairs = len(data.sites) ** 2 / 2 * math.prod(clouds.chunksize)
    stripes = min(_MOST_STRIPES, math.ceil(pairs / _PAIRS_PER_TASK))
    blocks = clouds.to_delayed(optimize_graph=False)

    def reduced(members: list[Any], steps: tuple[int, ...]) -> Any:
        shape = (*steps, len(edges) - 1, 3)
        table = _task(np.reshape)(_reduce(members, stripes, edges, estimator), shape)
        return da.from_delayed(table, shape, meta=np.empty((0,) * len(shape)))

    if pool or not clouds.ndim:
        return reduced(blocks.ravel().tolist(), ())
    parts = np.empty((*blocks.shape, 1, 1), object)
    for index in np.ndindex(blocks.shape):
        steps = tuple(sizes[at] for sizes, at in zip(clouds.chunks, index, strict=True))
        parts[*index, 0, 0] = reduced([blocks[index]], steps)
    return da.block(parts.tolist())


def _arrange(data: Observations, steps: tuple[int, ...], pool: bool) -> method.Cloud:
    return method.arrange(data, pool)


def _reduce(clouds: list[Any], stripes: int, edges: Floats, estimator: str) -> Any:
    def summed(function: Callable[..., Any], *arguments: Any) -> Any:
        parts = [
            _task(function)(cloud, part, stripes, edges, *arguments) for cloud in clouds for part in range(stripes)
        ]
        while len(parts) > 1:
            parts = [_task(sum)(parts[start : start + _FAN_IN]) for start in range(0, len(parts), _FAN_IN)]
        return parts[0]

    sums, selection = summed(method.partial_sums, estimator), None
    if estimator == "dowd":
        selection = _task(method.start_selection)(sums)
        for shift in method.MEDIAN_SHIFTS:
            selection = _task(method.narrow)(selection, summed(method.partial_digits, selection, shift))
    return _task(method.finish)(sums, estimator, selection)
