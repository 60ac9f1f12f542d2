"""What a fit puts in the place of a variable's name: surfaces over the places, and a smooth deformation of them."""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import require_number, require_positive
from xgeostat.models.placement import Columns, Source
from xgeostat.models.storage import Entry

Vector = tuple[float, float, float]
#: A deformation moves each place in this many equal steps.
FLOW_STEPS = 12
_PLACES_AT_ONCE = 4096


@dataclass(frozen=True)
class Knots:
    """The centres of Gaussian bumps, as points of the space of the data that they were fitted to."""

    points: tuple[Vector, ...]
    width: float
    angular: bool  # they lie on the sphere
    crs: str | None  # else of their plane, if it is known

    @functools.cached_property
    def array(self) -> Floats:
        return np.array(self.points)

    def exponents(self, points: Floats) -> Floats:
        """Half the squared distance (point, knot) in widths. It does not depend on how many points come at once."""
        squared = np.zeros((len(points), len(self.points)))
        for axis in range(3):
            squared += np.square(points[:, axis, None] - self.array[:, axis])
        return np.asarray(squared / (2 * self.width**2))

    def shares(self, points: Floats) -> Floats:
        """Weights (point, knot) that sum to 1, so a surface levels off beyond the knots. Heights play no part."""
        exponents = self.exponents(at_one_level(points, self.angular, float(np.linalg.norm(self.array[0]))))
        bumps = np.exp(exponents.min(axis=1, keepdims=True) - exponents)
        return np.asarray(bumps / bumps.sum(axis=1, keepdims=True))

    def stretched(self, factor: float) -> Knots:
        return dataclasses.replace(self, points=vectors(self.array * factor), width=self.width * factor)


def at_one_level(points: Floats, angular: bool, radius: float) -> Floats:
    """The points on the plane z = 0, or on the sphere of this radius."""
    if angular:
        return np.asarray(points * (radius / np.linalg.norm(points, axis=1, keepdims=True)))
    return np.asarray(points * [1.0, 1.0, 0.0])


def vectors(rows: Floats) -> tuple[Vector, ...]:
    """Rows (n, 3) as an immutable value."""
    return tuple((x, y, z) for x, y, z in rows.tolist())


