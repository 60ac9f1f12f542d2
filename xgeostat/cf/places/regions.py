"""Polygons as users have them, and the `region` dimension that stands for them."""

import contextlib
import dataclasses
import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xgeostat.cf.places.axes import SpatialAxes, find_axes
from xgeostat.cf.places.frames import are_points, geometries_of, geometry_name
from xgeostat.cf.places.grid_mapping import axis_attributes, mapping_names, mapping_variable, user_crs
from xgeostat.cf.rules import MARK
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, require_extra, warn
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.areas.bands import read_wide_polygon
from xgeostat.geometry.areas.shapes import Polygons
from xgeostat.geometry.reference import LONGITUDE_LIMITS, Reference, crs_reference, parse_crs

REGION = "region"
_POINT, _POLYGON, _MULTIPOLYGON = 0, 3, 6


@dataclass(frozen=True, eq=False)
class Regions:
    shapes: Polygons
    coordinates: xr.Dataset  # the labels, a point inside each region, the grid mapping and the table's columns
    assumed_crs: bool

    @property
    def spatial_axes(self) -> SpatialAxes:
        return dataclasses.replace(find_axes(self.coordinates), reference=self.shapes.reference)


def is_vector(data: Any) -> bool:
    """Whether this is meant as geometries, not as a grid or a table of coordinates."""
    if isinstance(data, xr.Dataset | xr.DataArray):
        dataset = as_dataset(data)
        return (name := geometry_name(dataset)) is not None and not are_points(geometries_of(dataset, name)[0])
    return hasattr(data, "crs") or not isinstance(data, pd.DataFrame)


def own_support(data: Any) -> Any:
    """What values are means over when nothing is said: the polygons that they lie along, or else their cells."""
    return data if is_vector(data) else "cell"


def is_vector_file(path: Path) -> bool:
    return path.suffix.lower() in (".geojson", ".json", ".shp", ".gpkg", ".fgb", ".kml", ".gml", ".zip")


def read_vector_file(path: str | os.PathLike[str]) -> Any:
    geopandas = require_extra("geopandas", "Reading a vector file")
    if not os.path.exists(path):
        raise GeostatError(f"The file {path} does not exist. Check the path.")
    try:
        return geopandas.read_file(path)
    except (OSError, RuntimeError, ValueError) as error:
        raise GeostatError(f"{path} cannot be read as polygons. For a grid, pass xr.open_dataset(...).") from error


def corners(data: Any) -> xr.Dataset:
    """The vertices of geometries, as points in their CRS."""
    shapes, _, crs, _ = read_geometries(data, "like")
    return xr.Dataset({"geometry": ("vertex", shapely.points(shapely.get_coordinates(shapes)), {"crs": crs})})


def read_geometries(data: Any, what: str) -> tuple[Any, pd.Index, Any, Any]:
    """The geometries, their labels, their CRS if they have one, and their table if they have one."""
    if isinstance(data, str | os.PathLike):
        data = read_vector_file(data)
    if isinstance(data, xr.Dataset | xr.DataArray) and (name := geometry_name(dataset := as_dataset(data))) is not None:
        shapes, crs = geometries_of(dataset, name)
        labels = dataset.indexes.get(dataset[name].dims[0]) if name not in dataset.dims else None
        return shapes, pd.RangeIndex(len(shapes)) if labels is None else labels, crs, None
    if isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "crs"):
        return np.array(data.geometry, object), data.index, data.crs, data
    if isinstance(data, Mapping):
        data = pd.Series(data, dtype=object)
    entries = [data] if isinstance(data, shapely.Geometry) else list(data) if np.iterable(data) else []
    if not entries or not all(isinstance(entry, shapely.Geometry | None) for entry in entries):
        raise GeostatError(
            f"{what} is a {type(data).__name__} without geometries. Give a Dataset with a grid, a GeoDataFrame, "
            "shapely polygons or the path of a vector file."
        )
    labels = data.index if isinstance(data, pd.Series) else pd.RangeIndex(len(entries))
    return np.array(entries, object), labels, None, None


