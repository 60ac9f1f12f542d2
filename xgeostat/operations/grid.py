"""The `grid` function."""

import math
from collections.abc import Sequence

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
from xgeostat.inputs.options import Crs, Data, VectorData
from xgeostat.inputs.places import Places

# The axes and their bounds are held in memory; the cells never are.
_LONGEST_AXIS = 10_000_000
_MOST_CELLS = 2 * 10**10


def run(
    like: Data | VectorData | None, resolution: float | Sequence[float], bounds: Sequence[float] | None, crs: Crs
) -> xr.Dataset:
    """A regular grid within `bounds`, or else around the places of `like`."""
    if like is None and bounds is None:
        raise GeostatError("The grid has no extent. Give like=data, or bounds=(west, south, east, north).")
    places = None if like is None else _read_like(like)
    if crs is not None:
        reference = crs_reference(user_crs(crs))
    elif places is not None:
        reference = places.spatial_axes.reference
    else:
        reference = Reference(2, False)
    steps = _read_resolution(resolution, reference)

    if bounds is not None or places is None:
        low, high = _read_bounds(bounds, len(steps), reference.angular)
    elif crs is not None and not places.spatial_axes.reference.on_earth:
        raise GeostatError("like has no CRS, so it cannot be placed in another. Use like.geostat.locate(crs=...).")
    else:
        low, high = _extent(_points_of(places, reference)[:, : len(steps)], steps, reference.angular)
    counts = [max(1, math.ceil((end - start) / step - 1e-6)) for start, end, step in zip(low, high, steps, strict=True)]
    if max(counts) > _LONGEST_AXIS or math.prod(counts) > _MOST_CELLS:
        unit = "degrees" if reference.angular else reference.unit or "the coordinates' unit"
        raise GeostatError(
            f"resolution={resolution!r} (in {unit}) gives {math.prod(counts):.3g} cells. Use a coarser one."
        )
    edges = [start + step * np.arange(count + 1) for start, step, count in zip(low, steps, counts, strict=True)]
    if reference.angular:
        edges[1] = np.clip(edges[1], -90, 90)
    return with_sources(regular_grid(edges, reference), source_files(like))


def _read_like(like: Data | VectorData) -> Places:
    dataset = as_dataset(corners(like) if is_vector(like) else like, "like")
    return Places(dataset, read_axes(dataset, None, None, "like"))


def _read_resolution(resolution: float | Sequence[float], reference: Reference) -> list[float]:
    """The size of a cell along each horizontal axis."""
    axes = min(2, reference.axes)
    steps = [require_positive("resolution", step) for step in np.ravel(np.asarray(resolution, object))]
    if len(steps) not in (1, axes):
        raise GeostatError(f"resolution is {resolution!r}. Give one number, or one for x and one for y.")
    if reference.angular and max(steps) > 360:
        raise GeostatError(
            f"resolution={resolution!r} is in degrees here, and so more than the globe. Give degrees (a kilometre is "
            'about 0.009), or a projected CRS for metres, as in crs="EPSG:3035".'
        )
    if len(steps) < axes:
        return [steps[0], steps[0]]
    return steps


def _read_bounds(bounds: Sequence[float] | None, axes: int, angular: bool) -> tuple[Floats, Floats]:
    """The lower and the upper corner."""
    values = [require_number("each of bounds", value) for value in np.ravel(np.asarray(bounds, object))]
    if len(values) == 2 * axes:
        low, high = np.reshape(values, (2, axes))
        if angular and high[0] < low[0]:
            high[0] += 360  # across the date line
        on_globe = low[0] >= LONGITUDE_LIMITS[0] and high[0] - low[0] <= 360 and low[-1] >= -90 and high[-1] <= 90
        if (high > low).all() and (on_globe or not angular):
            return low, high
    unit = ", in degrees" if angular else ""
    raise GeostatError(
        f"bounds is {bounds!r}, but must be (west, south, east, north){unit}, with each lower edge below the upper one."
    )


def _points_of(places: Places, reference: Reference) -> Floats:
    """Points in `reference` that have the horizontal extent of the places, or of their cells if they are a grid."""
    dataset = places.dataset
    spatial_axes = places.spatial_axes
    names = spatial_axes.names[:2]
    arrays = coordinate_arrays(without_placeholders(dataset, spatial_axes), spatial_axes)[:2]
    has_cells = all(name in dataset.dims and dataset.sizes[name] > 1 for name in spatial_axes.names)
    if has_cells:
        sides = read_cells(dataset, spatial_axes, "like", "").arrays
        edges = [np.union1d(sides[2 * axis], sides[2 * axis + 1]) for axis in range(len(names))]
        arrays = list(np.ix_(*edges))
    are_lines = all(axis.size == max(axis.shape, default=1) for axis in arrays)
    if are_lines and len({axis.shape for axis in arrays}) > 1:
        # A mesh can be huge, and a lattice of some of its lines has the same extent.
        arrays = [_thinned(axis) for axis in arrays]
    own = spatial_axes.reference
    return convert(arrays, Reference(len(names), own.angular, own.crs, own.unit), reference)


def _thinned(axis: Floats) -> Floats:
    """At most 1,000 entries of an axis, the first and the last among them."""
    chosen = np.linspace(0, axis.size - 1, min(axis.size, 1000)).astype(int)
    return axis.take(chosen, int(np.argmax(axis.shape)))


def _extent(points: Floats, steps: list[float], angular: bool) -> tuple[Floats, Floats]:
    """The box around the points, widened to multiples of the resolution."""
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        raise GeostatError("like has no valid position. Check its coordinates, or give bounds.")
    low = points.min(axis=0)
    high = points.max(axis=0)
    if angular:
        # The data may straddle the seam of their own convention: start after the widest empty stretch.
        around = np.unique(points[:, 0] % 360)
        gaps = np.diff(around, append=around[0] + 360)
        if 360 - gaps.max() < high[0] - low[0] - 30:
            start = around[(gaps.argmax() + 1) % len(around)]
            low[0] = start - 360 if start > 180 else start
            high[0] = low[0] + 360 - gaps.max()
    low = np.floor(low / steps + 1e-9) * steps
    high = np.ceil(high / steps - 1e-9) * steps
    if angular:
        high = np.minimum(high, low + 360)
    return low, high
