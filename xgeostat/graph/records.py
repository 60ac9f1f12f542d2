"""The graph that fills gaps from each place's record: one task for each span of steps and group of places.

Spans and groups follow from the data's shape and positions alone, so no value depends on the chunks.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import dask.array as da
import numpy as np
from scipy.special import ndtri

from xgeostat._types import Array, Booleans, DaskArray, Floats, Integers
from xgeostat.graph.kriging import GaussianChunk, Prepared, gaussian_chunks, unpack
from xgeostat.graph.observations import LazyObservations, ObservedChunk
from xgeostat.graph.tasks import per_chunk, serial_blas, task
from xgeostat.methods.records import filling
from xgeostat.methods.records.clock import Clock
from xgeostat.methods.records.completed import CompletedKriging
from xgeostat.methods.records.tiles import PLACES_PER_TILE, Tile
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.transforms import Transform
from xgeostat.models.adaptive.record import SeriesRecord
from xgeostat.status import is_present

#: A task has up to this many places of its own, which it cuts into tiles.
PLACES_PER_GROUP = 2**12

_LONGEST_SPAN = 384
_SHORTEST_SPAN = 48
_VALUES_PER_SPAN = 2**26
# A span reads this share of its length beyond each end.
_OVERLAP = 1 / 8
_VALUES_PER_CHUNK = 2**22


@dataclass(frozen=True, eq=False)
class Group:
    """The places of one task, of which the first `own` are filled."""

    rows: Integers  # among the flattened places of the data
    own: int
    tile: Tile | None = None  # if the task learns of them
    columns: Integers | None = None  # or else where they stand among the record's places


@dataclass(frozen=True)
class Method:
    """How every task fills its gaps."""

    record: SeriesRecord
    transform: Transform | None


class _Steps(NamedTuple):
    """What a task needs to know of its steps, from all places."""

    has_values: Booleans
    is_dry: Booleans


def span_length(place_count: int) -> int:
    """How many steps are learnt from, or filled, together."""
    return int(np.clip(_VALUES_PER_SPAN // place_count, _SHORTEST_SPAN, _LONGEST_SPAN))


def fill_each_series(
    method: Method, groups: Sequence[Group], values: DaskArray, other_axes: int, order: Integers, clock: Clock
) -> DaskArray:
    """Expected values and variances (2, *shape) on the Gaussian scale, and NaN where the record has nothing to say.

    The axes of the values are `other_axes` that tell series apart, time, and the places, which are in one chunk.
    `order` makes the times rise.
    """
    is_rising = (np.diff(order) > 0).all()
    found = []
    for index in np.ndindex(*values.shape[:other_axes]):
        series = values[index].reshape(len(order), -1)
        if is_rising:
            found.append(_fill_series(method, groups, series, clock))
        else:
            found.append(_fill_series(method, groups, series[order], clock)[:, np.argsort(order)])
    return da.stack(found, axis=1).reshape(2, *values.shape)


def on_data_scale(method: Method, mean: DaskArray, variance: DaskArray, levels: Sequence[float]) -> list[DaskArray]:
    """The estimate, the variance and the quantiles at these levels, of filled values."""
    convert = functools.partial(_on_data_scale, method.transform, tuple(levels))
    converted = da.map_blocks(convert, mean, variance, meta=np.empty((0,) * mean.ndim, object))
    return unpack(converted, [float] * (2 + len(levels)))


def _on_data_scale(
    transform: Transform | None, levels: Sequence[float], mean: Floats, variance: Floats
) -> list[Floats]:
    warp = filling.warp_of_all_steps(transform)
    quantiles = [warp.back(mean + np.sqrt(variance) * ndtri(level)) for level in levels]
    return [*warp.moments(mean, variance), *quantiles]


def prepare(recipe: Recipe, data: LazyObservations, filled: LazyObservations) -> DaskArray:
    """A `Prepared` for each chunk of steps, which kriges observed and filled values together."""
    chunks = [gaussian_chunks(recipe, data), filled.blocks()]
    return per_chunk("prepare-kriging", _prepare, recipe, chunks, data.step_axes)


def _prepare(recipe: Recipe, chunk: GaussianChunk, filled: ObservedChunk) -> Prepared:
    return Prepared(CompletedKriging(recipe, chunk.data, chunk.warp, filled.data), chunk.shape)


def _fill_series(method: Method, groups: Sequence[Group], values: DaskArray, clock: Clock) -> DaskArray:
    """Expected values and variances (2, step, place) of values (step, place) in rising time."""
    step_count, place_count = values.shape
    steps_per_chunk = max(1, _VALUES_PER_CHUNK // place_count)
    values = values.rechunk({1: -1})
    rows = np.concatenate([group.rows for group in groups])
    own_rows = np.concatenate([group.rows[: group.own] for group in groups])
    sources = np.full(place_count, len(own_rows))
    sources[own_rows] = np.arange(len(own_rows))
    gathered = _take(values, rows)
    sizes = tuple(len(group.rows) for group in groups)
    summaries = values.map_blocks(_summarize, chunks=(values.chunks[0], 2), meta=np.empty((0, 0), bool))
    shared = task(method, traverse=False)
    held = [task(group, traverse=False) for group in groups]

    spans = []
    for read, kept in _spans(step_count, span_length(place_count)):
        parts = gathered[read].rechunk((-1, sizes)).to_delayed(optimize_graph=False).ravel()
        (summary,) = summaries[read].rechunk(-1).to_delayed(optimize_graph=False).ravel()
        times = task(clock.at(read), traverse=False)
        found = []
        for group, places, part in zip(groups, held, parts, strict=True):
            filled = task(_fill_from_record)(shared, places, part, summary, times, kept)
            found.append(da.from_delayed(filled, (2, kept.stop - kept.start, group.own), float))
        spans.append(da.concatenate(found, axis=2).rechunk((2, steps_per_chunk, -1)))
    return _take(da.concatenate(spans, axis=1), sources)


def _spans(step_count: int, length: int) -> Iterator[tuple[slice, slice]]:
    """The steps that each task reads, and which among those it fills."""
    overlap = 0 if step_count <= length else round(_OVERLAP * length)
    count = math.ceil(step_count / (length - 2 * overlap))
    edges = np.linspace(0, step_count, count + 1).astype(int).tolist()
    for start, stop in itertools.pairwise(edges):
        first = max(0, min(start - (length - stop + start) // 2, step_count - length))
        yield slice(first, first + length), slice(start - first, stop - first)


def _take(array: DaskArray, columns: Integers) -> DaskArray:
    """These entries along the last axis, which is one chunk. The index after its last entry gives NaN."""
    axes = tuple(range(array.ndim))
    indices = da.from_array(columns, -1)
    taken = (*axes[:-1], array.ndim)
    meta = np.empty((0,) * array.ndim)
    return da.blockwise(_take_chunk, taken, array, axes, indices, taken[-1:], concatenate=True, meta=meta)


def _take_chunk(chunk: Array, columns: Integers) -> Floats:
    taken = chunk.take(columns, axis=-1, mode="clip").astype(float)
    taken[..., columns == chunk.shape[-1]] = np.nan
    return taken


def _summarize(chunk: Array) -> Booleans:
    """The fields of `_Steps`, side by side."""
    present = is_present(chunk)
    return np.column_stack([present.any(axis=1), filling.dry_steps(np.where(present, chunk, np.nan))])


def _fill_from_record(
    method: Method, group: Group, values: Floats, summary: Booleans, clock: Clock, kept: slice
) -> Floats:
    steps = _Steps(*summary.T)
    values = np.where(is_present(values), values, np.nan)
    is_dry = steps.is_dry & (method.transform is not None)  # such a step is left to the spatial model
    out = np.full((2, len(values), group.own), np.nan)
    wet = np.flatnonzero(~is_dry)
    if len(wet) and np.isnan(values[kept, : group.own]).any():
        gaussian = filling.on_gaussian_scale(values[wet], method.transform)
        with serial_blas():
            if group.tile is None:
                out[:, wet] = _from_stored(method.record, group, gaussian, clock.at(wet))
            else:
                out[:, wet] = _from_tiles(method.record, group.tile, gaussian, clock.at(wet))
    # Where only other places report, they know more than these records do.
    out[:, steps.has_values & np.isnan(values).all(axis=1)] = np.nan
    return out[:, kept].copy()


def _from_stored(record: SeriesRecord, group: Group, values: Floats, clock: Clock) -> Floats:
    assert record.places is not None
    assert group.columns is not None
    table = np.full((len(values), len(record.places)), np.nan)
    table[:, group.columns] = values
    return filling.fill(record, record.places, table, clock)[:, :, group.columns]


def _from_tiles(record: SeriesRecord, whole: Tile, values: Floats, clock: Clock) -> Floats:
    out = np.empty((2, len(values), whole.own))
    for tile in whole.renumbered().split(PLACES_PER_TILE):
        is_own = np.arange(len(tile.indices)) < tile.own
        found = filling.learn_and_fill(record, values[:, tile.indices], tile.points, clock, is_own)
        out[:, :, tile.indices[is_own]] = found[:, :, is_own]
    return out
