"""Coordinate reference systems as CF grid mapping variables."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xgeostat import units
from xgeostat.cf.rules import link
from xgeostat.errors import GeostatError

_SIGNS = ("grid_mapping_name", "crs_wkt", "spatial_ref")


def user_crs(crs: object) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError as error:
        raise GeostatError(f'crs={crs!r} is not understood. Give a code such as "EPSG:28992", or WKT.') from error


def mapping_names(dataset: xr.Dataset) -> list[Hashable]:
    return [
        name
        for name, entry in dataset.variables.items()
        if entry.size == 1 and any(sign in entry.attrs for sign in _SIGNS)
    ]


def find_mapping(dataset: xr.Dataset, variable: Hashable | None) -> Hashable | None:
    """The grid mapping that the variable names; or else the one that others name, or the only one there is."""
    present = mapping_names(dataset)
    for users in [variable] * (variable is not None), list(dataset.variables):
        words: set[Hashable] = {
            word.rstrip(":") for name in users for word in (link(dataset[name], "grid_mapping") or "").split()
        }
        if named := [name for name in present if name in words]:
            present = named
            break
    if len({str(sorted(dataset[name].attrs.items())) for name in present}) > 1:
        projected = [name for name in present if dataset[name].attrs.get("grid_mapping_name") != "latitude_longitude"]
        if len(projected) > 1:
            raise GeostatError(
                f"There are several grid mappings ({', '.join(map(str, present))}), and nothing says which holds. "
                'Drop the others, or set one with geostat.locate(crs="EPSG:...").'
            )
        present = projected or present
    return present[0] if present else None


def read_mapping(dataset: xr.Dataset, name: Hashable, axis_unit: str | None) -> pyproj.CRS:
    attrs = dict(dataset[name].attrs)
    for offset in {"false_easting", "false_northing"} & set(attrs):
        # CF gives these in the unit of the axes, and pyproj reads them as metres.
        attrs[offset] = float(attrs[offset]) * units.length_factor(axis_unit, "m")
    try:
        return pyproj.CRS.from_cf(attrs).to_2d()
    except (pyproj.exceptions.CRSError, KeyError, ValueError) as error:
        raise GeostatError(
            f'The grid mapping {name!r} cannot be read ({error}). Replace it with geostat.locate(crs="EPSG:...").'
        ) from error


def mapping_variable(crs: pyproj.CRS) -> xr.Variable:
    with warnings.catch_warnings():
        # CF cannot express every parameter, but crs_wkt holds them all.
        warnings.simplefilter("ignore", UserWarning)
        attrs: dict[str, Any] = crs.to_cf()
    return xr.Variable((), np.int32(0), attrs)


def axis_attributes(crs: pyproj.CRS | None, angular: bool, unit: str | None) -> list[dict[str, str]]:
    """The CF attributes of x and y."""
    if angular and (crs is None or not crs.is_derived):
        return [
            {"standard_name": "longitude", "units": "degrees_east"},
            {"standard_name": "latitude", "units": "degrees_north"},
        ]
    if angular:
        return [{"standard_name": f"grid_{name}", "units": "degrees"} for name in ("longitude", "latitude")]
    return [{"standard_name": f"projection_{axis}_coordinate", **({"units": unit} if unit else {})} for axis in "xy"]
