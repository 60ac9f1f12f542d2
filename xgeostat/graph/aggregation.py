"""Means and sums of a grid's cells over other shapes, by their true overlap."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np
from scipy import sparse

from xgeostat._types import Floats
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.distortion import Distortion
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.areas.shapes import Boxes, Shapes
from xgeostat.geometry.reach import box_around
from xgeostat.geometry.space import Space
from xgeostat.graph.remap import Chunks, Remap, Weights, Window, cut
from xgeostat.methods.extension_variance import extension_variance
from xgeostat.models.base import Model
from xgeostat.models.table import tabulate
from xgeostat.status import is_present

#: Coverage this close to 1 is complete: the rest is round-off, or the curve of a transformed edge.
ROUND_OFF = 1e-7


@dataclass(frozen=True, eq=False)
class Shares:
    """Weighs each cell by the share of a shape that it covers; for a sum, its value is spread over its area."""

    grid: Shapes
    kind: Shapes
    distortion: Distortion | None = field(default=None, kw_only=True)  # with it, the shares are of true areas

    def within(self, window: Window) -> Shapes:
        return self.grid.holding(*(cut(array, window) for array in self.grid.arrays))

    def weights(self, window: Window, *arrays: Any) -> Any:
        shapes = self.kind.holding(*arrays)
        cells = self.within(window)
        overlaps = overlap.overlaps(cells, shapes)
        if self.distortion is not None:
            overlaps.data *= overlap.scales_of_some(cells, self.distortion, overlaps.indices)
        return sparse.diags_array(1 / self.sizes(shapes)) @ overlaps

    def sizes(self, shapes: Shapes) -> Floats:
        """The areas of which the weights are shares. They are infinite for a shape that has none."""
        if self.distortion is None:
            areas = overlap.areas(shapes, self.grid.reference)
        else:
            areas = overlap.true_areas(shapes, self.distortion)
            # An outline that leaves the Earth, as round a satellite's disc, has no area on the sphere.
            if (lost := np.flatnonzero(~(areas > 0))).size:
                areas[lost] = overlap.areas(shapes.take(lost), self.grid.reference) * self.distortion.typical_scale
        return np.where(areas > 0, areas, np.inf)

    def source_box(self, window: Window) -> Floats:
        return box_around(self.within(window).samples(), self.grid.reference, self.grid.reference)

    def target_box(self, *arrays: Any) -> Floats:
        shapes = self.kind.holding(*arrays)
        return box_around(
            shapes.samples(), shapes.frame if isinstance(shapes, Boxes) else shapes.reference, self.grid.reference
        )


class Aggregation:
    """`source` has the axes (steps, grid); `arrays` hold the shapes, in these chunks.

    `measures` are the sizes that the data state for their cells, and broadcast against `source`.
    """

    def __init__(
        self, source: Any, grid: Shapes, kind: Shapes, arrays: list[Any], chunks: Chunks, measures: Any = None
    ) -> None:
        self.source = source
        self.shares = Shares(grid.once(), kind, distortion=overlap.distortion_of(grid))
        self.arrays = arrays
        self.chunks = chunks
        self.measures = measures
        self.step_axes = source.ndim - grid.arrays[0].ndim

    def _weighted_sums(self, source: Any) -> tuple[Any, Any]:
        step_axes = source.ndim - len(self._grid_chunks)
        return Remap(self.shares, source, step_axes, self.arrays, self.chunks).weighted_sums()

    def mean(self) -> tuple[Any, Any]:
        """The mean over the part that has values, and that part's share."""
        if self.measures is None:
            sums, shares = self._weighted_sums(self.source)
            return sums / _positive(shares), self._coverage(shares)
        usable = is_present(self.source) & is_present(self.measures) & (self.measures > 0)
        densities = da.where(usable, self.measures / _positive(self._cell_areas()), np.nan)
        sums, shares = self._weighted_sums(self.source * densities)
        return sums / _positive(self._weighted_sums(densities)[0]), self._coverage(shares)

    def sum(self) -> tuple[Any, Any]:
        """The amounts of the cells, shared out by area, and the share of each shape that has values."""
        # Divided by an area, a value that was never written would no longer be recognised.
        amounts = da.where(is_present(self.source), self.source, np.nan)
        sums, shares = self._weighted_sums(amounts / _positive(self._cell_areas()))
        sizes = self._over_shapes(_sizes)
        return sums * da.where(shares > 0, sizes, np.nan), self._coverage(shares)

    @property
    def _grid_chunks(self) -> Chunks:
        return tuple(self.source.chunks[self.step_axes :])

    def _over_cells(self, function: Any) -> Any:
        """`function(*arrays, kind, distortion)` for each block of the grid."""
        grid, chunks = self.shares.grid, self._grid_chunks
        edges = [
            da.from_array(array, [sizes if size > 1 else 1 for sizes, size in zip(chunks, array.shape, strict=True)])
            for array in grid.arrays
        ]
        return da.map_blocks(
            function,
            *edges,
            kind=grid.holding(),
            distortion=self.shares.distortion,
            chunks=chunks,
            meta=np.empty((0,) * len(chunks)),
        )

    def _over_shapes(self, function: Any) -> Any:
        """`function(*arrays, shares)` for each chunk of the shapes."""
        bare = Shares(self.shares.grid.holding(), self.shares.kind, distortion=self.shares.distortion)
        meta = np.empty((0,) * len(self.chunks))
        return da.map_blocks(function, *self.arrays, shares=bare, chunks=self.chunks, meta=meta)

    def _cell_areas(self) -> Any:
        return self._over_cells(_cell_areas)

    def _coverage(self, shares: Any) -> Any:
        if self.shares.distortion is not None:
            shares = shares / self._whole()
        return da.where(shares > 1 - ROUND_OFF, 1.0, shares)

    def _whole(self) -> Any:
        """What the shares of a shape would add up to if all of it had values, in a projection that distorts areas.

        That is nearly 1, but only in the plane do the cells add up to a shape exactly, so that tells whether they do.
        """
        in_plane, on_grid = self._weighted_sums(self._over_cells(_reciprocal_scales))
        return _whole_share(on_grid, in_plane * self._over_shapes(_size_ratios))

    def variance(self, model: Model, space: Space, centers: Lattice) -> Any:
        """The error variance of `mean` as the mean over the whole shape."""
        remap = Remap(
            _Extension(self.shares.grid, self.shares.kind, model, space, centers, distortion=self.shares.distortion),
            self.source,
            self.step_axes,
            self.arrays,
            self.chunks,
        )
        return remap.reduce(_validity, _extension_variances, 1)[0]


