"""Models of space and time. Time is in days."""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from xgeostat.errors import GeostatError, require_positive
from xgeostat.kernels import forms
from xgeostat.models.base import Model, Term
from xgeostat.models.families import Exponential, Gaussian, Matern, PoweredExponential
from xgeostat.models.joint import Joint, require_plain, shown, stretched
from xgeostat.units import SECONDS_PER_DAY

if TYPE_CHECKING:
    from xgeostat.geometry.frame import Frame
    from xgeostat.kernels.covariance import Table
    from xgeostat.models.table import Rows


class SpaceTime(Joint):
    """A model of the lag h in space and u in time, made of plain models and a few numbers."""

    _alternative = "Time is kriged by krige, block_krige, fill_gaps, cross_validate and exceedance."
    _part_names: ClassVar[tuple[str, ...]]
    _number_names: ClassVar[tuple[str, ...]] = ()
    _multiplies: ClassVar[bool] = True

    def _initialize(self, *values: Any) -> None:
        given = dict(zip(self._part_names + self._number_names, values, strict=True))
        parts = {name: require_plain(name, given.pop(name)) for name in self._part_names}
        bare = self._adopt_unit(part for name, part in parts.items() if name != "time")
        for name, part in parts.items():
            if part.error_variance:
                raise GeostatError(f"{name} holds a MeasurementError. Give that to krige instead, as error_variance=.")
            if self._multiplies and not part._bounded:
                raise GeostatError(
                    f"{type(self).__name__} needs a sill in {name}, which {part!r} lacks. Use SumMetric."
                )
            if name == "time" and any(factor.anisotropy for term in part.structures for factor in term._factors):
                raise GeostatError("Time has no directions. Leave the anisotropy out of time.")
            vars(self)[name] = bare(part._replace(length_unit=None) if name == "time" else part)
        for name, number in given.items():
            vars(self)[name] = require_positive(name, number, zero=name in ("k", "interaction"))

    @property
    def sill(self) -> float:
        """The variance of an observation; infinite if the variogram never levels off."""
        return self._level if self._bounded else math.inf

    @property
    def error_variance(self) -> float:
        return 0.0

    def variogram(  # type: ignore[override]
        self, h: ArrayLike, u: ArrayLike = 0.0, *, azimuth: float | None = None, dip: float = 0.0
    ) -> Any:
        """γ at the distances `h` and the time lags `u` in days, which broadcast against each other."""
        from xgeostat.models.numerics.curves import space_time_covariance

        return self._level - space_time_covariance(self, h, u, azimuth, dip)

    def covariance(self, h: ArrayLike, u: ArrayLike = 0.0, *, azimuth: float | None = None, dip: float = 0.0) -> Any:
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
        from xgeostat.kernels.covariance import covariance_at

        return float(covariance_at(self._table(None), np.zeros((1, 4)))[0])

    def _arguments(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self._part_names + self._number_names}

    def _scaled(self, factor: float) -> Self:
        return self._replace(report=None, **{name: factor * part for name, part in self._parts.items()})

    def _stretched(self, factor: float) -> Self:
        parts = {name: stretched(part, factor) for name, part in self._parts.items() if name != "time"}
        return self._replace(**parts, **{name: vars(self)[name] * factor for name in {"speed"} & vars(self).keys()})

    def _rows(self, name: str, frame: Frame | None) -> list[Rows]:
        """The terms of one part, as functions of h, of u, or of both."""
        from xgeostat.models.table import term_rows

        speed = {"space": 0.0, "time": 1.0}.get(name, vars(self).get("speed", 0.0)) / SECONDS_PER_DAY
        terms = [
            (term._amplitude, term_rows(term, frame, speed)) for term in vars(self)[name]._terms if term._amplitude
        ]
        if name != "time":
            return terms
        # A jump in time is common to all places, so it does not average out of an area.
        return [
            (amplitude, [row._replace(axes=0 * row.axes, form=_IN_TIME.get(row.form, row.form)) for row in rows])
            for amplitude, rows in terms
        ]

    def _products(self, frame: Frame | None) -> list[Rows]:
        return [product for name in self._part_names for product in self._rows(name, frame)]

    def _space_times_time(self, frame: Frame | None, factor: float) -> list[Rows]:
        in_time = self._rows("time", frame)
        return [(factor * a * b, one + other) for a, one in self._rows("space", frame) for b, other in in_time]

    def _table(self, frame: Frame | None) -> Table:
        from xgeostat.models.table import assemble

        return assemble(self._products(frame), self._bounded)._replace(pairing=-1.0)

    def _require_valid(self, dimensions: int) -> None:
        from xgeostat.models.table import require_valid

        for name, part in self._parts.items():
            require_valid(part, 1 if name == "time" else dimensions, with_time=name == "joint")


