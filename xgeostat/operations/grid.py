"""The `grid` function."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.description import read_axes
from xgeostat.cf.places.cells import read_cells, without_placeholders
from xgeostat.cf.places.grid_mapping import user_crs
from xgeostat.cf.places.grids import regular_grid
from xgeostat.cf.places.regions import corners, is_vector
from xgeostat.cf.provenance import source_files, with_sources
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, require_number, require_positive
from xgeostat.geometry.reference import LONGITUDE_LIMITS, Reference, convert, crs_reference
from xgeostat.inputs.arrays import coordinate_arrays

# The axes and their bounds are held in memory; the cells never are.
_LONGEST_AXIS = 10_000_000
_MOST_CELLS = 2 * 10**10


def run(like: Any, resolution: Any, bounds: Any, crs: Any) -> xr.Dataset:
    if like is None and bounds is None:
        raise GeostatError("The grid has no extent. Give like=data, or bounds=(west, south, east, north).")
    dataset = None if like is None else as_dataset(corners(like) if is_vector(like) else like, "like")
    spatial_axes = None if dataset is None else read_axes(dataset, None, None, "like")
    if crs is not None:
        reference = crs_reference(user_crs(crs))
    else:
        reference = Reference(2, False) if spatial_axes is None else spatial_axes.reference
    axes = min(2, reference.axes)
    steps = [require_positive("resolution", step) for step in np.ravel(np.asarray(resolution, object))]
    if len(steps) not in (1, axes):
        raise GeostatError(f"resolution is {resolution!r}. Give one number, or one for x and one for y.")
    if reference.angular and max(steps) > 360:
        raise GeostatError(
            f"resolution={resolution!r} is in degrees here, and so more than the globe. Give degrees (a kilometre is "
            'about 0.009), or a projected CRS for metres, as in crs="EPSG:3035".'
        )
    steps = steps * (axes // len(steps))

    if bounds is not None or dataset is None or spatial_axes is None:
        low, high = _read_bounds(bounds, axes, reference.angular)
    else:
        names, source = spatial_axes.names[:2], spatial_axes.reference
        if not source.on_earth and crs is not None:
            raise GeostatError("like has no CRS, so it cannot be placed in another. Use like.geostat.locate(crs=...).")
        arrays = coordinate_arrays(without_placeholders(dataset, spatial_axes), spatial_axes)[:2]
        if all(name in dataset.dims and dataset.sizes[name] > 1 for name in spatial_axes.names):
            sides = read_cells(dataset, spatial_axes, "like", "").arrays
            arrays = list(np.ix_(*(np.union1d(*sides[2 * axis : 2 * axis + 2]) for axis in range(len(names)))))
        low, high = _extent(arrays, Reference(len(names), source.angular, source.crs, source.unit), reference, steps)
    counts = [max(1, math.ceil((b - a) / step - 1e-6)) for a, b, step in zip(low, high, steps, strict=True)]
    if max(counts) > _LONGEST_AXIS or math.prod(counts) > _MOST_CELLS:
        unit = "degrees" if reference.angular else reference.unit or "the coordinates' unit"
        raise GeostatError(
            f"resolution={resolution!r} (in {unit}) gives {math.prod(counts):.3g} cells. Use a coarser one."
        )
    edges = [a + step * np.arange(count + 1) for a, step, count in zip(low, steps, counts, strict=True)]
    if reference.angular:
        edges[1] = np.clip(edges[1], -90, 90)
    return with_sources(regular_grid(edges, reference), source_files(like))


def _read_bounds(bounds: Any, axes: int, angular: bool) -> tuple[Floats, Floats]:
    values = [require_number("each of bounds", value) for value in np.ravel(np.asarray(bounds, object))]
    if len(values) == 2 * axes:
        low, high = np.reshape(values, (2, axes))
        if angular and high[0] < low[0]:
            high[0] += 360  # across the date line
        on_globe = low[0] >= LONGITUDE_LIMITS[0] and high[0] - low[0] <= 360 and low[-1] >= -90 and high[-1] <= 90
        if (high > low).all() and (on_globe or not angular):
            return low, high
    raise GeostatError(
        f"bounds is {bounds!r}, but must be (west, south, east, north){', in degrees' * angular}, "
        "with each lower edge below the upper one."
    )


def _extent(arrays: list[Floats], source: Reference, reference: Reference, steps: list[float]) -> tuple[Floats, Floats]:
    """The box around the positions, widened to multiples of the resolution."""
    if all(axis.size == max(axis.shape, default=1) for axis in arrays) and len({axis.shape for axis in arrays}) > 1:
        # A mesh can be huge, and a lattice of its lines has the same extent.
        arrays = [
            axis.take(np.linspace(0, axis.size - 1, min(axis.size, 1000)).astype(int), int(np.argmax(axis.shape)))
            for axis in arrays
        ]
    points = convert(arrays, source, reference)[:, : len(steps)]
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        raise GeostatError("like has no valid position. Check its coordinates, or give bounds.")
    low, high = points.min(axis=0), points.max(axis=0)
    if reference.angular:
        # The data may straddle the seam of their own convention: start after the widest empty stretch.
        around = np.unique(points[:, 0] % 360)
        gaps = np.diff(around, append=around[0] + 360)
        if 360 - gaps.max() < high[0] - low[0] - 30:
            start = around[(gaps.argmax() + 1) % len(around)]
            low[0] = start - 360 if start > 180 else start
            high[0] = low[0] + 360 - gaps.max()
    low, high = np.floor(low / steps + 1e-9) * steps, np.ceil(high / steps - 1e-9) * steps
    return low, np.minimum(high, low + 360) if reference.angular else high
