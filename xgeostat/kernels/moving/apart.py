"""Kriging weights for a vector of targets at a time, each with neighbours of its own."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Supports, Table, evaluate, lag_space, require_traits
from xgeostat.kernels.lags import KEY, if_same_place, store_origin, store_trait
from xgeostat.kernels.machine.jit import helper, inline, kernel
from xgeostat.kernels.machine.simd import WIDTH, Lanes, count_true, element, load, splat, store, where, workspace
from xgeostat.kernels.moving.lanes import constrain, dot, factorize, largest_shrinkage, substitute_back
from xgeostat.status import Status

_TOO_FEW, _REGULARIZED = map(int, (Status.TOO_FEW_NEIGHBORS, Status.REGULARIZED))
# The rows of `_Batch.sites` after x, y and z, and the rows of `_Batch.target`.
_TAG, _ERROR, _PRESENT, _ANCHOR, _ENTRY, _NOISE, _TRAITS = range(3, 10)
_VARIANCE, _JITTER, _STATUS, _COUNT = range(4)


class Problem(NamedTuple):
    """The observations, and the targets with their neighbours among them."""

    sites: Supports  # points
    errors: Floats  # (site)
    drift: Floats  # (site, column); the first column, if any, is the constant
    neighbors: Integers  # (target, rank)
    counts: Integers  # (target)
    targets: Supports  # read only if there are no `covariances`, and then they are points without tags
    covariances: Floats  # (target, rank), if any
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


@inline
def _to_lane(source: Floats, chosen: Integers, column: int, width: int, out: Floats) -> None:
    """Copy a column of the chosen rows of `source`, which is so wide, to the first lane of the vectors of `out`."""
    for place in range(len(chosen)):
        out[np.uint64(place * WIDTH)] = element(source, chosen[place] * width + column)


@helper
def _gather(problem: Problem, first: int, lanes: int, size: int, batch: _Batch) -> None:
    """Short loops without branches, which overlap their misses of the cache."""
    columns = problem.drift.shape[1]
    matrix = batch.matrix[0]
    sites = batch.sites
    rows = batch.rows
    points = problem.sites
    for row in range(size + columns + 1):
        rows[row + 1] = rows[row] + min(row + 1, size) * WIDTH
    for lane in range(WIDTH):
        target = first + min(lane, lanes - 1) * problem.per_place
        neighbors = problem.neighbors[target, :size]
        own = size * WIDTH + lane
        batch.target[_VARIANCE, lane] = problem.target_variances[target]
        batch.target[_COUNT, lane] = problem.counts[target]
        for axis in range(3):
            _to_lane(points.nodes, neighbors, axis, 3, sites[axis, lane:])
        if len(points.tags):
            _to_lane(points.tags, neighbors, 0, points.tags.shape[1], sites[_TAG, lane:])
        for trait in range(len(sites) - _TRAITS):
            _to_lane(points.traits, neighbors, trait, points.traits.shape[1], sites[_TRAITS + trait, lane:])
        _to_lane(problem.errors, neighbors, 0, 1, sites[_ERROR, lane:])
        for column in range(columns):
            batch.constraints[column, lane] = problem.target_drift[target, column]
            _to_lane(problem.drift, neighbors, column, columns, matrix[rows[size + 1 + column] + lane :])
        for rank in range(size if len(problem.fading) else 0):
            sites[_ERROR, rank * WIDTH + lane] += problem.fading[target, rank]
        if len(problem.covariances):
            for rank in range(size):
                matrix[rows[size] + rank * WIDTH + lane] = problem.covariances[target, rank]
        else:
            for axis in range(3):
                sites[axis, own] = problem.targets.nodes[target, axis]
            for trait in range(len(sites) - _TRAITS):
                sites[_TRAITS + trait, own] = problem.targets.traits[target, trait]
    for rank in range(size):
        at = rank * WIDTH
        present = load(batch.target, _COUNT * WIDTH) > rank
        store(sites[_PRESENT], at, where(present, 1.0, 0.0))
        store(matrix, rows[size] + at, where(present, load(matrix, rows[size] + at), 0.0))
        for column in range(columns):
            # Columns after the constant are measured from the target, which keeps their digits.
            origin = load(batch.constraints, column * WIDTH) if column else splat(0.0)
            place = rows[size + 1 + column] + at
            store(matrix, place, where(present, load(matrix, place) - origin, 0.0))


@helper
def _fill_covariances(table: Table, size: int, row_count: int, batch: _Batch) -> None:
    """The rows of the sites, and with one more that of the target."""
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
    for row in range(row_count):
        start = batch.rows[row]
        own = row * WIDTH
        count = min(row + 1, size) * WIDTH
        for axis in range(3):
            origin = load(sites, axis * stride + own)
            for at in range(0, count, WIDTH):
                store(lags, axis * stride + at, load(sites, axis * stride + at) - origin)
            if table.layered:
                store_origin(lags, count, axis, origin)
        if table.pairing:
            origin = load(sites, _TAG * stride + own) * table.pairing
            for at in range(0, count, WIDTH):
                store(lags, KEY * stride + at, load(sites, _TAG * stride + at) + origin)
        for trait in range(table.traits):
            offset = (_TRAITS + trait) * stride
            store_trait(lags, count, trait, load(sites, offset + own), sites, offset)
        evaluate(table, lags, count, matrix, start, True)
        if row == size:
            for at in range(0, count, WIDTH):
                covariance = load(matrix, start + at) + if_same_place(lags, at, table.traits, table.nugget)
                store(matrix, start + at, covariance * load(sites, _PRESENT * stride + at))
            return
        present = load(sites, _PRESENT * stride + own)
        first = 0 if irregular else own
        for at in range(first, count, WIDTH):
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
        entry += jitter * (entry * limits.REGULARIZATION + limits.SMALLEST_REGULARIZATION)
        store(batch.sites[_ENTRY], own, entry)
        # Given as noise, the entry is added last to its pivot, and so rounded only once.
        store(batch.matrix, batch.rows[column] + own, 0.0)
        store(batch.sites[_NOISE], own, where(load(batch.sites[_PRESENT], own) > 0.0, entry, math.inf))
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
                    _fill_covariances(table, size, size + (len(problem.covariances) == 0), batch)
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
    if not len(problem.covariances):
        require_traits(table, problem.targets)
    problem = problem._replace(
        sites=Supports._make(map(np.ascontiguousarray, problem.sites)),
        errors=np.ascontiguousarray(problem.errors),
        drift=np.ascontiguousarray(problem.drift),
    )
    target_count, size = problem.neighbors.shape
    columns = problem.drift.shape[1]
    batch = _Batch(
        matrix=workspace(1, (size * (size + 1) // 2 + size * (columns + 1)) * WIDTH),
        rows=np.zeros(size + columns + 2, np.int64),
        sites=workspace(_TRAITS + table.traits, (size + 1) * WIDTH),
        lags=lag_space(table, (size + 1) * WIDTH),
        target=workspace(4, WIDTH),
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
