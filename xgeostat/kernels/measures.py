"""Distances that depend on the traits of both ends of a lag: the rows of a table from `forms.REPLACED` on.

Scales and ellipses follow Paciorek and Schervish. With a matrix S and T at the two ends and M their mean, r² is
hᵀ M⁻¹ h, and the correlation is multiplied by |S|^¼ |T|^¼ |M|^−½.
"""

from xgeostat._types import Floats
from xgeostat.kernels import forms
from xgeostat.kernels.lags import DISTANCE, ORIGIN, PRODUCT, TRAITS
from xgeostat.kernels.layers import chord_and_rise
from xgeostat.kernels.machine.jit import helper, inline
from xgeostat.kernels.machine.simd import WIDTH, Lanes, load, sqrt, store


@inline
def _at_start(lags: Floats, trait: int, at: int) -> Lanes:
    return load(lags, (TRAITS + 2 * trait) * lags.shape[1] + at)


@inline
def _at_end(lags: Floats, trait: int, at: int) -> Lanes:
    return load(lags, (TRAITS + 2 * trait + 1) * lags.shape[1] + at)


@inline
def _difference(lags: Floats, trait: int, at: int) -> Lanes:
    return _at_end(lags, trait, at) - _at_start(lags, trait, at)


@inline
def _mean(lags: Floats, trait: int, at: int) -> Lanes:
    return (_at_end(lags, trait, at) + _at_start(lags, trait, at)) * 0.5


@inline
def _store_factor(lags: Floats, at: int, factor: Lanes, continues: bool) -> None:
    """Start the product with a factor, or multiply it by that."""
    home = PRODUCT * lags.shape[1] + at
    if continues:
        factor *= load(lags, home)
    store(lags, home, factor)


@inline
def multiply_traits(trait: int, lags: Floats, count: int) -> None:
    """Put the product of a trait at the two ends where the distance stands."""
    for at in range(0, count, WIDTH):
        store(lags, DISTANCE * lags.shape[1] + at, _at_start(lags, trait, at) * _at_end(lags, trait, at))


@inline
def _replaced(trait: int, axes: Floats, lags: Floats, count: int) -> None:
    for at in range(0, count, WIDTH):
        x = _difference(lags, trait, at)
        y = _difference(lags, trait + 1, at)
        z = _difference(lags, trait + 2, at)
        u = x * axes[0, 0] + y * axes[0, 1] + z * axes[0, 2]
        v = x * axes[1, 0] + y * axes[1, 1] + z * axes[1, 2]
        w = x * axes[2, 0] + y * axes[2, 1] + z * axes[2, 2]
        store(lags, DISTANCE * lags.shape[1] + at, sqrt(u * u + v * v + w * w))


@inline
def _further_axis(trait: int, weight: float, lags: Floats, count: int) -> None:
    for at in range(0, count, WIDTH):
        r = load(lags, DISTANCE * lags.shape[1] + at)
        part = _difference(lags, trait, at) * weight
        store(lags, DISTANCE * lags.shape[1] + at, sqrt(r * r + part * part))


@inline
def _scales(trait: int, dimensions: int, continues: bool, lags: Floats, count: int) -> None:
    for at in range(0, count, WIDTH):
        one = _at_start(lags, trait, at)
        other = _at_end(lags, trait, at)
        shrinkage = 1.0 / sqrt((one * one + other * other) * 0.5)
        per_axis = sqrt(one * other) * shrinkage
        factor = per_axis
        for _ in range(1, dimensions):
            factor *= per_axis
        _store_factor(lags, at, factor, continues)
        store(lags, DISTANCE * lags.shape[1] + at, load(lags, DISTANCE * lags.shape[1] + at) * shrinkage)


@inline
def _ellipses(trait: int, weight: float, layered: bool, continues: bool, lags: Floats, count: int) -> None:
    """The traits are xx, xy, xz, yy, yz and zz of S, then |S|^¼, and with `layered` the entry of S for the rise."""
    stride = lags.shape[1]
    for at in range(0, count, WIDTH):
        x = load(lags, at)
        y = load(lags, stride + at)
        z = load(lags, 2 * stride + at)
        rise = x * 0.0
        vertical = rise + 1.0
        if layered:
            origin = ORIGIN * stride + at
            x0 = load(lags, origin)
            y0 = load(lags, origin + stride)
            z0 = load(lags, origin + 2 * stride)
            x, y, z, rise = chord_and_rise(x, y, z, x0, y0, z0)
            vertical = _mean(lags, trait + 7, at)
        # M = L D Lᵀ, which keeps its digits for a narrow ellipse, where cofactors would not.
        first = _mean(lags, trait, at)
        xy = _mean(lags, trait + 1, at)
        xz = _mean(lags, trait + 2, at)
        over_first = 1.0 / first
        second = _mean(lags, trait + 3, at) - xy * xy * over_first
        yz = _mean(lags, trait + 4, at) - xy * xz * over_first
        over_second = 1.0 / second
        third = _mean(lags, trait + 5, at) - xz * xz * over_first - yz * yz * over_second
        y -= x * xy * over_first
        z -= x * xz * over_first + y * yz * over_second
        over_rest = 1.0 / (third * vertical)
        squared = x * x * over_first + y * y * over_second + (z * z * vertical + rise * rise * third) * over_rest
        roots = _at_start(lags, trait + 6, at) * _at_end(lags, trait + 6, at)
        _store_factor(lags, at, roots * sqrt(over_first * over_second * over_rest), continues)
        store(lags, DISTANCE * stride + at, sqrt(squared) * weight)


@helper
def measure(form: int, axes: Floats, coefficients: Floats, continues: bool, lags: Floats, count: int) -> bool:
    """Apply one row to the distances. `continues`, and the result, say that the product has been started."""
    trait = int(coefficients[0])
    if form == forms.REPLACED:
        _replaced(trait, axes, lags, count)
        return continues
    if form == forms.FURTHER_AXIS:
        _further_axis(trait, coefficients[1], lags, count)
        return continues
    if form == forms.SCALES:
        _scales(trait, int(coefficients[1]), continues, lags, count)
    else:
        _ellipses(trait, coefficients[1], coefficients[2] > 0, continues, lags, count)
    return True