@dataclass(frozen=True, repr=False)
class Fitted:
    """A part of a model that only a fit makes."""

    stored_name: ClassVar[str]

    @property
    def knots(self) -> Knots | None:
        raise NotImplementedError

    @property
    def sources(self) -> list[Source]:
        return []

    def stretched(self, factor: float) -> Self:
        """The same for places whose coordinates are multiplied by `factor`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Slope:
    """The part of a surface that is linear in one variable, within the span that the data had."""

    name: str
    units: str | None
    weight: float
    center: float
    low: float
    high: float

    @property
    def source(self) -> Source:
        return Source(self.name, units=self.units)


@dataclass(frozen=True, repr=False)
class Surface(Fitted):
    """A number for each place: linear in some variables plus smooth in space, and held between `low` and `high`.

    As a multiplier of a model's parameter, it is the logarithm of that.
    """

    slopes: tuple[Slope, ...] = ()
    bumps: Knots | None = None
    heights: tuple[float, ...] = ()  # at those knots
    offset: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    stored_name: ClassVar[str] = "surface"

    @property
    def knots(self) -> Knots | None:
        return self.bumps

    @property
    def sources(self) -> list[Source]:
        return [slope.source for slope in self.slopes]

    def at(self, points: Floats, columns: Columns) -> Floats:
        values = np.full(len(points), self.offset)
        for slope in self.slopes:
            values += slope.weight * (np.clip(columns[slope.source][:, 0], slope.low, slope.high) - slope.center)
        if self.bumps is not None:
            for start in range(0, len(points), _PLACES_AT_ONCE):
                part = slice(start, start + _PLACES_AT_ONCE)
                values[part] += (self.bumps.shares(points[part]) * self.heights).sum(axis=1)
        return np.asarray(np.clip(values, self.low, self.high))

    def stretched(self, factor: float) -> Self:
        return dataclasses.replace(self, bumps=self.bumps and self.bumps.stretched(factor))

    def formula(self) -> str:
        parts = [f"{slope.weight:.4g} * ({slope.name} - {slope.center:.6g})" for slope in self.slopes]
        if self.bumps is not None:
            parts.append(f"a surface over {len(self.heights)} knots")
        return " + ".join(parts).replace("- -", "+ ")

    def __repr__(self) -> str:
        return f"<exp({self.formula()})>"


@dataclass(frozen=True, repr=False)
class Ellipses(Fitted):
    """An anisotropy for each place. Its two surfaces are −ln(ratio) times the sine and cosine of twice the azimuth."""

    sine: Surface
    cosine: Surface
    stored_name: ClassVar[str] = "ellipses"

    @property
    def knots(self) -> Knots | None:
        return self.sine.knots

    @property
    def sources(self) -> list[Source]:
        return self.sine.sources

    def at(self, points: Floats, columns: Columns) -> tuple[Floats, Floats]:
        """The azimuth in radians, and the ratio."""
        sine = self.sine.at(points, columns)
        cosine = self.cosine.at(points, columns)
        return np.arctan2(sine, cosine) / 2, np.exp(-np.hypot(sine, cosine))

    def stretched(self, factor: float) -> Self:
        return dataclasses.replace(self, sine=self.sine.stretched(factor), cosine=self.cosine.stretched(factor))

    def __repr__(self) -> str:
        names = [slope.name for slope in self.sine.slopes]
        if self.knots is not None:
            names.append("space")
        return f"<ellipses that vary with {', '.join(names)}>"


@dataclass(frozen=True, repr=False)
class Flow(Fitted):
    """A deformation: each place drifts for one unit of time in a steady current, which has a bump at each knot.

    A step in which no two places change their distance by as much as that distance cannot fold, and so neither can a
    run of such steps. `steepness` bounds that change.
    """

    bumps: Knots
    velocities: tuple[Vector, ...]
    stored_name: ClassVar[str] = "flow"

    @property
    def knots(self) -> Knots:
        return self.bumps

    @property
    def steepness(self) -> float:
        """A bound on how much one step changes a short lag, as a share of it. Below 1, nothing folds."""
        centers = self.bumps.array
        speeds = np.linalg.norm(self.velocities, axis=1)
        # A place is at least half as far from any knot as that knot is from the place's nearest one.
        nearest_approach = np.linalg.norm(centers[:, None] - centers, axis=2) / (2 * self.bumps.width)
        steepest_at = np.maximum(nearest_approach, 1.0)
        slopes = steepest_at * np.exp(-(steepest_at**2) / 2) / self.bumps.width
        return float((slopes @ speeds).max() / FLOW_STEPS)

    def at(self, points: Floats) -> Floats:
        moves = np.array(self.velocities) / FLOW_STEPS
        moved = points.copy()
        for start in range(0, len(points), _PLACES_AT_ONCE):
            part = moved[start : start + _PLACES_AT_ONCE]
            for _ in range(FLOW_STEPS):
                bumps = np.exp(-self.bumps.exponents(part))
                part += np.einsum("pk,ka->pa", bumps, moves)
        return moved

    def stretched(self, factor: float) -> Self:
        velocities = vectors(np.array(self.velocities) * factor)
        return dataclasses.replace(self, bumps=self.bumps.stretched(factor), velocities=velocities)

    def __repr__(self) -> str:
        return f"<a smooth deformation over {len(self.velocities)} knots>"


def read_fitted(entry: Entry) -> Fitted:
    """A fitted part from its JSON, with its numbers checked."""
    if entry["fitted"] == Surface.stored_name:
        return _read_surface(entry)
    if entry["fitted"] == Ellipses.stored_name:
        return Ellipses(_read_surface(entry["sine"]), _read_surface(entry["cosine"]))
    if entry["fitted"] != Flow.stored_name:
        raise ValueError(f"it holds a fitted {entry['fitted']!r}, which is unknown")
    flow = Flow(_read_knots(entry["bumps"]), _read_vectors(entry["velocities"]))
    if not flow.steepness < 1:
        raise ValueError("its deformation may fold")
    return flow


def _read_surface(entry: Entry) -> Surface:
    slopes = []
    for slope in entry["slopes"]:
        numbers = [require_number(name, slope[name]) for name in ("weight", "center", "low", "high")]
        slopes.append(Slope(str(slope["name"]), _read_text(slope["units"]), *numbers))
    bumps = None if entry["bumps"] is None else _read_knots(entry["bumps"])
    heights = tuple(require_number("a height", height) for height in entry["heights"])
    if len(heights) != len(bumps.points if bumps else ()):
        raise ValueError("a surface needs one height for each knot")
    low = require_number("low", entry["low"], infinite=True)
    high = require_number("high", entry["high"], infinite=True)
    return Surface(tuple(slopes), bumps, heights, require_number("offset", entry["offset"]), low, high)


def _read_knots(entry: Entry) -> Knots:
    crs = _read_text(entry["crs"])
    return Knots(_read_vectors(entry["points"]), require_positive("width", entry["width"]), bool(entry["angular"]), crs)


def _read_text(text: object) -> str | None:
    if not isinstance(text, str | None):
        raise ValueError("units and a CRS must be text")
    return text


def _read_vectors(rows: list[list[float]]) -> tuple[Vector, ...]:
    array = np.array(rows, float)
    if array.ndim != 2 or array.shape[1] != 3 or not 0 < len(array) <= 1000 or not np.isfinite(array).all():
        raise ValueError("it needs 1 to 1,000 knots of three numbers each")
    return vectors(array)
