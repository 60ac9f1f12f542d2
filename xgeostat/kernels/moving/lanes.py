"""Small kriging systems side by side, one in each lane.

With K = L Lᵀ, the target's covariances c and the drift columns ride along as extra rows of the factorisation.
The whitened weights start as L⁻¹c, the simple kriging solution, and each drift column, made orthonormal to the
earlier ones, moves them just far enough to meet its constraint. The variance grows by the square of each move.

A matrix holds the packed lower triangle of K and then those rows; `rows` says where each starts. Every sum runs over
the sites in their order, one term at a time. So a site that a lane lacks, and whose terms are 0, changes no bit.
"""

from xgeostat._types import Floats, Integers
from xgeostat.kernels import limits
from xgeostat.kernels.machine.jit import helper, inline
from xgeostat.kernels.machine.simd import WIDTH, Lanes, absolute, load, splat, sqrt, store, where
from xgeostat.status import Status

_TOO_FEW, _TREND_DROPPED = map(int, (Status.TOO_FEW_NEIGHBORS, Status.TREND_DROPPED))


@inline
def dot(matrix: Floats, left: int, right: int, size: int) -> Lanes:
    product = splat(0.0)
    for at in range(0, size * WIDTH, WIDTH):
        product += load(matrix, left + at) * load(matrix, right + at)
    return product


@inline
def _add_multiple(matrix: Floats, destination: int, source: int, factor: Lanes, size: int) -> None:
    for at in range(0, size * WIDTH, WIDTH):
        store(matrix, destination + at, load(matrix, destination + at) + factor * load(matrix, source + at))


@inline
def _finish_pair(matrix: Floats, at: int, sums: tuple[Lanes, Lanes], corner: tuple[Lanes, Lanes, Lanes]) -> None:
    first = sums[0] * corner[0]
    store(matrix, at, first)
    store(matrix, at + WIDTH, (sums[1] - first * corner[1]) * corner[2])


@helper
def factorize(matrix: Floats, rows: Integers, size: int, row_count: int, noise: Floats) -> None:
    """Cholesky in place, with reciprocals on the diagonal. `noise` adds to each pivot, and is ∞ for an absent site."""
    last = row_count - 1
    if size % 2:
        reciprocal = 1.0 / sqrt(load(matrix, rows[0]) + load(noise, 0))
        store(matrix, rows[0], reciprocal)
        for row in range(1, row_count):
            store(matrix, rows[row], load(matrix, rows[row]) * reciprocal)
    # Two columns and four rows at a time share their loads; the last row is repeated to fill up.
    for column in range(size % 2, size, 2):
        top = rows[column]
        below = rows[column + 1]
        own = column * WIDTH
        pivot = load(matrix, top + own)
        link = load(matrix, below + own)
        next_pivot = load(matrix, below + own + WIDTH)
        for at in range(0, own, WIDTH):
            one = load(matrix, top + at)
            other = load(matrix, below + at)
            pivot -= one * one
            link -= one * other
            next_pivot -= other * other
        reciprocal = 1.0 / sqrt(pivot + load(noise, own))
        link *= reciprocal
        corner = reciprocal, link, 1.0 / sqrt((next_pivot - link * link) + load(noise, own + WIDTH))
        store(matrix, top + own, corner[0])
        store(matrix, below + own, corner[1])
        store(matrix, below + own + WIDTH, corner[2])
        for row in range(column + 2, row_count, 4):
            a = rows[row]
            b = rows[min(row + 1, last)]
            c = rows[min(row + 2, last)]
            d = rows[min(row + 3, last)]
            a0, a1 = load(matrix, a + own), load(matrix, a + own + WIDTH)
            b0, b1 = load(matrix, b + own), load(matrix, b + own + WIDTH)
            c0, c1 = load(matrix, c + own), load(matrix, c + own + WIDTH)
            d0, d1 = load(matrix, d + own), load(matrix, d + own + WIDTH)
            for at in range(0, own, WIDTH):
                one = load(matrix, top + at)
                other = load(matrix, below + at)
                entry = load(matrix, a + at)
                a0, a1 = a0 - one * entry, a1 - other * entry
                entry = load(matrix, b + at)
                b0, b1 = b0 - one * entry, b1 - other * entry
                entry = load(matrix, c + at)
                c0, c1 = c0 - one * entry, c1 - other * entry
                entry = load(matrix, d + at)
                d0, d1 = d0 - one * entry, d1 - other * entry
            _finish_pair(matrix, a + own, (a0, a1), corner)
            _finish_pair(matrix, b + own, (b0, b1), corner)
            _finish_pair(matrix, c + own, (c0, c1), corner)
            _finish_pair(matrix, d + own, (d0, d1), corner)


