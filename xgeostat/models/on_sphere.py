"""Whether an anisotropic model is valid, and means what it says, over a part of the sphere."""

import math

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, warn
from xgeostat.geometry.space import EARTH_RADIUS, Space
from xgeostat.models.base import Model, Nugget, nest
from xgeostat.models.table import tabulate

# Degrees from the centre. There, the plane that touches the centre shortens a lag by up to 6%.
_WIDEST_REGION = 20
# There, the directions of the centre have little to do with the local ones.
_WIDEST_FOR_AN_AZIMUTH = 60


def check_on_sphere(model: Model, space: Space, targets: Floats | None = None) -> None:
    """Beyond a region, refuse a model that has to be projected on a plane, and warn of an azimuth given by the user."""
    if not space.frame.curved:
        return
    if not model._stationary:
        pieces, _ = model._pieces(space.frame)
        # The others have directions of their own.
        terms = [term for term, placement in pieces if placement.frame is None and placement.ellipse is None]
        model = nest([Nugget(0), *terms], model.length_unit, model.report)
    exact = tabulate(model, space.frame._replace(may_project=False))
    if exact.isotropic:
        return
    too_wide = space.encircling or space.lowest_cosine < math.cos(math.radians(_WIDEST_FOR_AN_AZIMUTH))
    given_by_user = model.report is None
    if too_wide and given_by_user and _has_azimuth(exact.axes):
        warn(
            "The model's azimuth and dip hold at the centre of these places, which surround a pole or span much of the "
            "globe, so elsewhere its axes point in other directions. Work region by region, or use ratio=1."
        )
    if not space.frame.layered:
        return
    angle = _widest_angle(space, targets)
    if angle <= _WIDEST_REGION:
        return
    is_projected = not np.array_equal(exact.axes, tabulate(model, space.frame).axes)
    if is_projected:
        raise GeostatError(
            "With anisotropy, longitude, latitude and height count as 4 dimensions, in which this model is not valid: "
            f"{model!r}. It serves within {_WIDEST_REGION}° of the data's centre, and these places lie up to "
            f"{angle:.0f}° from it. Use Pentaspherical, Exponential or Matern, and in Gneiting a decay of at least "
            "twice the interaction."
        )


def _has_azimuth(axes: Floats) -> bool:
    """Whether any of a table's factors treats the level directions unequally."""
    stretches = np.linalg.svd(axes[:, :, :3], compute_uv=False)
    return not np.allclose(stretches[:, 0], stretches[:, 2], rtol=1e-6, atol=1e-12 * np.abs(axes).max())


def _widest_angle(space: Space, targets: Floats | None) -> float:
    """The degrees from the centre of the data to the farthest site or target."""
    cosine = space.lowest_cosine
    if targets is not None:
        cosine = (targets @ space.frame.compass[2] / EARTH_RADIUS).min(initial=cosine)
    return math.degrees(math.acos(np.clip(cosine, -1, 1)))
