"""Kriging a tile of adjacent targets, which have most of their neighbours in common.

The sites around a tile are ordered by their distance from its anchor. Those that lead every target's neighbours, the
core, are eliminated once. What remains is a small system for each target, in which the sites that it lacks have
infinite noise. Both stages take the same terms in the same order, so it changes no bit where the core ends, and so
neither which other targets or steps a chunk holds.
"""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.kernels import limits
from xgeostat.kernels.cholesky import eliminate
from xgeostat.kernels.covariance import Supports, Table, evaluate, lag_space, require_traits
from xgeostat.kernels.lags import if_same_place, store_origin, store_trait
from xgeostat.kernels.machine.jit import helper, inline, kernel
from xgeostat.kernels.machine.simd import (
    WIDTH,
    Lanes,
    absolute,
    count_true,
    gather,
    load,
    padded,
    splat,
    sqrt,
    store,
    where,
    workspace,
)
from xgeostat.kernels.moving import lanes
from xgeostat.kernels.moving.edges import TIE, Edges, Tiles, measure

# Beyond this ratio of a variance to its pivot, the order of the sites would show in the result.
_LARGEST_SHRINKAGE = 1e4
# The rows of `_Scratch.results`, and of `_Scratch.own`.
_VARIANCE, _SOUND, _FIRST, _ESTIMATE = range(4)
_NOISE, _ENTRY, _FADING = range(3)


class Reports(NamedTuple):
    """The observations of all steps."""

    sites: Supports  # points
    coordinates: Floats  # (site, axis): the same in the metric of the search
    values: Floats  # (site, step), NaN where missing
    errors: Floats  # (site, step or 1)
    drift: Floats  # (site, step or 1, column); the first column, if any, is the constant
    mean: float  # NaN unless it is known


class Wanted(NamedTuple):
    """What the batches of targets have besides their places."""

    targets: Integers  # (batch, lane): where each one's answers go
    traits: Floats  # (batch, trait, lane)
    variances: Floats  # (batch, lane)
    drift: Floats  # (batch, step or 1, column, lane)
    fading: Floats  # (batch, step, lane), if any: the level of the noise that weakens the outer neighbours


class Answers(NamedTuple):
    """Arrays (step, target)."""

    estimates: Floats
    variances: Floats
    done: Booleans


class _Scratch(NamedTuple):
    """A row of `covariances` has the candidates, each batch's targets, the constant, and each batch's other drift."""

    layout: Integers  # the column where the targets start
    nodes: Floats  # (x, y, z and traits, column)
    lags: Floats
    covariances: Floats  # (rank, column)
    squared: Floats  # (batch, rank, lane)
    ranks: Integers  # of the candidates that some target takes at this step; the arrays below follow them
    values: Floats
    errors: Floats
    eliminated: Floats  # their rows of `covariances`: Lᵀ for the core, and what the core leaves of the others
    reciprocals: Floats  # of the core's diagonal
    weights: Floats  # (batch, site, lane)
    results: Floats  # (batch, row, lane)
    columns: Integers  # where the covariances and the drift of the batch at hand stand in a row
    extras: Integers  # which of the sites beyond the core it takes
    own: Floats  # (row, extra, lane)
    matrix: Floats
    rows: Integers
    constraints: Floats


@helper
def _fill_covariances(table: Table, length: int, width: int, scratch: _Scratch) -> None:
    """Fill the first rows from their diagonal up to the column `width`."""
    nodes = scratch.nodes
    lags = scratch.lags
    out = scratch.covariances
    stride = nodes.shape[1]
    lag_stride = lags.shape[1]
    for rank in range(length):
        start = rank // WIDTH * WIDTH
        count = width - start
        for axis in range(3):
            origin = nodes[axis, rank]
            for at in range(0, count, WIDTH):
                store(lags, axis * lag_stride + at, load(nodes, axis * stride + start + at) - origin)
            if table.layered:
                store_origin(lags, count, axis, origin)
        for trait in range(table.traits):
            store_trait(lags, count, trait, splat(nodes[3 + trait, rank]), nodes, (3 + trait) * stride + start)
        row = rank * out.shape[1] + start
        evaluate(table, lags, count, out, row, True)
        for at in range(0, count, WIDTH):
            store(out, row + at, load(out, row + at) + if_same_place(lags, at, table.traits, table.nugget))


