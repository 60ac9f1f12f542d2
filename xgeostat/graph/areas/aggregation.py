"""Means and sums of a grid's cells over other shapes, by their true overlap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import dask.array as da
import numpy as np
from scipy import sparse

from xgeostat._types import Array, Booleans, DaskArray, Floats, Integers, SparseMatrix
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.distortion import Distortion
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.geometry.space import Space
from xgeostat.graph.areas.classes import largest_class, tally
from xgeostat.graph.areas.remap import Chunks, Remap, Weights, Window, cut
from xgeostat.methods.extension_variance import extension_variance
from xgeostat.models.base import Model
from xgeostat.models.table import tabulate
from xgeostat.status import is_present

#: Coverage this close to 1 is complete: the rest is round-off, or the curve of a transformed edge.
ROUND_OFF = 1e-7


@dataclass(frozen=True, eq=False)
class Shares:
    """Weighs each cell of `grid` by the share of a shape that it covers. `kind` says what kind the shapes are."""

    grid: Shapes
    kind: Shapes
    distortion: Distortion | None = field(default=None, kw_only=True)  # with it, the shares are of true areas

    def within(self, window: Window) -> Shapes:
        """The cells of the grid in one window."""
        return self.grid.holding(*(cut(array, window) for array in self.grid.arrays))

    def weights(self, window: Window, *arrays: Array) -> SparseMatrix:
        shapes = self.kind.holding(*arrays)
        return sparse.diags_array(1 / self.sizes(shapes)) @ self.overlaps(window, shapes)

    def overlaps(self, window: Window, shapes: Shapes) -> SparseMatrix:
        """The areas (shape, cell of the window) that the two share, measured as in `sizes`."""
        cells = self.within(window)
        overlaps = overlap.overlaps(cells, shapes)
        if self.distortion is not None:
            overlaps.data *= overlap.scales_of_some(cells, self.distortion, overlaps.indices)
        return overlaps

    def sizes(self, shapes: Shapes) -> Floats:
        """The areas of which the weights are shares. They are infinite for a shape that has none."""
        if self.distortion is None:
            areas = overlap.areas(shapes, self.grid.reference)
        else:
            areas = overlap.true_areas(shapes, self.distortion)
            # An outline that leaves the Earth, as round a satellite's disc, has no area on the sphere.
            lost = np.flatnonzero(~(areas > 0))
            if lost.size:
                in_plane = overlap.areas(shapes.take(lost), self.grid.reference)
                areas[lost] = in_plane * self.distortion.typical_scale
        return np.where(areas > 0, areas, np.inf)

    def source_box(self, window: Window) -> Floats:
        return overlap.box_of(self.within(window), self.grid.reference)

    def target_box(self, *arrays: Array) -> Floats:
        return overlap.box_of(self.kind.holding(*arrays), self.grid.reference)


class Aggregation:
    """The means and sums of a grid's `values` (steps, grid) over shapes, as dask arrays (steps, shapes).

    `arrays` describe the shapes, which are of this `kind` and lie in these `chunks`. `measures` are the sizes that
    the data state for their cells, and broadcast against the values.
    """

    def __init__(
        self,
        values: DaskArray,
        grid: Shapes,
        kind: Shapes,
        arrays: list[DaskArray],
        chunks: Chunks,
        measures: DaskArray | None = None,
    ) -> None:
        self.values = values
        self.shares = Shares(grid.once(), kind, distortion=overlap.distortion_of(grid))
        self.arrays = arrays
        self.chunks = chunks
        self.measures = measures
        self.step_axes = values.ndim - grid.arrays[0].ndim

    def _remap(self, values: DaskArray) -> Remap:
        step_axes = values.ndim - len(self._grid_chunks)
        return Remap(self.shares, values, step_axes, self.arrays, self.chunks)

    def _weighted_sums(self, values: DaskArray) -> tuple[DaskArray, DaskArray]:
        return self._remap(values).weighted_sums()

    def mean(self) -> tuple[DaskArray, DaskArray]:
        """The mean over the part that has values, and that part's share."""
        return self._mean(self.values)

    def _mean(self, values: DaskArray) -> tuple[DaskArray, DaskArray]:
        if self.measures is None:
            sums, shares = self._weighted_sums(values)
            return sums / _positive(shares), self._coverage(shares)
        densities = self._densities(values, self.measures)
        sums, shares = self._weighted_sums(values * densities)
        weights, _ = self._weighted_sums(densities)
        return sums / _positive(weights), self._coverage(shares)

    def _densities(self, values: DaskArray, measures: DaskArray) -> DaskArray:
        """The stated size of each cell that has a value, over its area."""
        usable = is_present(values) & is_present(measures) & (measures > 0)
        return da.where(usable, measures / _positive(self._cell_areas()), np.nan)

    def mode(self) -> tuple[DaskArray, DaskArray]:
        """The class that covers the most, and the share of each shape that has values."""
        beside = [] if self.measures is None else [self._densities(self.values, self.measures)]
        return self._remap(self.values).reduce(tally, largest_class, 1, beside)[0], self.mean()[1]

    def fractions(self, classes: Floats) -> tuple[DaskArray, DaskArray]:
        """The share (class, steps, shapes) of each class in the part that has values, and that part's share."""
        wanted = da.from_array(classes.reshape(-1, *[1] * self.values.ndim), chunks=1)
        indicators = da.where(is_present(self.values), (self.values == wanted).astype(np.float32), np.nan)
        return self._mean(indicators)[0], self.mean()[1]

    def sum(self) -> tuple[DaskArray, DaskArray]:
        """The amounts of the cells, shared out by area, and the share of each shape that has values."""
        # Divided by an area, a value that was never written would no longer be recognised.
        amounts = da.where(is_present(self.values), self.values, np.nan)
        sums, shares = self._weighted_sums(amounts / _positive(self._cell_areas()))
        sizes = self._over_shapes(_sizes)
        return sums * da.where(shares > 0, sizes, np.nan), self._coverage(shares)

    @property
    def _grid_chunks(self) -> Chunks:
        return tuple(self.values.chunks[self.step_axes :])

    def _over_cells(self, function: Callable[..., Floats]) -> DaskArray:
        return _over_cells(function, self.shares.grid, self._grid_chunks, self.shares.distortion)

    def _cell_arrays(self) -> list[DaskArray]:
        return [_broadcasting_chunks(array, self._grid_chunks) for array in self.shares.grid.arrays]

    def _over_shapes(self, function: Callable[..., Floats]) -> DaskArray:
        """Call `function(*arrays, shares)` on each chunk of the shapes."""
        bare = Shares(self.shares.grid.holding(), self.shares.kind, distortion=self.shares.distortion)
        meta = np.empty((0,) * len(self.chunks))
        return da.map_blocks(function, *self.arrays, shares=bare, chunks=self.chunks, meta=meta)

    def _cell_areas(self) -> DaskArray:
        return self._over_cells(_cell_areas)

    def _coverage(self, shares: DaskArray) -> DaskArray:
        if self.shares.distortion is not None:
            shares = shares / self._whole()
        return da.where(shares > 1 - ROUND_OFF, 1.0, shares)

    def _whole(self) -> DaskArray:
        """What the shares of a shape would add up to if all of it had values, in a projection that distorts areas.

        That is nearly 1, but only in the plane do the cells add up to a shape exactly, so that tells whether they do.
        """
        in_plane, on_grid = self._weighted_sums(self._over_cells(_reciprocal_scales))
        return _whole_share(on_grid, in_plane * self._over_shapes(_size_ratios))

    def variance(self, model: Model, space: Space, centers: Lattice) -> DaskArray:
        """The error variance of `mean` as the mean over the whole shape."""
        shares = self.shares
        setup = _Extension(shares.grid, shares.kind, model, space, centers, distortion=shares.distortion)
        remap = Remap(setup, self.values, self.step_axes, self.arrays, self.chunks)
        return remap.reduce(_validity, _extension_variances, count=1)[0]


