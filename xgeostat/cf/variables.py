"""Picking variables out of what the user passed."""

import difflib
import math
from collections.abc import Hashable, Iterable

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


def as_dataset(data: object, what: str = "onto") -> xr.Dataset:
    """Any input as a Dataset whose coordinates can be read: with indexes, and with angles in degrees."""
    return with_standard_units(_with_indexes(plain_dataset(data, what)))


def _with_indexes(dataset: xr.Dataset) -> xr.Dataset:
    """Give an index to the coordinates of dimensions that have none, as when a file was opened without."""
    bare = [dim for dim in dataset.dims if dim in dataset.coords and dim not in dataset.xindexes]
    labels = {dim: dataset.variables[dim].to_index_variable() for dim in bare if dataset[dim].dims == (dim,)}
    if not labels:
        return dataset
    return dataset.assign_coords(labels)


def plain_dataset(data: object, what: str = "the data") -> xr.Dataset:
    """Any input as a Dataset with the same contents."""
    if isinstance(data, xr.Dataset):
        dataset = data
    elif isinstance(data, xr.DataArray):
        dataset = data.coords.to_dataset()
        if data.name not in data.coords:
            dataset = dataset.assign({data.name or UNNAMED: data.variable})
    elif isinstance(data, pd.DataFrame):
        dataset = from_frame(data)
    elif isinstance(data, pd.Series) and hasattr(data, "crs"):
        dataset = from_frame(data.to_frame("geometry"))
    else:
        raise GeostatError(
            f"{what} is a {type(data).__name__}, but must be a Dataset, DataArray or DataFrame with spatial "
            "coordinates. For a regular grid, use xg.grid(like=data, resolution=...); for polygons, block_krige."
        )
    return with_point_coordinates(with_outlines_read(dataset))


def as_observations(data: object, what: str = "the data") -> xr.Dataset:
    """A dataset in which station series, however they were stored, lie along time and station."""
    return orthogonal(as_dataset(data, what))


def choose_variable(dataset: xr.Dataset, var: Hashable | None, others: Iterable[Hashable] = ()) -> Hashable:
    """The variable to work on: `var`, or else the only one that holds measurements. `others` have another role."""
    if isinstance(var, list):
        raise GeostatError(
            f"This takes one variable, not the list {var}. Call it for each, or use krige, block_krige or "
            "cross_validate, which take several."
        )
    if var is not None:
        _require_variable(dataset, var)
        return var
    if len(dataset.data_vars) == 1:
        return next(iter(dataset.data_vars))
    found = _measured(dataset, others)
    if len(found) != 1:
        example = f", for example {found[0]!r}" if found else ""
        raise GeostatError(f"Say which variable to use{example}. The candidates are: {listing(found)}.")
    return found[0]


def with_only(dataset: xr.Dataset, var: Hashable) -> xr.Dataset:
    """The dataset without its other measurements. What places or describes this variable stays."""
    _require_variable(dataset, var)
    return dataset.drop_vars([name for name in _measured(dataset, ()) if name != var])


def _require_variable(dataset: xr.Dataset, var: object) -> None:
    if isinstance(var, Hashable) and var in dataset.variables:
        return
    names = {str(name).lower(): name for name in dataset.data_vars}
    close = difflib.get_close_matches(str(var).lower(), names, n=1, cutoff=0.75)
    hint = ""
    if close:
        hint = f"Did you mean {names[close[0]]!r}? "
    raise GeostatError(f"There is no variable {var!r}. {hint}Choose one of: {listing(dataset.data_vars)}.")


def _measured(dataset: xr.Dataset, others: Iterable[Hashable]) -> list[Hashable]:
    """The numeric data variables that vary in space, and neither place nor describe another."""
    spatial_axes = find_axes(dataset)
    taken = {*others, *spatial_axes.names, *_describing(dataset), *rules.bounds_names(dataset), *mapping_names(dataset)}
    found = [
        name
        for name, entry in dataset.data_vars.items()
        if name not in taken and is_numeric(entry) and set(spatial_axes.dims) <= set(entry.dims)
    ]
    # Further coordinates and a table's row numbers count only if nothing else is left.
    found = [name for name in found if not rules.is_position(name, {})] or found
    return [name for name in found if not str(name).startswith("Unnamed: ")] or found


