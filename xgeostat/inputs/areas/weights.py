"""Reading `weights`: a grid, such as population, that takes the place of area in a mean."""

import dataclasses
from collections.abc import Hashable

import dask.array as da
import numpy as np
import shapely
import xarray as xr

from xgeostat._types import Array
from xgeostat.cf import elementwise
from xgeostat.cf.description import describe
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.places.meshes import with_mesh_bounds
from xgeostat.cf.values.weights import read_meaning
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.shapes import Polygons, Shapes
from xgeostat.graph.areas.aggregation import cell_areas
from xgeostat.graph.areas.weighting import Weighting, in_one_chunk
from xgeostat.graph.tasks import load
from xgeostat.inputs.gridded import Gridded
from xgeostat.inputs.options import WeightGrid
from xgeostat.inputs.places import Places
from xgeostat.status import is_present

# Counts and densities give the same means if the areas of the cells differ by less than this share.
_EQUAL_AREAS = 0.01
_CHECKED_SHAPES = 2000


def with_weights(places: Places, given: WeightGrid, data: SpatialAxes, *sources: object) -> Places:
    """The shapes of `places` with these weights, if there are any. A name is looked up in the `sources`."""
    if given is None:
        return places
    if places.shapes is None:
        raise GeostatError("weights apply to means over areas, but onto holds points. Give size, or leave weights out.")
    grid = _read_grid(given, data, sources)
    cells = grid.cells
    _require_comparable(cells, places.shapes, data)
    if grid.centers.is_grid:
        _warn_if_partly_covered(grid, places.shapes)

    meaning = read_meaning(grid.values)
    if meaning.is_guessed and _areas_differ(cells):
        taken = "counts in each cell" if meaning.are_counts else "a density"
        warn(
            f"The cells of weights differ in area, and its values are taken as {taken}. To settle it, give it units "
            'such as "people" for counts, or "people km-2" for a density.'
        )
    values = grid.chunked(xr.DataArray(elementwise.apply(_not_negative, grid.values.variable, float)))
    amounts = values if meaning.are_counts else values * cell_areas(cells, values.chunks)
    record: dict[str, object] = {
        "weights": str(grid.name),
        "weights_are": "counts" if meaning.are_counts else "density",
    }
    weighting = Weighting(da.where(is_present(amounts), amounts, 0.0).astype(float), cells, record)
    return dataclasses.replace(places, weighting=weighting)


def _read_grid(given: WeightGrid, data: SpatialAxes, sources: tuple[object, ...]) -> Gridded:
    name: Hashable | None = None
    if isinstance(given, str):
        name = given
        given = _holder_of(name, sources)
    elif isinstance(given, xr.DataArray):
        name = given.name or "weights"
        given = given.rename(name)
    elif not isinstance(given, xr.Dataset):
        raise GeostatError(
            f"weights is a {type(given).__name__}, but must be a grid, as a DataArray or a Dataset, or the name of a "
            "variable. For a file, pass xr.open_dataset(...)."
        )
    if isinstance(given, xr.DataArray) and given.ndim < data.reference.axes:
        raise GeostatError(
            f"weights lies along {listing(given.dims)} alone, but must be a grid, or the Dataset of a mesh. True areas "
            "count without it, so no cosine of latitude is needed."
        )
    layout = describe(with_mesh_bounds(as_dataset(given, "weights"), name), name, beside=data, of="weights")
    varying = [dim for dim in layout.step_dims if layout.values.sizes[dim] > 1]
    if varying:
        raise GeostatError(
            f"weights varies along {listing(varying)}, but must be one map. Select one, as in .isel({varying[0]}=0), "
            "and call the method for each."
        )
    spatial_axes = layout.spatial_axes
    if data.reference.on_earth and not spatial_axes.reference.on_earth:
        own = spatial_axes.reference
        assumed = dataclasses.replace(own, crs=data.reference.crs, unit=own.unit or data.reference.unit)
        spatial_axes = dataclasses.replace(spatial_axes, reference=assumed)
    return Gridded(layout.dataset.isel(dict.fromkeys(layout.step_dims, 0)), layout.name, spatial_axes, "weights")


