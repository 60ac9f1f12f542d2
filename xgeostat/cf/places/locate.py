"""Telling a dataset where it lies."""

from collections.abc import Hashable

import pyproj
import xarray as xr

from xgeostat.cf import rules
from xgeostat.cf.places.axes import describe_axes, find_axes
from xgeostat.cf.places.coordinate_units import with_standard_units
from xgeostat.cf.places.grid_mapping import mapping_names, mapping_variable, user_crs
from xgeostat.cf.variables import is_numeric
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry.reference import crs_unit


def locate(dataset: xr.Dataset, x: Hashable | None, y: Hashable | None, z: Hashable | None, crs: object) -> xr.Dataset:
    """A copy in which these variables are marked as the coordinates, and which has this CRS as its grid mapping."""
    named = {axis: name for axis, name in zip("xyz", (x, y, z), strict=True) if name is not None}
    _check_names(dataset, named)
    # Naming x alone means a line, so an earlier y loses its mark too.
    remarked = set(named)
    if x is not None:
        remarked.add("y")
    out = dataset.copy()
    system = None
    if crs is not None:
        system = user_crs(crs)
        out = out.drop_vars(mapping_names(out))
        if x is None:
            found = _names_for(out, projected=not system.is_geographic or system.is_derived)
            named |= dict(zip("xy", found, strict=False))
            remarked.update(named)
    for entry in out.variables.values():
        if entry.attrs.get(rules.MARK) in remarked:
            del entry.attrs[rules.MARK]
    out = out.set_coords(list(named.values()))
    for axis, name in named.items():
        out[name].attrs |= {rules.MARK: axis}

    if system is None:
        out = with_standard_units(out)
    else:
        out = _with_crs(out, system, [named[axis] for axis in "xy" if axis in named])
    spatial_axes = find_axes(out).announced()
    if system is not None:  # only now is the unit of its offsets known
        out = out.assign_coords(crs=mapping_variable(system, spatial_axes.reference.unit))
    describe_axes(out, spatial_axes)
    return out


def _check_names(dataset: xr.Dataset, named: dict[str, Hashable]) -> None:
    if "y" in named and "x" not in named:
        raise GeostatError("y is named without x. Name both, or only x for data along a line.")
    if len(set(named.values())) < len(named):
        raise GeostatError(f"The same variable is named for two axes: {named}. Name a different one for each.")
    numeric = [name for name, entry in dataset.variables.items() if is_numeric(entry)]
    for axis, name in named.items():
        if name not in numeric:
            raise GeostatError(
                f"{axis}={name!r} is not a variable that holds numbers. Choose from: {listing(numeric)}."
            )


def _with_crs(dataset: xr.Dataset, system: pyproj.CRS, horizontal: list[Hashable]) -> xr.Dataset:
    """The dataset with a grid mapping for the coordinates `horizontal`, which all its variables link to."""
    angles = horizontal if system.is_geographic else []
    out = with_standard_units(dataset, angles).assign_coords(crs=mapping_variable(system))
    for array in out.data_vars.values():
        array.encoding.pop("grid_mapping", None)
        array.attrs["grid_mapping"] = "crs"
    # `find_axes` must see any units that contradict the CRS, so none is overwritten.
    for name in horizontal:
        out[name].attrs.pop("standard_name", None)
        if not system.is_geographic and rules.strength("longitude", name, out[name].attrs) is not None:
            out[name].attrs.setdefault("units", crs_unit(system))
    return out


def _names_for(dataset: xr.Dataset, projected: bool) -> tuple[Hashable, ...]:
    """The coordinates that a CRS is about, where there are both degrees and others."""
    degrees = [name for name, entry in dataset.variables.items() if rules.is_longitude_or_latitude(name, entry.attrs)]
    if projected and degrees:
        try:
            return find_axes(dataset.drop_vars(degrees)).names[:2]
        except GeostatError:
            raise GeostatError(
                f"The CRS is projected or rotated, but {listing(degrees)} look like longitude and latitude. "
                "If they are not, name them: locate(x=..., y=..., crs=...)."
            ) from None
    return find_axes(dataset).names[:2]
