"""Weights on a chunked grid of their own, such as population, over shapes and over the cells of another grid.

The weight is spread evenly within each of its cells. To find how much of it lies in both a shape and a cell of the
other grid, the shapes are cut by the coarser of the two grids, and the parcels are laid on the finer one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed as DelayedKey
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, TaskRef
from scipy import sparse

from xgeostat._types import Array, DaskArray, Delayed, Floats, Integers, SparseMatrix
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.distortion import DEGREES
from xgeostat.geometry.areas.parcels import Parcels, drawn_in, split
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.geometry.areas.weighted import Load, Weighted
from xgeostat.geometry.reach import meeting
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import EARTH_RADIUS
from xgeostat.graph.areas.aggregation import ROUND_OFF, Aggregation, Shares
from xgeostat.graph.areas.remap import Chunks, Remap, TaskLayer, Window, chunk_shape, packed
from xgeostat.graph.tasks import Key, chunk_key
from xgeostat.status import is_present

#: Across projections, the weight of a shape and the sum over its cells can differ by this share.
REPROJECTION_ERROR = 1e-3
# In km². The edges of smaller cells stay straight, to a few centimetres, in any usual projection.
_SMALL_CELL = 4.0


@dataclass(frozen=True, eq=False)
class Weighting:
    """The weight that each cell of a grid holds, with 0 where there is none."""

    amounts: DaskArray
    cells: Shapes
    record: dict[str, object]  # what a result stores about it

    def totals(self, kind: Shapes, arrays: list[DaskArray], chunks: Chunks) -> DaskArray:
        """The weight in each of the shapes that `arrays` describe."""
        sums, _ = Aggregation(self.amounts, self.cells, kind, arrays, chunks).sum()
        return da.where(sums > 0, sums, 0.0)

    def remap(self, kind: Shapes, arrays: list[DaskArray], chunks: Chunks) -> Remap:
        """Says which chunks of the weights each chunk of the shapes meets."""
        return Remap(Shares(self.cells.once(), kind), self.amounts, 0, arrays, chunks)

    def weighted(self, kind: Shapes, arrays: list[DaskArray], chunks: Chunks) -> DaskArray:
        """An array of objects in these chunks. Every entry of a chunk is the same `Weighted`: all of its shapes."""
        remap = self.remap(kind, arrays, chunks)
        token = tokenize(remap.token, self.amounts)
        name = f"weighted-shapes-{token}"
        layer = TaskLayer()
        shares = layer.share(f"weighted-grid-{token}", remap.weigher)
        for index, met in zip(np.ndindex(*map(len, chunks)), remap.met, strict=True):
            places = [TaskRef(chunk_key(array, index)) for array in arrays]
            parts = [
                layer.add((f"loads-{token}", *index, at), _loads, shares, remap.windows[at], self.chunk(at), *places)
                for at in met
            ]
            layer.add((name, *index), _weighted_chunk, shares, List(*parts), chunk_shape(chunks, index), *places)
        graph = HighLevelGraph.from_collections(name, layer.tasks, dependencies=[self.amounts, *arrays])
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))

    def chunk(self, window: int) -> TaskRef:
        """The amounts in the window with this flat index."""
        return TaskRef((self.amounts.name, *map(int, np.unravel_index(window, self.amounts.numblocks))))


class _Loaded(NamedTuple):
    loads: list[Load]
    cell_counts: Integers


def _loads(shares: Shares, window: Window, amounts: Floats, *arrays: Array) -> _Loaded:
    amounts = amounts.ravel()
    found, met = split(shares.within(window), shares.kind.holding(*arrays), amounts > 0)
    return _Loaded([Load(one.shapes, one.owners, one.shares * amounts[one.cells]) for one in found], met)


def _weighted_chunk(shares: Shares, parts: list[_Loaded], shape: tuple[int, ...], *arrays: Array) -> Array:
    plain = shares.kind.holding(*arrays)
    cell_counts = sum((part.cell_counts for part in parts), np.zeros(len(plain), np.int64))
    out = np.empty(shape, object)
    out.fill(Weighted.of(plain, [load for part in parts for load in part.loads], cell_counts))
    return out


def in_one_chunk(shapes: Shapes) -> tuple[Shapes, list[DaskArray], Chunks]:
    """The kind, the arrays and the chunks of shapes, as a flat list that is not cut up."""
    return shapes.holding(), [da.from_array(array, chunks=-1) for array in shapes.flat], ((len(shapes),),)


class _Grids(NamedTuple):
    """What the tasks need to lay weights on the cells of the data."""

    data: Shares
    weights: Shares
    segments: int  # of a parcel's outline in another projection


class WeightedRemap(Remap):
    """A remapping in which a cell counts with the weight that lies in both it and the shape."""

    def __init__(
        self,
        weighting: Weighting,
        shares: Shares,
        values: DaskArray,
        step_axes: int,
        targets: list[DaskArray],
        chunks: Chunks,
    ) -> None:
        super().__init__(shares, values, step_axes, targets, chunks)
        own_cells = weighting.cells.once()
        self.same_cells = _are_same(own_cells, shares.grid)
        if self.same_cells:
            weighting = Weighting(weighting.amounts.rechunk(values.chunks[step_axes:]), weighting.cells, {})
        self.weighting = weighting
        self.of_weights = weighting.remap(shares.kind, targets, chunks)
        self.token = tokenize(self.token, self.of_weights.token, weighting.amounts)
        self.inputs = [*targets, weighting.amounts]

        data_size, weight_size = (_typical_size(cells, shares.grid.reference) for cells in (shares.grid, own_cells))
        self.data_are_coarser = not weight_size > 1.01 * data_size
        segments = 4 if max(data_size, weight_size) < _SMALL_CELL else 64
        self.grids = _Grids(shares, Shares(own_cells, shares.kind), segments)
        self.nearby = self._nearby_windows()

    def _nearby_windows(self) -> list[set[int]]:
        """For each window of the data, those of the weights that it may meet."""
        others = self.of_weights.windows
        if self.same_cells:
            return [{at} for at in range(len(others))]
        if min(len(others), len(self.windows)) == 1:
            return [set(range(len(others))) for _ in self.windows]
        boxes = np.array([self.grids.weights.source_box(window) for window in others])
        reference = self.weighting.cells.reference
        own_boxes = [overlap.box_of(self.grids.data.within(window), reference) for window in self.windows]
        return [set(np.flatnonzero(meeting(box, boxes)).tolist()) for box in own_boxes]

    def add_weights(self, layer: TaskLayer, index: tuple[int, ...], at: int, places: list[TaskRef]) -> TaskRef:
        masses = self._add_masses(layer, index, at, places)
        return layer.add((f"remap-weights-{self.token}", *index, at), packed, self.windows[at], masses)

    def masses(self) -> list[Delayed]:
        """For each window of the data, the weight (shape, cell) that the two share. The shapes are in one chunk."""
        layer = TaskLayer()
        places = [TaskRef(chunk_key(array, (0,))) for array in self.targets]
        found = [self._add_masses(layer, (0,), at, places) for at in range(len(self.windows))]
        name = f"all-masses-{self.token}"
        graph = HighLevelGraph.from_collections(name, layer.tasks, dependencies=self.inputs)
        return [DelayedKey(one.key, graph, layer=name) for one in found]

    def _add_masses(self, layer: TaskLayer, index: tuple[int, ...], at: int, places: list[TaskRef]) -> TaskRef:
        grids = layer.share(f"weighted-grids-{self.token}", self.grids)
        window = self.windows[at]
        met = self.of_weights.met[np.ravel_multi_index(index, list(map(len, self.chunks)))]
        parts = []
        for other in sorted(self.nearby[at].intersection(met)):
            key: Key = (f"mass-part-{self.token}", *index, at, other)
            other_window = self.of_weights.windows[other]
            amounts = self.weighting.chunk(other)
            if self.same_cells:
                parts.append(layer.add(key, _on_same_cells, grids, window, amounts, *places))
            elif self.data_are_coarser:
                parcels = layer.add((f"parcels-{self.token}", *index, at), _cut_by_data, grids, window, *places)
                parts.append(layer.add(key, _from_fine_weights, grids, parcels, other_window, amounts))
            else:
                parcels_key: Key = (f"parcels-{self.token}", *index, other)
                parcels = layer.add(parcels_key, _cut_by_weights, grids, other_window, amounts, *places)
                parts.append(layer.add(key, _on_fine_data, grids, parcels, window))
        shape = (math.prod(chunk_shape(self.chunks, index)), math.prod(part.stop - part.start for part in window))
        return layer.add((f"masses-{self.token}", *index, at), _added, List(*parts), shape)


def _are_same(one: Shapes, other: Shapes) -> bool:
    if type(one) is not type(other) or one.reference != other.reference or len(one.arrays) != len(other.arrays):
        return False
    return all(np.array_equal(*pair, equal_nan=True) for pair in zip(one.arrays, other.arrays, strict=True))


def _typical_size(cells: Shapes, plane: Reference) -> float:
    """The median area of a grid's cells: in km² if they lie on the Earth, and else in the unit of `plane`."""
    if cells.reference.on_earth and cells.reference.axes == 2:
        sizes = np.radians(overlap.areas(cells.some(101), DEGREES)) * EARTH_RADIUS**2
    else:
        sizes = overlap.areas(cells.some(101), plane if cells.reference.axes == 2 else cells.reference)
    sizes = sizes[sizes > 0]
    return float(np.median(sizes)) if len(sizes) else math.inf