@inline
def _list_extras(batch: int, edge: Floats, level: Floats, core: int, size: int, scratch: _Scratch) -> int:
    """Note the sites beyond the core that the batch takes, with their noise, and give their count."""
    own = scratch.own
    span = own.shape[1] * WIDTH
    bound = load(edge, 0) * (1 - TIE)
    count = 0
    first = splat(0.0 if core else math.inf)
    for site in range(core, size):
        rank = scratch.ranks[site]
        squared = load(scratch.squared, (batch * scratch.squared.shape[1] + rank) * WIDTH)
        taken = squared < bound
        fading = splat(0.0)
        if len(level):
            outwards = 2.0 * sqrt(squared / load(edge, 0)) - 1.0
            outwards = where(outwards > 0.0, where(outwards < limits.OUTERMOST, outwards, limits.OUTERMOST), 0.0)
            odds = outwards / (1.0 - outwards)
            fading = where(taken, load(level, 0) * odds * odds, 0.0)
        scratch.extras[count] = site
        store(own, _NOISE * span + count * WIDTH, where(taken, fading + scratch.errors[site], math.inf))
        store(own, _ENTRY * span + count * WIDTH, fading + (scratch.covariances[rank, rank] + scratch.errors[site]))
        store(own, _FADING * span + count * WIDTH, fading)
        first = where(taken & (first > site), site, first)
        count += count_true(taken) > 0
    store(scratch.results[batch], _FIRST * WIDTH, where(first < size, first, 0.0))
    return count


@helper
def _substitute_in_core(
    upper: Floats, ranks: Integers, reciprocals: Floats, core: int, size: int, weights: Floats, magnitude: Lanes
) -> Lanes:
    """Go on with `lanes.substitute_back` through the core, four sites at a time."""
    for top in range(core, 0, -4):
        a, b, c, d = top - 1, max(top - 2, 0), max(top - 3, 0), max(top - 4, 0)
        of_a, of_b, of_c, of_d = upper[a], upper[b], upper[c], upper[d]
        sum_a, sum_b = load(weights, a * WIDTH), load(weights, b * WIDTH)
        sum_c, sum_d = load(weights, c * WIDTH), load(weights, d * WIDTH)
        for later in range(size - 1, top - 1, -1):
            weight = load(weights, later * WIDTH)
            rank = np.uint64(ranks[np.uint64(later)])
            sum_a -= weight * of_a[rank]
            sum_b -= weight * of_b[rank]
            sum_c -= weight * of_c[rank]
            sum_d -= weight * of_d[rank]
        for site in range(a, d - 1, -1):
            weight = sum_a * reciprocals[site]
            store(weights, site * WIDTH, weight)
            magnitude += absolute(weight)
            rank = np.uint64(ranks[site])
            sum_a = sum_b - weight * upper[max(site - 1, 0), rank]
            sum_b = sum_c - weight * upper[max(site - 2, 0), rank]
            sum_c = sum_d - weight * upper[max(site - 3, 0), rank]
    return magnitude


@helper
def _weigh(batch: int, edge: Floats, level: Floats, core: int, size: int, scratch: _Scratch) -> None:
    """The weights of one batch."""
    columns = scratch.columns
    source = scratch.eliminated
    stride = source.shape[1]
    matrix = scratch.matrix
    rows = scratch.rows
    ranks = scratch.ranks
    extras = scratch.extras
    count = _list_extras(batch, edge, level, core, size, scratch)
    at = 0
    for extra in range(count):
        rows[extra] = at
        rank = np.uint64(ranks[extras[extra]])
        for earlier in range(extra + 1):
            store(matrix, at, source[np.uint64(extras[earlier]), rank])
            at += WIDTH
    whitened = at
    for side in range(len(columns)):
        for site in range(core):
            store(matrix, at + site * WIDTH, load(source, site * stride + columns[side]))
        at += core * WIDTH
        rows[count + side] = at
        for extra in range(count):
            store(matrix, at + extra * WIDTH, load(source, extras[extra] * stride + columns[side]))
        at += count * WIDTH

    results = scratch.results[batch]
    lanes.factorize(matrix, rows, count, count + len(columns), scratch.own[_NOISE])
    shrinkage = lanes.largest_shrinkage(matrix, rows, count, scratch.own[_ENTRY])
    variance, status = lanes.constrain(
        matrix, whitened, core + count, len(columns) - 1, 1, scratch.constraints, load(results, _VARIANCE)
    )
    magnitude = lanes.substitute_back(matrix, rows, count)

    weights = scratch.weights[batch]
    for site in range(size):
        store(weights, site * WIDTH, load(matrix, whitened + site * WIDTH) if site < core else splat(0.0))
    for extra in range(count - 1, -1, -1):
        weight = load(matrix, rows[count] + extra * WIDTH)
        store(weights, extras[extra] * WIDTH, weight)
        # The noise is not real, so its part of the variance is taken out again.
        variance -= weight * weight * load(scratch.own[_FADING], extra * WIDTH)
    magnitude = _substitute_in_core(source, ranks, scratch.reciprocals, core, size, weights, magnitude)
    sound = (load(edge, 0) > 0.0) & (shrinkage < _LARGEST_SHRINKAGE) & (magnitude < limits.LARGEST_WEIGHTS)
    store(results, _VARIANCE * WIDTH, variance)
    store(results, _SOUND * WIDTH, where(sound & (status == 0.0), 1.0, 0.0))


