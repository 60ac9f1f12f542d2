"""The first two moments of Gaussian predictions that pass through a curve, about the median of what comes out."""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from xgeostat._types import Floats
from xgeostat.kernels.machine.elementary import exp, log
from xgeostat.kernels.machine.jit import inline, kernel
from xgeostat.kernels.machine.simd import (
    WIDTH,
    Lanes,
    absolute,
    count_true,
    load,
    padded,
    splat,
    store,
    where,
    workspace,
)

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
# A piece this short, in deviations, lies between two runs of tied values among very many.
_NARROW = 5e-4
_DENSITY_AT_0 = 1 / math.sqrt(2 * math.pi)


def _mills_ratio(t: Floats) -> Floats:
    """The normal tail beyond u over the density at u, where t = (4 − u) / (4 + u). In t it is close to a polynomial."""
    return np.asarray(math.sqrt(math.pi / 2) * erfcx(4 * (1 - t) / (1 + t) / math.sqrt(2)))


_MILLS_SERIES = chebyshev.cheb2poly(chebyshev.chebinterpolate(cast(Any, _mills_ratio), 23))


class Normals(NamedTuple):
    """Flat arrays of one length."""

    mean: Floats
    deviation: Floats  # above 0
    median: Floats  # the mean, passed through the curve


@inline
def _density(u: Lanes) -> Lanes:
    return exp(u * u * -0.5) * _DENSITY_AT_0


@inline
def _below(u: Lanes, density: Lanes) -> Lanes:
    """The normal distribution function, to 1e-15."""
    t = 8.0 / (absolute(u) + 4.0) - 1.0
    square = t * t
    ratio = splat(0.0)
    # In groups of four, since one long chain would leave the processor waiting.
    c = _MILLS_SERIES
    for at in range(len(c) - 4, -1, -4):
        ratio = ratio * (square * square) + ((t * c[at + 3] + c[at + 2]) * square + (t * c[at + 1] + c[at]))
    return where(u < 0.0, density * ratio, 1.0 - density * ratio)


@kernel
def _through_pieces(scores: Floats, values: Floats, normals: Normals, knots: Floats, out: Floats) -> None:
    """`knots` is scratch. Short loops, each with one job, overlap far better in the processor than one long one."""
    densities = knots.shape[1]
    belows = 2 * knots.shape[1]
    for at in range(0, out.shape[1], WIDTH):
        mean = load(normals.mean, at)
        median = load(normals.median, at)
        reciprocal = 1.0 / load(normals.deviation, at)
        for knot in range(len(scores)):
            u = (scores[knot] - mean) * reciprocal
            store(knots, knot * WIDTH, u)
            store(knots, densities + knot * WIDTH, _density(u))
        for own in range(0, len(scores) * WIDTH, WIDTH):
            store(knots, belows + own, _below(load(knots, own), load(knots, densities + own)))

        bottom = values[0] - median
        top = values[-1] - median
        under = load(knots, belows)
        over = 1.0 - load(knots, belows + (len(scores) - 1) * WIDTH)
        first = bottom * under + top * over
        second = bottom * bottom * under + top * top * over
        for knot in range(1, len(scores)):
            own = knot * WIDTH
            u0 = load(knots, own - WIDTH)
            u1 = load(knots, own)
            density0 = load(knots, densities + own - WIDTH)
            density1 = load(knots, densities + own)
            width = scores[knot] - scores[knot - 1]
            end = values[knot] - median
            deviation = load(normals.deviation, at)
            narrow = width * reciprocal < _NARROW
            if count_true(narrow):
                # The closed form would cancel. Over so short a way, the density is all but straight.
                start = values[knot - 1] - median
                mass0 = where(narrow, density0 * reciprocal * width, 0.0)
                mass1 = where(narrow, density1 * reciprocal * width, 0.0)
                first += (mass0 * (2.0 * start + end) + mass1 * (start + 2.0 * end)) * (1 / 6)
                both = (mass0 + mass1) * (start + end) * (start + end)
                second += (both + 2.0 * (mass0 * start * start + mass1 * end * end)) * (1 / 12)
                end = where(narrow, 0.0, end)
                deviation = where(narrow, 0.0, deviation)
            mass = load(knots, belows + own) - load(knots, belows + own - WIDTH)
            lean = density0 - density1
            rise = deviation * ((values[knot] - values[knot - 1]) / width)
            level = end - rise * u1
            first += level * mass + rise * lean
            second += level * (level * mass + 2.0 * rise * lean) + rise * rise * (mass + u0 * density0 - u1 * density1)
        store(out, at, first)
        store(out, out.shape[1] + at, second)


@inline
def _power(base: Lanes, exponent: float) -> Lanes:
    if exponent == 2:
        return base * base
    logarithm = log(base) * exponent
    return where(logarithm > 700.0, math.inf, exp(logarithm))


@kernel
def _through_power(exponent: float, normals: Normals, tops: Floats, first: Floats, second: Floats) -> None:
    for at in range(0, len(first), WIDTH):
        mean = load(normals.mean, at)
        deviation = load(normals.deviation, at)
        median = load(normals.median, at)
        # Below 0 the curve is level, so the quadrature starts there.
        low = (0.0 - mean) / deviation
        low = where(low < -8.0, -8.0, where(low > 8.0, 8.0, low))
        half = (load(tops, at) - low) * 0.5
        total = (0.0 - median) * _below(low, _density(low))
        squares = (0.0 - median) * total
        for node in range(len(_NODES)):
            u = low + half * (_NODES[node] + 1.0)
            base = mean + deviation * u
            excess = where(base > 0.0, _power(base, exponent), 0.0) - median
            share = half * _WEIGHTS[node] * _density(u) * excess
            total += share
            squares += share * excess
        store(first, at, total)
        store(second, at, squares)


def _in_whole_vectors(array: Floats) -> Floats:
    out = np.ones(padded(len(array)))
    out[: len(array)] = array
    return out


def through_pieces(scores: Floats, values: Floats, normals: Normals) -> Floats:
    """The exact moments (2, place) for straight pieces between these knots, which are held level beyond them."""
    out = np.empty((2, padded(len(normals.mean))))
    knots = workspace(3, len(scores) * WIDTH)
    _through_pieces(scores, values, Normals._make(map(_in_whole_vectors, normals)), knots, out)
    return out[:, : len(normals.mean)]


def through_power(exponent: float, normals: Normals, tops: Floats) -> Floats:
    """The moments (2, place) for max(y, 0) to this power, by quadrature up to `tops` deviations above the mean."""
    out = np.empty((2, padded(len(tops))))
    _through_power(exponent, Normals._make(map(_in_whole_vectors, normals)), _in_whole_vectors(tops), *out)
    return out[:, : len(tops)]
