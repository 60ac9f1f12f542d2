"""How a model's scale changes with direction."""

import math
from dataclasses import dataclass, fields

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import require_number, require_positive


@dataclass(frozen=True, repr=False)
class Anisotropy:
    """The orientation and shape of a model's ellipse or ellipsoid. `scale` holds along the major axis.

    Parameters
    ----------
    azimuth
        Direction of the major axis, in degrees clockwise from north.
    ratio
        Scale along the minor axis divided by that along the major axis. ``math.inf`` is zonal: the structure
        does not vary across the azimuth.
    dip
        Degrees by which the major axis points upwards.
    roll
        Degrees by which the other two axes turn about the major axis, as gstat's third angle.
    vertical_ratio
        As `ratio`, for the third axis.

    Examples
    --------
    >>> xg.Exponential(1, 100, anisotropy=xg.Anisotropy(azimuth=30, ratio=0.5))
    Exponential(psill=1, scale=100, anisotropy=Anisotropy(azimuth=30, ratio=0.5))
    """

    azimuth: float
    ratio: float
    dip: float = 0.0
    roll: float = 0.0
    vertical_ratio: float = 1.0

    def __post_init__(self) -> None:
        for name in "azimuth", "dip", "roll":
            object.__setattr__(self, name, require_number(name, getattr(self, name)))
        for name in "ratio", "vertical_ratio":
            object.__setattr__(self, name, require_positive(name, getattr(self, name), infinite=True))

    def __repr__(self) -> str:
        shown = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        arguments = ", ".join(f"{name}={getattr(self, name):.6g}" for name in shown)
        return f"Anisotropy({arguments})"


#: The anisotropy that changes nothing.
ISOTROPIC = Anisotropy(0, 1)


def direction(azimuth: float, dip: float = 0.0) -> Floats:
    """The unit vector (east, north, up) that points this way."""
    turn = math.radians(azimuth)
    rise = math.radians(dip)
    return np.array([math.sin(turn) * math.cos(rise), math.cos(turn) * math.cos(rise), math.sin(rise)])


def stretch(anisotropy: Anisotropy | None) -> Floats:
    """The matrix that turns a lag (east, north, up) into one of equal effect along the major axis."""
    if anisotropy is None:
        return np.eye(3)
    major = direction(anisotropy.azimuth, anisotropy.dip)
    level = direction(anisotropy.azimuth - 90)
    upward = np.cross(major, level)
    roll = math.radians(anisotropy.roll)
    minor = math.cos(roll) * level + math.sin(roll) * upward
    third = math.cos(roll) * upward - math.sin(roll) * level
    return np.array([major, minor / anisotropy.ratio, third / anisotropy.vertical_ratio])
