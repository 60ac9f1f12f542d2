"""The cells of a grid: from CF bounds, or else halfway between the centres."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf import rules
from xgeostat.cf.positions import Positions
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry.shapes import Cells, Quadrilaterals, Shapes
from xgeostat.geometry.space import embed, to_degrees


def has_cells(dataset: xr.Dataset, positions: Positions) -> bool:
    """Whether the places are a grid, rectilinear or curvilinear, and not a list of points."""
    dims = [dataset[name].dims for name in positions.names]
    if len(dims) == 2 and len(dims[0]) == 2 and set(dims[0]) == set(dims[1]):
        return True
    return all(len(own) <= 1 for own in dims) and sum(map(len, dims)) == len(positions.dims) > 0


def read_cells(dataset: xr.Dataset, positions: Positions, what: str, cure: str) -> Shapes:
    """The cells, as arrays with one axis for each spatial dimension."""
    if not has_cells(dataset, positions):
        raise GeostatError(f"{what} is not a grid: its {listing(positions.names)} are points without cells. {cure}")
    reference = positions.reference
    if dataset[positions.names[0]].ndim == 2:
        return Quadrilaterals(reference, _corners(dataset, positions))
    edges: list[Floats] = []
    for axis, name in enumerate(positions.names):
        shape = [-1 if dim in dataset[name].dims else 1 for dim in positions.dims]
        sides = _sides(dataset, name, reference.angular and axis == 0)
        if reference.angular and axis == 1:
            sides = np.clip(sides, -90, 90)
        edges += [side.reshape(shape) for side in sides.T]
    return Cells(reference, tuple(edges))


def _as_meant(variable: xr.Variable) -> Floats:
    """Single precision turns 0.1 into 0.100000001, which would leave slivers between grids that line up."""
    values = np.asarray(variable.values)
    if values.dtype != np.float32 or not values.size:
        return values.astype(float)
    decimal = values.astype(str).astype(float)
    even = np.linspace(decimal[0], decimal[-1], len(decimal)) if values.ndim else decimal
    return np.asarray(even if np.abs(even - decimal).max() <= 2 * np.spacing(np.abs(values).max()) else decimal)


def _bounds(dataset: xr.Dataset, name: Hashable, vertices: int) -> xr.Variable | None:
    """The bounds that a coordinate names, if they are there, with the vertices last."""
    bounds = dataset.variables.get(rules.link(dataset[name], "bounds"))
    if bounds is None:
        return None
    # Joining files along time gives the bounds that dimension too.
    extra = [dim for dim in bounds.dims if dim not in dataset[name].dims]
    bounds = bounds.isel(dict.fromkeys(extra[:-1], 0)) if extra and bounds.sizes[extra[-1]] == vertices else bounds
    extra = [dim for dim in bounds.dims if dim not in dataset[name].dims]
    if len(extra) != 1 or bounds.sizes[extra[0]] != vertices or bounds.ndim != dataset[name].ndim + 1:
        raise GeostatError(
            f"The bounds of {name!r} have the sizes {dict(bounds.sizes)}, not {vertices} for each cell. "
            "Drop them, and they are inferred from the centres."
        )
    return bounds.transpose(*dataset[name].dims, ...)


def _sides(dataset: xr.Dataset, name: Hashable, longitude: bool) -> Floats:
    """The low and high edge (cell, 2) along one axis."""
    centers, bounds = np.atleast_1d(_as_meant(dataset.variables[name])), _bounds(dataset, name, 2)
    if not np.isfinite(centers).all() or len(np.unique(centers)) < len(centers):
        raise GeostatError(f"{name!r} has missing or repeated values, so its cells are not defined. Drop those.")
    if longitude and len(centers) > 2:
        centers = np.unwrap(centers, period=360)
    if bounds is None:
        if len(centers) < 2:
            raise GeostatError(
                f"{name!r} has one value and no bounds, so its cell has no width. Use xg.grid to make it."
            )
        order = np.argsort(centers)
        lines = _between(centers[order], 0)
        sides = np.empty((len(centers), 2))
        sides[order] = np.column_stack([lines[:-1], lines[1:]])
    else:
        given = _as_meant(bounds).reshape(-1, 2)
        # Flipping an axis by hand often leaves its bounds in the old order.
        readings = (_around(rows, centers, longitude) for rows in (given, given[::-1]))
        found = next((reading for reading in readings if reading is not None), None)
        if found is None:
            raise GeostatError(f"The bounds of {name!r} do not enclose its values. Drop them, and they are inferred.")
        sides = found
    # A column that repeats the first one at the far end must not count twice.
    return np.minimum(sides, sides.min() + 360) if longitude else sides


def _around(bounds: Floats, centers: Floats, longitude: bool) -> Floats | None:
    if longitude:
        away = bounds - centers[:, None]
        bounds = np.where(np.abs(away) > 180 + 1e-6, bounds - 360 * np.round(away / 360), bounds)
    sides = np.sort(bounds, axis=1)
    slack = 1e-3 * (sides[:, 1] - sides[:, 0])
    return sides if ((sides[:, 0] - slack <= centers) & (centers <= sides[:, 1] + slack) & (slack > 0)).all() else None


def _between(centers: Floats, axis: int) -> Floats:
    """The points halfway between the centres along an axis, and half a step beyond each end."""
    widths = [(1, 1) if at == axis else (0, 0) for at in range(centers.ndim)]
    longer = np.moveaxis(np.pad(centers, widths, "reflect", reflect_type="odd"), axis, 0)
    return np.moveaxis((longer[:-1] + longer[1:]) / 2, 0, axis)


def _corners(dataset: xr.Dataset, positions: Positions) -> tuple[Floats, ...]:
    given = [bounds for name in positions.names if (bounds := _bounds(dataset, name, 4)) is not None]
    if len(given) == 2:
        arrays = [np.asarray(bounds.transpose(..., *positions.dims), float) for bounds in given]
        return *arrays[0], *arrays[1]
    x, y = (np.asarray(dataset[name].transpose(*positions.dims), float) for name in positions.names)
    if min(x.shape) < 2:
        raise GeostatError(
            f"{listing(positions.names)} have a single row and no bounds, so the cells have no width. Add bounds."
        )
    angular = positions.reference.angular
    centers = embed(np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)]), angular).reshape(*x.shape, 3)
    mesh = _between(_between(centers, 0), 1)
    planes = np.moveaxis(to_degrees(mesh) if angular else mesh[..., :2], 2, 0)
    return tuple(
        corner for plane in planes for corner in (plane[:-1, :-1], plane[:-1, 1:], plane[1:, 1:], plane[1:, :-1])
    )
