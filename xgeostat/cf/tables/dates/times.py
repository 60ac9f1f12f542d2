"""From columns of text to times, without guessing between day and month."""

import re
from typing import NoReturn

import pandas as pd

from xgeostat.cf.tables import texts
from xgeostat.cf.tables.numbers import whole_where_possible
from xgeostat.cf.tables.table import first_line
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
    text = texts.distinct(column).str.replace(r"[ T]00:00(:00(\.0+)?)?$", "", regex=True)
    return not text.str.contains(r":|\d{10}|\dT\d|\d[-/.]\d+ \d").any()


def parse_times(column: pd.Series, time_format: str | None) -> pd.Series:
    """A column of text as times, in UTC where they have a zone. Plain numbers, such as years or steps, stay numbers."""
    written = texts.distinct(column)
    written = texts.series(written[~written.str.lower().isin(texts.MISSING)])
    is_too_long = written.str.len() > _LONGEST
    if is_too_long.any():
        _refuse(written[is_too_long].iloc[0], column)
    # 24:00 is the midnight that ends a day.
    text = written.str.replace(_HOUR_24, "00", regex=True)
    if time_format is not None:
        times = _with_format(text, time_format)
    elif _are_plain_numbers(text):
        return _as_numbers(column, written)
    else:
        times = _recognize(text, written, column)
    if times.isna().any():
        _refuse(written[times.isna()].iloc[0], column)
    times = times.dt.tz_localize(None)
    ends_day = text != written
    if ends_day.any():
        times = times.mask(ends_day, times + pd.Timedelta(days=1))
    return texts.looked_up(column, written, times)


def _with_format(text: pd.Series, time_format: str) -> pd.Series:
    try:
        return pd.to_datetime(text, format=time_format, errors="coerce", utc=True)
    except (TypeError, ValueError, re.error) as error:
        raise GeostatError(
            f'time_format={time_format!r} cannot be used ({error}). Write it as in "%d/%m/%Y %H:%M".'
        ) from error


def _are_plain_numbers(text: pd.Series) -> bool:
    """Whether all entries are numbers, and not years with their months, as 2020.01 is."""
    are_numbers = all(map(re.compile(r"-?[0-9]{1,7}(\.[0-9]+)?").fullmatch, text))
    return are_numbers and not text.str.fullmatch(r"\d{4}\.[01]\d").all()


def _as_numbers(column: pd.Series, written: pd.Series) -> pd.Series:
    numbers = written.astype(float)
    if len(numbers) and numbers.between(10_000, 80_000).all():
        warn(f"Column {column.name!r} looks like a spreadsheet's day numbers, and stays numbers. Format it as dates.")
    return whole_where_possible(texts.looked_up(column, written, numbers))


def _refuse(wrong: str, column: pd.Series) -> NoReturn:
    raise GeostatError(
        f"{wrong[:_LONGEST]!r} in column {column.name!r}, line {first_line(column, column == wrong)}, is not a time "
        'that can be read. Correct it, or give its form, as in time_format="%d/%m/%Y %H:%M".'
    )


def _recognize(text: pd.Series, written: pd.Series, column: pd.Series) -> pd.Series:
    """The times of entries in any usual form, or NaT. Each is rewritten year first, so that pandas guesses nothing."""
    ordered = text.str.replace(r"^(\d{4})(\d\d)(\d\d)T?(\d\d)$", r"\1-\2-\3 \4:00", regex=True)
    ordered = ordered.str.replace(r"^(\d{4})[/. ](\d\d?)$", r"\1-\2", regex=True)
    is_impossible = ordered.str.match(r"\d{4}\D(1[3-9]|[2-9]\d)").astype(bool)
    ordered = ordered.where(text.str.fullmatch(f"{_YEAR_FIRST}|{_MONTH_NAMED}").astype(bool))
    year_last = text[text.str.fullmatch(_YEAR_LAST).astype(bool)]
    if len(year_last):
        rewritten = _year_first(year_last, written, column)
        ordered[year_last.index] = rewritten
        is_impossible[year_last.index] = rewritten.str.match(r"\d{4}\D(1[3-9]|[2-9]\d)")
    times = pd.to_datetime(ordered, format="ISO8601", errors="coerce", utc=True)
    is_left = times.isna() & ordered.notna() & ~is_impossible
    if is_left.any():
        others = pd.to_datetime(ordered.where(is_left), format="mixed", errors="coerce", utc=True)
        times = times.dt.as_unit("us").mask(is_left, others.dt.as_unit("us"))
    return times


def _year_first(text: pd.Series, written: pd.Series, column: pd.Series) -> pd.Series:
    """Dates that end in their year, rewritten. Some number above 12 must show which part is the day."""
    parts = text.str.extract(f"^{_YEAR_LAST}$").set_axis(["first", "mark", "second", "year", "clock"], axis=1)
    first = parts["first"].astype(int)
    second = parts["second"].astype(int)
    is_day_first = (first > 12).any()
    is_month_first = (second > 12).any()
    is_open = is_day_first == is_month_first and (first != second).any()
    if is_open or (parts["year"].str.len() < 4).any():
        _ask(written[text.index[(first != second).argmax()]], column)
    day = first if is_day_first else second
    month = second if is_day_first else first
    clock = parts["clock"].where(parts["clock"].notna(), "")
    dates = map("{}-{:02}-{:02}{}".format, parts["year"], month, day, clock)
    return texts.series(dates).set_axis(text.index)


def _ask(example: str, column: pd.Series) -> NoReturn:
    match = re.fullmatch(_YEAR_LAST, example)
    assert match is not None
    mark = match[2]
    year = "%Y" if len(match[4]) == 4 else "%y"
    clock = re.sub(r"\d\d?:\d\d:\d\d", "%H:%M:%S", match[5] or "")
    clock = re.sub(r"\d\d?:\d\d", "%H:%M", clock)
    clock = re.sub(r"%H(.*?)[AP]M", r"%I\1%p", clock)
    raise GeostatError(
        f"{example!r} in column {column.name!r}, line {first_line(column, column == example)}, can be read in more "
        f'than one way. For day first, pass time_format="%d{mark}%m{mark}{year}{clock}"; for month first, '
        f'time_format="%m{mark}%d{mark}{year}{clock}".'
    )
