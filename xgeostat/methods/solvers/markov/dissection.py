"""The order in which the cells of a lattice are eliminated: nested dissection.

A band of cells cuts the lattice in two, and comes after both halves, which are cut in turn. Each band, and each piece
that is too small to cut, is a *front*: its cells are eliminated together, as one dense block.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from xgeostat._types import Booleans, Floats, Integers, SparseMatrix

_LARGEST_PIECE = 96


class Front(NamedTuple):
    """Cells that are eliminated together. All numbers are places in the order of elimination."""

    own: slice
    rim: Integers  # the later cells that they are coupled to once all earlier ones are gone
    children: list[int]  # the fronts whose rims lie within this one's cells

    @property
    def size(self) -> int:
        return int(self.own.stop - self.own.start)

    @property
    def cells(self) -> Integers:
        return np.concatenate([np.arange(self.own.start, self.own.stop), self.rim])


class Dissection:
    """The fronts, children first, for every matrix whose entries are among those of the symmetric `pattern`."""

    def __init__(self, pattern: SparseMatrix, centers: Floats) -> None:
        """`centers` (cell, 2) say where to cut. The pattern has its whole diagonal."""
        pattern = sparse.csr_array(pattern)
        self._centers = centers.T.copy()
        self._lowest_neighbor = np.minimum.reduceat(self._centers[:, pattern.indices], pattern.indptr[:-1], axis=1)
        self._pieces: list[tuple[Integers, list[int]]] = []
        self._dissect(np.arange(len(centers)))
        #: The cells in the order of elimination.
        self.order = np.concatenate([cells for cells, _ in self._pieces])
        self.fronts: list[Front] = []
        #: Where the rim of each front lies among the cells of its parent.
        self.in_parent: dict[int, Integers] = {}
        ordered = self.upper(pattern)
        start = 0
        for cells, children in self._pieces:
            stop = start + len(cells)
            coupled = [ordered.indices[ordered.indptr[start] : ordered.indptr[stop]]]
            coupled += [self.fronts[child].rim for child in children]
            reached = np.unique(np.concatenate(coupled))
            front = Front(slice(start, stop), reached[reached >= stop].astype(np.intp), children)
            for child in children:
                self.in_parent[child] = np.searchsorted(front.cells, self.fronts[child].rim)
            self.fronts.append(front)
            start = stop
        del self._pieces, self._centers, self._lowest_neighbor

    def upper(self, matrix: SparseMatrix) -> SparseMatrix:
        """The upper triangle of a symmetric matrix, in the order of elimination."""
        return sparse.csr_array(sparse.triu(sparse.csr_array(matrix)[self.order][:, self.order], format="csr"))

    def _dissect(self, cells: Integers) -> list[int]:
        """Enter the pieces of these cells, and give those that have no parent among them."""
        children = []
        if len(cells) > _LARGEST_PIECE:
            cuts = [cut for axis in range(2) if (cut := self._cut(cells, axis)) is not None]
            before, band = min(cuts, key=lambda cut: np.count_nonzero(cut[1]))
            children = self._dissect(cells[before]) + self._dissect(cells[~before & ~band])
            cells = cells[band]
        if not len(cells):
            return children
        self._pieces.append((cells, children))
        return [len(self._pieces) - 1]

    def _cut(self, cells: Integers, axis: int) -> tuple[Booleans, Booleans] | None:
        """The cells before the middle along an axis, and the band that parts them from the rest. None for a line."""
        along = self._centers[axis, cells]
        beyond_first = along[along > along.min()]
        if not len(beyond_first):
            return None
        rank = max(0, len(beyond_first) - len(along) // 2 - 1)
        middle = np.partition(beyond_first, rank)[rank]
        before = along < middle
        return before, ~before & (self._lowest_neighbor[axis, cells] < middle)