def read_regions(data: Any, default: Reference, what: str = "onto", *, points: bool = False) -> Regions:
    """Polygons without a CRS are taken to be in `default`. `points` lets single points stand among them."""
    geometries, labels, crs, table = read_geometries(data, what)
    if not len(geometries):
        raise GeostatError(f"{what} holds no polygons. Check the selection.")
    reference = default if crs is None else crs_reference(user_crs(crs))
    # Data along the polygons need not say where they are.
    default = reference if points else default
    if default.axes != 2:
        raise GeostatError(f"Polygons need data with x and y, but these have {default.axes} axes. Use boxes or a grid.")
    if not reference.reaches(default):
        raise GeostatError(
            f"The polygons have {reference.describe()} and the data {default.describe()}, so they cannot be compared. "
            'Give the data a CRS with .geostat.locate(crs="EPSG:...").'
        )
    geometries = outlines.without_collections(shapely.force_2d(geometries))
    kinds = shapely.get_type_id(geometries)
    if (
        wrong := ~np.isin(kinds, [-1, _POLYGON, _MULTIPOLYGON, *[_POINT] * points]) & ~shapely.is_empty(geometries)
    ).any():
        raise GeostatError(
            f"{what} holds a {geometries[wrong][0].geom_type} (at {labels[wrong][0]!r}), which has no area. "
            "Keep only polygons, or widen the others with .buffer(distance)."
        )
    if reference.angular:
        _check_degrees(geometries, labels)
    geometries = outlines.mended(geometries, outlines.LONGEST_EDGE if reference.angular else None)
    return Regions(
        Polygons(reference, (geometries,)),
        _coordinates(geometries, labels, table, reference),
        crs is None and default.on_earth,
    )


def assumed_reference(dataset: xr.Dataset, onto: Any) -> Reference:
    """What polygons without a CRS are taken to be in, when the data lie along them."""
    for other in dataset, onto:
        if isinstance(other, xr.Dataset | xr.DataArray):
            with contextlib.suppress(GeostatError):
                return find_axes(as_dataset(other)).reference
    return Reference(2, False)


def attach(dataset: xr.Dataset, name: Hashable, found: Regions) -> tuple[xr.Dataset, SpatialAxes, Polygons]:
    """Data with one value for each region, placed at the regions' points. Equal labels are matched."""
    values, labels = dataset[name], found.coordinates.indexes[REGION]
    dims = [dim for dim, size in values.sizes.items() if size == len(labels)]
    dims = [REGION] if REGION in values.dims else dims
    if len(dims) != 1 or values.sizes[dims[0]] != len(labels):
        raise GeostatError(
            f"support has {len(labels)} polygons, and {name!r} has the sizes {dict(values.sizes)}. "
            f"Give one polygon for each entry along a dimension named {REGION!r}."
        )
    dim, order = dims[0], _matching_order(_labels(dataset, dims[0]), _labels(found.coordinates, REGION), len(labels))
    points = found.coordinates.coords.to_dataset().isel({REGION: order}).drop_vars(REGION)
    points = points if dim == REGION else points.rename_dims({REGION: dim})
    stale = [other for other, entry in dataset.variables.items() if MARK in entry.attrs or other in points.variables]
    placed = dataset.drop_vars({*stale, *mapping_names(dataset)}).assign_coords(points.coords)
    spatial_axes = dataclasses.replace(found.spatial_axes, dims=(dim,))
    return placed, spatial_axes, found.shapes.take(order)


def _labels(dataset: xr.Dataset, dim: Hashable) -> list[pd.Index]:
    """What the entries along a dimension go by: their names, and then their index."""
    names = [
        pd.Index(entry.values)
        for name, entry in dataset.variables.items()
        if str(name).lower() in ("region_name", "name") and entry.dims == (dim,) and name != dim
    ]
    return names + ([dataset.indexes[dim]] if dim in dataset.indexes else [])


