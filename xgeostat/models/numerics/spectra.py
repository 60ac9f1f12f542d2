"""How a structure's variance is spread over wave numbers k, for lags measured in its scale.

Every family is taken in three dimensions, where C(r) = ∫ f(k) sin(kr) / (kr) dk, except `Circular`, in two.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import nnls

from xgeostat._types import Floats
from xgeostat.kernels import forms
from xgeostat.models.families import Matern, Structure

# What lies above the highest wave number is white noise to any practical grid, and is simulated as such.
_HIGHEST = 1e6
# A smooth field has its short lags from a very thin tail.
_TAIL = 1e-12
_EDGES = np.geomspace(1e-3, _HIGHEST, 30_001)


class Spectrum(NamedTuple):
    edges: Floats  # of narrow bands of k
    masses: Floats  # the variance in each band
    above: float  # the variance above the last
    gradient: float  # the variance of the slope, along any axis, that waves below the first add up to
    flat: bool  # the waves lie in the plane


def spectrum(structure: Structure, extent: float) -> Spectrum:
    """For an amplitude of 1. `extent` is a long distance of the problem, for structures that have no scale."""
    form, coefficients = structure._kernel_form()
    if isinstance(structure, Matern) or form == forms.DAMPED_POLYNOMIAL:
        return _bounded(-1, (getattr(structure, "smoothness", 0.5),))
    if structure._has_sill:
        return _bounded(form, tuple(np.ravel(coefficients)))
    power, edges = getattr(structure, "exponent", 1.0), np.geomspace(0.02, 2e5, 4001) / extent
    level = 2 * math.gamma(2 + power) * math.sin(math.pi * power / 2) / math.pi  # f = level · k^(−1 − power)
    beyond = level * edges**-power / power
    return Spectrum(
        edges, -np.diff(beyond), float(beyond[-1]), level * edges[0] ** (2 - power) / (2 - power) / 3, False
    )


def in_five_dimensions(bands: Spectrum, structure: Structure) -> Spectrum:
    """The spectrum of the same structure, which must be valid there. The variance beyond k gains k f(k) / 3."""
    beyond = bands.above + np.append(np.cumsum(bands.masses[::-1])[::-1], 0.0)
    if not structure._has_sill:
        gain = 1 + getattr(structure, "exponent", 1.0) / 3
        return Spectrum(bands.edges, gain * bands.masses, gain * bands.above, gain * bands.gradient * 3 / 5, False)
    beyond = beyond - np.gradient(beyond, np.log(bands.edges)) / 3
    beyond[0] = 1.0
    beyond = np.minimum.accumulate(beyond)
    return Spectrum(bands.edges, -np.diff(beyond), float(beyond[-1]), 0.0, False)


@functools.lru_cache(maxsize=32)
def _bounded(form: int, coefficients: tuple[float, ...]) -> Spectrum:
    if form == forms.WAVE:
        return Spectrum(np.ones(2), np.ones(1), 0.0, 0.0, False)
    edges = (
        _EDGES
        if form != forms.POWERED_EXPONENTIAL
        else np.geomspace(1e-3 * 0.03 ** (1 / coefficients[0]), _HIGHEST, 3001)
    )
    if form == -1:  # Matérn: k² / (1 + k²) follows a beta distribution
        beyond = special.betainc(coefficients[0], 1.5, 1 / (1 + edges**2))
    elif form in (forms.GAUSSIAN, forms.POWERED_EXPONENTIAL):
        rates, weights = (np.ones(1), np.ones(1)) if form == forms.GAUSSIAN else _gaussian_mixture(coefficients[0])
        beyond = special.gammaincc(1.5, np.outer(edges**2, 1 / (4 * rates))) @ weights
    elif form == forms.CIRCULAR:  # Rayleigh's formula for the light outside a ring of Airy's pattern
        beyond = special.j0(edges / 2) ** 2 + special.j1(edges / 2) ** 2
    else:
        beyond = _compact_beyond(np.polynomial.Polynomial(coefficients), edges)
    beyond = np.minimum.accumulate(np.clip(beyond, 0, 1))
    kept = np.flatnonzero((beyond[1:] < 1 - 1e-5) & (beyond[:-1] > _TAIL))
    edges, beyond = edges[kept[0] : kept[-1] + 2], np.append(1.0, beyond[kept[0] + 1 : kept[-1] + 2])
    return Spectrum(edges, -np.diff(beyond), float(beyond[-1]), 0.0, form == forms.CIRCULAR)


def _gaussian_mixture(exponent: float) -> tuple[Floats, Floats]:
    """Rates and weights with exp(−r^p) = Σ weight · exp(−rate · r²), to about 1e-6."""
    if exponent == 2:
        return np.ones(1), np.ones(1)
    r = np.geomspace(1e-6 ** (1 / max(exponent, 0.6)), 16 ** (1 / exponent), 900)
    rates = np.unique(np.append(np.geomspace(0.1 / r[-1] ** 2, 10 / r[0] ** 2, 250), np.geomspace(0.5, 2, 30)))
    weights = nnls(np.exp(-np.outer(np.append(0, r**2), rates)), np.exp(-np.append(0, r**exponent)), maxiter=50_000)[0]
    return rates[weights > 0], weights[weights > 0] / weights.sum()


def _compact_beyond(correlation: np.polynomial.Polynomial, k: Floats) -> Floats:
    """The variance below k is 2/π ∫₀¹ (C(r) + r C′(r)) sin(kr) / r dr."""
    reduced = correlation + np.polynomial.Polynomial([0, 1]) * correlation.deriv()
    rest, (nodes, weights) = np.polynomial.Polynomial(reduced.coef[1:]), np.polynomial.legendre.leggauss(40)
    # Quadrature for slow waves; for fast ones, integration by parts, which ends with the polynomial's degree.
    slow = np.sin(np.outer(np.minimum(k, 20), (nodes + 1) / 2)) @ (rest((nodes + 1) / 2) * weights / 2)
    fast = sum(
        ((rest.deriv(n)(1) * np.exp(1j * k) - rest.deriv(n)(0)) * (-1) ** n / (1j * k) ** (n + 1)).imag
        for n in range(len(rest.coef))
    )
    return np.asarray(1 - 2 / math.pi * (special.sici(k)[0] + np.where(k < 20, slow, fast)))
