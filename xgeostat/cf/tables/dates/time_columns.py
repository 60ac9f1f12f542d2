"""Which columns of a table hold the time, and the time of each row."""

import re

import pandas as pd

from xgeostat._types import Integers
from xgeostat.cf import rules
from xgeostat.cf.tables import columns, groups, texts
from xgeostat.cf.tables.dates import clocks, date_parts, times
from xgeostat.cf.tables.table import first_line
from xgeostat.cf.time_rules import CLOCK_NAMES, DATE_NAMES
from xgeostat.errors import GeostatError, listing, warn

_UNIVERSAL = {"utc", "gmt", "z"}
_LOCAL = {"local", "lst", "lt"}
_MOSTLY = 0.9
_MIDNIGHT = r"[ T]00:00(:00(\.0+)?)?$"

#: The time of each row, and the columns that it was made from.
Reading = tuple[pd.Series | None, list[str]]


def read_time(table: pd.DataFrame, given: str | bool | None, time_format: str | None, sites: Integers) -> Reading:
    """The time of each row, and the columns that it was made from. `sites` numbers the places of the rows."""
    if given is False:
        return None, []
    if given is not None:
        columns.require_column("time", given, table.columns)
        chosen = str(given)
        return _from_column(table, _date_for(table, chosen), time_format, sites, chosen)
    dates = columns.called(table.columns, DATE_NAMES)
    if dates and not _is_day_of_month(table, dates[0]):
        return _from_column(table, _only(dates), time_format, sites)

    repeats = groups.count(sites) < len(sites)
    named = columns.called(table.columns, CLOCK_NAMES)
    if named and not _is_clock(table[_only(named)]):
        return _from_column(table, _only(named), time_format, sites)
    parts = date_parts.find_date(table, sites)
    if named and not _counts_within_days(table, _only(named), parts):
        parts = {}
    if repeats and set(parts) == {"year", "month"}:
        months = groups.numbered(sites, *(table[name] for name in parts.values()))
        finer = [name for name in _unnamed_dates(table, months) if groups.explains_repeats(table[name], months)]
        if finer:
            return _from_unnamed(table, _only(finer), time_format, sites)
    if "month" in parts or (parts and (repeats or named)):
        return _from_parts(table, parts, time_format, sites)
    unnamed = _unnamed_dates(table, sites) if repeats or named else []
    # A station list has a first and a last date, and a few of its stations may share a position.
    is_list = len(unnamed) > 1 and not named and groups.count(sites) >= _MOSTLY * len(sites)
    if is_list:
        return None, []
    if unnamed and (not named or _has_colons(table[_only(named)])):
        return _from_unnamed(table, _only(unnamed), time_format, sites)
    if named:
        return _from_column(table, _only(named), time_format, sites)
    lone = date_parts.plainly_named(table)
    if repeats and lone:
        return times.parse_times(texts.as_text(table[_only(lone)]), time_format), lone
    return None, []


def _is_day_of_month(table: pd.DataFrame, name: str) -> bool:
    """Whether a column called date only completes those of the year and the month."""
    has_parts = all(columns.called(table.columns, pattern) for pattern in ("year|yr", "month|mon"))
    is_plain = columns.plain(name) == "date" and not columns.called(table.columns, "day")
    return has_parts and is_plain and bool(texts.sample(table[name]).str.fullmatch(r"[0-2]?\d|3[01]").all())


def _only(names: list[str]) -> str:
    """The one column among candidates. Of a time given both ways, UTC is taken."""
    universal = [name for name in names if _words(name) & _UNIVERSAL]
    local = [name for name in names if _words(name) & _LOCAL]
    if len(names) == 2 and len(universal) == len(local) == 1:
        return universal[0]
    if len(names) > 1:
        raise GeostatError(f"Several columns could be the time: {listing(names)}. Choose one, as in time={names[0]!r}.")
    return names[0]


def _words(name: str) -> set[str]:
    return set(rules.simplified(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)).split("_"))


def _qualifier(name: str) -> set[str]:
    """What a name says besides date or time, such as "GMT" or "start"."""
    return {
        word
        for word in _words(name)
        if not re.fullmatch(f"{DATE_NAMES}|{CLOCK_NAMES}", word) and not date_parts.is_hour(word)
    }


