"""Grids in the formats that the command takes: NetCDF, Zarr, GeoTIFF and GRIB, in one file or in several."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import xarray as xr

from xgeostat.cf import rules
from xgeostat.cf.backends import zarr_node
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.places.grid_mapping import mapping_names
from xgeostat.cf.places.outlines import outlines_of
from xgeostat.cf.provenance import source_files, with_sources
from xgeostat.cf.reading.files import is_netcdf
from xgeostat.cf.reading.geotiff import open_geotiff
from xgeostat.cf.reading.grib import open_grib
from xgeostat.cf.reading.hints import Hints, masked, placed
from xgeostat.cf.reading.netcdf import open_netcdf
from xgeostat.cf.time_rules import time_dims, time_names, with_dated_steps
from xgeostat.cf.values.missing import decoded_array
from xgeostat.cf.variables import UNNAMED, is_numeric
from xgeostat.cf.writing.storage import COMPLETE
from xgeostat.errors import GeostatError, listing, require_extra

#: A file or folder, or the URL of a Zarr store.
Source: TypeAlias = Path | str

_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
GRIB_SUFFIXES = (".grib", ".grb", ".grib1", ".grb1", ".grib2", ".grb2")
_OTHER_RASTER_SUFFIXES = (".vrt", ".img", ".bil", ".jp2", ".hgt", ".adf", ".sdat")
_ASCII_GRID = re.compile(rb"(?i)ncols\s+\d+\s+nrows\s")
_DATE_IN_A_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")


def grid_format(source: Source) -> str | None:
    """The name of the format, told by the contents, or None for anything else, such as a table."""
    if isinstance(source, str) or zarr_node(source) == "group":
        return "Zarr"
    if source.is_dir():
        raise GeostatError(f"{source} is a folder, and no Zarr store. For its files, give a pattern: '{source}/*.nc'.")
    if is_netcdf(source):
        return "NetCDF"
    with source.open("rb") as file:
        start = file.read(80)
    if start.startswith(_TIFF_MARKS):
        return "GeoTIFF"
    suffix = source.suffix.lower()
    # The eighth byte is the edition. A bulletin has a header before its first message, and so goes by its suffix.
    begins_as_grib = start.startswith(b"GRIB") and start[7:8] in (b"\1", b"\2")
    if begins_as_grib or suffix in GRIB_SUFFIXES:
        return "GRIB"
    if suffix in _OTHER_RASTER_SUFFIXES or _ASCII_GRID.match(start):
        raise GeostatError(
            f"{source.name} is a grid in a format that is not read. Convert it, as with gdal_translate "
            f"{source.name} {source.stem}.tif."
        )
    return None


def open_grid(sources: Sequence[Source], hints: Hints, wanted: Sequence[str] = ()) -> xr.Dataset:
    """One dataset from files of a `grid_format`. Its values stay on disk.

    `wanted` are the variables that will be asked for. They choose among the fields of a GRIB file, and a single one
    names the band of a GeoTIFF that has no name.
    """
    if len(sources) > 1 and not wanted:
        wanted = [UNNAMED]  # or each tile of a GeoTIFF would be a variable of its own
    parts = [_open_one(source, hints, wanted) for source in sources]
    dataset = parts[0]
    if len(parts) > 1:
        dataset = _combined(_dated_by_name(parts, sources), sources)
    return with_sources(dataset, source_files(list(sources), parts))


def holds_stations(source: Source) -> bool:
    """Whether a file is NetCDF with the series of stations, and not of a mesh's cells or of regions."""
    if grid_format(source) != "NetCDF":
        return False
    with open_netcdf(Path(source)) as dataset:
        if outlines_of(dataset) is not None:
            return False
        has_ids = any(entry.attrs.get("cf_role") == "timeseries_id" for entry in dataset.variables.values())
        return has_ids or "station" in dataset.dims or str(dataset.attrs.get("featureType")).lower() == "timeseries"


def _open_one(source: Source, hints: Hints, wanted: Sequence[str]) -> xr.Dataset:
    kind = grid_format(source)
    if kind is None:
        raise GeostatError(f"{source} is no grid, as the other files are. Leave it out, or narrow the pattern.")
    hints.refuse(kind, "decimal", "sheet", "time_format", "time", "station")
    if kind == "Zarr":
        dataset = _open_zarr(source)
    elif kind == "GeoTIFF":
        dataset = open_geotiff(Path(source), wanted[0] if len(wanted) == 1 else None)
    elif kind == "GRIB":
        dataset = open_grib(Path(source), wanted)
    else:
        dataset = open_netcdf(Path(source))
    dataset = masked(dataset, hints)
    return placed(dataset, hints) if hints.x or hints.y or hints.crs else dataset


def _open_zarr(source: Source) -> xr.Dataset:
    require_extra("zarr", "Reading Zarr")
    if isinstance(source, str):
        require_extra("fsspec", "Reading from an object store")
    location = source if isinstance(source, str) else source.absolute()
    try:
        # Consolidated metadata may be absent, or older than the arrays.
        consolidated = None if isinstance(source, str) else False
        dataset = xr.open_dataset(location, engine="zarr", consolidated=consolidated, decode_timedelta=False)
    except ImportError:
        raise
    except Exception as error:  # each object store has errors of its own
        reason = str(error).partition("\n")[0]
        raise GeostatError(f"{source} cannot be read as Zarr: {reason}") from error
    if dataset.attrs.get(COMPLETE) == 0:
        raise GeostatError(f"{source} is unfinished, so it lacks values. Let the run that writes it end, or resume it.")
    if not dataset.variables:
        raise GeostatError(f"{source} holds no arrays. If it has groups, name one, as in {source}/<group>.")
    return dataset


