"""Tables and geometry arrays as datasets of points."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xgeostat._types import Geometries
from xgeostat.cf.places.grid_mapping import axis_attributes, mapping_names, mapping_variable, user_crs
from xgeostat.cf.rules import MARK
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.reference import crs_reference


def from_frame(table: pd.DataFrame) -> xr.Dataset:
    """A table as a dataset. Its one dimension is named after the index, or else "point"."""
    if isinstance(table.index, pd.MultiIndex):
        table = table.reset_index()
    dim = str(table.index.name or "point")
    active = getattr(table, "active_geometry_name", None)
    if active is not None:
        idle = [name for name, column in table.items() if name != active and str(column.dtype) == "geometry"]
        table = table.drop(columns=idle)
    variables = {str(name): xr.Variable(dim, column.to_numpy()) for name, column in table.items()}
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            variables[str(name)] = xr.Variable(dim, column.array)
        elif pd.api.types.is_numeric_dtype(column) and not isinstance(column.dtype, np.dtype):
            variables[str(name)] = xr.Variable(dim, column.to_numpy(float, na_value=np.nan))
        elif getattr(column.array, "crs", None):
            variables[str(name)].attrs["crs"] = column.array.crs
    if dim in variables:
        return xr.Dataset(variables)
    return xr.Dataset(variables, {dim: table.index.to_numpy()})


def geometry_name(dataset: xr.Dataset) -> Hashable | None:
    """The variable that holds shapely geometries, as xvec and `GeoDataFrame.to_xarray` make them."""
    found = [name for name, entry in dataset.variables.items() if _holds_geometries(entry)]
    if len(found) < 2:
        return next(iter(found), None)
    indexed = [name for name in found if name in dataset.xindexes]
    if len(indexed) == 1:
        return indexed[0]
    chosen = "geometry" if "geometry" in found else found[0]
    warn(f"The data have several geometries ({listing(found)}), and {chosen!r} is used. To choose, drop the others.")
    return chosen


def _holds_geometries(entry: xr.Variable) -> bool:
    if entry.ndim != 1 or entry.dtype.kind != "O" or entry.chunks:
        return False
    return any(isinstance(value, shapely.Geometry) for value in np.asarray(entry[:20].values, object))


def geometries_of(dataset: xr.Dataset, name: Hashable) -> tuple[Geometries, object]:
    """The geometries, and their CRS if they have one."""
    entry = dataset.variables[name]
    data = entry.data
    if not isinstance(entry.dtype, np.dtype):  # xarray wraps the geometry array of geopandas
        data = getattr(data, "array", data)
    crs = getattr(dataset.xindexes.get(name), "crs", None) or entry.attrs.get("crs") or getattr(data, "crs", None)
    values = np.array(entry.values, object)
    values[~shapely.is_geometry(values)] = None
    return values, crs


def are_points(shapes: Geometries) -> bool:
    return bool((shapely.get_type_id(shapes) <= 0).all())


def with_point_coordinates(dataset: xr.Dataset) -> xr.Dataset:
    """Give point geometries plain coordinates beside them."""
    name = geometry_name(dataset)
    if name is None or any(entry.attrs.get(MARK) == "x" for entry in dataset.variables.values()):
        return dataset
    shapes, crs = geometries_of(dataset, name)
    if not are_points(shapes):
        return dataset
    system = None
    names = ("x", "y")
    attributes: list[dict[str, str]] = [{}, {}]
    if crs is not None:
        system = user_crs(crs)
        reference = crs_reference(system)
        attributes = axis_attributes(system, reference.angular, reference.unit)
        if reference.angular and not reference.crs:
            names = ("lon", "lat")
    if any(other in dataset.dims for other in names):
        raise GeostatError(f"The data have both point geometries ({name!r}) and a dimension {names[0]!r}. Drop one.")
    places = shapely.bounds(shapes)
    dims = dataset[name].dims
    coordinates = {
        other: xr.Variable(dims, places[:, at], {**attributes[at], MARK: "xy"[at]}) for at, other in enumerate(names)
    }
    if system is None:
        return dataset.assign_coords(coordinates)
    return dataset.drop_vars(mapping_names(dataset)).assign_coords(coordinates | {"crs": mapping_variable(system)})
