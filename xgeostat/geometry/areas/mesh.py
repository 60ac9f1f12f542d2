"""What the centres of a curvilinear grid say about its cells: placeholders, repeats, gaps and corners."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.areas.axes import Gaps, find_gaps
from xgeostat.geometry.reference import LONGITUDE_LIMITS
from xgeostat.geometry.space import embed, to_degrees

# No coordinate is this large, and the usual fill values of floats are.
_FILL = 1e19
# Gaps are whole rows or columns, so this many lines across them are enough to find them.
_LINES_FOR_GAPS = 64
_FEW_CELLS = 2**16
# The offsets of two cells along an axis, and their weights in the position of the cell at 0.
_PREDICTIONS = (((1, 2), (2, -1)), ((-1, -2), (2, -1)), ((-1, 1), (0.5, 0.5)))

#: The rows and the columns of some cells.
Cell = tuple[Integers, ...]


def separated(x: Floats, y: Floats) -> tuple[Floats, Floats] | None:
    """Two-dimensional x and y as one row and one column, if they merely spell out a rectilinear grid."""
    if min(x.shape) < 2:
        return None
    for line_x, line_y in (x[:1], y[:, :1]), (x[:, :1], y[:1]):
        if (x == line_x).all() and (y == line_y).all():
            distinct = len(np.unique(line_y)) == line_y.size and np.diff(line_x.ravel()).all()
            if distinct and np.abs([x, y]).max() < _FILL:
                return line_x, line_y
            return None
    return None


def placeless(x: Floats, y: Floats, angular: bool) -> Booleans:
    """The cells whose position is missing, impossible, or a placeholder such as (0, 0) that does not fit the grid."""
    possible = (np.abs(x) < _FILL) & (np.abs(y) < _FILL)
    if angular:
        possible &= (np.abs(y) <= 90 + 1e-4) & (x >= LONGITUDE_LIMITS[0]) & (x <= LONGITUDE_LIMITS[1])
    pairs = np.where(possible, x, np.nan) + 1j * np.where(possible, y, np.nan)
    # A placeholder is a whole number for both coordinates, or a position that neighbours share.
    stuck = np.concatenate([lines[1:][lines[1:] == lines[:-1]] for lines in (pairs, pairs.T)])
    suspect = possible & (x == y) & (x == np.round(x))
    if len(stuck):
        suspect[possible] |= np.isin(pairs[possible], np.unique(stuck))
    if not suspect.any():
        return np.asarray(~possible)

    _, kinds, counts = np.unique(pairs[suspect], return_inverse=True, return_counts=True)
    misfit = _misfits(pairs, possible & ~suspect, np.argwhere(suspect), angular)
    # A position that recurs must be shown to fit. One that stands alone is kept unless it is shown not to.
    recurs = counts[kinds] > 1
    possible[suspect] = np.where(recurs, misfit < 0.4, ~(misfit > 1.5))
    return np.asarray(~possible)


def _misfits(pairs: NDArray[np.complex128], trusted: Booleans, cells: Integers, angular: bool) -> Floats:
    """How many steps each of the cells lies from where its neighbours put it. NaN if none of them can tell."""
    known = np.pad(np.where(trusted, pairs, np.nan), 2, constant_values=np.nan)
    own = pairs[tuple(cells.T)]
    points = _points(own.real, own.imag, angular)
    least = np.full(len(cells), np.nan)
    for direction in np.eye(2, dtype=int):
        for offsets, weights in _PREDICTIONS:
            beside = [known[tuple((cells + 2 + offset * direction).T)] for offset in offsets]
            one, other = (_points(pair.real, pair.imag, angular) for pair in beside)
            step = _length(one - other) / abs(offsets[0] - offsets[1])
            miss = _length(weights[0] * one + weights[1] * other - points)
            least = np.fmin(least, miss / np.where(step > 0, step, np.nan))
    return least


def _points(x: Floats, y: Floats, angular: bool) -> Floats:
    return embed(np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]), angular).reshape(*x.shape, 3)


def _length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def _filled(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(values), fallback, values)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The centres (row, column, 3) of a curvilinear grid. Those without a place are NaN."""

    points: Floats
    angular: bool

    @classmethod
    def of(cls, x: Floats, y: Floats, angular: bool) -> "Mesh":
        lost = placeless(x, y, angular)
        return cls(_points(np.where(lost, np.nan, x), np.where(lost, np.nan, y), angular), angular)

    @functools.cached_property
    def placed(self) -> Booleans:
        return np.asarray(np.isfinite(self.points[..., 0]))

    @functools.cached_property
    def gaps(self) -> list[Gaps]:
        """The gaps between the rows, and those between the columns."""
        return [self._gaps_along(np.moveaxis(self.points, axis, 0)) for axis in range(2)]

    @staticmethod
    def _gaps_along(points: Floats) -> Gaps:
        lines = points[:, :: max(1, points.shape[1] // _LINES_FOR_GAPS)]
        steps = np.diff(lines, axis=0)
        lengths = _length(steps)
        known = (lengths > 0).any(axis=1)
        found = np.zeros(len(lengths), bool)
        if not known.any():
            return Gaps(found, False)
        lengths = np.where(lengths > 0, lengths, np.nan)[known]
        lengths = lengths[:, np.isfinite(lengths).any(axis=0)]
        # Each line is measured in its own steps, so that it does not matter which of them land hides.
        relative = lengths / np.nanmedian(lengths, axis=0)
        gaps = find_gaps(np.nanmedian(relative, axis=1))
        found[known] = gaps.found
        # Rolling a grid with a halo leaves a step backwards in its middle.
        turns = np.einsum("ijk,ijk->ij", steps[1:], steps[:-1])
        reverses = (turns < 0).sum(axis=1) > (turns > 0).sum(axis=1)
        found[1:-1] |= reverses[1:] & reverses[:-1]
        return Gaps(found, gaps.doubtful)

    @functools.cached_property
    def wraps(self) -> list[bool]:
        """For each axis, whether its first line follows on its last, as on a global grid without a halo."""
        return [self._wraps_along(np.moveaxis(self.points, axis, 0)) for axis in range(2)]

    @staticmethod
    def _wraps_along(lines: Floats) -> bool:
        if len(lines) < 4:
            return False
        expected = (lines[1] - lines[0] + lines[-1] - lines[-2]) / 2
        miss = _length(lines[0] - lines[-1] - expected)
        known = np.isfinite(miss)
        return bool(known.any() and miss[known].sum() < 0.4 * _length(expected)[known].sum())

    def steps(self, axis: int) -> Floats:
        """The vector across each cell along an axis. A cell with no neighbour there takes that of the nearest cell."""
        before, after = self._differences(self.points, axis)
        steps = (_filled(before, after) + _filled(after, before)) / 2
        unknown = np.isnan(steps[..., 0])
        if (unknown & self.placed).any() and not unknown.all():
            nearest = ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True)
            steps = steps[tuple(nearest)]
        return np.asarray(steps)

    def _differences(self, points: Floats, axis: int) -> tuple[Floats, Floats]:
        """The vectors from the cell before and to the cell after, which are NaN where that is no neighbour."""
        lines = np.moveaxis(points, axis, 0)
        links = np.full((len(lines) + 1, *lines.shape[1:]), np.nan)
        links[1:-1] = lines[1:] - lines[:-1]
        links[1:-1][self.gaps[axis].found] = np.nan
        if self.wraps[axis]:
            links[[0, -1]] = lines[0] - lines[-1]
        return np.moveaxis(links[:-1], 0, axis), np.moveaxis(links[1:], 0, axis)

    def corners(self) -> Floats:
        """The corners (x or y, corner, row, column), halfway to the neighbours and half a step where there is none."""
        has_gaps = any(gaps.found.any() for gaps in self.gaps)
        if self.placed.all() and not has_gaps and self.originals is None:
            between_rows = _between(self.points, 0, self.wraps[0])
            shared = self._coordinates(_between(between_rows, 1, self.wraps[1]))
            return np.stack([shared[:, :-1, :-1], shared[:, :-1, 1:], shared[:, 1:, 1:], shared[:, 1:, :-1]], axis=1)
        down = self.steps(0)
        across = self.steps(1)
        twins = self._twins(across)
        lower, upper = self._faces(self.points, 0, down, twins)
        lower_left, lower_right = self._faces(lower, 1, across, twins)
        upper_left, upper_right = self._faces(upper, 1, across, twins)
        ring = [lower_left, lower_right, upper_right, upper_left]
        return np.stack([self._coordinates(corner) for corner in ring], axis=1)

    def in_ring_order(self, corners: Floats) -> Floats:
        """Corners that a file lists row by row, as a Z, in their order round the cell. Others stay as they are."""
        some = corners.reshape(2, 4, -1)[:, :, :: max(1, self.placed.size // 1000)]
        some = some[:, :, (np.abs(some) < _FILL).all(axis=(0, 1))]
        points = _points(some[0], some[1], self.angular)

        def area(order: list[int]) -> float:
            first, second, third, fourth = points[order]
            return float(_length(np.cross(third - first, fourth - second)).sum())

        crossed = [0, 1, 3, 2]
        if area(crossed) > 2 * area([0, 1, 2, 3]):
            return corners[:, crossed]
        return corners

    def _twins(self, across: Floats) -> tuple[Cell, Cell]:
        """The copies that face the same way as their originals, unlike those of a fold, and these originals."""
        if self.originals is None or self.repeats is None:
            none = np.empty(0, int), np.empty(0, int)
            return none, none
        copies = np.array(np.nonzero(self.repeats))
        originals = np.array(np.unravel_index(self.originals[self.repeats], self.placed.shape))
        alike = (across[tuple(copies)] * across[tuple(originals)]).sum(axis=1) > 0
        return tuple(copies[:, alike]), tuple(originals[:, alike])

    def _faces(self, points: Floats, axis: int, fallback: Floats, twins: tuple[Cell, Cell]) -> tuple[Floats, Floats]:
        """The points halfway to the cell before and to the cell after."""
        before, after = (links.copy() for links in self._differences(points, axis))
        copies, originals = twins
        for links, end in (before, 0), (after, -1):
            # A cell at the end of the array has its neighbour beside its copy.
            links[originals] = _filled(links[originals], links[copies])
            if _is_pole(np.moveaxis(points, axis, 0), end):
                np.moveaxis(links, axis, 0)[end] = 0.0
        before = _filled(before, after)
        before = _filled(before, fallback)
        after = _filled(after, before)
        return points - before / 2, points + after / 2

    def _coordinates(self, points: Floats) -> Floats:
        return np.moveaxis(to_degrees(points) if self.angular else points[..., :2], 2, 0)

    @functools.cached_property
    def originals(self) -> Integers | None:
        """For each cell the flat index of the one that it copies, or its own. None if there is no halo and no fold."""
        shape = self.placed.shape
        if min(shape) < 2 or not self._may_repeat():
            return None
        sizes = np.fmin(self._spacing(0), self._spacing(1)).ravel()
        if not (sizes > 0).any():
            return None
        typical = float(np.median(sizes[sizes > 0]))
        # The cells of a row that shrinks to a pole share their centre, and are no copies.
        cells = np.flatnonzero(sizes > 1e-6 * typical)
        points = self.points.reshape(-1, 3)
        tree = KDTree(points[cells], balanced_tree=False, compact_nodes=False)
        pairs = cells[tree.query_pairs(0.01 * typical, output_type="ndarray")]
        distances = _length(points[pairs[:, 0]] - points[pairs[:, 1]])
        pairs = pairs[distances < 0.05 * sizes[pairs].min(axis=1)]

        # Copies come in lines. The pixels of overlapping scans meet only here and there, by chance.
        paired = np.zeros(shape, bool)
        paired.flat[pairs.ravel()] = True
        adjacent = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
        in_line = ndimage.binary_dilation(paired, adjacent).ravel()
        pairs = pairs[in_line[pairs].all(axis=1)]
        if not len(pairs):
            return None

        # Models often blank their halo, so the copy that lies furthest inside stands for all.
        rows, columns = np.unravel_index(pairs, shape)
        depth = np.minimum(rows, shape[0] - 1 - rows) + np.minimum(columns, shape[1] - 1 - columns)
        preference = pairs - depth * self.placed.size
        best = np.arange(self.placed.size)
        np.minimum.at(best, pairs, preference.min(axis=1, keepdims=True))
        return np.asarray(best % self.placed.size).reshape(shape)

    def _may_repeat(self) -> bool:
        """Whether the grid may have copies of cells. These are whole lines or lie at the border, so few need a look."""
        if self.placed.size < _FEW_CELLS:
            return True
        chosen = np.zeros(self.placed.shape, bool)
        for lines in chosen, chosen.T:
            lines[::32] = True
            lines[:8] = True
            lines[-8:] = True
        points = self.points[chosen & self.placed]
        lengths = _length(np.diff(points, axis=0))
        if not (lengths > 0).any():
            return True
        radius = 0.01 * np.median(lengths[lengths > 0])
        return len(KDTree(points, balanced_tree=False).query_pairs(radius, output_type="ndarray")) > 0

    def _spacing(self, axis: int) -> Floats:
        before, after = self._differences(self.points, axis)
        return np.asarray(np.fmax(_length(before), _length(after)))

    @property
    def repeats(self) -> Booleans | None:
        """The cells that are copies of another, if there are any."""
        if self.originals is None:
            return None
        return np.asarray(self.originals != np.arange(self.placed.size).reshape(self.placed.shape))


def _is_pole(lines: Floats, end: int) -> bool:
    """Whether the first (0) or the last (−1) line of centres has shrunk to a point."""
    inner = lines[1 if end == 0 else -2]
    return bool(np.ptp(lines[end], axis=0).max() < 1e-6 * np.abs(inner - lines[end]).max())


def _between(centers: Floats, axis: int, wraps: bool) -> Floats:
    """The points halfway between the centres along an axis, and half a step beyond each end that is not a pole."""
    lines = np.moveaxis(centers, axis, 0)
    longer = np.pad(lines, [(1, 1), (0, 0), (0, 0)], "reflect", reflect_type="odd")
    for end in 0, -1:
        if wraps:
            longer[end] = lines[-1 - end]
        elif _is_pole(lines, end):
            longer[end] = lines[end]
    return np.moveaxis((longer[:-1] + longer[1:]) / 2, 0, axis)
