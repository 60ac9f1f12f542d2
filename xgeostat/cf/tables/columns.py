"""Which column of a table is what."""

import functools
import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from xgeostat import units
from xgeostat.cf import rules
from xgeostat.cf.tables.numbers import MISSING
from xgeostat.errors import GeostatError, listing

LONGEST_NAME = 500
#: The names that rows and ids bear on their way to stations.
INTERNAL_NAMES = ("_row", "_report", "_station_id")
_SAMPLED = 50
# In characters. An array of text pads every entry to the longest.
_FREE_PADDING = 10**7
_OWNER = r"(stations?|stn|sta|site|gauge|gage|well|sensor|wmo)"
#: The likeliest names of the column that tells stations apart come first.
_STATION = [rf"{_OWNER}_?(id|no|nr|number|code)", _OWNER, "id|code", rf"{_OWNER}_\w+_(id|code)", rf"({_OWNER}_?)?name"]


@functools.lru_cache(maxsize=2**15)
def plain(name: Hashable) -> str:
    """A column's name in its simplified form, without what it has in brackets."""
    return rules.simplified(re.sub(r"[(\[].*", "", str(name)))


def called(names: Iterable[Any], pattern: str) -> list[str]:
    matches = re.compile(pattern).fullmatch
    return [name for name in names if matches(plain(name))]


@functools.lru_cache(maxsize=2**15)
def _roles(name: str) -> tuple[str, ...]:
    if not re.search("[a-zA-Z]", name):
        return ()
    return tuple(role for role in rules.RULES if rules.strength(role, name, {}) is not None)


def names_coordinates(names: list[str], x: str | None, y: str | None) -> bool:
    if x is not None:
        return {x, y or x} <= set(names)
    found = {role for name in names if len(name) <= LONGEST_NAME for role in _roles(name)}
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
    return next((name for pattern in _STATION for name in called(names, pattern)), None)


def as_text(column: pd.Series) -> pd.Series:
    """Any column as text, with "" for every gap and whole numbers without a point."""
    codes, distinct = pd.factorize(column)
    spelled = [_spelled(value) for value in distinct.tolist()]
    return pd.Series(np.array([*spelled, ""], object)[codes], column.index, dtype=str, name=column.name)


def _spelled(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if str(value).lower() in MISSING and value != "Na" else str(value)


def sample(column: pd.Series) -> pd.Series:
    """The first few different entries of a column, as text."""
    text = as_text(column.drop_duplicates().iloc[:_SAMPLED])
    return text[text != ""]


def text_array(values: np.ndarray) -> np.ndarray:
    """Objects as an array of text. It has a fixed width, unless a few long entries would blow up the rest."""
    text = [str(value) for value in np.where(pd.isna(values), "", values)]
    lengths = np.fromiter(map(len, text), np.int64, len(text))
    padded = lengths.max(initial=0) * len(text)
    return np.array(text, object if padded > max(_FREE_PADDING, 20 * lengths.sum()) else str)
