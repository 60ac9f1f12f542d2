"""Means and sums of a grid's cells over other shapes, by their true overlap."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from scipy import sparse

from xgeostat._types import Floats
from xgeostat.geometry import overlap
from xgeostat.geometry.lattice import Lattice
from xgeostat.geometry.reach import box_around
from xgeostat.geometry.shapes import Boxes, Shapes
from xgeostat.geometry.space import Space
from xgeostat.graph.remap import Chunks, Remap, Weights, Window, cut
from xgeostat.methods.extension import extension_variance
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

    def within(self, window: Window) -> Shapes:
        return self.grid.holding(*(cut(array, window) for array in self.grid.arrays))

    def weights(self, window: Window, *arrays: Any) -> Any:
        shapes = self.kind.holding(*arrays)
        areas = overlap.areas(shapes, self.grid.reference)
        return sparse.diags_array(1 / np.where(areas > 0, areas, np.inf)) @ overlap.overlaps(
            self.within(window), shapes
        )

    def source_box(self, window: Window) -> Floats:
        return box_around(self.within(window).samples(), self.grid.reference, self.grid.reference)

    def target_box(self, *arrays: Any) -> Floats:
        shapes = self.kind.holding(*arrays)
        return box_around(
            shapes.samples(), shapes.frame if isinstance(shapes, Boxes) else shapes.reference, self.grid.reference
        )


class Aggregation:
    """`source` has the axes (steps, grid); `arrays` hold the shapes, in these chunks."""

    def __init__(self, source: Any, grid: Shapes, kind: Shapes, arrays: list[Any], chunks: Chunks) -> None:
        self.source, self.shares, self.arrays, self.chunks = source, Shares(grid, kind), arrays, chunks
        self.step_axes = source.ndim - grid.arrays[0].ndim

    def _remap(self, source: Any) -> Remap:
        return Remap(self.shares, source, self.step_axes, self.arrays, self.chunks)

    def mean(self) -> tuple[Any, Any]:
        """The mean over the part that has values, and that part's share."""
        sums, shares = self._remap(self.source).weighted_sums()
        return sums / da.where(shares > 0, shares, np.nan), _coverage(shares)

    def sum(self) -> tuple[Any, Any]:
        grid, source_chunks = self.shares.grid, self.source.chunks[self.step_axes :]
        edges = [
            da.from_array(
                array, [sizes if size > 1 else 1 for sizes, size in zip(source_chunks, array.shape, strict=True)]
            )
            for array in grid.arrays
        ]
        cell_areas = self._areas(grid.holding(), edges, source_chunks)
        sums, shares = self._remap(self.source / da.where(cell_areas > 0, cell_areas, np.nan)).weighted_sums()
        return da.where(shares > 0, sums * self._areas(self.shares.kind, self.arrays, self.chunks), np.nan), _coverage(
            shares
        )

    def _areas(self, kind: Shapes, arrays: list[Any], chunks: Chunks) -> Any:
        return da.map_blocks(
            _areas,
            *arrays,
            kind=kind,
            grid=self.shares.grid.holding(),
            chunks=chunks,
            meta=np.empty((0,) * len(chunks)),
        )

    def variance(self, model: Model, space: Space, centers: Lattice) -> Any:
        """The error variance of `mean` as the mean over the whole shape."""
        remap = Remap(
            _Extension(self.shares.grid, self.shares.kind, model, space, centers),
            self.source,
            self.step_axes,
            self.arrays,
            self.chunks,
        )
        return remap.reduce(_validity, _extension_variances, 1)[0]


def _areas(*arrays: Any, kind: Shapes, grid: Shapes) -> Floats:
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    return overlap.areas(kind.holding(*arrays), grid.reference).reshape(shape)


def _coverage(shares: Any) -> Any:
    return da.where(shares > 1 - ROUND_OFF, 1.0, shares)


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