def _matching_order(own: list[pd.Index], polygons: list[pd.Index], count: int) -> Any:
    """The polygon of each value. Only labels that have nothing to do with each other leave it to the position."""
    pairs = [(one, other) for one in own for other in polygons if other.is_unique]
    counting = pd.RangeIndex(count)
    labelled = [(one, other) for one, other in pairs if not other.equals(counting)]
    for one, other in labelled:
        if one.isin(other).all():
            return other.get_indexer(one)
    for one, other in labelled:
        if one.isin(other).any() and not one.equals(counting):
            raise GeostatError(
                f"support has no polygon for {listing(one[~one.isin(other)][:5])}, though it has for other regions "
                "of the data. Give both the same labels."
            )
    for one, other in pairs:  # a mere numbering comes last
        if one.isin(other).all():
            return other.get_indexer(one)
    if any(one.inferred_type == other.inferred_type == "string" for one, other in pairs):
        warn("The data's regions and the polygons of support share no label, so they are paired in their order.")
    return np.arange(count)


def _check_degrees(geometries: Any, labels: pd.Index) -> None:
    x, y = shapely.get_coordinates(geometries).T
    if ((x < LONGITUDE_LIMITS[0]) | (x > LONGITUDE_LIMITS[1]) | (np.abs(y) > 90.001)).any():
        raise GeostatError(
            "The polygons are taken as longitude and latitude, but their coordinates are impossible as degrees. "
            'Give them their CRS, as in geopandas.GeoSeries(polygons, crs="EPSG:...").'
        )
    steps, owners = outlines.longitude_steps(geometries)
    if (doubtful := np.unique(owners[(steps > 180) & (steps <= outlines.LONGEST_EDGE)])).size:
        warn(
            f"An edge of region {listing(labels[doubtful[:5]])} spans more than 180° of longitude, and is taken as "
            "drawn. To cross the date line instead, continue past 180, as in box(120, 0, 290, 10)."
        )
    readings = [
        (at, read_wide_polygon(part))
        for at in np.unique(owners[steps > outlines.LONGEST_EDGE])
        for part in outlines.wide_parts(geometries[at])
    ]
    for as_drawn, way in (True, "the long way, as drawn"), (False, "the short way, across the seam of longitude"):
        if unsure := [at for at, reading in readings if reading.doubtful and reading.as_drawn == as_drawn]:
            warn(
                f"Region {listing(labels[unsure[:5]])} could go either way round the globe, and is taken to go {way}. "
                "For the long way, add vertices with .segmentize(90); for the short way, continue past the seam, as in "
                "box(170, 0, 190, 10)."
            )


def _coordinates(geometries: Any, labels: pd.Index, table: Any, reference: Reference) -> xr.Dataset:
    crs = parse_crs(reference.crs) if reference.crs else None
    inside = shapely.bounds(shapely.point_on_surface(geometries))
    names = ("lon", "lat") if reference.angular and not crs else ("x", "y")
    attributes = axis_attributes(crs, reference.angular, reference.unit)
    labels = (
        labels.map(str) if isinstance(labels, pd.MultiIndex) or labels.inferred_type.startswith("mixed") else labels
    )
    coordinates = {REGION: xr.Variable(REGION, np.array(labels.tolist()), {"long_name": str(labels.name or REGION)})}
    for axis, name in enumerate(names):
        attrs = {**attributes[axis], "long_name": f"{name} of a point in the region", MARK: "xy"[axis]}
        coordinates[name] = xr.Variable(REGION, inside[:, axis], attrs)
    if column := next((column for column in getattr(table, "columns", ()) if str(column).lower() == "name"), None):
        coordinates["region_name"] = xr.Variable(
            REGION, np.array(table[column].fillna("").tolist(), str), {"long_name": "name"}
        )
    variables = {
        name: (REGION, values.to_numpy())
        for name, values in (table.items() if isinstance(table, pd.DataFrame) else ())
        if name not in coordinates and name != "crs" and name != table.geometry.name and isinstance(name, str)
    }
    return xr.Dataset(variables, coordinates | ({"crs": mapping_variable(crs)} if crs else {}))
