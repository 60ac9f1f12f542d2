"""What every model can do, the terms that models are made of, and the algebra that combines them.

The kernels, scipy and shapely are imported inside the methods that need them, to keep `import xgeostat` quick.
"""

from __future__ import annotations

import copy
import dataclasses
import importlib
import math
import numbers
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_choice, require_positive
from xgeostat.geometry.frame import PLANE, Frame
from xgeostat.kernels import forms
from xgeostat.models import storage
from xgeostat.models.anisotropy import Anisotropy, direction, stretch
from xgeostat.models.placement import EVERYWHERE_ALIKE, Columns, Placement, Source
from xgeostat.models.report import Report
from xgeostat.models.storage import Entry, Json
from xgeostat.models.table import ISOTROPIC_AXES, Row, RowProduct, assemble, tabulate

if TYPE_CHECKING:
    from xgeostat.kernels.covariance import Table
    from xgeostat.models.numerics.averages import Region
    from xgeostat.models.numerics.curves import Curve, Line
    from xgeostat.models.numerics.spectra import Spectrum

#: The correlation that is left at the practical range.
PRACTICAL_CORRELATION = 0.05

#: What a constructor takes, by name. The values differ by family, and `**` lets mypy accept nothing narrower.
Arguments: TypeAlias = dict[str, Any]
#: A Dataset or DataArray. Models know no labels, and hand them on to `_functions`.
Labeled: TypeAlias = Any
#: Axes or a figure of matplotlib, which is optional.
Drawing: TypeAlias = Any
Kind = TypeVar("Kind", bound="Model")

#: Every class of model, by the name that it has in JSON and in `fit_model`.
REGISTRY: dict[str, type[Model]] = {}


def register(name: str) -> Callable[[type[Kind]], type[Kind]]:
    """A decorator that enters a class of model in the registry. Stored models hold the name, so it never changes."""

    def enter(kind: type[Kind]) -> type[Kind]:
        REGISTRY[name] = kind
        return kind

    return enter


def registered(base: type[Kind]) -> dict[str, type[Kind]]:
    """The registered subclasses of `base`, by name."""
    return {name: kind for name, kind in REGISTRY.items() if issubclass(kind, base)}


def find_registered(base: type[Kind], name: str) -> type[Kind] | None:
    """The registered subclass of `base` that a user's word names, whatever its case, blanks and hyphens."""
    kinds = {known.replace("_", ""): kind for known, kind in registered(base).items()}
    return kinds.get(re.sub(r"[ _-]", "", name.lower()))


def registered_name(kind: type[Model]) -> str:
    """The name under which a class of model is registered."""
    for name, known in REGISTRY.items():
        if known is kind:
            return name
    raise GeostatError(f"{kind.__name__} is no family that xgeostat knows, so it cannot be stored. Use one of those.")


class Search(NamedTuple):
    """Where a fit looks for one number of a model, in multiples of `unit`."""

    low: float
    high: float
    starts: tuple[float, ...]
    unit: float = 1.0


