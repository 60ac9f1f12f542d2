"""The coordinates that a result takes over from its data and its target."""

import contextlib
from collections.abc import Hashable, Mapping
from dataclasses import replace

import xarray as xr

from xgeostat.cf import rules
from xgeostat.cf.layouts import with_text_labels
from xgeostat.cf.names import LIMITS
from xgeostat.cf.places.axes import SpatialAxes, describe_axes, find_axes
from xgeostat.cf.places.grid_mapping import axis_attributes, mapping_names, mapping_variable
from xgeostat.cf.places.outlines import OUTLINES
from xgeostat.cf.time_rules import is_time
from xgeostat.errors import GeostatError
from xgeostat.geometry.reference import Reference, convert_horizontal, parse_crs

_MOST_EAGER_CELLS = 2**23
_TIME_ENCODING = ("units", "calendar", "dtype")
_LINKS = (*LIMITS, "formula_terms", "grid_mapping", "coordinates")


def coordinates_along(dataset: xr.Dataset, dims: tuple[Hashable, ...], keep: Mapping[Hashable, bool]) -> xr.Dataset:
    """The coordinates that lie along these dimensions, with their bounds. `keep` overrules for single names."""
    chosen = [
        name
        for name, entry in dataset.coords.items()
        if keep.get(name, bool(entry.dims) and set(entry.dims) <= set(dims))
    ]
    chosen += [name for name, wanted in keep.items() if wanted and name not in chosen]
    links = {name: _links(dataset, name, dims) for name in chosen}
    limits = {linked[key] for linked in links.values() for key in LIMITS if key in linked}
    terms = {term for linked in links.values() for term in _terms(linked.get("formula_terms"))}
    out = dataset.drop_vars([name for name in dataset.variables if name not in {*chosen, *limits, *terms}])
    out = out.set_coords(list(out.data_vars)).copy()
    for name, entry in out.variables.items():
        entry.attrs = {key: value for key, value in entry.attrs.items() if key not in _LINKS} | links.get(name, {})
        kept = [OUTLINES]
        if "units" in entry.encoding:
            kept += _TIME_ENCODING
        entry.encoding = {key: entry.encoding[key] for key in kept if key in entry.encoding}
        is_described = bool({"long_name", "standard_name"} & set(entry.attrs))
        if is_time(entry) and name not in limits:
            entry.attrs.setdefault("standard_name", "time")
        elif name not in limits and not is_described and entry.ndim:
            entry.attrs["long_name"] = str(name)
        if entry.dtype.kind == "f":
            entry.encoding["_FillValue"] = None
    out.attrs = {}
    out.encoding = {}
    return out


def _links(dataset: xr.Dataset, name: Hashable, dims: tuple[Hashable, ...]) -> dict[str, str]:
    """A coordinate's attributes that name other variables, if a result along `dims` can have all of those."""
    entry = dataset.variables[name]
    named = {key: rules.link(entry, key) for key in LIMITS}
    links = {key: linked for key, linked in named.items() if linked and linked in dataset.variables}
    formula = rules.link(entry, "formula_terms")
    if formula and all(term in dataset.variables and set(dataset[term].dims) <= set(dims) for term in _terms(formula)):
        links["formula_terms"] = formula
    return links


def _terms(formula: str | None) -> list[str]:
    """The variables in formula terms such as "a: ap b: b"."""
    return [word for word in (formula or "").split() if not word.endswith(":")]


def step_coordinates(dataset: xr.Dataset, spatial_axes: SpatialAxes, dims: tuple[Hashable, ...]) -> xr.Dataset:
    """What labels the steps of the data: the coordinates along `dims`, and scalar ones such as a date."""
    placing = {*spatial_axes.names, *mapping_names(dataset)}
    keep = {
        name: name not in placing and all(rules.strength(role, name, entry.attrs) is None for role in rules.RULES)
        for name, entry in dataset.coords.items()
        if not entry.dims or name in placing
    }
    return coordinates_along(dataset, dims, keep)


def place_coordinates(dataset: xr.Dataset, spatial_axes: SpatialAxes, data: Reference) -> xr.Dataset:
    """What labels the places of a target, with the CF attributes and the CRS that its coordinates lacked."""
    # A projected grid that was read by its longitude and latitude is still a projected grid.
    native = spatial_axes
    with contextlib.suppress(GeostatError):
        own = find_axes(dataset)
        if own.dims == spatial_axes.dims and own.mapping:
            native = own
    identifiers = [
        name for name, entry in dataset.items() if "cf_role" in entry.attrs and entry.dims == spatial_axes.dims
    ]
    wanted = [*spatial_axes.names, *native.names, *identifiers]
    if native.mapping is not None:
        wanted.append(native.mapping)
    out = coordinates_along(dataset, spatial_axes.dims, dict.fromkeys(wanted, True))
    reference = native.reference
    if not reference.on_earth and data.on_earth:  # it was taken to be in the data's CRS
        reference = replace(reference, crs=data.crs, unit=reference.unit or data.unit)
    describe_axes(out, spatial_axes)
    describe_axes(out, replace(native, reference=reference))
    if native.mapping is not None:
        out[native.mapping].attrs.setdefault(
            "crs_wkt", out[native.mapping].attrs.get("spatial_ref") or parse_crs(reference.crs).to_wkt()
        )
    elif reference.on_earth and reference.axes > 1 and "crs" not in out.variables and out[native.names[0]].ndim < 2:
        out = out.assign_coords(crs=mapping_variable(parse_crs(reference.crs), reference.unit))
    return with_text_labels(_with_true_degrees(out, native))


def _with_true_degrees(places: xr.Dataset, spatial_axes: SpatialAxes) -> xr.Dataset:
    """Give a rotated grid its true longitude and latitude, without which few tools read it."""
    reference = spatial_axes.reference
    is_rotated = reference.angular and reference.crs is not None
    if not is_rotated or len(spatial_axes.names) < 2:
        return places
    x, y = (places[name] for name in spatial_axes.names[:2])
    present = any(
        rules.strength("longitude", name, entry.attrs) is not None for name, entry in places.variables.items()
    )
    if present or x.size * y.size > _MOST_EAGER_CELLS:
        return places
    x, y = xr.broadcast(x, y)
    degrees = convert_horizontal(x.values.astype(float), y.values.astype(float), reference, Reference(2, True))
    pairs = zip(("lon", "lat"), degrees, axis_attributes(None, True, None), strict=True)
    return places.assign_coords(
        {
            name: xr.Variable(x.dims, values, attrs).transpose(*spatial_axes.dims, missing_dims="ignore")
            for name, values, attrs in pairs
        }
    )
