"""How a structure's variance is spread over wave numbers k, for lags measured in its scale.

A spectrum f is that of three dimensions, where C(r) = ∫ f(k) sin(kr) / (kr) dk, unless it is flat. The functions
named `..._beyond` give the integral of f from each k upwards. scipy is imported on use, to keep `import xgeostat`
quick.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats

# What lies above the highest wave number is white noise to any practical grid, and is simulated as such.
_HIGHEST = 1e6
# A smooth field has its short lags from a very thin tail.
_TAIL = 1e-12
# Below this wave number, the transform of a polynomial is integrated numerically.
_FASTEST_BY_QUADRATURE = 20


class Spectrum(NamedTuple):
    """The variance of a structure with an amplitude of 1, in narrow bands of k."""

    edges: Floats  # of the bands
    masses: Floats  # the variance in each band
    above: float  # the variance above the last
    gradient: float = 0.0  # the variance of the slope, along any axis, that waves below the first add up to
    flat: bool = False  # the waves lie in the plane
    power: float | None = None  # of h in a variogram without a sill


def in_bands(
    variance_beyond: Callable[[Floats], Floats], edges: Floats | None = None, *, flat: bool = False
) -> Spectrum:
    """The spectrum of a structure with a sill, in those of the bands that hold any of its variance."""
    if edges is None:
        edges = np.geomspace(1e-3, _HIGHEST, 30_001)
    beyond = np.minimum.accumulate(np.clip(variance_beyond(edges), 0, 1))
    kept = np.flatnonzero((beyond[1:] < 1 - 1e-5) & (beyond[:-1] > _TAIL))
    first = kept[0]
    stop = kept[-1] + 2
    beyond = np.append(1.0, beyond[first + 1 : stop])
    return Spectrum(edges[first:stop], -np.diff(beyond), float(beyond[-1]), flat=flat)


def single_wave() -> Spectrum:
    """The spectrum of sin(r) / r, which has all its variance at k = 1."""
    return Spectrum(np.ones(2), np.ones(1), 0.0)


def power_law(power: float, extent: float) -> Spectrum:
    """The spectrum of γ = h^power, in bands that suit lags up to `extent`."""
    edges = np.geomspace(0.02, 2e5, 4001) / extent
    level = 2 * math.gamma(2 + power) * math.sin(math.pi * power / 2) / math.pi  # f = level · k^(−1 − power)
    beyond = level * edges**-power / power
    gradient = level * edges[0] ** (2 - power) / (2 - power) / 3
    return Spectrum(edges, -np.diff(beyond), float(beyond[-1]), gradient, power=power)


def in_five_dimensions(bands: Spectrum) -> Spectrum:
    """The spectrum of the same structure in five dimensions, where it must be valid.

    The variance beyond k gains k f(k) / 3.
    """
    if bands.power is not None:
        gain = 1 + bands.power / 3
        return bands._replace(
            masses=gain * bands.masses, above=gain * bands.above, gradient=gain * bands.gradient * 3 / 5
        )
    beyond = bands.above + np.append(np.cumsum(bands.masses[::-1])[::-1], 0.0)
    beyond = beyond - np.gradient(beyond, np.log(bands.edges)) / 3
    beyond[0] = 1.0
    beyond = np.minimum.accumulate(beyond)
    return Spectrum(bands.edges, -np.diff(beyond), float(beyond[-1]))


def matern_beyond(smoothness: float, k: Floats) -> Floats:
    """The variance beyond k of a Matérn correlation, for which k² / (1 + k²) follows a beta distribution."""
    from scipy import special

    return np.asarray(special.betainc(smoothness, 1.5, 1 / (1 + k**2)))


def matern_rates(smoothness: float, tails: Floats) -> Floats:
    """A Matérn correlation is the mean of exp(−r² / 4g) over a gamma variable g. These are quantiles of 1 / 4g."""
    from scipy import special

    return np.asarray(0.25 / np.maximum(special.gammaincinv(smoothness, tails), 1e-300))


def stable_rates(index: float, tails: Floats, uniforms: Floats) -> Floats:
    """Positive stable numbers a, over which exp(−a s) has the mean exp(−s^index), by Kanter's formula."""
    if index == 1:
        return np.ones(len(tails))
    angle = math.pi * np.clip(uniforms, 1e-12, 1 - 1e-12)
    exponential = -np.log1p(-tails)
    logs = np.log(np.sin(index * angle)) - np.log(np.sin(angle)) / index
    logs += np.log(np.sin((1 - index) * angle) / exponential) * (1 - index) / index
    return np.asarray(np.exp(np.minimum(logs, 600)))


