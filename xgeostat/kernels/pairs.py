"""Sums over all pairs of points, by distance bin. Pairs are visited leaf against leaf and never stored."""

import math
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.layers import chord_and_rise
from xgeostat.kernels.machine.jit import helper, inline, kernel
from xgeostat.kernels.machine.simd import WIDTH, Lanes, absolute, load, splat, sqrt, store, total, where, workspace
from xgeostat.kernels.neighbors.tree import Tree

LEAF_SIZE = 32
#: Medians are found this many bits at a time.
DIGIT_BITS = 13
_BLOCK = LEAF_SIZE * LEAF_SIZE
_DISTANCE, _COUNT, _TERM = range(3)
#: What a pair (i, j) of the values a and b contributes: (aᵢ − aⱼ)², (aᵢ − bⱼ)² for both orders and for i = j too,
#: or (aᵢ − aⱼ)(bᵢ − bⱼ).
WITHIN, BETWEEN, CROSSED = range(3)
# The further entries of a layered cone: the direction's upward part, the factor of heights, and 1 on the sphere.
_UPWARD = 8
_GAIN = 9
_CURVED = 10


class Cloud(NamedTuple):
    """Values (group, step, place) in the order of a tree, NaN where missing. A group pools its steps."""

    tree: Tree
    values: Floats
    others: Floats
    kind: int
    #: If any, (3, place): each one's rank, and where the ranks of its partners start and stop. No other pairs count.
    partners: Floats = np.zeros((3, 0))


