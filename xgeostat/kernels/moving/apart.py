"""Kriging weights for a vector of targets at a time, each with neighbours of its own."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Supports, Table, evaluate, lag_space, require_traits
from xgeostat.kernels.lags import KEY, if_same_place, store_origin, store_trait
from xgeostat.kernels.machine.jit import helper, kernel
from xgeostat.kernels.machine.simd import WIDTH, Lanes, count_true, load, splat, store, where, workspace
from xgeostat.kernels.moving.lanes import constrain, dot, factorize, largest_shrinkage, substitute_back
from xgeostat.status import Status

_TOO_FEW, _REGULARIZED = map(int, (Status.TOO_FEW_NEIGHBORS, Status.REGULARIZED))
# The rows of `_Batch.sites` after x, y and z, and the rows of `_Batch.target`.
_TAG, _ERROR, _PRESENT, _ANCHOR, _ENTRY, _NOISE, _TRAITS = range(3, 10)
_VARIANCE, _JITTER, _STATUS = range(3)


class Problem(NamedTuple):
    """The observations, and the targets with their neighbours among them."""

    sites: Supports  # points
    errors: Floats  # (site)
    drift: Floats  # (site, column); the first column, if any, is the constant
    neighbors: Integers  # (target, rank)
    counts: Integers  # (target)
    covariances: Floats  # (target, rank)
    target_drift: Floats  # (target, column)
    target_variances: Floats  # (target)
    fading: Floats  # (target, rank), if any: noise that weakens the outer neighbours
    per_place: int = 1  # this many targets in a row have the same neighbours, and so one factorisation


class Solution(NamedTuple):
    weights: Floats  # (target, rank)
    variances: Floats
    status: Integers


class _Batch(NamedTuple):
    """Scratch, with the target as the innermost index. `size` below is the batch's largest neighbour count."""

    matrix: Floats  # the packed lower triangle of K, then c and the drift columns as rows
    rows: Integers  # where each row of the matrix starts
    sites: Floats
    lags: Floats
    target: Floats
    constraints: Floats  # the target's value of each drift column, later of each orthonormal one


@helper
def _gather(problem: Problem, first: int, lanes: int, size: int, batch: _Batch) -> None:
    columns = problem.drift.shape[1]
    matrix = batch.matrix[0]
    rows = batch.rows
    for row in range(size + columns + 1):
        rows[row + 1] = rows[row] + min(row + 1, size) * WIDTH
    for lane in range(WIDTH):
        target = first + min(lane, lanes - 1) * problem.per_place
        batch.target[_VARIANCE, lane] = problem.target_variances[target]
        for column in range(columns):
            batch.constraints[column, lane] = problem.target_drift[target, column]
        for rank in range(size):
            site = np.uint64(problem.neighbors[target, rank])
            at = np.uint64(rank * WIDTH + lane)
            present = 1.0 if rank < problem.counts[target] else 0.0
            for axis in range(3):
                batch.sites[axis, at] = problem.sites.nodes[site, axis]
            if len(problem.sites.tags):
                batch.sites[_TAG, at] = problem.sites.tags[site, 0]
            for trait in range(len(batch.sites) - _TRAITS):
                batch.sites[_TRAITS + trait, at] = problem.sites.traits[site, trait]
            fading = problem.fading[target, rank] if len(problem.fading) else 0.0
            batch.sites[_ERROR, at] = problem.errors[site] + fading
            batch.sites[_PRESENT, at] = present
            matrix[np.uint64(rows[size]) + at] = problem.covariances[target, rank] * present
            for column in range(columns):
                # Columns after the constant are measured from the target, which keeps their digits.
                origin = problem.target_drift[target, column] if column else 0.0
                matrix[np.uint64(rows[size + 1 + column]) + at] = (problem.drift[site, column] - origin) * present