_IN_TIME = {forms.NUGGET: forms.SPIKE}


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
        self._initialize(space, time)

    def _scaled(self, factor: float) -> Self:
        return self._replace(report=None, space=factor * self.space)

    def _products(self, frame: Frame | None) -> list[Rows]:
        return self._space_times_time(frame, 1.0)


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
    _part_names, _number_names = ("space", "time"), ("k",)

    def __init__(self, space: Model, time: Model, k: float) -> None:
        self._initialize(space, time, k)

    def _scaled(self, factor: float) -> Self:
        return super()._scaled(factor)._replace(k=self.k / factor)

    def _products(self, frame: Frame | None) -> list[Rows]:
        return super()._products(frame) + self._space_times_time(frame, self.k)


class Metric(SpaceTime):
    """C(h, u) = C_joint(√(h² + (speed · u)²)), with `speed` in the unit of length per day.

    Examples
    --------
    >>> xg.Metric(xg.Linear(1), speed=2).variogram(3, 2)
    5.0
    """

    joint: Model
    speed: float
    _part_names, _number_names, _multiplies = ("joint",), ("speed",), False

    def __init__(self, joint: Model, speed: float) -> None:
        self._initialize(joint, speed)


class SumMetric(SpaceTime):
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
    _part_names, _number_names, _multiplies = ("space", "time", "joint"), ("speed",), False

    def __init__(self, space: Model, time: Model, joint: Model, speed: float) -> None:
        self._initialize(space, time, joint, speed)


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
    _part_names, _number_names = ("space",), ("time_scale", "interaction", "exponent", "decay")

    def __init__(
        self, space: Model, time_scale: float, interaction: float, *, exponent: float = 1.0, decay: float = 1.0
    ) -> None:
        self._initialize(space, time_scale, interaction, exponent, decay)
        if self.interaction > 1 or self.exponent > 2:
            raise GeostatError(
                f"Gneiting is not valid with interaction={interaction!r} and exponent={exponent!r}. "
                "Use an interaction up to 1 and an exponent up to 2."
            )
        if not all(map(_mixes_gaussians, self.space.structures)):
            raise GeostatError(
                f"Gneiting is not valid with {space!r}. Use Exponential, Gaussian, Matern or PoweredExponential."
            )

    def _products(self, frame: Frame | None) -> list[Rows]:
        from xgeostat.models.table import Row

        fading = Row(forms.CAUCHY, (self.exponent, self.decay), pace=1 / (self.time_scale * SECONDS_PER_DAY))
        if frame is not None and self.interaction:
            frame = frame._replace(most_dimensions=2 * self.decay / self.interaction + 1e-9)
        coupling = self.interaction / (2 * self.decay)
        return [
            (amplitude, [fading, row._replace(coupling=coupling)]) for amplitude, (row,) in self._rows("space", frame)
        ]

    def _require_valid(self, dimensions: int) -> None:
        if self.decay < (least := self.interaction * dimensions / 2) - 1e-12:
            raise GeostatError(
                f"Gneiting with interaction={self.interaction:g} is valid in {dimensions} dimensions (longitude and "
                f"latitude count as 3) only from decay={least:g}. Raise decay, or lower interaction."
            )


def _mixes_gaussians(term: Term) -> bool:
    return isinstance(term, Exponential | Gaussian | Matern | PoweredExponential)


SPACE_TIME_FAMILIES: dict[str, type[SpaceTime]] = {
    "separable": Separable,
    "product_sum": ProductSum,
    "metric": Metric,
    "sum_metric": SumMetric,
    "gneiting": Gneiting,
}
