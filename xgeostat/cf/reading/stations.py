"""Station files of every supported kind, as one CF layout."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf import layouts, rules
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.provenance import with_sources
from xgeostat.cf.reading import sizes
from xgeostat.cf.reading.hints import Hints, masked, placed
from xgeostat.cf.results.labels import CONVENTIONS
from xgeostat.cf.tables import columns, hemispheres, text
from xgeostat.cf.tables.rows import from_table
from xgeostat.cf.values.fill_codes import warn_of_fill_codes
from xgeostat.cf.values.missing import decoded
from xgeostat.errors import GeostatError, listing, require_choice

_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def existing_file(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not Path(path).expanduser().is_file():
        raise GeostatError(
            f"There is no file {path if isinstance(path, str | os.PathLike) else type(path).__name__}. Check the path."
        )
    return Path(path).expanduser()


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _NETCDF_MARKS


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


def open_stations(source: Any, hints: Hints, parameter: str | None = None) -> xr.Dataset:
    if hints.decimal is not None:
        require_choice("decimal", hints.decimal, ".,")
    if isinstance(source, pd.DataFrame):
        hints.refuse("a DataFrame", "decimal", "sheet")
        dataset = from_table(_with_plain_columns(source), hints, parameter, as_text=False)
    elif is_netcdf(path := existing_file(source)):
        hints.refuse("NetCDF", "decimal", "sheet", "time_format")
        if parameter is not None:
            raise GeostatError("parameter cannot apply to NetCDF, where each quantity is a variable. Leave it out.")
        dataset = _from_netcdf(open_netcdf(path, whole=True), hints)
        dataset.encoding["source"] = str(path.resolve())
    else:
        cells, notes = text.read_cells(
            path, lambda names: columns.names_coordinates(names, hints.x, hints.y), hints.sheet
        )
        dataset = from_table(cells, hints, parameter, as_text=True, notes=notes)
        dataset.encoding["source"] = str(path.resolve())
    for name, entry in dataset.variables.items():
        if name not in dataset.dims and not rules.is_label(name):
            warn_of_fill_codes(name, entry.values, "pass na_values=[{}]")
    if "source" in dataset.encoding:
        dataset = with_sources(dataset, [dataset.encoding["source"]])
    return dataset.assign_attrs(
        Conventions=CONVENTIONS, featureType="timeSeries" if "time" in dataset.dims else "point"
    )


def open_any(path: Path, hints: Hints) -> xr.Dataset:
    """A table as stations, or any NetCDF file, which stays on disk."""
    if not is_netcdf(existing_file(path)) or hints.time is not None or hints.station:
        return open_stations(path, hints)
    hints.refuse("NetCDF", "decimal", "sheet", "time_format")
    dataset = masked(open_netcdf(path), hints)
    return placed(dataset, hints) if hints.x or hints.y or hints.crs else dataset


def _with_plain_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a named index among its columns, and text for their names."""
    is_column = [name in table.columns for name in table.index.names]
    table = table.reset_index(drop=not any(table.index.names) or all(is_column))
    table = table.set_axis([str(name) for name in table.columns], axis=1)
    if twice := sorted(set(table.columns[table.columns.duplicated()])):
        raise GeostatError(f"Several columns are called {listing(map(repr, twice))}. Give each its own name.")
    return table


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


def _from_netcdf(file: xr.Dataset, hints: Hints) -> xr.Dataset:
    dataset = _north_and_east(layouts.with_text_labels(masked(decoded(file), hints)), hints)
    for option in "time", "station":
        if name := getattr(hints, option):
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
    identifiers = [name for name, entry in dataset.variables.items() if "cf_role" in entry.attrs and entry.dims == dims]
    if label := hints.station or next(iter(identifiers), None):
        ids = dataset.variables[label].to_base_variable()
        dataset = dataset.drop_vars({label, dims[0], "station"}, errors="ignore")
        dataset = dataset.rename_dims({} if dims == ("station",) else {dims[0]: "station"})
        dataset = dataset.assign_coords(station=("station", ids.values, ids.attrs))
    elif dims != ("station",) and "station" not in dataset.variables:
        dataset = dataset.rename({dims[0]: "station"})
    return dataset.transpose("time", "station", ..., missing_dims="ignore")
