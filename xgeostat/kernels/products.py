"""Matrix products and quadratic forms in chosen rows, which BLAS could take only from a copy."""

from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import helper, kernel
from xgeostat.kernels.machine.simd import WIDTH, load, padded, splat, store, workspace

#: The columns of `quadratic_forms` come in multiples of this.
SPAN = 2 * WIDTH
_GROUP = 6


def in_spans(matrix: Floats) -> Floats:
    """A copy with columns of zeros up to a multiple of `SPAN`."""
    out = workspace(len(matrix), -(-matrix.shape[1] // SPAN) * SPAN)
    out[:, : matrix.shape[1]] = matrix
    return out


@helper
def _weighted_rows(weights: Floats, matrix: Floats, rows: Integers, width: int, panel: Floats, out: Floats) -> None:
    """The first columns of Wᵀ · matrix[rows], for W as (group, row, `_GROUP`). A group's sums stay in registers."""
    for at in range(0, width, WIDTH):
        for row in range(len(rows)):
            store(panel, row * WIDTH, load(matrix[rows[row]], at))
        for group in range(len(weights)):
            own = weights[group]
            a = b = c = d = e = f = splat(0.0)
            for row in range(np.uint64(len(rows))):
                entry = load(panel, row * np.uint64(WIDTH))
                a, b, c = a + entry * own[row, 0], b + entry * own[row, 1], c + entry * own[row, 2]
                d, e, f = d + entry * own[row, 3], e + entry * own[row, 4], f + entry * own[row, 5]
            sums = a, b, c, d, e, f
            for which in range(_GROUP):
                store(out[group * _GROUP + which], at, sums[which])


@kernel
def _sparse_product(
    weights: Floats, rows: Integers, counts: Integers, matrix: Floats, panel: Floats, out: Floats
) -> None:
    for group in range(len(weights)):
        own = rows[group, : counts[group]]
        _weighted_rows(weights[group : group + 1], matrix, own, matrix.shape[1], panel, out[group * _GROUP :])


class SparseRows:
    """A matrix with many zeros, most of them in the same columns of adjacent rows."""

    def __init__(self, matrix: Floats) -> None:
        self.count = len(matrix)
        groups = np.pad(matrix, ((0, -len(matrix) % _GROUP), (0, 0))).reshape(-1, _GROUP, matrix.shape[1])
        is_used = groups.any(axis=1)
        self._counts = is_used.sum(axis=1)
        self._columns = np.argsort(~is_used, axis=1, kind="stable")
        self._weights = np.ascontiguousarray(np.take_along_axis(groups, self._columns[:, None], axis=2).swapaxes(1, 2))

    def times(self, other: Floats) -> Floats:
        width = other.shape[1]
        whole_vectors = np.pad(other, ((0, 0), (0, -width % WIDTH))) if width % WIDTH else np.ascontiguousarray(other)
        out = np.empty((len(self._counts) * _GROUP, padded(width)))
        _sparse_product(self._weights, self._columns, self._counts, whole_vectors, workspace(len(other), WIDTH), out)
        return out[: self.count, :width]


class _Scratch(NamedTuple):
    weights: Floats  # (group, far, `_GROUP`)
    panel: Floats
    across: Floats  # (skeleton, term)
    turned: Floats  # its transpose


@kernel
def _shrink(
    matrix: Floats, near: Integers, far: Integers, weights: Floats, kept: Integers, scratch: _Scratch, out: Floats
) -> None:
    count = len(near)
    size = weights.shape[1]
    for row in range(len(far)):
        own = weights[kept[row]]
        for column in range(np.uint64(size)):
            scratch.weights[column // np.uint64(_GROUP), row, column % np.uint64(_GROUP)] = own[column]
    _weighted_rows(scratch.weights, matrix, far, len(matrix), scratch.panel, scratch.across)
    for row in range(len(matrix)):
        for column in range(np.uint64(size)):
            scratch.turned[row, column] = scratch.across[column, row]
    for row in range(count):
        own = matrix[near[row]]
        for column in range(np.uint64(count)):
            out[row, column] = own[np.uint64(near[column])]
        for column in range(size):
            out[row, count + column] = out[count + column, row] = scratch.turned[near[row], column]
    _weighted_rows(scratch.weights, scratch.turned, far, size, scratch.panel, scratch.across)
    for row in range(size):
        for column in range(size):
            out[count + row, count + column] = scratch.across[row, column]


def shrunk(matrix: Floats, near: Integers, far: Integers, weights: Floats, kept: Integers) -> Floats:
    """The matrix of a quadratic form in its near terms and a skeleton, of which the far ones are `weights[kept]`.

    Both matrices are symmetric, and have spare columns up to a whole vector.
    """
    size = weights.shape[1]
    groups = -(-size // _GROUP)
    scratch = _Scratch(
        weights=np.zeros((groups, len(far), _GROUP)),
        panel=workspace(len(far), WIDTH),
        across=np.empty((groups * _GROUP, padded(max(len(matrix), size)))),
        turned=np.zeros((len(matrix), padded(size))),
    )
    out = np.zeros((len(near) + size, padded(len(near) + size)))
    _shrink(matrix, near, far, weights, kept, scratch, out)
    return out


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
