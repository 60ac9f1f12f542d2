"""The class that covers the most of each shape, from a chunked grid of classes."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from xgeostat._types import Array, Floats, Integers
from xgeostat.graph.areas.remap import Weigher, Weights
from xgeostat.status import is_present

# Shares that differ by less than this part of themselves are tied, so that round-off never picks the winner.
_TIED = 1e-9


class Tally(NamedTuple):
    """The weight of each class that occurs at a place. A place is a flat index over steps and shapes."""

    places: Integers
    classes: Floats
    weights: Floats


def tally(weights: Weights, chunk: Array, densities: Array | None = None) -> Tally:
    """Add up the weights of each class in one chunk of the grid. `densities` multiply the cells' weights."""
    rows = weights.rows(chunk)
    factors = np.broadcast_to(1.0, rows.shape) if densities is None else weights.rows(densities)
    shape_count, cell_count = weights.matrix.shape
    parts = []
    for step, (row, factor) in enumerate(zip(rows, factors, strict=True)):
        values = np.asarray(row, float)
        cells = np.flatnonzero(is_present(values) & (factor > 0))
        columns, classes = pd.factorize(values[cells])
        membership = sparse.csr_array((factor[cells], (cells, columns)), (cell_count, max(len(classes), 1)))
        sums = (weights.matrix @ membership).tocoo()
        parts.append(Tally(sums.row.astype(np.int64) + step * shape_count, classes[sums.col], sums.data))
    return _joined(parts)


def largest_class(weigher: Weigher, parts: list[Tally], shape: tuple[int, ...], *targets: Array) -> Floats:
    """The class with the most weight at each place of a chunk. Among equals it is the lowest."""
    out = np.full(math.prod(shape), np.nan)
    if not parts:
        return out.reshape(shape)
    joined = _joined(parts)
    classes, columns = np.unique(joined.classes, return_inverse=True)
    sums = sparse.csr_array((joined.weights, (joined.places, columns)), (len(out), max(len(classes), 1))).tocoo()
    most = np.zeros(len(out))
    np.maximum.at(most, sums.row, sums.data)
    leads = sums.data > (1 - _TIED) * most[sums.row]
    np.fmin.at(out, sums.row[leads], classes[sums.col[leads]])
    return out.reshape(shape)


def _joined(parts: list[Tally]) -> Tally:
    return Tally(*map(np.concatenate, zip(*parts, strict=True)))
