"""Stations in NetCDF files."""

import math
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf import layouts, rules
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.places.grid_mapping import mapping_names
from xgeostat.cf.reading import sizes
from xgeostat.cf.reading.hints import Hints, masked, placed
from xgeostat.cf.tables import columns, hemispheres, texts
from xgeostat.cf.tables.rows import Rows
from xgeostat.cf.values.missing import decoded
from xgeostat.errors import GeostatError, listing


def open_netcdf(path: Path, whole: bool = False) -> xr.Dataset:
    """A NetCDF file, which stays on disk unless it is to be read `whole`."""
    try:
        _check_sizes(path, whole)
        dataset = xr.open_dataset(path, decode_timedelta=False)
        if whole:
            with dataset:
                dataset.load()
    except GeostatError:
        raise
    except (OSError, OverflowError, RuntimeError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise GeostatError(f"{path.name} cannot be read as NetCDF: {reason}") from error
    return dataset


def _check_sizes(path: Path, whole: bool) -> None:
    """Refuse a file that declares far more than it holds, before any of it is read."""
    import netCDF4
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    stored = 0
    loaded = 0
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as file:
        is_classic = file.data_model.startswith("NETCDF3")
        for name, entry in file.variables.items():
            count = math.prod(entry.shape)
            width = np.dtype(entry.dtype).itemsize
            stored += count * width
            # xarray reads the labels of dimensions, and strings, on opening.
            if whole or name in file.dimensions or entry.dtype is str:
                loaded += count * (1 if entry.dtype == "S1" else max(width, 8))
    if is_classic and stored > path.stat().st_size:
        raise GeostatError(
            f"{path.name} declares {stored:,} bytes of values but has {path.stat().st_size:,}, so it was cut short. "
            "Copy or download it again."
        )
    sizes.require_loadable(loaded, path, "Check its dimensions, or open it with xr.open_dataset(..., chunks={}).")


def _north_and_east(dataset: xr.Dataset, hints: Hints) -> xr.Dataset:
    """The dataset with coordinates in degrees south or west counted the usual way."""
    attrs = {
        name: {"units": str(entry.attrs["units"])}
        for name, entry in dataset.variables.items()
        if "units" in entry.attrs and entry.dtype.kind in "if"
    }
    for name in hemispheres.take_from_headers(attrs, hints):
        entry = dataset.variables[name]
        dataset[name] = (entry.dims, hemispheres.reversed_sign(name, entry.values), entry.attrs | attrs[name])
    return dataset


def read_stations(path: Path, hints: Hints) -> xr.Dataset:
    """The stations of a file in any CF layout, in memory and along (time, station)."""
    dataset = masked(decoded(open_netcdf(path, whole=True)), hints)
    dataset = _north_and_east(layouts.with_text_labels(dataset), hints)
    for option, name in ("time", hints.time), ("station", hints.station):
        if name:
            columns.require_column(option, name, dataset.variables)
    if hints.time is False:
        dataset = dataset.drop_vars("time", errors="ignore")
    elif hints.time not in (None, "time"):
        dataset = dataset.drop_vars("time", errors="ignore").rename({hints.time: "time"})
    dataset = layouts.orthogonal(placed(dataset, hints))
    dims = find_axes(dataset).dims
    if len(dims) > 1:
        raise GeostatError(f"This file holds a grid along {listing(dims)}, not stations. Open it with xr.open_dataset.")
    if not dims or dims == ("time",):
        return dataset
    return _along_station(dataset, dims[0], hints.station).transpose("time", "station", ..., missing_dims="ignore")


def _identifier(dataset: xr.Dataset, dims: tuple[Hashable, ...]) -> Hashable | None:
    return next(
        (name for name, entry in dataset.variables.items() if "cf_role" in entry.attrs and entry.dims == dims), None
    )


def _along_station(dataset: xr.Dataset, dim: Hashable, chosen: str | None) -> xr.Dataset:
    """The dataset with its dimension of places called station, and labelled with the ids if there are any."""
    label = chosen or _identifier(dataset, (dim,))
    if label:
        ids = dataset.variables[label].to_base_variable()
        dataset = dataset.drop_vars({label, dim, "station"}, errors="ignore")
        if dim != "station":
            dataset = dataset.rename_dims({dim: "station"})
        return dataset.assign_coords(station=("station", ids.values, ids.attrs))
    if dim != "station" and "station" not in dataset.variables:
        return dataset.rename({dim: "station"})
    return dataset


def as_rows(dataset: xr.Dataset, source: str, hints: Hints) -> Rows:
    """The stations of one file as rows, one for each station and time, so that other files can be added to them."""
    names = find_axes(dataset).names
    dataset = dataset.drop_vars(rules.bounds_names(dataset))
    lengths = {dim: dataset.sizes[dim] for dim in ("station", "time") if dim in dataset.dims}
    others = [dim for dim in dataset.dims if dim not in lengths]
    if others:
        raise GeostatError(
            f"{source} has values along {listing(others)}, and only stations and times can be joined. Open the files "
            "one by one, and combine them with xarray."
        )
    station = "station" if "station" in dataset.variables else hints.station or _identifier(dataset, ())
    mappings = mapping_names(dataset)
    variables = {}
    for name, entry in dataset.variables.items():
        if name in mappings:
            variables[name] = entry
            continue
        values = entry.to_base_variable().set_dims(lengths).values.ravel()
        if values.dtype.kind == "S":
            values = np.char.strip(np.char.decode(values, "utf-8", "replace"))
        if values.dtype.kind in "OU" and name != "time":
            values = texts.from_objects(values)
        attrs = {key: value for key, value in entry.attrs.items() if key != "bounds"}
        variables[name] = xr.Variable("_row", values, attrs)
    times = pd.Series(variables.pop("time").values) if "time" in variables else None
    data = xr.Dataset(variables).set_coords([*names, *mappings])
    return Rows(data, source, names, None if station is None else str(station), times)
