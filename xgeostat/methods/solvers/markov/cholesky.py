"""A sparse Cholesky factor L, made of the dense blocks of a nested dissection."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from xgeostat._types import Floats, Integers, SparseMatrix
from xgeostat.errors import GeostatError
from xgeostat.methods.solvers.markov.dissection import Dissection, Front

_COLUMNS_AT_ONCE = 2048
# Runs of indices that are longer than this on average are faster as slices.
_LONG_RUN = 24


class _Block(NamedTuple):
    """The columns of L that belong to one front."""

    triangle: Floats  # (own, own)
    below: Floats  # (rim, own)

    def forward(self, columns: Floats) -> Floats:
        return np.asarray(blas.dtrsm(1.0, self.triangle, columns.T, side=1, lower=1, trans_a=1).T)

    def backward(self, columns: Floats) -> Floats:
        return np.asarray(blas.dtrsm(1.0, self.triangle, columns.T, side=1, lower=1).T)


class SparseCholesky:
    """The factor of a positive definite matrix P, and what can be had of P⁻¹ without forming it."""

    def __init__(self, dissection: Dissection, matrix: SparseMatrix) -> None:
        self.dissection = dissection
        self.blocks: list[_Block] = []
        upper = dissection.upper(matrix)
        updates: dict[int, Floats] = {}
        for at, front in enumerate(dissection.fronts):
            size = front.size
            dense = np.zeros((size + len(front.rim),) * 2)
            entries, rows, columns = _entries_of(upper, front)
            dense[columns, rows] = upper.data[entries]
            for child in front.children:
                _add_at(dense, dissection.in_parent[child], updates.pop(child))
            triangle, failed = lapack.dpotrf(dense[:size, :size], lower=1, clean=1)
            if failed:
                raise GeostatError(
                    "The Markov model's lattice cannot be solved: its scale is too many cells long. Use a coarser "
                    "resolution or a shorter scale."
                )
            below = _Block(triangle, dense).forward(dense[size:, :size].T).T
            self.blocks.append(_Block(triangle, below))
            updates[at] = dense[size:, size:] - below @ below.T

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.concatenate([np.diagonal(block.triangle) for block in self.blocks])).sum())

    def solve(self, columns: Floats) -> Floats:
        """P⁻¹ times the columns (cell, k)."""
        work = columns[self.dissection.order]
        steps = list(zip(self.dissection.fronts, self.blocks, strict=True))
        for front, block in steps:
            work[front.own] = block.forward(work[front.own])
            work[front.rim] -= block.below @ work[front.own]
        for front, block in reversed(steps):
            work[front.own] = block.backward(work[front.own] - block.below.T @ work[front.rim])
        out = np.empty_like(work)
        out[self.dissection.order] = work
        return np.asarray(out)

    def selected_inverse(self, pattern: SparseMatrix) -> SparseMatrix:
        """The entries of P⁻¹ in a part of the dissection's pattern, for about twice the work of the factor.

        By Takahashi's equations, the inverse among the cells of a front follows from that on its rim.
        """
        dissection = self.dissection
        wanted = dissection.upper(pattern).astype(float)
        on_rims: dict[int, Floats] = {}
        for at, front in reversed(list(enumerate(dissection.fronts))):
            block = self.blocks[at]
            on_rim = on_rims.pop(at, np.zeros((0, 0)))
            regression = block.backward(block.below.T)
            across = -regression @ on_rim
            root, _ = lapack.dtrtri(block.triangle, lower=1)
            own = root.T @ root - across @ regression.T
            inverse = np.vstack([np.hstack([own, across]), np.hstack([across.T, on_rim])])
            entries, rows, columns = _entries_of(wanted, front)
            wanted.data[entries] = inverse[rows, columns]
            for child in front.children:
                cells = dissection.in_parent[child]
                on_rims[child] = inverse.take(cells, axis=0).take(cells, axis=1)
        ranks = np.argsort(dissection.order)
        return sparse.csr_array(wanted + sparse.triu(wanted, 1).T)[ranks][:, ranks]

    def quadratic_forms(self, rows: SparseMatrix) -> Floats:
        """aᵀ P⁻¹ a for each row a of a sparse matrix (k, cell)."""
        out = np.zeros(rows.shape[0])
        for start in range(0, len(out), _COLUMNS_AT_ONCE):
            for active, part in self._forward(rows[start : start + _COLUMNS_AT_ONCE]):
                out[start + active] += np.einsum("ij,ij->j", part, part)
        return out

    def gram(self, rows: SparseMatrix) -> Floats:
        """A P⁻¹ Aᵀ for a sparse matrix A (k, cell)."""
        out = np.zeros((rows.shape[0],) * 2)
        for active, part in self._forward(rows):
            out[np.ix_(active, active)] += part.T @ part
        return out

    def _forward(self, rows: SparseMatrix) -> Iterator[tuple[Integers, Floats]]:
        """L⁻¹ Aᵀ front by front: the columns that are not 0 there, and their values. Most fronts are passed over."""
        dissection = self.dissection
        given = sparse.csr_array(rows.T)[dissection.order]
        pending: dict[int, tuple[Integers, Floats]] = {}
        for at, front in enumerate(dissection.fronts):
            entries = slice(given.indptr[front.own.start], given.indptr[front.own.stop])
            children = {child: pending.pop(child) for child in front.children if child in pending}
            if entries.start == entries.stop and not children:
                continue
            active = np.unique(np.concatenate([given.indices[entries], *(some for some, _ in children.values())]))
            work = np.zeros((front.size + len(front.rim), len(active)))
            work[_rows_of(given, front), np.searchsorted(active, given.indices[entries])] = given.data[entries]
            for child, (some, update) in children.items():
                work[np.ix_(dissection.in_parent[child], np.searchsorted(active, some))] += update
            part = self.blocks[at].forward(work[: front.size])
            pending[at] = active, work[front.size :] - self.blocks[at].below @ part
            yield active, part


def _rows_of(matrix: SparseMatrix, front: Front) -> Integers:
    """The row within the front of each entry in its own rows of an ordered matrix."""
    return np.repeat(np.arange(front.size), np.diff(matrix.indptr[front.own.start : front.own.stop + 1]))


def _entries_of(upper: SparseMatrix, front: Front) -> tuple[slice, Integers, Integers]:
    """Where the front's rows lie in the data of an ordered upper triangle, and each entry's place in the front."""
    entries = slice(upper.indptr[front.own.start], upper.indptr[front.own.stop])
    return entries, _rows_of(upper, front), np.searchsorted(front.cells, upper.indices[entries])


def _add_at(dense: Floats, cells: Integers, update: Floats) -> None:
    """Add a symmetric matrix to these rows and columns. Only the lower triangle of the result is right."""
    breaks = [0, *(np.flatnonzero(np.diff(cells) != 1) + 1).tolist(), len(cells)]
    if len(cells) < _LONG_RUN * (len(breaks) - 1):
        dense.ravel()[(cells[:, None] * len(dense) + cells).ravel()] += update.ravel()
        return
    runs = [(slice(low, high), slice(cells[low], cells[high - 1] + 1)) for low, high in itertools.pairwise(breaks)]
    for (columns, to_columns), (rows, to_rows) in itertools.combinations_with_replacement(runs, 2):
        dense[to_rows, to_columns] += update[rows, columns]
