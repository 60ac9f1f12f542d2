"""Kriging many steps with different gaps from each target's nearest sites, with one inversion for each target.

A step's neighbours are the first p sites by distance, less the set M that it misses. With P the precision that is
left after the trend and λ the weights of those p, and t = (P_MM)⁻¹ λ_M, the variance grows by λ_M · t and the weights
become λ − P_·M t. P and λ are kept for every p.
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
    where,
    workspace,
)

# A drift column that keeps less of itself than this, or a gap that leaves less, goes to the factorising kernel.
_SAFE_SHARE = 1e-6
_LARGEST_PRECISION = 1e4


class Series(NamedTuple):
    """The observations of all steps."""

    sites: Supports  # points
    coordinates: Floats  # (site, axis): the same in the metric of the search
    errors: Floats  # (site)
    drift: Floats  # (site, column)
    values: Floats  # (site, step), NaN where missing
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
    precisions: Floats  # (prefix, rank + 1, rank): P, then λ
    variances: Floats  # (prefix)
    vectors: Floats  # the rows named below
    lags: Floats
    values: Floats  # (step, rank)
    small: Floats  # (gap, gap + 1)


_X = 0  # then y and z
_ROW, _PRODUCT, _DISTANCE, _RANKS, _ABSENT, _TRAITS = range(3, 9)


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
    for at in range(0, len(out), WIDTH):
        product = splat(0.0)
        if at < size:
            for row in range(size):
                product += load(matrix, row * matrix.shape[1] + at) * vector[row]
        store(out, at, product)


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
    evaluate(table, lags, size + 1, vectors, _ROW * width, np.bool_(True))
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
def _keep_prefix(series: Series, near: Surroundings, target: int, size: int, scratch: _Scratch) -> bool:
    """Store P, λ and the variance of the first `size` sites. False if they cannot carry the trend."""
    prefix = size - series.wanted
    column = scratch.vectors[_ROW]
    product = scratch.vectors[_PRODUCT]
    precision = scratch.precisions[prefix]
    weights = scratch.precisions[prefix, -1]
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
            return False
        move = (0.0 if term else 1.0) - _dot(weights, 0, column, 0, size)
        for at in range(0, size, WIDTH):
            store(weights, at, load(weights, at) + load(product, at) * (move / rest))
        _add_outer(precision, product, -1 / rest, size)
        variance += move * move / rest
    scratch.variances[prefix] = variance
    return True


@inline
def _rank_of(valid_rank: int, absent: Floats, gaps: int) -> int:
    """Where the valid site of this rank stands among all."""
    passed = 0
    while passed < gaps and absent[passed] <= valid_rank + passed:
        passed += 1
    return valid_rank + passed


@helper
def _krige_steps(series: Series, target: int, usable: int, scratch: _Scratch, out: Answers) -> None:
    """`usable` is the longest prefix that is stored."""
    width = scratch.values.shape[1]
    ranks = scratch.vectors[_RANKS]
    absent = scratch.vectors[_ABSENT]
    distances = scratch.vectors[_DISTANCE]
    small = scratch.small
    departures = scratch.vectors[_ROW]
    for step in range(len(scratch.values)):
        values = scratch.values[step]
        gaps = 0
        for at in range(0, usable, WIDTH):
            missing = where(load(values, at) == load(values, at), 0.0, 1.0) > 0.0
            store_where(absent, gaps, load(ranks, at), missing)
            gaps += count_true(missing)
        size = _rank_of(series.wanted - 1, absent, gaps) + 1
        fine = size <= usable
        gaps = size - series.wanted
        if not fine:
            continue
        for at in range(len(series.far_ranks)):
            fine &= (
                distances[_rank_of(series.far_ranks[at], absent, gaps)] <= series.far_shares[at] * distances[size - 1]
            )
        if not fine:
            continue
        origin = values[_rank_of(0, absent, gaps)] if math.isnan(series.mean) else series.mean
        for at in range(0, size, WIDTH):
            value = load(values, at)
            store(departures, at, where((value == value) & (load(ranks, at) < size), value - origin, 0.0))
        precision = scratch.precisions[gaps]
        last = scratch.precisions.shape[1] - 1
        estimate = _dot(precision, last * width, departures, 0, size)
        variance = scratch.variances[gaps]
        # LDLᵀ of P_MM, row by row, with λ_M and (P z)_M carried along in the last two columns.
        for row in range(gaps):
            own = np.int64(absent[row])
            pivot = precision[own, own]
            weight = precision[last, own]
            pull = _dot(precision, own * width, departures, 0, size)
            for column in range(row):
                entry = precision[own, np.uint64(absent[column])]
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
        out.estimates[target, step] = origin + estimate
        out.variances[target, step] = variance
        out.done[target, step] = fine


@kernel
def _krige(table: Table, series: Series, near: Surroundings, scratch: _Scratch, out: Answers) -> None:
    for target in range(len(near.counts)):
        for at in range(0, scratch.inverse.size, WIDTH):
            store(scratch.inverse, at, 0.0)
        usable = np.int64(0)
        for rank in range(near.counts[target]):
            site = np.int64(near.sites[target, rank])
            squared = 0.0
            if not _grow(table, series, int(site), rank, scratch):
                break
            if rank + 1 >= series.wanted and not _keep_prefix(series, near, target, rank + 1, scratch):
                break
            for axis in range(near.centers.shape[1]):
                squared += (series.coordinates[site, axis] - near.centers[target, axis]) ** 2
            for step in range(series.values.shape[1]):
                scratch.values[step, rank] = series.values[site, step]
            scratch.vectors[_DISTANCE, rank] = math.sqrt(squared)
            usable = np.int64(rank + 1)
        if usable >= series.wanted:
            _krige_steps(series, target, int(usable), scratch, out)


def krige_series(table: Table, series: Series, near: Surroundings) -> Answers:
    """What is not done has too many gaps, or is too close to singular, for this way."""
    require_traits(table, series.sites)
    targets, most = near.sites.shape
    steps = series.values.shape[1]
    width = padded(most)
    prefixes = most - series.wanted + 1
    scratch = _Scratch(
        inverse=workspace(width, width),
        precisions=workspace(prefixes, width + 1, width),
        variances=workspace(prefixes),
        vectors=workspace(_TRAITS + table.traits, width),
        lags=lag_space(table, width),
        values=workspace(steps, width),
        small=workspace(prefixes, prefixes + 2),
    )
    scratch.vectors[_RANKS] = np.arange(width)
    out = Answers(np.empty((targets, steps)), np.empty((targets, steps)), np.zeros((targets, steps), bool))
    _krige(table, series, near, scratch, out)
    return out