@helper
def _possible_bins(tree: Tree, left: int, right: int, edges: Floats, cone: Floats) -> tuple[int, int]:
    """The bins that pairs between two leaves can fall in."""
    one = tree.boxes[len(tree.boxes) // 2 + left]
    other = tree.boxes[len(tree.boxes) // 2 + right]
    near = 0.0
    far = 0.0
    for axis in range(3):
        near += max(one[axis] - other[3 + axis], other[axis] - one[3 + axis], 0.0) ** 2
        far += max(one[3 + axis] - other[axis], other[3 + axis] - one[axis]) ** 2
    near = math.sqrt(near) * (1 - 1e-14)
    far = math.sqrt(far) * (1 + 1e-14)
    if len(cone) > _GAIN:
        # A chord at sea level is within a few percent of that at the points' own height.
        near *= 0.9 * min(cone[_GAIN], 1.0)
        far *= 1.1 * max(cone[_GAIN], 1.0)
    if near > edges[-1]:
        return 0, 0
    first = 0
    while edges[first + 1] < near:
        first += 1
    stop = first
    while stop < len(edges) - 1 and edges[stop] <= far:
        stop += 1
    return first, stop


@inline
def _in_layered_cone(x: Lanes, y: Lanes, z: Lanes, x0: float, y0: float, z0: float, cone: Floats) -> Lanes:
    """The squared length of each lag, or NaN outside the cone."""
    if cone[_CURVED]:
        x, y, z, rise = chord_and_rise(x, y, z, splat(x0), splat(y0), splat(z0))
    else:
        rise = z
        z = splat(0.0)
    rise *= cone[_GAIN]
    level = x * x + y * y + z * z
    # The chord's bearing is taken at the centre, and its length in full.
    sag = x * cone[3] + y * cone[4] + z * cone[5]
    seen = level - sag * sag
    along = (x * cone[0] + y * cone[1] + z * cone[2]) * where(seen > 0.0, sqrt(level / seen), 0.0)
    along += rise * cone[_UPWARD]
    along *= along
    squared = level + rise * rise
    return where((squared * cone[6] <= along) & (squared - along <= cone[7]), squared, np.nan)


@helper
def _fill_layered_distances(tree: Tree, left: int, right: int, cone: Floats, block: Floats) -> None:
    columns = tree.columns
    places = tree.columns.shape[1]
    for row in range(LEAF_SIZE):
        point = left * LEAF_SIZE + row
        x0 = columns[0, point]
        y0 = columns[1, point]
        z0 = columns[2, point]
        for column in range(0, LEAF_SIZE, WIDTH):
            at = right * LEAF_SIZE + column
            x = load(columns, at) - x0
            y = load(columns, places + at) - y0
            z = load(columns, 2 * places + at) - z0
            store(block, row * LEAF_SIZE + column, sqrt(_in_layered_cone(x, y, z, x0, y0, z0, cone)))


@helper
def _fill_plain_distances(tree: Tree, left: int, right: int, cone: Floats, block: Floats) -> None:
    columns = tree.columns
    places = tree.columns.shape[1]
    for row in range(LEAF_SIZE):
        point = left * LEAF_SIZE + row
        x0 = columns[0, point]
        y0 = columns[1, point]
        z0 = columns[2, point]
        for column in range(0, LEAF_SIZE, WIDTH):
            at = right * LEAF_SIZE + column
            x = load(columns, at) - x0
            y = load(columns, places + at) - y0
            z = load(columns, 2 * places + at) - z0
            squared = x * x + y * y + z * z
            if len(cone):
                along = x * cone[0] + y * cone[1] + z * cone[2]
                up = x * cone[3] + y * cone[4] + z * cone[5]
                along = along * along
                level = squared - up * up
                squared = where((level * cone[6] <= along) & (level - along <= cone[7]), squared, np.nan)
            store(block, row * LEAF_SIZE + column, sqrt(squared))


@helper
def _fill_distances(tree: Tree, left: int, right: int, cone: Floats, kind: int, block: Floats) -> None:
    # Two loops, because a branch inside one slows the plain case.
    if len(cone) > _GAIN:
        _fill_layered_distances(tree, left, right, cone, block)
    else:
        _fill_plain_distances(tree, left, right, cone, block)
    if left == right and kind != BETWEEN:
        for row in range(LEAF_SIZE):
            for column in range(row + 1):
                block[_DISTANCE, row * LEAF_SIZE + column] = np.nan


@helper
def _keep_partners(partners: Floats, left: int, right: int, block: Floats) -> None:
    for row in range(LEAF_SIZE):
        one = left * LEAF_SIZE + row
        rank = partners[0, one]
        first = partners[1, one]
        stop = partners[2, one]
        for column in range(0, LEAF_SIZE, WIDTH):
            other = right * LEAF_SIZE + column
            at = row * LEAF_SIZE + column
            ranks = load(partners, other)
            is_later = (ranks > first - 0.5) & (ranks < stop)
            is_earlier = (load(partners, partners.shape[1] + other) <= rank) & (
                load(partners, 2 * partners.shape[1] + other) > rank
            )
            distances = load(block, at)
            store(block, at, where(is_later, distances, where(is_earlier, distances, np.nan)))


@helper
def _fill_terms(cloud: Cloud, group: int, left: int, right: int, roots: bool, block: Floats) -> None:
    values = cloud.values[group]
    others = cloud.others[group]
    places = cloud.values.shape[2]
    for step in range(len(values)):
        for row in range(LEAF_SIZE):
            own = values[step, left * LEAF_SIZE + row]
            other = others[step, left * LEAF_SIZE + row]
            if step and math.isnan(own):
                continue
            for column in range(0, LEAF_SIZE, WIDTH):
                at = row * LEAF_SIZE + column
                there = step * places + right * LEAF_SIZE + column
                if cloud.kind == CROSSED:
                    term = (load(values, there) - own) * (load(others, there) - other)
                else:
                    difference = load(others, there) - own
                    term = sqrt(absolute(difference)) if roots else difference * difference
                valid = term < np.inf
                count = where(valid, 1.0, 0.0)
                term = where(valid, term, 0.0)
                if step:
                    count += load(block, _COUNT * _BLOCK + at)
                    term += load(block, _TERM * _BLOCK + at)
                store(block, _COUNT * _BLOCK + at, count)
                store(block, _TERM * _BLOCK + at, term)


@kernel
def _add_sums(
    cloud: Cloud, edges: Floats, cone: Floats, leaves: Integers, roots: bool, block: Floats, out: Floats
) -> None:
    tree = cloud.tree
    values = cloud.values
    for left in leaves:
        for right in range(0 if cloud.kind == BETWEEN else left, tree.columns.shape[1] // LEAF_SIZE):
            first, stop = _possible_bins(tree, left, right, edges, cone)
            if first == stop:
                continue
            _fill_distances(tree, left, right, cone, cloud.kind, block)
            if cloud.partners.size:
                _keep_partners(cloud.partners, left, right, block)
            for group in range(len(values)):
                _fill_terms(cloud, group, left, right, roots, block)
                # Two leaves span few bins, so a masked pass for each beats scattering pair by pair.
                for lag in range(first, stop):
                    distances = splat(0.0)
                    counts = splat(0.0)
                    terms = splat(0.0)
                    for at in range(0, _BLOCK, WIDTH):
                        distance = load(block, at)
                        count = load(block, _COUNT * _BLOCK + at)
                        inside = (distance > edges[lag]) & (distance <= edges[lag + 1])
                        distances += where(inside, distance * count, 0.0)
                        counts += where(inside, count, 0.0)
                        terms += where(inside, load(block, _TERM * _BLOCK + at), 0.0)
                    out[group, lag, _DISTANCE] += total(distances)
                    out[group, lag, _COUNT] += total(counts)
                    out[group, lag, _TERM] += total(terms)


@kernel
def _add_digits(
    cloud: Cloud,
    edges: Floats,
    cone: Floats,
    leaves: Integers,
    prefixes: Integers,
    shift: int,
    block: Floats,
    out: Integers,
) -> None:
    tree = cloud.tree
    values = cloud.values
    for left in leaves:
        for right in range(0 if cloud.kind == BETWEEN else left, tree.columns.shape[1] // LEAF_SIZE):
            first, stop = _possible_bins(tree, left, right, edges, cone)
            if first == stop:
                continue
            _fill_distances(tree, left, right, cone, cloud.kind, block)
            if cloud.partners.size:
                _keep_partners(cloud.partners, left, right, block)
            for at in range(_BLOCK):
                distance = block[_DISTANCE, at]
                lag = first
                if not edges[first] < distance <= edges[stop]:
                    continue
                for edge in range(first + 1, stop):
                    lag += distance > edges[edge]
                one = left * LEAF_SIZE + at // LEAF_SIZE
                other = right * LEAF_SIZE + at % LEAF_SIZE
                for group in range(values.shape[0]):
                    for step in range(values.shape[1]):
                        difference = abs(values[group, step, one] - cloud.others[group, step, other])
                        bits = np.float64(difference).view(np.int64) >> shift
                        for middle in range(2):
                            if difference < np.inf and bits >> DIGIT_BITS == prefixes[group, lag, middle]:
                                out[group, lag, middle, bits & ((1 << DIGIT_BITS) - 1)] += 1


@kernel
def _add_map(cloud: Cloud, axes: Floats, edges: Floats, leaves: Integers, block: Floats, out: Floats) -> None:
    middle = out.shape[1] // 2
    tree = cloud.tree
    values = cloud.values
    for left in leaves:
        for right in range(0 if cloud.kind == BETWEEN else left, tree.columns.shape[1] // LEAF_SIZE):
            first, stop = _possible_bins(tree, left, right, edges, edges[:0])
            if first >= stop:
                continue
            for group in range(len(values)):
                _fill_distances(tree, left, right, edges[:0], cloud.kind, block)
                _fill_terms(cloud, group, left, right, False, block)
                for at in range(_BLOCK):
                    if not block[_DISTANCE, at] * block[_COUNT, at] >= 0:
                        continue
                    east = 0.0
                    north = 0.0
                    for axis in range(3):
                        lag = (
                            tree.columns[axis, right * LEAF_SIZE + at % LEAF_SIZE]
                            - tree.columns[axis, left * LEAF_SIZE + at // LEAF_SIZE]
                        )
                        east = east + axes[0, axis] * lag
                        north = north + axes[1, axis] * lag
                    x = math.floor(abs(east) + 0.499999999)
                    y = math.floor(abs(north) + 0.499999999)
                    if x <= middle and y <= middle and block[_DISTANCE, at] <= edges[1]:
                        cell = out[group, middle + (y if north > 0 else -y), middle + (x if east > 0 else -x)]
                        cell[_DISTANCE] += block[_DISTANCE, at] * block[_COUNT, at]
                        cell[_COUNT] += block[_COUNT, at]
                        cell[_TERM] += block[_TERM, at]


def pair_sums(cloud: Cloud, edges: Floats, cone: Floats, leaves: Integers, roots: bool) -> Floats:
    """Sums (group, bin, 3) of distance, 1, and Δz² or √|Δz|, over the pairs whose earlier leaf is in `leaves`.

    Bins are (low, high].
    `cone` is empty, or a direction, an axis to ignore, the least squared cosine and the greatest squared offset.
    A layered cone has three more entries.
    """
    out = np.zeros((len(cloud.values), len(edges) - 1, 3))
    _add_sums(cloud, edges, cone, leaves, roots, workspace(3, _BLOCK), out)
    return out


def pair_digits(
    cloud: Cloud, edges: Floats, cone: Floats, leaves: Integers, prefixes: Integers, shift: int
) -> Integers:
    """Histograms (group, bin, 2, digit) of the bits of |Δz| from `shift` up, where higher bits are `prefixes`."""
    out = np.zeros((*prefixes.shape, 1 << DIGIT_BITS), np.int64)
    _add_digits(cloud, edges, cone, leaves, prefixes, shift, workspace(3, _BLOCK), out)
    return out


def pair_map(cloud: Cloud, axes: Floats, count: int, reach: float, leaves: Integers) -> Floats:
    """The sums (group, y, x, 3) by lag vector, which `axes` (2, 3) measure in bins. Each pair counts both ways."""
    out = np.zeros((len(cloud.values), 2 * count + 1, 2 * count + 1, 3))
    _add_map(cloud, axes, np.array([-1.0, reach]), leaves, workspace(3, _BLOCK), out)
    return out + out[:, ::-1, ::-1]
