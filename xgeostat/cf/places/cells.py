"""The cells of a grid: from CF bounds, or else halfway between the centres."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgeostat._types import Booleans, Floats
from xgeostat.cf import rules
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.places.meshes import read_faces
from xgeostat.cf.values.missing import decoded_array
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.areas import axes
from xgeostat.geometry.areas.faces import Faces
from xgeostat.geometry.areas.mesh import Mesh, placeless, separated
from xgeostat.geometry.areas.shapes import Cells, Quadrilaterals, Shapes
from xgeostat.geometry.reference import LONGITUDE_LIMITS


def has_cells(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> bool:
    """Whether the places are a grid, rectilinear or curvilinear, and not a list of points."""
    dims = [dataset[name].dims for name in spatial_axes.names]
    is_curvilinear = len(dims) == 2 and len(dims[0]) == 2 and set(dims[0]) == set(dims[1])
    is_rectilinear = all(len(own) <= 1 for own in dims) and sum(map(len, dims)) == len(spatial_axes.dims) > 0
    return is_curvilinear or is_rectilinear


def read_cells(dataset: xr.Dataset, spatial_axes: SpatialAxes, what: str, cure: str) -> Shapes:
    """The cells, as arrays with one axis for each spatial dimension."""
    if not has_cells(dataset, spatial_axes):
        faces = read_faces(dataset, spatial_axes)
        if faces is not None:
            return faces
        raise GeostatError(
            f"{what} is not a grid: its {listing(spatial_axes.names)} are points without cells. {cure} "
            "An unstructured mesh must be a Dataset that has its CF bounds or its UGRID topology."
        )
    if not _is_curvilinear(dataset, spatial_axes):
        lines = [(dataset.variables[name], _bounds(dataset, name, 2)) for name in spatial_axes.names]
        return _rectilinear(lines, spatial_axes)
    x, y = _planes(dataset, spatial_axes)
    given = [bounds for name in spatial_axes.names if (bounds := _bounds(dataset, name, 4)) is not None]
    if len(given) < 2 and (found := separated(x, y)) is not None:
        return _rectilinear([(xr.Variable(spatial_axes.dims, line).squeeze(), None) for line in found], spatial_axes)
    return _curvilinear(Mesh.of(x.astype(float), y.astype(float), spatial_axes.reference.angular), given, spatial_axes)


def without_placeholders(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> xr.Dataset:
    """The dataset with NaN for the false positions in a curvilinear grid, such as those of land at (0, 0)."""
    if not _is_curvilinear(dataset, spatial_axes):
        return dataset
    x, y = _planes(dataset, spatial_axes)
    lost = placeless(x.astype(float), y.astype(float), spatial_axes.reference.angular)
    if not (lost & np.isfinite(x) & np.isfinite(y)).any():
        return dataset
    placed = xr.Variable(spatial_axes.dims, ~lost)
    out = dataset.copy()
    for name in spatial_axes.names:
        entry = dataset.variables[name]
        out[name] = xr.Variable(entry.dims, entry.where(placed).data, entry.attrs)
    return out


def counted_once(values: xr.DataArray, spatial_axes: SpatialAxes, cells: Shapes) -> xr.DataArray:
    """The values of a grid, missing in the cells that are copies of others or have no place."""
    idle = cells.repeats
    if idle is None:
        idle = np.zeros((1,) * len(spatial_axes.dims), bool)
    if isinstance(cells, Quadrilaterals | Faces):
        idle = idle | np.isnan(sum(cells.arrays))
    if not idle.any():
        return values
    return values.where(~xr.Variable(spatial_axes.dims, idle).squeeze())


def cell_measure(dataset: xr.Dataset, name: Hashable, spatial_axes: SpatialAxes) -> xr.DataArray | None:
    """The areas, or in three dimensions the volumes, that a variable names in `cell_measures`, if they are there."""
    named = dict(re.findall(r"(\w+):\s*(\S+)", rules.link(dataset[name], "cell_measures") or ""))
    measure = named.get({2: "area", 3: "volume"}.get(spatial_axes.reference.axes, ""))
    if measure is None or measure == name or measure not in dataset.variables:
        return None
    found: xr.DataArray = dataset[measure]
    if found.dtype.kind not in "iuf" or not set(found.dims) <= set(dataset[name].dims):
        raise GeostatError(
            f"{name!r} names {measure!r} in its cell_measures, but that is not a number for each of its cells. "
            f"Drop {measure!r}, and the cells' own areas are used."
        )
    return decoded_array(found, repr(measure))


def _is_curvilinear(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> bool:
    return has_cells(dataset, spatial_axes) and dataset[spatial_axes.names[0]].ndim == 2


def _planes(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> list[Floats]:
    return [dataset.variables[name].transpose(*spatial_axes.dims).values for name in spatial_axes.names]


def _rectilinear(lines: list[tuple[xr.Variable, xr.Variable | None]], spatial_axes: SpatialAxes) -> Cells:
    """The cells of a rectilinear grid, from the centres and any bounds along each axis."""
    reference = spatial_axes.reference
    edges: list[Floats] = []
    repeats = None
    for axis, (name, (centers, bounds)) in enumerate(zip(spatial_axes.names, lines, strict=True)):
        shape = [-1 if dim in centers.dims else 1 for dim in spatial_axes.dims]
        values = np.atleast_1d(_as_meant(centers))
        if reference.angular and axis == 0:
            sides, copies = _longitude_sides(name, values, bounds)
            if copies.any():
                repeats = copies.reshape(shape)
        else:
            sides = _sides(name, values, bounds, vertical=axis == 2)
        if reference.angular and axis == 1:
            sides = np.clip(sides, -90, 90)
        edges += [side.reshape(shape) for side in sides.T]
    return Cells(reference, tuple(edges), repeats=repeats)


def _as_meant(variable: xr.Variable) -> Floats:
    """Coordinates in double precision, as the decimal or evenly spaced numbers that they were meant to be.

    Single precision turns 0.1 into 0.100000001, which would leave slivers between grids that line up.
    """
    values = np.asarray(variable.values)
    if values.dtype != np.float32 or not values.size:
        return values.astype(float)
    decimal = values.astype(str).astype(float)
    if values.ndim:
        even = np.linspace(decimal[0], decimal[-1], len(decimal))
        round_off = 2 * np.spacing(np.abs(values).max())
        if np.abs(even - decimal).max() <= round_off:
            return np.asarray(even)
    return decimal


def _bounds(dataset: xr.Dataset, name: Hashable, vertices: int) -> xr.Variable | None:
    """The bounds that a coordinate names, if they are there, with the vertices last."""
    bounds = dataset.variables.get(rules.link(dataset[name], "bounds"))
    if bounds is None:
        return None
    # Joining files along time gives the bounds that dimension too.
    extra = [dim for dim in bounds.dims if dim not in dataset[name].dims]
    if extra and bounds.sizes[extra[-1]] == vertices:
        bounds = bounds.isel(dict.fromkeys(extra[:-1], 0))
        extra = extra[-1:]
    if len(extra) != 1 or bounds.sizes[extra[0]] != vertices or bounds.ndim != dataset[name].ndim + 1:
        raise GeostatError(
            f"The bounds of {name!r} have the sizes {dict(bounds.sizes)}, not {vertices} for each cell. "
            "Drop them, and they are inferred from the centres."
        )
    return bounds.transpose(*dataset[name].dims, ...)


def _sides(name: Hashable, centers: Floats, bounds: xr.Variable | None, *, vertical: bool) -> Floats:
    """The low and high edge (cell, 2) along an axis that is no longitude."""
    if not np.isfinite(centers).all() or len(np.unique(centers)) < len(centers):
        raise GeostatError(f"{name!r} has missing or repeated values, so its cells are not defined. Drop those.")
    if bounds is not None:
        return _given_sides(name, centers, bounds, longitude=False)
    return _inferred_sides(name, axes.read_axis(centers, longitude=False, vertical=vertical))


def _longitude_sides(name: Hashable, centers: Floats, bounds: xr.Variable | None) -> tuple[Floats, Booleans]:
    """The western and eastern edge (cell, 2), and which cells are copies, such as a halo or a cyclic point."""
    if not ((centers >= LONGITUDE_LIMITS[0]) & (centers <= LONGITUDE_LIMITS[1])).all():
        raise GeostatError(
            f"{name!r} has values that are missing or impossible as degrees, so its cells are not defined. Drop "
            "those or, if they are projected, say so with .geostat.locate(x=..., y=..., crs=...)."
        )
    axis = axes.read_axis(centers, longitude=True)
    repeats = axis.repeats
    if bounds is None:
        sides = _inferred_sides(name, axis)
    else:
        sides = _given_sides(name, axis.centers[axis.ranks], bounds, longitude=True)
        # Two halves of a cell, one at each end of the axis, share their centre too.
        originals = sides[axis.entries[axis.ranks]]
        shared = np.minimum(sides[:, 1], originals[:, 1]) - np.maximum(sides[:, 0], originals[:, 0])
        repeats &= shared > 0.25 * (sides[:, 1] - sides[:, 0])
    # The last cell must not reach round onto the first.
    return np.minimum(sides, sides.min() + 360), repeats


def _inferred_sides(name: Hashable, axis: axes.Axis) -> Floats:
    if len(axis.centers) < 2:
        raise GeostatError(f"{name!r} has one value and no bounds, so its cell has no width. Use xg.grid to make it.")
    _warn_if_doubtful(repr(name), axis.gaps)
    return np.column_stack([axis.low, axis.high])[axis.ranks]


def _warn_if_doubtful(what: str, gaps: axes.Gaps) -> None:
    if gaps.doubtful:
        reading = "gaps where cells were dropped" if gaps.found.any() else "wide cells, and not for gaps"
        warn(
            f"The spacing of {what} jumps, and there are no bounds. The long steps are taken for {reading}. "
            "To settle it, add CF bounds, or keep the whole grid and mask it with .where(...) without drop=True."
        )


def _given_sides(name: Hashable, centers: Floats, bounds: xr.Variable, *, longitude: bool) -> Floats:
    given = _as_meant(bounds).reshape(-1, 2)
    # Flipping an axis by hand often leaves its bounds in the old order.
    for rows in given, given[::-1]:
        sides = _around(rows, centers, longitude)
        if sides is not None:
            return sides
    raise GeostatError(f"The bounds of {name!r} do not enclose its values. Drop them, and they are inferred.")


def _around(bounds: Floats, centers: Floats, longitude: bool) -> Floats | None:
    """The bounds as low and high edges (cell, 2), or None unless each pair encloses its centre."""
    if longitude:
        away = bounds - centers[:, None]
        bounds = np.where(np.abs(away) > 180 + 1e-6, bounds - 360 * np.round(away / 360), bounds)
    sides = np.sort(bounds, axis=1)
    slack = 1e-3 * (sides[:, 1] - sides[:, 0])
    encloses = (sides[:, 0] - slack <= centers) & (centers <= sides[:, 1] + slack) & (slack > 0)
    if not encloses.all():
        return None
    return sides


def _curvilinear(mesh: Mesh, bounds: list[xr.Variable], spatial_axes: SpatialAxes) -> Quadrilaterals:
    """The cells of a curvilinear grid, from the bounds of both x and y, or else from the centres."""
    names = listing(spatial_axes.names)
    if not mesh.placed.any():
        raise GeostatError(
            f"All positions in {names} are missing or impossible, so there are no cells. If they are swapped or "
            "projected, say so with .geostat.locate(x=..., y=..., crs=...)."
        )
    if len(bounds) == 2:
        corners = np.array([np.asarray(entry.transpose(..., *spatial_axes.dims), float) for entry in bounds])
        corners[:, :, ~mesh.placed] = np.nan
        corners = mesh.in_ring_order(corners)
    elif min(mesh.placed.shape) < 2:
        raise GeostatError(f"{names} have a single row and no bounds, so the cells have no width. Add bounds.")
    else:
        corners = mesh.corners()
        for dim, gaps in zip(spatial_axes.dims, mesh.gaps, strict=True):
            _warn_if_doubtful(f"{names} along {dim!r}", gaps)
    if mesh.originals is not None:
        corners = corners.reshape(2, 4, -1)[:, :, mesh.originals]
    return Quadrilaterals(spatial_axes.reference, (*corners[0], *corners[1]), repeats=mesh.repeats)
