"""Bringing the units of coordinates to where the rest of the package looks for them, and radians to degrees."""

import re
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat.cf import elementwise, rules
from xgeostat.cf.values.packing import unpacked
from xgeostat.errors import warn

# MPAS and its relatives write these in radians, and often do not say so.
_USUALLY_RADIANS = r"lon(Cell|Edge|Vertex)"


def with_standard_units(dataset: xr.Dataset, angles: Collection[Hashable] = ()) -> xr.Dataset:
    """Every unit in the attribute "units", positions unpacked, and longitude and latitude in degrees.

    `angles` names further variables that are known to be longitude or latitude.
    """
    dataset = _replaced(dataset, {name: _with_units_attribute(entry) for name, entry in dataset.variables.items()})
    positions = {name: entry for name, entry in dataset.variables.items() if _is_position(name, entry)}
    dataset = _replaced(dataset, {name: unpacked(entry, repr(name)) for name, entry in positions.items()})
    in_radians = [
        name
        for name, entry in dataset.variables.items()
        if units.is_radians(entry.attrs.get("units")) and (name in angles or _is_angle(name, entry))
    ]
    in_radians += _unstated_radians(dataset)
    in_radians += [rules.link(dataset[name], "bounds") for name in in_radians]
    return _replaced(dataset, {name: _in_degrees(dataset.variables[name]) for name in in_radians if name in dataset})


def _replaced(dataset: xr.Dataset, variables: dict[Hashable, xr.Variable]) -> xr.Dataset:
    changed = {name: entry for name, entry in variables.items() if entry is not dataset.variables[name]}
    if not changed:
        return dataset
    coordinates = {name: entry for name, entry in changed.items() if name in dataset.coords}
    others = {name: entry for name, entry in changed.items() if name not in coordinates}
    return dataset.assign_coords(coordinates).assign(others)


def _with_units_attribute(variable: xr.Variable) -> xr.Variable:
    """The variable with its unit in "units", if pint, the encoding or another spelling of the attribute has it."""
    stored = variable._data
    if hasattr(stored, "magnitude") and hasattr(stored, "units"):  # a quantity of pint
        return xr.Variable(variable.dims, stored.magnitude, variable.attrs | {"units": str(stored.units)})
    if "units" in variable.attrs or getattr(variable.dtype, "kind", "O") not in "iuf":
        return variable
    elsewhere = [value for key, value in variable.attrs.items() if str(key).lower() in ("unit", "units")]
    stated = next(iter(elsewhere), variable.encoding.get("units"))
    if not isinstance(stated, str) or " since " in stated:
        return variable
    labelled = variable.copy(deep=False)
    labelled.attrs["units"] = stated
    return labelled


def _is_position(name: Hashable, variable: xr.Variable) -> bool:
    is_number = getattr(variable.dtype, "kind", "O") in "iuf"
    return is_number and (rules.is_position(name, variable.attrs) or rules.MARK in variable.attrs)


def _is_angle(name: Hashable, variable: xr.Variable) -> bool:
    return rules.is_longitude_or_latitude(name, variable.attrs) or rules.is_rotated(name, variable.attrs)


def _unstated_radians(dataset: xr.Dataset) -> list[Hashable]:
    """Longitudes and latitudes without a unit that have the names of a model in radians, and fit that range."""
    found: list[Hashable] = []
    for name in dataset.variables:
        pair = [name, str(name).replace("lon", "lat").replace("Lon", "Lat").replace("LON", "LAT")]
        has_latitude = pair[1] != name and pair[1] in dataset.variables
        if not has_latitude or name in rules.bounds_names(dataset):
            continue
        if not all(_is_position(one, dataset.variables[one]) for one in pair):
            continue
        longitude, latitude = (dataset.variables[one] for one in pair)
        by_name = re.fullmatch(_USUALLY_RADIANS, str(name)) is not None
        if "units" in longitude.attrs or not longitude.size or not (by_name or elementwise.in_memory(longitude)):
            continue
        longitude = elementwise.read_now(longitude)
        latitude = elementwise.read_now(latitude)
        fit_radians = abs(latitude).max() <= np.pi / 2 + 1e-6 and abs(longitude).max() <= 2 * np.pi + 1e-6
        if not fit_radians:
            continue
        cure = 'Say which they are with a units attribute, "radians" or "degrees_east" and "degrees_north".'
        if by_name:
            warn(f"{pair[0]!r} and {pair[1]!r} state no unit, and are taken as radians. {cure}")
            found += pair
        elif longitude.max() - longitude.min() > 6 and latitude.max() - latitude.min() > 2.5:
            warn(f"{pair[0]!r} and {pair[1]!r} are taken as degrees, but would just span the globe in radians. {cure}")
    return found


def _in_degrees(variable: xr.Variable) -> xr.Variable:
    converted = elementwise.apply(_degrees, variable.to_base_variable(), float)
    attrs = {key: value for key, value in variable.attrs.items() if not str(key).startswith(("valid_", "actual_"))}
    return xr.Variable(variable.dims, converted._data, attrs | {"units": "degrees"})


def _degrees(radians: np.ndarray) -> np.ndarray:
    return np.asarray(np.degrees(radians.astype(float)))