@helper
def _list_sites(
    reports: Reports, sites: Integers, edges: Floats, step: int, smooth: bool, scratch: _Scratch
) -> tuple[int, int]:
    """Note which of these candidates are taken at a step. Gives the size of the core, and their count."""
    squared = scratch.squared
    error_step = min(step, reports.errors.shape[1] - 1)
    size = core = 0
    for rank in range(len(sites)):
        site = np.uint64(sites[rank])
        takers = lacking = 0
        for batch in range(len(edges)):
            bound = load(edges, (batch * edges.shape[1] + step) * WIDTH) * (1 - TIE)
            distance = load(squared, (batch * squared.shape[1] + rank) * WIDTH)
            takers += count_true(distance < bound)
            # Fading starts halfway to the edge.
            lacking += count_true((bound > 0.0) & (bound * (0.25 if smooth else 1.0) <= distance))
        is_taken = (takers > 0) & (not math.isnan(reports.values[site, step]))
        scratch.ranks[size] = rank
        scratch.errors[size] = reports.errors[site, error_step]
        core += is_taken & (lacking == 0) & (core == size)
        size += is_taken
    return core, size


@helper
def _solve_step(
    reports: Reports, wanted: Wanted, sites: Integers, edges: Floats, first: int, step: int, scratch: _Scratch
) -> int:
    """The weights of a tile whose batches start at `first` and have these edges. Gives the number of its sites."""
    batches = len(edges)
    terms = reports.drift.shape[2]
    smooth = len(wanted.fading) > 0
    core, size = _list_sites(reports, sites, edges, step, smooth, scratch)
    targets = scratch.layout[0]
    constant = targets + batches * WIDTH
    drift = wanted.drift[first:, min(step, wanted.drift.shape[1] - 1)]
    for place in range(size):
        rank = scratch.ranks[place]
        row = rank * scratch.covariances.shape[1] + constant
        store(scratch.covariances, row, 1.0)
        for term in range(1, terms):
            own = reports.drift[sites[rank], min(step, reports.drift.shape[1] - 1), term]
            for batch in range(batches):
                # Columns after the constant are measured from the target, which keeps their digits.
                at = row + (1 + (term - 1) * batches + batch) * WIDTH
                store(scratch.covariances, at, own - load(drift[batch], term * WIDTH))
    width = constant + (1 + max(terms - 1, 0) * batches) * WIDTH
    shrinkage = eliminate(
        scratch.covariances, scratch.ranks[:size], scratch.errors, core, width, scratch.eliminated, scratch.reciprocals
    )
    for batch in range(batches):
        results = scratch.results[batch]
        store(results, _SOUND * WIDTH, 0.0)
        if not (shrinkage < _LARGEST_SHRINKAGE and count_true(load(edges[batch, step], 0) > 0.0)):
            continue
        store(results, _VARIANCE * WIDTH, load(wanted.variances, (first + batch) * WIDTH))
        scratch.columns[0] = targets + batch * WIDTH
        for term in range(terms):
            scratch.columns[1 + term] = constant + (1 + (term - 1) * batches + batch) * WIDTH if term else constant
            store(scratch.constraints, term * WIDTH, load(drift[batch], term * WIDTH))
        level = wanted.fading[first + batch, step] if smooth else wanted.variances[0, :0]
        _weigh(batch, edges[batch, step], level, core, size, scratch)
    return size


