"""From columns of text to times, without guessing between day and month."""

import re

import pandas as pd

from xgeostat.cf.tables.numbers import MISSING, whole_where_possible
from xgeostat.errors import GeostatError, warn

_YEAR_FIRST = r"(?:\d{4}[-/. ]\d\d?(?:[-/. ]\d\d?(?:\D.*)?)?|(?:1[6-9]|2[0-2])\d\d[01]\d[0-3]\d(?:T?\d\d){0,3}Z?)"
_YEAR_LAST = r"(\d\d?)([-/. ])(\d\d?)\2(\d{4}|\d\d)(\D.*)?"
_MONTH_NAMED = r"(?=.*[A-Za-z]{3})(?=.*\d{4}).*"
_DAY_MONTH_NAMED = r"(?i)\d\d?[-/ ]?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ]?\d{4}(?:\D.*)?"
#: Dates without separators, by their number of digits.
_COMPACT = {6: "%Y%m", 7: "%Y%j", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_HOUR_24 = r"(?:(?<=[ T])24(?=(?::00){1,2}(?:\.0+)?(?:$|[ Z+-]))|(?:(?<=^\d{8})|(?<=^\d{8}[ T]))24(?=(?:00){0,2}Z?$))"
_LONGEST = 100


def looks_like_dates(sample: pd.Series) -> bool:
    """Whether these entries are dates by their form alone."""
    return len(sample) > 0 and all(map(_looks_like_date, sample))


def _looks_like_date(text: str) -> bool:
    if len(text) > _LONGEST:
        return False
    has_marks = re.search(r"[-/]|[.].*[.]|^\d{8}T", text)
    return bool(
        (has_marks and re.fullmatch(f"{_YEAR_LAST}|{_YEAR_FIRST}", text)) or re.fullmatch(_DAY_MONTH_NAMED, text)
    )


def compact_format(sample: pd.Series) -> str | None:
    """The form of these entries if all are dates without separators, such as 20230101."""
    lengths = set(map(len, sample))
    form = _COMPACT.get(lengths.pop()) if len(lengths) == 1 else None
    if form is None or not sample.str.fullmatch(r"(1[7-9]|2[01])[0-9]+").all():
        return None
    readable = pd.to_datetime(sample.str.replace(_HOUR_24, "00", regex=True), format=form, errors="coerce").notna()
    if form == "%Y%m":
        readable &= sample.str[4:].astype(int) <= 12
    return form if readable.all() else None


def are_days(column: pd.Series) -> bool:
    """Whether a column of text holds no time of day other than midnight."""
    text = pd.Series(column.unique(), dtype=str).str.replace(r"[ T]00:00(:00(\.0+)?)?$", "", regex=True)
    return not text.str.contains(r":|\d{10}|\dT\d|\d[-/.]\d+ \d").any()


def parse_times(column: pd.Series, time_format: str | None) -> pd.Series:
    """Times in UTC where they have a zone. Plain numbers, such as years or steps, stay numbers."""
    written = pd.Series(column.unique(), dtype=str)
    written = written[~written.str.lower().isin(MISSING)].reset_index(drop=True)
    if (too_long := written.str.len() > _LONGEST).any():
        _refuse(written[too_long].iloc[0], column)
    # 24:00 is the midnight that ends a day.
    text = written.str.replace(_HOUR_24, "00", regex=True)
    if time_format is not None:
        try:
            times = pd.to_datetime(text, format=time_format, errors="coerce", utc=True)
        except (TypeError, ValueError, re.error) as error:
            raise GeostatError(
                f'time_format={time_format!r} cannot be used ({error}). Write it as in "%d/%m/%Y %H:%M".'
            ) from error
    elif text.str.fullmatch(r"-?[0-9]{1,7}(\.[0-9]+)?").all() and not text.str.fullmatch(r"\d{4}\.[01]\d").all():
        if text.astype(float).between(10_000, 80_000).all() and len(text):
            warn(
                f"Column {column.name!r} looks like a spreadsheet's day numbers, and stays numbers. Format it as dates."
            )
        return whole_where_possible(column.map(text.astype(float).set_axis(text)).astype(float))
    else:
        times = _recognize(text, column.map(text.set_axis(written)))
    if times.isna().any():
        _refuse(written[times.isna()].iloc[0], column)
    times = times.dt.tz_localize(None)
    if (ends_day := text != written).any():
        times = times.mask(ends_day, times + pd.Timedelta(days=1))
    return times.set_axis(written).reindex(column).set_axis(column.index)


def _refuse(wrong: str, column: pd.Series) -> None:
    raise GeostatError(
        f"{wrong[:_LONGEST]!r} in column {column.name!r}, line {column.index[column == wrong][0]}, is not a time that "
        'can be read. Correct it, or give its form, as in time_format="%d/%m/%Y %H:%M".'
    )


def _recognize(text: pd.Series, column: pd.Series) -> pd.Series:
    # Each form is rewritten year first, so that pandas has nothing to guess.
    parts = text.str.extract(f"^{_YEAR_LAST}$").dropna(subset=0).fillna("")
    ordered = text.where(text.str.fullmatch(f"{_YEAR_FIRST}|{_MONTH_NAMED}"))
    ordered = ordered.str.replace(r"^(\d{4})(\d\d)(\d\d)T?(\d\d)$", r"\1-\2-\3 \4:00", regex=True)
    ordered = ordered.str.replace(r"^(\d{4})[/. ](\d\d?)$", r"\1-\2", regex=True)
    if len(parts):
        first, second = parts[0].astype(int), parts[2].astype(int)
        day_first, month_first = (first > 12).any(), (second > 12).any()
        if (parts[3].str.len() < 4).any() or (day_first == month_first and (first != second).any()):
            _ask(text[parts.index[(first != second).argmax()]], column)
        day, month = (parts[0], parts[2]) if day_first else (parts[2], parts[0])
        ordered[parts.index] = parts[3] + "-" + month.str.zfill(2) + "-" + day.str.zfill(2) + parts[4]
    times = pd.to_datetime(ordered, format="ISO8601", errors="coerce", utc=True)
    if (rest := times.isna() & ordered.notna() & ~ordered.str.match(r"\d{4}\D(1[3-9]|[2-9]\d)", na=False)).any():
        others = pd.to_datetime(ordered.where(rest), format="mixed", errors="coerce", utc=True)
        times = times.dt.as_unit("us").mask(rest, others.dt.as_unit("us"))
    return times


def _ask(example: str, column: pd.Series) -> None:
    match = re.fullmatch(_YEAR_LAST, example)
    assert match is not None
    mark, year = match[2], "%Y" if len(match[4]) == 4 else "%y"
    clock = re.sub(r"\d\d?:\d\d", "%H:%M", re.sub(r"\d\d?:\d\d:\d\d", "%H:%M:%S", match[5] or ""))
    clock = re.sub(r"%H(.*?)[AP]M", r"%I\1%p", clock)
    raise GeostatError(
        f"{example!r} in column {column.name!r}, line {column.index[column == example][0]}, can be read in more than "
        f'one way. For day first, pass time_format="%d{mark}%m{mark}{year}{clock}"; for month first, '
        f'time_format="%m{mark}%d{mark}{year}{clock}".'
    )
