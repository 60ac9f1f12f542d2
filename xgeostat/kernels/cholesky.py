"""Cholesky's elimination of matrices that fit in the cache, where a call to LAPACK would be mostly overhead."""

import math

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import helper, kernel
from xgeostat.kernels.machine.simd import WIDTH, load, padded, store, workspace


@helper
def eliminate(
    source: Floats, ranks: Integers, noise: Floats, core: int, width: int, out: Floats, reciprocals: Floats
) -> float:
    """Take the first `core` of these rows of a symmetric matrix out of the others, up to the column `width`.

    `noise` adds to their diagonal. `out` gets Lᵀ for the core, with the diagonal in `reciprocals`, and what the core
    leaves of the other rows. Columns stay in their places, so further ones are whitened. Both matrices need a vector
    of columns to spare, and `out` three rows. Gives the largest ratio of a diagonal entry to its pivot, or ∞.
    """
    size = len(ranks)
    stride = out.shape[1]
    shrinkage = 1.0
    # Four rows by two vectors at a time share their loads; the last row is repeated to fill up.
    for first in range(0, size, 4):
        a = ranks[first]
        b = ranks[min(first + 1, size - 1)]
        c = ranks[min(first + 2, size - 1)]
        d = ranks[min(first + 3, size - 1)]
        start = a // WIDTH * WIDTH
        for at in range(start, width, 2 * WIDTH):
            a0, a1 = load(source, a * stride + at), load(source, a * stride + at + WIDTH)
            b0, b1 = load(source, b * stride + at), load(source, b * stride + at + WIDTH)
            c0, c1 = load(source, c * stride + at), load(source, c * stride + at + WIDTH)
            d0, d1 = load(source, d * stride + at), load(source, d * stride + at + WIDTH)
            for earlier in range(min(first, core)):
                one = load(out, earlier * stride + at)
                other = load(out, earlier * stride + at + WIDTH)
                entry = out[earlier, np.uint64(a)]
                a0, a1 = a0 - one * entry, a1 - other * entry
                entry = out[earlier, np.uint64(b)]
                b0, b1 = b0 - one * entry, b1 - other * entry
                entry = out[earlier, np.uint64(c)]
                c0, c1 = c0 - one * entry, c1 - other * entry
                entry = out[earlier, np.uint64(d)]
                d0, d1 = d0 - one * entry, d1 - other * entry
            sums = a0, a1, b0, b1, c0, c1, d0, d1
            for which in range(8):
                store(out, (first + which // 2) * stride + at + which % 2 * WIDTH, sums[which])
        for row in range(first, min(first + 4, core)):
            own = ranks[row]
            reciprocal = 1.0 / math.sqrt(out[row, own] + noise[row])
            reciprocals[row] = reciprocal
            ratio = (source[own, own] + noise[row]) * reciprocal * reciprocal
            shrinkage = math.inf if math.isnan(ratio) else max(shrinkage, ratio)
            for at in range(row * stride + start, row * stride + width, WIDTH):
                store(out, at, load(out, at) * reciprocal)
            for later in range(row + 1, min(first + 4, size)):
                entry = out[row, ranks[later]]
                for at in range(start, width, WIDTH):
                    rest = load(out, later * stride + at) - load(out, row * stride + at) * entry
                    store(out, later * stride + at, rest)
    return shrinkage


@kernel
def _whiten(
    whole: Floats, sites: Integers, errors: Floats, rows: Floats, order: Integers, scratch: Floats, out: Floats
) -> float:
    size = len(sites)
    source = scratch[0]
    for row in range(size):
        own = whole[sites[row]]
        for column in range(np.uint64(row // WIDTH * WIDTH), np.uint64(size)):
            source[row, column] = own[np.uint64(sites[column])]
        for column in range(len(rows)):
            source[row, size + column] = rows[column, row]
    shrinkage = eliminate(source, order, errors, size, size + len(rows), scratch[1], out[-1])
    for row in range(size):
        for column in range(len(rows)):
            out[column, row] = scratch[1, row, size + column]
    return shrinkage


def whiten_part(whole: Floats, sites: Integers, errors: Floats, rows: Floats) -> tuple[Floats, Floats, float]:
    """L⁻¹ times each of the rows (column, site), where L Lᵀ is the part of a matrix at these sites, plus the errors.

    Then come the reciprocals of L's diagonal, and the largest ratio of a diagonal entry to its pivot.
    """
    size = len(sites)
    # An odd number of vectors in a row keeps the rows from meeting in the same lines of the cache.
    vectors = (padded(size + len(rows)) // WIDTH + 1) | 1
    out = np.empty((len(rows) + 1, size))
    shrinkage = _whiten(whole, sites, errors, rows, np.arange(size), workspace(2, size + 3, vectors * WIDTH), out)
    return out[:-1], out[-1], shrinkage
