"""What every model can do, and the algebra that combines models."""

from __future__ import annotations

import copy
import math
import numbers
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Self

from numpy.typing import ArrayLike

from xgeostat import units
from xgeostat.errors import GeostatError, require_positive
from xgeostat.models.report import Report

if TYPE_CHECKING:
    from xgeostat.models.families import Structure


class Model:
    """A variogram model: an immutable value.

    ``a + b`` nests two models, ``a * b`` multiplies their covariances, and ``2 * a`` scales one.

    Attributes
    ----------
    report
        The account of the fit that gave the model, or None.
    length_unit
        The unit of a fitted model's lengths. With None, they are in the unit of the data it is used on.

    Examples
    --------
    >>> model = xg.Nugget(0.05) + xg.Spherical(psill=0.59, scale=897)
    >>> model.sill, model.practical_range
    (0.64, 897.0)
    >>> model.variogram([0, 448.5, 1000]).round(3)
    array([0.   , 0.456, 0.64 ])
    """

    report: Report | None = None
    length_unit: str | None = None
    # Lets `numpy_scalar * model` reach `__rmul__`.
    __array_ufunc__: ClassVar[None] = None

    def __init__(self) -> None:
        raise GeostatError("Model is the base class. Use a family, such as xg.Exponential(psill=1, scale=10).")

    @property
    def nugget(self) -> float:
        """The micro-scale variance."""
        return math.fsum(term.psill for term in self._terms if isinstance(term, Nugget))

    @property
    def error_variance(self) -> float:
        """The variance of the measurement error."""
        return math.fsum(term.variance for term in self._terms if isinstance(term, MeasurementError))

    @property
    def structures(self) -> tuple[Term, ...]:
        """The parts other than nugget and measurement error."""
        return tuple(term for term in self._terms if term._factors)

    @property
    def sill(self) -> float:
        """The variance of an observation, where the variogram levels off; infinite if it never does."""
        return math.fsum(term._amplitude if term._bounded else math.inf for term in self._terms)

    @property
    def practical_range(self) -> float:
        """Where the structures' correlation falls to 0.05, or to 0 if it gets there, along the major axes."""
        from xgeostat.models.numerics.curves import practical_range

        return practical_range(self)

    def variogram(self, h: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0, support: Any = None) -> Any:
        """γ at the distances `h`, along each structure's major axis unless a direction is given.

        With `support`, the side of a square or the sides (x, y, z) of a box in 1 to 3 dimensions, it is the
        regularised variogram of the means over such boxes, along x unless a direction is given.

        Examples
        --------
        >>> round(xg.Linear(1).variogram(10, support=[3]), 6)
        9.0
        """
        from xgeostat.models.numerics import averages, curves

        if support is None:
            return curves.variogram(self, h, azimuth, dip)
        return averages.regularized_variogram(self, h, support, azimuth, dip)

    def dispersion_variance(self, support: Any, region: Any) -> float:
        """The expected variance of the means over a support within a larger region.

        Each is the side of a square, the sides of a box, a shapely polygon in the model's unit, or a GeoSeries or
        GeoDataFrame, whose polygons are joined. A `support` of None is a point.

        Examples
        --------
        >>> round(xg.DeWijs(1).dispersion_variance(10, 1000), 4)
        4.6052
        """
        from xgeostat.models.numerics.averages import dispersion_variance

        return dispersion_variance(self, support, region)

    def effective_samples(self, region: Any) -> float:
        """How many independent points have a mean as steady as that of a region, given as above.

        Examples
        --------
        >>> round(xg.Exponential(1, 1).effective_samples([10]), 2)
        5.56
        """
        from xgeostat.models.numerics.averages import effective_samples

        return effective_samples(self, region)

    def covariance(self, h: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0) -> Any:
        """The covariance ``sill − variogram(h)`` of two observations."""
        from xgeostat.models.numerics.curves import covariance

        return covariance(self, h, azimuth, dip)

    def to_json(self) -> str:
        """The model and its report as text that `Model.from_json` reads in every later version."""
        from xgeostat.models.storage import to_json

        return to_json(self)

    @staticmethod
    def from_json(text: str | bytes) -> Model:
        """Read a model that `to_json` wrote. The text is parsed as data, never evaluated."""
        from xgeostat.models.storage import from_json

        return from_json(text)

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        unit = self.length_unit or other.length_unit
        return nest([*self._terms, *other._in_unit(unit)._terms], unit)

    def __radd__(self, other: int) -> Model:
        return self if other == 0 else NotImplemented  # the start of `sum`

    def __mul__(self, other: Model | float) -> Model:
        if isinstance(other, numbers.Real):
            factor = require_positive("a model's factor", other, zero=True)
            return nest([term._with_amplitude(term._amplitude * factor) for term in self._terms], self.length_unit)
        if not isinstance(other, Model):
            return NotImplemented
        unit = self.length_unit or other.length_unit
        return nest([_multiply(a, b) for a in self._terms for b in other._in_unit(unit)._terms], unit)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"models are immutable; build a new one instead of setting {name!r}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        return " + ".join(term._describe() for term in self._terms) + self._unit_note

    @property
    def _unit_note(self) -> str:
        return f"  # lengths in {self.length_unit}" if self.length_unit else ""

    @property
    def _terms(self) -> tuple[Term, ...]:
        raise NotImplementedError

    @property
    def _bounded(self) -> bool:
        return all(factor._has_sill for term in self._terms for factor in term._factors)

    def _identity(self) -> Hashable:
        return frozenset(Counter(term._key() for term in self._terms).items()), self.length_unit

    def _replace(self, **attributes: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def _in_unit(self, unit: str | None) -> Model:
        """The same model for lengths in another unit. If either unit is not known, nothing is converted."""
        if unit is None or self.length_unit in (None, unit):
            return self
        factor = units.length_factor(self.length_unit, unit)
        return nest([term._stretched(factor) for term in self._terms], unit, self.report)


class Term(Model):
    """One summand of a model: an amplitude times the shapes of its factors, if it has any."""

    _amplitude_name: ClassVar[str] = "psill"

    @property
    def _terms(self) -> tuple[Term, ...]:
        return (self,)

    @property
    def _factors(self) -> tuple[Structure, ...]:
        return ()

    @property
    def _amplitude(self) -> float:
        return float(getattr(self, self._amplitude_name))

    def _with_amplitude(self, amplitude: float) -> Self:
        return self._replace(**{self._amplitude_name: float(amplitude)})

    def _with_factors(self, factors: Iterable[Structure]) -> Term:
        return self

    def _stretched(self, factor: float) -> Term:
        return self._with_factors(part._stretched(factor) for part in self._factors)

    def _arguments(self) -> dict[str, Any]:
        """What the constructor needs to build this term again."""
        return {self._amplitude_name: self._amplitude}

    def _key(self) -> Hashable:
        return type(self).__name__, tuple(self._arguments().items())

    def _describe(self) -> str:
        arguments = self._arguments().items()
        texts = (
            f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value!r}" for name, value in arguments
        )
        return f"{type(self).__name__}({', '.join(texts)})"


