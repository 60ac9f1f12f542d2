"""Numbers that stand for "missing" without having been declared."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from xgeostat.errors import warn

_SURE = [
    -999,
    -999.9,
    -999.99,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
    -32767,
    -32768,
    -1e20,
    -1e21,
    1e20,
    1e21,
    1e30,
    -1e30,
]
_POSSIBLE = [-99, -99.9, -99.99, -888, -8888, 99.9, 99.99, 999, 999.9, 9999, 9999.9, 32767, 99999, 999999]


def warn_of_fill_codes(name: Hashable, values: Any, cure: str) -> None:
    """Warn if the lowest or highest value is a usual code, and stands apart from the rest. `cure` formats the code."""
    if values.dtype.kind not in "if" or not values.size:
        return
    for extreme in np.unique([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]):
        if not np.isclose(extreme, _SURE + _POSSIBLE, rtol=1e-7).any():
            continue
        rest = values[np.isfinite(values) & (values != extreme)].astype(float)
        gap, span = (np.abs(rest - extreme).min(), np.ptp(rest)) if rest.size else (np.inf, 0.0)
        if gap > span * (0.1 if np.isclose(extreme, _SURE, rtol=1e-7).any() else 1.0):
            warn(
                f"{name!r} holds {extreme:g} in {int((values == extreme).sum())} places, which looks like a code for "
                f"missing values but counts as data. If it is one, {cure.format(f'{extreme:g}')}."
            )
