"""Which column of a table is what, by its name."""

import functools
import re
from collections.abc import Hashable, Iterable

import pandas as pd

from xgeostat import units
from xgeostat.cf import rules
from xgeostat.cf.tables.table import Attributes
from xgeostat.cf.time_rules import CLOCK_NAMES, DATE_NAMES
from xgeostat.errors import GeostatError, listing

LONGEST_NAME = 500
#: The coordinate that carries the stations' ids until they label the dimension.
ID = "_station_id"
#: The names that rows and ids bear on their way to stations.
INTERNAL_NAMES = ("_row", "_report", ID)
_OWNER = r"(stations?|stn|sta|site|gauge|gage|well|sensor|wmo)"
#: The likeliest names of the column that tells stations apart come first.
_STATION = [rf"{_OWNER}_?(id|no|nr|number|code)", _OWNER, "id|code", rf"{_OWNER}_\w+_(id|code)", rf"({_OWNER}_?)?name"]
_TIME = f"{DATE_NAMES}|{CLOCK_NAMES}|year|yr|yyyy|jahr|month|day|yyyy_?mm(_?dd)?"
_GEOGRAPHIC = r"(geo(gr\w*?)?_?)?"
#: Some of these also mean a length and a width, so they count only as a pair, where no other coordinates are.
_IN_OTHER_LANGUAGES = {
    "longitude": rf"{_GEOGRAPHIC}l(ae|ä)nge(ngrad)?|longitud(ine)?|lengtegraad|lengdegrad",
    "latitude": rf"{_GEOGRAPHIC}breite(ngrad)?|latitud(ine)?|breedtegraad|breddegrad",
}


@functools.lru_cache(maxsize=2**15)
def plain(name: Hashable) -> str:
    """A column's name in its simplified form, without what it has in brackets."""
    return rules.simplified(re.sub(r"[(\[].*", "", str(name)))


def called(names: Iterable[Hashable], pattern: str) -> list[str]:
    """The names whose plain form matches the pattern."""
    matches = re.compile(pattern).fullmatch
    return [str(name) for name in names if matches(plain(name))]


@functools.lru_cache(maxsize=2**15)
def _roles(name: str) -> tuple[str, ...]:
    if len(name) > LONGEST_NAME or not re.search("[a-zA-Z]", name):
        return ()
    return tuple(role for role in rules.RULES if rules.strength(role, name, {}) is not None)


def _has_usual_coordinates(names: list[str]) -> bool:
    found = {role for name in names for role in _roles(name)}
    return {"longitude", "latitude"} <= found or {"x", "y"} <= found


def _translated_coordinates(names: list[str]) -> dict[str, str]:
    """The columns that are called longitude and latitude in another language, each with its role."""
    found = {role: called(names, pattern) for role, pattern in _IN_OTHER_LANGUAGES.items()}
    if any(len(matches) != 1 for matches in found.values()):
        return {}
    # A bare "Länge" and "Breite" may be the size of a plot.
    if plain(found["latitude"][0]) == "breite":
        return {}
    return {matches[0]: role for role, matches in found.items()}


def names_coordinates(names: list[str], x: str | None, y: str | None) -> bool:
    """Whether the names include those of the coordinates: `x` and `y` if they are given, else the usual ones."""
    if x is not None:
        return {x, y or x} <= set(names)
    return _has_usual_coordinates(names) or bool(_translated_coordinates(names))


def names_time(names: Iterable[Hashable]) -> bool:
    return bool(called(names, _TIME))


def attributes(names: list[str]) -> Attributes:
    """What the header says of each column: its unit, and whether it is a coordinate under a foreign name."""
    attrs: Attributes = {name: _stated_unit(name) for name in names}
    if not _has_usual_coordinates(names):
        for name, role in _translated_coordinates(names).items():
            attrs[name]["standard_name"] = role
    return attrs


def _stated_unit(name: str) -> dict[str, str]:
    """The unit that a name states, as in "rain [mm]" or "x_km"."""
    in_brackets = re.search(r"[(\[]([^()\[\]]+)[)\]]$", name)
    if in_brackets:
        return {"units": in_brackets[1].strip()}
    suffix = units.length_unit(rules.simplified(name).rpartition("_")[2])
    if suffix and any(rules.strength(axis, name, {}) is not None for axis in "xy"):
        return {"units": suffix}
    return {}


def require_column(option: str, name: object, names: Iterable[Hashable]) -> None:
    if name not in list(names):
        raise GeostatError(f"{option}={name!r} is not a column. Choose from: {listing(names)}.")


def station_columns(names: Iterable[Hashable]) -> list[str]:
    """The columns that are named as if they told stations apart, the likeliest first."""
    names = list(names)
    return list(dict.fromkeys(name for pattern in _STATION for name in called(names, pattern)))


def station_column(names: Iterable[Hashable], given: str | None) -> str | None:
    if given is not None:
        require_column("station", given, names)
        return given
    return next(iter(station_columns(names)), None)


def free_name(wanted: str, taken: Iterable[Hashable]) -> str:
    """The wanted name, with as many underscores after it as make it new."""
    taken = set(taken)
    while wanted in taken:
        wanted += "_"
    return wanted


def is_coordinate(name: str) -> bool:
    """Whether a name, taken alone, may be that of a coordinate."""
    return bool(_roles(name) or called([name], "|".join(_IN_OTHER_LANGUAGES.values())))


def has_positions(cells: pd.DataFrame, x: str | None = None, y: str | None = None) -> bool:
    """Whether a table has geometries, or columns that are named as coordinates."""
    return hasattr(cells, "crs") or names_coordinates([str(name) for name in cells.columns], x, y)