def _has_colons(column: pd.Series) -> bool:
    return bool(texts.sample(column).str.contains(":").all()) and _is_clock(column)


def _is_clock(column: pd.Series) -> bool:
    sample = texts.sample(column)
    return len(sample) > 0 and bool(clocks.seconds_of_day(sample).notna().all())


def _counts_within_days(table: pd.DataFrame, name: str, parts: date_parts.Parts) -> bool:
    """Whether a column called time is a time of day beside these parts, and does not number the steps."""
    if not {"day", "day of the year"} & set(parts):
        return False
    days = groups.numbered(*(table[other] for other in parts.values()))
    return _has_colons(table[name]) or groups.tells_apart(days, groups.numbered(table[name]))


def _date_for(table: pd.DataFrame, given: str) -> str:
    """The column of dates that a chosen time of day belongs to; else the chosen column."""
    if not _has_colons(table[given]):
        return given
    dates = [name for name in table if times.looks_like_dates(texts.sample(table[name]))]
    dates = dates or columns.called(table.columns, DATE_NAMES)
    partners = [name for name in dates if _qualifier(name) == _qualifier(given)] or dates
    return partners[0] if len(partners) == 1 else given


def _unnamed_dates(table: pd.DataFrame, sites: Integers) -> list[str]:
    samples = {name: texts.sample(table[name]) for name in table}
    dated = [name for name, sample in samples.items() if times.looks_like_dates(sample)]
    compact = [name for name, sample in samples.items() if times.compact_format(sample) and not rules.is_label(name)]
    # A date that is fixed for each station, such as that of its opening, does not order its rows.
    varying = [name for name in dated + compact if groups.tells_apart(table[name], sites)]
    return varying or dated or [name for name in compact if _is_spelled_out(name) or len(samples[name]) == 1]


def _is_spelled_out(name: str) -> bool:
    return re.search("yyyy|aaaa|jjjj|ymd|year|month|date", name.lower()) is not None


def _from_unnamed(table: pd.DataFrame, name: str, time_format: str | None, sites: Integers) -> Reading:
    compact = times.compact_format(texts.sample(table[name]))
    if time_format is None and compact in ("%Y%m", "%Y%j"):
        time_format = compact
        if not _is_spelled_out(name):
            warn(f"{name!r} is read as the time, in the form {compact}. If it is not, pass time=False or another name.")
    return _from_column(table, name, time_format, sites)


def _from_parts(table: pd.DataFrame, parts: date_parts.Parts, time_format: str | None, sites: Integers) -> Reading:
    days = date_parts.dates(table, parts, time_format)
    used = list(parts.values())
    if not {"day", "day of the year"} & set(parts):
        return _with_hours_of_month(table, days, parts, sites)
    has_fractions = (days != days.dt.floor("D"))[days.notna()].any()
    clock = {} if has_fractions else _find_clock(table, parts, sites)
    return _with_clock(table, days, clock), [*used, *clock.values()]


def _with_hours_of_month(table: pd.DataFrame, months: pd.Series, parts: date_parts.Parts, sites: Integers) -> Reading:
    clock = date_parts.find_clock(table, sites, parts)
    if clock:
        warn(
            f"The table has {listing([*parts.values(), *clock.values()])} but no column that is known as the day, so "
            "the first of the month is taken. If one holds the day, rename it to 'day'."
        )
    return _with_clock(table, months, clock), [*parts.values(), *clock.values()]