class ShapeParameter(NamedTuple):
    """A number that sets the shape of a family's curve: its valid values (0, most], and where fits look for it."""

    name: str
    most: float
    search: Search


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
        return math.fsum(term.psill for term in self._typical_terms if isinstance(term, Nugget))

    @property
    def error_variance(self) -> float:
        """The variance of the measurement error."""
        return math.fsum(term.variance for term in self._typical_terms if isinstance(term, MeasurementError))

    @property
    def structures(self) -> tuple[Term, ...]:
        """The parts other than nugget and measurement error."""
        return tuple(term for term in self._terms if not isinstance(term, Nugget | MeasurementError))

    @property
    def sill(self) -> float:
        """The variance of an observation, where the variogram levels off; infinite if it never does."""
        if not all(term._bounded for term in self._terms):
            return math.inf
        return self._level

    @property
    def practical_range(self) -> float:
        """Where the structures' correlation falls to 0.05, or to 0 if it gets there, along the major axes."""
        if not self._bounded:
            return math.inf
        if not self._stationary:
            return self._typical.practical_range
        terms = [term for term in self.structures if term._amplitude > 0] or list(self.structures)
        ends = [min(factor._end for factor in term._factors) for term in terms]
        last_end = max(ends, default=0.0)
        if math.isfinite(last_end):
            return last_end
        ranges = [factor._own_range for term in terms for factor in term._factors]
        if len(ranges) == 1 or not any(term._amplitude for term in terms):
            return max(ranges)
        level = PRACTICAL_CORRELATION * math.fsum(term._amplitude for term in terms)
        return self._line(None, 0.0).first_crossing(level, min(ranges) / 100, max(ranges) * 100)

    def variogram(
        self, h: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0, support: Region = None
    ) -> Curve:
        """γ at the distances `h`, along each structure's major axis unless a direction is given.

        With `support`, the side of a square or the sides (x, y, z) of a box in 1 to 3 dimensions, it is the
        regularised variogram of the means over such boxes, along x unless a direction is given.

        Examples
        --------
        >>> round(xg.Linear(1).variogram(10, support=[3]), 6)
        9.0
        """
        if support is None:
            return self._line(azimuth, dip).variogram(h, self._level)

        from xgeostat.models.numerics import averages

        self._require_stationary("A regularised variogram")
        box = averages.read_box(support, "support")
        self._require_valid(box.dimensions, points=False)
        if azimuth is None:
            azimuth = 90.0  # along x
        return box.variogram(tabulate(self, box.frame), h, direction(azimuth, dip), self.error_variance)

    def dispersion_variance(self, support: Region, region: Region) -> float:
        """The expected variance of the means over a support within a larger region.

        Each is the side of a square, the sides of a box, a shapely polygon in the model's unit, or a GeoSeries or
        GeoDataFrame, whose polygons are joined. A `support` of None is a point.

        Examples
        --------
        >>> round(xg.DeWijs(1).dispersion_variance(10, 1000), 4)
        4.6052
        """
        small = self._variance_of_mean(support, "support")
        large = self._variance_of_mean(region, "region")
        if small < large - 1e-6 * abs(large):
            raise GeostatError("The support varies less than the region, so it cannot lie within it. Swap the two.")
        return max(0.0, small - large)

    def effective_samples(self, region: Region) -> float:
        """How many independent points have a mean as steady as that of a region, given as above.

        Examples
        --------
        >>> round(xg.Exponential(1, 1).effective_samples([10]), 2)
        5.56
        """
        if not self._bounded:
            raise GeostatError(
                f"This model has no sill, so no samples are independent: {self!r}. Use dispersion_variance."
            )
        variance = self._variance_of_mean(region, "region")
        if variance > 0:
            return self._variance_of_mean(None, "support") / variance
        return math.inf

    def covariance(self, h: ArrayLike, *, azimuth: float | None = None, dip: float = 0.0) -> Curve:
        """The covariance ``sill − variogram(h)`` of two observations."""
        if not self._bounded:
            raise GeostatError(f"This model has no sill, so it has no covariance: {self!r}. Use variogram(h).")
        return self._line(azimuth, dip).covariance(h, self.sill)

    def parameters(self, onto: Labeled) -> Labeled:
        """Map the model's standard deviation, scale, anisotropy and nugget at the places of `onto`.

        Of several structures, the largest gives the scale and anisotropy. A `Deformed` model also gives the
        coordinates in which it measures distance.

        Examples
        --------
        >>> grid = xr.Dataset({"rough": ("x", [1.0, 3.0])}, {"x": [0, 10]})
        >>> xg.Varying(xg.Exponential(4, 10), sd="rough").parameters(grid)["sd"].values
        array([2., 6.])
        """
        return _functions().model_parameters(self, onto)

    def plot(self, onto: Labeled, *, around: Sequence[float] | None = None, ax: Drawing = None) -> Drawing:
        """Draw how the model changes over the places of `onto`: its parameters with ellipses, or its deformed grid.

        Parameters
        ----------
        around
            Draw instead the correlation with this place, (x, y) or (longitude, latitude) as in `onto`.
        ax
            The matplotlib axes to draw on, one for each panel.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _functions().plot_model(self, onto, around, ax)

    def to_json(self) -> str:
        """The model and its report as text that `Model.from_json` reads in every later version."""
        return storage.to_json(self._entry(), self.length_unit, self.report)

    @staticmethod
    def from_json(text: str | bytes) -> Model:
        """Read a model that `to_json` wrote. The text is parsed as data, never evaluated."""
        return storage.from_json(text, read_model)

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        unit = self.length_unit or other.length_unit
        return nest([*self._terms, *other._in_unit(unit)._terms], unit)

    def __radd__(self, other: int) -> Model:
        if other == 0:  # the start of `sum`
            return self
        return NotImplemented

    def __mul__(self, other: Model | float) -> Model:
        if isinstance(other, numbers.Real):
            factor = require_positive("a model's factor", other, zero=True)
            return nest([term._scaled(factor) for term in self._terms], self.length_unit)
        if not isinstance(other, Model):
            return NotImplemented
        unit = self.length_unit or other.length_unit
        products = [_multiply(left, right) for left in self._terms for right in other._in_unit(unit)._terms]
        return nest(products, unit)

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
        """The summands."""
        raise NotImplementedError

    @property
    def _bounded(self) -> bool:
        """Whether there is a sill."""
        return all(factor._has_sill for term in self._terms for factor in term._factors)

    @property
    def _level(self) -> float:
        """The sill of the terms that have one. γ is this less what the kernel gives."""
        return math.fsum(term._amplitude for term in self._typical_terms if term._bounded)

    @property
    def _stationary(self) -> bool:
        """Whether no term depends on more than the lag."""
        return not any(term._wraps for term in self._terms)

    @property
    def _typical_terms(self) -> tuple[Term, ...]:
        """The terms as they are where nothing that varies from place to place changes them."""
        return tuple(plain for term in self._terms for plain in term._unwrapped())

    @property
    def _typical(self) -> Model:
        return nest(self._typical_terms, self.length_unit)

    @property
    def _sources(self) -> tuple[Source, ...]:
        """The variables that the model needs at the data and at the target."""
        if self._stationary:
            return ()
        return tuple(dict.fromkeys(source for term in self._terms for source in term._own_sources()))

    def _require_stationary(self, what: str) -> None:
        if not self._stationary:
            raise GeostatError(
                f"{what} needs a model that is the same everywhere, and this one is not: {self!r}. Use the model "
                "inside it, which is its attribute `model`, or map it with .parameters(onto)."
            )

    def _pieces(self, frame: Frame | None, first_trait: int = 0) -> tuple[list[Piece], int]:
        """The plain terms, each with the traits that it reads, and the index after the last trait."""
        pieces = []
        for term in self._terms:
            own, first_trait = term._own_pieces(frame, first_trait)
            pieces += own
        return pieces, first_trait

    def _traits(self, frame: Frame, points: Floats, columns: Columns) -> list[Floats]:
        """The value at each point of each trait, in the order that `_pieces` counts them."""
        return [trait for term in self._terms for trait in term._own_traits(frame, points, columns)]

    def _identity(self) -> Hashable:
        """What equal models have in common. The order of the terms and the report are no part of it."""
        return frozenset(Counter(term._key() for term in self._terms).items()), self.length_unit

    def _replace(self, **attributes: object) -> Self:
        """A copy with other attributes, which are not checked."""
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def _labeled(self, unit: str | None, report: Report | None) -> Model:
        """The same numbers, with this length unit and report."""
        return nest(self._terms, unit, report)

    def _stretched(self, factor: float) -> Model:
        """The model with all its lengths multiplied by `factor`."""
        return nest(term._stretched(factor) for term in self._terms)

    def _in_unit(self, unit: str | None) -> Model:
        """The same model for lengths in another unit. If either unit is not known, nothing is converted."""
        if unit is None or self.length_unit in (None, unit):
            return self
        factor = units.length_factor(self.length_unit, unit)
        return self._stretched(factor)._labeled(unit, self.report)

    def _with_each_factor(self, change: Callable[[Structure], Structure]) -> Model:
        """The model with `change` applied to every structure that depends on the lag in space."""
        terms = [term._with_factors(map(change, term._factors)) for term in self._terms]
        return nest(terms, self.length_unit)

    def _table(self, frame: Frame | None) -> Table:
        """What the kernel reads. `tabulate` finishes it."""
        pieces, _ = self._pieces(frame)
        nuggets = []
        products = []
        for term, placement in pieces:
            if isinstance(term, Nugget) and not placement.deviations:
                nuggets.append(term.psill)
            elif not isinstance(term, MeasurementError):
                products.append(RowProduct(term._amplitude, _placed_rows(term, placement, frame)))
        table = assemble(products, self._bounded)._replace(nugget=math.fsum(nuggets))
        if self._stationary:
            return table
        traits = max(piece.placement.traits_read for piece in pieces)
        return table._replace(traits=traits, layered=any(piece.placement.layered for piece in pieces))

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        """Refuse a space in which the model is not positive definite. `with_time` adds a dimension to it."""
        for term in self.structures:
            for part in [term] if term._wraps else term._factors:
                part._require_valid(dimensions, points=points, with_time=with_time)

    def _entry(self) -> Entry:
        """The model's part of its JSON."""
        return {"terms": [term._term_entry() for term in self._terms]}

    @classmethod
    def _from_entry(cls, entry: Entry, unit: str | None, report: Report | None) -> Model:
        """A model that is no sum of terms, from what its `_entry` gave."""
        arguments = {name: _read_argument(value) for name, value in entry["arguments"].items()}
        return cls(**arguments)._labeled(unit, report)

    def _line(self, azimuth: float | None, dip: float) -> Line:
        """The model along one direction or, with no azimuth, along each structure's major axis."""
        from xgeostat.models.numerics import curves

        self._require_stationary("A curve over distance")
        way = curves.read_direction(azimuth, dip)
        frame = None if azimuth is None else PLANE
        return curves.Line(tabulate(self, frame), way)

    def _variance_of_mean(self, region: Region, name: str) -> float:
        """The variance of the mean over a point (None), a box or polygons; −γ̄ for the parts without a sill."""
        from xgeostat.models.numerics import averages

        self._require_stationary("The variance of a mean")
        if region is None:
            self._require_valid(1)
            return self._level - self.error_variance
        shape = averages.read_region(region, name)
        self._require_valid(shape.dimensions, points=False)
        return shape.mean_covariance(tabulate(self._in_unit(shape.length_unit), shape.frame))


