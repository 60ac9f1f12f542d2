"""The graphs of variograms between variables, and between times."""

import itertools
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.tasks import per_chunk
from xgeostat.graph.variogram import of_clouds
from xgeostat.graph.windows import gathered_along_last, per_window
from xgeostat.kernels.pairs import Cloud
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import transformed
from xgeostat.methods.transforms import Transform
from xgeostat.methods.variograms import joint as method
from xgeostat.methods.variograms.reduction import Pairing


def between_variables(
    sources: Sequence[LazyObservations], pairing: Pairing, transform: Transform | None, pool: bool
) -> tuple[Any, Any, Any]:
    """The tables (variable, other, ...) of the variograms and of the pseudo-variograms, and the deviations."""
    axes, count = sources[0].step_axes, len(sources)
    placed = per_chunk("common-places", _place, transform, [data.blocks() for data in sources], axes)
    pairs = max(len(data.sites) for data in sources) ** 2 / 2

    def table(make: Any, one: int, other: int) -> Any:
        return of_clouds(
            per_chunk("arrange-pairs", _cloud, (make, one, other, pool), [placed], axes), pairing, pool, pairs
        )

    def matrix(entry: Any) -> Any:
        found = {pair: entry(*pair) for pair in itertools.combinations_with_replacement(range(count), 2)}
        return da.stack([da.stack([found[min(a, b), max(a, b)] for b in range(count)]) for a in range(count)])

    classical = matrix(lambda one, other: table(method.cross_cloud, one, other))
    nothing = da.zeros_like(classical[0, 0]) + np.array([np.nan, 0, np.nan])
    pseudo = matrix(lambda one, other: nothing if one == other else table(method.pseudo_cloud, one, other))
    squares = placed.map_blocks(
        _squares, new_axis=[axes, axes + 1], chunks=(*placed.chunks, (count,), (2,)), meta=np.empty((0,) * (axes + 2))
    )
    squares = squares.sum(axis=tuple(range(axes))) if pool else da.moveaxis(squares, -2, 0)
    return classical, pseudo, da.sqrt(squares[..., 0] / da.maximum(squares[..., 1], 1))


def _place(transform: Transform | None, *blocks: tuple[Observations, tuple[int, ...]]) -> Any:
    return *method.at_common_places([transformed(data, transform) for data, _ in blocks]), blocks[0][1]


def _cloud(shared: tuple[Any, ...], block: tuple[Any, ...]) -> Any:
    return shared[0](*block[:2], *shared[1:])


def _squares(block: tuple[Any, ...]) -> Floats:
    _, values, steps = block
    return method.squares(values).swapaxes(0, 1).reshape(*steps, -1, 2)


def between_times(
    data: LazyObservations,
    times: Floats,
    lagged: Sequence[tuple[Integers, Integers]],
    pairing: Pairing,
    transform: Transform | None,
) -> Any:
    """The table (time lag, *bins, 3) for these pairs of earlier and later steps. Time is the last step axis."""
    trend = None
    if data.trend or data.covariates:
        triangles = data.per_chunk("trend-triangles", _triangle, transform)
        trend = gathered_along_last("trend", method.trend_coefficients, triangles)
    edges, tables = np.cumsum([0, *data.values.chunks[data.step_axes - 1]]), []
    for earlier, later in lagged:
        pieces = []
        for start, stop in itertools.pairwise(edges):
            own = slice(*np.searchsorted(earlier, [start, stop]))
            pieces.append((slice(start, later[own].max(initial=start) + 1), (earlier[own] - start, later[own] - start)))
        clouds = per_window("arrange-pairs", _lagged, transform, data, times, pieces, np.diff(edges).tolist(), trend)
        tables.append(of_clouds(clouds, pairing, True, len(data.sites) ** 2))
    return da.stack(tables)


def _triangle(data: Observations, steps: tuple[int, ...], transform: Transform | None) -> Floats:
    return method.trend_triangle(transformed(data, transform, in_time=True))


def _lagged(
    transform: Transform | None, window: TimeWindow, steps: tuple[Integers, Integers], trend: Floats | None = None
) -> Cloud:
    return method.lagged_cloud(transformed(window.data, transform, in_time=True), trend, *steps)
