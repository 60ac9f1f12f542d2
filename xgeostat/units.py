"""The few facts about units that the package needs."""

import math
import re

from xgeostat.errors import GeostatError

#: Models measure time in days. Inside, it is in seconds, in which equal lags are exactly equal.
SECONDS_PER_DAY = 86_400.0
_METRES = {
    "m": 1.0,
    "km": 1000.0,
    "dm": 0.1,
    "cm": 0.01,
    "mm": 0.001,
    "ft": 0.3048,
    "US_survey_foot": 1200 / 3937,
    "yard": 0.9144,
    "mile": 1609.344,
    "nautical_mile": 1852.0,
}
_SPELLINGS = {
    "m": r"m|met(er|re)s?",
    "km": r"km|kilomet(er|re)s?",
    "dm": r"dm|decimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "mm": r"mm|millimet(er|re)s?",
    "ft": r"ft|f(oo|ee)t|international[ _]f(oo|ee)t",
    "US_survey_foot": r"us[ _-](survey[ _])?f(oo|ee)?t|ftus|0\.30480060\d* met(er|re)",
    "yard": r"yd|yards?",
    "mile": r"mi|miles?",
    "nautical_mile": r"nmi|nautical[ _]miles?",
}
# What heights are measured from, as in "m a.s.l." or "metres below the surface".
_DATUM = r"[ _]*(a\.?m?\.?s\.?l\.?|a\.?g\.?l\.?|[ _]msl|[ _](above|below)[ _].*)$"
_MULTIPLE = r"(?P<factor>10(\^|\*\*)-?\d{1,2}|(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?)[ *.]*(?P<unit>[a-z].*)"


def length_unit(text: object) -> str | None:
    """The usual spelling of a unit of length, such as "km" or "100000 m", or None if this is not one."""
    spelling = re.sub(_DATUM, "", str(text).strip().lower())
    if plain := _plain_unit(spelling):
        return plain
    multiple = re.fullmatch(_MULTIPLE, spelling)
    if multiple is None or (plain := _plain_unit(multiple["unit"])) is None:
        return None
    factor = float(re.sub(r"^10(\^|\*\*)", "1e", multiple["factor"]))
    return unit_of_metres(factor * _METRES[plain]) if factor else None


def _plain_unit(spelling: str) -> str | None:
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, spelling)), None)


def unit_of_metres(metres: float) -> str:
    """The unit that is this many metres long."""
    named = (unit for unit, length in _METRES.items() if math.isclose(length, metres, rel_tol=1e-12))
    return next(named, f"{metres:.15g} m")


def length_factor(source: str | None, target: str | None) -> float:
    """What turns lengths in one unit into the other; 1 if either is not known."""
    if source is None or target is None or source == target:
        return 1.0
    from_metres, to_metres = _metres(source), _metres(target)
    if from_metres is None or to_metres is None:
        raise GeostatError(
            f"Lengths in {source!r} cannot be converted to {target!r}. "
            f"Give the coordinates a units attribute from: {', '.join(_METRES)}."
        )
    return from_metres / to_metres


def _metres(unit: str) -> float | None:
    if unit in _METRES:
        return _METRES[unit]
    spelled = length_unit(unit)
    if spelled is None:
        return None
    return _METRES.get(spelled) or float(spelled.removesuffix(" m"))


def is_radians(text: object) -> bool:
    return re.fullmatch(r"rad(ians?)?([ _](east|north|e|n))?", str(text).strip().lower()) is not None


def is_degrees(text: object) -> bool:
    """Whether this is a unit of angle in degrees, which degrees of temperature are not."""
    pattern = r"(decimal[ _]|arc[ _]?|angular[ _])?(deg(ree)?s?\.?|°)([ _]?(t|true|from[ _].*|clockwise.*))?"
    return re.fullmatch(pattern, str(text).strip().lower()) is not None


def is_blank(text: object) -> bool:
    """Whether a units attribute says only that there is no unit."""
    return str(text).strip().lower() in ("", "1", "-", "none", "n/a", "na", "unknown", "unitless", "dimensionless")
