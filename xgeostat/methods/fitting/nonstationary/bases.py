"""The free numbers of what varies from place to place. Each basis turns its part of a vector into part of a model."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from xgeostat._types import Booleans, Floats
from xgeostat.errors import GeostatError
from xgeostat.geometry.space import EARTH_RADIUS, Space, compass
from xgeostat.models.nonstationary.surfaces import Flow, Knots, Slope, Surface, at_one_level, vectors
from xgeostat.models.placement import Columns, Source

#: The word for "smooth in space" among the names of variables.
SPACE = "space"
_MOST_KNOTS = 16
_FEWEST_KNOTS = 4
_SITES_PER_KNOT = 6


class Basis(Protocol):
    """Numbers whose prior is standard normal. That of the `smooth` ones is scaled by a factor that the data choose."""

    smooth: Booleans


def spread_knots(points: Floats, space: Space) -> Knots:
    """Knots in the middles of compact groups of the points, as wide as they are apart."""
    reference = space.reference
    level = np.unique(at_one_level(points, reference.angular, EARTH_RADIUS).round(9), axis=0)
    if len(level) < 2 * _FEWEST_KNOTS:
        raise GeostatError(f'{len(level)} places are too few to fit what varies in "{SPACE}". Leave it out.')
    count = int(np.clip(len(level) // _SITES_PER_KNOT, _FEWEST_KNOTS, _MOST_KNOTS))
    # Lloyd's method, from points that are each as far as can be from the earlier ones.
    centers = level[[np.linalg.norm(level - level.mean(axis=0), axis=1).argmin()]]
    while len(centers) < count:
        centers = np.vstack([centers, level[cdist(level, centers).min(axis=1).argmax()]])
    for _ in range(20):
        _, owners = KDTree(centers).query(level)
        centers = np.array([level[owners == owner].mean(axis=0) for owner in np.unique(owners)])
    centers = at_one_level(centers, reference.angular, EARTH_RADIUS)
    distances, _ = KDTree(centers).query(centers, 2)
    return Knots(vectors(centers), float(np.median(distances[:, 1])), reference.angular, reference.crs)


def _prior_root(knots: Knots) -> Floats:
    """A root of the prior correlation between the knots, a Matérn of smoothness 1.5 that favours broad changes."""
    distances = cdist(knots.array, knots.array)
    r = distances / (0.25 * distances.max())
    return np.linalg.cholesky((1 + r) * np.exp(-r) + 1e-9 * np.eye(len(r)))


class SurfaceBasis:
    """A surface that is linear in some sources and, with knots, smooth in space."""

    def __init__(
        self, sources: Sequence[Source], knots: Knots | None, points: Floats, columns: Columns, *, centered: bool = True
    ) -> None:
        """The surface's mean over the points is 0 if it is `centered`, since the model inside has that number."""
        self.points = points
        self.columns = columns
        self.centered = centered
        self.slopes = [_unit_slope(source, columns[source][:, 0]) for source in sources]
        self.knots = None
        self.to_heights = np.zeros((0, 0))
        if knots is not None:
            self.knots = dataclasses.replace(knots, width=0.7 * knots.width)
            root = _prior_root(knots)
            self.to_heights = root - self.knots.shares(points).mean(axis=0) @ root
        self.smooth = np.repeat([False, True, False], [len(self.slopes), len(self.to_heights), not centered])

    def surface(self, x: Floats) -> Surface:
        slopes = [
            dataclasses.replace(slope, weight=slope.weight * float(weight))
            for slope, weight in zip(self.slopes, x, strict=False)
        ]
        heights = self.to_heights @ x[self.smooth]
        offset = 0.0 if self.centered else float(x[-1])
        return Surface(tuple(slopes), self.knots, tuple(heights.tolist()), offset)

    def held(self, surface: Surface) -> Surface:
        """The surface, kept everywhere between the least and the greatest value that it has at the data."""
        values = surface.at(self.points, self.columns)
        return dataclasses.replace(surface, low=float(values.min()), high=float(values.max()))


def _unit_slope(source: Source, values: Floats) -> Slope:
    """The slope that changes a surface by 1 for each standard deviation of a source."""
    deviation = spread_of(source, values)
    return Slope(
        source.name, source.units, 1 / deviation, float(values.mean()), float(values.min()), float(values.max())
    )


def spread_of(source: Source, values: Floats) -> float:
    """The standard deviation of a source at the data, which must not be 0."""
    if not np.ptp(values):
        raise GeostatError(f"{source.name!r} is the same at all observations, so its effect is unknown. Leave it out.")
    return float(values.std())


class FlowBasis:
    """A deformation. Its prior keeps it from shifting or turning the places, which no likelihood would notice."""

    def __init__(self, knots: Knots, points: Floats, space: Space) -> None:
        self.knots = knots
        count = len(knots.points)
        ways = np.broadcast_to(np.eye(3), (count, 3, 3))
        if space.reference.angular:
            ways = compass(knots.array)
        self.ways = ways[:, : space.reference.axes]
        overlap = np.exp(-knots.exponents(points)).sum(axis=1).mean()
        self.to_speeds = _prior_root(knots) * (math.sqrt(count) * knots.width / overlap / 2)
        self.smooth = np.ones(count * space.reference.axes, bool)

    def flow(self, x: Floats) -> Flow:
        speeds = self.to_speeds @ x.reshape(len(self.to_speeds), -1)
        return Flow(self.knots, vectors(np.einsum("kw,kwa->ka", speeds, self.ways)))