class Nugget(Term):
    """Variation on a scale below the station spacing. Kriging honours the data; blocks average it out.

    Examples
    --------
    >>> xg.Nugget(0.2).variogram([0, 1e-9])
    array([0. , 0.2])
    """

    psill: float

    def __init__(self, psill: float) -> None:
        vars(self)["psill"] = require_positive("psill", psill, zero=True)


class MeasurementError(Term):
    """Noise in the observations. Kriging filters it out, so the map does not pass through the data.

    Examples
    --------
    >>> (xg.MeasurementError(0.25) + xg.Exponential(1, 10)).error_variance
    0.25
    """

    variance: float
    _amplitude_name = "variance"

    def __init__(self, variance: float) -> None:
        vars(self)["variance"] = require_positive("variance", variance, zero=True)


class Product(Term):
    """`psill` times the correlations of its `factors`."""

    psill: float
    factors: tuple[Structure, ...]

    def __init__(self, psill: float, factors: Iterable[Structure]) -> None:
        parts = tuple(factor._with_amplitude(1.0)._replace(report=None, length_unit=None) for factor in factors)
        vars(self).update(psill=require_positive("psill", psill, zero=True), factors=parts)

    @property
    def _factors(self) -> tuple[Structure, ...]:
        return self.factors

    def _with_factors(self, factors: Iterable[Structure]) -> Term:
        return Product(self.psill, factors)

    def _key(self) -> Hashable:
        return self.psill, frozenset(Counter(factor._key() for factor in self.factors).items())

    def _describe(self) -> str:
        first, *rest = self.factors
        return " * ".join(factor._describe() for factor in (first._with_amplitude(self.psill), *rest))


class Nested(Model):
    """A sum of terms."""

    _parts: tuple[Term, ...]

    def __init__(self, terms: Iterable[Term]) -> None:
        vars(self)["_parts"] = tuple(terms)

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self._parts


def nest(terms: Iterable[Term], length_unit: str | None = None, report: Report | None = None) -> Model:
    """The sum of the terms, with one nugget and one measurement error at most."""
    parts: list[Term] = []
    merged: dict[type[Term], int] = {}
    for term in terms:
        twin = merged.get(type(term))
        if not term._factors:
            merged.setdefault(type(term), len(parts))
        if twin is None:
            parts.append(term._replace(length_unit=length_unit, report=None))
        else:
            parts[twin] = parts[twin]._with_amplitude(parts[twin]._amplitude + term._amplitude)
    return (parts[0] if len(parts) == 1 else Nested(parts))._replace(length_unit=length_unit, report=report)


def _multiply(left: Term, right: Term) -> Term:
    for term in left, right:
        if isinstance(term, MeasurementError) or not term._bounded:
            raise GeostatError(
                f"{term._describe()} is not the covariance of a field, so it cannot be multiplied. "
                "Add it to the product instead."
            )
    psill = left._amplitude * right._amplitude
    if isinstance(left, Nugget) or isinstance(right, Nugget):
        return Nugget(psill)
    return Product(psill, [*left._factors, *right._factors])