def _positive(values: Any) -> Any:
    return da.where(values > 0, values, np.nan)


def _whole_share(on_grid: Any, on_grid_in_plane: Any) -> Any:
    """The shares of a shape's cells and of its part off the grid together, from the former in both measures."""
    off_grid_in_plane = 1 - on_grid_in_plane
    # Near the grid's edge, the error of the cells' scales can hide a sliver that lies off it.
    off_grid = np.where(on_grid < 1, 1 - on_grid, off_grid_in_plane)
    return on_grid + np.where((off_grid_in_plane > ROUND_OFF) | (on_grid == 0), off_grid, 0.0)


def _shape_of(arrays: tuple[Any, ...]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(array.shape for array in arrays))


def _cell_areas(*arrays: Any, kind: Shapes, distortion: Distortion | None) -> Floats:
    cells = kind.holding(*arrays)
    areas = overlap.areas(cells, kind.reference).reshape(_shape_of(arrays))
    return areas if distortion is None else areas * overlap.cell_scales(cells, distortion)


def _reciprocal_scales(*arrays: Any, kind: Shapes, distortion: Distortion) -> Floats:
    scales = overlap.cell_scales(kind.holding(*arrays), distortion)
    return 1 / np.where(scales > 0, scales, np.inf)


def _sizes(*arrays: Any, shares: Shares) -> Floats:
    return shares.sizes(shares.kind.holding(*arrays)).reshape(_shape_of(arrays))


def _size_ratios(*arrays: Any, shares: Shares) -> Floats:
    """The true area of each shape over that in the plane."""
    shapes = shares.kind.holding(*arrays)
    in_plane = overlap.drawn_areas(shapes, shares.grid.reference)
    return (shares.sizes(shapes) / np.where(in_plane > 0, in_plane, np.nan)).reshape(_shape_of(arrays))


@dataclass(frozen=True, eq=False)
class _Extension(Shares):
    model: Model
    space: Space
    centers: Lattice


def _validity(weights: Weights, block: Any) -> tuple[Weights, Any]:
    return weights, is_present(np.asarray(weights.rows(block), float))


def _extension_variances(
    setup: _Extension, parts: list[tuple[Weights, Any]], shape: tuple[int, ...], *arrays: Any
) -> Floats:
    shapes = setup.kind.holding(*arrays)
    out = np.full((math.prod(shape) // len(shapes), len(shapes)), np.nan)
    if not parts:
        return out.reshape(shape)
    matrix, valid = (
        sparse.hstack([weights.matrix for weights, _ in parts]).tocsr(),
        np.hstack([valid for _, valid in parts]),
    )
    cells = np.concatenate([_flat_cells(weights, setup.centers.shape) for weights, _ in parts])
    if setup.distortion is not None:
        scales = [overlap.cell_scales(setup.within(weights.window), setup.distortion) for weights, _ in parts]
        used_scales = np.concatenate(
            [one.ravel()[weights.cells] for one, (weights, _) in zip(scales, parts, strict=True)]
        )
        in_plane = matrix @ (1 / np.where(used_scales > 0, used_scales, np.inf))
        whole = _whole_share(matrix.sum(axis=1), in_plane * _size_ratios(*arrays, shares=setup).ravel())
        matrix = (sparse.diags_array(1 / whole) @ matrix).tocsr()
    coverage = np.array([matrix @ row.astype(float) for row in valid])
    out[coverage > 1 - ROUND_OFF] = 0.0
    partial = (coverage > 0) & (coverage <= 1 - ROUND_OFF)
    variance = functools.partial(
        extension_variance, tabulate(setup.model, setup.space.frame), setup.space, setup.centers
    )
    for target in np.flatnonzero(partial.any(axis=0)):
        entries, steps = slice(*matrix.indptr[target : target + 2]), np.flatnonzero(partial[:, target])
        used = matrix.indices[entries]
        out[steps, target] = variance(
            shapes.take(slice(target, target + 1)), cells[used], matrix.data[entries], valid[np.ix_(steps, used)]
        )
    return out.reshape(shape)


def _flat_cells(weights: Weights, shape: tuple[int, ...]) -> Any:
    """Where the cells of a window that have weight stand in the whole grid."""
    indices = np.meshgrid(*(np.arange(part.start, part.stop) for part in weights.window), indexing="ij", sparse=True)
    return np.ravel_multi_index(indices, shape).ravel()[weights.cells]
