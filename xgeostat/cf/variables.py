"""Picking variables out of what the user passed."""

import difflib
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf import rules
from xgeostat.cf.elementwise import read_now
from xgeostat.cf.layouts import orthogonal
from xgeostat.cf.places.axes import SpatialAxes, find_axes
from xgeostat.cf.places.coordinate_units import with_standard_units
from xgeostat.cf.places.frames import from_frame, with_point_coordinates
from xgeostat.cf.places.grid_mapping import mapping_names
from xgeostat.cf.places.stored_outlines import with_outlines_read
from xgeostat.cf.values import fill_codes
from xgeostat.cf.values.missing import decoded_array
from xgeostat.errors import GeostatError, listing

#: What the values of a DataArray without a name are called.
UNNAMED = "value"


def as_dataset(data: Any, what: str = "onto") -> xr.Dataset:
    """Any input as a Dataset whose coordinates can be read: with indexes, and with angles in degrees."""
    return with_standard_units(_with_indexes(plain_dataset(data, what)))


def _with_indexes(dataset: xr.Dataset) -> xr.Dataset:
    """A file can be opened without indexes, and its coordinates label the data all the same."""
    bare = [dim for dim in dataset.dims if dim in dataset.coords and dim not in dataset.xindexes]
    labels = {dim: dataset.variables[dim].to_index_variable() for dim in bare if dataset[dim].dims == (dim,)}
    return dataset.assign_coords(labels) if labels else dataset


def plain_dataset(data: Any, what: str = "the data") -> xr.Dataset:
    """Any input as a Dataset with the same contents."""
    if isinstance(data, pd.Series) and hasattr(data, "crs"):
        data = data.to_frame("geometry")
    if isinstance(data, pd.DataFrame):
        data = from_frame(data)
    elif isinstance(data, xr.DataArray):
        dataset = data.coords.to_dataset()
        data = dataset if data.name in data.coords else dataset.assign({data.name or UNNAMED: data.variable})
    if not isinstance(data, xr.Dataset):
        raise GeostatError(
            f"{what} is a {type(data).__name__}, but must be a Dataset, DataArray or DataFrame with spatial "
            "coordinates. For a regular grid, use xg.grid(like=data, resolution=...); for polygons, block_krige."
        )
    return with_point_coordinates(with_outlines_read(data))


def as_observations(data: Any, what: str = "the data") -> xr.Dataset:
    """A dataset in which station series, however they were stored, lie along time and station."""
    return orthogonal(as_dataset(data, what))


def choose_variable(dataset: xr.Dataset, var: Hashable | None, others: Iterable[Hashable] = ()) -> Hashable:
    """`var`, or else the only data variable that has no other role. `others` have one."""
    if isinstance(var, list):
        raise GeostatError(
            f"This takes one variable, not the list {var}. Call it for each, or use krige, block_krige or "
            "cross_validate, which take several."
        )
    if var is not None:
        if not isinstance(var, Hashable) or var not in dataset.variables:
            names = {str(name).lower(): name for name in dataset.data_vars}
            close = [
                f"Did you mean {names[key]!r}? " for key in difflib.get_close_matches(str(var).lower(), names, 1, 0.75)
            ]
            raise GeostatError(
                f"There is no variable {var!r}. {''.join(close)}Choose one of: {listing(dataset.data_vars)}."
            )
        return var
    if len(dataset.data_vars) == 1:
        return next(iter(dataset.data_vars))
    spatial_axes = find_axes(dataset)
    others = [*others, *(name for name, entry in dataset.variables.items() if "cf_role" in entry.attrs)]
    ancillary: list[Hashable] = [
        name for entry in dataset.values() for name in (rules.link(entry, "ancillary_variables") or "").split()
    ]
    ancillary += [
        name
        for name in dataset
        for main in dataset
        if re.fullmatch(rf"{re.escape(str(main))}_(variance|status|coverage)", str(name))
    ]
    taken = {*others, *spatial_axes.names, *ancillary, *rules.bounds_names(dataset), *mapping_names(dataset)}
    found = [
        name
        for name, entry in dataset.data_vars.items()
        if name not in taken and is_numeric(entry) and set(spatial_axes.dims) <= set(entry.dims)
    ]
    found = [name for name in found if all(rules.strength(role, name, {}) is None for role in rules.RULES)] or found
    found = [name for name in found if not str(name).startswith("Unnamed: ")] or found  # a table's row numbers
    if len(found) != 1:
        example = f", for example {found[0]!r}" if found else ""
        raise GeostatError(f"Say which variable to use{example}. The candidates are: {listing(found)}.")
    return found[0]


