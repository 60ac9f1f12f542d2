"""The top-level functions: signatures and their documentation. Each body is one call."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xgeostat import operations


def grid(
    like: xr.Dataset | xr.DataArray | None = None,
    *,
    resolution: float | Sequence[float],
    bounds: Sequence[float] | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """A regular target grid with cell bounds and no data.

    Parameters
    ----------
    like
        Data to cover. The grid takes their CRS, and its edges fall on multiples of the resolution.
    resolution
        The size of a cell in the grid's own unit (degrees for longitude and latitude), or one for x and one for y.
    bounds
        The outer edges (west, south, east, north). The last cells reach beyond them if the resolution does not fit.
    crs
        The grid's CRS. Without it and without `like`, the grid lies on a plane.

    Examples
    --------
    >>> xg.grid(resolution=0.5, bounds=(5, 47, 7, 48), crs="EPSG:4326").lon.values
    array([5.25, 5.75, 6.25, 6.75])
    """
    return operations.grid.run(like, resolution, bounds, crs)
