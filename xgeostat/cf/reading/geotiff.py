"""GeoTIFF files as datasets whose values stay on disk."""

import re
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat.cf import rules
from xgeostat.cf.places.grid_mapping import user_crs
from xgeostat.cf.places.locate import locate
from xgeostat.cf.variables import UNNAMED
from xgeostat.errors import GeostatError, require_extra

#: An open file of rasterio, which publishes no types.
RasterFile: TypeAlias = Any

#: The tags of a band that name its variable and its date.
VARIABLE_TAG = "variable"
TIME_TAG = "time"
#: The attributes of a variable that its bands have as tags.
DESCRIBING_TAGS = ("long_name", "standard_name", "cell_methods", "ancillary_variables", "geostat_options")

_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")
_AXES = ("x", "y", "lon", "lat", "crs", "band", "time", "row", "column")


class _Band(NamedTuple):
    number: int  # from 0
    variable: str | None
    date: str | None
    scale: float
    offset: float
    attrs: dict[str, str]


def open_geotiff(path: Path, name: str | None = None) -> xr.Dataset:
    """Bands with names are variables, and the others are the steps of one, which is called `name` or after the file."""
    rioxarray = require_extra("rioxarray", "Reading GeoTIFF")
    import rasterio

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            warnings.filterwarnings("ignore", "(Scales|Offsets) differ across bands")  # they are applied here
            with rasterio.open(path, driver="GTiff") as file:
                transform = file.transform
                crs = file.crs
                bands = _bands(file)
            raster = rioxarray.open_rasterio(path.absolute(), masked=True, parse_coordinates=False, cache=False)
    except (OSError, rasterio.errors.RasterioError) as error:
        raise GeostatError(f"{path.name} cannot be read as GeoTIFF: {error}") from error
    if transform.is_identity:
        raise GeostatError(
            f"{path.name} is a picture that does not say where its cells lie. Put its world file beside it, or give "
            "it a grid with gdalwarp or gdal_translate -a_ullr."
        )

    if name is None:
        name = path.stem if _is_free(path.stem) else UNNAMED
    by_variable = defaultdict(list)
    for band in bands:
        by_variable[band.variable or name].append(band)
    dataset = xr.Dataset()
    for variable, own in by_variable.items():
        dataset = _with_variable(dataset, variable, raster.variable, own)
    return _placed(dataset, transform[:6], crs.to_wkt() if crs else None)


def _bands(file: RasterFile) -> list[_Band]:
    """What each band says about itself. One that only tells where the others are transparent is left out."""
    bands = []
    for number, description in enumerate(file.descriptions):
        if file.colorinterp[number].name == "alpha":
            continue
        tags = file.tags(number + 1)
        variable = tags.get(VARIABLE_TAG)
        date = tags.get(TIME_TAG)
        if variable is None and description:
            if _DATE.fullmatch(description):
                date = description
            elif _is_free(description) and not re.fullmatch(r"(?i)(band|layer|lyr)[ _.]?\d+", description):
                variable = description
        attrs = {key: tags[key] for key in (*DESCRIBING_TAGS, "units") if key in tags}
        if "flag_values" in tags and "flag_masks" not in tags:  # the band holds classes
            attrs |= {key: tags[key] for key in ("flag_values", "flag_meanings") if key in tags}
        if file.units[number]:
            attrs["units"] = file.units[number]
        bands.append(_Band(number, variable, date, file.scales[number], file.offsets[number], attrs))
    return bands


def _is_free(name: str) -> bool:
    """Whether a variable can have this name without being taken for a coordinate."""
    return name not in _AXES and all(rules.strength(role, name, {}) is None for role in rules.RULES)


def _with_variable(dataset: xr.Dataset, name: str, raster: xr.Variable, bands: list[_Band]) -> xr.Dataset:
    """Add these bands as one variable, along time if each has a date of its own."""
    values = raster.isel(band=[band.number for band in bands])
    values.attrs = {}
    values.encoding = {}
    if any((band.scale, band.offset) != (1, 0) for band in bands):
        scales = xr.Variable("band", [band.scale for band in bands])
        offsets = xr.Variable("band", [band.offset for band in bands])
        values = values.chunk("auto").astype(float) * scales + offsets
    values.attrs = dict(bands[0].attrs)

    dates = pd.to_datetime([band.date for band in bands], errors="coerce", format="ISO8601")
    is_dated = dates.is_unique and not dates.hasnans
    if is_dated and dates.equals(dataset.indexes.get("time", dates)):
        values.dims = ("time", "y", "x")
        return dataset.assign({name: values}).assign_coords(time=dates)
    if len(bands) == 1:
        return dataset.assign({name: values.isel(band=0)})
    if dataset.sizes.get("band", len(bands)) != len(bands):
        values.dims = (f"{name}_band", "y", "x")
    dim = values.dims[0]
    return dataset.assign({name: values}).assign_coords({dim: np.arange(1, len(bands) + 1)})


def _placed(dataset: xr.Dataset, transform: tuple[float, ...], crs: str | None) -> xr.Dataset:
    """Give the dataset the centres of its cells. The transform counts from the corner of the first."""
    x_per_column, x_per_row, first_x, y_per_column, y_per_row, first_y = transform
    column = xr.Variable("x", np.arange(dataset.sizes["x"]) + 0.5)
    row = xr.Variable("y", np.arange(dataset.sizes["y"]) + 0.5)
    x = first_x + x_per_column * column
    y = first_y + y_per_row * row
    is_in_degrees = crs is not None and user_crs(crs).is_geographic and not user_crs(crs).is_derived
    names = ("lon", "lat") if is_in_degrees else ("x", "y")
    dims = names
    if x_per_row or y_per_column:  # the grid is turned
        x = (x + x_per_row * row).transpose("y", "x")
        y = y + y_per_column * column
        dims = ("column", "row")
    renaming = dict(zip("xy", dims, strict=True))
    dataset = dataset.rename_dims({old: new for old, new in renaming.items() if old != new})
    for name, axis in zip(names, (x, y), strict=True):
        dataset = dataset.assign_coords({name: ([renaming[str(dim)] for dim in axis.dims], axis.values)})
    return dataset if crs is None else locate(dataset, *names, None, crs)
