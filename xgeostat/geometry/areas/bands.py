"""Telling a box that goes most of the way round the globe from one that crosses the date line."""

from typing import NamedTuple

import numpy as np
import shapely

from xgeostat._types import Geometry

# In degrees. A box from a global grid's first longitude to its last lacks one step, which is rarely more than this.
_COARSEST_STEP = 10.0


class Reading(NamedTuple):
    as_drawn: bool  # a band round the globe, and not a box across the date line
    doubtful: bool  # it could also have been meant the other way


def read_wide_polygon(polygon: Geometry) -> Reading:
    """How a single polygon with an edge over most longitudes was meant.

    `box(west, south, east, north)` runs anticlockwise if west is the smaller number, and clockwise if it crosses.
    """
    shell = shapely.get_exterior_ring(polygon)
    west, south, east, north = shapely.bounds(shell)
    rest = 360 - (east - west)
    holes = shapely.get_rings(polygon)[1:]
    if len(holes) and shapely.is_valid(polygon):
        return Reading(as_drawn=True, doubtful=False)
    longitudes = shapely.get_coordinates(shell)[:, 0]
    if not np.isin(longitudes, [west, east]).all():
        return Reading(as_drawn=False, doubtful=False)

    height = north - south
    if not shapely.is_ccw(shell):
        # Files and set operations turn rings round, so a mere sliver may have been a band.
        return Reading(as_drawn=False, doubtful=rest <= 3 and height > 15 * rest)
    starts_at_seam = west in (-180, 0) or east in (180, 360)
    if starts_at_seam:
        return Reading(as_drawn=True, doubtful=rest > _COARSEST_STEP)
    is_band = rest <= 1 or (rest <= _COARSEST_STEP and height >= 4 * rest)
    return Reading(as_drawn=is_band, doubtful=not is_band)
