"""Coordinate reference systems as CF grid mapping variables."""

import warnings
from collections.abc import Hashable, Iterable

import numpy as np
import pyproj
import xarray as xr

from xgeostat import units
from xgeostat.cf.rules import link
from xgeostat.errors import GeostatError
from xgeostat.geometry.reference import crs_unit, scan_unit

_SIGNS = ("grid_mapping_name", "crs_wkt", "spatial_ref")


def user_crs(crs: object) -> pyproj.CRS:
    """The horizontal part of a CRS that is given in any form which pyproj takes."""
    try:
        # By way of WKT, because to_2d fails on subclasses of CRS.
        return pyproj.CRS(pyproj.CRS.from_user_input(crs).to_wkt()).to_2d()
    except pyproj.exceptions.CRSError as error:
        raise GeostatError(f'crs={crs!r} is not understood. Give a code such as "EPSG:28992", or WKT.') from error


def mapping_names(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that are grid mappings."""
    return [
        name
        for name, entry in dataset.variables.items()
        if entry.size == 1 and any(sign in entry.attrs for sign in _SIGNS)
    ]


def find_mapping(dataset: xr.Dataset, variable: Hashable | None) -> Hashable | None:
    """The grid mapping that the variable names; or else the one that others name, or the only one there is."""
    present = mapping_names(dataset)
    own = []
    if variable is not None:
        own = _named_by(dataset, [variable], present)
    present = own or _named_by(dataset, dataset.variables, present) or present
    they_differ = len({str(sorted(dataset[name].attrs.items())) for name in present}) > 1
    if they_differ:
        projected = [name for name in present if dataset[name].attrs.get("grid_mapping_name") != "latitude_longitude"]
        if len(projected) > 1:
            raise GeostatError(
                f"There are several grid mappings ({', '.join(map(str, present))}), and nothing says which holds. "
                'Drop the others, or set one with geostat.locate(crs="EPSG:...").'
            )
        present = projected or present
    return next(iter(present), None)


def _named_by(dataset: xr.Dataset, users: Iterable[Hashable], mappings: list[Hashable]) -> list[Hashable]:
    """Those of the mappings that stand in the `grid_mapping` attribute of any of these variables."""
    words: set[Hashable] = set()
    for name in users:
        words.update(word.rstrip(":") for word in (link(dataset.variables[name], "grid_mapping") or "").split())
    return [name for name in mappings if name in words]


def read_mapping(dataset: xr.Dataset, name: Hashable, axis_unit: str | None) -> pyproj.CRS:
    """The CRS of a grid mapping, for axes in this unit."""
    attrs = dict(dataset[name].attrs)
    for offset in {"false_easting", "false_northing"} & set(attrs):
        # CF gives these in the unit of the axes, and pyproj reads them as metres.
        attrs[offset] = float(attrs[offset]) * units.length_factor(axis_unit, "m")
    try:
        return user_crs(pyproj.CRS.from_cf(attrs))
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise GeostatError(
            f"The grid mapping {name!r} cannot be read ({str(error)[:80]}). "
            'Replace it with .geostat.locate(crs="EPSG:...").'
        ) from error


def mapping_variable(crs: pyproj.CRS, axis_unit: str | None = None) -> xr.Variable:
    """The grid mapping of a CRS, for axes in this unit or else in the CRS's own."""
    with warnings.catch_warnings():
        # CF cannot express every parameter, but crs_wkt holds them all.
        warnings.simplefilter("ignore", UserWarning)
        attrs = crs.to_cf()
    if "grid_mapping_name" not in attrs and crs.coordinate_operation and crs.geodetic_crs:
        attrs = crs.geodetic_crs.to_cf() | _nearest_cf_projection(crs) | attrs
        if attrs["grid_mapping_name"] == "latitude_longitude":
            del attrs["grid_mapping_name"]
    for offset in {"false_easting", "false_northing"} & set(attrs):
        attrs[offset] *= units.length_factor(_offset_unit(crs), axis_unit or crs_unit(crs))
    return xr.Variable((), np.int32(0), attrs)


def _offset_unit(crs: pyproj.CRS) -> str | None:
    """The unit in which the CRS states its false easting, which need not be that of its axes."""
    operation = crs.coordinate_operation
    if crs.is_bound and crs.source_crs:
        operation = crs.source_crs.coordinate_operation
    if operation:
        for parameter in operation.params:
            if "easting" in parameter.name.lower():
                return units.unit_of_metres(parameter.unit_conversion_factor)
    return crs_unit(crs)


def _nearest_cf_projection(crs: pyproj.CRS) -> dict[str, str | float]:
    """Attributes for common projections that CF has no name for, since its tools want one. crs_wkt stays exact."""
    operation = crs.coordinate_operation
    assert operation is not None
    values = {parameter.name: parameter.value for parameter in operation.params}
    names = {"Oblique Stereographic": "stereographic", "Popular Visualisation Pseudo Mercator": "mercator"}
    if operation.method_name not in names:
        return {}
    attrs = {
        "grid_mapping_name": names[operation.method_name],
        "longitude_of_projection_origin": values["Longitude of natural origin"],
        "scale_factor_at_projection_origin": values.get("Scale factor at natural origin", 1.0),
        "false_easting": values["False easting"],
        "false_northing": values["False northing"],
    }
    if attrs["grid_mapping_name"] == "mercator":  # on a sphere
        return attrs | {"semi_minor_axis": 6378137.0, "inverse_flattening": 0.0}
    return attrs | {"latitude_of_projection_origin": values["Latitude of natural origin"]}


def axis_attributes(crs: pyproj.CRS | None, angular: bool, unit: str | None) -> list[dict[str, str]]:
    """The CF attributes of x and y."""
    if angular and (crs is None or not crs.is_derived):
        return [
            {"standard_name": "longitude", "units": "degrees_east"},
            {"standard_name": "latitude", "units": "degrees_north"},
        ]
    if angular:
        return [{"standard_name": f"grid_{name}", "units": "degrees"} for name in ("longitude", "latitude")]
    if crs is not None and unit is not None and unit == scan_unit(crs):
        return [{"standard_name": f"projection_{axis}_coordinate", "units": "rad"} for axis in "xy"]
    # CF wants units wherever there is a standard name.
    if not unit:
        return [{"long_name": axis} for axis in "xy"]
    return [{"standard_name": f"projection_{axis}_coordinate", "units": unit} for axis in "xy"]