def _holder_of(name: str, sources: tuple[object, ...]) -> xr.Dataset:
    datasets = [as_dataset(source) for source in sources if isinstance(source, xr.Dataset | xr.DataArray)]
    for dataset in datasets:
        if name in dataset.variables:
            return dataset
    known = [other for dataset in datasets for other in dataset.data_vars]
    raise GeostatError(
        f"weights is {name!r}, but there is no such variable among: {listing(known)}. Give the grid itself."
    )


def _require_comparable(cells: Shapes, shapes: Shapes, data: SpatialAxes) -> None:
    reference = cells.reference
    is_other_crs = reference.on_earth and reference.crs != data.reference.crs
    if is_other_crs and not shapes.reference.on_earth:
        raise GeostatError(
            "weights has another CRS than the data, and onto has none. Give onto one, with .geostat.locate(crs=...)."
        )
    if reference.axes != 2 and not overlap.lines_up(shapes, reference):
        raise GeostatError("In one or three dimensions, weights must be a rectilinear grid in the CRS of the areas.")


def _warn_if_partly_covered(grid: Gridded, shapes: Shapes) -> None:
    """Beyond its grid there is no weight, which is wrong if the grid was merely cut too small."""
    shares = grid.covered_shares(shapes.some(_CHECKED_SHAPES))
    if not (shares > 0).any():
        warn("The grid of weights seems to reach none of the areas. Check its extent and its CRS.")
    elif ((shares > 0) & (shares < 0.95)).any():
        warn(
            "The grid of weights covers some of the areas only in part, and the rest of them gets no weight. Give it "
            "on a wider grid, with 0 or NaN where there is none."
        )


def _areas_differ(cells: Shapes) -> bool:
    some = cells.once().some(1001)
    distortion = overlap.distortion_of(cells)
    areas = overlap.areas(some, cells.reference) if distortion is None else overlap.true_areas(some, distortion)
    areas = areas[areas > 0]
    return bool(len(areas) and areas.max() > (1 + _EQUAL_AREAS) * areas.min())


def _not_negative(values: Array) -> Array:
    """The weights with NaN for all that are missing."""
    values = np.where(is_present(values), values, np.nan)
    if (values < 0).any():
        raise GeostatError(
            f"weights is negative in places (down to {np.nanmin(values):g}). If that is a code for missing values, "
            "mask it, as in weights.where(weights >= 0)."
        )
    return values


def with_weighted_supports(places: Places, name: Hashable) -> Places:
    """The places of means over areas, with their weights read. The mean over an area without any is left out."""
    if places.weighting is None or places.shapes is None:
        return places
    (found,) = load([places.weighting.weighted(*in_one_chunk(places.shapes))])
    weighted = found[0]
    is_empty = weighted.totals == 0
    if isinstance(places.shapes, Polygons):
        is_empty &= shapely.get_type_id(places.shapes.flat[0]) != shapely.GeometryType.POINT
    if is_empty.all():
        raise GeostatError("None of the data's areas has any weight. Check the extent and the CRS of weights.")

    values = places.dataset.variables[name]
    empty = xr.Variable(places.spatial_axes.dims, is_empty.reshape(list(places.sizes.values())))
    lost = empty
    if elementwise.in_memory(values):
        steps = [dim for dim in values.dims if dim not in empty.dims]
        lost = empty & is_present(values).any(steps)
    if lost.any():
        warn(f"{int(lost.sum())} of the data's areas have no weight, and so no weighted mean. They are left out.")
        places = dataclasses.replace(places, dataset=places.dataset.assign({name: values.where(~empty)}))
    return dataclasses.replace(places, weighted_shapes=weighted)
