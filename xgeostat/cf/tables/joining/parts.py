"""The rows of several files, whose columns may differ, as one table."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf import rules
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import columns, texts
from xgeostat.cf.tables.rows import Rows
from xgeostat.cf.tables.table import lines_end_to_end
from xgeostat.errors import GeostatError, listing, warn


def concatenated(parts: Sequence[Rows]) -> Rows:
    """The rows of all parts. Ids and coordinates take the names of the first; a column that a part lacks has gaps."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts[1:]:
        _require_alike(first, part)
    datasets = [_named_as(first, part) for part in parts]
    sources = [part.source for part in parts]
    names = dict.fromkeys(name for data in datasets for name in data.variables)
    sizes.require_columns(len(names), "Together, the table of these files")
    sizes.require_room(
        8 * len(names) * sum(data.sizes["_row"] for data in datasets),
        sum(8 * len(data.variables) * data.sizes["_row"] for data in datasets),
        f"The {len(names)} different columns of these files",
        "Give the same quantity the same name in each.",
    )
    data = xr.Dataset({name: _column(name, datasets, sources) for name in names})
    measured = tuple(name for part in parts for name in part.measured)
    return replace(first, data=data.set_coords(list(first.data.coords)), times=_times(parts), measured=measured)


def _require_alike(first: Rows, other: Rows) -> None:
    if first.names and other.names and find_axes(first.data).reference.crs != find_axes(other.data).reference.crs:
        raise GeostatError(f"{first.source} and {other.source} have different CRS. Bring them into one first.")
    for what, describe in ("times", _kind_of_time), ("station ids", _kind_of_id), ("positions", _kind_of_position):
        if describe(first) != describe(other):
            raise GeostatError(
                f"The files differ in their {what}: {first.source} has {describe(first)}, and {other.source} has "
                f"{describe(other)}. Open them one by one, or give them the same columns."
            )


def _kind_of_time(rows: Rows) -> str:
    if rows.times is None:
        return "none"
    if rows.times.dtype == object:
        return f"dates of the {rows.times.dropna().iloc[0].calendar} calendar"
    return "dates" if rows.times.dtype.kind == "M" else "plain numbers"


def _kind_of_id(rows: Rows) -> str:
    return "none" if rows.station is None else "some"


def _kind_of_position(rows: Rows) -> str:
    if not rows.names:
        return "none"
    return find_axes(rows.data).reference.describe()


def _named_as(first: Rows, other: Rows) -> xr.Dataset:
    """The data of another part, with the first's names for ids, coordinates and columns that differ only in case."""
    spellings = {str(name).lower(): name for name in first.data.variables}
    wanted = {name: spellings.get(str(name).lower(), name) for name in other.data.variables}
    if len(set(wanted.values())) < len(wanted):
        wanted = {}
    wanted |= dict(zip((other.station, *other.names), (first.station, *first.names), strict=True))
    renamed = {old: new for old, new in wanted.items() if old != new}
    in_the_way = [name for name in renamed.values() if name in other.data.variables and name not in renamed]
    aside = {name: columns.free_name(f"{name}_column", other.data.variables) for name in in_the_way}
    return other.data.rename(renamed | aside)


def _column(name: Hashable, datasets: list[xr.Dataset], sources: list[str]) -> xr.Variable:
    held = {at: data.variables[name] for at, data in enumerate(datasets) if name in data.variables}
    example = next(iter(held.values()))
    if not example.ndim:
        return example
    units = {str(entry.attrs["units"]): sources[at] for at, entry in held.items() if "units" in entry.attrs}
    is_angle = any(rules.strength(role, name, example.attrs) is not None for role in ("longitude", "latitude"))
    if len(units) > 1 and not is_angle:
        found = listing(f"{unit!r} in {source}" for unit, source in units.items())
        raise GeostatError(f"{name!r} has several units: {found}. Convert them to one, or open the files one by one.")
    with_text = [at for at, entry in held.items() if texts.is_coded(entry)]
    with_numbers = [at for at, entry in held.items() if entry.dtype.kind in "iuf" and entry.notnull().any()]
    if with_text and with_numbers and not columns.station_columns([name]) and not rules.is_label(name):
        warn(
            f"{name!r} holds numbers in {sources[with_numbers[0]]} but text in {sources[with_text[0]]}, so the column "
            "stays text. If the words mean missing, pass them as na_values=."
        )
    if len({entry.dtype.kind in "mM" for entry in held.values()}) > 1:
        held = {at: xr.Variable("_row", texts.from_objects(texts.values_of(entry))) for at, entry in held.items()}
    gap = np.array("NaT", example.dtype) if held[min(held)].dtype.kind in "mM" else np.nan
    values = [
        texts.values_of(held[at]) if at in held else np.full(data.sizes["_row"], gap)
        for at, data in enumerate(datasets)
    ]
    attrs = {key: value for entry in reversed(held.values()) for key, value in entry.attrs.items()}
    return xr.Variable("_row", texts.joined(values), attrs)


def _times(parts: Sequence[Rows]) -> pd.Series | None:
    times = [part.times for part in parts if part.times is not None]
    if not times:
        return None
    lines = lines_end_to_end([own.index for own in times], [part.source for part in parts])
    return pd.Series(np.concatenate([own.to_numpy() for own in times]), lines, copy=False)
