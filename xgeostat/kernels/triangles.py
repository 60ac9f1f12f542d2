"""Products with triangular matrices, at half the work of full ones and without the GIL."""

import ctypes
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import kernel
from xgeostat.kernels.machine.simd import WIDTH, load, splat, store, workspace


def _without_gil(library: str, name: str, arguments: int) -> Callable[..., None]:
    """A routine of BLAS or LAPACK. scipy's own wrappers hold the GIL."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_dtrmm = _without_gil("blas", "dtrmm", 11)
_dlauum = _without_gil("lapack", "dlauum", 5)
_dtrtri = _without_gil("lapack", "dtrtri", 6)


def _in_place(routine: Callable[..., None], flags: list[bytes], matrix: Floats) -> None:
    """To Fortran, the lower triangle of an array in C order is the upper one."""
    size = ctypes.byref(ctypes.c_int(len(matrix)))
    failure = ctypes.c_int()
    if matrix.size:
        routine(b"U", *flags, size, matrix.ctypes.data, size, ctypes.byref(failure))
    if failure.value:
        raise np.linalg.LinAlgError("The triangle is singular")


def inverse_cholesky(matrix: Floats) -> Floats:
    """W = L⁻¹, so that Wᵀ W is the inverse of the positive definite matrix."""
    lower = np.ascontiguousarray(np.linalg.cholesky(matrix), float)
    _in_place(_dtrtri, [b"N"], lower)
    return lower


def gram(lower: Floats) -> Floats:
    """Wᵀ W for a triangle W."""
    product: Floats = np.array(lower, float, order="C")
    _in_place(_dlauum, [], product)
    diagonal = product.diagonal().copy()
    product = product + product.T
    np.fill_diagonal(product, diagonal)
    return product


def multiply_in_place(lower: Floats, columns: Floats, *, transposed: bool = False) -> Floats:
    """Replace `columns`, contiguous in either order, by `lower` (C order) or its transpose times them."""
    by_rows = not columns.flags.f_contiguous
    if not (lower.flags.c_contiguous and columns.flags.forc and len(lower) == len(columns)):
        raise ValueError("BLAS would read these arrays out of bounds")
    if columns.size:
        # To Fortran, an array in C order is its own transpose.
        rows, count = (ctypes.byref(ctypes.c_int(size)) for size in columns.shape[:: -1 if by_rows else 1])
        side = b"R" if by_rows else b"L"
        turn = b"T" if transposed == by_rows else b"N"
        size = ctypes.byref(ctypes.c_int(len(lower)))
        one = ctypes.byref(ctypes.c_double(1))
        _dtrmm(side, b"U", turn, b"N", rows, count, one, lower.ctypes.data, size, columns.ctypes.data, rows)
    return columns


@kernel
def _squared_norms(lower: Floats, rows: Integers, columns: Floats, picked: Floats, out: Floats) -> None:
    size = len(rows)
    stride = columns.shape[1]
    span = 2 * WIDTH
    for at in range(0, stride, span):
        for row in range(size):
            for half in 0, WIDTH:
                store(picked, row * span + half, load(columns, rows[row] * stride + at + half))
        left = splat(0.0)
        right = splat(0.0)
        for row in range(0, size, 4):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = splat(0.0)
            a = lower[row]
            b = lower[row + 1]
            c = lower[row + 2]
            d = lower[row + 3]
            for column in range(np.uint64(min(row + 4, size))):
                one = load(picked, column * np.uint64(span))
                other = load(picked, column * np.uint64(span) + np.uint64(WIDTH))
                a0 = a0 + one * a[column]
                a1 = a1 + other * a[column]
                b0 = b0 + one * b[column]
                b1 = b1 + other * b[column]
                c0 = c0 + one * c[column]
                c1 = c1 + other * c[column]
                d0 = d0 + one * d[column]
                d1 = d1 + other * d[column]
            left = left + a0 * a0 + b0 * b0 + c0 * c0 + d0 * d0
            right = right + a1 * a1 + b1 * b1 + c1 * c1 + d1 * d1
        store(out, at, left)
        store(out, at + WIDTH, right)


class SquaredNorms:
    """|L · columns[rows]|² for each column, for one small triangle L after another."""

    def __init__(self, columns: Floats) -> None:
        self.count = columns.shape[1]
        self.columns = workspace(len(columns), -(-self.count // (2 * WIDTH)) * 2 * WIDTH + 2 * WIDTH)
        self.columns[:, : self.count] = columns
        self._picked = workspace(len(columns) * 2 * WIDTH)
        self._out = workspace(self.columns.shape[1])

    @staticmethod
    def padded(lower: Floats) -> Floats:
        """With rows of zeros up to a multiple of four."""
        return np.pad(lower, ((0, -len(lower) % 4), (0, 0)))

    def __call__(self, padded_lower: Floats, rows: Integers) -> Floats:
        _squared_norms(padded_lower, rows, self.columns, self._picked, self._out)
        return self._out[: self.count]