def cell_areas(grid: Shapes, chunks: Chunks) -> DaskArray:
    """The true area of each cell, up to a factor that all share."""
    return _over_cells(_cell_areas, grid, chunks, overlap.distortion_of(grid))


def _over_cells(
    function: Callable[..., Floats], grid: Shapes, chunks: Chunks, distortion: Distortion | None
) -> DaskArray:
    """Call `function(*arrays, kind, distortion)` on each chunk of the grid."""
    edges = [_broadcasting_chunks(array, chunks) for array in grid.arrays]
    meta = np.empty((0,) * len(chunks))
    return da.map_blocks(function, *edges, kind=grid.holding(), distortion=distortion, chunks=chunks, meta=meta)


def _broadcasting_chunks(array: Array, chunks: Chunks) -> DaskArray:
    """An array in these chunks, except along its axes of length 1, which broadcast."""
    own_chunks = [sizes if size > 1 else 1 for sizes, size in zip(chunks, array.shape, strict=True)]
    return da.from_array(array, own_chunks)


def _positive(values: DaskArray) -> DaskArray:
    return da.where(values > 0, values, np.nan)


def _whole_share(on_grid: Floats, on_grid_in_plane: Floats) -> Floats:
    """The share of a shape that its cells cover, plus the share that lies off the grid.

    The arguments give the first of these by true area, and by area in the plane.
    """
    off_grid_in_plane = 1 - on_grid_in_plane
    # Near the grid's edge, the error of the cells' scales can hide a sliver that lies off it.
    off_grid = np.where(on_grid < 1, 1 - on_grid, off_grid_in_plane)
    leaves_grid = (off_grid_in_plane > ROUND_OFF) | (on_grid == 0)
    return on_grid + np.where(leaves_grid, off_grid, 0.0)