@helper
def largest_shrinkage(matrix: Floats, rows: Integers, size: int, entries: Floats) -> Lanes:
    """The largest ratio of one of these diagonal entries to its pivot. It is ∞ if the factorisation broke down."""
    largest = splat(1.0)
    for column in range(size):
        reciprocal = load(matrix, rows[column] + column * WIDTH)
        ratio = load(entries, column * WIDTH) * reciprocal * reciprocal
        largest = where(ratio <= largest, largest, where(ratio == ratio, ratio, float("inf")))
    return largest


@helper
def constrain(
    matrix: Floats, weights: int, size: int, columns: int, means: int, constraints: Floats, variance: Lanes
) -> tuple[Lanes, Lanes]:
    """Make the whitened weights reproduce the drift or, where that cannot be done, only the first `means` columns.

    The weights start at that offset, and the columns follow them. `constraints` holds the target's value of each
    column, later of each orthonormal one. Turns the target's own variance into that of kriging, and gives the status.
    """
    span = size * WIDTH
    variance -= dot(matrix, weights, weights, size)
    status = splat(0.0)
    for column in range(columns):
        own = weights + (1 + column) * span
        length = rest = sqrt(dot(matrix, own, own, size))
        wanted = splat(0.0 if column else 1.0)
        for earlier in range(column):
            other = weights + (1 + earlier) * span
            overlap = 0.0 - dot(matrix, own, other, size)
            _add_multiple(matrix, own, other, overlap, size)
            wanted += overlap * load(constraints, earlier * WIDTH)
        if column:
            length += limits.DRIFT_NOISE * absolute(load(constraints, column * WIDTH)) / load(constraints, 0)
            rest = sqrt(dot(matrix, own, own, size))
        independent = rest > limits.DEPENDENT_DRIFT * length
        if column:
            unmet = absolute(wanted) > limits.UNMET_DRIFT * length * load(constraints, 0)
            reason = _TREND_DROPPED if column >= means else _TOO_FEW
            status = where(independent | (status > 0.0), status, where(unmet, reason, 0.0))
        reciprocal = where(independent, 1.0 / rest, 0.0)
        for at in range(own, own + span, WIDTH):
            store(matrix, at, load(matrix, at) * reciprocal)
        store(constraints, column * WIDTH, wanted * reciprocal)
    for column in range(columns):
        own = weights + (1 + column) * span
        move = load(constraints, column * WIDTH) - dot(matrix, own, weights, size)
        if column >= means:
            move = where(status > 0.0, 0.0, move)
        _add_multiple(matrix, weights, own, move, size)
        variance += move * move
    return variance, status


@helper
def substitute_back(matrix: Floats, rows: Integers, size: int) -> Lanes:
    """Turn whitened weights into weights. Gives the sum of their magnitudes."""
    weights = rows[size]
    magnitude = splat(0.0)
    for row in range(size - 1, -1, -1):
        start = rows[row]
        weight = load(matrix, weights + row * WIDTH) * load(matrix, start + row * WIDTH)
        store(matrix, weights + row * WIDTH, weight)
        for at in range(0, row * WIDTH, WIDTH):
            store(matrix, weights + at, load(matrix, weights + at) - weight * load(matrix, start + at))
        magnitude += absolute(weight)
    return magnitude
