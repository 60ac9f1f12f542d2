"""Covariances of any model, read from a table, at lags and between supports."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.kernels import forms
from xgeostat.kernels.elementary import arccos, exp, log
from xgeostat.kernels.jit import helper, inline, kernel
from xgeostat.kernels.simd import (
    WIDTH,
    Lanes,
    binary_exponent,
    floor,
    gather,
    load,
    padded,
    power_of_two,
    sine,
    splat,
    sqrt,
    store,
    where,
    workspace,
)

# Lags are evaluated in runs that stay in the first-level cache.
_RUN = 256


class Table(NamedTuple):
    """A model as a sum of products of factors, one row for each factor. Unbounded factors give −γ."""

    forms: Integers
    ends_product: Booleans
    amplitudes: Floats
    axes: Floats  # (factor, 3, 3): turns a lag into one whose length is r
    starts: Integers  # (factor + 1): where each factor's coefficients lie
    coefficients: Floats
    nugget: float
    bounded: bool


class Supports(NamedTuple):
    """Locations as weighted nodes. A support with one node is a point, and only points share the nugget."""

    nodes: Floats  # (node, 3)
    weights: Floats  # they sum to 1 in each support
    starts: Integers  # (support + 1): where each support's nodes lie


@inline
def _polynomial(x: Lanes, coefficients: Floats, start: int, stop: int) -> Lanes:
    value = splat(coefficients[stop - 1])
    for index in range(stop - 2, start - 1, -1):
        value = value * x + coefficients[index]
    return value


@inline
def _tabulated(r: Lanes, coefficients: Floats, start: int) -> Lanes:
    inside = (r > 2.0**forms.FIRST_OCTAVE) & (r < 2.0**forms.LAST_OCTAVE)
    safe = where(inside, r, 1.0)
    octave = binary_exponent(safe)
    position = (safe * power_of_two(0.0 - octave) - 1.0) * forms.PIECES_PER_OCTAVE
    piece = floor(position)
    row = ((octave - forms.FIRST_OCTAVE) * forms.PIECES_PER_OCTAVE + piece) * forms.PIECE_TERMS
    x = position - piece - 0.5
    value = splat(0.0)
    for power in range(forms.PIECE_TERMS - 1, -1, -1):
        value = value * x + gather(coefficients, start + power, row)
    return where(inside, value, where(r < 1.0, 1.0, 0.0))


@inline
def _shape(form: int, r: Lanes, coefficients: Floats, start: int, stop: int) -> Lanes:
    if form == forms.GAUSSIAN:
        return exp(0.0 - r * r)
    if form == forms.POWER or form == forms.POWERED_EXPONENTIAL:
        exponent = log(r) * coefficients[start]
        power = where(r > 0.0, exp(exponent), 0.0)
        return 0.0 - power if form == forms.POWER else exp(0.0 - power)
    if form == forms.DAMPED_POLYNOMIAL:
        return _polynomial(r, coefficients, start, stop) * exp(0.0 - r)
    if form == forms.COMPACT_POLYNOMIAL:
        return where(r < 1.0, _polynomial(r, coefficients, start, stop), 0.0)
    if form == forms.TABULATED:
        return _tabulated(r, coefficients, start)
    if form == forms.LINEAR:
        return 0.0 - r
    if form == forms.LOGARITHM:
        return 0.0 - log(where(r < coefficients[start], coefficients[start], r))
    if form == forms.CIRCULAR:
        return where(r < 1.0, (arccos(r) - r * sqrt((1.0 - r) * (1.0 + r))) * (2 / math.pi), 0.0)
    return where(r > 0.0, sine(r) / r, 1.0)


@inline
def _scaled_distances(axes: Floats, lags: Floats, count: int) -> None:
    """Put r in row 4 of `lags`."""
    stride = lags.shape[1]
    xx, xy, xz = axes[0, 0], axes[0, 1], axes[0, 2]
    yx, yy, yz = axes[1, 0], axes[1, 1], axes[1, 2]
    zx, zy, zz = axes[2, 0], axes[2, 1], axes[2, 2]
    if xx == yy == zz and xy == xz == yx == yz == zx == zy == 0.0:
        for at in range(0, count, WIDTH):
            x, y, z = load(lags, at), load(lags, stride + at), load(lags, 2 * stride + at)
            store(lags, 4 * stride + at, sqrt(x * x + y * y + z * z) * abs(xx))
        return
    for at in range(0, count, WIDTH):
        x, y, z = load(lags, at), load(lags, stride + at), load(lags, 2 * stride + at)
        u, v, w = x * xx + y * xy + z * xz, x * yx + y * yy + z * yz, x * zx + y * zy + z * zz
        store(lags, 4 * stride + at, sqrt(u * u + v * v + w * w))


@kernel
def evaluate(table: Table, lags: Floats, count: int, out: Floats, offset: int | np.int64) -> None:
    """Write the covariance without nugget at `lags[:3, :count]` to `out`. Rows 3 and 4 of `lags` are scratch.

    Short loops, each with one job, overlap far better in the processor than one long one.
    """
    stride, continues, written = lags.shape[1], False, False
    for factor in range(len(table.forms)):
        form, amplitude, ends = table.forms[factor], table.amplitudes[factor], table.ends_product[factor]
        start, stop = table.starts[factor], table.starts[factor + 1]
        _scaled_distances(table.axes[factor], lags, count)
        if form == forms.DAMPED_POLYNOMIAL and stop - start == 1 and ends and not continues and not written:
            for at in range(0, count, WIDTH):
                store(out, offset + at, exp(0.0 - load(lags, 4 * stride + at)) * amplitude)
            written = True
            continue
        for at in range(4 * stride, 4 * stride + count, WIDTH):
            store(lags, at, _shape(form, load(lags, at), table.coefficients, start, stop))
        for at in range(0, count, WIDTH):
            value = load(lags, 4 * stride + at) * amplitude
            if continues:
                value *= load(lags, 3 * stride + at)
            if ends:
                store(out, offset + at, load(out, offset + at) + value if written else value)
            else:
                store(lags, 3 * stride + at, value)
        continues, written = not ends, written or ends
    for at in range(0, 0 if written else count, WIDTH):
        store(out, offset + at, 0.0)


@helper
def _average_over_target(
    table: Table, sources: Floats, count: int, targets: Supports, target: int, lags: Floats, out: Floats
) -> None:
    """Covariance of one target with each source node. `sources` has the rows x, y, z and nugget."""
    stride = sources.shape[1]
    first, last = targets.starts[target], targets.starts[target + 1]
    for begin in range(0, count, _RUN):
        run = min(_RUN, count - begin)
        for at in range(begin, begin + run, WIDTH):
            store(out, at, 0.0)
        for node in range(first, last):
            for axis in range(3):
                origin = targets.nodes[node, axis]
                for at in range(0, run, WIDTH):
                    store(lags, axis * _RUN + at, load(sources, axis * stride + begin + at) - origin)
            evaluate(table, lags, run, lags, np.int64(5 * _RUN))
            for at in range(0, run, WIDTH):
                value = load(lags, 5 * _RUN + at)
                if last - first == 1:
                    x, y, z = load(lags, at), load(lags, _RUN + at), load(lags, 2 * _RUN + at)
                    value += where(x * x + y * y + z * z == 0.0, load(sources, 3 * stride + begin + at), 0.0)
                store(out, begin + at, load(out, begin + at) + value * targets.weights[node])


@kernel
def _fill_rows(
    table: Table, columns: Floats, sources: Supports, targets: Supports, lags: Floats, row: Floats, out: Floats
) -> None:
    node_count, source_count = len(sources.weights), out.shape[1]
    for target in range(len(out)):
        _average_over_target(table, columns, node_count, targets, target, lags, row)
        if node_count == source_count:
            for source in range(source_count):
                out[target, source] = row[source]
            continue
        for source in range(source_count):
            mean = 0.0
            for node in range(sources.starts[source], sources.starts[source + 1]):
                mean += sources.weights[node] * row[node]
            out[target, source] = mean


@kernel
def _fill_neighbor_rows(
    table: Table,
    points: Floats,
    neighbors: Integers,
    counts: Integers,
    targets: Supports,
    columns: Floats,
    lags: Floats,
    out: Floats,
) -> None:
    for target in range(len(out)):
        for rank in range(counts[target]):
            for axis in range(3):
                columns[axis, rank] = points[neighbors[target, rank], axis]
        _average_over_target(table, columns, counts[target], targets, target, lags, out[target])


@helper
def _congruent(supports: Supports, one: int, other: int, isotropic: bool) -> bool:
    """Whether one support is the other, shifted or, if direction does not matter, also turned."""
    a, b, size = supports.starts[one], supports.starts[other], supports.starts[one + 1] - supports.starts[one]
    if size != supports.starts[other + 1] - b:
        return False
    for node in range(size):
        if not abs(supports.weights[a + node] - supports.weights[b + node]) <= 1e-10 * supports.weights[a + node]:
            return False
        # Distances to three nodes that are not in line fix a place.
        for landmark in 0, size // 2 - 1 + size % 2, size - 1:
            length, other_length, apart = 0.0, 0.0, 0.0
            for axis in range(3):
                lag = supports.nodes[a + node, axis] - supports.nodes[a + landmark, axis]
                other_lag = supports.nodes[b + node, axis] - supports.nodes[b + landmark, axis]
                length, other_length, apart = (
                    length + lag**2,
                    other_length + other_lag**2,
                    apart + (lag - other_lag) ** 2,
                )
            if not (abs(length - other_length) <= 1e-9 * length if isotropic else apart <= 1e-18 * length):
                return False
    return True


@kernel
def _fill_pairs(
    table: Table,
    supports: Supports,
    pairs: Integers,
    isotropic: bool,
    columns: Floats,
    lags: Floats,
    row: Floats,
    out: Floats,
) -> None:
    last = -1  # the latest pair of a support with itself that was worked out
    for pair in range(len(out)):
        one, other = pairs[0, pair], pairs[1, pair]
        if one == other and last >= 0 and _congruent(supports, one, pairs[0, last], isotropic):
            out[pair] = out[last]
            continue
        start, size = supports.starts[one], supports.starts[one + 1] - supports.starts[one]
        for node in range(size):
            for axis in range(3):
                columns[axis, node] = supports.nodes[start + node, axis]
        columns[3, 0] = table.nugget if size == 1 else 0.0
        _average_over_target(table, columns, size, supports, other, lags, row)
        out[pair] = 0.0
        for node in range(size):
            out[pair] += supports.weights[start + node] * row[node]
        if one == other:
            last = pair


def covariance_at(table: Table, lags: Floats) -> Floats:
    """Covariance without nugget at lags of shape (n, 3)."""
    columns, out = workspace(5, padded(len(lags))), workspace(1, padded(len(lags)))
    columns[:3, : len(lags)] = lags.T
    evaluate(table, columns, len(lags), out, 0)
    return out[0, : len(lags)]


def covariance_between(table: Table, targets: Supports, sources: Supports) -> Floats:
    """Mean covariance of every target (rows) with every source (columns)."""
    node_count, sizes = len(sources.weights), np.diff(sources.starts)
    columns = workspace(4, padded(node_count))
    columns[:3, :node_count] = sources.nodes.T
    columns[3, sources.starts[:-1][sizes == 1]] = table.nugget
    out = np.empty((len(targets.starts) - 1, len(sizes)))
    _fill_rows(table, columns, sources, targets, workspace(6, _RUN), workspace(padded(node_count)), out)
    return out


def covariance_with_neighbors(
    table: Table, targets: Supports, points: Floats, neighbors: Integers, counts: Integers
) -> Floats:
    """Mean covariance of every target with its first `counts` neighbours among the points."""
    width = padded(neighbors.shape[1])
    columns, out = workspace(4, width), workspace(len(neighbors), width)
    columns[3] = table.nugget
    _fill_neighbor_rows(table, points, neighbors, counts, targets, columns, workspace(6, _RUN), out)
    return out


def covariance_of_pairs(table: Table, supports: Supports, ones: Integers, others: Integers) -> Floats:
    """Mean covariance within each pair of supports. A run of congruent supports is worked out once."""
    width, out = padded(int(np.diff(supports.starts).max())), np.empty(len(ones))
    isotropic = bool((table.axes == table.axes[:, :1, :1] * np.eye(3)).all())
    pairs = np.array([ones, others], np.int64)
    _fill_pairs(table, supports, pairs, isotropic, workspace(4, width), workspace(6, _RUN), workspace(width), out)
    return out


def covariance_within(table: Table, supports: Supports) -> Floats:
    every = np.arange(len(supports.starts) - 1)
    return covariance_of_pairs(table, supports, every, every)
