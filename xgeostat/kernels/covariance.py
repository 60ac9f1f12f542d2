"""Covariances of any model, read from a table, at lags and between supports."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.kernels import forms
from xgeostat.kernels.lags import (
    DISTANCE,
    KEY,
    ORIGIN,
    PRODUCT,
    ROUTINE,
    SPARE,
    TRAITS,
    if_same_place,
    store_origin,
    store_trait,
)
from xgeostat.kernels.layers import EARTH_RADIUS, chord_and_rise
from xgeostat.kernels.machine.elementary import arccos, exp, log
from xgeostat.kernels.machine.jit import helper, inline, kernel
from xgeostat.kernels.machine.linking import call_at, own_address
from xgeostat.kernels.machine.simd import (
    WIDTH,
    Lanes,
    absolute,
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
from xgeostat.kernels.measures import measure, multiply_traits

# Lags are evaluated in runs that stay in the first-level cache.
_RUN = 256
# The rows of an array of source nodes, after x, y and z. Their traits come last.
_TAG = 3
_NUGGET = 4
_SOURCE_TRAITS = 5


class Table(NamedTuple):
    """A model as a sum of products of factors, one row for each factor. Unbounded factors give −γ.

    A location may have a tag: its time, or the index of its variable. The key of a pair is the first tag times
    `pairing` plus the second, which makes it a lag in time, or a place in a matrix.
    """

    forms: Integers
    ends_product: Booleans
    amplitudes: Floats
    axes: Floats  # (factor, 4, 4): turns a lag into one whose length is r
    paces: Floats  # what the key is multiplied by, as a fourth part of that lag
    couplings: Floats  # r is multiplied by the product so far, to this power
    starts: Integers  # (factor + 1): where each factor's coefficients lie
    coefficients: Floats
    nugget: float
    bounded: bool
    pairing: float = 0.0  # 0 if tags do not matter
    variables: int = 1  # each has a mean of its own
    layered: bool = False  # anisotropic factors take a lag as a chord at sea level and a rise; else only (3, 3) count
    traits: int = 0  # how many numbers it reads of each node besides its place; with none it is stationary

    @property
    def isotropic(self) -> bool:
        return bool((self.axes == self.axes[:, :1, :1] * np.diag([1, 1, 1, 0])).all())


class Supports(NamedTuple):
    """Locations as weighted nodes. A support with one node is a point, and only points share the nugget."""

    nodes: Floats  # (node, 3)
    weights: Floats  # they sum to 1 in each support
    starts: Integers  # (support + 1): where each support's nodes lie
    tags: Floats = np.zeros((0, 1))  # (support, instant), if any; a target is the mean over its instants
    traits: Floats = np.zeros((0, 0))  # (node, trait), if any: what a model that is not stationary knows of a node
    sources: Floats = np.zeros((0, 0))  # (node, column), if any: the variables from which it works that out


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
def _shape(form: int, r: Lanes, coefficients: Floats, start: int, stop: int, points: bool) -> Lanes:
    if form == forms.GAUSSIAN:
        return exp(0.0 - r * r)
    if form == forms.LOOKUP:
        return gather(coefficients, start, r)
    if form == forms.SPIKE or form == forms.NUGGET:
        return where(r == 0.0, 1.0 if points or form == forms.SPIKE else 0.0, 0.0)
    if form == forms.POWER or form == forms.POWERED_EXPONENTIAL or form == forms.CAUCHY:
        power = where(r > 0.0, exp(log(r) * coefficients[start]), 0.0)
        if form == forms.CAUCHY:
            power = log(power + 1.0) * coefficients[start + 1]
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
    if form == forms.WAVE:
        return where(r > 0.0, sine(r) / r, 1.0)
    return splat(math.nan)


@helper
def _layered_distances(axes: Floats, pace: float, lags: Floats, count: int) -> None:
    stride = lags.shape[1]
    for at in range(0, count, WIDTH):
        origin = ORIGIN * stride + at
        x0 = load(lags, origin)
        y0 = load(lags, origin + stride)
        z0 = load(lags, origin + 2 * stride)
        x, y, z, rise = chord_and_rise(load(lags, at), load(lags, stride + at), load(lags, 2 * stride + at), x0, y0, z0)
        squared = load(lags, KEY * stride + at) * pace
        squared *= squared
        for row in range(4):
            part = x * axes[row, 0] + y * axes[row, 1] + z * axes[row, 2] + rise * axes[row, 3]
            squared += part * part
        store(lags, DISTANCE * stride + at, sqrt(squared))


@inline
def _scaled_distances(axes: Floats, pace: float, layered: bool, lags: Floats, count: int) -> None:
    stride = lags.shape[1]
    xx = axes[0, 0]
    xy = axes[0, 1]
    xz = axes[0, 2]
    yx = axes[1, 0]
    yy = axes[1, 1]
    yz = axes[1, 2]
    zx = axes[2, 0]
    zy = axes[2, 1]
    zz = axes[2, 2]
    isotropic = xx == yy == zz and xy == xz == yx == yz == zx == zy == 0.0
    if layered and not (isotropic and axes[0, 3] == axes[1, 3] == axes[2, 3] == 0.0):
        _layered_distances(axes, pace, lags, count)
    elif isotropic and xx == 0.0:
        for at in range(0, count, WIDTH):
            store(lags, DISTANCE * stride + at, absolute(load(lags, KEY * stride + at)) * pace)
    elif isotropic and pace == 0.0:
        for at in range(0, count, WIDTH):
            x = load(lags, at)
            y = load(lags, stride + at)
            z = load(lags, 2 * stride + at)
            store(lags, DISTANCE * stride + at, sqrt(x * x + y * y + z * z) * abs(xx))
    else:
        for at in range(0, count, WIDTH):
            x = load(lags, at)
            y = load(lags, stride + at)
            z = load(lags, 2 * stride + at)
            u = x * xx + y * xy + z * xz
            v = x * yx + y * yy + z * yz
            w = x * zx + y * zy + z * zz
            t = load(lags, KEY * stride + at) * pace
            store(lags, DISTANCE * stride + at, sqrt(u * u + v * v + w * w + t * t))


@kernel
def _evaluate(table: Table, lags: Floats, count: int, out: Floats, offset: int, points: bool) -> None:
    """Short loops, each with one job, overlap far better in the processor than one long one."""
    lags[ROUTINE, 0] = own_address()
    products = PRODUCT * lags.shape[1]
    distances = DISTANCE * lags.shape[1]
    continues = False
    written = False
    measured = False  # an earlier row has found r
    for factor in range(len(table.forms)):
        form = table.forms[factor]
        amplitude = table.amplitudes[factor]
        ends = table.ends_product[factor]
        start = table.starts[factor]
        stop = table.starts[factor + 1]
        if not (measured or form == forms.REPLACED or form == forms.ELLIPSES or form == forms.DEVIATIONS):
            _scaled_distances(table.axes[factor], table.paces[factor], table.layered, lags, count)
        measured = forms.REPLACED <= form <= forms.ELLIPSES
        if measured:
            continues = measure(form, table.axes[factor], table.coefficients[start:stop], continues, lags, count)
            continue
        if form == forms.DAMPED_POLYNOMIAL and stop - start == 1 and ends and not continues and not written:
            for at in range(0, count, WIDTH):
                store(out, offset + at, exp(0.0 - load(lags, distances + at)) * amplitude)
            written = True
            continue
        if table.couplings[factor]:
            for at in range(0, count, WIDTH):
                shrinkage = exp(log(load(lags, products + at)) * table.couplings[factor])
                store(lags, distances + at, load(lags, distances + at) * shrinkage)
        if form == forms.DEVIATIONS:
            multiply_traits(int(table.coefficients[start]), lags, count)
        elif form == forms.NUGGET and table.traits:
            for at in range(0, count, WIDTH):
                store(lags, distances + at, if_same_place(lags, at, table.traits, 1.0 if points else 0.0))
        else:
            for at in range(distances, distances + count, WIDTH):
                store(lags, at, _shape(form, load(lags, at), table.coefficients, start, stop, points))
        for at in range(0, count, WIDTH):
            value = load(lags, distances + at) * amplitude
            if continues:
                value *= load(lags, products + at)
            if ends:
                store(out, offset + at, load(out, offset + at) + value if written else value)
            else:
                store(lags, products + at, value)
        continues = not ends
        written = written or ends
    if not written:
        for at in range(0, count, WIDTH):
            store(out, offset + at, 0.0)


@inline
def evaluate(table: Table, lags: Floats, count: int, out: Floats, offset: int, points: bool) -> None:
    """Write the covariance at the first `count` lags to `out`, without `table.nugget`. Later rows are scratch.

    `lags` must come from `lag_space` with the same table, and `out` have two dimensions.
    """
    call_at(np.int64(lags[ROUTINE, 0]), (table, lags, np.int64(count), out, np.int64(offset), points))


@helper
def _average_over_target(
    table: Table, sources: Floats, count: int, targets: Supports, target: int, lags: Floats, out: Floats
) -> None:
    """Covariance of one target with each source node."""
    stride = sources.shape[1]
    instants = targets.tags.shape[1]
    first = targets.starts[target]
    last = targets.starts[target + 1]
    for begin in range(0, count, _RUN):
        run = min(_RUN, count - begin)
        for at in range(begin, begin + run, WIDTH):
            store(out, at, 0.0)
        for instant in range(instants):
            key = targets.tags[target, instant] * table.pairing if len(targets.tags) else 0.0
            if table.pairing:
                for at in range(0, run, WIDTH):
                    store(lags, KEY * _RUN + at, load(sources, _TAG * stride + begin + at) + key)
            for node in range(first, last):
                for axis in range(3):
                    origin = targets.nodes[node, axis]
                    for at in range(0, run, WIDTH):
                        store(lags, axis * _RUN + at, load(sources, axis * stride + begin + at) - origin)
                    if table.layered:
                        store_origin(lags, run, axis, origin)
                for trait in range(table.traits):
                    own = splat(targets.traits[node, trait])
                    store_trait(lags, run, trait, own, sources, (_SOURCE_TRAITS + trait) * stride + begin)
                evaluate(table, lags, run, lags, SPARE * _RUN, last - first == 1)
                weight = targets.weights[node] / instants
                for at in range(0, run, WIDTH):
                    value = load(lags, SPARE * _RUN + at)
                    if last - first == 1:
                        value += if_same_place(lags, at, table.traits, load(sources, _NUGGET * stride + begin + at))
                    store(out, begin + at, load(out, begin + at) + value * weight)


@kernel
def _fill_rows(
    table: Table, columns: Floats, sources: Supports, targets: Supports, lags: Floats, row: Floats, out: Floats
) -> None:
    node_count = len(sources.weights)
    source_count = out.shape[1]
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
    points: Supports,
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
                columns[axis, rank] = points.nodes[neighbors[target, rank], axis]
        if len(points.tags):
            for rank in range(counts[target]):
                columns[_TAG, rank] = points.tags[neighbors[target, rank], 0]
        for trait in range(table.traits):
            for rank in range(counts[target]):
                columns[_SOURCE_TRAITS + trait, rank] = points.traits[neighbors[target, rank], trait]
        _average_over_target(table, columns, int(np.int64(counts[target])), targets, target, lags, out[target])


@helper
def _congruent(supports: Supports, one: int, other: int, isotropic: bool) -> bool:
    """Whether one support is the other, shifted or, if direction does not matter, also turned."""
    a = supports.starts[one]
    b = supports.starts[other]
    size = supports.starts[one + 1] - supports.starts[one]
    if size != supports.starts[other + 1] - b:
        return False
    for node in range(size):
        if not abs(supports.weights[a + node] - supports.weights[b + node]) <= 1e-10 * supports.weights[a + node]:
            return False
        # Distances to three nodes that are not in line fix a place.
        for landmark in 0, size // 2 - 1 + size % 2, size - 1:
            length = 0.0
            other_length = 0.0
            apart = 0.0
            for axis in range(3):
                lag = supports.nodes[a + node, axis] - supports.nodes[a + landmark, axis]
                other_lag = supports.nodes[b + node, axis] - supports.nodes[b + landmark, axis]
                length += lag**2
                other_length += other_lag**2
                apart += (lag - other_lag) ** 2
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
        one = pairs[0, pair]
        other = pairs[1, pair]
        may_repeat = one == other and last >= 0 and not table.traits
        if may_repeat and _congruent(supports, one, pairs[0, last], isotropic):
            out[pair] = out[last]
            continue
        start = supports.starts[one]
        size = supports.starts[one + 1] - supports.starts[one]
        for node in range(size):
            for axis in range(3):
                columns[axis, node] = supports.nodes[start + node, axis]
            for trait in range(table.traits):
                columns[_SOURCE_TRAITS + trait, node] = supports.traits[start + node, trait]
        columns[_NUGGET, 0] = table.nugget if size == 1 else 0.0
        _average_over_target(table, columns, size, supports, other, lags, row)
        out[pair] = 0.0
        for node in range(size):
            out[pair] += supports.weights[start + node] * row[node]
        if one == other:
            last = pair


def lag_space(table: Table, width: int) -> Floats:
    """Room for this many lags, as `evaluate` reads them."""
    lags = workspace(TRAITS + 2 * table.traits, max(width, WIDTH))
    _evaluate(table, lags, 0, lags, 0, True)  # it leaves its address
    return lags


def require_traits(table: Table, *places: Supports) -> None:
    """Kernels check no index, so they would read past the traits that are not there."""
    for supports in places:
        node_count, trait_count = supports.traits.shape
        if table.traits and (node_count != len(supports.weights) or trait_count < table.traits):
            raise ValueError("A covariance that is not stationary needs supports with their traits attached.")


def covariance_at(table: Table, lags: Floats, origin: Floats | None = None) -> Floats:
    """A stationary covariance without `table.nugget`, at lags (n, 3), or (n, 4) with their keys.

    Under a layered table, lags other than 0 need the `origin` that they start from.
    """
    if table.traits:
        raise ValueError("A covariance that is not stationary is no function of the lag.")
    columns = lag_space(table, padded(len(lags)))
    columns[: lags.shape[1], : len(lags)] = lags.T
    if table.layered:
        columns[ORIGIN:SPARE] = EARTH_RADIUS if origin is None else origin[:, None]
    out = workspace(1, padded(len(lags)))
    _evaluate(table, columns, len(lags), out, 0, True)
    return out[0, : len(lags)]


def covariance_between(table: Table, targets: Supports, sources: Supports) -> Floats:
    """Mean covariance of every target (rows) with every source (columns)."""
    require_traits(table, targets, sources)
    node_count = len(sources.weights)
    sizes = np.diff(sources.starts)
    columns = workspace(_SOURCE_TRAITS + table.traits, padded(node_count))
    columns[:3, :node_count] = sources.nodes.T
    columns[_NUGGET, sources.starts[:-1][sizes == 1]] = table.nugget
    if len(sources.tags):
        columns[_TAG, :node_count] = np.repeat(sources.tags[:, 0], sizes)
    if table.traits:
        columns[_SOURCE_TRAITS:, :node_count] = sources.traits.T[: table.traits]
    out = np.empty((len(targets.starts) - 1, len(sizes)))
    _fill_rows(table, columns, sources, targets, lag_space(table, _RUN), workspace(padded(node_count)), out)
    return out


def covariance_with_neighbors(
    table: Table, targets: Supports, points: Supports, neighbors: Integers, counts: Integers
) -> Floats:
    """Mean covariance of every target with its first `counts` neighbours among the points."""
    require_traits(table, targets, points)
    width = padded(neighbors.shape[1])
    columns = workspace(_SOURCE_TRAITS + table.traits, width)
    columns[_NUGGET] = table.nugget
    out = workspace(len(neighbors), width)
    _fill_neighbor_rows(table, points, neighbors, counts, targets, columns, lag_space(table, _RUN), out)
    return out


def covariance_of_pairs(table: Table, supports: Supports, ones: Integers, others: Integers, key: float = 0.0) -> Floats:
    """Mean covariance within each pair of supports, at one key. A run of congruent supports is worked out once."""
    require_traits(table, supports)
    width = padded(int(np.diff(supports.starts).max()))
    pairs = np.array([ones, others], np.int64)
    columns = workspace(_SOURCE_TRAITS + table.traits, width)
    columns[_TAG] = key
    untagged = supports._replace(tags=np.zeros((0, 1)))
    out = np.empty(len(ones))
    _fill_pairs(table, untagged, pairs, table.isotropic, columns, lag_space(table, _RUN), workspace(width), out)
    return out


def covariance_within(table: Table, supports: Supports) -> Floats:
    """Each support's covariance with itself. Their tags, if any, are all the same."""
    count = len(supports.starts) - 1
    tags = supports.tags[0] if len(supports.tags) else np.zeros(1)
    keys, repeats = np.unique(np.abs(tags[:, None] * table.pairing + tags), return_counts=True)
    all_alike = len(supports.weights) == count and not table.traits
    distinct = np.arange(1 if all_alike else count)
    parts = [covariance_of_pairs(table, supports, distinct, distinct, key) for key in keys]
    return np.resize(np.average(parts, axis=0, weights=repeats), count)
