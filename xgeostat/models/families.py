"""The families of structures. Each names a form of the covariance kernel, and gets the rest."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self

from numpy.typing import ArrayLike

from xgeostat.errors import GeostatError, require_positive
from xgeostat.kernels import forms
from xgeostat.models.anisotropy import Anisotropy
from xgeostat.models.base import Term
from xgeostat.models.numerics import matern

#: The correlation that is left at the practical range.
PRACTICAL_CORRELATION = 0.05


class ShapeParameter(NamedTuple):
    """A family's shape parameter: its valid values (0, most], and where fits look for it."""

    name: str
    most: float
    fit_bounds: tuple[float, float]
    fit_starts: tuple[float, ...]


class Structure(Term):
    """A term whose correlation depends on distance."""

    anisotropy: Anisotropy | None
    _has_sill: ClassVar[bool]
    _form: ClassVar[int]
    _coefficients: ClassVar[tuple[float, ...]] = ()
    _shape: ClassVar[ShapeParameter | None] = None
    _most_dimensions: ClassVar[float] = math.inf

    def _initialize(self, amplitude: float, anisotropy: Anisotropy | None, shape: float | None) -> None:
        if not isinstance(anisotropy, Anisotropy | None):
            raise GeostatError(f"anisotropy is {anisotropy!r}. Give it as xg.Anisotropy(azimuth=30, ratio=0.5).")
        vars(self)[self._amplitude_name] = require_positive(self._amplitude_name, amplitude, zero=True)
        vars(self)["anisotropy"] = anisotropy
        if self._shape:
            value = vars(self)[self._shape.name] = require_positive(self._shape.name, shape)
            if value > self._shape.most:
                raise GeostatError(
                    f"{type(self).__name__} is not valid with {self._shape.name}={shape!r}. "
                    f"Use a value {'below' if self._shape.most % 1 else 'up to'} {self._shape.most:.6g}."
                )

    @property
    def _factors(self) -> tuple[Structure, ...]:
        return (self,)

    @property
    def _length(self) -> float:
        """What distances are divided by."""
        return 1.0

    def _with_factors(self, factors: Iterable[Structure]) -> Term:
        return next(iter(factors))

    def _stretched(self, factor: float) -> Self:
        return self

    def _arguments(self) -> dict[str, Any]:
        names = [self._amplitude_name, "scale", self._shape.name if self._shape else "", "anisotropy"]
        return {name: vars(self)[name] for name in names if vars(self).get(name) is not None}

    def _kernel_form(self) -> tuple[int, ArrayLike]:
        return self._form, (getattr(self, self._shape.name),) if self._shape else self._coefficients


class Bounded(Structure):
    """A structure with a sill. Either `scale` or `practical_range` sets its length."""

    psill: float
    scale: float
    _has_sill = True
    _ranges_per_scale: ClassVar[float] = 1.0

    def __init__(
        self,
        psill: float,
        scale: float | None = None,
        *,
        practical_range: float | None = None,
        anisotropy: Anisotropy | None = None,
    ) -> None:
        self._initialize(psill, anisotropy, None)
        self._set_scale(scale, practical_range)

    def _set_scale(self, scale: float | None, practical_range: float | None) -> None:
        if (scale is None) == (practical_range is None):
            raise GeostatError(f"{type(self).__name__} needs one length: give either scale or practical_range.")
        if scale is None:
            scale = require_positive("practical_range", practical_range) / self._practical_ratio()
        vars(self)["scale"] = require_positive("scale", scale)

    @property
    def _length(self) -> float:
        return self.scale

    def _practical_ratio(self) -> float:
        return self._ranges_per_scale

    def _stretched(self, factor: float) -> Self:
        return self._replace(scale=self.scale * factor)


class Exponential(Bounded):
    """γ = psill · (1 − exp(−r)), with r = h / scale.

    Examples
    --------
    >>> xg.Exponential(psill=2, practical_range=300)
    Exponential(psill=2, scale=100.142)
    """

    _form, _coefficients = forms.DAMPED_POLYNOMIAL, (1.0,)
    _ranges_per_scale = -math.log(PRACTICAL_CORRELATION)


class Gaussian(Bounded):
    """γ = psill · (1 − exp(−r²)), with r = h / scale. Without a nugget its systems are close to singular.

    Examples
    --------
    >>> round(xg.Gaussian(1, 10).variogram(10), 4)
    0.6321
    """

    _form = forms.GAUSSIAN
    _ranges_per_scale = math.sqrt(-math.log(PRACTICAL_CORRELATION))


class Spherical(Bounded):
    """γ = psill · (1.5 r − 0.5 r³), and psill from r = h / scale = 1.

    Examples
    --------
    >>> xg.Spherical(1, 10).variogram(5)
    0.6875
    """

    _form, _coefficients = forms.COMPACT_POLYNOMIAL, (1.0, -1.5, 0.0, 0.5)
    _most_dimensions = 3