def _shape_of(arrays: tuple[Array, ...]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(array.shape for array in arrays))


def _cell_areas(*arrays: Array, kind: Shapes, distortion: Distortion | None) -> Floats:
    cells = kind.holding(*arrays)
    areas = overlap.areas(cells, kind.reference).reshape(_shape_of(arrays))
    if distortion is None:
        return areas
    return areas * overlap.cell_scales(cells, distortion)


def _reciprocal_scales(*arrays: Array, kind: Shapes, distortion: Distortion) -> Floats:
    scales = overlap.cell_scales(kind.holding(*arrays), distortion)
    return 1 / np.where(scales > 0, scales, np.inf)


def _sizes(*arrays: Array, shares: Shares) -> Floats:
    return shares.sizes(shares.kind.holding(*arrays)).reshape(_shape_of(arrays))


def _size_ratios(*arrays: Array, shares: Shares) -> Floats:
    """The true area of each shape over that in the plane."""
    shapes = shares.kind.holding(*arrays)
    in_plane = overlap.drawn_areas(shapes, shares.grid.reference)
    ratios = shares.sizes(shapes) / np.where(in_plane > 0, in_plane, np.nan)
    return ratios.reshape(_shape_of(arrays))


@dataclass(frozen=True, eq=False)
class _Extension(Shares):
    """What the tasks need to find the error of taking the mean over a part of a shape for that over all of it."""

    model: Model
    space: Space
    centers: Lattice


class _Validity(NamedTuple):
    """The weights of one chunk of the grid, and which of its cells have a value."""

    weights: Weights
    valid: Booleans  # (step, cell with weight)


def _validity(weights: Weights, chunk: Array) -> _Validity:
    return _Validity(weights, is_present(np.asarray(weights.rows(chunk), float)))


def _extension_variances(setup: _Extension, parts: list[_Validity], shape: tuple[int, ...], *arrays: Array) -> Floats:
    """The error variances for one chunk of shapes: 0 where a shape has values all over, NaN where it has none."""
    shapes = setup.kind.holding(*arrays)
    out = np.full((math.prod(shape) // len(shapes), len(shapes)), np.nan)
    if not parts:
        return out.reshape(shape)
    matrix = _joined_shares(setup, [part.weights for part in parts], arrays)
    valid = np.hstack([part.valid for part in parts])
    cells = np.concatenate([_flat_cells(part.weights, setup.centers.shape) for part in parts])

    coverage = np.array([matrix @ row.astype(float) for row in valid])
    out[coverage > 1 - ROUND_OFF] = 0.0
    is_partial = (coverage > 0) & (coverage <= 1 - ROUND_OFF)
    table = tabulate(setup.model, setup.space.frame)
    for target in np.flatnonzero(is_partial.any(axis=0)):
        steps = np.flatnonzero(is_partial[:, target])
        entries = slice(matrix.indptr[target], matrix.indptr[target + 1])
        used = matrix.indices[entries]
        area = shapes.take(slice(target, target + 1))
        out[steps, target] = extension_variance(
            table, setup.space, setup.centers, area, cells[used], matrix.data[entries], valid[np.ix_(steps, used)]
        )
    return out.reshape(shape)


def _joined_shares(setup: _Extension, parts: list[Weights], arrays: tuple[Array, ...]) -> SparseMatrix:
    """The shares (shape, cell with weight) of all parts side by side. They add up to 1 for a shape on the grid."""
    matrix = sparse.hstack([part.matrix for part in parts]).tocsr()
    if setup.distortion is None:
        return matrix
    part_scales = []
    for part in parts:
        in_window = overlap.cell_scales(setup.within(part.window), setup.distortion)
        part_scales.append(in_window.ravel()[part.cells])
    scales = np.concatenate(part_scales)
    in_plane = matrix @ (1 / np.where(scales > 0, scales, np.inf))
    size_ratios = _size_ratios(*arrays, shares=setup).ravel()
    whole = _whole_share(matrix.sum(axis=1), in_plane * size_ratios)
    return (sparse.diags_array(1 / whole) @ matrix).tocsr()


def _flat_cells(weights: Weights, shape: tuple[int, ...]) -> Integers:
    """Where the cells of a window that have weight stand in the whole grid."""
    indices = np.meshgrid(*(np.arange(part.start, part.stop) for part in weights.window), indexing="ij", sparse=True)
    return np.ravel_multi_index(indices, shape).ravel()[weights.cells]
