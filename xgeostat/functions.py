"""The top-level functions: signatures and their documentation. Each body is one call."""

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from xgeostat import operations
from xgeostat._calls import warns_once
from xgeostat.inputs.options import Chunks, Crs
from xgeostat.models.base import Drawing, Model


@warns_once
def grid(
    like: xr.Dataset | xr.DataArray | None = None,
    *,
    resolution: float | Sequence[float],
    bounds: Sequence[float] | None = None,
    crs: Crs = None,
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


def open_stations(
    path: Any,
    *,
    stations: Any = None,
    x: str | None = None,
    y: str | None = None,
    time: str | Literal[False] | None = None,
    station: str | None = None,
    parameter: str | None = None,
    crs: Any = None,
    na_values: Any = None,
    time_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Read station files into memory as a CF Dataset along (time, station), or along station if they have no time.

    Profiles get a vertical dimension too, sensors that move get positions along time, and a single track makes one
    map. What the file leaves open is asked about or warned of.

    Parameters
    ----------
    path
        A file, a list of files, a pattern such as ``"daily/*.csv"``, or a DataFrame or GeoDataFrame. A file is a table
        (delimited, of fixed width, xlsx, GSLIB or Parquet), points in a vector file, or NetCDF in any CF station
        layout, and may be packed (gzip, bzip2, xz, zip or tar).
    stations
        A second table, in any of these forms, of ids, positions and fixed attributes. The values find their station
        in it by a column of ids, by the names of their columns, or by the names of their files.
    x, y, time, station
        The columns that hold these, if their names are not the usual ones. ``time=False`` makes all rows one map.
    parameter
        The column of a long table that says which quantity a row holds. Each quantity becomes a variable.
    crs
        What x and y mean, if they are not longitude and latitude.
    na_values
        Codes or words that stand for missing values.
    time_format
        How times are written, such as ``"%d/%m/%Y"``.
    decimal
        The decimal point, for a file in which 1,234 could be read both ways.
    sheet
        Which of several tables to read: a workbook's sheet, a vector file's layer, or an archive's members, by name
        or by a pattern.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = {"id": "007", "date": ["2024-05-01", "2024-05-02"], "lon": 5.2, "lat": 52.1, "rain": [0.4, 3.0]}
    >>> xg.open_stations(pd.DataFrame(rows)).rain.sel(station="007").values
    array([0.4, 3. ])
    """
    from xgeostat.cf.reading import stations as reading
    from xgeostat.cf.reading.hints import Hints

    hints = Hints(x, y, time, station, crs, na_values, time_format, decimal, sheet)
    return reading.open_stations(path, hints, parameter, stations)


@warns_once
def simulate(
    model: Model,
    *,
    onto: xr.Dataset | xr.DataArray,
    realizations: int = 1,
    seed: int | None = None,
    mean: float = 0.0,
    method: Literal["auto", "cholesky", "circulant", "spectral"] = "auto",
    chunks: Chunks = "auto",
) -> xr.Dataset:
    """Lazy Gaussian random fields with the model's variogram, as `field` along `realization` and the places of `onto`.

    Parameters
    ----------
    seed, realizations
        As in the accessor's `simulate`.
    mean
        The mean. A model without a sill has none, and its fields take this value at one place.
    method
        ``"auto"`` is ``"cholesky"`` for up to 2,000 places, else ``"circulant"`` on a regular plane grid if a valid
        embedding is found, else ``"spectral"``, which works for any size.
    chunks
        Chunk lengths by dimension, or one length for every spatial dimension.

    Examples
    --------
    >>> cells = xg.grid(resolution=1, bounds=(0, 0, 300, 200))
    >>> field = xg.simulate(xg.Exponential(4, 2), onto=cells, seed=1).field
    >>> field.shape, round(float(field.std()))
    ((1, 200, 300), 2)
    """
    return operations.simulate.unconditional(model, onto, realizations, seed, mean, method, chunks)


@warns_once
def model_parameters(model: Model, onto: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """What `Model.parameters` gives."""
    return operations.model_maps.parameters(model, onto)


@warns_once
def plot_model(model: Model, onto: xr.Dataset | xr.DataArray, around: Sequence[float] | None, ax: Drawing) -> Drawing:
    """What `Model.plot` gives."""
    from xgeostat import plot

    return plot.draw(operations.model_maps.subject(model, onto, around), None, ax)
