"""The Matérn correlation for any smoothness, in a form that costs no Bessel function per pair."""

import functools
import math

import numpy as np

from xgeostat._types import Floats
from xgeostat.kernels import forms

# Up to here a half-integer smoothness has a polynomial short enough to beat the table.
_LARGEST_CLOSED_FORM = 4.5


def correlation(r: Floats, smoothness: float) -> Floats:
    """2^(1−ν) r^ν K_ν(r) / Γ(ν) for r > 0."""
    from scipy.special import kv

    def direct(order: float) -> Floats:
        return np.asarray(2 ** (1 - order) / math.gamma(order) * r**order * kv(order, r))

    if smoothness <= 3:
        return direct(smoothness)
    # K overflows at high orders; this recurrence adds only positive terms, none of them above 1.
    steps = math.ceil(smoothness - 3)
    order = smoothness - steps
    below = direct(order - 1)
    current = direct(order)
    for _ in range(steps):
        above = current + r * r / (4 * order * (order - 1)) * below
        below = current
        current = above
        order += 1
    return current


def distance_at(level: float, smoothness: float) -> float:
    """The r at which the correlation has fallen to `level`."""
    from scipy.optimize import brentq

    def excess(log_r: float) -> float:
        return float(correlation(np.exp(np.array(log_r)), smoothness)) - level

    lowest = forms.FIRST_OCTAVE * math.log(2)
    if excess(lowest) > 0:
        return math.exp(brentq(excess, lowest, 6.0, xtol=1e-14))
    return math.exp(lowest)


@functools.lru_cache(maxsize=16)
def kernel_form(smoothness: float) -> tuple[int, Floats]:
    """The kernel's form and coefficients: exact for a small half-integer, and else a table of polynomial pieces."""
    is_half_integer = smoothness % 1 == 0.5
    if is_half_integer and smoothness <= _LARGEST_CLOSED_FORM:
        n = int(smoothness)
        series = [2**k * math.comb(n, k) / math.perm(2 * n, k) for k in range(n + 1)]
        return forms.DAMPED_POLYNOMIAL, np.array(series)
    # Each piece is the polynomial through its Chebyshev points.
    x = 0.5 * np.cos(np.pi * (np.arange(forms.PIECE_TERMS) + 0.5) / forms.PIECE_TERMS)
    mantissas = 1 + (np.arange(forms.PIECES_PER_OCTAVE)[:, None] + 0.5 + x) / forms.PIECES_PER_OCTAVE
    r = np.multiply.outer(2.0 ** np.arange(forms.FIRST_OCTAVE, forms.LAST_OCTAVE), mantissas)
    values = correlation(r.reshape(-1, len(x)), smoothness)
    pieces = np.linalg.solve(np.vander(x, increasing=True), values.T).T
    return forms.TABULATED, pieces.ravel().astype(float)
