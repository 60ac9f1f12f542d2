"""Numbers that stand for "missing" without having been declared."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xgeostat._types import Array
from xgeostat.cf import elementwise
from xgeostat.cf.values.packing import Packing
from xgeostat.errors import WarnOnce, warn
from xgeostat.status import UNWRITTEN

# Patterns for a number that is written with seven digits. No measurement is likely to match the first.
_SURE = r"-9{3,}(\.9+)?|-3276[78]|-?2\.147484e\+09|-?(1|9\.9*)e\+(19|[23]\d)|-9999999|-1e\+(0[7-9]|1\d)"
_POSSIBLE = r"-99(\.9+)?|99\.9+|9{3,}(\.9+)?|-(8{3,}|7{3,}|6{4,})(\.[678]+)?|32767|65535|4\.294967e\+09"
# Archives tell kinds of missing apart by the last digit, as in −999 and −998.
_NEIGHBOUR = r"-?9{2,}\d?(\.\d{1,2})?|-?3276\d|6553\d"
_MOST_CODES = 8
_USUAL_STORED_CODES = (-32768, -32767, -9999, 32767, 65535)

#: A value in the type of its array, so that it compares exactly with the others.
_Number: TypeAlias = np.integer[Any] | np.floating[Any]


def warn_of_fill_codes(name: Hashable, values: Array, cure: str) -> None:
    """Warn if the lowest or highest values are usual codes, and stand apart from the rest. `cure` formats the codes."""
    for codes in _codes_in(values, _extremes(values), ()):
        warn(_message(repr(name), codes, cure, int(np.isin(values, codes).sum())))


def watched(variable: xr.Variable, what: str) -> xr.Variable:
    """The same values, which warn of codes and infinities when they are read: now, or in the tasks."""
    if variable.dtype.kind not in "iuf":
        return variable
    packing = Packing.of(variable)
    packed_codes: tuple[float, ...] = ()
    if packing.is_scaled:
        packed_codes = tuple(map(packing.unpack, _USUAL_STORED_CODES))
    watch = _Watch(what, packed_codes, counts=elementwise.in_memory(variable))
    return elementwise.apply(watch, variable, variable.dtype)


@dataclass(frozen=True, eq=False)
class _Watch:
    """Passes values through, and warns of the codes and infinities among them."""

    what: str
    packed_codes: tuple[float, ...]  # what usual codes have become by unpacking
    counts: bool  # whether to say how many there are, which for one chunk of many would mislead
    warn: WarnOnce = field(default_factory=WarnOnce)

    def __call__(self, values: Array) -> Array:
        usable = values
        extremes = _extremes(values)
        if any(abs(float(extreme)) >= UNWRITTEN for extreme in extremes):
            infinite = int(np.isinf(values).sum())
            if infinite:
                some = infinite if self.counts else "Some"
                self.warn(f"{some} of the values of {self.what} are infinite, and are treated as missing.")
            usable = values[np.abs(values) < UNWRITTEN]
            extremes = _extremes(usable)
        for codes in _codes_in(usable, extremes, self.packed_codes):
            count = int(np.isin(usable, codes).sum()) if self.counts else None
            self.warn(_message(self.what, codes, "mask it with .where(~data.isin([{}]))", count))
        return values


def _message(what: str, codes: list[_Number], cure: str, count: int | None) -> str:
    spelled = [f"{code:.7g}" for code in codes]
    where = ""
    if count is not None:
        where = f" in {count} places"
    return (
        f"{what} holds {' or '.join(spelled)}{where}, which looks like a code for missing values but counts as data. "
        f"If it is one, {cure.format(', '.join(spelled))}."
    )


def _extremes(values: Array) -> list[_Number]:
    if values.dtype.kind not in "iuf" or not values.size:
        return []
    return list(np.unique([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]))


def _codes_in(values: Array, extremes: list[_Number], packed_codes: tuple[float, ...]) -> list[list[_Number]]:
    """The codes at the low end of the values and those at the high end, for each end that has some."""

    def is_usual(value: _Number) -> bool:
        return _matches(f"{_SURE}|{_POSSIBLE}", value) or bool(np.isclose(value, packed_codes, rtol=1e-6).any())

    def may_be_code(value: _Number) -> bool:
        return is_usual(value) or _matches(_NEIGHBOUR, value)

    if not any(map(may_be_code, extremes)):
        return []
    rest = values[np.isfinite(values)]
    ends = []
    for outermost in np.min, np.max:
        codes: list[_Number] = []
        while rest.size and len(codes) < _MOST_CODES:
            code = outermost(rest)
            if not may_be_code(code):
                break
            codes.append(code)
            rest = rest[rest != code]
        ends.append(codes)

    found = []
    for codes in ends:
        sure = any(_matches(_SURE, code) for code in codes)
        apart = [code for code in codes if _stands_apart(float(code), rest, sure)]
        if any(map(is_usual, apart)):
            found.append(apart)
    return found


def _matches(pattern: str, value: _Number) -> bool:
    return re.fullmatch(pattern, f"{float(value):.7g}") is not None


def _stands_apart(code: float, rest: Array, sure: bool) -> bool:
    """Whether a code lies too far from the other values to be one of them. A `sure` one need not lie as far."""
    if not rest.size:
        return sure or abs(code) >= 9999
    low = float(rest.min())
    high = float(rest.max())
    gap = max(low - code, code - high)
    if sure:
        return gap > 0.1 * (high - low)
    # A sample of one or two says nothing of the values' span, so a possible code must be far from them outright.
    return gap > max(high - low, 0.1 * abs(code))