def _dated_by_name(parts: list[xr.Dataset], sources: Sequence[Source]) -> list[xr.Dataset]:
    """Give maps of one grid that have no time the dates in the names of their files, if each has its own."""
    dates = [_date_in(Path(source).name) for source in sources]
    are_distinct = None not in dates and len(set(dates)) == len(dates)
    if not are_distinct or any(time_names(part) or "time" in part.dims for part in parts):
        return parts
    if not all(part.coords.equals(parts[0].coords) for part in parts):
        return parts
    return [part.assign_coords(time=np.datetime64(date, "ns")) for part, date in zip(parts, dates, strict=True)]


def _date_in(name: str) -> datetime.date | None:
    """The one date in a name such as rain.2020.07.31.tif or rain_20200731.tif."""
    dates = set()
    for year, _, month, day in _DATE_IN_A_NAME.findall(name):
        with contextlib.suppress(ValueError):
            dates.add(datetime.date(int(year), int(month), int(day)))
    if len(dates) != 1:
        return None
    return dates.pop()


def _combined(parts: list[xr.Dataset], sources: Sequence[Source]) -> xr.Dataset:
    """Join files by their coordinates, whatever the order of their names."""
    files = listing(sources)
    if len(sources) > 2:
        files = f"{sources[0]} and the {len(sources) - 1} other files"
    parts = [_ready_to_join(part) for part in parts]
    _require_same_meaning(parts, sources)
    try:
        dataset = xr.combine_by_coords(
            parts,
            data_vars="minimal",
            coords="different",
            compat="equals",
            join="exact",
            combine_attrs="drop_conflicts",
        )
    except (TypeError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise GeostatError(
            f"{files} cannot be joined ({reason}). They must share one grid and calendar, and hold other times or "
            "other variables. Maps without a time need a date in each name, as in rain_2020-07-31.tif."
        ) from error
    assert isinstance(dataset, xr.Dataset)
    _require_no_overlap(dataset, parts, files)
    for name in find_axes(dataset).names:
        if name in dataset.dims and dataset.sizes[name] > parts[0].sizes[name]:
            _require_no_gap(dataset[name], files)
    return dataset


def _require_no_overlap(dataset: xr.Dataset, parts: list[xr.Dataset], files: str) -> None:
    """xarray keeps a label that ends one file and begins the next twice, and drops one of two that begin alike."""
    repeats = any(
        not labels.is_unique and all(part.indexes[dim].is_unique for part in parts if dim in part.indexes)
        for dim, labels in dataset.indexes.items()
    )
    most_dims = max((array.ndim for array in dataset.values()), default=0)
    for name, array in dataset.items():
        sizes = [part[name].size for part in parts if name in part]
        is_joined = array.ndim == most_dims and set(sizes) != {array.size}
        if repeats or (is_joined and sum(sizes) > array.size):
            raise GeostatError(f"{files} overlap: some values of {name!r} are in several. Leave out the repeats.")


def _require_no_gap(axis: xr.DataArray, files: str) -> None:
    """The cells beside a missing tile would be taken to reach across it."""
    steps = np.abs(np.diff(axis.values))
    if steps.max() > 1.5 * np.median(steps):
        raise GeostatError(f"{files} leave a gap along {axis.name!r}. Add the missing tiles, or run each on its own.")


def _ready_to_join(part: xr.Dataset) -> xr.Dataset:
    """The file with time as a labelled dimension, and with lazy values that no longer depend on its own packing."""
    part = with_dated_steps(part)
    axes = find_axes(part).names
    part = part.set_coords([*axes, *mapping_names(part), *rules.bounds_names(part)])
    for name, array in list(part.items()):
        if is_numeric(array) and array.ndim:
            values = decoded_array(array, repr(name)).variable.chunk("auto")
            values.encoding = {}
            part[name] = values
    dates = [name for name in time_names(part) if not part[name].ndim]
    if dates and not time_dims(part):
        part = part.set_coords(dates[0]).expand_dims(dates[:1])
    return part


def _require_same_meaning(parts: list[xr.Dataset], sources: Sequence[Source]) -> None:
    """Joining compares only numbers, so it would overlook another unit or CRS."""
    reference = find_axes(parts[0]).reference
    units: dict[object, tuple[object, Source]] = {}
    for part, source in zip(parts, sources, strict=True):
        if find_axes(part).reference != reference:
            raise GeostatError(f"{source} has another CRS than {sources[0]}, so they cannot be joined. Use one.")
        for name, array in part.items():
            unit = array.attrs.get("units")
            first_unit, first_source = units.setdefault(name, (unit, source))
            if unit != first_unit:
                raise GeostatError(
                    f"{name!r} is in {first_unit!r} in {first_source}, but in {unit!r} in {source}. Convert one."
                )
