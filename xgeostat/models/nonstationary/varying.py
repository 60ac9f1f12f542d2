"""A model whose standard deviation, scale and anisotropy differ from place to place."""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_number, require_positive
from xgeostat.geometry.frame import PLANE, Frame
from xgeostat.models.anisotropy import ISOTROPIC, Anisotropy
from xgeostat.models.base import MeasurementError, Model, Nugget, Piece, Term, register
from xgeostat.models.nonstationary.surfaces import Ellipses, Fitted, Surface
from xgeostat.models.nonstationary.wrapper import Wrapper
from xgeostat.models.placement import Columns, Source

#: A number, the name of a variable, or what a fit found.
Multiplier = float | str | Surface


class LocalShape(NamedTuple):
    """The ellipse at each place."""

    scale: Floats  # what multiplies the model's along the azimuth
    azimuth: Floats  # in radians
    ratio: Floats


@register("varying")
class Varying(Wrapper):
    """A model whose parameters change from place to place, after Paciorek and Schervish.

    Each argument is a number, or the name of a variable. That is found as a covariate is, but does not become drift.

    Parameters
    ----------
    model
        A model with a sill. For anything but `sd` and `nugget`, its families must be valid in every dimension:
        `Exponential`, `Gaussian`, `Matern` or `PoweredExponential`.
    sd, scale
        What the model's standard deviation and its scale are multiplied by.
    azimuth, ratio
        They replace the model's anisotropy. The azimuth is in degrees clockwise from each place's own north, or in a
        projection from its y axis.
    nugget
        What the nugget of `model` is multiplied by. By default that is the square of `sd`.

    Examples
    --------
    >>> xg.Nugget(0.1) + xg.Varying(xg.Exponential(1, 30), sd="relief", azimuth=90, ratio=0.5)
    Nugget(psill=0.1) + Varying(Exponential(psill=1, scale=30), sd='relief', azimuth=90, ratio=0.5)
    """

    sd: Multiplier
    scale: Multiplier
    azimuth: float | str | Ellipses | None
    ratio: float | str | None
    _nugget: Multiplier | None  # `nugget` is the variance, as for any model
    _options: ClassVar = {"sd": 1.0, "scale": 1.0, "azimuth": None, "ratio": None, "_nugget": None}

    def __init__(
        self,
        model: Model,
        *,
        sd: Multiplier = 1,
        scale: Multiplier = 1,
        azimuth: float | str | Ellipses | None = None,
        ratio: float | str | None = None,
        nugget: Multiplier | None = None,
    ) -> None:
        self._hold(model)
        vars(self).update(sd=_read("sd", sd, zero=True), scale=_read("scale", scale), azimuth=azimuth, ratio=ratio)
        vars(self)["_nugget"] = None if nugget is None else _read("nugget", nugget, zero=True)
        if not isinstance(azimuth, str | Ellipses | None):
            vars(self)["azimuth"] = require_number("azimuth, unless it is a variable's name,", azimuth)
        if not isinstance(ratio, str | None):
            vars(self)["ratio"] = require_positive("ratio, unless it is a variable's name,", ratio)
        self._check()

    def _check(self) -> None:
        if not self._inner._bounded:
            raise GeostatError(f"Varying needs a model with a sill, which {self._inner!r} lacks. Use Exponential.")
        if self._nugget is not None and not self._holds_a_nugget:
            raise GeostatError("nugget multiplies the nugget of the model, which has none. Add xg.Nugget(1) to it.")
        if not self._turns and self.scale == 1:
            return
        for factor in self._factors:
            if factor._most_dimensions < math.inf:
                raise GeostatError(
                    f"{type(factor).__name__} is not valid with a scale or anisotropy that varies, which needs a "
                    "family that is valid in every dimension. Use Exponential, Matern, Gaussian or PoweredExponential."
                )
        if any(isinstance(term, Varying) for term in self._inner._terms):
            raise GeostatError("Only sd and nugget can vary over another Varying. Give all options to one of them.")
        if self._turns:
            self._check_ellipse()

    def _check_ellipse(self) -> None:
        if not self._inner._stationary:
            raise GeostatError("azimuth and ratio have no meaning in deformed coordinates. Use one of the two.")
        own = self._anisotropy
        if own.dip or own.roll or math.isinf(own.vertical_ratio) or (self.ratio is None and math.isinf(own.ratio)):
            raise GeostatError(f"A varying ellipse is level and finite, and {own!r} is not. Leave the anisotropy out.")
        if isinstance(self.azimuth, Ellipses):
            return
        if self.ratio is None and own.ratio == 1:
            raise GeostatError("azimuth has no effect while the ratio is 1. Give ratio too, such as ratio=0.5.")
        if len({factor.anisotropy for factor in self._factors}) > 1:
            raise GeostatError("The structures have different anisotropies, and get one. Give each its own Varying.")

    @property
    def _turns(self) -> bool:
        """Whether each place has an ellipse of its own."""
        return self.azimuth is not None or self.ratio is not None

    @property
    def _anisotropy(self) -> Anisotropy:
        """The model's own, which supplies what `azimuth` and `ratio` leave open."""
        return next((factor.anisotropy for factor in self._factors if factor.anisotropy), ISOTROPIC)

    @property
    def _holds_a_nugget(self) -> bool:
        return any(isinstance(term, Nugget) for term in self._inner._typical_terms)

    @property
    def _has_own_noise(self) -> bool:
        """Whether the nugget has a multiplier that is neither `sd` nor 1."""
        return self._nugget is not None and self._nugget != 1

    def _arguments(self) -> dict[str, object]:
        return {name.lstrip("_"): value for name, value in super()._arguments().items()}

    def _stretched(self, factor: float) -> Varying:
        options = self._arguments()
        options |= {name: value.stretched(factor) for name, value in options.items() if isinstance(value, Fitted)}
        return Varying(self._inner._stretched(factor), **options)  # type: ignore[arg-type]

    def _unwrapped(self) -> tuple[Term, ...]:
        """The inner terms, with the multipliers that are numbers."""
        variance = _constant(self.sd) ** 2
        terms: list[Term] = []
        for term in self._inner._typical_terms:
            if isinstance(term, MeasurementError):
                terms.append(term)
            elif isinstance(term, Nugget) and self._nugget is not None:
                terms.append(term._scaled(_constant(self._nugget)))
            else:
                terms.append(term._stretched(_constant(self.scale))._scaled(variance))
        return tuple(terms)

    def _own_sources(self) -> list[Source]:
        sources = list(self._inner._sources)
        for name, value in self._arguments().items():
            if isinstance(value, Fitted):
                sources += value.sources
            elif isinstance(value, str):
                sources.append(Source(value, "azimuth") if name == "azimuth" else Source(value))
        return sources

    def _require_valid(self, dimensions: int, *, points: bool = True, with_time: bool = False) -> None:
        if self._turns and dimensions == 1:
            raise GeostatError("Data along a line have no anisotropy. Leave out azimuth and ratio.")
        self._inner._require_valid(dimensions, points=points, with_time=with_time)

    def _own_pieces(self, frame: Frame | None, first_trait: int) -> tuple[list[Piece], int]:
        frame = frame or PLANE
        inner, deviation = self._inner._pieces(frame, first_trait)
        noise = deviation + self._has_own_noise
        shape = noise + 1
        pieces = []
        for term, placement in inner:
            if isinstance(term, Nugget):
                if self._nugget != 1:
                    placement = placement._replace(deviations=(*placement.deviations, noise))
            elif not isinstance(term, MeasurementError):
                placement = placement._replace(deviations=(*placement.deviations, deviation))
                if self._turns:
                    placement = placement._replace(ellipse=shape, across=shape + 8, layered=frame.layered)
                elif self.scale != 1:
                    dimensions = _dimensions(term, placement.frame or frame) + len(placement.further_axes)
                    placement = placement._replace(scale=shape, dimensions=dimensions)
            pieces.append(Piece(term, placement))
        if self._turns:
            return pieces, shape + 11
        return pieces, shape + (self.scale != 1)

    def _own_traits(self, frame: Frame, points: Floats, columns: Columns) -> list[Floats]:
        traits = self._inner._traits(frame, points, columns)
        traits.append(_values("sd", self.sd, points, columns, zero=True))
        if self._has_own_noise:
            traits.append(np.sqrt(_values("nugget", self._nugget, points, columns, zero=True)))
        if self._turns:
            traits += _ellipse_traits(self._local_shape(points, columns), self._anisotropy, frame, points)
        elif self.scale != 1:
            traits.append(_values("scale", self.scale, points, columns))
        return traits

    def _local_shape(self, points: Floats, columns: Columns) -> LocalShape:
        scale = _values("scale", self.scale, points, columns)
        if isinstance(self.azimuth, Ellipses):
            azimuth, ratio = self.azimuth.at(points, columns)
            # A fitted ellipse keeps its area, which makes it change smoothly through a circle.
            return LocalShape(scale / np.sqrt(ratio), azimuth, ratio)
        if isinstance(self.azimuth, str):
            azimuth = np.arctan2(*columns[Source(self.azimuth, "azimuth")].T) / 2
        else:
            degrees = self._anisotropy.azimuth if self.azimuth is None else self.azimuth
            azimuth = np.full(len(points), math.radians(degrees))
        return LocalShape(scale, azimuth, _values("ratio", self.ratio or self._anisotropy.ratio, points, columns))


