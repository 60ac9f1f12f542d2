"""The variogram graph: parts of the pairs are summed in parallel, and the sums are added up in a tree."""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import dask.array as da
import numpy as np

from xgeostat._types import Array, DaskArray, Delayed
from xgeostat.graph.areas.remap import Chunks, chunk_shape
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.snapshots import BySnapshot, Snapshot, per_snapshot
from xgeostat.graph.tasks import per_chunk, task, total
from xgeostat.kernels.pairs import Cloud
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import transformed
from xgeostat.methods.transforms import Transform
from xgeostat.methods.variograms import reduction as method

_PAIRS_PER_TASK = 1e8
_MOST_STRIPES = 1024
#: Each step of a median variogram has histograms of its own, of 2 MB for 15 bins.
MEDIAN_STEPS_PER_CHUNK = 8

#: Where a chunk stands along each of the step axes.
Index: TypeAlias = tuple[int, ...]


def variogram(
    data: LazyObservations, pairing: method.Pairing, transform: Transform | None, pool: bool, share: float = 1.0
) -> DaskArray:
    """An array (steps unless pooled, *bins, 3) of γ, count and mean distance. `share` of the pairs are in reach."""
    if data.positions is None:
        clouds = data.per_chunk("arrange-pairs", _arrange, transform, pool)
    else:
        snapshots = per_snapshot("arrange-pairs", _arrange_snapshot, (transform, pool), [data])
        clouds = per_chunk("join-clouds", as_clouds, pool, [snapshots], data.step_axes)
    return of_clouds(clouds, pairing, pool, share * len(data.sites) ** 2 / 2)


def of_clouds(clouds: DaskArray, pairing: method.Pairing, pool: bool, pairs_per_step: float) -> DaskArray:
    """The table that `variogram` gives, from an array that holds a cloud for each chunk of steps."""
    pairs_per_chunk = pairs_per_step * math.prod(clouds.chunksize)
    stripes = max(1, min(_MOST_STRIPES, math.ceil(pairs_per_chunk / _PAIRS_PER_TASK)))
    chunks = clouds.to_delayed(optimize_graph=False)

    def summed(indices: list[Index], function: Callable[..., Array], *arguments: object) -> Delayed:
        parts = itertools.product(indices, range(stripes))
        return total([task(function)(pairing, chunks[index], part, stripes, *arguments) for index, part in parts])

    def table(indices: list[Index]) -> Delayed:
        sums = summed(indices, method.Pairing.sums)
        selection = None
        if pairing.estimator == "dowd":
            selection = task(method.start_selection)(sums)
            for shift in method.MEDIAN_SHIFTS:
                histograms = summed(indices, method.Pairing.digits, selection, shift)
                selection = task(method.narrow)(selection, histograms)
        return task(method.finish)(sums, pairing.estimator, selection)

    return assemble(table, clouds.chunks, pairing.binning.shape, pool)


def assemble(table: Callable[[list[Index]], Delayed], chunks: Chunks, bins: tuple[int, ...], pool: bool) -> DaskArray:
    """Join the tables of the chunks of steps into one array. When pooled, there is one table for all of them."""

    def array(indices: list[Index], steps: tuple[int, ...]) -> DaskArray:
        shape = (*steps, *bins, 3)
        return da.from_delayed(task(np.reshape)(table(indices), shape), shape, meta=np.empty((0,) * len(shape)))

    counts = [len(sizes) for sizes in chunks]
    indices = list(np.ndindex(*counts))
    if pool or not chunks:
        return array(indices, ())
    table_axes = len(bins) + 1
    parts = np.empty((*counts, *(1,) * table_axes), object)
    for index in indices:
        parts[index + (0,) * table_axes] = array([index], chunk_shape(chunks, index))
    return da.block(parts.tolist())


def _arrange(data: Observations, steps: tuple[int, ...], transform: Transform | None, pool: bool) -> Cloud:
    return method.arrange(transformed(data, transform), pool)


def _arrange_snapshot(shared: tuple[Transform | None, bool], snapshot: Snapshot) -> Cloud:
    return _arrange(snapshot.parts[0], snapshot.shape, *shared)


def as_clouds(pool: bool, chunk: BySnapshot[Cloud]) -> method.Clouds:
    """The clouds of a chunk's snapshots, whose pairs make one group if they are pooled, and else one for each step."""
    if pool:
        return method.Clouds.pooled(chunk.parts)
    return method.Clouds(chunk.parts, chunk.rows())
