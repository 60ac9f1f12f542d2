"""Models of space and time. Time is in days."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

from numpy.typing import ArrayLike

from xgeostat.errors import GeostatError, require_positive
from xgeostat.geometry.frame import Frame
from xgeostat.kernels import forms
from xgeostat.models.base import Arguments, Model, Search, Structure, find_registered, register, shown
from xgeostat.models.joint import Joint, common_unit, require_plain, unlabeled
from xgeostat.models.table import Row, RowProduct, assemble
from xgeostat.units import SECONDS_PER_DAY

if TYPE_CHECKING:
    from xgeostat.kernels.covariance import Table
    from xgeostat.models.numerics.curves import Curve


class VariogramSizes(NamedTuple):
    """How large an empirical variogram is, which tells a fit where to look for a family's numbers."""

    level: float  # the highest γ
    reach: float  # the longest distance
    span: float  # the longest time lag, in days
    dimensions: int  # of space


class SpaceTime(Joint):
    """A model of the lag h in space and u in time, made of plain models, its parts, and a few numbers.

    The part "space" is a function of h, "time" one of u, and "joint" one of √(h² + (speed · u)²).
    """

    _alternative = "Time is kriged by krige, block_krige, fill_gaps, cross_validate and exceedance."
    _part_names: ClassVar[tuple[str, ...]]
    _number_names: ClassVar[tuple[str, ...]] = ()
    #: The numbers that may be 0.
    _may_be_zero: ClassVar[tuple[str, ...]] = ()
    #: Whether parts are multiplied, for which they need a sill.
    _multiplies: ClassVar[bool] = True

    def _initialize(self, **arguments: object) -> None:
        """Check and set the parts and the numbers."""
        parts = {name: require_plain(name, arguments[name]) for name in self._part_names}
        unit = common_unit(part for name, part in parts.items() if name != "time")
        vars(self)["length_unit"] = unit
        for name, part in parts.items():
            self._check_part(name, part)
            # The lengths of the part in time are days, whatever its label says.
            part_unit = None if name == "time" else unit
            vars(self)[name] = unlabeled(part, part_unit)
        for name in self._number_names:
            vars(self)[name] = require_positive(name, arguments[name], zero=name in self._may_be_zero)

    def _check_part(self, name: str, part: Model) -> None:
        if part.error_variance:
            raise GeostatError(f"{name} holds a MeasurementError. Give that to krige instead, as error_variance=.")
        if self._multiplies and not part._bounded:
            raise GeostatError(f"{type(self).__name__} needs a sill in {name}, which {part!r} lacks. Use SumMetric.")
        if name == "time" and any(factor.anisotropy for term in part.structures for factor in term._factors):
            raise GeostatError("Time has no directions. Leave the anisotropy out of time.")

    @property
    def sill(self) -> float:
        """The variance of an observation; infinite if the variogram never levels off."""
        return self._level if self._bounded else math.inf

    @property
    def error_variance(self) -> float:
        return 0.0

    def variogram(  # type: ignore[override]
        self, h: ArrayLike, u: ArrayLike = 0.0, *, azimuth: float | None = None, dip: float = 0.0
    ) -> Curve:
        """γ at the distances `h` and the time lags `u` in days, which broadcast against each other."""
        return self._level - self._line(azimuth, dip).space_time_covariance(h, u)

    def covariance(self, h: ArrayLike, u: ArrayLike = 0.0, *, azimuth: float | None = None, dip: float = 0.0) -> Curve:
        """The covariance ``sill − variogram(h, u)``."""
        if not self._bounded:
            raise GeostatError("This model has no sill, so it has no covariance. Use variogram(h, u).")
        return self._level - self.variogram(h, u, azimuth=azimuth, dip=dip)

    def __mul__(self, other: Model | float) -> Model:
        if not isinstance(other, numbers.Real):
            return super().__mul__(other)
        return self._scaled(require_positive("a model's factor", other))

    __rmul__ = __mul__

    def __repr__(self) -> str:
        lines = "".join(f"    {name}={shown(value)},\n" for name, value in self._arguments().items())
        return f"{type(self).__name__}(\n{lines}){self._unit_note}"

    @property
    def _parts(self) -> dict[str, Model]:
        return {name: vars(self)[name] for name in self._part_names}

    @property
    def _bounded(self) -> bool:
        return all(part._bounded for part in self._parts.values())

    @property
    def _level(self) -> float:
        return self._line(None, 0.0).variance

    def _arguments(self) -> Arguments:
        return {name: vars(self)[name] for name in self._part_names + self._number_names}

    def _number_slots(self, sizes: VariogramSizes) -> dict[str, Search]:
        """The numbers that a fit may change. It draws its starts from between the two of each `Search`."""
        return {}

    def _scaled(self, factor: float) -> Self:
        """The model with all its covariances multiplied by `factor`."""
        return self._replace(report=None, **{name: factor * part for name, part in self._parts.items()})

    def _with_each_part_in_space(self, change: Callable[[Model], Model]) -> Self:
        return self._replace(**{name: change(part) for name, part in self._parts.items() if name != "time"})

    def _part_products(self, name: str, frame: Frame | None) -> list[RowProduct]:
        """The terms of one part, as functions of h, of u, or of both."""
        terms = [term for term in self._parts[name]._terms if term._amplitude]
        if name == "space":
            return [RowProduct(term._amplitude, term._rows(frame)) for term in terms]
        if name == "joint":
            speed = vars(self)["speed"] / SECONDS_PER_DAY
            return [RowProduct(term._amplitude, term._rows(frame, speed)) for term in terms]
        return [
            RowProduct(term._amplitude, [_of_time_alone(row) for row in term._rows(frame, 1 / SECONDS_PER_DAY)])
            for term in terms
        ]

    def _products(self, frame: Frame | None) -> list[RowProduct]:
        """The covariance as a sum of products. Unless a family says otherwise, it is the sum of the parts."""
        return [product for name in self._part_names for product in self._part_products(name, frame)]

    def _space_times_time(self, frame: Frame | None, factor: float) -> list[RowProduct]:
        """The products of factor · C_space(h) · C_time(u)."""
        in_time = self._part_products("time", frame)
        return [
            RowProduct(factor * spatial.amplitude * temporal.amplitude, spatial.rows + temporal.rows)
            for spatial in self._part_products("space", frame)
            for temporal in in_time
        ]

    def _table(self, frame: Frame | None) -> Table:
        return assemble(self._products(frame), self._bounded)._replace(pairing=-1.0)

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        # Data in time are always points, and each part has its own use of time, so the two flags do not matter.
        for name, part in self._parts.items():
            if name == "time":
                part._require_valid(1)
            else:
                part._require_valid(dimensions, with_time=name == "joint")


