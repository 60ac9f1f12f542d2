"""From tables, and perhaps a station list, to one dataset of stations."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace

import xarray as xr

from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.tables import headings, texts
from xgeostat.cf.tables.joining import file_names, values, wide
from xgeostat.cf.tables.joining.parts import concatenated
from xgeostat.cf.tables.joining.station_list import StationList
from xgeostat.cf.tables.layout import by_station
from xgeostat.cf.tables.rows import Rows, read_rows
from xgeostat.cf.tables.table import Table, naming_file, spans_files
from xgeostat.errors import GeostatError


def from_tables(
    tables: Sequence[Table],
    stations: StationList | None,
    hints: Hints,
    parameter: str | None,
    classes: Collection[Hashable] = (),
) -> xr.Dataset:
    """The stations of tables. `classes` are the columns that stay categories where they can."""
    splits = [wide.split_header_rows(table, hints) for table in tables]
    tables = [table if split is None else split[0] for table, split in zip(tables, splits, strict=True)]
    header_lists = [split[1] for split in splits if split is not None]
    tables = file_names.with_dates(tables, hints)
    if stations is None and header_lists:
        if len(header_lists) < len(tables):
            raise GeostatError("Only some of the files have header rows of positions. Pass a list as stations=.")
        with naming_file("the header rows, whose columns count as lines"):
            stations = station_list(header_lists, hints)
    if stations is None:
        return laid_out(_rows(tables, hints, parameter), hints, parameter, classes)
    joined = values.joined(tables, stations, hints, parameter)
    hints = replace(hints, station=joined.rows.station)
    return joined.with_attributes(laid_out(joined.rows, hints, parameter, classes))


def station_list(tables: Sequence[Table], hints: Hints) -> StationList:
    """The list that tables make. `station` names its ids only if they have such a column."""
    has_station = all(hints.station in table.cells for table in tables)
    own = replace(hints, time=False, time_format=None, station=hints.station if has_station else None)
    return StationList(_rows(tables, own, None), own)


def laid_out(rows: Rows, hints: Hints, parameter: str | None, classes: Collection[Hashable] = ()) -> xr.Dataset:
    """Rows with positions along (time, station), or as one map, with text as plain arrays."""
    dataset = by_station(rows, parameter, hints)
    plain = {
        name: xr.Variable(entry.dims, texts.as_array(texts.values_of(entry)), entry.attrs)
        for name, entry in dataset.data_vars.variables.items()
        if texts.is_coded(entry) and name not in classes
    }
    return dataset.assign(plain)


def _rows(tables: Sequence[Table], hints: Hints, parameter: str | None) -> Rows:
    """The rows of tables that have positions. One without rows does no harm among others."""
    described = []
    for table in tables:
        with naming_file(table.name, len(tables) > 1):
            described.append(headings.describe(table, hints))
    filled = [part for part in described if len(part.table.cells)] or described[:1]
    parts = headings.alike_joined(filled)
    rows = []
    for part in parts:
        with naming_file(part.table.name, len(parts) > 1 and not spans_files(part.table)):
            rows.append(read_rows(part, hints, parameter))
    return concatenated(rows)
