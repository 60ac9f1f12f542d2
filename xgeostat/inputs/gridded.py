"""A gridded variable that is wanted at other places."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.places.cells import cell_measure, read_cells
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry import supports
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.areas.shapes import Polygons, Shapes
from xgeostat.geometry.reach import sample_points
from xgeostat.geometry.space import Space, to_degrees
from xgeostat.graph.aggregation import Aggregation
from xgeostat.graph.interpolation import ENOUGH_WEIGHT, interpolate
from xgeostat.graph.remap import VALUES_PER_CHUNK
from xgeostat.inputs.arrays import choose_chunks, chunk_sizes, coordinate_arrays, lazy
from xgeostat.inputs.places import Places

_PLACES_PER_CHUNK = 2**17
_REGIONS_PER_CHUNK = 2**10


@dataclass(frozen=True, eq=False)
class Gridded:
    dataset: xr.Dataset
    name: Hashable
    spatial_axes: SpatialAxes
    what: str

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

    def blocks(self, array: xr.DataArray) -> Any:
        """The array as dask blocks (steps, grid) of a size to work on."""
        places = {dim: self.dataset.sizes[dim] for dim in self.spatial_axes.dims}
        steps = {dim: size for dim, size in array.sizes.items() if dim not in places}
        place_chunks = choose_chunks(places, {}, VALUES_PER_CHUNK, [array.variable])
        step_chunks = choose_chunks(steps, {}, VALUES_PER_CHUNK / math.prod(place_chunks.values()), [array.variable])
        spread = array.variable.set_dims(steps | places) if set(places) - set(array.dims) else array.variable
        return lazy(spread, step_chunks | place_chunks)

    def _chunks(self, places: Places) -> dict[Hashable, int]:
        most = _REGIONS_PER_CHUNK if isinstance(places.shapes, Polygons) else _PLACES_PER_CHUNK
        return choose_chunks(places.sizes, {}, most, [])

    def aggregation(self, array: xr.DataArray, places: Places) -> Aggregation:
        cells = self.cells
        if places.shapes is None or (
            cells.reference.axes != 2 and not overlap.lines_up(places.shapes, cells.reference)
        ):
            raise GeostatError("In one or three dimensions, the target must be a rectilinear grid in the data's CRS.")
        chunks = self._chunks(places)
        source = self.blocks(array)
        return Aggregation(
            source,
            cells,
            places.shapes.holding(),
            places.arrays(chunks),
            chunk_sizes(chunks, places.sizes),
            self._measures(array, source),
        )

    def _measures(self, array: xr.DataArray, source: Any) -> Any:
        """The sizes that the data state for their cells, in the blocks of `source`, or None."""
        measure = (
            cell_measure(self.dataset, self.name, self.spatial_axes) if self.name in self.dataset.variables else None
        )
        if measure is None:
            return None
        dims = [dim for dim in array.dims if dim not in self.spatial_axes.dims] + list(self.spatial_axes.dims)
        return lazy(measure.variable, dict(zip(dims, source.chunksize, strict=True))).astype(float)

    def covered_shares(self, shapes: Shapes) -> Floats:
        """Roughly how much of each shape lies on the grid, whatever its values."""
        reference = shapes.reference.working()
        space = Space.around(sample_points(self.centers.coordinates, self.spatial_axes.reference, reference), reference)
        found = shapes.supports(space, 4, even=True)
        nodes = (to_degrees(found.nodes) if reference.angular else found.nodes).T[: reference.axes]
        return supports.average(found, self.centers.stencil(list(nodes), reference, False)[1].sum(axis=0)[:, None])[
            :, 0
        ]

    def at(self, array: xr.DataArray, places: Places, *, categorical: bool) -> xr.DataArray:
        """`array`, which lies on this grid, sampled at points or averaged over shapes."""
        if places.shapes is not None:
            mean, coverage = self.aggregation(array, places).mean()
            values = da.where(coverage >= ENOUGH_WEIGHT, mean, np.nan)
        elif not self.centers.is_grid:
            raise GeostatError(
                f"{self.what} must be sampled at other places, but its {listing(self.spatial_axes.names)} are not a "
                "grid of at least two cells each way. Give it in both the data and the target, or on a grid."
            )
        else:
            chunks, reference = self._chunks(places), places.spatial_axes.reference
            sizes = chunk_sizes(chunks, places.sizes)
            values = interpolate(
                self.blocks(array), self.centers, places.arrays(chunks), reference, sizes, nearest=categorical
            )
        steps = [dim for dim in array.dims if dim not in self.spatial_axes.dims]
        return xr.DataArray(
            values, {dim: array[dim].variable for dim in steps if dim in array.indexes}, (*steps, *places.sizes)
        )