def _read(name: str, value: Multiplier, *, zero: bool = False) -> Multiplier:
    if isinstance(value, str | Surface):
        return value
    return require_positive(f"{name}, unless it is a variable's name,", value, zero=zero)


def _constant(multiplier: Multiplier) -> float:
    """A multiplier if it is a number, and else 1."""
    return multiplier if isinstance(multiplier, float) else 1.0


def _values(name: str, given: Multiplier | None, points: Floats, columns: Columns, *, zero: bool = False) -> Floats:
    """A multiplier at each point. It is NaN where its variable is missing."""
    if isinstance(given, Surface):
        return np.exp(given.at(points, columns))
    if not isinstance(given, str):
        return np.full(len(points), given)
    values = columns[Source(given)][:, 0]
    if (values < 0).any() or (not zero and (values == 0).any()):
        raise GeostatError(
            f"{name}={given!r} goes down to {np.nanmin(values):g}, but must be {'0 or more' if zero else 'above 0'}. "
            "Give a variable that is, with NaN where it is missing."
        )
    return values


def _dimensions(term: Term, frame: Frame) -> int:
    """In how many dimensions a term measures distance. An anisotropy parts the height from the sphere's three."""
    return frame.dimensions + (frame.layered and any(factor.anisotropy for factor in term._factors))


