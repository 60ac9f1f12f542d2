"""Station files of every supported kind, as one CF layout."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xgeostat.cf import layouts, rules
from xgeostat.cf.fill_codes import warn_of_fill_codes
from xgeostat.cf.hints import Hints, masked, placed
from xgeostat.cf.missing import decoded
from xgeostat.cf.positions import find_positions
from xgeostat.cf.results import CONVENTIONS
from xgeostat.cf.tables import columns, text
from xgeostat.cf.tables.rows import from_table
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


def open_netcdf(path: Path) -> xr.Dataset:
    try:
        return xr.open_dataset(path, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise GeostatError(f"{path.name} cannot be read as NetCDF: {str(error).splitlines()[0]}") from error


def open_stations(source: Any, hints: Hints) -> xr.Dataset:
    if hints.decimal is not None:
        require_choice("decimal", hints.decimal, ".,")
    if isinstance(source, pd.DataFrame):
        hints.refuse("a DataFrame", "decimal", "sheet")
        dataset = from_table(source.reset_index(drop=not any(source.index.names)), hints, False)
    elif is_netcdf(path := existing_file(source)):
        hints.refuse("NetCDF", "decimal", "sheet", "time_format")
        dataset = _from_netcdf(open_netcdf(path), hints)
        dataset.encoding["source"] = str(path.resolve())
    else:
        cells = text.read_cells(path, lambda names: columns.names_coordinates(names, hints.x, hints.y), hints.sheet)
        dataset = from_table(cells, hints, True)
        dataset.encoding["source"] = str(path.resolve())
    for name, entry in dataset.variables.items():
        if name not in dataset.dims and not rules.is_label(name):
            warn_of_fill_codes(name, entry.values, "pass na_values=[{}]")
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


def _from_netcdf(file: xr.Dataset, hints: Hints) -> xr.Dataset:
    with file:
        dataset = layouts.with_text_labels(masked(file.load(), hints))
    for option in "time", "station":
        if name := getattr(hints, option):
            columns.require_column(option, name, dataset.variables)
    if hints.time is False:
        dataset = dataset.drop_vars("time", errors="ignore")
    elif hints.time not in (None, "time"):
        dataset = dataset.drop_vars("time", errors="ignore").rename({hints.time: "time"})
    dataset = decoded(layouts.orthogonal(placed(dataset, hints)))
    dims = find_positions(dataset).dims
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
