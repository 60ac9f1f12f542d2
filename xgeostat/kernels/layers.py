"""Lags between points above and below the sphere, as a chord at sea level and a rise."""

from xgeostat.kernels.machine.jit import inline
from xgeostat.kernels.machine.simd import Lanes, sqrt, where

EARTH_RADIUS = 6371.0088  # km


@inline
def chord_and_rise(x: Lanes, y: Lanes, z: Lanes, x0: Lanes, y0: Lanes, z0: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Split the lag (x, y, z) from the point (x0, y0, z0). No radii are subtracted, so a lag of 0 stays exactly 0."""
    start_squared = x0 * x0 + y0 * y0 + z0 * z0
    growth = x * (x0 + x0 + x) + y * (y0 + y0 + y) + z * (z0 + z0 + z)
    start = sqrt(start_squared)
    end_squared = start_squared + growth
    # Unused lanes end at the Earth's centre, and must stay finite.
    end = sqrt(where(end_squared > 1.0, end_squared, 1.0))
    rise = growth / (start + end)
    share = rise / start
    shrinkage = EARTH_RADIUS / end
    return (x - x0 * share) * shrinkage, (y - y0 * share) * shrinkage, (z - z0 * share) * shrinkage, rise
