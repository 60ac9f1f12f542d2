"""Grids and the bounds of their cells."""

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.places.grid_mapping import axis_attributes, mapping_variable
from xgeostat.geometry.reference import Reference, parse_crs


def regular_grid(edges: list[Floats], reference: Reference) -> xr.Dataset:
    """A grid without data, from the cell edges along x and y."""
    crs = parse_crs(reference.crs) if reference.crs else None
    rotated = reference.detached or (crs is not None and crs.is_geographic and crs.is_derived)
    names = ("rlon", "rlat") if rotated else ("lon", "lat") if reference.angular else ("x", "y")
    attributes = [{}, {}] if reference.detached else axis_attributes(crs, reference.angular, reference.unit)
    coordinates: dict[str, xr.Variable] = {}
    for name, axis, attrs, sides in reversed(list(zip(names, "XY", attributes, edges, strict=False))):
        # Rounding lets users select by the decimal numbers they expect, such as 39.95.
        digits = 9 - int(np.floor(np.log10(sides[1] - sides[0])))
        attrs = {**attrs, **({"axis": axis} if "units" in attrs else {}), "bounds": f"{name}_bounds"}
        coordinates[name] = xr.Variable(name, np.round((sides[:-1] + sides[1:]) / 2, digits), attrs)
        coordinates[f"{name}_bounds"] = xr.Variable(
            (name, "side"), np.round(np.column_stack([sides[:-1], sides[1:]]), digits)
        )
    for entry in coordinates.values():
        entry.encoding["_FillValue"] = None
    return xr.Dataset(coords=coordinates | ({"crs": mapping_variable(crs, reference.unit)} if crs else {}))
