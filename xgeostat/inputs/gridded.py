"""A gridded variable that is wanted at other places."""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import DaskArray, Floats
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.places.cells import cell_measure, has_cells, read_cells
from xgeostat.cf.time_rules import BY_CONTENT, is_time, time_names, time_rank
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry import supports
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.areas.shapes import Polygons, Shapes
from xgeostat.geometry.reach import sample_points
from xgeostat.geometry.reference import Reference
from xgeostat.geometry.space import Space, to_degrees
from xgeostat.graph.areas.aggregation import Aggregation
from xgeostat.graph.areas.interpolation import ENOUGH_WEIGHT, interpolate
from xgeostat.graph.areas.remap import VALUES_PER_CHUNK
from xgeostat.graph.areas.weighting import WeightedAggregation
from xgeostat.inputs.arrays import choose_chunks, chunk_sizes, coordinate_arrays, lazy
from xgeostat.inputs.places import Places
from xgeostat.inputs.sites import require_standing_still

_PLACES_PER_CHUNK = 2**17
_REGIONS_PER_CHUNK = 2**10
# Each cell of an unstructured mesh becomes a polygon of some dozens of points.
_FACES_PER_CHUNK = 2**16


@dataclass(frozen=True, eq=False)
class Gridded:
    """The variable `name` of a dataset that lies on a grid. Messages call it `what`."""

    dataset: xr.Dataset
    name: Hashable
    spatial_axes: SpatialAxes
    what: str

    def __post_init__(self) -> None:
        require_standing_still(Places(self.dataset, self.spatial_axes))

    @property
    def values(self) -> xr.DataArray:
        return self.dataset[self.name]

    @functools.cached_property
    def centers(self) -> Lattice:
        coordinates = [axis.astype(float) for axis in coordinate_arrays(self.dataset, self.spatial_axes)]
        return Lattice.of(self.spatial_axes.reference, coordinates)

    @functools.cached_property
    def cells(self) -> Shapes:
        cure = "To get means over areas from points, use block_krige."
        return read_cells(self.dataset, self.spatial_axes, self.what, cure)

    @property
    def _is_mesh(self) -> bool:
        return len(self.spatial_axes.dims) == 1 and not has_cells(self.dataset, self.spatial_axes)

    def chunked(self, array: xr.DataArray) -> DaskArray:
        """An array on this grid with the axes (steps, grid), in chunks of a size to work on."""
        places = {dim: self.dataset.sizes[dim] for dim in self.spatial_axes.dims}
        steps = {dim: size for dim, size in array.sizes.items() if dim not in places}
        variable = array.variable
        most_cells = _FACES_PER_CHUNK if self._is_mesh else VALUES_PER_CHUNK
        place_chunks = choose_chunks(places, {}, most_cells, [variable])
        step_budget = VALUES_PER_CHUNK / math.prod(place_chunks.values())
        step_chunks = choose_chunks(steps, {}, step_budget, [variable])
        if any(dim not in array.dims for dim in places):
            variable = variable.set_dims(steps | places)
        return lazy(variable, step_chunks | place_chunks)

    def _step_dims(self, array: xr.DataArray) -> list[Hashable]:
        return [dim for dim in array.dims if dim not in self.spatial_axes.dims]

    def aggregation(self, array: xr.DataArray, places: Places) -> Aggregation:
        """The means and sums of `array`, which lies on this grid, over the shapes of `places`."""
        cells = self.cells
        shapes = places.shapes
        needs_boxes = cells.reference.axes != 2
        if shapes is None or (needs_boxes and not overlap.lines_up(shapes, cells.reference)):
            raise GeostatError("In one or three dimensions, the target must be a rectilinear grid in the data's CRS.")
        lengths = _chunk_lengths(places)
        values = self.chunked(array)
        arrays = places.arrays(lengths)
        chunks = chunk_sizes(lengths, places.sizes)
        by_area = Aggregation(values, cells, shapes.holding(), arrays, chunks, self._measures(array, values))
        return by_area if places.weighting is None else WeightedAggregation(by_area, places.weighting)

    def _measures(self, array: xr.DataArray, chunked: DaskArray) -> DaskArray | None:
        """The sizes that the data state for their cells, if any, in the same chunks as `chunked`."""
        if self.name not in self.dataset.variables:
            return None
        measure = cell_measure(self.dataset, self.name, self.spatial_axes)
        if measure is None:
            return None
        dims = [*self._step_dims(array), *self.spatial_axes.dims]
        lengths = dict(zip(dims, chunked.chunksize, strict=True))
        return lazy(measure.variable, lengths).astype(float)

    def covered_shares(self, shapes: Shapes) -> Floats:
        """Roughly how much of each shape lies on the grid, whatever its values."""
        reference = shapes.reference.working()
        found = shapes.supports(self.space(reference), 4, even=True)
        nodes = to_degrees(found.nodes) if reference.angular else found.nodes
        _, weights = self.centers.stencil(list(nodes.T[: reference.axes]), reference, nearest=False)
        on_grid = weights.sum(axis=0)
        return supports.average(found, on_grid[:, None])[:, 0]

    def space(self, reference: Reference) -> Space:
        """The space around this grid, in a working reference."""
        points = sample_points(self.centers.coordinates, self.spatial_axes.reference, reference)
        return Space.around(points, reference)

    def at(self, array: xr.DataArray, places: Places, *, categorical: bool) -> xr.DataArray:
        """The values of `array`, which lies on this grid, interpolated at points or averaged over shapes.

        Points that move, or that each have their own time, take the values of their own step.
        """
        places = places.unrolled()
        own_steps = {}
        if places.shapes is None:
            own_steps = self.own_steps(array, places)
            values = self.interpolated(array, places, own_steps, nearest=categorical)
        else:
            mean, coverage = self.aggregation(array, places).mean()
            values = da.where(coverage >= ENOUGH_WEIGHT, mean, np.nan)
        steps = [dim for dim in self._step_dims(array) if dim not in own_steps]
        labels = {dim: array[dim].variable for dim in steps if dim in array.indexes}
        return xr.DataArray(values, labels, (*steps, *places.sizes))

    def own_steps(self, array: xr.DataArray, places: Places) -> dict[Hashable, xr.Variable]:
        """For each step dimension along which the places move, such as a track's time: the entry for each place."""
        target = places.dataset
        found = {}
        for dim in self._step_dims(array):
            is_spatial = dim in places.sizes
            along = set(target[dim].dims) if dim in target.variables else set()
            has_labels = bool(along) and along <= set(places.sizes)
            if has_labels and dim in array.indexes:
                found[dim] = _matching_entries(array.indexes[dim], dim, target.variables[dim], self.what)
            elif is_spatial and places.sizes[dim] == array.sizes[dim]:
                found[dim] = xr.Variable([dim], np.arange(places.sizes[dim]))
            elif is_spatial or has_labels:
                raise GeostatError(
                    f"The places differ along {dim!r}, which cannot be matched to that of {self.what}. "
                    "Give both the same labels."
                )
        return found

    def own_times(self, places: Places) -> dict[Hashable, xr.Variable]:
        """As `own_steps`, for places whose time goes by another name than the grid's, such as `valid_time`."""
        target = places.dataset
        dated = [dim for dim in self._step_dims(self.values) if is_time(self.values[dim].variable)]
        names = time_names(target)
        if len(dated) != 1 or dated[0] in target.variables or not names:
            return {}
        times = target.variables[names[0]]
        is_named_so = time_rank(names[0], times) != BY_CONTENT
        differs_by_place = bool(times.dims) and set(times.dims) <= set(places.sizes)
        if not (is_time(times) and is_named_so and differs_by_place):
            return {}
        return {dated[0]: _matching_entries(self.values.indexes[dated[0]], dated[0], times, self.what)}

    def interpolated(
        self, array: xr.DataArray, places: Places, own_steps: Mapping[Hashable, xr.Variable], *, nearest: bool
    ) -> DaskArray:
        """The values (steps, places) of `array`, which lies on this grid, at points.

        Along the dimensions of `own_steps`, each place is read at just the entry that is given for it, or −1 for none.
        """
        if not self.centers.is_grid:
            raise GeostatError(
                f"{self.what} must be sampled at other places, but its {listing(self.spatial_axes.names)} are not a "
                "grid of at least two cells each way. Give it in both the data and the target, or on a grid."
            )
        lengths = _chunk_lengths(places)
        chunks = chunk_sizes(lengths, places.sizes)
        reference = places.spatial_axes.reference
        shared = [dim for dim in self._step_dims(array) if dim not in own_steps]
        values = self.chunked(array.transpose(*shared, *own_steps, ...) if own_steps else array)
        entries = [lazy(entry, lengths) for entry in own_steps.values()]
        return interpolate(values, self.centers, places.arrays(lengths), entries, reference, chunks, nearest=nearest)


def _chunk_lengths(places: Places) -> dict[Hashable, int]:
    budget = _REGIONS_PER_CHUNK if isinstance(places.shapes, Polygons) else _PLACES_PER_CHUNK
    return choose_chunks(places.sizes, {}, budget, [])


def _matching_entries(labels: pd.Index, dim: Hashable, wanted: xr.Variable, what: str) -> xr.Variable:
    if not labels.is_unique:
        raise GeostatError(f"The grid has a {dim} more than once. Merge those, as in .groupby({dim!r}).mean().")
    flat = wanted.values.ravel()
    entries = labels.get_indexer(flat)
    unmatched = (entries < 0) & wanted.notnull().values.ravel()
    if unmatched.any():
        raise GeostatError(
            f"Each place is read at its own {dim}, and the grid has no {dim} = {flat[unmatched][0]} for {what}. "
            f"Round the places' {dim} to the grid's, or drop it to read every step at every place."
        )
    return xr.Variable(wanted.dims, entries.reshape(wanted.shape))
