"""Cutting a fine target into small tiles. A place's tile does not depend on which other places a chunk holds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.space import EARTH_RADIUS, Space, embed, to_degrees
from xgeostat.kernels.machine.simd import WIDTH

#: With fewer targets than this for each observation, neighbouring targets have too little in common.
LEAST_DENSITY = 2.0
# The sides of a tile, in cells, from this many targets for each observation on.
_SHAPES = {0: (4, 4), 30: (8, 4), 60: (8, 8)}
# Cells are counted up to here, so that two counts fit in one key. Places beyond share their tiles, and are set aside.
_MOST_CELLS = 2**28


class Grid(NamedTuple):
    """An evenly spaced target, along x and y."""

    steps: Floats
    sizes: Integers


class Tiled(NamedTuple):
    anchors: Floats  # (tile, 3): the point in the middle of each
    starts: Integers  # (tile + 1): where the batches of each tile lie
    members: Integers  # (batch, lane): adjacent places; a tile's last batch repeats one to fill up

    def take(self, tiles: Integers) -> "Tiled":
        sizes = np.diff(self.starts)[tiles]
        starts = np.append(0, np.cumsum(sizes))
        batches = np.repeat(self.starts[tiles] - starts[:-1], sizes) + np.arange(starts[-1])
        return Tiled(self.anchors[tiles], starts, self.members[batches])


@dataclass(frozen=True)
class Tiling:
    """A lattice in x and y, or in longitude and latitude, with about one target in each cell."""

    angular: bool
    origin: tuple[float, float]  # the middle of a cell
    steps: tuple[float, float]
    aspect: float  # the width of a cell over its height
    density: float  # targets for each observation

    @classmethod
    def of(cls, space: Space, outline: Floats, count: int, grid: Grid | None) -> "Tiling | None":
        """The tiling of `count` targets, or None if they are too coarse. `outline` is a sample, from the first on."""
        if space.reference.axes != 2 or not len(outline):
            return None
        angular = space.reference.angular
        flat = to_degrees(outline) if angular else outline[:, :2]
        unit_lengths = np.ones(2)
        if angular:
            unit_lengths = math.radians(EARTH_RADIUS) * np.array([np.cos(np.radians(flat[:, 1])).mean(), 1.0])
        origin = flat[0]
        if grid is None:
            area = np.prod(np.ptp(_from_origin(flat, flat[0], angular), axis=0) * unit_lengths)
            steps = math.sqrt(area / count) / unit_lengths
        else:
            # From the lowest corner, so that the order in which the grid is stored does not matter.
            origin = origin + np.minimum(grid.steps[:2], 0) * (grid.sizes - 1)
            steps = np.abs(grid.steps[:2])
        width, height = steps * unit_lengths
        if not 0 < width * height * LEAST_DENSITY <= space.spacing**2:
            return None
        density = space.spacing**2 / (width * height)
        return cls(angular, (origin[0], origin[1]), (steps[0], steps[1]), width / height, density)

    def positions(self, points: Floats) -> Floats:
        """Where points (n, 3) lie on the lattice (n, 2), in cells from the origin."""
        flat = to_degrees(points) if self.angular else points[:, :2]
        return _from_origin(flat, np.array(self.origin), self.angular) / self.steps

    def points(self, positions: Floats) -> Floats:
        """The inverse of `positions`."""
        return embed(np.pad(self.origin + positions * self.steps, ((0, 0), (0, 1))), self.angular)

    def cells(self, points: Floats) -> Integers:
        """The column and row (n, 2) of each of these finite points."""
        return np.clip(np.rint(self.positions(points)), 1 - _MOST_CELLS, _MOST_CELLS - 1).astype(np.int64)

    def cut(self, points: Floats) -> Tiled:
        """Sort finite points into tiles, and those of a tile into batches."""
        columns, rows = self.cells(points).T + _MOST_CELLS
        wide, high = next(shape for least, shape in reversed(_SHAPES.items()) if self.density >= least)
        keys = rows // high * (2 * _MOST_CELLS // wide) + columns // wide
        # Within a tile the order runs down strips of four columns, so that a batch is 4 × 2 cells.
        order = np.argsort((keys * (wide // 4) + columns % wide // 4) * high + rows % high, kind="stable")
        is_first = np.append(True, np.diff(keys[order]) != 0)
        firsts = np.flatnonzero(is_first)
        # A crowd of targets in one tile is served in parts of its usual size, which keeps the scratch small.
        is_first |= (np.arange(len(order)) - firsts[np.cumsum(is_first) - 1]) % (2 * wide * high) == 0
        firsts = np.flatnonzero(is_first)
        ends = np.append(firsts[1:], len(order))

        sizes = -((firsts - ends) // WIDTH)
        starts = np.append(0, np.cumsum(sizes))
        offsets = np.repeat(firsts - starts[:-1] * WIDTH, sizes) + np.arange(starts[-1]) * WIDTH
        members = order[np.minimum(offsets[:, None] + np.arange(WIDTH), np.repeat(ends - 1, sizes)[:, None])]

        corners = np.column_stack([columns[order[firsts]] // wide * wide, rows[order[firsts]] // high * high])
        return Tiled(self.points(corners - _MOST_CELLS + (np.array([wide, high]) - 1) / 2), starts, members)


def _from_origin(flat: Floats, origin: Floats, angular: bool) -> Floats:
    offsets = flat - origin
    if angular:
        offsets[:, 0] -= 360 * np.rint(offsets[:, 0] / 360)
    return np.asarray(offsets)
