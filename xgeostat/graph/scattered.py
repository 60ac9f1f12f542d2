"""The graphs of reports that each have their own place and time. Every task sees all reports of its steps."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import dask.array as da
import numpy as np

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.graph.kriging import Prepared
from xgeostat.graph.observations import LazyObservations, StepShape
from xgeostat.graph.tasks import per_chunk
from xgeostat.graph.variograms.variogram import of_clouds
from xgeostat.methods.kriging.predictor import Predictor
from xgeostat.methods.kriging.scattered import AtMoments, AtOwnTimes
from xgeostat.methods.observations import Observations
from xgeostat.methods.residuals import residuals, transformed
from xgeostat.methods.transforms import Transform
from xgeostat.methods.variograms.reduction import Clouds, Pairing
from xgeostat.methods.variograms.scattered import Reports, Window

_REPORTS_PER_TASK = 2**15


def with_times(data: LazyObservations, seconds: Floats) -> LazyObservations:
    """The observations with each site tagged with its time. `seconds` has one for each place."""
    points = supports.from_points(data.sites.points)
    return dataclasses.replace(data, areas=supports.tagged(points, seconds[data.sites.rows, None]))


def at_own_times(prepared: DaskArray) -> DaskArray:
    """What was prepared for each chunk of steps, for targets that each have a time."""
    return per_chunk("at-own-times", _at_own_times, None, [prepared], prepared.ndim)


def _at_own_times(_: None, prepared: Prepared) -> Prepared:
    return Prepared(AtOwnTimes(cast(Predictor, prepared.contents)), prepared.shape)


def at_moments(prepared: DaskArray, moments: Sequence[Floats], axis: int, length: int) -> DaskArray:
    """What was prepared, with a new axis of steps that holds the moments in chunks of `length`."""
    numbered = _with_leading_numbers(prepared, len(moments), length)
    timed = per_chunk("at-moments", _at_moments, (moments, axis), [numbered, prepared], numbered.ndim, [0, 1])
    order = list(range(1, timed.ndim))
    order.insert(axis, 0)
    return _transposed(timed, order)


def _at_moments(shared: tuple[Sequence[Floats], int], numbers: Integers, prepared: Prepared) -> Prepared:
    moments, axis = shared
    own = [moments[number] for number in numbers.reshape(len(numbers), -1)[:, 0]]
    shape = (*prepared.shape[:axis], len(own), *prepared.shape[axis:])
    rows = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axis, 0).reshape(len(own), -1)
    return Prepared(AtMoments(cast(Predictor, prepared.contents), own, rows), shape)


def _transposed(objects: DaskArray, order: list[int]) -> DaskArray:
    """An array that holds one object in each chunk, with its axes in another order."""
    return da.blockwise(_unchanged, order, objects, range(objects.ndim), meta=np.empty((0,) * objects.ndim, object))


def _unchanged(contents: object) -> object:
    return contents


def _with_leading_numbers(like: DaskArray, count: int, length: int) -> DaskArray:
    """The numbers up to `count` in chunks of `length`, along a new first axis of an array with the chunks of `like`."""
    numbers = da.arange(count, chunks=length)
    column = numbers[(slice(None), *(np.newaxis,) * like.ndim)]
    return da.broadcast_to(column, (count, *like.shape), (*numbers.chunks, *like.chunks))


class _Choice(NamedTuple):
    """The sites that are paired, in the order of their times, and how their values are prepared."""

    sites: Integers
    seconds: Floats
    transform: Transform | None


def between_times(
    data: LazyObservations,
    sites: Integers,
    seconds: Floats,
    windows: Sequence[Window],
    pairing: Pairing,
    transform: Transform | None,
) -> DaskArray:
    """The table (window, *bins, 3) of the pairs among these sites, which were observed at these rising times."""
    reports = data.per_chunk("reports", _reports, _Choice(sites, seconds, transform))
    ranks = _with_leading_numbers(reports, len(sites), _REPORTS_PER_TASK)
    tables = []
    for window in windows:
        clouds = per_chunk("arrange-pairs", _clouds, window, [ranks, reports], ranks.ndim, [0, 1])
        tables.append(of_clouds(clouds, pairing, pool=True, pairs_per_step=window.pair_count(seconds) / len(sites)))
    return da.stack(tables)


def _reports(data: Observations, steps: StepShape, choice: _Choice) -> Reports:
    values = residuals(transformed(data, choice.transform, in_time=True))
    return Reports(data.supports.nodes[choice.sites], choice.seconds, values[:, choice.sites])


def _clouds(window: Window, ranks: Integers, reports: Reports) -> Clouds:
    return reports.clouds(window, int(ranks.flat[0]), int(ranks.flat[-1]) + 1)
