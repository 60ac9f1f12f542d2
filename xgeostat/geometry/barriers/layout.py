"""Where a lattice lies: regular cells over all that matters, and around them ever wider ones.

A field varies twice as much along the edge of its lattice. The wide cells move that edge out of reach at little cost.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from xgeostat._types import Floats, Geometry
from xgeostat.errors import GeostatError
from xgeostat.geometry.barriers.tiling import Tiling
from xgeostat.geometry.space import EARTH_RADIUS

#: The most cells in the box of a lattice, those outside its domain included.
MOST_IN_BOX = 8_000_000
# A domain is covered as a whole if that takes no more cells than this, or than 4 times those around the places.
_WHOLE_DOMAIN = 250_000
_GROWTH = 1.15
# Regular cells beyond the outermost place.
_MARGIN = 2
# Longitudes that span more degrees than this are taken to go all round.
_NEARLY_ROUND = 300.0
_COARSEST_DEGREES = 30.0


class Span(NamedTuple):
    """An interval along x or y."""

    low: float
    high: float

    @property
    def length(self) -> float:
        return self.high - self.low

    def widened(self, margin: float) -> "Span":
        return Span(self.low - margin, self.high + margin)

    def within(self, other: "Span") -> "Span":
        return Span(max(self.low, other.low), min(self.high, other.high))


_ENDLESS = Span(-math.inf, math.inf)


class _Box(NamedTuple):
    x: Span
    y: Span

    def cells(self, step: float) -> float:
        return (self.x.length / step + 1) * (self.y.length / step + 1)


def lay_out(places: Floats, region: Geometry | None, resolution: float, padding: float, *, angular: bool) -> Tiling:
    """Cells of side `resolution` over the places (n, 2) and the region, padded where it does not end.

    On the sphere, places and region are in degrees, and the two lengths in km.
    """
    step = resolution
    origin = np.zeros(2)
    if angular:
        step = _step_in_degrees(resolution)
        padding = math.degrees(padding / EARTH_RADIUS)
        origin[1] = -90.0
    if region is None:
        core = _box_around(places, angular)
        limits = _Box(_ENDLESS, _ENDLESS)
    else:
        vertices = shapely.get_coordinates(shapely.segmentize(region, 10.0) if angular else region)
        core, limits = _within_region(places, _box_around(vertices, angular), step, angular)
        # So the cells line up with those of a grid that the region was made from.
        off_the_poles = np.abs(vertices[:, 1]) < 90 if angular else slice(None)
        origin = np.array([vertices[:, 0].min(), vertices[off_the_poles, 1].min(initial=vertices[:, 1].max())])
    if core.cells(step) > MOST_IN_BOX:
        unit = " km" if angular else ""
        raise GeostatError(
            f"With resolution={resolution:g}{unit}, the box around the lattice has {core.cells(step):,.0f} cells, and "
            f"the limit is {MOST_IN_BOX:,}. Use a coarser resolution, or a smaller region."
        )

    y_edges = _edges(core.y, limits.y, origin[1], step, padding)
    if not angular:
        return Tiling(_edges(core.x, limits.x, origin[0], step, padding), y_edges, step, origin[0], angular=False)
    narrowest = math.cos(math.radians(min(89.0, max(-core.y.low, core.y.high))))
    x_edges = _edges(core.x, limits.x, origin[0], step, padding / narrowest)
    if x_edges[-1] - x_edges[0] > 360 - step:
        west = origin[0] + step * round(((core.x.low + core.x.high) / 2 - 180 - origin[0]) / step)
        x_edges = _ending_at(x_edges, Span(west, west + 360), step)
    y_edges = _ending_at(y_edges, Span(y_edges[0], y_edges[-1]).within(Span(-90.0, 90.0)), step)
    return Tiling(x_edges, y_edges, step, origin[0], angular=True)


def _step_in_degrees(resolution: float) -> float:
    """The nearest step that fits between the poles a whole number of times."""
    degrees = math.degrees(resolution / EARTH_RADIUS)
    if degrees > _COARSEST_DEGREES:
        raise GeostatError(f"resolution={resolution:g} is in km on the sphere, and so too coarse. Give it in km.")
    return 180 / round(180 / degrees)


def _box_around(places: Floats, angular: bool) -> _Box:
    x, y = places.T
    rows = Span(y.min(), y.max())
    if not angular:
        return _Box(Span(x.min(), x.max()), rows)
    longitudes = np.unique(x % 360)
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    length = 360 - gaps.max()
    if length > _NEARLY_ROUND:
        return _Box(Span(0.0, 360.0), rows)
    west = longitudes[gaps.argmax()]
    return _Box(Span(west, west + length), rows)


def _within_region(places: Floats, whole: _Box, step: float, angular: bool) -> tuple[_Box, _Box]:
    """The box of the regular cells, and that at which the padding ends, in a region with the box `whole`."""
    is_round = angular and whole.x.length == 360
    limits = _Box(_ENDLESS if is_round else whole.x, whole.y)
    if whole.cells(step) <= _WHOLE_DOMAIN:
        return whole, limits
    x, y = places.T
    if angular:
        x = whole.x.low + (x - whole.x.low) % 360
    inside = (x >= whole.x.low) & (x <= whole.x.high) & (y >= whole.y.low) & (y <= whole.y.high)
    if not inside.any():
        raise GeostatError("None of the places lies in the model's domain. Check the coordinates and the CRS of both.")
    used = _box_around(np.column_stack([x, y])[inside], is_round)
    if whole.cells(step) <= 4 * used.cells(step):
        return whole, limits
    margin = max(used.x.length, used.y.length, 200 * step) / 4
    return _Box(used.x.widened(margin).within(limits.x), used.y.widened(margin).within(limits.y)), limits


def _edges(core: Span, limits: Span, origin: float, step: float, padding: float) -> Floats:
    """Even edges over the core, then ever wider apart until the padding or a limit is passed."""
    first = math.floor((core.low - origin) / step + 1e-6) - _MARGIN
    last = math.ceil((core.high - origin) / step - 1e-6) + _MARGIN
    even = origin + step * np.arange(first, last + 1)
    before = _growing(step, min(padding, even[0] - limits.low))
    after = _growing(step, min(padding, limits.high - even[-1]))
    return np.concatenate([even[0] - before[::-1], even, even[-1] + after])


def _growing(step: float, length: float) -> Floats:
    """The far edges of ever wider cells that span this length."""
    count = math.ceil(math.log1p(max(length, 0.0) / step * (1 - 1 / _GROWTH)) / math.log(_GROWTH))
    return np.cumsum(step * _GROWTH ** np.arange(1, count + 1))


def _ending_at(edges: Floats, ends: Span, step: float) -> Floats:
    """The edges with these ends, and with no sliver beside either."""
    inner = ends.widened(-0.4 * step)
    return np.concatenate([[ends.low], edges[(edges > inner.low) & (edges < inner.high)], [ends.high]])
