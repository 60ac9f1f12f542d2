"""The graphs of variograms between variables, and between times."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import dask.array as da
import numpy as np

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.snapshots import BySnapshot, Snapshot, any_moves, joined, per_snapshot
from xgeostat.graph.tasks import per_chunk
from xgeostat.graph.variograms.variogram import as_clouds, of_clouds
from xgeostat.graph.windows import gathered_along_last, per_window
from xgeostat.kernels.pairs import Cloud
from xgeostat.methods.kriging.time_window import TimeWindow
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import transformed
from xgeostat.methods.transforms import Transform
from xgeostat.methods.variograms import joint as method
from xgeostat.methods.variograms.reduction import Clouds, Pairing

#: Makes the cloud of two variables from (points, values, one, other, pool).
_CloudMaker: TypeAlias = Callable[[Floats, Floats, int, int, bool], Cloud]


class CrossTables(NamedTuple):
    classical: DaskArray  # (variable, other, ...): the variograms and the cross-variograms
    pseudo: DaskArray  # (variable, other, ...): the pseudo-variograms, which are empty on the diagonal
    deviations: DaskArray  # (variable, ...)


class StepPairs(NamedTuple):
    """The pairs of steps that lie one time lag apart."""

    earlier: Integers
    later: Integers


class _Placed(NamedTuple):
    """One chunk of steps of all variables, at their common places."""

    points: Floats
    values: Floats  # (variable, step, place)
    steps: tuple[int, ...]  # the shape of the steps


class _VariablePair(NamedTuple):
    make_cloud: _CloudMaker
    one: int
    other: int
    pool: bool


def between_variables(
    variables: Sequence[LazyObservations], pairing: Pairing, transform: Transform | None, pool: bool
) -> CrossTables:
    """The tables of variograms for all pairs of variables, and each variable's standard deviation."""
    axes = variables[0].step_axes
    count = len(variables)
    if any_moves(variables):
        placed = per_snapshot("common-places", _place_snapshot, transform, variables)
    else:
        placed = per_chunk("common-places", _place, transform, [data.blocks() for data in variables], axes)
    pairs_per_step = max(len(data.sites) for data in variables) ** 2 / 2

    def table(make_cloud: _CloudMaker, one: int, other: int) -> DaskArray:
        clouds = per_chunk("arrange-pairs", _cloud, _VariablePair(make_cloud, one, other, pool), [placed], axes)
        return of_clouds(clouds, pairing, pool, pairs_per_step)

    classical = {}
    pseudo = {}
    for one, other in itertools.combinations_with_replacement(range(count), 2):
        classical[one, other] = table(method.cross_cloud, one, other)
        if one == other:
            pseudo[one, other] = da.zeros_like(classical[one, other]) + np.array([np.nan, 0, np.nan])
        else:
            pseudo[one, other] = table(method.pseudo_cloud, one, other)
    return CrossTables(_symmetric(classical, count), _symmetric(pseudo, count), _deviations(placed, count, pool))


def _symmetric(upper: dict[tuple[int, int], DaskArray], count: int) -> DaskArray:
    """Stack the tables of an upper triangle into an array (variable, other, ...)."""
    rows = [[upper[min(one, other), max(one, other)] for other in range(count)] for one in range(count)]
    return da.stack([da.stack(row) for row in rows])


def _deviations(placed: DaskArray, count: int, pool: bool) -> DaskArray:
    """The standard deviation (variable, steps unless pooled) of the residuals."""
    axes = placed.ndim
    chunks = (*placed.chunks, (count,), (2,))
    squares = placed.map_blocks(_squares, new_axis=[axes, axes + 1], chunks=chunks, meta=np.empty((0,) * len(chunks)))
    squares = squares.sum(axis=tuple(range(axes))) if pool else da.moveaxis(squares, -2, 0)
    return da.sqrt(squares[..., 0] / da.maximum(squares[..., 1], 1))


def _place(transform: Transform | None, *chunks: tuple[Observations, tuple[int, ...]]) -> _Placed:
    points, values = method.at_common_places([transformed(data, transform) for data, _ in chunks])
    _, steps = chunks[0]
    return _Placed(points, values, steps)


def _place_snapshot(transform: Transform | None, snapshot: Snapshot) -> _Placed:
    return _place(transform, *((data, snapshot.shape) for data in snapshot.parts))


def _cloud(pair: _VariablePair, chunk: _Placed | BySnapshot[_Placed]) -> Cloud | Clouds:
    def of(placed: _Placed) -> Cloud:
        return pair.make_cloud(placed.points, placed.values, pair.one, pair.other, pair.pool)

    if isinstance(chunk, BySnapshot):
        return as_clouds(pair.pool, BySnapshot(chunk.shape, chunk.wheres, list(map(of, chunk.parts))))
    return of(chunk)


def _squares(chunk: _Placed | BySnapshot[_Placed]) -> Floats:
    if isinstance(chunk, BySnapshot):
        return joined(chunk.shape, chunk.wheres, [[_squares(part)] for part in chunk.parts])[0]
    return method.squares(chunk.values).swapaxes(0, 1).reshape(*chunk.steps, -1, 2)


def between_times(
    data: LazyObservations, times: Floats, lagged: Sequence[StepPairs], pairing: Pairing, transform: Transform | None
) -> DaskArray:
    """The table (time lag, *bins, 3) for these pairs of earlier and later steps. Time is the last step axis."""
    trend = None
    if data.trend or data.covariates:
        triangles = data.per_chunk("trend-triangles", _triangle, transform)
        trend = gathered_along_last("trend", method.trend_coefficients, triangles)
    sizes = list(data.values.chunks[data.step_axes - 1])
    edges = np.cumsum([0, *sizes])
    tables = []
    for pairs in lagged:
        pieces = [_starting_within(pairs, start, stop) for start, stop in itertools.pairwise(edges)]
        clouds = per_window("arrange-pairs", _lagged, transform, data, times, pieces, sizes, trend)
        tables.append(of_clouds(clouds, pairing, pool=True, pairs_per_step=len(data.sites) ** 2))
    return da.stack(tables)


def _starting_within(pairs: StepPairs, start: int, stop: int) -> tuple[slice, StepPairs]:
    """The steps that are needed by the pairs which begin from start to stop, and those pairs counted from start."""
    own = slice(*np.searchsorted(pairs.earlier, [start, stop]))
    earlier = pairs.earlier[own]
    later = pairs.later[own]
    return slice(start, later.max(initial=start) + 1), StepPairs(earlier - start, later - start)


def _triangle(data: Observations, steps: tuple[int, ...], transform: Transform | None) -> Floats:
    return method.trend_triangle(transformed(data, transform, in_time=True))


def _lagged(transform: Transform | None, window: TimeWindow, pairs: StepPairs, trend: Floats | None = None) -> Cloud:
    return method.lagged_cloud(transformed(window.data, transform, in_time=True), trend, pairs.earlier, pairs.later)
