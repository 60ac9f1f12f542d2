"""Polygons as users have them, and the `region` dimension that stands for them."""

import contextlib
import dataclasses
import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xgeostat._types import Geometries, Integers
from xgeostat.cf.backends import zarr_node
from xgeostat.cf.places import stored_outlines
from xgeostat.cf.places.axes import SpatialAxes, find_axes
from xgeostat.cf.places.frames import are_points, geometries_of, geometry_name
from xgeostat.cf.places.grid_mapping import axis_attributes, mapping_names, mapping_variable, user_crs
from xgeostat.cf.places.outlines import outlines_of, with_outlines
from xgeostat.cf.rules import MARK
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, require_extra, warn
from xgeostat.geometry.areas import outlines
from xgeostat.geometry.areas.bands import read_wide_polygon
from xgeostat.geometry.areas.shapes import Polygons
from xgeostat.geometry.reference import LONGITUDE_LIMITS, Reference, crs_reference, parse_crs

REGION = "region"
_REGION_NAME = "region_name"
_AREAS = (shapely.GeometryType.MISSING, shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


@dataclass(frozen=True, eq=False)
class Regions:
    """Polygons that are ready to be averaged over, with what labels a result along them."""

    shapes: Polygons
    coordinates: xr.Dataset  # the labels, a point inside each region, the grid mapping and the table's columns
    assumed_crs: bool

    @property
    def spatial_axes(self) -> SpatialAxes:
        return dataclasses.replace(find_axes(self.coordinates), reference=self.shapes.reference)


class GivenGeometries(NamedTuple):
    """Geometries as the user gave them."""

    shapes: Geometries
    labels: pd.Index
    crs: object = None  # in any form that pyproj takes
    columns: Mapping[Hashable, xr.Variable] | None = None  # what else is known about each
    reference: Reference | None = None  # in the place of `crs`, for the outlines of a dataset


def is_vector(data: object) -> bool:
    """Whether this is meant as geometries, not as a grid or a table of coordinates."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return hasattr(data, "crs") or not isinstance(data, pd.DataFrame)
    dataset = as_dataset(data)
    name = geometry_name(dataset)
    return name is not None and not are_points(geometries_of(dataset, name)[0])


def has_outlines(data: object) -> bool:
    """Whether this is a result over polygons, or a file with CF geometries. Either can also serve as points."""
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return False
    dataset = as_dataset(data)
    return outlines_of(dataset) is not None or _whole_container(dataset) is not None


def own_support(data: object) -> object:
    """What values are means over when nothing is said: the polygons that they lie along, or else their cells."""
    if is_vector(data) or has_outlines(data):
        return data
    return "cell"


def is_vector_file(path: Path) -> bool:
    return path.suffix.lower() in (".geojson", ".json", ".shp", ".gpkg", ".fgb", ".kml", ".gml", ".zip")


def read_vector_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The first layer of a file, as a GeoDataFrame."""
    geopandas = require_extra("geopandas", "Reading a vector file")
    if not os.path.exists(path):
        raise GeostatError(f"The file {path} does not exist. Check the path.")
    try:
        return geopandas.read_file(path)
    except (OSError, RuntimeError, ValueError) as error:
        raise GeostatError(f"{path} cannot be read as polygons. For a grid, pass xr.open_dataset(...).") from error


def corners(data: object) -> xr.Dataset:
    """The vertices of geometries, as points in their CRS."""
    given = read_geometries(data, "like")
    vertices = shapely.points(shapely.get_coordinates(given.shapes))
    crs = given.crs
    if given.reference is not None and given.reference.on_earth:
        crs = parse_crs(given.reference.crs)
    return xr.Dataset({"geometry": ("vertex", vertices, {"crs": crs})})


def read_geometries(data: object, what: str) -> GivenGeometries:
    """The geometries in a file, a table, a dataset, a dictionary or a list. `what` names the argument."""
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data), what)
    if isinstance(data, xr.Dataset | xr.DataArray):
        found = _from_dataset(as_dataset(data), what)
        if found is not None:
            return found
    if isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "crs"):
        columns = {}
        if isinstance(data, pd.DataFrame):
            table = data.drop(columns=data.geometry.name)
            columns = {name: xr.Variable(REGION, values.to_numpy()) for name, values in table.items()}
        return GivenGeometries(np.array(data.geometry, object), data.index, data.crs, columns)
    listed = data
    if isinstance(data, Mapping):
        listed = pd.Series(data, dtype=object)
    entries = []
    if isinstance(listed, shapely.Geometry):
        entries = [listed]
    elif np.iterable(listed):
        entries = list(listed)
    if not entries or not all(isinstance(entry, shapely.Geometry | None) for entry in entries):
        raise GeostatError(
            f"{what} is a {type(listed).__name__} without geometries. Give a Dataset with a grid, a GeoDataFrame, "
            "shapely polygons or the path of a vector file."
        )
    labels = listed.index if isinstance(listed, pd.Series) else pd.RangeIndex(len(entries))
    return GivenGeometries(np.array(entries, object), labels)


