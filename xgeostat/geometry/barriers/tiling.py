"""Rows of cells that cover a box without gaps, on the plane or in longitude and latitude."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.space import EARTH_RADIUS


class Links(NamedTuple):
    """Pairs of cells that share a side."""

    ones: Integers
    others: Integers
    conductances: Floats  # the length of that side, over the distance between their centres

    def take(self, chosen: Booleans) -> "Links":
        return Links(self.ones[chosen], self.others[chosen], self.conductances[chosen])


class Stencils(NamedTuple):
    """Places as weighted means of cells. The arrays are (place, 4), and a place that is nowhere has weights of 0."""

    cells: Integers
    weights: Floats

    @property
    def placed(self) -> Booleans:
        return np.asarray(self.weights.any(axis=1))


class Tiling:
    """Cells numbered row by row. Towards a pole, the rows join ever more columns, so that no cell is a sliver.

    `step` is the side of the smallest cell, and the edges of the regular ones lie at its multiples from `x_origin`.
    """

    def __init__(self, x_edges: Floats, y_edges: Floats, step: float, x_origin: float, *, angular: bool) -> None:
        self.x_edges = x_edges
        self.y_edges = y_edges
        self.step = step
        self.angular = angular
        self.periodic = bool(angular and x_edges[-1] - x_edges[0] > 360 - 1e-9)
        self.row_centers = _middles(y_edges)
        #: The rows of band b join 2^b columns.
        self.bands = np.floor(-np.log2(self._squeeze(self.row_centers)) + 1e-9).astype(int)
        self.band_edges = {band: _thinned(x_edges, x_origin, step, 2**band) for band in np.unique(self.bands).tolist()}
        self.row_starts = np.cumsum([0, *(len(self.band_edges[band]) - 1 for band in self.bands)])

    def __len__(self) -> int:
        return int(self.row_starts[-1])

    def centers(self) -> Floats:
        """The x and y (cell, 2) of the cells."""
        x = np.concatenate([_middles(self.band_edges[band]) for band in self.bands])
        return np.column_stack([x, np.repeat(self.row_centers, np.diff(self.row_starts))])

    def areas(self) -> Floats:
        heights = np.diff(self.y_edges)
        if self.angular:
            heights = np.diff(np.sin(np.radians(self.y_edges))) * np.radians(EARTH_RADIUS**2)
        rows = zip(self.bands, heights, strict=True)
        return np.concatenate([np.diff(self.band_edges[band]) * height for band, height in rows])

    def links(self) -> Links:
        rows = range(len(self.bands))
        parts = [*map(self._links_along, rows), *map(self._links_upwards, rows[:-1])]
        return Links(*map(np.concatenate, zip(*parts, strict=True)))

    def wrapped(self, x: Floats) -> Floats:
        """Longitudes on the turn that the cells lie on. On the plane, x as it is."""
        if not self.angular:
            return x
        west = (self.x_edges[0] + self.x_edges[-1]) / 2 - 180
        return np.asarray(west + (x - west) % 360)

    def covers(self, x: Floats, y: Floats) -> Booleans:
        within_rows = (y >= self.y_edges[0]) & (y <= self.y_edges[-1])
        if self.periodic:
            return np.asarray(within_rows & np.isfinite(x))
        return np.asarray(within_rows & (x >= self.x_edges[0]) & (x <= self.x_edges[-1]))

    def cells_at(self, x: Floats, y: Floats) -> Integers:
        """The cell that holds each of these covered places."""
        rows = np.searchsorted(self.y_edges[1:-1], y)
        cells = self.row_starts[rows]
        for members, edges in self._by_band(rows):
            cells[members] += np.searchsorted(edges[1:-1], x[members])
        return np.asarray(cells)

    def corners(self, x: Floats, y: Floats) -> Stencils:
        """The four centres around each of these covered places, with bilinear weights."""
        below, above, upper_share = _between(self.row_centers, y)
        lower = self._corners_in(below, x)
        upper = self._corners_in(above, x)
        weights = [lower.weights * (1 - upper_share[:, None]), upper.weights * upper_share[:, None]]
        return Stencils(np.hstack([lower.cells, upper.cells]), np.hstack(weights))

    def all_corners(self) -> Integers:
        """Sets (set, 4) of cells, among which is every set that `corners` can give."""
        x = self.centers()[:, 0]
        rows = np.repeat(np.arange(len(self.bands)), np.diff(self.row_starts))
        own = self._corners_in(rows, x).cells
        below = self._corners_in(np.maximum(rows - 1, 0), x).cells
        above = self._corners_in(np.minimum(rows + 1, len(self.bands) - 1), x).cells
        return np.vstack([np.hstack([own, below]), np.hstack([own, above])])

    def _corners_in(self, rows: Integers, x: Floats) -> Stencils:
        """The two centres on either side of each x in its row."""
        cells = np.empty((len(x), 2), np.intp)
        shares = np.empty(len(x))
        for members, edges in self._by_band(rows):
            centers = _middles(edges)
            columns = np.arange(len(centers))
            if self.periodic:
                centers = np.concatenate([centers[-1:] - 360, centers, centers[:1] + 360])
                columns = np.concatenate([columns[-1:], columns, columns[:1]])
            left, right, shares[members] = _between(centers, x[members])
            cells[members] = np.column_stack([columns[left], columns[right]])
        return Stencils(cells + self.row_starts[rows, None], np.column_stack([1 - shares, shares]))

    def _by_band(self, rows: Integers) -> Iterator[tuple[Booleans, Floats]]:
        """For each band, which of these rows belong to it, and the edges of its columns."""
        bands = self.bands[rows]
        for band, edges in self.band_edges.items():
            yield bands == band, edges

    def _squeeze(self, y: Floats) -> Floats:
        """How long a unit of x is, relative to one of y."""
        return np.cos(np.radians(y)) if self.angular else np.ones_like(y)

    def _links_along(self, row: int) -> Links:
        centers = _middles(self.band_edges[self.bands[row]])
        cells = self.row_starts[row] + np.arange(len(centers))
        if self.periodic:
            centers = np.append(centers, centers[0] + 360)
            cells = np.append(cells, cells[0])
        height = self.y_edges[row + 1] - self.y_edges[row]
        return Links(cells[:-1], cells[1:], height / (np.diff(centers) * self._squeeze(self.row_centers[row])))

    def _links_upwards(self, row: int) -> Links:
        lower = self.band_edges[self.bands[row]]
        upper = self.band_edges[self.bands[row + 1]]
        shared = np.union1d(lower, upper)
        ones = self.row_starts[row] + np.searchsorted(lower[1:-1], _middles(shared))
        others = self.row_starts[row + 1] + np.searchsorted(upper[1:-1], _middles(shared))
        distance = self.row_centers[row + 1] - self.row_centers[row]
        return Links(ones, others, np.diff(shared) * self._squeeze(self.y_edges[row + 1]) / distance)


def _middles(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


def _thinned(edges: Floats, origin: float, step: float, joined: int) -> Floats:
    """Both ends, and the first edge in each run of `joined` steps."""
    runs = np.floor(((edges - origin) / step + 1e-6) / joined)
    kept = np.diff(runs, prepend=-np.inf) > 0
    kept[-1] = True
    return np.asarray(edges[kept])


def _between(centers: Floats, values: Floats) -> tuple[Integers, Integers, Floats]:
    """The centres before and after each value, and how far it has come. Beyond an end, both are that end."""
    after = np.searchsorted(centers, values, "right")
    before = np.maximum(after - 1, 0)
    after = np.minimum(after, len(centers) - 1)
    gaps = centers[after] - centers[before]
    shares = np.divide(values - centers[before], gaps, out=np.zeros(len(values)), where=gaps > 0)
    return before, after, shares