class _Entries(NamedTuple):
    """Entries of the matrix (shape, cell of the data) of weights. Those at one position add up."""

    shapes: Integers
    cells: Integers
    masses: Floats


def _densities(cells: Shapes, amounts: Floats) -> Floats:
    areas = overlap.areas(cells, cells.reference)
    return np.asarray(amounts.ravel() / np.where(areas > 0, areas, np.inf))


def _on_same_cells(grids: _Grids, window: Window, amounts: Floats, *arrays: Array) -> list[_Entries]:
    cells = grids.data.within(window)
    shared = overlap.overlaps(cells, grids.data.kind.holding(*arrays)).tocoo()
    return [_Entries(shared.row, shared.col, shared.data * _densities(cells, amounts)[shared.col])]


def _cut_by_data(grids: _Grids, window: Window, *arrays: Array) -> list[Parcels]:
    found, _ = split(grids.data.within(window), grids.data.kind.holding(*arrays))
    reference = grids.weights.grid.reference
    return [one._replace(shapes=drawn_in(one.shapes, reference, grids.segments)) for one in found]


def _from_fine_weights(grids: _Grids, parcels: list[Parcels], window: Window, amounts: Floats) -> list[_Entries]:
    if not amounts.any():
        return []
    cells = grids.weights.within(window)
    densities = _densities(cells, amounts)
    return [_Entries(one.owners, one.cells, overlap.overlaps(cells, one.shapes) @ densities) for one in parcels]