def _from_column(
    table: pd.DataFrame, name: str, time_format: str | None, sites: Integers, chosen: str | None = None
) -> Reading:
    """The times in a column, with the time of day from others if it holds days. `chosen` is what the user named."""
    column = table[name]
    if pd.api.types.is_datetime64_any_dtype(column):
        found = column if column.dt.tz is None else column.dt.tz_convert(None)
        is_day = bool((column == column.dt.normalize())[column.notna()].all())
    else:
        column = texts.as_text(column)
        found = None
        is_day = times.are_days(column)

    clock: date_parts.Parts = {}
    if chosen not in (None, name):
        clock = {"hour": str(chosen)}
    elif is_day:
        clock = _find_clock(table, {"day": name}, sites)
    if clock and chosen == name:
        # The user asked for days. They stay days unless that merges rows, or the clock bears the date's name.
        merges = groups.tells_apart(table[clock["hour"]], groups.numbered(sites, column))
        is_partner = bool(_qualifier(name)) and _qualifier(name) == _qualifier(clock["hour"])
        if not merges and not is_partner:
            clock = {}
    if is_day and not clock and chosen is None:
        fuller = _fuller_time(table, name, sites)
        if fuller is not None:
            return _from_column(table, fuller, time_format, sites, chosen=fuller)

    if found is None and clock:
        date_format = time_format and re.split(r"[ T]*%[HI]", time_format)[0]
        days = texts.rewritten(column, texts.entries_of(column).str.replace(_MIDNIGHT, "", regex=True))
        found = times.parse_times(days, date_format)
    elif found is None:
        found = times.parse_times(column, time_format)
    if not pd.api.types.is_datetime64_any_dtype(found):
        return found, [name]
    return _with_clock(table, found, clock), [name, *clock.values()]


def _fuller_time(table: pd.DataFrame, date: str, sites: Integers) -> str | None:
    """A column that holds both date and time of day, where the date alone would merge rows."""
    for name in columns.called(table.columns.drop(date), CLOCK_NAMES):
        is_dated = times.looks_like_dates(texts.sample(table[name]))
        if is_dated and groups.tells_apart(table[name], groups.numbered(sites, table[date])):
            return name
    return None


def _find_clock(table: pd.DataFrame, date: date_parts.Parts, sites: Integers) -> date_parts.Parts:
    """The columns of the time of day that belong to a date."""
    own = _qualifier(date["day"]) if len(date) == 1 else set()
    others = [name for name in table if name not in date.values()]
    timed = [name for name in others if _qualifier(name) != _words(name) and not columns.called([name], DATE_NAMES)]
    partners = [name for name in timed if own and _qualifier(name) == own]
    named = partners or [name for name in columns.called(others, CLOCK_NAMES) if not _other_zone(name, own)]
    # What is written as a time of day must be readable as one, or is refused.
    written = [name for name in named if texts.sample(table[name]).str.match(r"\d\d?:\d\d").any()]
    named = [name for name in named if name in written or _is_clock(table[name])]
    if len(named) > 1:
        warn(f"{listing(named)} could each be the time of day. The first is taken; to choose, pass its name as time=.")
    if named and named[0] in written:
        return {"hour": named[0]}
    if named:
        return date_parts.find_clock(table, sites, date | {"hour": named[0]})
    parts = date_parts.find_clock(table, sites, date)
    if parts:
        return {} if _other_zone(parts["hour"], own) else parts
    unnamed = [name for name in others if _has_colons(table[name]) and not _other_zone(name, own)]
    if not unnamed:
        return {}
    days = groups.numbered(sites, *(table[name] for name in date.values()))
    unnamed = [name for name in unnamed if groups.explains_repeats(table[name], days)]
    return {"hour": unnamed[0]} if len(unnamed) == 1 else {}


def _other_zone(name: str, qualifier: set[str]) -> bool:
    words = _words(name)
    return bool((words & _LOCAL and qualifier & _UNIVERSAL) or (words & _UNIVERSAL and qualifier & _LOCAL))


def _with_clock(table: pd.DataFrame, days: pd.Series, clock: date_parts.Parts) -> pd.Series:
    if not clock:
        return days
    if days.hasnans:
        table = table.loc[days.notna(), list(clock.values())]
    seconds = date_parts.seconds(table, clock).reindex(days.index)
    unknown = seconds.isna() & days.notna()
    if unknown.any() and seconds.notna().any():
        warn(
            f"{unknown.sum()} rows have a date but no time of day in {listing(clock.values())}, the first on line "
            f"{first_line(days, unknown)}. They are put at midnight."
        )
    return days + (1e6 * seconds.fillna(0)).round().to_numpy("int64").astype("m8[us]")
