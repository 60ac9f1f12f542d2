"""Dates whose year, month, day and time of day stand in separate columns."""

import re

import numpy as np
import pandas as pd

from xgeostat._types import Integers
from xgeostat.cf import rules
from xgeostat.cf.tables import columns, groups, texts
from xgeostat.cf.tables.dates import clocks
from xgeostat.cf.tables.table import first_line
from xgeostat.errors import GeostatError, listing, warn

#: Names that mean a part whatever the column holds, and names that mean it only if the values fit.
_NAMES = {
    "year": ("year|yr|yyyy|jahr", "y|yy|aaaa|jjjj|ann[eé]e|an|a[nñ]o|anno|jaar|år"),
    "month": ("month|monat", "m|mon|mo|mm|mn|mth|mnth|mois|m[eê]s|mese|maand"),
    "day": ("day|day_of_month", "d|date|dy|da|dd|dom|tag|jour|jj|d[ií]a|giorno|dag"),
    "day of the year": ("doy|day_?of_?(the_)?year", "y(ear)?_?day|j(ul(ian)?)?_?day|julian|jd|ddd|day_?n(o|r|um)"),
    "hour": ("hour|stunde", "h|hr|hh|hours|hour_(ending|beginning)|heure|hora|ora|uur|hh_?mm|hr_?mn|hour_?min(ute)?"),
    "minute": ("minute", "mi|mn|mm|min|minutes|minuto"),
    "second": ("", "second|seconds|sec|ss"),
}
_RANGES = {
    "year": (0, 2500),
    "month": (1, 12),
    "day": (1, 31),
    "day of the year": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60),
}
_FRACTIONAL = ("day of the year", "hour", "second")
_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
#: These also stand for metres, molybdenum, manganese, a minimum, a direction, a height, sunshine and more.
_TWO_MEANINGS = ("m", "mo", "mm", "mn", "min", "d", "dd", "h", "ss")
_ELEMENTS = "ag|al|as|au|ba|ca|cd|co|cr|cu|fe|hg|mg|ni|pb|sb|se|sn|sr|ti|zn"
_SHORT = 3

Parts = dict[str, str]


def _called(names: list[str], pattern: str) -> list[str]:
    """The columns of a part. Those with its bare name come first."""
    qualified = rf"((obs|observation|sample|utc|local)_?)?({pattern})(_?(utc|gmt|local|lst))?"
    return list(dict.fromkeys(columns.called(names, pattern) + columns.called(names, qualified)))


def plainly_named(table: pd.DataFrame) -> list[str]:
    """The columns whose names leave no doubt that they hold a part of the time."""
    return [name for sure, _ in _NAMES.values() if sure for name in columns.called(table.columns, sure)[:1]]


def is_hour(name: str) -> bool:
    return bool(columns.called([name], "|".join(_NAMES["hour"])))


def find_date(table: pd.DataFrame, sites: Integers) -> Parts:
    """The columns of the year and of the month, the day or both. Empty if they do not make a date."""
    parts: Parts = {}
    if not _add(parts, "year", table, sites):
        return {}
    # Y is also an axis, and counts only in Y, M, D.
    if columns.plain(parts["year"]) == "y" and not (columns.called(table, "m") and columns.called(table, "d")):
        return {}
    has_month = _add(parts, "month", table, sites)
    if has_month and _add(parts, "day", table, sites):
        return parts
    if _add(parts, "day of the year", table, sites):
        return parts
    if has_month:
        return parts
    for name in columns.called(table.columns, "day|dy|tag"):
        beyond_months = not _fits(table[name], "day")
        if _fits(table[name], "day of the year") and (beyond_months or groups.tells_apart(table[name], sites)):
            if not beyond_months:
                warn(f"There is no month, so {name!r} is read as the day of the year. If it is not, add the month.")
            return parts | {"day of the year": name}
    return {}


def find_clock(table: pd.DataFrame, sites: Integers, known: Parts) -> Parts:
    """The columns of the hour, minute and second that go with the `known` ones."""
    parts = dict(known)
    for part in _SECONDS:
        if part not in parts and not _add(parts, part, table, sites):
            break
    return {part: name for part, name in parts.items() if part in _SECONDS}


def _add(parts: Parts, part: str, table: pd.DataFrame, sites: Integers) -> bool:
    """Add the column that holds a part, if there is one."""
    sure, possible = _NAMES[part]
    free = [name for name in table.columns if name not in parts.values()]
    if sure and _called(free, sure):
        parts[part] = _called(free, sure)[0]
        return True
    for name in _called(free, possible):
        if _fits(table[name], part) and _is_meant(name, part, parts, table, sites):
            parts[part] = name
            return True
    return False


