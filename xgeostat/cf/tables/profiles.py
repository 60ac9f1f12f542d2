"""Tables with several depths or heights for one place and time."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf import reports, rules
from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import columns, groups, texts
from xgeostat.errors import warn

_OF = r"((sample|sampling|sensor|soil|obs|measurement|ctd)_?)?"
_BELOW = r"(_(below_\w+|bgl|bgs|top|mid|from))?"
_UNIT = r"(_?(m|cm|mm|km|ft|meters|metres|dbar|db|hpa|mb|pa))?"
#: The name of each vertical dimension, and of the columns that may hold it. The likeliest come first.
_NAMES = {
    "depth": rf"{_OF}(depth|dep[th]|tiefe|prof(ondeur|undidad)){_BELOW}{_UNIT}",
    "level": r"level|lev|plev|layer|(pressure|model)_level",
    "height": rf"{_OF}(height|hght|alt(itude)?|elev(ation)?|z){_UNIT}",
    "pressure": rf"(ctd|sea_water_)?(pres(s(ure)?)?|prs){_UNIT}",
}


def vertical_columns(names: Iterable[Hashable]) -> dict[str, str]:
    """The columns that are named like a vertical axis, each with the name of its dimension."""
    names = list(names)
    return {name: dim for dim, pattern in _NAMES.items() for name in columns.called(names, pattern)}


def find_column(rows: xr.Dataset, casts: Integers) -> str | None:
    """The column of depths or heights. Rows of one place, time and quantity share a number in `casts`."""
    numeric = [name for name in rows.data_vars if rows.variables[name].dtype.kind in "iuf"]
    if len(numeric) < 2 or groups.count(casts) == len(casts):
        return None
    share_repeated = (np.bincount(casts)[casts] > 1).mean()
    found = []
    for name, dim in vertical_columns(numeric).items():
        values = rows[name].values
        if not groups.explains_repeats(values, casts):
            continue
        # A measured height or pressure also differs between rows that repeat for another reason.
        levels = len(pd.unique(values))
        shares_levels = groups.count(casts) > 1 and 2 * len(values) > levels * groups.count(casts)
        if dim == "depth" and (share_repeated >= 0.5 or 2 * levels <= len(values)):
            return name
        if share_repeated >= 0.5 and shares_levels:
            return name
        if share_repeated >= 0.5 and _runs_one_way(values, casts):
            found.append(name)
    return next(iter(found), None)


def _runs_one_way(values: np.ndarray, casts: Integers) -> bool:
    """Whether the values rise, or fall, through casts of several rows, as those of a sounding do."""
    changes = pd.Series(values).groupby(casts).diff().dropna()
    is_long = len(changes) >= 2 * groups.count(casts)
    return is_long and bool(max((changes > 0).mean(), (changes < 0).mean()) > 0.95)


def stacked(rows: xr.Dataset, column: str, casts: Integers, measured: list[Hashable]) -> xr.Dataset:
    """One row for each cast, with its values along a vertical dimension."""
    dim = vertical_columns([column])[column]
    if dim in rows.variables:
        dim = column
    rows = rows.rename({column: dim})
    levels = rows[dim].values
    lost = int(np.isnan(levels).sum())
    if lost:
        warn(f"{lost} rows have no {column!r}, and are left out.")
    level_count = len(pd.unique(levels))
    sizes.require_room(
        groups.count(casts) * level_count * sum(texts.item_size(rows.variables[name]) for name in rows.data_vars),
        len(casts) * sum(map(texts.item_size, rows.variables.values())),
        f"{groups.count(casts)} profiles at {level_count} different values of {column!r}",
        f"Round {column!r} to common levels first, or pass time=False and use .geostat.locate(z={column!r}).",
    )
    attrs = rows[dim].attrs
    ending = rules.simplified(column).rpartition("_")[2]
    if ending in ("m", "cm", "mm", "km", "ft"):
        attrs.setdefault("units", ending)
    if dim == "depth" and np.nanmin(levels) >= 0:
        attrs["positive"] = "down"
    fixed = tuple(name for name in rows.coords if rows[name].dims == ("_row",))
    profiles = reports.from_reports(rows, dim, casts, fixed, measured=measured).rename_dims(station="_row")
    if columns.ID not in profiles.coords:
        return profiles
    return profiles.assign_coords({columns.ID: xr.Variable("_row", texts.from_objects(profiles[columns.ID].values))})
