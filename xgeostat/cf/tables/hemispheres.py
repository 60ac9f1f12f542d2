"""Latitudes that count southward and longitudes that count westward."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xgeostat._types import Floats
from xgeostat.cf import rules
from xgeostat.cf.reading.hints import Hints
from xgeostat.cf.tables import columns, texts
from xgeostat.cf.tables.table import Attributes, first_line
from xgeostat.errors import GeostatError, warn

_FORWARD = {"latitude": "n|north|nord|norte", "longitude": "e|east|est|este|ost"}
_BACKWARD = {"latitude": "s|south|sud|süd|sur|sul", "longitude": "w|west|ouest|oeste|ovest"}
UNITS = {"latitude": "degrees_north", "longitude": "degrees_east"}
_DEGREES = r"°|º|deg(?:rees?)?|grad(?:os)?"
_SIDE = r"_?(h|hem\w*|dir\w*|ref|sign|ind\w*|card\w*|side|n_?s|e_?w|\d)"
_COLUMN_NAMES = {
    "latitude": rf"n_?s|s_?n|north_?south|(\w+_)?lat(itude)?{_SIDE}",
    "longitude": rf"e_?w|w_?e|east_?west|(\w+_)?(long?|lng|longitude){_SIDE}",
}
_HEMISPHERE = r"(\w+_)?hem(i\w*)?(_\w+)?|quadrant"


class Letters(NamedTuple):
    """The column that holds a coordinate's hemisphere, and whether that is the latitude or the longitude."""

    column: str
    role: str


def angles(attrs: Attributes, hints: Hints) -> dict[Hashable, str]:
    """The columns that hold a latitude or a longitude, and which of the two."""
    roles = {name: _role(name, attrs[name], hints) for name in attrs}
    return {name: role for name, role in roles.items() if role}


def _role(name: Hashable, attrs: dict[str, str], hints: Hints) -> str | None:
    for role in UNITS:
        if rules.strength(role, name, attrs) is not None:
            return role
    in_degrees = re.search(_DEGREES, f"{name} {attrs.get('units', '')}".lower())
    if not in_degrees:
        return None
    if name == hints.x or rules.strength("x", columns.plain(name), {}) is not None:
        return "longitude"
    if name == hints.y or rules.strength("y", columns.plain(name), {}) is not None:
        return "latitude"
    return None


def _mentions(text: str, directions: str) -> bool:
    spaced = re.sub(rf"{_DEGREES}|_", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())
    return re.search(rf"\b({directions})(ern|wards?)?\b", spaced) is not None


def _counts_backward(text: str, role: str) -> bool:
    """Whether a header says that positive values lie south, or west."""
    backward = _BACKWARD[role]
    if not _mentions(text, backward):
        return False
    words = text.lower().replace("_", " ")
    link = r"(?:ern|wards?)?(?: is| are| for| to(?: the)?| in the| ?[=:])? ?"
    for sign, verdict in (r"\+(?:ve)?|pos(?:itive)?", True), (r"(?<!\w)[-−](?:ve)?|neg(?:ative)?", False):
        if re.search(rf"\b(?:{backward}){link}(?:{sign})(?! ?\w)|(?:{sign}){link}(?:{backward})\b", words):
            return verdict
    return not _mentions(text, _FORWARD[role]) and not re.search(r"\bneg|<", words)


def take_from_headers(attrs: Attributes, hints: Hints) -> set[Hashable]:
    """The coordinates whose name or unit counts south or west. Their units become those of the usual direction."""
    roles = angles(attrs, hints)
    headers = {name: f"{name} {attrs[name].get('units', '')}" for name in roles}
    found = set()
    for name, role in roles.items():
        # In lat_s and lon_s, the letter stands for something else.
        is_suffix = any(_mentions(headers[other], _BACKWARD[role]) for other in roles if roles[other] != role)
        if not is_suffix and _counts_backward(headers[name], role):
            found.add(name)
            attrs[name]["units"] = UNITS[role]
        elif role == "longitude" and re.search(r"[°º(\[] ?O\b", headers[name]):
            warn(f"The O in {name!r} is read as east (Ost). If it means west (oeste, ouest), write W instead.")
    return found