class Pentaspherical(Bounded):
    """γ = psill · (15/8 r − 5/4 r³ + 3/8 r⁵), and psill from r = h / scale = 1.

    Examples
    --------
    >>> round(xg.Pentaspherical(1, 10).variogram(5), 4)
    0.793
    """

    _form, _coefficients = forms.COMPACT_POLYNOMIAL, (1.0, -15 / 8, 0.0, 5 / 4, 0.0, -3 / 8)
    _most_dimensions = 5


class Cubic(Bounded):
    """γ = psill · (7 r² − 35/4 r³ + 7/2 r⁵ − 3/4 r⁷), and psill from r = h / scale = 1.

    Examples
    --------
    >>> round(xg.Cubic(1, 10).variogram(5), 4)
    0.7598
    """

    _form, _coefficients = forms.COMPACT_POLYNOMIAL, (1.0, 0.0, -7.0, 35 / 4, 0.0, -7 / 2, 0.0, 3 / 4)
    _most_dimensions = 3


class Circular(Bounded):
    """γ = psill · 2/π · (r √(1 − r²) + arcsin r), and psill from r = h / scale = 1. Valid in 1-D and 2-D.

    Examples
    --------
    >>> round(xg.Circular(1, 10).variogram(5), 4)
    0.609
    """

    _form, _most_dimensions = forms.CIRCULAR, 2


class Wave(Bounded):
    """γ = psill · (1 − sin(r) / r), with r = h / scale: a hole effect.

    Examples
    --------
    >>> round(xg.Wave(1, 10).variogram(45), 4)
    1.2172
    """

    _form, _most_dimensions = forms.WAVE, 3
    _ranges_per_scale = 2.991456433400576  # the first root of sin(r) / r = 0.05


class Matern(Bounded):
    """γ = psill · (1 − 2^(1−ν) r^ν K_ν(r) / Γ(ν)), with r = h / scale and ν = smoothness.

    ν = 0.5 is `Exponential`. Beyond the limit of ν = 1000, use `Gaussian`.

    Examples
    --------
    >>> round(xg.Matern(1, 10, smoothness=1.5).variogram(10), 4)
    0.2642
    """

    smoothness: float
    _shape = ShapeParameter("smoothness", 1000, (0.05, 20.0), (0.5, 1.5, 4.0))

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


class PoweredExponential(Bounded):
    """γ = psill · (1 − exp(−r^exponent)), with r = h / scale and 0 < exponent ≤ 2.

    Examples
    --------
    >>> round(xg.PoweredExponential(1, 10, exponent=0.5).variogram(40), 4)
    0.8647
    """

    exponent: float
    _form, _shape = forms.POWERED_EXPONENTIAL, ShapeParameter("exponent", 2, (0.1, 2.0), (1.0, 0.5, 1.7))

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


class Unbounded(Structure):
    """A structure without a sill, and so without a covariance or simple kriging."""

    slope: float
    _has_sill = False
    _amplitude_name = "slope"

    def __init__(self, slope: float, *, anisotropy: Anisotropy | None = None) -> None:
        self._initialize(slope, anisotropy, None)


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


class Power(Unbounded):
    """γ = slope · h^exponent, with 0 < exponent < 2.

    Examples
    --------
    >>> round(xg.Power(0.5, exponent=1.5).variogram(4), 4)
    4.0
    """

    exponent: float
    _form, _shape = forms.POWER, ShapeParameter("exponent", math.nextafter(2, 0), (0.02, 1.98), (1.0, 0.4, 1.6))

    def __init__(self, slope: float, exponent: float, *, anisotropy: Anisotropy | None = None) -> None:
        self._initialize(slope, anisotropy, exponent)

    def _stretched(self, factor: float) -> Self:
        return self._replace(slope=self.slope / factor**self.exponent)


class DeWijs(Unbounded):
    """γ = slope · ln h. A point has infinite variance, so it holds only between supports with an area.

    Examples
    --------
    >>> round(xg.DeWijs(0.5).variogram(100), 4)
    2.3026
    """

    _form, _coefficients = forms.LOGARITHM, (1e-150,)


FAMILIES: dict[str, type[Structure]] = {
    "exponential": Exponential,
    "gaussian": Gaussian,
    "spherical": Spherical,
    "circular": Circular,
    "pentaspherical": Pentaspherical,
    "cubic": Cubic,
    "matern": Matern,
    "powered_exponential": PoweredExponential,
    "wave": Wave,
    "linear": Linear,
    "power": Power,
    "de_wijs": DeWijs,
}
FAMILY_NAMES = {family: name for name, family in FAMILIES.items()}
