"""A few rows that stand for many, and quadratic forms in such rows."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import inline, kernel
from xgeostat.kernels.machine.simd import WIDTH, load, splat, store, total, workspace

#: The columns of `quadratic_forms` come in multiples of this.
SPAN = 2 * WIDTH


@inline
def _dot(one: Floats, other: Floats) -> float:
    left = right = splat(0.0)
    for at in range(0, len(one), SPAN):
        left += load(one, at) * load(other, at)
        right += load(one, at + WIDTH) * load(other, at + WIDTH)
    return float(total(left + right))


@kernel
def _choose(rows: Floats, tolerance: float, lengths: Floats, unit: Floats, chosen: Integers, shares: Floats) -> int:
    """Gram-Schmidt, always on the longest row that is left. `lengths` are squared."""
    for rank in range(len(chosen)):
        longest = 0
        for row in range(len(rows)):
            longest = row if lengths[row] > lengths[longest] else longest
        if not lengths[longest] > tolerance * tolerance:
            return rank
        chosen[rank] = longest
        for at in range(0, len(unit), WIDTH):
            store(unit, at, load(rows[longest], at) * (1 / math.sqrt(lengths[longest])))
        for row in range(len(rows)):
            if lengths[row] > 0:
                own = rows[row]
                share = _dot(own, unit)
                for at in range(0, len(unit), WIDTH):
                    store(own, at, load(own, at) - load(unit, at) * share)
                shares[rank, row] = share
                lengths[row] = _dot(own, own)
        lengths[longest] = 0.0
    return -1


def in_spans(matrix: Floats) -> Floats:
    """A copy with columns of zeros up to a multiple of `SPAN`."""
    out = workspace(len(matrix), -(-matrix.shape[1] // SPAN) * SPAN)
    out[:, : matrix.shape[1]] = matrix
    return out


def skeleton(matrix: Floats, tolerance: float, most: int) -> tuple[Integers, Floats] | None:
    """Some rows, and the weights (row, chosen) that make every row from them, with an error no longer than `tolerance`.

    It is None if that takes `most` rows or more.
    """
    rows = in_spans(matrix)
    chosen = np.zeros(most, np.int64)
    shares = np.zeros((most, len(rows)))
    rank = _choose(rows, tolerance, np.einsum("ij,ij->i", rows, rows), workspace(rows.shape[1]), chosen, shares)
    if rank < 0:
        return None
    chosen = chosen[:rank]
    if not rank:
        return chosen, np.zeros((len(rows), 0))
    return chosen, np.ascontiguousarray(solve_triangular(shares[:rank, chosen], shares[:rank], check_finite=False).T)


@kernel
def _quadratic_forms(lower: Floats, rows: Integers, columns: Floats, picked: Floats, out: Floats) -> None:
    size = len(rows)
    stride = columns.shape[1]
    for at in range(0, stride, SPAN):
        for row in range(size):
            for half in 0, WIDTH:
                store(picked, row * SPAN + half, load(columns, rows[row] * stride + at + half))
        left = right = splat(0.0)
        for row in range(0, size, 4):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
            a, b, c, d = lower[row], lower[row + 1], lower[row + 2], lower[row + 3]
            for column in range(np.uint64(min(row + 4, size))):
                one = load(picked, column * np.uint64(SPAN))
                other = load(picked, column * np.uint64(SPAN) + np.uint64(WIDTH))
                a0, a1 = a0 + one * a[column], a1 + other * a[column]
                b0, b1 = b0 + one * b[column], b1 + other * b[column]
                c0, c1 = c0 + one * c[column], c1 + other * c[column]
                d0, d1 = d0 + one * d[column], d1 + other * d[column]
            sums = a0, a1, b0, b1, c0, c1, d0, d1
            for which in range(4):
                left += sums[2 * which] * load(picked, (row + which) * SPAN)
                right += sums[2 * which + 1] * load(picked, (row + which) * SPAN + WIDTH)
        store(out, at, left + left)
        store(out, at + WIDTH, right + right)


@kernel
def _lower_half(matrix: Floats, out: Floats) -> None:
    for row in range(len(matrix)):
        for column in range(row):
            out[row, column] = matrix[row, column]
        out[row, row] = matrix[row, row] / 2


def quadratic_forms(matrix: Floats, columns: Floats, rows: Integers) -> Floats:
    """xᵀ · matrix · x for each column x of `columns[rows]`, from the lower triangle. `in_spans` makes the columns."""
    lower = np.zeros((len(rows) + 3, len(rows)))
    _lower_half(matrix, lower)
    out = np.empty(columns.shape[1])
    _quadratic_forms(lower, rows, columns, workspace((len(rows) + 3) * SPAN), out)
    return out
