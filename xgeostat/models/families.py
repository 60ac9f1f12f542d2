"""The families of structures. Each names a form of the covariance kernel, and gets the rest."""

from __future__ import annotations

import functools
import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_positive
from xgeostat.kernels import forms
from xgeostat.models.anisotropy import Anisotropy, direction
from xgeostat.models.base import PRACTICAL_CORRELATION, Arguments, Search, ShapeParameter, Structure, register
from xgeostat.models.numerics import matern, spectra
from xgeostat.models.numerics.spectra import Spectrum
from xgeostat.models.table import ISOTROPIC_AXES, Row, RowProduct, assemble


class Bounded(Structure):
    """A structure with a sill. Either `scale` or `practical_range` sets its length."""

    psill: float
    scale: float
    _has_sill = True

    def __init__(
        self,
        psill: float,
        scale: float | None = None,
        *,
        practical_range: float | None = None,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        self._initialize(psill, anisotropy)
        self._set_scale(scale, practical_range)

    def _set_scale(self, scale: float | None, practical_range: float | None) -> None:
        if (scale is None) == (practical_range is None):
            raise GeostatError(f"{type(self).__name__} needs one length: give either scale or practical_range.")
        if scale is None:
            scale = require_positive("practical_range", practical_range) / self._practical_ratio()
        vars(self)["scale"] = require_positive("scale", scale)

    @classmethod
    def _placeholder_arguments(cls) -> Arguments:
        return super()._placeholder_arguments() | {"scale": 1.0}

    @property
    def _slots(self) -> dict[str, Search | None]:
        return {"scale": None, **super()._slots}

    @property
    def _length(self) -> float:
        return self.scale

    @property
    def _is_compact(self) -> bool:
        """Whether the correlation is 0 from the scale on."""
        form, _ = self._kernel_form()
        return form in (forms.COMPACT_POLYNOMIAL, forms.CIRCULAR)

    @property
    def _end(self) -> float:
        return self.scale if self._is_compact else math.inf

    @property
    def _own_range(self) -> float:
        return self.scale * self._practical_ratio()

    def _practical_ratio(self) -> float:
        """The practical range divided by the scale. It is searched for, unless a family gives its formula."""
        if self._is_compact:
            return 1.0

        from xgeostat.models.numerics.curves import Line

        row = Row(*self._kernel_form(), ISOTROPIC_AXES)
        table = assemble([RowProduct(1.0, [row])], bounded=True)
        return Line(table, direction(0.0)).first_crossing(PRACTICAL_CORRELATION, 1e-6, 1e30)

    def _stretched(self, factor: float) -> Self:
        return self._replace(scale=self.scale * factor)

    def _spectrum(self, extent: float) -> Spectrum:
        # The spectrum is for a scale of 1, so all structures of one family and shape share it.
        arguments = self._placeholder_arguments()
        arguments.update(self._shape_values)
        return _remembered_spectrum(type(self)(**arguments))

    def _compute_spectrum(self) -> Spectrum:
        return spectra.in_bands(self._variance_beyond)

    def _variance_beyond(self, wave_numbers: Floats) -> Floats:
        """The share of the variance in waves shorter than these, in three dimensions and for a scale of 1."""
        raise self._no_spectrum()


@functools.lru_cache(maxsize=32, typed=True)
def _remembered_spectrum(structure: Bounded) -> Spectrum:
    return structure._compute_spectrum()


class CompactPolynomial(Bounded):
    """A correlation that is a polynomial in r, with `_coefficients`, up to r = 1, and 0 from there on."""

    _form = forms.COMPACT_POLYNOMIAL

    def _variance_beyond(self, wave_numbers: Floats) -> Floats:
        return spectra.compact_polynomial_beyond(self._coefficients, wave_numbers)


@register("exponential")
class Exponential(Bounded):
    """γ = psill · (1 − exp(−r)), with r = h / scale.

    Examples
    --------
    >>> xg.Exponential(psill=2, practical_range=300)
    Exponential(psill=2, scale=100.142)
    """

    _form = forms.DAMPED_POLYNOMIAL
    _coefficients = (1.0,)
    _mixes_gaussians = True

    def _practical_ratio(self) -> float:
        return -math.log(PRACTICAL_CORRELATION)

    def _variance_beyond(self, wave_numbers: Floats) -> Floats:
        return spectra.matern_beyond(0.5, wave_numbers)

    def _gaussian_rates(self, tails: Floats, generator: np.random.Generator) -> Floats:
        return spectra.matern_rates(0.5, tails)


@register("gaussian")
class Gaussian(Bounded):
    """γ = psill · (1 − exp(−r²)), with r = h / scale. Without a nugget its systems are close to singular.

    Examples
    --------
    >>> round(xg.Gaussian(1, 10).variogram(10), 4)
    0.6321
    """

    _form = forms.GAUSSIAN
    _mixes_gaussians = True

    def _practical_ratio(self) -> float:
        return math.sqrt(-math.log(PRACTICAL_CORRELATION))

    def _variance_beyond(self, wave_numbers: Floats) -> Floats:
        return spectra.powered_exponential_beyond(2, wave_numbers)

    def _gaussian_rates(self, tails: Floats, generator: np.random.Generator) -> Floats:
        return np.ones(len(tails))


@register("spherical")
class Spherical(CompactPolynomial):
    """γ = psill · (1.5 r − 0.5 r³), and psill from r = h / scale = 1.

    Examples
    --------
    >>> xg.Spherical(1, 10).variogram(5)
    0.6875
    """

    _coefficients = (1.0, -1.5, 0.0, 0.5)
    _most_dimensions = 3


@register("circular")
class Circular(Bounded):
    """γ = psill · 2/π · (r √(1 − r²) + arcsin r), and psill from r = h / scale = 1. Valid in 1-D and 2-D.

    Examples
    --------
    >>> round(xg.Circular(1, 10).variogram(5), 4)
    0.609
    """

    _form = forms.CIRCULAR
    _most_dimensions = 2

    def _compute_spectrum(self) -> Spectrum:
        return spectra.in_bands(spectra.circular_beyond, flat=True)


@register("pentaspherical")
class Pentaspherical(CompactPolynomial):
    """γ = psill · (15/8 r − 5/4 r³ + 3/8 r⁵), and psill from r = h / scale = 1.

    Examples
    --------
    >>> round(xg.Pentaspherical(1, 10).variogram(5), 4)
    0.793
    """

    _coefficients = (1.0, -15 / 8, 0.0, 5 / 4, 0.0, -3 / 8)
    _most_dimensions = 5


@register("cubic")
class Cubic(CompactPolynomial):
    """γ = psill · (7 r² − 35/4 r³ + 7/2 r⁵ − 3/4 r⁷), and psill from r = h / scale = 1.

    Examples
    --------
    >>> round(xg.Cubic(1, 10).variogram(5), 4)
    0.7598
    """

    _coefficients = (1.0, 0.0, -7.0, 35 / 4, 0.0, -7 / 2, 0.0, 3 / 4)
    _most_dimensions = 3


@register("matern")
class Matern(Bounded):
    """γ = psill · (1 − 2^(1−ν) r^ν K_ν(r) / Γ(ν)), with r = h / scale and ν = smoothness.

    ν = 0.5 is `Exponential`. Beyond the limit of ν = 1000, use `Gaussian`.

    Examples
    --------
    >>> round(xg.Matern(1, 10, smoothness=1.5).variogram(10), 4)
    0.2642
    """

    smoothness: float
    _shapes = (ShapeParameter("smoothness", 1000, Search(0.05, 20.0, starts=(0.5, 1.5, 4.0))),)
    _mixes_gaussians = True

    def __init__(
        self,
        psill: float,
        scale: float | None = None,
        smoothness: float | None = None,
        *,
        practical_range: float | None = None,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        self._initialize(psill, anisotropy, smoothness)
        self._set_scale(scale, practical_range)

    def _practical_ratio(self) -> float:
        return matern.distance_at(PRACTICAL_CORRELATION, self.smoothness)

    def _kernel_form(self) -> tuple[int, ArrayLike]:
        return matern.kernel_form(self.smoothness)

    def _variance_beyond(self, wave_numbers: Floats) -> Floats:
        return spectra.matern_beyond(self.smoothness, wave_numbers)

    def _gaussian_rates(self, tails: Floats, generator: np.random.Generator) -> Floats:
        return spectra.matern_rates(self.smoothness, tails)


@register("powered_exponential")
class PoweredExponential(Bounded):
    """γ = psill · (1 − exp(−r^exponent)), with r = h / scale and 0 < exponent ≤ 2.

    Examples
    --------
    >>> round(xg.PoweredExponential(1, 10, exponent=0.5).variogram(40), 4)
    0.8647
    """

    exponent: float
    _form = forms.POWERED_EXPONENTIAL
    _shapes = (ShapeParameter("exponent", 2, Search(0.1, 2.0, starts=(1.0, 0.5, 1.7))),)
    _mixes_gaussians = True

    def __init__(
        self,
        psill: float,
        scale: float | None = None,
        exponent: float | None = None,
        *,
        practical_range: float | None = None,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        self._initialize(psill, anisotropy, exponent)
        self._set_scale(scale, practical_range)

    def _practical_ratio(self) -> float:
        return math.pow(-math.log(PRACTICAL_CORRELATION), 1 / self.exponent)

    def _compute_spectrum(self) -> Spectrum:
        return spectra.in_bands(self._variance_beyond, spectra.powered_exponential_edges(self.exponent))

    def _variance_beyond(self, wave_numbers: Floats) -> Floats:
        return spectra.powered_exponential_beyond(self.exponent, wave_numbers)

    def _gaussian_rates(self, tails: Floats, generator: np.random.Generator) -> Floats:
        return spectra.stable_rates(self.exponent / 2, tails, generator.random(len(tails)))


@register("wave")
class Wave(Bounded):
    """γ = psill · (1 − sin(r) / r), with r = h / scale: a hole effect.

    Examples
    --------
    >>> round(xg.Wave(1, 10).variogram(45), 4)
    1.2172
    """

    _form = forms.WAVE
    _most_dimensions = 3

    def _practical_ratio(self) -> float:
        return 2.991456433400576  # the first root of sin(r) / r = 0.05

    def _compute_spectrum(self) -> Spectrum:
        return spectra.single_wave()


class Unbounded(Structure):
    """A structure without a sill, and so without a covariance or simple kriging.

    It has no scale either, so each family says in `_stretched` how its slope changes with the unit of length.
    """

    slope: float
    _has_sill = False
    _amplitude_name = "slope"

    def __init__(self, slope: float, *, anisotropy: Anisotropy | None = None) -> None:
        self._initialize(slope, anisotropy)


@register("linear")
class Linear(Unbounded):
    """γ = slope · h.

    Examples
    --------
    >>> xg.Linear(0.5).variogram(8)
    4.0
    """

    _form = forms.LINEAR

    def _stretched(self, factor: float) -> Self:
        return self._replace(slope=self.slope / factor)

    def _spectrum(self, extent: float) -> Spectrum:
        return spectra.power_law(1.0, extent)


@register("power")
class Power(Unbounded):
    """γ = slope · h^exponent, with 0 < exponent < 2.

    Examples
    --------
    >>> round(xg.Power(0.5, exponent=1.5).variogram(4), 4)
    4.0
    """

    exponent: float
    _form = forms.POWER
    _shapes = (ShapeParameter("exponent", math.nextafter(2, 0), Search(0.02, 1.98, starts=(1.0, 0.4, 1.6))),)

    def __init__(self, slope: float, exponent: float, *, anisotropy: Anisotropy | None = None) -> None:
        self._initialize(slope, anisotropy, exponent)

    def _stretched(self, factor: float) -> Self:
        return self._replace(slope=self.slope / factor**self.exponent)

    def _spectrum(self, extent: float) -> Spectrum:
        return spectra.power_law(self.exponent, extent)


@register("de_wijs")
class DeWijs(Unbounded):
    """γ = slope · ln h. A point has infinite variance, so it holds only between supports with an area.

    Examples
    --------
    >>> round(xg.DeWijs(0.5).variogram(100), 4)
    2.3026
    """

    _form = forms.LOGARITHM
    _coefficients = (1e-150,)

    def _stretched(self, factor: float) -> Self:
        return self  # another unit only adds a constant to γ

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        if points:
            raise GeostatError(
                "DeWijs gives a point infinite variance, so it cannot be used with point data or point targets. "
                "Use Power with a small exponent instead."
            )