def _from_file(path: Path, what: str) -> GivenGeometries:
    is_netcdf = path.is_file() and path.suffix.lower() in (".nc", ".nc4")
    if not is_netcdf and zarr_node(path) != "group":
        return read_geometries(read_vector_file(path), what)
    try:
        file = xr.open_dataset(path, engine="netcdf4" if is_netcdf else "zarr", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise GeostatError(f"{path} cannot be read as polygons. For a grid, pass xr.open_dataset(...).") from error
    with file:
        found = _from_dataset(as_dataset(file), what)
    if found is None:
        raise GeostatError(f"{path} cannot be read as polygons. For a grid, pass xr.open_dataset(...).")
    return found


def _from_dataset(dataset: xr.Dataset, what: str) -> GivenGeometries | None:
    """Shapely objects in a variable, the outlines of a result, or CF geometries."""
    name = geometry_name(dataset)
    if name is not None:
        shapes, crs = geometries_of(dataset, name)
        labels = pd.RangeIndex(len(shapes))
        if name not in dataset.dims:
            labels = dataset.indexes.get(dataset[name].dims[0], labels)
        return GivenGeometries(shapes, labels, crs)

    found = outlines_of(dataset)
    placed = dataset
    container = _whole_container(dataset)
    if found is None and container is not None:
        found = stored_outlines.read_polygons(dataset, container)
        wanted = {container, *stored_outlines.node_names(dataset, container), *mapping_names(dataset)}
        placed = dataset.drop_vars(set(dataset.variables) - wanted)
    if found is None:
        return None
    if found.unknown.any():
        raise GeostatError(
            f"{what} has lost the outlines of {found.unknown.sum()} regions, as in a concat along {found.dim!r}. "
            "Give the polygons themselves."
        )
    reference = find_axes(placed, of=what).reference
    is_stated = reference.on_earth or reference.angular or reference.unit is not None
    labels = dataset.indexes.get(found.dim, pd.RangeIndex(len(found.shapes)))
    return GivenGeometries(found.shapes, labels, None, _columns(dataset, found.dim), reference if is_stated else None)


def _whole_container(dataset: xr.Dataset) -> Hashable | None:
    """The variable that describes CF polygons, if their nodes are there too."""
    container = stored_outlines.container_name(dataset)
    if container is None or not stored_outlines.has_nodes(dataset, container):
        return None
    return container


def _columns(dataset: xr.Dataset, dim: Hashable) -> dict[Hashable, xr.Variable]:
    """The variables with one value for each region. They stay as lazy as they are."""
    columns = {name: entry.variable for name, entry in dataset.items() if entry.dims == (dim,)}
    for name in "name", _REGION_NAME:
        if name in dataset.variables and dataset[name].dims == (dim,):
            columns["name"] = dataset[name].variable.astype(str)
    return {name: xr.Variable(REGION, entry.data, entry.attrs) for name, entry in columns.items()}


def read_regions(data: object, default: Reference, what: str = "onto", *, points: bool = False) -> Regions:
    """Check and mend polygons. Those without a CRS are in `default`. `points` lets single points stand among them."""
    given = read_geometries(data, what)
    if not len(given.shapes):
        raise GeostatError(f"{what} holds no polygons. Check the selection.")
    stated = given.reference
    if given.crs is not None:
        stated = crs_reference(user_crs(given.crs))
    reference = stated or default
    if points:  # data along the polygons need not say where they are
        default = reference
    if default.axes != 2:
        raise GeostatError(f"Polygons need data with x and y, but these have {default.axes} axes. Use boxes or a grid.")
    if not reference.reaches(default):
        raise GeostatError(
            f"The polygons have {reference.describe()} and the data {default.describe()}, so they cannot be compared. "
            'Give the data a CRS with .geostat.locate(crs="EPSG:...").'
        )
    geometries = outlines.without_collections(shapely.force_2d(given.shapes))
    allowed = (*_AREAS, shapely.GeometryType.POINT) if points else _AREAS
    wrong = ~np.isin(shapely.get_type_id(geometries), allowed) & ~shapely.is_empty(geometries)
    if wrong.any():
        raise GeostatError(
            f"{what} holds a {geometries[wrong][0].geom_type} (at {given.labels[wrong][0]!r}), which has no area. "
            "Keep only polygons, or widen the others with .buffer(distance)."
        )
    longest_edge = None
    if reference.angular:
        _check_degrees(geometries, given.labels)
        longest_edge = outlines.LONGEST_EDGE
    geometries = outlines.mended(geometries, longest_edge)
    coordinates = _coordinates(geometries, given, reference)
    if not points:
        coordinates = with_outlines(coordinates, geometries)
    return Regions(Polygons(reference, (geometries,)), coordinates, stated is None and default.on_earth)


def assumed_reference(dataset: xr.Dataset, onto: object) -> Reference:
    """What polygons without a CRS are taken to be in, when the data lie along them."""
    for other in dataset, onto:
        if isinstance(other, xr.Dataset | xr.DataArray):
            with contextlib.suppress(GeostatError):
                return find_axes(as_dataset(other)).reference
    return Reference(2, False)


def attach(dataset: xr.Dataset, name: Hashable, found: Regions) -> tuple[xr.Dataset, SpatialAxes, Polygons]:
    """Data with one value for each region, placed at the regions' points. Equal labels are matched."""
    values = dataset[name]
    count = found.coordinates.sizes[REGION]
    dims = [dim for dim, size in values.sizes.items() if size == count]
    if REGION in values.dims:
        dims = [REGION]
    if len(dims) != 1 or values.sizes[dims[0]] != count:
        raise GeostatError(
            f"support has {count} polygons, and {name!r} has the sizes {dict(values.sizes)}. "
            f"Give one polygon for each entry along a dimension named {REGION!r}."
        )
    dim = dims[0]
    order = _matching_order(_labels(dataset, dim), _labels(found.coordinates, REGION), count)
    points = found.coordinates.coords.to_dataset().isel({REGION: order}).drop_vars(REGION)
    if dim != REGION:
        points = points.rename_dims({REGION: dim})
    stale = [other for other, entry in dataset.variables.items() if MARK in entry.attrs or other in points.variables]
    placed = dataset.drop_vars({*stale, *mapping_names(dataset)}).assign_coords(points.coords)
    spatial_axes = dataclasses.replace(found.spatial_axes, dims=(dim,))
    return placed, spatial_axes, found.shapes.take(order)


def _labels(dataset: xr.Dataset, dim: Hashable) -> list[pd.Index]:
    """What the entries along a dimension go by: their names, and then their index."""
    labels = [
        pd.Index(entry.values)
        for name, entry in dataset.variables.items()
        if str(name).lower() in (_REGION_NAME, "name") and entry.dims == (dim,) and name != dim
    ]
    if dim in dataset.indexes:
        labels.append(dataset.indexes[dim])
    return labels


def _matching_order(own: list[pd.Index], polygons: list[pd.Index], count: int) -> Integers:
    """The polygon of each value. Only labels that have nothing to do with each other leave it to the position."""
    pairs = [(one, other) for one in own for other in polygons if other.is_unique]
    counting = pd.RangeIndex(count)
    labelled = [(one, other) for one, other in pairs if not other.equals(counting)]
    for one, other in labelled:
        if one.isin(other).all():
            return np.asarray(other.get_indexer(one))
    for one, other in labelled:
        if one.isin(other).any() and not one.equals(counting):
            raise GeostatError(
                f"support has no polygon for {listing(one[~one.isin(other)][:5])}, though it has for other regions "
                "of the data. Give both the same labels."
            )
    for one, other in pairs:  # a mere numbering comes last
        if one.isin(other).all():
            return np.asarray(other.get_indexer(one))
    if any(one.inferred_type == other.inferred_type == "string" for one, other in pairs):
        warn("The data's regions and the polygons of support share no label, so they are paired in their order.")
    return np.arange(count)


def _check_degrees(geometries: Geometries, labels: pd.Index) -> None:
    """Refuse coordinates that cannot be degrees, and warn of polygons that could go either way round the globe."""
    x, y = shapely.get_coordinates(geometries).T
    if ((x < LONGITUDE_LIMITS[0]) | (x > LONGITUDE_LIMITS[1]) | (np.abs(y) > 90.001)).any():
        raise GeostatError(
            "The polygons are taken as longitude and latitude, but their coordinates are impossible as degrees. "
            'Give them their CRS, as in geopandas.GeoSeries(polygons, crs="EPSG:...").'
        )
    steps, owners = outlines.longitude_steps(geometries)
    doubtful = np.unique(owners[(steps > 180) & (steps <= outlines.LONGEST_EDGE)])
    if doubtful.size:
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
        unsure = [at for at, reading in readings if reading.doubtful and reading.as_drawn == as_drawn]
        if unsure:
            warn(
                f"Region {listing(labels[unsure[:5]])} could go either way round the globe, and is taken to go {way}. "
                "For the long way, add vertices with .segmentize(90); for the short way, continue past the seam, as in "
                "box(170, 0, 190, 10)."
            )


def _coordinates(geometries: Geometries, given: GivenGeometries, reference: Reference) -> xr.Dataset:
    """The labels of the regions, a point inside each, and their further columns as variables."""
    crs = reference.parsed_crs
    labels = given.labels
    if isinstance(labels, pd.MultiIndex) or labels.inferred_type.startswith("mixed"):
        labels = labels.map(str)
    coordinates = {REGION: xr.Variable(REGION, np.array(labels.tolist()), {"long_name": str(labels.name or REGION)})}

    inside = shapely.bounds(shapely.point_on_surface(geometries))
    names = ("lon", "lat") if reference.angular and not crs else ("x", "y")
    attributes = axis_attributes(crs, reference.angular, reference.unit)
    for axis, name in enumerate(names):
        attrs = {**attributes[axis], "long_name": f"{name} of a point in the region", MARK: "xy"[axis]}
        coordinates[name] = xr.Variable(REGION, inside[:, axis], attrs)

    columns = given.columns or {}
    name_column = next((column for column in columns if str(column).lower() == "name"), None)
    if name_column is not None:
        region_names = np.array(pd.Series(columns[name_column].values).fillna("").tolist(), str)
        coordinates[_REGION_NAME] = xr.Variable(REGION, region_names, {"long_name": "name"})
    variables = {
        name: values
        for name, values in columns.items()
        if isinstance(name, str) and name not in coordinates and name != "crs"
    }
    if crs:
        coordinates["crs"] = mapping_variable(crs)
    return xr.Dataset(variables, coordinates)