@helper
def _fill_covariances(table: Table, size: int, batch: _Batch) -> None:
    sites = batch.sites
    lags = batch.lags
    matrix = batch.matrix
    stride = batch.sites.shape[1]
    # Only sites with errors can share a place and its traits. Without those, and with none absent, the nugget is on the
    # diagonal alone.
    irregular = 0
    for at in range(0, size * WIDTH, WIDTH):
        irregular += count_true(
            (load(sites, _ERROR * stride + at) > 0.0) | (load(sites, _PRESENT * stride + at) == 0.0)
        )
    for row in range(size):
        start = batch.rows[row]
        own = row * WIDTH
        for axis in range(3):
            origin = load(sites, axis * stride + own)
            for at in range(0, own + WIDTH, WIDTH):
                store(lags, axis * stride + at, load(sites, axis * stride + at) - origin)
            if table.layered:
                store_origin(lags, own + WIDTH, axis, origin)
        if table.pairing:
            origin = load(sites, _TAG * stride + own) * table.pairing
            for at in range(0, own + WIDTH, WIDTH):
                store(lags, KEY * stride + at, load(sites, _TAG * stride + at) + origin)
        for trait in range(table.traits):
            offset = (_TRAITS + trait) * stride
            store_trait(lags, own + WIDTH, trait, load(sites, offset + own), sites, offset)
        evaluate(table, lags, own + WIDTH, matrix, start, True)
        present = load(sites, _PRESENT * stride + own)
        first = 0 if irregular else own
        for at in range(first, own + WIDTH, WIDTH):
            nugget = if_same_place(lags, at, table.traits, table.nugget)
            store(matrix, start + at, (load(matrix, start + at) + nugget) * present)
        store(matrix, start + own, load(matrix, start + own) + load(sites, _ERROR * stride + own))


@helper
def _anchor(size: int, batch: _Batch) -> None:
    """Turn −γ into the covariance of differences from the first neighbour, plus a constant.

    That matrix is positive definite, and weights that sum to one cannot tell it from −γ.
    """
    sites = batch.sites
    matrix = batch.matrix
    rows = batch.rows
    stride = batch.sites.shape[1]
    corner = load(matrix, 0)
    spread = splat(0.0)
    for row in range(size):
        edge = load(matrix, rows[row])
        present = load(sites, _PRESENT * stride + row * WIDTH)
        store(sites, _ANCHOR * stride + row * WIDTH, edge)
        variance = (load(matrix, rows[row] + row * WIDTH) - 2.0 * edge + corner) * present
        spread = where(variance > spread, variance, spread)
    shift = corner + where(spread > 0.0, spread, 1.0)
    target_edge = load(matrix, rows[size])
    for row in range(size + 1):
        own = load(sites, _ANCHOR * stride + row * WIDTH) if row < size else target_edge
        for at in range(0, rows[row + 1] - rows[row], WIDTH):
            present = load(sites, _PRESENT * stride + (row * WIDTH if row < size else at))
            value = load(matrix, rows[row] + at) - own - load(sites, _ANCHOR * stride + at) + shift
            store(matrix, rows[row] + at, value * present)
    store(batch.target, _VARIANCE * WIDTH, load(batch.target, _VARIANCE * WIDTH) - 2.0 * target_edge + shift)


@helper
def _factorize(size: int, row_count: int, batch: _Batch) -> Lanes:
    """Gives the smallest pivot as a share of its entry."""
    jitter = load(batch.target, _JITTER * WIDTH)
    for column in range(size):
        own = column * WIDTH
        entry = load(batch.matrix, batch.rows[column] + own)
        noise = jitter * (entry * limits.REGULARIZATION + limits.SMALLEST_REGULARIZATION)
        store(batch.sites[_ENTRY], own, entry + noise)
        store(batch.sites[_NOISE], own, where(load(batch.sites[_PRESENT], own) > 0.0, noise, math.inf))
    factorize(batch.matrix, batch.rows, size, row_count, batch.sites[_NOISE])
    return 1.0 / largest_shrinkage(batch.matrix, batch.rows, size, batch.sites[_ENTRY])