def circular_beyond(k: Floats) -> Floats:
    """The variance beyond k of the circular correlation, in the plane.

    It is Rayleigh's formula for the light outside a ring of Airy's pattern.
    """
    from scipy import special

    return np.asarray(special.j0(k / 2) ** 2 + special.j1(k / 2) ** 2)


def powered_exponential_edges(exponent: float) -> Floats:
    """Bands for exp(−r^exponent), whose waves are the longer, the smaller the exponent is."""
    return np.geomspace(1e-3 * 0.03 ** (1 / exponent), _HIGHEST, 3001)


def powered_exponential_beyond(exponent: float, k: Floats) -> Floats:
    """The variance beyond k of exp(−r^exponent), taken as a mixture of Gaussian correlations."""
    from scipy import special

    rates, weights = _gaussian_mixture(exponent)
    return np.asarray(special.gammaincc(1.5, np.outer(k**2, 1 / (4 * rates))) @ weights)


def _gaussian_mixture(exponent: float) -> tuple[Floats, Floats]:
    """Rates and weights with exp(−r^exponent) = Σ weight · exp(−rate · r²), to about 1e-6."""
    from scipy.optimize import nnls

    if exponent == 2:
        return np.ones(1), np.ones(1)
    r = np.geomspace(1e-6 ** (1 / max(exponent, 0.6)), 16 ** (1 / exponent), 900)
    rates = np.unique(np.append(np.geomspace(0.1 / r[-1] ** 2, 10 / r[0] ** 2, 250), np.geomspace(0.5, 2, 30)))
    gaussians = np.exp(-np.outer(np.append(0, r**2), rates))
    wanted = np.exp(-np.append(0, r**exponent))
    weights, _ = nnls(gaussians, wanted, maxiter=50_000)
    used = weights > 0
    return rates[used], weights[used] / weights.sum()


def compact_polynomial_beyond(coefficients: Sequence[float], k: Floats) -> Floats:
    """The variance beyond k of a correlation that is a polynomial up to r = 1, and 0 from there on.

    The variance below k is 2/π ∫₀¹ (C(r) + r C′(r)) sin(kr) / r dr.
    """
    from scipy import special

    correlation = np.polynomial.Polynomial(coefficients)
    reduced = correlation + np.polynomial.Polynomial([0, 1]) * correlation.deriv()
    # Its constant term gives the sine integral, and the rest, divided by r, is a polynomial again.
    sine_integral, _ = special.sici(k)
    rest = np.polynomial.Polynomial(reduced.coef[1:])
    nodes, weights = np.polynomial.legendre.leggauss(40)
    r = (nodes + 1) / 2
    by_quadrature = np.sin(np.outer(np.minimum(k, _FASTEST_BY_QUADRATURE), r)) @ (rest(r) * weights / 2)
    # Integration by parts ends with the polynomial's degree.
    by_parts = np.zeros(len(k))
    for order in range(len(rest.coef)):
        derivative = rest.deriv(order)
        at_ends = derivative(1) * np.exp(1j * k) - derivative(0)
        by_parts += (at_ends * (-1) ** order / (1j * k) ** (order + 1)).imag
    of_rest = np.where(k < _FASTEST_BY_QUADRATURE, by_quadrature, by_parts)
    return np.asarray(1 - 2 / math.pi * (sine_integral + of_rest))
