"""Times of day, from columns of their own."""

import pandas as pd

from xgeostat.cf.tables import texts

_CLOCK = (
    r"(?i)^(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)?(?::(?P<second>\d\d(?:\.\d+)?))?)? ?(?P<half>[ap])?(?:\.?m\.?)? ?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_DAY = 86_400


def seconds_of_day(entries: pd.Series) -> pd.Series:
    """Seconds since midnight, in UTC if there is a zone, or NaN for what is no time of day. 24:00 ends the day."""
    text = texts.series(entries[entries != ""].unique())
    # Spreadsheets put a day of their own before a time.
    spelled = text.str.replace(r"(?i)^(?:1899-12-3[01]|0 days) | ?(?:z|utc|gmt|uhr)$", "", regex=True)
    spelled = _with_colons(spelled.str.replace(r"^(?:1900-01-01 0|1 days?,? 0?)0:00:00$", "24:00", regex=True))
    parts = spelled.str.extract(_CLOCK)
    hour = parts["hour"].astype(float)
    minute = parts["minute"].astype(float).fillna(0)
    second = parts["second"].astype(float).fillna(0)
    half = texts.series(half.lower() if pd.notna(half) else "" for half in parts["half"])
    hour = hour.mask((half != "") & (hour <= 12), hour % 12 + 12 * (half == "p"))
    seconds = 3600 * hour + 60 * minute + second
    seconds = seconds.where((minute < 60) & (second < 61) & (seconds <= _DAY))

    offset = 3600 * parts["zone_hour"].astype(float) + 60 * parts["zone_minute"].astype(float).fillna(0)
    # "01:00-02:00" is a period, whose end moves with its start. A zone does not.
    is_period = offset.nunique() > 1 and ((offset - seconds) % _DAY).nunique() == 1
    if is_period:
        return pd.Series(float("nan"), entries.index)
    offset = offset.mask(parts["sign"] == "-", -offset).fillna(0)
    return entries.map((seconds - offset).set_axis(text)).astype(float)


def _with_colons(text: pd.Series) -> pd.Series:
    """Bare digits are hours, HHMM or HHMMSS. Leading zeros get lost, so the longest decides for the whole column."""
    bare = text.str.fullmatch(r"[0-9]{1,6}").astype(bool)
    longest = text[bare].str.len().max()
    if not bare.any() or longest <= 2:
        return text
    width = 4 if longest <= 4 else 6
    return text.mask(bare, text.str.zfill(width).str.replace(r"(\d\d)(?=\d)", r"\1:", regex=True))