def _is_meant(name: str, part: str, parts: Parts, table: pd.DataFrame, sites: Integers) -> bool:
    """Whether a column whose name and values suit a part is that part, and no measurement."""
    word = columns.plain(name)
    if word not in _TWO_MEANINGS:
        return True
    order = list(table.columns)
    at = order.index(name)
    beside = order[max(at - 1, 0) : at] + order[at + 1 : at + 2]
    earlier = [other for other in beside if other in parts.values()]
    finer = {"month": "day", "minute": "second"}.get(part)
    if finer is not None:
        finer_names = "|".join(filter(None, _NAMES[finer]))
        if any(_fits(table[other], finer) for other in _called(beside, finer_names)):
            return True
    known = groups.numbered(sites, *(table[other] for other in parts.values()))
    separates = groups.explains_repeats(table[name], known)
    values = _numbers(table[name], part)
    one_for_all = len(values) > 1 and values.nunique() == 1 and values.max() > 0
    same_style = word in ("min", "dd") or any(len(columns.plain(other)) <= _SHORT for other in earlier)
    is_in_line = bool(earlier) and (one_for_all or (same_style and part != "month"))
    has_other_meaning = _has_other_meaning(name, order)
    if (separates or is_in_line) and not has_other_meaning:
        return True
    if separates or (values.max() > 0 and not has_other_meaning):
        warn(f"{name!r} may be the {part}, but is read as a measurement. If it is the {part}, rename it to {part!r}.")
    return False


def _has_other_meaning(name: str, names: list[str]) -> bool:
    word = columns.plain(name)
    if re.search(r"pp[mb]|g/|%", name):
        return True
    if word in ("mo", "mn"):
        return any(re.fullmatch(rf"({_ELEMENTS})(_\w+)?", rules.simplified(other)) for other in names)
    return word == "min" and bool(columns.called(names, "max"))


def _numbers(column: pd.Series, part: str) -> pd.Series:
    """The values of a part, with NaN for gaps and for what cannot be read."""
    text = texts.as_text(column)
    distinct = texts.distinct(text)
    is_number = distinct.str.fullmatch(r"[0-9]{1,6}([.,][0-9]*)?(e[-+][0-9]{2})?")
    values = distinct.str.replace(",", ".").where(is_number).astype(float)
    if part == "month":
        named = distinct.str[:3].str.lower().map({month: at + 1 for at, month in enumerate(_MONTHS)})
        values = values.fillna(named.astype(float))
    if part == "hour":
        is_clock = distinct.str.fullmatch(r"[0-9]{3,}").any() or values[distinct != ""].isna().any()
        # Relative humidity is HR in several languages, and reaches 100.
        is_humidity = columns.plain(column.name) == "hr" and values.max() <= 100
        if is_clock and not is_humidity:
            values = clocks.seconds_of_day(distinct) / 3600
            return texts.looked_up(text, distinct, values)
    low, high = _RANGES[part]
    whole = np.floor(values)
    valid = whole.between(low, high) & ((values == whole) | (part in _FRACTIONAL))
    return texts.looked_up(text, distinct, values.where(valid))


def _fits(column: pd.Series, part: str) -> bool:
    """Whether the values suit a part. A rare slip does not count here, since it is reported with its line."""
    written = (texts.as_text(column) != "").sum()
    return bool(written and _numbers(column, part).notna().sum() >= 0.98 * written)


def _checked(table: pd.DataFrame, parts: Parts, part: str) -> pd.Series:
    """The values of a part. One that cannot be that part is refused."""
    column = table[parts[part]]
    values = _numbers(column, part)
    wrong = values.isna() & (texts.as_text(column) != "")
    if wrong.any():
        line = first_line(column, wrong)
        entry = column[wrong].iloc[0]
        raise GeostatError(
            f"Line {line} has no possible date in {listing(parts.values())}: {entry!r} is no single {part}. "
            "Correct or remove it."
        )
    return values


def dates(table: pd.DataFrame, parts: Parts, time_format: str | None) -> pd.Series:
    """The date of each row. Each different one is worked out once."""
    days = groups.numbered(*(table[name] for name in parts.values()))
    found = _dates_of_rows(table[list(parts.values())].iloc[groups.first_rows(days)], parts, time_format)
    return pd.Series(found.to_numpy()[days], table.index, copy=False)


def _dates_of_rows(table: pd.DataFrame, parts: Parts, time_format: str | None) -> pd.Series:
    year = _checked(table, parts, "year")
    if (year < 100).any():
        if "%y" not in (time_format or ""):
            raise GeostatError(
                f"{parts['year']!r} holds years without a century, such as {year.min():02.0f}. Write them in full, "
                'or pass time_format="%y" for 1969 to 2068.'
            )
        year = year.mask(year < 100, (year - 69) % 100 + 1969)
    one = pd.Series(1.0, table.index)
    if "day of the year" in parts:
        month = one
        day = _checked(table, parts, "day of the year")
        period = "Y"
    else:
        month = _checked(table, parts, "month")
        day = _checked(table, parts, "day") if "day" in parts else one
        period = "M"
    complete = (year + month + day).notna().to_numpy()
    start = (12 * (year - 1970) + month - 1).fillna(0).to_numpy(np.int64).astype("M8[M]")
    found = start.astype("M8[us]") + (86_400 * (day - 1)).fillna(0).round().to_numpy(np.int64).astype("m8[s]")
    overflows = complete & (found.astype(f"M8[{period}]") != start.astype(f"M8[{period}]"))
    if overflows.any():
        line = first_line(year, overflows)
        raise GeostatError(f"Line {line} has no possible date in {listing(parts.values())}. Correct or remove it.")
    return pd.Series(found, table.index).where(complete)


def seconds(table: pd.DataFrame, parts: Parts) -> pd.Series:
    """The time of day that the columns of a clock give."""
    return sum(_checked(table, parts, part) * _SECONDS[part] for part in parts)
