"""Placing observations in a `Space`, with the checks that catch wrong coordinates."""

import dataclasses
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.elementwise import in_memory
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.values import directions
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.areas.mesh import placeless
from xgeostat.geometry.reach import sample_points
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.sites import Sites, snapped
from xgeostat.geometry.space import Space, embed
from xgeostat.inputs.arrays import coordinate_arrays
from xgeostat.inputs.places import Places
from xgeostat.status import is_present

_LARGE_GRID = 2**18
_MOST_PLACEHOLDERS = 3


def is_large_grid(places: Places) -> bool:
    """Whether the places are a grid with so many cells that their sites are better not spelled out."""
    is_grid = all(axis in places.sizes for axis in places.spatial_axes.names)
    return is_grid and math.prod(places.sizes.values()) > _LARGE_GRID


class Placed(NamedTuple):
    """Sites that have been read already, and their space."""

    sites: Sites
    space: Space


def read_sites(places: Places, reference: Reference, beside: Placed | None = None) -> Sites:
    """The valid positions of the places. Those that differ from the sites `beside` by round-off alone become those."""
    spatial_axes = places.spatial_axes
    require_standing_still(places)
    coordinates = site_coordinates(places)
    points = embed(convert(coordinates, spatial_axes.reference, reference), reference.angular)
    if beside is not None:
        points = snapped(points, spatial_axes.reference, beside.sites.points, beside.space)
    sites = Sites.sort(points)
    _check_positions(sites.points, len(points), coordinates, spatial_axes, reference)
    if places.shapes is None:
        return sites
    # Areas with the same centre are not the same place.
    return dataclasses.replace(sites, repeats=sites.repeats[:0])


def read_reported_points(places: Places, values: xr.DataArray, reference: Reference) -> Floats:
    """The points of reports that each have their own position, in the order of the places, and NaN where there is none.

    A sensor that is silent needs no position, so only impossible ones and those that values lack are warned of.
    """
    spatial_axes = places.spatial_axes
    coordinates = coordinate_arrays(places.dataset, spatial_axes)
    points = embed(convert(coordinates, spatial_axes.reference, reference), reference.angular)
    placed = points[np.isfinite(points).all(axis=1)]
    is_needed = np.isfinite(sum(np.broadcast_arrays(*coordinates)))
    if in_memory(values.variable):
        has_value = is_present(values.variable.isel({directions.COMPONENT: 0}, missing_dims="ignore"))
        other_dims = [dim for dim in has_value.dims if dim not in spatial_axes.dims]
        is_needed |= has_value.any(other_dims).transpose(*spatial_axes.dims).values
    _check_positions(placed, int(is_needed.sum()) or len(points), coordinates, spatial_axes, reference)
    return points


def sensor_times(places: Places) -> list[Hashable]:
    """The times along which several sensors move. A single track has none: its positions make one map."""
    times = places.times_among_dims
    return times if len(times) < len(places.sizes) else []


def require_standing_still(places: Places) -> None:
    """Refuse cells whose positions differ from time to time."""
    names = places.spatial_axes.names
    if len(places.sizes) > 1 and (times := places.times_among_dims):
        raise GeostatError(
            f"The coordinates {listing(names)} vary along {times[0]!r}, but a grid must stand still. "
            "Select one time or, if the cells do not move, give them one position each, as in "
            f"ds.assign_coords({names[0]}=ds[{names[0]!r}].mean({times[0]!r}))."
        )


def _check_positions(
    sites: Floats, place_count: int, coordinates: list[Floats], spatial_axes: SpatialAxes, reference: Reference
) -> None:
    """Warn of places without a valid position, and refuse data of which hardly any have one."""
    lost = place_count - len(sites)
    names = listing(spatial_axes.names)
    stated = int(np.isfinite(sum(np.broadcast_arrays(*coordinates))).sum())
    mostly_impossible = reference.angular and 10 * len(sites) < stated
    if not len(sites) or mostly_impossible:
        found = f"{lost} of the {place_count} positions in {names} are missing or impossible"
        if stated and reference.angular:
            raise GeostatError(
                f"{found} as degrees: are they swapped, or projected? If so, say it with "
                ".geostat.locate(x=..., y=..., crs=...)."
            )
        raise GeostatError(f"{found}. Check the coordinates.")
    if lost:
        message = f"{lost} of {place_count} positions in {names} are missing or impossible, and are left out."
        some_impossible = reference.angular and len(sites) < stated
        if some_impossible and np.nanmax(np.abs(coordinates[0])) <= 90:
            message += " Are longitude and latitude swapped?"
        warn(message)
    in_metres = spatial_axes.reference.unit == "m" and reference.crs
    if in_metres and (np.abs(sites[:, :2]).max(axis=0) <= [360, 90]).all():
        warn(f"{names} are taken as metres, but could all be degrees. If they are, use .geostat.locate(crs=4326).")


def site_coordinates(places: Places) -> list[Floats]:
    """The coordinates with NaN for cells of a curvilinear grid that all have one position, such as land at (0, 0)."""
    coordinates = coordinate_arrays(places.dataset, places.spatial_axes)
    reference = places.spatial_axes.reference
    is_curvilinear = len(coordinates) == 2 and all(axis.ndim == 2 and 1 not in axis.shape for axis in coordinates)
    if not is_curvilinear:
        return coordinates
    x, y = (axis.astype(float) for axis in coordinates)
    lost = placeless(x, y, reference.angular) & np.isfinite(x + y)
    # Points may also just be listed in two dimensions, in any order and with repeats.
    codes = len(np.unique(x[lost] + 1j * y[lost]))
    are_placeholders = not lost.all() and codes < lost.sum() and codes <= _MOST_PLACEHOLDERS
    if not are_placeholders:
        return coordinates
    return [np.where(lost, np.nan, axis) for axis in (x, y)]


def space_around(places: Places) -> Space:
    """The space of a target that comes without observations."""
    spatial_axes = places.spatial_axes
    reference = spatial_axes.reference.working()
    outline = np.empty((0, 3))
    if all(places.sizes.values()):
        outline = sample_points(coordinate_arrays(places.dataset, spatial_axes), spatial_axes.reference, reference)
    if not len(outline):
        raise GeostatError(f"onto has no valid position in {listing(spatial_axes.names)}. Check its coordinates.")
    return Space.around(np.unique(outline, axis=0), reference)