class _Spread(NamedTuple):
    """Parcels as the grid of the data measures them, and their weight for each unit of that area."""

    parcels: Shapes
    owners: Integers
    densities: Floats


def _cut_by_weights(grids: _Grids, window: Window, amounts: Floats, *arrays: Array) -> list[_Spread]:
    data = grids.data
    spread = []
    for load in _loads(grids.weights, window, amounts, *arrays).loads:
        drawn = drawn_in(load.parcels, data.grid.reference, grids.segments)
        measured = drawn
        if data.distortion is not None and drawn is not load.parcels:
            measured = drawn_in(load.parcels, DEGREES, grids.segments)
        spread.append(_Spread(drawn, load.owners, load.masses / data.sizes(measured)))
    return spread


def _on_fine_data(grids: _Grids, spread: list[_Spread], window: Window) -> list[_Entries]:
    found = []
    for parcels, owners, densities in spread:
        shared = grids.data.overlaps(window, parcels).tocoo()
        found.append(_Entries(owners[shared.row], shared.col, shared.data * densities[shared.row]))
    return found


def _added(parts: list[list[_Entries]], shape: tuple[int, int]) -> SparseMatrix:
    entries = [one for part in parts for one in part]
    if not entries:
        return sparse.csr_array(shape)
    rows, columns, masses = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((masses, (rows, columns)), shape)


class WeightedAggregation(Aggregation):
    """Means, sums and classes over shapes, by weight in the place of area."""

    def __init__(self, by_area: Aggregation, weighting: Weighting) -> None:
        shares = by_area.shares
        super().__init__(by_area.values, shares.grid, shares.kind, by_area.arrays, by_area.chunks)
        self.weighting = weighting
        self.totals = weighting.totals(shares.kind, self.arrays, self.chunks)

    def _remap(self, values: DaskArray) -> Remap:
        step_axes = values.ndim - len(self._grid_chunks)
        return WeightedRemap(self.weighting, self.shares, values, step_axes, self.arrays, self.chunks)

    def _coverage(self, shares: DaskArray) -> DaskArray:
        """The share of each shape's weight that has values, where `shares` is that weight."""
        shape = tuple(map(sum, self._grid_chunks))
        _, on_grid = self._weighted_sums(da.ones(shape, chunks=self._grid_chunks))
        is_exact = self.weighting.cells.reference == self.shares.grid.reference and self.shares.distortion is None
        tolerance = ROUND_OFF if is_exact else REPROJECTION_ERROR
        whole = da.where(on_grid > (1 - tolerance) * self.totals, on_grid, self.totals)
        covered = shares / da.where(whole > 0, whole, np.inf)
        return da.where(covered > 1 - ROUND_OFF, 1.0, covered)

    def sum(self) -> tuple[DaskArray, DaskArray]:
        """The amounts of the cells shared out by weight, or by area in a cell without any, and the area's coverage."""
        grid = self.shares.grid
        in_cells = self.weighting.totals(grid.holding(), self._cell_arrays(), self._grid_chunks)
        has_weight = in_cells > 0
        amounts = da.where(is_present(self.values), self.values, np.nan)
        by_weight, _ = self._weighted_sums(amounts / da.where(has_weight, in_cells, np.inf))
        left_over = amounts * ~has_weight
        by_area, coverage = Aggregation(left_over, grid, self.shares.kind, self.arrays, self.chunks).sum()
        return by_weight + by_area, coverage
