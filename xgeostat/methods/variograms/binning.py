"""Which bin a lag falls in."""

import math
from dataclasses import dataclass

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.frame import Frame

# Lags on a grid fall right on the edges, and round-off must not move them to the next bin.
_SLACK = 1e-9
_PLAIN_CONE = 8


def cone(way: Floats, up: Floats, tolerance: float, bandwidth: float) -> Floats:
    """A direction as the pair kernel reads it. The part of a lag along `up` is ignored."""
    return np.array([*way, *up, math.cos(math.radians(tolerance)) ** 2 - _SLACK, bandwidth**2 * (1 + _SLACK)])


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
        return np.append(self.edges[0] * (1 + _SLACK) or -1.0, self.edges[1:] * (1 + _SLACK))

    @property
    def reach(self) -> float:
        return float(self.limits[-1])

    @property
    def shape(self) -> tuple[int, ...]:
        return max(1, len(self.cones)), len(self.edges) - 1

    @property
    def layered(self) -> bool:
        """Only the pair kernel reads such cones."""
        return any(len(cone) > _PLAIN_CONE for cone in self.cones)

    def indices(self, lags: list[Floats], distances: Floats) -> list[Integers]:
        """For each cone, the flat bin of every lag, or the number of bins if it has none."""
        count, total = self.shape[1], math.prod(self.shape)
        ring = np.searchsorted(self.limits, distances) - 1
        inside = (ring >= 0) & (ring < count)
        if not self.cones:
            return [np.where(inside, ring, total)]
        found = []
        for at, (*way, _, _, _, narrowness, width) in enumerate(self.cones):
            along = sum(lag * part for lag, part in zip(lags, way, strict=False)) ** 2
            found.append(
                np.where(
                    inside & (along >= narrowness * distances**2) & (distances**2 - along <= width),
                    at * count + ring,
                    total,
                )
            )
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
        x, y = (
            np.copysign(np.floor(np.abs(lag) / self.width + 0.5 - _SLACK), lag).astype(np.int64) for lag in lags[:2]
        )
        inside, side = np.maximum(np.abs(x), np.abs(y)) <= self.count, self.shape[0]
        return [np.where(inside, (sign * y + self.count) * side + sign * x + self.count, side**2) for sign in (1, -1)]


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
