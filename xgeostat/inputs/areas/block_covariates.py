"""Reading how the covariates vary within blocks, which the mean of a block needs to pass through a transform."""

import dataclasses
import itertools
import math
from typing import NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import Array, Floats
from xgeostat.errors import listing, warn
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.inputs.arrays import as_dask
from xgeostat.inputs.covariates import columns_on_grid
from xgeostat.inputs.gridded import Gridded
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto
from xgeostat.methods.kriging.block_covariates import BOXED_MAP, Variation

# Every task gets whole maps of a covariate, thinned to so many cells: if it is constant in time, and if it is not.
_MOST_CELLS = 2**22
_MOST_CELLS_PER_STEP = 2**16


class _Column(NamedTuple):
    """One drift column, on the grid that it is averaged from."""

    position: int
    grid: Gridded
    values: xr.DataArray
    siblings: int  # how many columns its covariate has


def with_variation(onto: Onto, observed: Observed) -> tuple[Onto, Variation]:
    """The target with further arrays before its covariates, and the `Variation` that says what those are."""
    _warn_of_single_values(onto, observed)
    columns: list[_Column] = []
    classes = []
    start = 0
    for covariate in observed.covariates:
        positions = range(start, start + len(covariate.columns))
        start = positions.stop
        if covariate.grid is None:
            continue
        if covariate.classes is not None:
            classes.append(positions)
        for position, values in zip(positions, columns_on_grid(covariate, covariate.grid), strict=True):
            unread = values.copy(data=as_dask(values.variable, "auto").data).astype(float)
            columns.append(_Column(position, covariate.grid, unread, len(positions)))

    arrays = []
    pairs = []
    numbers = [column for column in columns if not any(column.position in group for group in classes)]
    for one, other in itertools.combinations_with_replacement(numbers, 2):
        if one is other or _share_a_grid(one, other):
            product = one.values.copy(data=(one.values.variable * other.values.variable).data)
            arrays.append(onto.conformed(one.grid.at(product, onto.places, categorical=False), one.grid.what))
            pairs.append((one.position, other.position))
    lattices = []
    for column in columns:
        if onto.places.sizes and (found := _whole_maps(column, onto)) is not None:
            lattices.append((column.position, found[0]))
            arrays.append(found[1])
    variation = Variation(tuple(pairs), tuple(classes), tuple(lattices))
    return dataclasses.replace(onto, covariates=arrays + onto.covariates), variation


def with_source_grids(onto: Onto, observed: Observed, variation: Variation) -> tuple[Onto, Variation]:
    """The same for the variables that the model depends on, so that each node of a block has values of its own."""
    lattices = []
    arrays = []
    single = []
    start = 0
    for source in observed.sources:
        found = []
        if source.grid is not None and onto.places.sizes:
            for position, values in enumerate(columns_on_grid(source, source.grid), start):
                unread = values.copy(data=as_dask(values.variable, "auto").data).astype(float)
                maps = _whole_maps(_Column(position, source.grid, unread, len(source.columns)), onto)
                if maps is not None:
                    found.append((position, maps))
        lattices += [(position, lattice) for position, (lattice, _) in found]
        arrays += [array for _, (_, array) in found]
        if not found:
            single.append(source.name)
        start += len(source.columns)
    shapes = onto.places.shapes
    if single and shapes is not None and shapes.irregular:
        warn(
            f"The model depends on {listing(single)}, of which each polygon has only its one value. If that varies "
            "much within one, the variance is approximate: simulate onto a fine grid, and aggregate the realisations."
        )
    onto = dataclasses.replace(onto, covariates=arrays + onto.covariates)
    return onto, dataclasses.replace(variation, sources=tuple(lattices))


def _share_a_grid(one: _Column, other: _Column) -> bool:
    """Whether two columns have the same cells and steps. Of others, only the nodes show how they are related."""
    if one.values.sizes != other.values.sizes or one.grid.spatial_axes.names != other.grid.spatial_axes.names:
        return False
    ours = one.grid.dataset.variables
    theirs = other.grid.dataset.variables
    names = [*one.grid.spatial_axes.names, *one.values.indexes]
    return all(name in ours and name in theirs and ours[name].equals(theirs[name]) for name in names)


def _whole_maps(column: _Column, onto: Onto) -> tuple[Lattice, xr.Variable] | None:
    """A column's thinned lattice, and an input for the target whose entries are its maps. None if it is no grid."""
    grid = column.grid
    dims = grid.spatial_axes.dims
    values = column.values
    steps = [dim for dim in values.dims if dim not in dims]
    if not set(dims) <= set(values.dims):
        return None
    has_steps = any(values.sizes[dim] > 1 for dim in steps)
    most = (_MOST_CELLS_PER_STEP if has_steps else _MOST_CELLS) / column.siblings
    stride = math.ceil((math.prod(values.sizes[dim] for dim in dims) / most) ** (1 / len(dims)))
    thinning = dict.fromkeys(dims, slice(None, None, stride))
    lattice = dataclasses.replace(grid, dataset=grid.dataset.isel(thinning)).centers
    if not lattice.is_grid:
        return None
    maps = values.isel(thinning).transpose(*steps, *dims).chunk(dict.fromkeys(dims, -1)).data
    boxed = maps.map_blocks(
        _boxed,
        len(steps),
        drop_axis=range(len(steps) + 1, maps.ndim),
        chunks=(*maps.chunks[: len(steps)], (1,)),
        meta=np.empty((0,) * (len(steps) + 1), BOXED_MAP),
    )
    dim, size = next(iter(onto.places.sizes.items()))
    spread = da.broadcast_to(boxed, (*boxed.shape[:-1], size))
    labels = {step: values[step].variable for step in steps if step in values.indexes}
    return lattice, onto.conformed(xr.DataArray(spread, labels, (*steps, dim)), grid.what)


def _boxed(maps: Floats, step_axes: int) -> Array:
    """An array (steps, 1) of records, each of which holds the map of that step."""
    out = np.empty((*maps.shape[:step_axes], 1), BOXED_MAP)
    for step in np.ndindex(maps.shape[:step_axes]):
        out["map"][(*step, 0)] = maps[step]
    return out


def _warn_of_single_values(onto: Onto, observed: Observed) -> None:
    names = [covariate.name for covariate in observed.covariates if covariate.grid is None]
    shapes = onto.places.shapes
    if names and shapes is not None and shapes.irregular:
        warn(
            f"Each polygon has one value of {listing(names)}. Under a transform, its variation within a polygon "
            f"changes the mean too. To count that, give it on a grid, as in covariates={{{names[0]!r}: grid}}."
        )
