"""Grids and the bounds of their cells."""

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.places.grid_mapping import axis_attributes, mapping_variable
from xgeostat.geometry.reference import Reference


def regular_grid(edges: list[Floats], reference: Reference) -> xr.Dataset:
    """A grid without data, from the cell edges along x and y."""
    crs = reference.parsed_crs
    attributes: list[dict[str, str]] = [{}, {}]
    if not reference.detached:
        attributes = axis_attributes(crs, reference.angular, reference.unit)
    names = _axis_names(reference)
    coordinates: dict[str, xr.Variable] = {}
    for axis in reversed(range(len(edges))):
        coordinates |= _axis_variables(names[axis], "XY"[axis], attributes[axis], edges[axis])
    if crs:
        coordinates["crs"] = mapping_variable(crs, reference.unit)
    return xr.Dataset(coords=coordinates)


def _axis_names(reference: Reference) -> tuple[str, str]:
    crs = reference.parsed_crs
    is_rotated = reference.detached or (crs is not None and crs.is_geographic and crs.is_derived)
    if is_rotated:
        return "rlon", "rlat"
    if reference.angular:
        return "lon", "lat"
    return "x", "y"


def _axis_variables(name: str, letter: str, attrs: dict[str, str], edges: Floats) -> dict[str, xr.Variable]:
    """The centres of the cells along one axis, and their bounds."""
    if "units" in attrs:
        attrs = attrs | {"axis": letter}
    # Rounding lets users select by the decimal numbers they expect, such as 39.95.
    digits = 9 - int(np.floor(np.log10(edges[1] - edges[0])))
    centers = np.round((edges[:-1] + edges[1:]) / 2, digits)
    bounds = np.round(np.column_stack([edges[:-1], edges[1:]]), digits)
    return {
        name: xr.Variable(name, centers, attrs | {"bounds": f"{name}_bounds"}, {"_FillValue": None}),
        f"{name}_bounds": xr.Variable((name, "side"), bounds, encoding={"_FillValue": None}),
    }
