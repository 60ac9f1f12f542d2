"""Cutting many places into tiles that are small enough to learn from, whatever the chunks are."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.kernels.neighbors.ordering import max_min_order

#: A tile that is learnt from has up to this many places of its own.
PLACES_PER_TILE = 256
# The rim has this many places, times the square root of the tile's own.
_RIM = 18


class Tile(NamedTuple):
    """Some places, followed by a rim of others that thins out with distance, so that it reaches across wide gaps."""

    indices: Integers  # among all places
    points: Floats
    ranks: Integers  # the places up to any rank are spread evenly
    own: int  # how many are not of the rim

    @classmethod
    def of_all(cls, points: Floats) -> "Tile":
        return cls(np.arange(len(points)), points, np.argsort(max_min_order(points)), len(points))

    def split(self, most: int) -> Iterator["Tile"]:
        """Tiles of up to `most` places of their own, which together are this one's."""
        if self.own <= most:
            yield self
            return
        own = self.points[: self.own]
        along = np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")
        for half in np.array_split(along, 2):
            yield from self._around(np.sort(half)).split(most)

    def central(self, most: int) -> "Tile":
        """A tile of up to `most` places from the middle of this one's own."""
        if self.own <= most:
            return self
        own = self.points[: self.own]
        distances = np.square(own - own.mean(axis=0)).sum(axis=1)
        return self._around(np.sort(np.argsort(distances, kind="stable")[:most]))

    def renumbered(self) -> "Tile":
        """The same tile, as if there were no other places."""
        return self._replace(indices=np.arange(len(self.indices)))

    def _around(self, own: Integers) -> "Tile":
        inner = self.points[own]
        beyond = np.maximum(np.maximum(inner.min(axis=0) - self.points, self.points - inner.max(axis=0)), 0)
        remoteness = np.square(beyond).sum(axis=1) * (1 + self.ranks)
        remoteness[own] = np.inf
        count = min(int(_RIM * math.sqrt(len(own))), len(self.points) - len(own))
        rim = np.sort(np.argpartition(remoteness, count - 1)[:count])
        chosen = np.concatenate([own, rim])
        return Tile(self.indices[chosen], self.points[chosen], self.ranks[chosen], len(own))
