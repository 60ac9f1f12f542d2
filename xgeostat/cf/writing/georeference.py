"""Where a grid lies, in the terms of GDAL: a CRS, a corner and a cell size, with north at the top."""

import contextlib
import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pyproj
import xarray as xr

from xgeostat import units
from xgeostat._types import Floats, Integers
from xgeostat.cf import rules
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.places.grid_mapping import read_mapping
from xgeostat.errors import GeostatError, listing, warn
from xgeostat.geometry.reference import crs_unit, parse_crs

# The share of a cell by which a centre may lie beside its place in an even grid.
_SLACK = 0.01
_CURE = "Write NetCDF or Zarr, or choose an even grid with --resolution and --onto-crs."


class Georeference(NamedTuple):
    dims: tuple[Hashable, Hashable]  # of the rows and of the columns
    rows: Integers  # the positions along the first, from north to south
    columns: Integers  # the positions along the second, from west to east
    transform: tuple[float, ...]  # in the order of rasterio
    crs: str | None  # as WKT

    def arranged(self, dataset: xr.Dataset) -> xr.Dataset:
        """The dataset as lazy arrays, with its rows and columns in the order of the file."""
        out = dataset.copy()
        for name, array in dataset.items():
            if set(self.dims) <= set(array.dims) and array.chunks is None:
                out[name] = array.variable.chunk()
        return out.isel(dict(zip(self.dims, map(_indexer, (self.rows, self.columns)), strict=True)))


def stated_crs(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> tuple[pyproj.CRS | None, float]:
    """The CRS of the coordinates, if they have one, and the factor that brings them to its unit."""
    reference = spatial_axes.reference
    if not reference.on_earth:
        return None, 1.0
    crs = parse_crs(reference.crs)
    if reference.crs is None and spatial_axes.mapping is not None:  # degrees on a datum of their own
        crs = read_mapping(dataset, spatial_axes.mapping, None)
    return crs, units.length_factor(reference.unit, crs_unit(crs))


def warn_of_no_crs() -> None:
    warn("The result has no CRS, so a GIS cannot place it. Say what the coordinates mean, as with --crs EPSG:28992.")


def georeference(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> Georeference:
    """Refuse what is no even grid, and a CRS that GeoTIFF cannot hold."""
    names = spatial_axes.names[:2]
    dims = [dim for name in names for dim in dataset[name].dims]
    if len(set(dims)) < 2:
        raise GeostatError(
            "The result lies at points or over regions, and GeoTIFF holds only grids. Write .csv, .gpkg or .nc."
        )
    if len(dims) > 2:
        raise GeostatError(f"The grid is curved or turned in {listing(names)}, which GeoTIFF cannot hold. {_CURE}")
    crs, factor = stated_crs(dataset, spatial_axes)
    x, y = (np.asarray(dataset[name].values, float) * factor for name in names)
    if spatial_axes.reference.angular:
        x = _usual_longitudes(x)
    columns = np.argsort(x)
    rows = np.argsort(y)[::-1]
    width = _cell_size(dataset, names[0], x[columns], factor)
    height = _cell_size(dataset, names[1], y[rows][::-1], factor)
    transform = width, 0.0, x.min() - width / 2, 0.0, -height, y.max() + height / 2
    if crs is None:
        warn_of_no_crs()
        return Georeference((dims[1], dims[0]), rows, columns, transform, None)
    _require_storable(crs, float(x.mean()), float(y.mean()), _SLACK * min(width, height))
    return Georeference((dims[1], dims[0]), rows, columns, transform, crs.to_wkt())


def _usual_longitudes(longitude: Floats) -> Floats:
    """Longitudes without a jump, which lie between −180 and 180 as far as the grid allows."""
    turned = (longitude + 180) % 360 - 180
    if longitude.min() >= -180 and longitude.max() <= 180 and _is_even(np.sort(longitude)):
        return longitude
    if _is_even(np.sort(turned)):
        return turned
    continuous = np.unwrap(longitude, period=360)
    turns = math.floor((continuous.min() + 180) / 360)
    return np.asarray(continuous - 360 * turns)


def _is_even(rising: Floats) -> bool:
    if len(rising) < 2:
        return True
    even, step = np.linspace(rising[0], rising[-1], len(rising), retstep=True)
    return bool(step > 0 and np.abs(rising - even).max() <= _SLACK * step)


def _cell_size(dataset: xr.Dataset, name: Hashable, rising: Floats, factor: float) -> float:
    if not _is_even(rising):
        raise GeostatError(f"The cells are not evenly spaced along {name!r}, as GeoTIFF needs them. {_CURE}")
    if len(rising) > 1:
        return float(rising[-1] - rising[0]) / (len(rising) - 1)
    bounds = dataset.get(rules.link(dataset[name], "bounds"))
    if bounds is None:
        raise GeostatError(f"There is one cell along {name!r}, and nothing says how large it is. {_CURE}")
    return float(np.ptp(bounds.values)) * factor


def _require_storable(crs: pyproj.CRS, x: float, y: float, slack: float) -> None:
    """Write the CRS to a file in memory, and see whether what comes back puts this point at the same place."""
    import rasterio

    with rasterio.MemoryFile() as memory:
        shape = {"width": 1, "height": 1, "count": 1, "dtype": "uint8"}
        memory.open(driver="GTiff", crs=crs.to_wkt(), transform=rasterio.Affine(2, 0, x, 0, -2, y), **shape).close()
        with memory.open() as file:
            stored = file.crs
    gap = np.inf
    if stored:
        with contextlib.suppress(pyproj.exceptions.ProjError):
            moved = pyproj.Transformer.from_crs(crs, stored.to_wkt(), always_xy=True).transform(x, y)
            offsets = np.subtract(moved, (x, y))
            if crs.is_geographic:
                offsets = (offsets + 180) % 360 - 180
            gap = np.hypot(*offsets)
    if not gap <= slack:
        kind = "a rotated pole" if crs.is_geographic and crs.is_derived else f"the CRS {crs.name!r}"
        raise GeostatError(f"GeoTIFF cannot hold {kind}. {_CURE}")


def _indexer(positions: Integers) -> slice | Integers:
    """A slice where one will do, since that keeps the chunks."""
    in_order = np.arange(len(positions))
    if np.array_equal(positions, in_order):
        return slice(None)
    if np.array_equal(positions, in_order[::-1]):
        return slice(None, None, -1)
    return positions
