"""Latitudes and longitudes that are written as degrees, minutes and seconds, or with a hemisphere's letter."""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from xgeostat.cf.tables import columns, texts
from xgeostat.cf.tables.table import first_line
from xgeostat.errors import GeostatError

_PART = r"\d{1,7}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEWO])? ?(?P<sign>[-+])? ?(?P<degrees>{_PART})"
    rf"(?:(?: ?(?:[°:]|deg|d) ?|[- ])(?P<minutes>{_PART})"
    rf"(?:(?: ?[':m] ?|[- ])(?P<seconds>{_PART})(?: ?\"|(?-i:(?<=\d)s(?= ?[NSEWO]?$)))?|(?: ?['m]))?"
    r"| ?(?:°|deg))? ?(?P<after>[NSEWO]|north|south|east|west)?",
    re.IGNORECASE,
)
_MARKS = str.maketrans("º˚′’‘´`″”“−–", "°°'''''\"\"\"--")
_SIGNS = {"latitude": {"N": 1, "S": -1}, "longitude": {"E": 1, "W": -1}}
_LARGEST = {"latitude": 90, "longitude": 360}
_PLAIN_NUMBER = re.compile(r"[-+−–]?[\d.,]+([eEdD][-+]?\d+)?|[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?")
_LONGEST = 40


class Angles(NamedTuple):
    degrees: pd.Series
    #: Whether the entries name their hemispheres, so that nothing else may change their signs.
    have_letters: bool


def _match(text: str) -> re.Match[str] | None:
    if len(text) > _LONGEST:
        return None
    tidy = unicodedata.normalize("NFKC", text.translate(_MARKS)).replace("''", '"')
    return _ANGLE.fullmatch(" ".join(tidy.split()))


def is_angle(text: str) -> bool:
    """Whether the text is written as an angle, and not as a plain number."""
    return not _PLAIN_NUMBER.fullmatch(text) and _match(text) is not None


def read(column: pd.Series, role: str, missing: Collection[str]) -> Angles | None:
    """A column of text in degrees north or east. None if it holds plain numbers, or words that are no angles."""
    entries = texts.distinct(column)
    entries = entries[~entries.str.lower().isin(texts.MISSING) & ~entries.isin(missing)]
    if not any(map(is_angle, entries)):
        return None
    degrees = []
    have_letters = False
    for entry in entries:
        match = _match(entry)
        try:
            degrees.append(_degrees(match, role))
        except ValueError as error:
            raise GeostatError(
                f"{entry!r} in column {column.name!r}, line {first_line(column, column == entry)}, is no {role}: "
                f"{error}. Correct it or, if it means missing, pass na_values={[entry]}."
            ) from None
        have_letters |= bool(match and (match["before"] or match["after"]))
    return Angles(texts.looked_up(column, entries, pd.Series(degrees, dtype=float)), have_letters)


def _degrees(match: re.Match[str] | None, role: str) -> float:
    """The value of a written angle. A ValueError says why it has none."""
    if match is None:
        raise ValueError("it is not a number, nor written as in 52:30:15 or 52°30'15\"N")
    letters = [letter[0].upper() for letter in match.group("before", "after") if letter]
    parts = [part.replace(",", ".") for part in match.group("degrees", "minutes", "seconds") if part]
    # An s stands for seconds only after an m for minutes.
    if not letters and match[0].endswith("s") and "m" not in match[0]:
        letters = ["S"]
    if letters and len(parts) == 1:
        parts = _unpacked(parts[0], role)
    if any("." in part for part in parts[:-1]):
        raise ValueError("only its last part may have a fraction")
    values = [float(part) for part in parts]
    # Rounding leaves 60 seconds in some archives.
    if any(minutes >= 60 for minutes in values[1:2]) or any(seconds > 60 for seconds in values[2:]):
        raise ValueError("minutes and seconds must be below 60")
    size = sum(value / 60**at for at, value in enumerate(values))
    if size > _LARGEST[role]:
        raise ValueError(f"it is beyond {_LARGEST[role]} degrees")
    return size * _sign(letters, match["sign"], role)


def _sign(letters: list[str], written: str | None, role: str) -> int:
    if not letters:
        return -1 if written == "-" else 1
    if letters == ["O"]:
        raise ValueError("O may be east (Ost) or west (oeste, ouest), so write E or W")
    if len(letters) > 1 or letters[0] not in _SIGNS[role]:
        raise ValueError(f"its hemisphere must be {' or '.join(_SIGNS[role])}")
    sign = _SIGNS[role][letters[0]]
    if written == "-" and sign > 0:
        raise ValueError("its sign contradicts its hemisphere")
    return sign


def _unpacked(number: str, role: str) -> list[str]:
    """The parts of an angle without marks between them, such as 5230 or 0131500. Up to three digits are degrees."""
    digits = len(number.partition(".")[0])
    if digits <= 3:
        return [number]
    if role == "latitude" and digits % 2:
        raise ValueError("its digits do not show where the degrees end")
    end = 2 + digits % 2
    if digits <= 5:
        return [number[:end], number[end:]]
    return [number[:end], number[end : end + 2], number[end + 2 :]]


def with_parts_joined(cells: pd.DataFrame) -> pd.DataFrame:
    """The table with columns such as lat_deg, lat_min and lat_sec made into one, under the name of the first."""
    for stem in "lat(itude)?", "(long?|longitude)":
        degrees = columns.called(cells, rf"{stem}_?d(eg(rees?)?)?")
        minutes = columns.called(cells, rf"{stem}_?m(in(utes?)?)?")
        seconds = columns.called(cells, rf"{stem}_?s(ec(onds?)?)?")
        is_range = bool(columns.called(cells, rf"{stem}_?max"))
        if len(degrees) != 1 or len(minutes) != 1 or is_range:
            continue
        names = degrees + minutes + seconds[:1]
        written = [map(_as_part, cells[name]) for name in names]
        joined = texts.series(":".join(parts).rstrip(":") for parts in zip(*written, strict=True))
        cells = cells.drop(columns=names[1:]).assign(**{names[0]: texts.from_objects(joined)})
    return cells


def _as_part(value: object) -> str:
    if pd.isna(value) or str(value).lower() in texts.MISSING:
        return ""
    if isinstance(value, float):
        return np.format_float_positional(value, trim="-")  # keeps the sign of −0
    return str(value)