def _describing(dataset: xr.Dataset) -> set[Hashable]:
    """The variables that name the stations, or are ancillary to another, as a variance is."""
    found = {name for name, entry in dataset.variables.items() if "cf_role" in entry.attrs}
    for main, entry in dataset.items():
        found.update((rules.link(entry, "ancillary_variables") or "").split())
        found.update(f"{main}_{part}" for part in ("variance", "status", "coverage"))
    return found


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
    missing = [dim for dim in spatial_axes.dims if dim not in values.dims]
    if missing:
        raise GeostatError(
            f"{values.name!r} does not vary along {listing(missing)}, where its coordinates "
            f"{listing(spatial_axes.names)} lie. Choose another variable, or other coordinates with .geostat.locate."
        )
    if not values.size:
        raise GeostatError(f"{values.name!r} is empty: its sizes are {dict(values.sizes)}. Check the selection.")
    return tuple(dim for dim in values.dims if dim not in spatial_axes.dims)


def conform(array: xr.DataArray, like: xr.Dataset, dims: tuple[Hashable, ...], what: str) -> xr.Variable:
    """The array with the labels of `like`, and no dimensions but some of `dims`."""
    extra = [dim for dim in array.dims if dim not in dims and array.sizes[dim] > 1]
    if extra:
        raise GeostatError(
            f"{what} varies along {listing(extra)}, but may vary only along {listing(dims)}. "
            f"Select or average first, for example .isel({extra[0]}=0)."
        )
    array = array.isel({dim: 0 for dim in array.dims if dim not in dims})
    own = with_standard_units(array.coords.to_dataset())
    for dim in array.dims:
        labels = _labels(own, dim)
        wanted = _labels(like, dim)
        if labels is not None and wanted is not None and not labels.equals(wanted):
            places = labels.get_indexer(wanted) if labels.is_unique else np.array([-1])
            if (places < 0).any():
                raise GeostatError(
                    f"{what} has no single value at {dim} = {wanted[int(np.argmin(places))]}. "
                    f"Bring it to the same {dim} first, with .reindex, .sel(method='nearest') or .interp."
                )
            array = array.isel({dim: places})
            own = own.isel({dim: places})
        elif array.sizes[dim] != like.sizes[dim]:
            raise GeostatError(
                f"{what} has {array.sizes[dim]} entries along {dim}, where {like.sizes[dim]} are needed. "
                "Give both the same labels."
            )
    _require_same_places(own, like, what)
    return array.variable


def _labels(dataset: xr.Dataset, dim: Hashable) -> pd.Index | None:
    entry = dataset.variables.get(dim)
    if entry is None or entry.dims != (dim,):
        return None
    return entry.to_index()


def _require_same_places(own: xr.Dataset, like: xr.Dataset, what: str) -> None:
    """Refuse positions that differ from those of `like`.

    Stations and curvilinear grids often have no labels, so only their positions can show another order.
    """
    for name, entry in own.variables.items():
        other = like.variables.get(name)
        is_position = rules.is_position(name, entry.attrs)
        if other is None or not is_position or not is_numeric(entry) or not entry.ndim or entry.sizes != other.sizes:
            continue
        is_labelled = all(_labels(own, dim) is not None and _labels(like, dim) is not None for dim in entry.dims)
        if is_labelled:
            continue
        some = {}
        if entry.ndim > 1:  # of a mesh, a sample will do
            some = {dim: slice(None, None, math.ceil(size / 64)) for dim, size in entry.sizes.items() if size}
        here, there = (np.asarray(read_now(one.isel(some)).transpose(*entry.dims), float) for one in (entry, other))
        gaps = np.abs(here - there)
        if rules.strength("longitude", name, entry.attrs) is not None:
            gaps = np.minimum(gaps % 360, -gaps % 360)
        if (gaps > 1e-6 * np.abs(there) + 1e-4 * np.ptp(np.nan_to_num(there))).any():
            raise GeostatError(
                f"{what} has other values of {name!r} than the places that it is for, or has them in another order. "
                "Give both the same labels, so that they can be matched."
            )
