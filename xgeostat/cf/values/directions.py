"""Directions, such as the wind's, which are worked on as their sine and cosine so that 350° and 10° average to 0°."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat._types import Array
from xgeostat.cf import elementwise, rules
from xgeostat.errors import WarnOnce, warn
from xgeostat.status import is_present

#: The dimension along which sine and cosine lie. It counts as one more step, so one model serves both.
COMPONENT = "_component"

_STANDARD_NAMES = r"\w+_(from|to)_direction(_\w+)?|direction_of_\w+|\w+_azimuth_angle|platform_(course|orientation)"
_WORDS = r"(\w+_)?(direction|dir|azimuth|bearing|heading|aspect|windrichtung|[mpw]?wd(ir)?\d*|drct|dd)(_\w+)?"
_WIND = r"(\w+_)?(wind_?dir(ection)?|wdir|windrichtung)(_\w+)?"
_NOT_A_DIRECTION = (
    r"(^|_)(spread|st?d|stddev|deviation|error|variance|shear|difference|residual|crps|sine?|cos(ine)?)(_|$)"
)


@dataclass(frozen=True)
class Circle:
    """The unit of a direction."""

    turn: float  # 360, or 2π

    @property
    def radian(self) -> float:
        return self.turn / (2 * math.pi)

    @property
    def radius(self) -> float:
        """The length of the vectors. With it, the two components pool to the variogram of small angles."""
        return math.sqrt(2) * self.radian

    def components(self, angles: xr.Variable) -> xr.Variable:
        """Sine and cosine times `radius`, along a new first dimension."""
        phases = xr.Variable(COMPONENT, [0.0, math.pi / 2])
        radians = angles.astype(float).where(is_present(angles)) / self.radian
        vectors = self.radius * np.sin(phases + radians)
        return xr.Variable(vectors.dims, vectors.data, angles.attrs, angles.encoding)

    def angles(self, components: xr.Variable) -> xr.Variable:
        """The directions of vectors, from 0 up to a full turn."""
        sine, cosine = (components.isel({COMPONENT: at}) for at in range(2))
        radians = xr.Variable(sine.dims, np.arctan2(sine.data, cosine.data))
        # Rounding keeps a hair west of north from becoming 360°.
        angles: xr.Variable = (radians * self.radian).round(11) % self.turn
        return angles

    def variances(self, components: xr.Variable, variance: xr.Variable) -> xr.Variable:
        """The variance of the directions. It grows as their vectors shorten, up to that of a uniform guess."""
        squared_length = (components**2).sum(COMPONENT, skipna=False) / self.radius**2
        spread = variance.isel({COMPONENT: 0}) / squared_length.clip(1e-12, 1)
        limited: xr.Variable = spread.clip(max=self.turn**2 / 12)
        return limited

    def difference(self, one: xr.Variable, other: xr.Variable) -> xr.Variable:
        """`one` minus `other`, the short way round."""
        return (one - other + self.turn / 2) % self.turn - self.turn / 2


def find_circle(array: xr.DataArray, what: str) -> Circle | None:
    """The unit of the values if they are directions, by their standard name, or by an angle's unit and their name."""
    unit = array.attrs.get("units")
    standard_name = str(array.attrs.get("standard_name", ""))
    names = [rules.simplified(text) for text in (array.name, array.attrs.get("long_name", ""))]
    is_angle = units.is_degrees(unit) or units.is_radians(unit)
    has_other_unit = unit is not None and not is_angle
    if has_other_unit or any(re.search(_NOT_A_DIRECTION, name) for name in names):
        return None
    if standard_name:
        is_direction = re.fullmatch(_STANDARD_NAMES, standard_name) is not None
    else:
        pattern = _WORDS if is_angle else _WIND
        is_direction = any(re.fullmatch(pattern, name) for name in names)
    if not is_direction or (elementwise.in_memory(array.variable) and _are_components(array.values)):
        return None
    if not is_angle:
        warn(f'{what} is taken for a direction in degrees, but states no unit. Give it one, such as "degree".')
    if units.is_radians(unit):
        return Circle(2 * math.pi)
    return Circle(360.0)


def _are_components(values: Array) -> bool:
    """Whether the values look like a sine or a cosine, on which xarray keeps a direction's name and attributes."""
    present = values[is_present(values)]
    return bool((np.abs(present) <= 1).all() and (present != np.round(present)).any())


def watched(angles: xr.Variable, what: str) -> xr.Variable:
    """Lazy directions, which warn when they are read if they look like a sine or a cosine instead."""
    if elementwise.in_memory(angles):
        return angles
    return elementwise.apply(_Watch(what), angles, angles.dtype)


@dataclass(frozen=True, eq=False)
class _Watch:
    what: str
    warn: WarnOnce = field(default_factory=WarnOnce)

    def __call__(self, values: Array) -> Array:
        if values.size > 2 and _are_components(values):
            self.warn(
                f"{self.what} is taken for a direction by its name and attributes, but lies between −1 and 1. If it is "
                'a sine or a cosine, give it units="1".'
            )
        return values


def warn_of_plain_use(name: Hashable, reason: str) -> None:
    warn(
        f"{name!r} is a direction, but {reason} takes it as a plain number, for which 359° and 1° lie far apart. "
        "Unless all values keep away from north, work on its sine and cosine."
    )


def recombined(result: xr.Dataset, name: str, circle: Circle | None) -> xr.Dataset:
    """Turn a result for sine and cosine into one for the direction. Without a circle, nothing changes."""
    if circle is None:
        return result
    vectors = result.variables[name]
    found = {name: circle.angles(vectors)}
    variance = result.variables.get(f"{name}_variance")
    if variance is not None:
        found[f"{name}_variance"] = circle.variances(vectors, variance)
    if f"{name}_quantile" in result:
        scores = xr.Variable("quantile", [NormalDist().inv_cdf(level) for level in result["quantile"].values])
        found[f"{name}_quantile"] = (found[name] + scores * found[f"{name}_variance"] ** 0.5) % circle.turn
    return without_components(result, found)


def as_one_variogram(result: xr.Dataset) -> xr.Dataset:
    """The variogram of sine and cosine as that of the direction, in which each pair counts once."""
    if COMPONENT not in result.dims:
        return result.assign(count=result["count"].copy(data=result["count"].data // 2))
    gammas = [str(name) for name in result if str(name).startswith("gamma")]
    return without_components(result, {name: result.variables[name].mean(COMPONENT, skipna=False) for name in gammas})


def without_components(result: xr.Dataset, found: dict[str, xr.Variable]) -> xr.Dataset:
    """The result with these values in place of its own. What else lies along the components is the same for both."""
    out = result.isel({COMPONENT: 0})
    for name, values in found.items():
        own = out.variables[name]
        out[name] = own.copy(data=values.transpose(*own.dims).data)
    return out