class Term(Model):
    """One summand of a model: an amplitude times the shapes of its factors, if it has any."""

    #: The attribute that holds the amplitude.
    _amplitude_name: ClassVar[str] = "psill"
    #: Whether it holds another model, which it changes from place to place.
    _wraps: ClassVar[bool] = False

    @property
    def _terms(self) -> tuple[Term, ...]:
        return (self,)

    @property
    def _factors(self) -> tuple[Structure, ...]:
        return ()

    @property
    def _amplitude(self) -> float:
        return float(getattr(self, self._amplitude_name))

    @property
    def _amplitude_slot(self) -> str:
        """What the amplitude is called in a fit."""
        return self._amplitude_name

    def _with_amplitude(self, amplitude: float) -> Self:
        return self._replace(**{self._amplitude_name: float(amplitude)})

    def _scaled(self, factor: float) -> Term:
        """The term with its covariance multiplied by `factor`."""
        return self._with_amplitude(self._amplitude * factor)

    def _with_factors(self, factors: Iterable[Structure]) -> Term:
        return self

    def _unwrapped(self) -> tuple[Term, ...]:
        return (self,)

    def _own_sources(self) -> list[Source]:
        return []

    def _own_pieces(self, frame: Frame | None, first_trait: int) -> tuple[list[Piece], int]:
        return [Piece(self, EVERYWHERE_ALIKE)], first_trait

    def _own_traits(self, frame: Frame, points: Floats, columns: Columns) -> list[Floats]:
        return []

    def _stretched(self, factor: float) -> Term:
        return self._with_factors(part._stretched(factor) for part in self._factors)

    def _rows(self, frame: Frame | None, speed: float = 0.0) -> list[Row]:
        """The rows of this term in a table, at the distance √(h² + (speed · key)²)."""
        if not self._factors:
            return [Row(forms.NUGGET, (), ISOTROPIC_AXES, speed)]
        return [factor._row(frame, speed) for factor in self._factors]

    def _arguments(self) -> Arguments:
        """What the constructor needs to build this term again."""
        return {self._amplitude_name: self._amplitude}

    def _key(self) -> Hashable:
        """What equal terms have in common."""
        return type(self).__name__, tuple(self._arguments().items())

    def _describe(self) -> str:
        arguments = ", ".join(f"{name}={shown(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({arguments})"

    def _term_entry(self) -> Entry:
        """The term's part of a model's JSON."""
        entry = {"family": registered_name(type(self)), **self._arguments()}
        if "anisotropy" in entry:
            entry["anisotropy"] = dataclasses.asdict(entry["anisotropy"])
        return entry

    @classmethod
    def _from_term_entry(cls, arguments: Entry) -> Self:
        """The term from what `_term_entry` gave, less the family's name."""
        return cls(**arguments)


class Piece(NamedTuple):
    """A term that wraps no other, and how it changes from place to place."""

    term: Term
    placement: Placement


@register("nugget")
class Nugget(Term):
    """Variation on a scale below the station spacing. Kriging honours the data; blocks average it out.

    Examples
    --------
    >>> xg.Nugget(0.2).variogram([0, 1e-9])
    array([0. , 0.2])
    """

    psill: float
    _amplitude_slot = "nugget"

    def __init__(self, psill: float) -> None:
        vars(self)["psill"] = require_positive("psill", psill, zero=True)


@register("measurement_error")
class MeasurementError(Term):
    """Noise in the observations. Kriging filters it out, so the map does not pass through the data.

    Examples
    --------
    >>> (xg.MeasurementError(0.25) + xg.Exponential(1, 10)).error_variance
    0.25
    """

    variance: float
    _amplitude_name = "variance"
    _amplitude_slot = "error_variance"

    def __init__(self, variance: float) -> None:
        vars(self)["variance"] = require_positive("variance", variance, zero=True)


class Structure(Term):
    """A term whose correlation depends on distance: the base of the families.

    A family sets `_form`, and either `_coefficients` or `_shapes`. It overrides the rest only where it differs.
    """

    anisotropy: Anisotropy | None
    _has_sill: ClassVar[bool]
    #: The curve f(r), from `kernels.forms`.
    _form: ClassVar[int]
    #: The form's first coefficients. The values of the shape parameters follow them.
    _coefficients: ClassVar[tuple[float, ...]] = ()
    _shapes: ClassVar[tuple[ShapeParameter, ...]] = ()
    #: In how many dimensions the family is positive definite.
    _most_dimensions: ClassVar[float] = math.inf
    #: Whether the correlation is a mixture of Gaussian ones, which `Gneiting` needs.
    _mixes_gaussians: ClassVar[bool] = False

    def _initialize(self, amplitude: float, anisotropy: Anisotropy | None, *shapes: float | None) -> None:
        """Check and set what all families have. `shapes` are the values of `_shapes`."""
        if not isinstance(anisotropy, Anisotropy | None):
            raise GeostatError(f"anisotropy is {anisotropy!r}. Give it as xg.Anisotropy(azimuth=30, ratio=0.5).")
        vars(self)[self._amplitude_name] = require_positive(self._amplitude_name, amplitude, zero=True)
        vars(self)["anisotropy"] = anisotropy
        for shape, given in zip(self._shapes, shapes, strict=True):
            value = require_positive(shape.name, given)
            if value > shape.most:
                limit = "below" if shape.most % 1 else "up to"
                raise GeostatError(
                    f"{type(self).__name__} is not valid with {shape.name}={given!r}. "
                    f"Use a value {limit} {shape.most:.6g}."
                )
            vars(self)[shape.name] = value

    @classmethod
    def _placeholder_arguments(cls) -> Arguments:
        """Valid numbers for the constructor, which stand in until a fit has found the true ones."""
        return {cls._amplitude_name: 1.0} | {shape.name: shape.search.starts[0] for shape in cls._shapes}

    @property
    def _factors(self) -> tuple[Structure, ...]:
        return (self,)

    @property
    def _slots(self) -> dict[str, Search | None]:
        """The numbers besides the amplitude that a fit may change. A length has None: the data set its bounds."""
        return {shape.name: shape.search for shape in self._shapes}

    @property
    def _shape_values(self) -> dict[str, float]:
        return {shape.name: getattr(self, shape.name) for shape in self._shapes}

    @property
    def _length(self) -> float:
        """What distances are divided by."""
        return 1.0

    @property
    def _end(self) -> float:
        """The distance from which the correlation is exactly 0."""
        return math.inf

    @property
    def _own_range(self) -> float:
        """The practical range of this structure alone."""
        return math.inf

    def _with_factors(self, factors: Iterable[Structure]) -> Term:
        return next(iter(factors))

    def _stretched(self, factor: float) -> Self:
        raise NotImplementedError

    def _arguments(self) -> Arguments:
        arguments = {name: getattr(self, name) for name in (self._amplitude_name, *self._slots)}
        if self.anisotropy is not None:
            arguments["anisotropy"] = self.anisotropy
        return arguments

    def _kernel_form(self) -> tuple[int, ArrayLike]:
        """The form and all its coefficients."""
        return self._form, (*self._coefficients, *self._shape_values.values())

    def _axes(self, frame: Frame | None, *, with_time: bool = False) -> Floats:
        """The matrix (4, 4) that turns a lag into one whose length is r."""
        if frame is None or self.anisotropy is None:
            return ISOTROPIC_AXES / self._length
        return frame.carried(stretch(self.anisotropy), self._most_dimensions - with_time) / self._length

    def _row(self, frame: Frame | None, speed: float) -> Row:
        form, coefficients = self._kernel_form()
        return Row(form, coefficients, self._axes(frame, with_time=bool(speed)), speed / self._length)

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        # A zonal structure varies along fewer axes than the data have.
        varying_axes = np.linalg.matrix_rank(stretch(self.anisotropy)[:, :dimensions])
        if varying_axes + with_time <= self._most_dimensions:
            return
        total = dimensions + with_time
        counted = f"{total} with time" if with_time else f"{total}"
        instead = "Spherical" if total == 3 else "Pentaspherical or Exponential"
        raise GeostatError(
            f"{type(self).__name__} is a valid model in up to {self._most_dimensions} dimensions, but these "
            f"data have {counted} (longitude and latitude count as 3). Use {instead} instead."
        )

    def _gaussian_rates(self, tails: Floats, generator: np.random.Generator) -> Floats:
        """Draws of a, such that the correlation is the mean of exp(−a r²). Small `tails` give large ones."""
        raise self._no_spectrum()

    def _spectrum(self, extent: float) -> Spectrum:
        """The spectrum for an amplitude of 1. `extent` is a long distance of the problem, for lack of a scale."""
        raise self._no_spectrum()

    def _no_spectrum(self) -> GeostatError:
        return GeostatError(
            f"{type(self).__name__} has no spectrum to draw waves from. Simulate at fewer places, or use "
            'method="cholesky" or "circulant" in xg.simulate.'
        )


@register("product")
class Product(Term):
    """`psill` times the correlations of its `factors`."""

    psill: float
    factors: tuple[Structure, ...]

    def __init__(self, psill: float, factors: Iterable[Structure]) -> None:
        parts = tuple(factor._with_amplitude(1.0)._replace(report=None, length_unit=None) for factor in factors)
        vars(self)["psill"] = require_positive("psill", psill, zero=True)
        vars(self)["factors"] = parts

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

    def _term_entry(self) -> Entry:
        return super()._term_entry() | {"factors": [factor._term_entry() for factor in self.factors]}

    @classmethod
    def _from_term_entry(cls, arguments: Entry) -> Self:
        factors = [_read_term(entry) for entry in arguments["factors"]]
        are_correlations = all(isinstance(one, Structure) and one._has_sill and one._amplitude == 1 for one in factors)
        if len(factors) < 2 or not are_correlations:
            raise ValueError("a product needs two or more structures with a psill of 1 as its factors")
        return super()._from_term_entry(arguments | {"factors": factors})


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
    places: dict[type[Term], int] = {}  # of the nugget and the measurement error
    for term in terms:
        if type(term) in places:
            at = places[type(term)]
            parts[at] = parts[at]._with_amplitude(parts[at]._amplitude + term._amplitude)
            continue
        if isinstance(term, Nugget | MeasurementError):
            places[type(term)] = len(parts)
        parts.append(term._replace(length_unit=length_unit, report=None))
    model = parts[0] if len(parts) == 1 else Nested(parts)
    return model._replace(length_unit=length_unit, report=report)


def shown(value: object) -> str:
    """An argument as the repr of a model shows it."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name!r}: {shown(item)}" for name, item in value.items()) + "}"
    if isinstance(value, float):
        return f"{value:.6g}"
    return repr(value)


def _functions() -> ModuleType:
    """The top-level functions. They lie above the models, so a method that takes labelled places finds them by name."""
    return importlib.import_module("xgeostat.functions")


def _placed_rows(term: Term, placement: Placement, frame: Frame | None) -> list[Row]:
    """The rows of a plain term, each after those that measure its distance."""
    if placement is EVERYWHERE_ALIKE:
        return term._rows(frame)
    rows = placement.deviation_rows()
    if not term._factors:
        return rows + term._rows(frame)
    for factor, row in zip(term._factors, term._rows(placement.frame or frame), strict=True):
        rows += [*placement.measuring_rows(row.axes, factor._length), row]
    return rows


def _multiply(left: Term, right: Term) -> Term:
    for term in left, right:
        term._require_stationary("A product of models")
        if isinstance(term, MeasurementError) or not term._bounded:
            raise GeostatError(
                f"{term._describe()} is not the covariance of a field, so it cannot be multiplied. "
                "Add it to the product instead."
            )
    psill = left._amplitude * right._amplitude
    if isinstance(left, Nugget) or isinstance(right, Nugget):
        return Nugget(psill)
    return Product(psill, [*left._factors, *right._factors])


def read_model(entry: Entry, unit: str | None = None, report: Report | None = None) -> Model:
    """The model from what `_entry` gave: a list of terms, or a kind and the arguments of its constructor."""
    if "kind" in entry:
        kinds = {name: kind for name, kind in REGISTRY.items() if not issubclass(kind, Term)}
        kind = kinds[require_choice("kind", entry["kind"], kinds)]
        return kind._from_entry(entry, unit, report)
    if not entry["terms"]:
        raise ValueError("it has no terms")
    return nest(map(_read_term, entry["terms"]), unit, report)


def _read_argument(value: Json) -> object:
    if isinstance(value, list):
        return [_read_argument(item) for item in value]
    if isinstance(value, dict):
        return read_model(value)
    return value


def _read_term(entry: Entry) -> Term:
    arguments = dict(entry)
    kinds = registered(Term)
    kind = kinds[require_choice("family", arguments.pop("family"), kinds)]
    if arguments.get("anisotropy") is not None:
        arguments["anisotropy"] = Anisotropy(**arguments["anisotropy"])
    return kind._from_term_entry(arguments)
