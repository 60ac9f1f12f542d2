"""Station files of every supported kind, as one CF layout."""

import tempfile
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from xgeostat.cf import rules
from xgeostat.cf.provenance import source_files, with_sources
from xgeostat.cf.reading import files, netcdf, sources
from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.reading.sources import Source
from xgeostat.cf.results.labels import CONVENTIONS
from xgeostat.cf.tables import assembly, texts
from xgeostat.cf.tables.formats import typed
from xgeostat.cf.tables.formats.headers import Expected
from xgeostat.cf.tables.joining.parts import concatenated
from xgeostat.cf.tables.joining.station_list import StationList
from xgeostat.cf.tables.table import naming_file
from xgeostat.cf.values.fill_codes import warn_of_fill_codes
from xgeostat.errors import GeostatError, require_choice


def open_stations(source: object, hints: Hints, parameter: str | None = None, stations: object = None) -> xr.Dataset:
    """The stations of a DataFrame, or of the files that a path, a pattern or a list names.

    `stations` is the list of their positions, in any of these forms.
    """
    if hints.decimal is not None:
        require_choice("decimal", hints.decimal, ".,")
    has_list_files = stations is not None and not isinstance(stations, pd.DataFrame)
    list_paths = files.matching(stations) if has_list_files else []
    paths = [] if isinstance(source, pd.DataFrame) else _without(files.matching(source), list_paths)
    with tempfile.TemporaryDirectory(prefix="xgeostat") as name:
        folder = Path(name)
        listed = None
        if stations is not None:
            listed = _station_list(stations, sources.unpacked(list_paths, folder, None), hints)
        if isinstance(source, pd.DataFrame):
            dataset = _from_data_frame(source, listed, hints, parameter, has_list_files)
        else:
            dataset = _from_files(sources.unpacked(paths, folder, hints.sheet), listed, hints, parameter)
    for variable, entry in dataset.variables.items():
        if variable not in dataset.dims and not rules.is_label(variable):
            warn_of_fill_codes(variable, entry.values, "pass na_values=[{}]")
    if paths:
        dataset.encoding["source"] = str(paths[0].resolve())
    dataset = with_sources(dataset, source_files([path.resolve() for path in paths + list_paths]))
    feature = "timeSeries" if "time" in dataset.dims else "point"
    return dataset.assign_attrs(Conventions=CONVENTIONS, featureType=feature)


def _without(paths: list[Path], list_paths: list[Path]) -> list[Path]:
    """The files of values. A pattern may match the station list too."""
    lists = {path.resolve() for path in list_paths}
    return [path for path in paths if path.resolve() not in lists] or paths


def _station_list(stations: object, found: list[Source], hints: Hints) -> StationList:
    own = replace(hints, sheet=None, time=False, time_format=None)
    with naming_file("the station list"):
        if isinstance(stations, pd.DataFrame):
            return assembly.station_list([typed.from_data_frame(stations, "the station list")], own)
        if not sources.are_netcdf(found):
            return assembly.station_list(sources.read_tables(found, Expected(own), option=None), own)
        own = replace(own, time=None, station=None)
        parts = []
        for path in (member for source in found for member in source.members):
            fixed = netcdf.read_stations(path, own).drop_dims("time", errors="ignore")
            parts.append(netcdf.as_rows(fixed, path.name, own))
        return StationList(concatenated(parts), own)


def _from_data_frame(
    frame: pd.DataFrame, listed: StationList | None, hints: Hints, parameter: str | None, has_list_files: bool
) -> xr.Dataset:
    hints.refuse("a DataFrame", "sheet")
    if not has_list_files:
        hints.refuse("a DataFrame", "decimal")
    table = typed.from_data_frame(frame, "the table of values")
    classes: list[Hashable] = [name for name, column in table.cells.items() if texts.is_coded(column)]
    return assembly.from_tables([table], listed, hints, parameter, classes)


def _from_files(found: list[Source], listed: StationList | None, hints: Hints, parameter: str | None) -> xr.Dataset:
    if sources.are_netcdf(found):
        if listed is not None:
            raise GeostatError("stations cannot apply to NetCDF, which has its own positions. Leave it out.")
        return _from_netcdf(found, hints, parameter)
    tables = sources.read_tables(found, Expected(hints, parameter, has_list=listed is not None))
    if listed is None and not any(table.is_text for table in tables):
        hints.refuse("a file whose numbers are not text", "decimal")
    return assembly.from_tables(tables, listed, hints, parameter)


def _from_netcdf(found: list[Source], hints: Hints, parameter: str | None) -> xr.Dataset:
    if all(source.is_chosen for source in found):
        hints = replace(hints, sheet=None)
    hints.refuse("NetCDF", "decimal", "sheet", "time_format")
    if parameter is not None:
        raise GeostatError("parameter cannot apply to NetCDF, where each quantity is a variable. Leave it out.")
    paths = [member for source in found for member in source.members]
    if len(paths) == 1:
        return netcdf.read_stations(paths[0], hints)
    parts = []
    for path in paths:
        with naming_file(path.name):
            parts.append(netcdf.as_rows(netcdf.read_stations(path, hints), path.name, hints))
    rows = concatenated(parts)
    return assembly.laid_out(rows, replace(hints, station=rows.station), None)
