"""Kriging many steps with different gaps from each target's nearest sites, with one inversion for each target.

A step's neighbours are the first p sites by distance, less the set M that it misses. With P the precision that is
left after the trend and λ the weights of those p, and t = (P_MM)⁻¹ λ_M, the variance grows by λ_M · t and the weights
become λ − P_·M t. The steps are taken in the order of their p, as the inverse grows.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Supports, Table, evaluate, lag_space, require_traits
from xgeostat.kernels.lags import if_same_place, store_origin, store_trait
from xgeostat.kernels.machine.jit import helper, inline, kernel
from xgeostat.kernels.machine.simd import (
    WIDTH,
    count_true,
    load,
    padded,
    splat,
    store,
    store_where,
    total,
    transposed,
    where,
    workspace,
)

# A drift column that keeps less of itself than this, or a gap that leaves less, goes to the factorising kernel.
_SAFE_SHARE = 1e-6
# The round-off of an inverse grows with the square of this, and reaches 1e-9 here.
_LARGEST_PRECISION = 2e3


class Series(NamedTuple):
    """The observations of all steps."""

    sites: Supports  # points
    coordinates: Floats  # (site, axis): the same in the metric of the search
    errors: Floats  # (site)
    drift: Floats  # (site, column)
    values: Floats  # (site, step), NaN where missing, and with steps up to a whole number of vectors
    mean: float  # NaN unless it is known
    wanted: int  # neighbours at each step
    far_ranks: Integers  # a step is left undone if the neighbour of such a rank ...
    far_shares: Floats  # ... lies beyond this share of the distance to the last


class Surroundings(NamedTuple):
    """The targets, each with the sites around it, nearest first."""

    sites: Integers  # (target, rank)
    counts: Integers
    covariances: Floats  # (target, rank)
    centers: Floats  # in the metric of the search
    drift: Floats  # (target, column)
    variances: Floats


class Answers(NamedTuple):
    """Arrays (target, step)."""

    estimates: Floats
    variances: Floats
    done: Booleans


class _Scratch(NamedTuple):
    inverse: Floats  # (rank, rank), grown one site at a time
    precision: Floats  # (rank + 1, rank): P, then λ
    vectors: Floats  # the rows named below
    lags: Floats
    departures: Floats  # (step, rank): from the origin, and 0 where a site is missing or not needed
    origins: Floats  # (step)
    absent: Floats  # (step, gap): the ranks that are missing
    queues: Integers  # (gap count, place): the steps that have so many
    lengths: Integers  # of those queues
    small: Floats  # (gap, gap + 2)


_X = 0  # then y and z
_ROW, _PRODUCT, _DISTANCE, _RANKS, _TRAITS = range(3, 8)


@inline
def _dot(one: Floats, left: int, other: Floats, right: int, size: int) -> float:
    product = splat(0.0)
    for at in range(0, size, WIDTH):
        product += load(one, left + at) * load(other, right + at)
    return float(total(product))


@helper
def _add_outer(matrix: Floats, vector: Floats, factor: float, size: int) -> None:
    for row in range(size):
        own = vector[row] * factor
        start = row * matrix.shape[1]
        for at in range(0, size, WIDTH):
            store(matrix, start + at, load(matrix, start + at) + load(vector, at) * own)


@helper
def _multiply(matrix: Floats, vector: Floats, size: int, out: Floats) -> None:
    """For a symmetric matrix that is 0 beyond `size`."""
    stride = matrix.shape[1]
    for at in range(0, len(out), WIDTH):
        a = b = c = d = splat(0.0)
        if at < size:
            for row in range(size - 4, -1, -4):
                a += load(matrix, row * stride + at) * vector[row]
                b += load(matrix, (row + 1) * stride + at) * vector[row + 1]
                c += load(matrix, (row + 2) * stride + at) * vector[row + 2]
                d += load(matrix, (row + 3) * stride + at) * vector[row + 3]
            for row in range(size % 4):
                a += load(matrix, row * stride + at) * vector[row]
        store(out, at, (a + b) + (c + d))


@helper
def _grow(table: Table, series: Series, site: int, size: int, scratch: _Scratch) -> bool:
    """Border the inverse with one more site. False if the matrix is then close to singular."""
    vectors = scratch.vectors
    lags = scratch.lags
    inverse = scratch.inverse
    width = scratch.inverse.shape[1]
    row = vectors[_ROW]
    product = vectors[_PRODUCT]
    for axis in range(3):
        vectors[_X + axis, size] = series.sites.nodes[site, axis]
        for at in range(0, size + 1, WIDTH):
            store(lags, axis * width + at, load(vectors, (_X + axis) * width + at) - series.sites.nodes[site, axis])
        if table.layered:
            store_origin(lags, size + 1, axis, series.sites.nodes[site, axis])
    for trait in range(table.traits):
        own = series.sites.traits[site, trait]
        vectors[_TRAITS + trait, size] = own
        store_trait(lags, size + 1, trait, splat(own), vectors, (_TRAITS + trait) * width)
    evaluate(table, lags, size + 1, vectors, _ROW * width, True)
    for at in range(0, size + 1, WIDTH):
        store(row, at, load(row, at) + if_same_place(lags, at, table.traits, table.nugget))
    _multiply(inverse, row, size, product)
    entry = row[size] + series.errors[site]
    pivot = entry - _dot(row, 0, product, 0, size)
    product[size] = -1.0
    _add_outer(inverse, product, 1 / pivot, size + 1)
    # An inverse needs more than sound pivots: no site may be all but determined by the others.
    steady = pivot > 0
    for rank in range(size + 1):
        steady &= inverse[rank, rank] * entry < _LARGEST_PRECISION
    return bool(steady)


@helper
def _take_out_trend(series: Series, near: Surroundings, target: int, size: int, scratch: _Scratch) -> float:
    """Work out P and λ of the first `size` sites. Gives their variance, or NaN if they cannot carry the trend."""
    column = scratch.vectors[_ROW]
    product = scratch.vectors[_PRODUCT]
    precision = scratch.precision
    weights = scratch.precision[-1]
    for at in range(0, size * precision.shape[1], WIDTH):
        store(precision, at, load(scratch.inverse, at))
    _multiply(precision, near.covariances[target], size, weights)
    variance = near.variances[target] - _dot(weights, 0, near.covariances[target], 0, size)
    for term in range(series.drift.shape[1]):
        origin = near.drift[target, term] if term else 0.0
        length = 0.0
        for rank in range(size):
            column[rank] = series.drift[near.sites[target, rank], term] - origin
            length += (column[rank] ** 2 + (limits.DRIFT_NOISE * origin) ** 2) * scratch.inverse[rank, rank]
        _multiply(precision, column, size, product)
        rest = _dot(column, 0, product, 0, size)
        if not rest > _SAFE_SHARE * length:
            return math.nan
        move = (0.0 if term else 1.0) - _dot(weights, 0, column, 0, size)
        for at in range(0, size, WIDTH):
            store(weights, at, load(weights, at) + load(product, at) * (move / rest))
        _add_outer(precision, product, -1 / rest, size)
        variance += move * move / rest
    return float(variance)


@inline
def _rank_of(valid_rank: int, absent: Floats, gaps: int, ranks: Floats) -> int:
    """Where the valid site of this rank stands among all. `ranks` counts up from 0."""
    passed = 0
    for at in range(0, gaps, WIDTH):
        order = load(ranks, at)
        passed += count_true((load(absent, at) - order <= valid_rank) & (order < gaps))
    return valid_rank + passed


@inline
def _values_by_step(values: Floats, sites: Integers, count: int, out: Floats) -> None:
    """Copy the rows of the first `count` of these sites to the columns of `out`."""
    last = count - 1
    for rank in range(0, count, WIDTH):
        a, b = values[sites[rank]], values[sites[min(rank + 1, last)]]
        c, d = values[sites[min(rank + 2, last)]], values[sites[min(rank + 3, last)]]
        e, f = values[sites[min(rank + 4, last)]], values[sites[min(rank + 5, last)]]
        g, h = values[sites[min(rank + 6, last)]], values[sites[min(rank + 7, last)]]
        for at in range(0, values.shape[1], WIDTH):
            steps = transposed(
                (load(a, at), load(b, at), load(c, at), load(d, at), load(e, at), load(f, at), load(g, at), load(h, at))
            )
            for lane in range(WIDTH):
                store(out, (at + lane) * out.shape[1] + rank, steps[lane])


@helper
def _queue_steps(series: Series, sites: Integers, count: int, steps: int, scratch: _Scratch) -> None:
    """Sort the steps by how many sites they miss before they have enough. Like steps in a row run far faster."""
    ranks = scratch.vectors[_RANKS]
    distances = scratch.vectors[_DISTANCE]
    _values_by_step(series.values, sites, count, scratch.departures)
    for gaps in range(len(scratch.lengths)):
        scratch.lengths[gaps] = 0
    for step in range(steps):
        values = scratch.departures[step]
        absent = scratch.absent[step]
        gaps = 0
        for at in range(0, count, WIDTH):
            missing = where(load(values, at) == load(values, at), 0.0, 1.0) > 0.0
            store_where(absent, gaps, load(ranks, at), missing)
            gaps += count_true(missing)
        size = _rank_of(series.wanted - 1, absent, gaps, ranks) + 1
        if size > count:
            continue
        gaps = size - series.wanted
        fine = True
        for at in range(len(series.far_ranks)):
            rank = _rank_of(series.far_ranks[at], absent, gaps, ranks)
            fine &= distances[rank] <= series.far_shares[at] * distances[size - 1]
        origin = values[_rank_of(0, absent, gaps, ranks)] if math.isnan(series.mean) else series.mean
        scratch.origins[step] = origin
        for at in range(0, count, WIDTH):
            value = load(values, at)
            store(values, at, where((value == value) & (load(ranks, at) < size), value - origin, 0.0))
        scratch.queues[gaps, scratch.lengths[gaps]] = step
        scratch.lengths[gaps] += fine


@helper
def _krige_steps(target: int, size: int, gaps: int, base: float, scratch: _Scratch, out: Answers) -> None:
    """The steps that miss so many of the first `size` sites, whose variance without gaps is `base`."""
    precision = scratch.precision
    width = precision.shape[1]
    last = len(precision) - 1
    small = scratch.small
    for step in scratch.queues[gaps, : scratch.lengths[gaps]]:
        departures = scratch.departures[step]
        absent = scratch.absent[step]
        estimate = _dot(precision, last * width, departures, 0, size)
        variance = base
        fine = True
        # LDLᵀ of P_MM, row by row, with λ_M and (P z)_M carried along in the last two columns.
        for row in range(np.uint64(gaps)):
            own = np.uint32(np.int32(absent[row]))
            pivot = precision[own, own]
            weight = precision[last, own]
            pull = _dot(precision, int(own * width), departures, 0, size)
            for column in range(row):
                entry = precision[own, np.uint32(np.int32(absent[column]))]
                for earlier in range(column):
                    entry -= small[row, earlier] * small[earlier, column]
                share = entry * small[column, column]
                small[row, column] = entry
                small[column, row] = share
                pivot = pivot - share * entry
                weight = weight - share * small[column, -2]
                pull = pull - share * small[column, -1]
            fine &= pivot > _SAFE_SHARE * scratch.inverse[own, own]
            small[row, row] = 1 / pivot
            small[row, -2] = weight
            small[row, -1] = pull
            variance = variance + weight * weight * small[row, row]
            estimate = estimate - weight * pull * small[row, row]
        out.estimates[target, step] = scratch.origins[step] + estimate
        out.variances[target, step] = variance
        out.done[target, step] = fine


@kernel
def _krige(table: Table, series: Series, near: Surroundings, scratch: _Scratch, out: Answers) -> None:
    for target in range(len(near.counts)):
        count = np.int64(near.counts[target])
        if count < series.wanted:
            continue
        sites = near.sites[target]
        for rank in range(count):
            squared = 0.0
            for axis in range(near.centers.shape[1]):
                squared += (series.coordinates[sites[rank], axis] - near.centers[target, axis]) ** 2
            scratch.vectors[_DISTANCE, rank] = math.sqrt(squared)
        _queue_steps(series, sites, int(count), out.done.shape[1], scratch)
        while count >= series.wanted and not scratch.lengths[count - series.wanted]:
            count -= 1
        for at in range(0, scratch.inverse.size, WIDTH):
            store(scratch.inverse, at, 0.0)
        for rank in range(count):
            if not _grow(table, series, int(np.int64(sites[rank])), rank, scratch):
                break
            gaps = rank + 1 - series.wanted
            if gaps >= 0 and scratch.lengths[gaps]:
                variance = _take_out_trend(series, near, target, rank + 1, scratch)
                if not math.isnan(variance):
                    _krige_steps(target, rank + 1, gaps, variance, scratch, out)


def krige_series(table: Table, series: Series, near: Surroundings, steps: int) -> Answers:
    """What is not done has too many gaps, or is too close to singular, for this way."""
    require_traits(table, series.sites)
    targets, most = near.sites.shape
    width = padded(most)
    gap_counts = most - series.wanted + 1
    scratch = _Scratch(
        inverse=workspace(width, width),
        precision=workspace(width + 1, width),
        vectors=workspace(_TRAITS + table.traits, width),
        lags=lag_space(table, width),
        departures=workspace(padded(steps), width),
        origins=np.empty(steps),
        absent=workspace(steps, width),
        queues=np.empty((gap_counts, steps), np.int64),
        lengths=np.empty(gap_counts, np.int64),
        small=workspace(gap_counts, gap_counts + 2),
    )
    scratch.vectors[_RANKS] = np.arange(width)
    out = Answers(np.empty((targets, steps)), np.empty((targets, steps)), np.zeros((targets, steps), bool))
    _krige(table, series, near, scratch, out)
    return out
