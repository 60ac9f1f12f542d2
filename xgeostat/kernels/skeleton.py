"""Choosing a few rows of a matrix that stand for all."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from xgeostat._types import Floats, Integers
from xgeostat.kernels.machine.jit import inline, kernel
from xgeostat.kernels.machine.simd import WIDTH, load, splat, store, total, workspace
from xgeostat.kernels.products import SPAN, in_spans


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
            if lengths[row] > (0.1 * tolerance) ** 2:  # the others are close enough
                own = rows[row]
                share = _dot(own, unit)
                for at in range(0, len(unit), WIDTH):
                    store(own, at, load(own, at) - load(unit, at) * share)
                shares[rank, row] = share
                lengths[row] = _dot(own, own)
        lengths[longest] = 0.0
    return -1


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
