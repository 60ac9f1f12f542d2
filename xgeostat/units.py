"""The few facts about units that the package needs."""

import re

from xgeostat.errors import GeostatError

#: Models measure time in days. Inside, it is in seconds, in which equal lags are exactly equal.
SECONDS_PER_DAY = 86_400.0
_METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "US_survey_foot": 1200 / 3937}
_SPELLINGS = {
    "m": r"m|met(er|re)s?",
    "km": r"km|kilomet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "ft": r"ft|f(oo|ee)t|international[ _]f(oo|ee)t",
    "US_survey_foot": r"us[ _-](survey[ _])?f(oo|ee)?t|0\.30480060\d* met(er|re)",
}


def length_unit(text: object) -> str | None:
    """The usual symbol of a unit of length, or None if this is not one."""
    spelling = str(text).strip().lower()
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, spelling)), None)


def length_factor(source: str | None, target: str | None) -> float:
    """What turns lengths in one unit into the other; 1 if either is not known."""
    if source is None or target is None or source == target:
        return 1.0
    if source not in _METRES or target not in _METRES:
        raise GeostatError(
            f"Lengths in {source!r} cannot be converted to {target!r}. "
            f"Give the coordinates a units attribute from: {', '.join(_METRES)}."
        )
    return _METRES[source] / _METRES[target]