def _of_time_alone(row: Row) -> Row:
    """The row without its dependence on the lag in space."""
    # A jump in time is common to all places, so unlike a nugget it does not average out of an area.
    form = forms.SPIKE if row.form == forms.NUGGET else row.form
    return row._replace(axes=0 * row.axes, form=form)


def family_of(model: object) -> type[SpaceTime] | None:
    """The space-time family that a name stands for or a model belongs to, if any."""
    if isinstance(model, str):
        return find_registered(SpaceTime, model)
    if isinstance(model, SpaceTime):
        return type(model)
    return None


@register("separable")
class Separable(SpaceTime):
    """C(h, u) = C_space(h) · C_time(u).

    Examples
    --------
    >>> model = xg.Separable(xg.Exponential(4, 100), xg.Exponential(1, 2))
    >>> round(model.covariance(100, 2), 4)
    0.5413
    """

    space: Model
    time: Model
    _part_names = ("space", "time")

    def __init__(self, space: Model, time: Model) -> None:
        self._initialize(space=space, time=time)

    def _scaled(self, factor: float) -> Self:
        return self._replace(report=None, space=factor * self.space)

    def _products(self, frame: Frame | None) -> list[RowProduct]:
        return self._space_times_time(frame, 1.0)


@register("product_sum")
class ProductSum(SpaceTime):
    """C(h, u) = C_space(h) + C_time(u) + k · C_space(h) · C_time(u).

    Examples
    --------
    >>> xg.ProductSum(xg.Exponential(4, 100), xg.Exponential(3, 2), k=0.5).sill
    13.0
    """

    space: Model
    time: Model
    k: float
    _part_names = ("space", "time")
    _number_names = ("k",)
    _may_be_zero = ("k",)

    def __init__(self, space: Model, time: Model, k: float) -> None:
        self._initialize(space=space, time=time, k=k)

    def _number_slots(self, sizes: VariogramSizes) -> dict[str, Search]:
        return {"k": Search(1e-6, 1e4, starts=(0.3, 3), unit=1 / sizes.level)}

    def _scaled(self, factor: float) -> Self:
        return super()._scaled(factor)._replace(k=self.k / factor)

    def _products(self, frame: Frame | None) -> list[RowProduct]:
        return super()._products(frame) + self._space_times_time(frame, self.k)