def is_numeric(array: xr.DataArray | xr.Variable) -> bool:
    return isinstance(array.dtype, np.dtype) and array.dtype.kind in "biuf"


def read_numbers(array: xr.DataArray, what: str) -> xr.DataArray:
    """The array unpacked, with NaN for all that CF calls missing, and watched for codes. Lazy data stay lazy."""
    if not is_numeric(array):
        kind = "text" if array.dtype.kind in "OSU" else array.dtype
        raise GeostatError(f"{what} holds {kind}, not numbers. Convert it or, in a table, pass its words as na_values.")
    array = decoded_array(array, what)
    return xr.DataArray(fill_codes.watched(array.variable, what), array.coords, name=array.name)


def split_dims(values: xr.DataArray, spatial_axes: SpatialAxes) -> tuple[Hashable, ...]:
    """The dimensions of the values that are not spatial."""
    if missing := [dim for dim in spatial_axes.dims if dim not in values.dims]:
        raise GeostatError(
            f"{values.name!r} does not vary along {listing(missing)}, where its coordinates "
            f"{listing(spatial_axes.names)} lie. Choose another variable, or other coordinates with .geostat.locate."
        )
    if not values.size:
        raise GeostatError(f"{values.name!r} is empty: its sizes are {dict(values.sizes)}. Check the selection.")
    return tuple(dim for dim in values.dims if dim not in spatial_axes.dims)


def conform(array: xr.DataArray, like: xr.Dataset, dims: tuple[Hashable, ...], what: str) -> xr.Variable:
    """The array with the labels of `like`, and no dimensions but some of `dims`."""
    if extra := [dim for dim in array.dims if dim not in dims and array.sizes[dim] > 1]:
        raise GeostatError(
            f"{what} varies along {listing(extra)}, but may vary only along {listing(dims)}. "
            f"Select or average first, for example .isel({extra[0]}=0)."
        )
    array = array.isel({dim: 0 for dim in array.dims if dim not in dims})
    own = with_standard_units(array.coords.to_dataset())
    for dim in array.dims:
        labels, wanted = _labels(own, dim), _labels(like, dim)
        if labels is not None and wanted is not None and not labels.equals(wanted):
            places = labels.get_indexer(wanted) if labels.is_unique else np.array([-1])
            if (places < 0).any():
                raise GeostatError(
                    f"{what} has no single value at {dim} = {wanted[int(np.argmin(places))]}. "
                    f"Bring it to the same {dim} first, with .reindex, .sel(method='nearest') or .interp."
                )
            array, own = array.isel({dim: places}), own.isel({dim: places})
        elif array.sizes[dim] != like.sizes[dim]:
            raise GeostatError(
                f"{what} has {array.sizes[dim]} entries along {dim}, where {like.sizes[dim]} are needed. "
                "Give both the same labels."
            )
    _require_same_places(own, like, what)
    return array.variable


def _labels(dataset: xr.Dataset, dim: Hashable) -> pd.Index | None:
    entry = dataset.variables.get(dim)
    return entry.to_index() if entry is not None and entry.dims == (dim,) else None


def _require_same_places(own: xr.Dataset, like: xr.Dataset, what: str) -> None:
    """Stations and curvilinear grids often have no labels, so only their positions can show another order."""
    for name, entry in own.variables.items():
        other = like.variables.get(name)
        is_position = any(rules.strength(role, name, entry.attrs) is not None for role in rules.RULES)
        if other is None or not is_position or not is_numeric(entry) or not entry.ndim or entry.sizes != other.sizes:
            continue
        if all(_labels(own, dim) is not None and _labels(like, dim) is not None for dim in entry.dims):
            continue
        some = {dim: slice(None, None, -(-size // 64)) for dim, size in entry.sizes.items() if entry.ndim > 1 and size}
        here, there = (np.asarray(read_now(one.isel(some)).transpose(*entry.dims), float) for one in (entry, other))
        gaps = np.abs(here - there)
        if rules.strength("longitude", name, entry.attrs) is not None:
            gaps = np.minimum(gaps % 360, -gaps % 360)
        if (gaps > 1e-6 * np.abs(there) + 1e-4 * np.ptp(np.nan_to_num(there))).any():
            raise GeostatError(
                f"{what} has other values of {name!r} than the places that it is for, or has them in another order. "
                "Give both the same labels, so that they can be matched."
            )
