"""Sums of plane waves, and white noise that depends on nothing but a key and the place."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from xgeostat._types import Floats
from xgeostat.kernels.machine.elementary import cosine_of_turns, exp, log
from xgeostat.kernels.machine.jit import inline, kernel
from xgeostat.kernels.machine.simd import WIDTH, load, padded, splat, sqrt, store, where, workspace

Keys = NDArray[np.uint64]
# The tables of this many waves stay in the first-level cache.
_RUN = 64
_ROWS = 4
_COLUMNS = 3 * WIDTH


@kernel
def _sum_at_points(waves: Floats, columns: Floats, out: Floats) -> None:
    stride = columns.shape[1]
    for wave in range(len(waves)):
        x = waves[wave, 0]
        y = waves[wave, 1]
        z = waves[wave, 2]
        phase = waves[wave, 3]
        amplitude = waves[wave, 4]
        for at in range(0, stride, WIDTH):
            turns = load(columns, at) * x + phase + load(columns, stride + at) * y + load(columns, 2 * stride + at) * z
            store(out, at, load(out, at) + cosine_of_turns(turns) * amplitude)


@kernel
def _sum_in_more_dimensions(waves: Floats, columns: Floats, out: Floats) -> None:
    axes, stride = columns.shape
    for wave in range(len(waves)):
        for at in range(0, stride, WIDTH):
            turns = splat(waves[wave, axes])
            for axis in range(axes):
                turns += load(columns, axis * stride + at) * waves[wave, axis]
            store(out, at, load(out, at) + cosine_of_turns(turns) * waves[wave, axes + 1])


@kernel
def _sum_of_packets(axes: int, lowest: float, highest: float, waves: Floats, columns: Floats, out: Floats) -> None:
    rows, stride = columns.shape
    for wave in range(len(waves)):
        for at in range(0, stride, WIDTH):
            turns = splat(waves[wave, rows])
            for axis in range(axes):
                turns += load(columns, axis * stride + at) * waves[wave, axis]
            damping = splat(0.0)
            for feature in range(axes, rows):
                damping += load(columns, feature * stride + at) * waves[wave, feature]
            value = cosine_of_turns(turns) * exp(0.0 - damping) * waves[wave, rows + 1]
            store(out, at, load(out, at) + where((damping > lowest) & (damping < highest), value, 0.0))


def sum_at_points(waves: Floats, points: Floats) -> Floats:
    """Σ amplitude · cos 2π(k · x + phase), for waves with the columns k, phase and amplitude."""
    add = _sum_at_points if points.shape[1] == 3 else _sum_in_more_dimensions
    return _in_runs(add, waves, points)


def sum_of_packets(waves: Floats, points: Floats, features: Floats, span: tuple[float, float]) -> Floats:
    """The same sum with each wave damped by exp(−d · features), and left out where that product is not in `span`.

    The waves have the columns k, d, phase and amplitude.
    """
    add = functools.partial(_sum_of_packets, points.shape[1], *span)
    return _in_runs(add, waves, np.hstack([points, features]))


def _in_runs(add: Callable[[Floats, Floats, Floats], None], waves: Floats, points: Floats) -> Floats:
    out = workspace(padded(len(points)))
    for start in range(0, len(points), 512):
        columns = workspace(points.shape[1], padded(len(points[start : start + 512])))
        columns[:, : len(points) - start] = points[start : start + 512].T
        add(waves, columns, out[start:])
    return out[: len(points)]


@inline
def _tabulate(waves: Floats, first: int, count: int, axis: int, values: Floats, table: Floats) -> None:
    """Two rows for each wave, whose products with those of the other axis add up to the wave."""
    for wave in range(count):
        k = waves[first + wave, axis]
        phase = waves[first + wave, 3] * axis
        amplitude = waves[first + wave, 4] if axis else 1.0
        for at in range(0, len(values), WIDTH):
            turns = load(values, at) * k + phase
            store(table, 2 * wave * table.shape[1] + at, cosine_of_turns(turns) * amplitude)
            store(
                table,
                (2 * wave + 1) * table.shape[1] + at,
                cosine_of_turns(turns + (0.25 if axis else -0.25)) * amplitude,
            )


@kernel
def _sum_on_grid(waves: Floats, x: Floats, y: Floats, across: Floats, down: Floats, out: Floats) -> None:
    width = across.shape[1]
    height = down.shape[1]
    for first in range(0, len(waves), _RUN):
        count = min(_RUN, len(waves) - first)
        _tabulate(waves, first, count, 0, x, across)
        _tabulate(waves, first, count, 1, y, down)
        for left in range(0, len(x), _COLUMNS):
            for top in range(0, len(y), _ROWS):
                a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = splat(0.0)
                flat = down[0]
                for term in range(2 * count):
                    at = term * width + left
                    own = np.uint64(term * height + top)
                    u0 = load(across, at)
                    u1 = load(across, at + WIDTH)
                    u2 = load(across, at + 2 * WIDTH)
                    a = flat[own]
                    b = flat[own + np.uint64(1)]
                    c = flat[own + np.uint64(2)]
                    d = flat[own + np.uint64(3)]
                    a0 = a0 + u0 * a
                    a1 = a1 + u1 * a
                    a2 = a2 + u2 * a
                    b0 = b0 + u0 * b
                    b1 = b1 + u1 * b
                    b2 = b2 + u2 * b
                    c0 = c0 + u0 * c
                    c1 = c1 + u1 * c
                    c2 = c2 + u2 * c
                    d0 = d0 + u0 * d
                    d1 = d1 + u1 * d
                    d2 = d2 + u2 * d
                for row, sums in enumerate(((a0, a1, a2), (b0, b1, b2), (c0, c1, c2), (d0, d1, d2))):
                    for part in range(3):
                        at = (top + row) * len(x) + left + part * WIDTH
                        store(out, at, load(out, at) + sums[part])


def sum_on_grid(waves: Floats, x: Floats, y: Floats) -> Floats:
    """The same (y, x) at z = 0. A wave splits into products along the axes, so cells need no cosines of their own.

    This is a matrix product, but BLAS would round it differently for every shape of chunk.
    """
    xs = workspace(-(-len(x) // _COLUMNS) * _COLUMNS)
    ys = workspace(padded(len(y)))
    xs[: len(x)] = x
    ys[: len(y)] = y
    out = workspace(len(ys), len(xs))
    _sum_on_grid(waves, xs, ys, workspace(2 * _RUN, len(xs)), workspace(2 * _RUN, len(ys)), out)
    return out[: len(y), : len(x)]


@kernel
def _normals(places: Keys, key: np.uint64, angles: Floats, out: Floats) -> None:
    for at in range(len(places)):
        # SplitMix64's output function; its two halves give the two numbers of Box and Muller's method.
        bits = places[at] + key
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        out[at] = (np.int64(bits >> np.uint64(24)) + 0.5) / 2**40
        angles[at] = (np.int64(bits & np.uint64(2**24 - 1)) + 0.5) / 2**24
    for at in range(0, len(places), WIDTH):
        store(out, at, sqrt(log(load(out, at)) * -2.0) * cosine_of_turns(load(angles, at)))


def normals(places: Keys, key: np.uint64) -> Floats:
    """A standard normal number for each well-mixed place."""
    out = workspace(padded(len(places)))
    _normals(places, key, workspace(len(out)), out)
    return out[: len(places)]