class WithSpeed(SpaceTime):
    """A sum of parts, of which "joint" takes a time lag for the distance that is covered at `speed`."""

    joint: Model
    speed: float
    _number_names = ("speed",)
    _multiplies = False

    def _number_slots(self, sizes: VariogramSizes) -> dict[str, Search]:
        return {"speed": Search(1e-4, 1e4, starts=(0.2, 5), unit=sizes.reach / sizes.span)}

    def _stretched(self, factor: float) -> Self:
        return super()._stretched(factor)._replace(speed=self.speed * factor)


@register("metric")
class Metric(WithSpeed):
    """C(h, u) = C_joint(√(h² + (speed · u)²)), with `speed` in the unit of length per day.

    Examples
    --------
    >>> xg.Metric(xg.Linear(1), speed=2).variogram(3, 2)
    5.0
    """

    joint: Model
    speed: float
    _part_names = ("joint",)

    def __init__(self, joint: Model, speed: float) -> None:
        self._initialize(joint=joint, speed=speed)


@register("sum_metric")
class SumMetric(WithSpeed):
    """C(h, u) = C_space(h) + C_time(u) + C_joint(√(h² + (speed · u)²)), with `speed` in the unit of length per day.

    Examples
    --------
    >>> xg.SumMetric(xg.Nugget(1), xg.Nugget(2), xg.Linear(1), speed=2).variogram([0, 3], 2)
    array([6., 8.])
    """

    space: Model
    time: Model
    joint: Model
    speed: float
    _part_names = ("space", "time", "joint")

    def __init__(self, space: Model, time: Model, joint: Model, speed: float) -> None:
        self._initialize(space=space, time=time, joint=joint, speed=speed)


@register("gneiting")
class Gneiting(SpaceTime):
    """Gneiting's (2002) non-separable family: C(h, u) = C_space(h / ψ^(β/2)) / ψ^τ, with ψ = 1 + (u / time_scale)^p.

    Parameters
    ----------
    space
        Made of `Exponential`, `Gaussian`, `Matern`, `PoweredExponential` and `Nugget`.
    time_scale
        In days.
    interaction
        β, from 0, which is separable, to 1. The larger it is, the longer large features outlive small ones.
    exponent
        p, above 0 and up to 2.
    decay
        τ. It must be at least β/2 for each spatial dimension, and longitude and latitude count as 3.

    Examples
    --------
    >>> round(xg.Gneiting(xg.Exponential(1, 100), time_scale=1, interaction=1).covariance(200, 3), 4)
    0.092
    """

    space: Model
    time_scale: float
    interaction: float
    exponent: float
    decay: float
    _part_names = ("space",)
    _number_names = ("time_scale", "interaction", "exponent", "decay")
    _may_be_zero = ("interaction",)

    def __init__(
        self, space: Model, time_scale: float, interaction: float, *, exponent: float = 1.0, decay: float = 1.0
    ) -> None:
        self._initialize(space=space, time_scale=time_scale, interaction=interaction, exponent=exponent, decay=decay)
        if self.interaction > 1 or self.exponent > 2:
            raise GeostatError(
                f"Gneiting is not valid with interaction={interaction!r} and exponent={exponent!r}. "
                "Use an interaction up to 1 and an exponent up to 2."
            )
        if not all(isinstance(term, Structure) and term._mixes_gaussians for term in self.space.structures):
            raise GeostatError(
                f"Gneiting is not valid with {space!r}. Use Exponential, Gaussian, Matern or PoweredExponential."
            )

    def _number_slots(self, sizes: VariogramSizes) -> dict[str, Search]:
        # The decay cannot be told from the time scale, so it is not fitted.
        largest_valid = min(1, 2 * self.decay / sizes.dimensions)
        return {
            "time_scale": Search(1e-4, 1e3, starts=(0.05, 1), unit=sizes.span),
            "interaction": Search(1e-6, 1, starts=(0.2, 0.9), unit=largest_valid),
            "exponent": Search(0.05, 2, starts=(0.7, 1.8)),
        }

    def _products(self, frame: Frame | None) -> list[RowProduct]:
        fading = Row(forms.CAUCHY, (self.exponent, self.decay), pace=1 / (self.time_scale * SECONDS_PER_DAY))
        if frame is not None and self.interaction:
            frame = frame._replace(most_dimensions=2 * self.decay / self.interaction + 1e-9)
        coupling = self.interaction / (2 * self.decay)
        return [
            RowProduct(amplitude, [fading, row._replace(coupling=coupling)])
            for amplitude, (row,) in self._part_products("space", frame)
        ]

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        least = self.interaction * dimensions / 2
        if self.decay < least - 1e-12:
            raise GeostatError(
                f"Gneiting with interaction={self.interaction:g} is valid in {dimensions} dimensions (longitude and "
                f"latitude count as 3) only from decay={least:g}. Raise decay, or lower interaction."
            )