def take_from_notes(notes: Sequence[str], values: Floats, name: Hashable, role: str) -> Floats:
    """A coordinate with the sign that a sentence above the table gives it, as "longitude in degrees west" does."""
    backward = _BACKWARD[role]
    # With a number before it, as in "70°W", it describes a place and not the column.
    statement = rf"(?<![\d.])(?<!\d )({_DEGREES}|positive)[ _]?({backward})(wards?)?\b|\b({backward})( is)? positive"
    for note in notes:
        is_stated = re.search(rf"\b{role[:3]}", note.lower()) and re.search(statement, note.lower())
        if is_stated and _counts_backward(note, role) and not (values < 0).any():
            warn(f"The sign of {name!r} is reversed, since the file says {note.strip()!r}. If wrong, delete that line.")
            return -values
    return values


def reversed_sign(name: Hashable, values: Floats) -> Floats:
    """Degrees north or east, from degrees south or west."""
    negative = (values < 0).any()
    if negative and not (values > 0).any():
        warn(
            f"{name!r} is said to count south or west, but is negative already, and is left so. If the places lie "
            "north or east, remove the signs and the hemisphere."
        )
        return values
    if negative:
        warn(f"{name!r} counts south or west, so its negative values are taken to lie north or east. Check them.")
    return -values


def find_columns(table: pd.DataFrame, attrs: Attributes, hints: Hints, quiet: bool = False) -> dict[Hashable, Letters]:
    """For each coordinate whose hemisphere stands in another column, that column."""
    order = list(table.columns)
    roles = {name: role for name, role in angles(attrs, hints).items() if name in table}
    coordinates = [name for name in roles if texts.sample(table[name]).str.contains(r"\d").any()]
    found = {}
    neighbors = {}
    for name in coordinates:
        role = roles[name]
        named = columns.called(order, f"{_COLUMN_NAMES[role]}|{_HEMISPHERE}")
        following = order[order.index(name) + 1 :][:1]
        named = [other for other in named if _holds_hemispheres(table[other], role)]
        if named:
            nearest_first = [other for other in following if other in named] + named
            found[name] = Letters(nearest_first[0], role)
        elif following and _holds_hemispheres(table[following[0]], role):
            neighbors[name] = Letters(following[0], role)
    # Without a telling name, one column of compass points may be the wind or a slope. One after each axis is not.
    if len({letters.role for letters in (found | neighbors).values()}) == 2:
        return found | neighbors
    for name, (other, role) in neighbors.items():
        is_nameless = columns.called([other], r"column_\d+|unnamed_\d+|dir|direction")
        if is_nameless and not quiet and _letters(table[other], _BACKWARD[role]).any():
            warn(f"{other!r} may be the hemisphere of {name!r}, but is not used. If it is, rename it to 'hemisphere'.")
    return found


def _letters(column: pd.Series, directions: str) -> pd.Series:
    """Which rows name one of these directions, alone or in a pair such as SW."""
    text = texts.as_text(column)
    distinct = texts.distinct(text)
    words = distinct.str.replace(r"^([NSns])([EWew])$", r"\1 \2", regex=True).str.lower()
    return text.isin(distinct[words.str.contains(rf"\b(?:{directions})(?:ern|h)?\b").astype(bool)])


def _holds_hemispheres(column: pd.Series, role: str) -> bool:
    sample = texts.sample(column)
    is_short = sample.str.fullmatch(r"\D{1,20}")
    if sample.empty or not is_short.all():
        return False
    return bool(_letters(sample, f"{_FORWARD[role]}|{_BACKWARD[role]}").all())


def signed(values: pd.Series, hemispheres: pd.Series, role: str) -> pd.Series:
    """A coordinate with the sign that the column of its hemisphere gives it."""
    backward = _letters(hemispheres, _BACKWARD[role])
    forward = _letters(hemispheres, _FORWARD[role])
    unknown = ~forward & ~backward & (values > 0) & backward.any()
    wrong = unknown | (forward & (values < 0))
    if wrong.any():
        value = values[wrong].iloc[0]
        letter = hemispheres[wrong].iloc[0]
        raise GeostatError(
            f"Line {first_line(values, wrong)} has {value:g} in {values.name!r} and {letter!r} in "
            f"{hemispheres.name!r}, which leaves its hemisphere open. Correct the line."
        )
    return values.mask(backward, -np.abs(values))
