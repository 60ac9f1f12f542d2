"""The variogram graph: parts of the pairs are summed in parallel, and the sums are added up in a tree."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.tasks import task, total
from xgeostat.kernels.pairs import Cloud
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import transformed
from xgeostat.methods.transforms import Transform
from xgeostat.methods.variograms import reduction as method

_PAIRS_PER_TASK = 1e8
_MOST_STRIPES = 1024
#: Each step of a median variogram has histograms of its own, of 2 MB for 15 bins.
MEDIAN_STEPS_PER_BLOCK = 8


def variogram(
    data: LazyObservations, pairing: method.Pairing, transform: Transform | None, pool: bool, share: float = 1.0
) -> Any:
    """An array (steps unless pooled, *bins, 3) of γ, count and mean distance. `share` of the pairs are in reach."""
    clouds = data.per_chunk("arrange-pairs", _arrange, transform, pool)
    return of_clouds(clouds, pairing, pool, share * len(data.sites) ** 2 / 2)


def of_clouds(clouds: Any, pairing: method.Pairing, pool: bool, pairs_per_step: float) -> Any:
    """The same, from an array that holds a cloud for each block of steps."""
    stripes = min(_MOST_STRIPES, math.ceil(pairs_per_step * math.prod(clouds.chunksize) / _PAIRS_PER_TASK)) or 1
    blocks = clouds.to_delayed(optimize_graph=False)

    def table(indices: list[tuple[int, ...]]) -> Any:
        def summed(function: Callable[..., Any], *arguments: Any) -> Any:
            parts = itertools.product(indices, range(stripes))
            return total([task(function)(pairing, blocks[index], part, stripes, *arguments) for index, part in parts])

        sums, selection = summed(method.Pairing.sums), None
        if pairing.estimator == "dowd":
            selection = task(method.start_selection)(sums)
            for shift in method.MEDIAN_SHIFTS:
                selection = task(method.narrow)(selection, summed(method.Pairing.digits, selection, shift))
        return task(method.finish)(sums, pairing.estimator, selection)

    return assemble(table, clouds.chunks, pairing.binning.shape, pool)


def assemble(table: Callable[[list[tuple[int, ...]]], Any], chunks: Any, bins: tuple[int, ...], pool: bool) -> Any:
    """Join the delayed tables of the blocks of steps; when pooled, there is one for all of them."""

    def array(indices: list[tuple[int, ...]], steps: tuple[int, ...]) -> Any:
        shape = (*steps, *bins, 3)
        return da.from_delayed(task(np.reshape)(table(indices), shape), shape, meta=np.empty((0,) * len(shape)))

    indices = list(np.ndindex(*map(len, chunks)))
    if pool or not chunks:
        return array(indices, ())
    parts = np.empty((*map(len, chunks), *[1] * (len(bins) + 1)), object)
    for index in indices:
        parts[*index, *[0] * (len(bins) + 1)] = array(
            [index], tuple(sizes[at] for sizes, at in zip(chunks, index, strict=True))
        )
    return da.block(parts.tolist())


def _arrange(data: Observations, steps: tuple[int, ...], transform: Transform | None, pool: bool) -> Cloud:
    return method.arrange(transformed(data, transform), pool)
