"""A gridded variable that is wanted at other places."""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xgeostat.cf.positions import Positions
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry.lattice import Lattice
from xgeostat.graph.remap import VALUES_PER_BLOCK
from xgeostat.graph.sampling import sample
from xgeostat.operations.layout import choose_chunks, chunk_sizes, coordinate_arrays, lazy

_PLACES_PER_CHUNK = 2**18


@dataclass(frozen=True, eq=False)
class Source:
    dataset: xr.Dataset
    name: Hashable
    positions: Positions
    what: str

    @property
    def values(self) -> xr.DataArray:
        return self.dataset[self.name]

    @functools.cached_property
    def _lattice(self) -> Lattice:
        lattice = Lattice(
            self.positions.reference, [axis.astype(float) for axis in coordinate_arrays(self.dataset, self.positions)]
        )
        if not lattice.is_grid:
            raise GeostatError(
                f"{self.what} must be sampled at other places, but its {listing(self.positions.names)} are not a grid "
                "of at least two cells each way. Give it in both the data and the target, or on a grid."
            )
        return lattice

    def blocks(self, array: xr.DataArray) -> tuple[Any, list[Hashable]]:
        """The array as dask blocks (steps, grid) of a size to work on, and the dimensions of its steps."""
        places = {dim: self.dataset.sizes[dim] for dim in self.positions.dims}
        steps = {dim: size for dim, size in array.sizes.items() if dim not in places}
        place_chunks = choose_chunks(places, {}, VALUES_PER_BLOCK, [array.variable])
        step_chunks = choose_chunks(steps, {}, VALUES_PER_BLOCK / math.prod(place_chunks.values()), [array.variable])
        spread = array.variable.set_dims(steps | places) if set(places) - set(array.dims) else array.variable
        return lazy(spread, step_chunks | place_chunks), list(steps)

    def at_points(
        self, array: xr.DataArray, dataset: xr.Dataset, positions: Positions, *, nearest: bool
    ) -> xr.DataArray:
        """`array`, which lies on this grid, at the positions of a dataset."""
        sizes = {dim: dataset.sizes[dim] for dim in positions.dims}
        chunks = choose_chunks(sizes, {}, _PLACES_PER_CHUNK, [])
        coordinates = [lazy(dataset.variables[name], chunks) for name in positions.names]
        blocks, steps = self.blocks(array)
        values = sample(
            blocks, self._lattice, coordinates, positions.reference, chunk_sizes(chunks, sizes), nearest=nearest
        )
        return with_steps(values, array, steps, sizes)


def with_steps(values: Any, array: xr.DataArray, steps: list[Hashable], places: Mapping[Hashable, int]) -> xr.DataArray:
    """Values (steps, places) with the labels that `array` has for its steps."""
    return xr.DataArray(values, {dim: array[dim].variable for dim in steps if dim in array.indexes}, (*steps, *places))
