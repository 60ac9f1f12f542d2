"""Which column of a table is what."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from xgeostat import units
from xgeostat.cf import rules
from xgeostat.cf.tables import numbers, times
from xgeostat.cf.time_rules import CLOCK_NAMES, DATE_NAMES
from xgeostat.errors import GeostatError, listing

_PARTS = {
    "year": "year|yr|yyyy|jahr",
    "month": "month|mon|mo|monat",
    "day": "day|dy|tag",
    "hour": "hour|hr|stunde",
    "minute": "minute",
}
_OWNER = r"(stations?|stn|sta|site|gauge|gage|well|sensor|wmo)"
#: The likeliest names of the column that tells stations apart come first.
_STATION = [rf"{_OWNER}_?(id|no|nr|number|code)", _OWNER, "id|code", rf"{_OWNER}_\w+_(id|code)", rf"({_OWNER}_?)?name"]


def _called(names: Iterable[Any], pattern: str) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, rules.simplified(re.sub(r"[(\[].*", "", str(name))))]


def names_coordinates(names: list[str], x: str | None, y: str | None) -> bool:
    if x is not None:
        return {x, y or x} <= set(names)
    found = {role for role in rules.RULES for name in names if rules.strength(role, name, {}) is not None}
    return {"longitude", "latitude"} <= found or {"x", "y"} <= found


def attributes(name: str) -> dict[str, str]:
    """The unit that a header states, as in "rain [mm]" or "x_km"."""
    if match := re.search(r"[(\[]([^()\[\]]+)[)\]]$", name):
        return {"units": match[1].strip()}
    suffix = units.length_unit(rules.simplified(name).rpartition("_")[2])
    return {"units": suffix} if suffix and any(rules.strength(axis, name, {}) is not None for axis in "xy") else {}


def require_column(option: str, name: Any, names: Iterable[Any]) -> None:
    if name not in list(names):
        raise GeostatError(f"{option}={name!r} is not a column. Choose from: {listing(names)}.")


def station_column(names: Iterable[Any], given: str | None) -> str | None:
    if given is not None:
        require_column("station", given, names)
        return given
    return next((name for pattern in _STATION for name in _called(names, pattern)), None)


def read_time(
    table: pd.DataFrame, given: Any, time_format: str | None, repeats: bool
) -> tuple[pd.Series | None, list[str]]:
    """The time of each row, and the columns that it was made from. `repeats` says that places recur."""
    if given is False:
        return None, []
    if given is not None:
        require_column("time", given, table.columns)
    dates = [given] if given else _called(table.columns, DATE_NAMES)
    clocks = [] if given else _called(table.columns, CLOCK_NAMES)
    parts = {part: found[0] for part, pattern in _PARTS.items() if (found := _called(table.columns, pattern))}
    if not dates and not clocks and {"year", "month"} <= set(parts):
        return _from_parts(table, parts), list(parts.values())
    used = dates or clocks
    if not used and repeats:
        used = [name for name in table if _is_time(table[name]) or times.looks_like_dates(_text(table[name]))]
        used = used or list(parts.values())
    if len(used) > 1:
        raise GeostatError(f"Several columns could be the time: {listing(used)}. Choose one, as in time={used[0]!r}.")
    if not used:
        return None, []
    column = table[used[0]]
    if _is_time(column) and not (dates and clocks):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None), used
    column = _text(column)
    for name in (clocks or _called(table.columns, _PARTS["hour"]))[:1] if dates and not given else ():
        # A time of day in a column of its own belongs to the date.
        clock = (
            _text(table[name])
            .str.replace(r"^(\d\d?)$", r"\1:00", regex=True)
            .str.replace(r"^(\d\d?)(\d\d)$", r"\1:\2", regex=True)
        )
        if clock.str.fullmatch(r"(\d\d?:\d\d.*)?").all():
            day = column.str.replace(" 00:00:00", "").str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
            column, used = (
                (day + " " + clock.str.replace(r"^(\d):", r"0\1:", regex=True)).str.strip().rename(column.name),
                [*used, name],
            )
    return times.parse_times(column, time_format), used


def _is_time(column: pd.Series) -> bool:
    return bool(pd.api.types.is_datetime64_any_dtype(column))


def _text(column: pd.Series) -> pd.Series:
    return column.astype(str).where(column.notna(), "")


def _from_parts(table: pd.DataFrame, parts: dict[str, str]) -> pd.Series:
    fields = numbers.convert(table[list(parts.values())].apply(_text), (), None, parts.values()).set_axis(
        list(parts), axis=1
    )
    found = pd.to_datetime(fields if "day" in fields else fields.assign(day=1), errors="coerce")
    if (wrong := found.isna() & fields.notna().all(axis=1)).any():
        raise GeostatError(
            f"Line {wrong.idxmax()} has no possible date in {listing(parts.values())}. Correct or remove it."
        )
    return found
