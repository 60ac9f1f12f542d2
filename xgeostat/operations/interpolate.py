"""The `interpolate` verb: a grid read at other places."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgeostat.cf.places import regions
from xgeostat.cf.places.frames import are_points
from xgeostat.cf.results.coordinates import place_coordinates, step_coordinates
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.values import directions
from xgeostat.cf.values.classes import describe_classes
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.reach import box_around, meeting
from xgeostat.inputs.arrays import coordinate_arrays
from xgeostat.inputs.gridded import Gridded
from xgeostat.inputs.options import Data
from xgeostat.inputs.places import Places, target_points
from xgeostat.inputs.reader import as_components


def run(data: Data, var: Hashable | None, onto: Data) -> xr.Dataset:
    """Read the grid at the places of `onto`: bilinearly, or for classes from the nearest cell."""
    classified = describe_classes(data, var)
    layout = classified.layout
    name = layout.name
    spatial_axes = layout.spatial_axes
    dataset = layout.dataset
    circle = None
    if not classified.is_declared:
        dataset, circle = as_components(dataset, name)
    grid = Gridded(dataset, name, spatial_axes, repr(name))
    if not grid.centers.is_grid:
        raise GeostatError(
            f"interpolate reads a grid of at least two cells each way, and the {listing(spatial_axes.names)} of "
            f"{name!r} are not one. For scattered points, use krige."
        )
    if isinstance(onto, str) or _holds_polygons(onto):
        raise GeostatError("interpolate needs a Dataset of points or a grid as onto. For polygons, use aggregate.")
    places = target_points(onto, spatial_axes)
    _warn_if_apart(grid, places)

    own_steps = grid.own_steps(grid.values, places) | grid.own_times(places)
    values = grid.values
    result = grid.interpolated(values, places, own_steps, nearest=classified.is_declared)
    step_dims = tuple(dim for dim in values.dims if dim not in spatial_axes.dims and dim not in own_steps)
    step_labels = step_coordinates(dataset, spatial_axes, step_dims)
    place_labels = place_coordinates(places.dataset, places.spatial_axes, spatial_axes.reference)
    dims = step_dims + places.spatial_axes.dims
    labels = Labels.join(values, step_labels, place_labels, dims, dataset, places.dataset)
    attrs = labels.value_attributes() | classified.flag_attributes()
    out = labels.dataset({labels.name: (result, attrs)}, "interpolate", {}, None)
    return classified.with_words(directions.recombined(out, labels.name, circle), labels.name)


def _holds_polygons(onto: object) -> bool:
    if not regions.is_vector(onto):
        return False
    return not are_points(regions.read_geometries(onto, "onto").shapes)


def _warn_if_apart(grid: Gridded, places: Places) -> None:
    reference = grid.spatial_axes.reference
    coordinates = coordinate_arrays(places.dataset, places.spatial_axes)
    around_places = box_around(coordinates, places.spatial_axes.reference, reference)
    around_grid = box_around([np.atleast_2d(axis) for axis in grid.centers.coordinates], reference, reference)
    if not meeting(around_places, around_grid):
        warn(
            f"All places of onto lie off the grid of {grid.what}, so every value is NaN. If their "
            f"{listing(places.spatial_axes.names)} are swapped or in another CRS, say so with .geostat.locate."
        )