def _ellipse_traits(shape: LocalShape, own: Anisotropy, frame: Frame, points: Floats) -> list[Floats]:
    """The eight traits of `forms.ELLIPSES`, and the three of the vector across the ellipse that a search reads."""
    from xgeostat.geometry.space import compass

    east, north, up = np.moveaxis(compass(points) if frame.curved else frame.compass[None], 1, 0)
    sine = np.sin(shape.azimuth)[:, None]
    cosine = np.cos(shape.azimuth)[:, None]
    major = sine * east + cosine * north
    minor = cosine * east - sine * north

    along = shape.scale**2
    across = along * shape.ratio**2
    vertical = along * own.vertical_ratio**2
    upward = np.ones(len(points))
    if frame.curved:
        upward = np.maximum(along, across)  # a chord dips below the surface, and counts as level all the same
    elif frame.axes == 3:
        upward = vertical
    if not frame.layered:
        vertical = np.ones(len(points))

    entries = []
    for row, column in zip(*np.triu_indices(3), strict=True):
        level = along * major[:, row] * major[:, column] + across * minor[:, row] * minor[:, column]
        entries.append(level + upward * up[:, row] * up[:, column])
    root = (along * across * upward * vertical) ** 0.25
    narrowest = np.where(shape.ratio[:, None] <= 1, minor, major)
    elongation = np.maximum(shape.ratio, 1 / shape.ratio)
    return [*entries, root, vertical, *(narrowest.T * np.sqrt(elongation**2 - 1))]