@inline
def _answer(mean: float, targets: Integers, batch: int, size: int, step: int, scratch: _Scratch, out: Answers) -> None:
    results = scratch.results[batch]
    if not count_true(load(results, _SOUND * WIDTH) > 0.0):
        return
    # Measuring from the first observation gives a constant field back exactly.
    origin = gather(scratch.values, 0, load(results, _FIRST * WIDTH)) if math.isnan(mean) else splat(mean)
    departure = splat(0.0)
    for site in range(size):
        departure += load(scratch.weights[batch], site * WIDTH) * (scratch.values[site] - origin)
    store(results, _ESTIMATE * WIDTH, origin + departure)
    for lane in range(WIDTH):
        if results[_SOUND, lane]:
            target = np.uint64(targets[lane])
            out.estimates[step, target] = results[_ESTIMATE, lane]
            out.variances[step, target] = results[_VARIANCE, lane]
            out.done[step, target] = True


@helper
def _lay_out(
    table: Table, sites: Supports, tiles: Tiles, wanted: Wanted, tile: int, length: int, scratch: _Scratch
) -> None:
    """Work out what the steps of a tile share: the covariances among its first candidates and its targets."""
    nodes = scratch.nodes
    column = -(-length // WIDTH) * WIDTH
    scratch.layout[0] = column
    for rank in range(column):
        site = tiles.sites[tile, min(rank, length - 1)]
        for axis in range(3):
            nodes[axis, rank] = sites.nodes[site, axis]
        for trait in range(table.traits):
            nodes[3 + trait, rank] = sites.traits[site, trait]
    for batch in range(tiles.starts[tile], tiles.starts[tile + 1]):
        for axis in range(3):
            store(nodes, axis * nodes.shape[1] + column, load(tiles.points[batch], axis * WIDTH))
        for trait in range(table.traits):
            store(nodes, (3 + trait) * nodes.shape[1] + column, load(wanted.traits[batch], trait * WIDTH))
        column += WIDTH
    _fill_covariances(table, length, column, scratch)


@kernel
def _krige(
    table: Table, reports: Reports, tiles: Tiles, wanted: Wanted, edges: Edges, scratch: _Scratch, out: Answers
) -> None:
    values = reports.values
    only_gaps_change = reports.errors.shape[1] == reports.drift.shape[1] == wanted.drift.shape[1] == 1
    for tile in range(len(tiles.sites)):
        first = tiles.starts[tile]
        squared = edges.squared[first : tiles.starts[tile + 1]]
        length = 0
        for step in range(values.shape[1]):
            length = max(length, edges.lengths[tile, step])
        if not length:
            continue
        _lay_out(table, reports.sites, tiles, wanted, tile, length, scratch)
        measure(reports.coordinates, reports.sites.nodes, tiles, tile, length, scratch.squared)
        size = 0
        for step in range(values.shape[1]):
            sites = tiles.sites[tile, : edges.lengths[tile, step]]
            if not (only_gaps_change and edges.repeats[tile, step]):
                size = _solve_step(reports, wanted, sites, squared, first, step, scratch)
            for place in range(size):
                scratch.values[place] = values[np.uint64(sites[np.uint64(scratch.ranks[place])]), step]
            for batch in range(len(squared)):
                _answer(reports.mean, wanted.targets[first + batch], batch, size, step, scratch, out)


def krige_tiles(table: Table, reports: Reports, tiles: Tiles, wanted: Wanted, edges: Edges, out: Answers) -> None:
    """Answer for the targets that have an edge, unless their system is close to singular or cannot carry the trend."""
    require_traits(table, reports.sites)
    batches = int(np.diff(tiles.starts).max())
    length = int(edges.lengths.max())
    terms = reports.drift.shape[2]
    width = padded(length) + (2 + max(terms, 1) * batches) * WIDTH
    scratch = _Scratch(
        layout=np.zeros(1, np.int64),
        nodes=workspace(3 + table.traits, width),
        lags=lag_space(table, width),
        covariances=workspace(length, width),
        squared=workspace(batches, length, WIDTH),
        ranks=np.zeros(length + 1, np.int64),
        values=workspace(length),
        errors=workspace(length + 1),
        eliminated=workspace(length + 3, width),
        reciprocals=workspace(length),
        weights=workspace(batches, length, WIDTH),
        results=workspace(batches, 4, WIDTH),
        columns=np.zeros(1 + terms, np.int64),
        extras=np.zeros(length + 1, np.int64),
        own=workspace(3, length + 1, WIDTH),
        matrix=workspace(1, (length * (length + 1) // 2 + length * (terms + 1)) * WIDTH),
        rows=np.zeros(length + terms + 1, np.int64),
        constraints=workspace(terms, WIDTH),
    )
    _krige(table, reports, tiles, wanted, edges, scratch, out)