@helper
def _whiten(size: int, row_count: int, batch: _Batch) -> None:
    """Take new extra rows through a factorisation that is done."""
    matrix = batch.matrix
    rows = batch.rows
    for column in range(size):
        own = column * WIDTH
        for row in range(size, row_count):
            rest = load(matrix, rows[row] + own) - dot(matrix, rows[column], rows[row], column)
            store(matrix, rows[row] + own, rest * load(matrix, rows[column] + own))


@kernel
def _solve(table: Table, problem: Problem, batch: _Batch, out: Solution) -> None:
    columns = problem.drift.shape[1]
    target_count = len(problem.counts)
    per_place = problem.per_place
    for first in range(0, target_count, WIDTH * per_place):
        lanes = min(WIDTH, (target_count - first) // per_place)
        size = 1
        for lane in range(lanes):
            size = max(size, problem.counts[first + lane * per_place])
        store(batch.target, _JITTER * WIDTH, 0.0)
        for attempt in range(2):
            pivot = splat(1.0)
            largest = splat(0.0)
            for start in range(first, first + per_place):
                _gather(problem, start, lanes, size, batch)
                if start == first:
                    _fill_covariances(table, size, batch)
                    if not table.bounded:
                        _anchor(size, batch)
                    pivot = _factorize(size, size + 1 + columns, batch)
                else:
                    _whiten(size, size + 1 + columns, batch)
                prior = load(batch.target, _VARIANCE * WIDTH)
                variance, statuses = constrain(
                    batch.matrix, batch.rows[size], size, columns, table.variables, batch.constraints, prior
                )
                store(batch.target, _VARIANCE * WIDTH, variance)
                store(batch.target, _STATUS * WIDTH, statuses)
                magnitude = substitute_back(batch.matrix, batch.rows, size)
                largest = where(magnitude > largest, magnitude, largest)
                for lane in range(lanes):
                    target = start + lane * per_place
                    status = batch.target[_STATUS, lane]
                    for rank in range(problem.counts[target]):
                        out.weights[target, rank] = batch.matrix[0, batch.rows[size] + rank * WIDTH + lane]
                    out.variances[target] = batch.target[_VARIANCE, lane]
                    out.status[target] = _REGULARIZED if batch.target[_JITTER, lane] and status != _TOO_FEW else status
            swollen = (pivot < limits.SAFE_PIVOT) & (largest > limits.LARGEST_WEIGHTS)
            singular = (pivot < limits.SMALLEST_PIVOT) | swollen
            if attempt or not count_true(singular):
                break
            store(batch.target, _JITTER * WIDTH, where(singular, 1.0, 0.0))


def solve_weights(table: Table, problem: Problem) -> Solution:
    """Weights, variance and status of every target. Those of a target without neighbours mean nothing."""
    require_traits(table, problem.sites)
    target_count, size = problem.neighbors.shape
    columns = problem.drift.shape[1]
    batch = _Batch(
        matrix=workspace(1, (size * (size + 1) // 2 + size * (columns + 1)) * WIDTH),
        rows=np.zeros(size + columns + 2, np.int64),
        sites=workspace(_TRAITS + table.traits, size * WIDTH),
        lags=lag_space(table, size * WIDTH),
        target=workspace(3, WIDTH),
        constraints=workspace(columns, WIDTH),
    )
    out = Solution(np.zeros((target_count, size)), np.empty(target_count), np.empty(target_count, np.int8))
    _solve(table, problem, batch, out)
    return out


@kernel
def _apply(weights: Floats, neighbors: Integers, values: Floats, mean: float, out: Floats) -> None:
    for step in range(len(values)):
        for target in range(len(weights)):
            origin = values[step, neighbors[target, 0]] if math.isnan(mean) else mean
            departure = 0.0
            for rank in range(weights.shape[1]):
                departure += weights[target, rank] * (values[step, np.uint64(neighbors[target, rank])] - origin)
            out[step, target] = origin + departure


def apply_weights(weights: Floats, neighbors: Integers, values: Floats, mean: float | None) -> Floats:
    """Estimates (step, target) from values (step, site). Without a mean, a constant field comes back exactly."""
    out = np.empty((len(values), len(weights)))
    _apply(weights, neighbors, values, math.nan if mean is None else mean, out)
    return out
