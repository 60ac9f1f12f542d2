"""Which bin a lag falls in."""

import math
from dataclasses import dataclass

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.frame import Frame

# Lags on a grid fall right on the edges, and round-off must not move them to the next bin.
_SLACK = 1e-9
# How many numbers describe a cone that is not layered.
_PLAIN_CONE = 8


def cone(way: Floats, up: Floats, tolerance: float, bandwidth: float) -> Floats:
    """A direction as the pair kernel reads it. The part of a lag along `up` is ignored."""
    least_squared_cosine = math.cos(math.radians(tolerance)) ** 2 - _SLACK
    squared_bandwidth = bandwidth**2 * (1 + _SLACK)
    return np.array([*way, *up, least_squared_cosine, squared_bandwidth])


def layered_cone(way: Floats, frame: Frame, tolerance: float, bandwidth: float, gain: float = 1.0) -> Floats:
    """A direction (east, north, up) for lags that are split into a level part and a rise, which `gain` multiplies."""
    level = cone(way[:2] @ frame.compass[:2], frame.compass[2], tolerance, bandwidth)
    return np.append(level, [way[2], gain, frame.curved])


@dataclass(frozen=True, eq=False)
class Rings:
    """Bins (low, high] of distance, for each cone or for all directions. One that starts at 0 includes 0."""

    edges: Floats
    cones: tuple[Floats, ...] = ()

    @property
    def limits(self) -> Floats:
        """The edges as lags are compared with them: a little wider, and below 0 if the first bin includes 0."""
        limits = self.edges * (1 + _SLACK)
        if limits[0] == 0:
            limits[0] = -1.0
        return limits

    @property
    def reach(self) -> float:
        return float(self.limits[-1])

    @property
    def shape(self) -> tuple[int, ...]:
        return max(1, len(self.cones)), len(self.edges) - 1

    @property
    def layered(self) -> bool:
        """Whether the cones split lags into a level part and a rise, which only the pair kernel can do."""
        return any(len(cone) > _PLAIN_CONE for cone in self.cones)

    def indices(self, lags: list[Floats], distances: Floats) -> list[Integers]:
        """For each cone, the flat bin of every lag, or the number of bins if it has none."""
        ring_count = self.shape[1]
        no_bin = math.prod(self.shape)
        ring = np.searchsorted(self.limits, distances) - 1
        in_reach = (ring >= 0) & (ring < ring_count)
        if not self.cones:
            return [np.where(in_reach, ring, no_bin)]
        found = []
        for at, numbers in enumerate(self.cones):
            way = numbers[:3]
            least_squared_cosine, squared_bandwidth = numbers[6:]
            squared_along = sum(lag * part for lag, part in zip(lags, way, strict=False)) ** 2
            in_angle = squared_along >= least_squared_cosine * distances**2
            in_band = distances**2 - squared_along <= squared_bandwidth
            found.append(np.where(in_reach & in_angle & in_band, at * ring_count + ring, no_bin))
        return found


@dataclass(frozen=True, eq=False)
class Squares:
    """Square bins of the lag vector around (0, 0). Each pair counts at its lag and at the opposite one."""

    width: float
    count: int  # on each side of 0

    @property
    def reach(self) -> float:
        return (self.count + 0.5) * self.width * math.sqrt(2)

    @property
    def shape(self) -> tuple[int, ...]:
        return 2 * self.count + 1, 2 * self.count + 1

    def indices(self, lags: list[Floats], distances: Floats) -> list[Integers]:
        """The flat bin of every lag and that of its opposite, or the number of bins if it has none."""
        x = self._bins_from_center(lags[0])
        y = self._bins_from_center(lags[1])
        inside = np.maximum(np.abs(x), np.abs(y)) <= self.count
        side = self.shape[0]
        return [np.where(inside, (sign * y + self.count) * side + sign * x + self.count, side**2) for sign in (1, -1)]

    def _bins_from_center(self, lag: Floats) -> Integers:
        bins = np.floor(np.abs(lag) / self.width + 0.5 - _SLACK)
        return np.asarray(np.copysign(bins, lag), np.int64)


def binned(binning: Rings | Squares, lags: list[Floats], distances: Floats, counts: Floats, squares: Floats) -> Floats:
    """Sums (group, *bins, 3) of distance, pairs and Δz², from the pairs and Δz² (group, ...) at each lag."""
    total = math.prod(binning.shape)
    out = np.zeros((len(counts), total + 1, 3))
    for index in binning.indices(lags, distances):
        flat = np.broadcast_to(index, counts.shape[1:]).ravel()
        for group, (count, square) in enumerate(zip(counts, squares, strict=True)):
            for at, weights in enumerate((count * distances, count, square)):
                out[group, :, at] += np.bincount(flat, weights.ravel(), total + 1)
    return out[:, :-1].reshape(len(counts), *binning.shape, 3)
