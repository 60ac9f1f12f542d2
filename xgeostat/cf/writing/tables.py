"""Writing a result at points or over regions as CSV or GeoPackage, with a row for each place and step."""

import contextlib
import math
import sqlite3
from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat._types import Geometries
from xgeostat.cf import rules
from xgeostat.cf.layouts import with_text_labels
from xgeostat.cf.places.axes import find_axes
from xgeostat.cf.places.frames import geometry_name
from xgeostat.cf.places.grid_mapping import mapping_names
from xgeostat.cf.places.outlines import outlines_of
from xgeostat.cf.results.records import MODEL, OPTIONS, VERSION
from xgeostat.cf.results.variograms import is_variogram
from xgeostat.cf.time_rules import is_time
from xgeostat.cf.writing.atomic import replacing, replacing_from_folder
from xgeostat.cf.writing.georeference import stated_crs, warn_of_no_crs
from xgeostat.cf.writing.storage import label_texts
from xgeostat.errors import GeostatError, listing, require_extra
from xgeostat.text import table_cell

_ROWS_AT_A_TIME = 2**17


def require_table(dataset: xr.Dataset, target: Path, is_geopackage: bool) -> None:
    """Refuse, before anything is computed, what cannot be written to this file."""
    if is_variogram(dataset):
        if is_geopackage:
            raise GeostatError("A variogram has no places, so it is no GeoPackage. Write .csv or .nc.")
        return
    if len(find_axes(dataset).dims) > 1:
        raise GeostatError(
            f"The result is a grid, and {target.suffix} is for points and regions. Write .nc, .zarr or .tif."
        )
    if is_geopackage:
        require_extra("geopandas", "Writing GeoPackage")
        _require_only_this_layer(target)


def write_csv(dataset: xr.Dataset, target: Path, dtype: DTypeLike | None) -> None:
    """Text is quoted and numbers are not, and no text can pass for a formula."""
    columns = _columns(dataset, dtype)
    for name, entry in columns.items():
        if entry.dtype.kind not in "biuf":
            texts = [table_cell(text) for text in label_texts(entry)]
            columns[name] = xr.Variable(entry.dims, np.array(texts, object).reshape(entry.shape))
    with replacing(target) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(_quoted(table_cell(str(name))) for name in columns) + "\n")
        for rows in _rows(columns):
            cells = [_csv_cells(column) for _, column in rows.items()]
            file.writelines(f"{','.join(row)}\n" for row in zip(*cells, strict=True))


def _csv_cells(column: pd.Series) -> list[str]:
    """Spell a column. pandas would quote either every gap or no text."""
    values = column.to_numpy()
    if values.dtype.kind not in "biuf":
        return [_quoted(text) for text in values]
    return list(np.where(pd.isna(values), "", values.astype(str)).tolist())


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def write_geopackage(dataset: xr.Dataset, target: Path, dtype: DTypeLike | None) -> None:
    """One layer, named after the file, of the regions' outlines or else of points."""
    geopandas = require_extra("geopandas", "Writing GeoPackage")
    columns = _columns(dataset, dtype)
    for name, entry in columns.items():
        if entry.dtype.kind not in "biufM":
            columns[name] = xr.Variable(entry.dims, np.array(label_texts(entry), object).reshape(entry.shape))
    names = _distinct_without_case([*map(str, columns), "fid", "geom"])
    *fields, key, geometry = names
    places, crs = _geometries(dataset)
    columns = dict(zip(fields, columns.values(), strict=True)) | {geometry: places}
    has_outlines = outlines_of(dataset) is not None
    options = {
        "layer": target.stem,
        "driver": "GPKG",
        "engine": "pyogrio",
        "index": False,
        "geometry_type": "MultiPolygon" if has_outlines else "Point",
        "promote_to_multi": has_outlines,
    }
    creation = {
        # Later versions add nothing that is used here, and older programs warn of them.
        "dataset_options": {"VERSION": "1.2"},
        "layer_options": {"FID": key, "GEOMETRY_NAME": geometry},
        "metadata": {name: str(dataset.attrs[name]) for name in (MODEL, OPTIONS, VERSION) if name in dataset.attrs},
    }
    with replacing_from_folder(target) as partial:
        try:
            for rows in _rows(columns):
                table = geopandas.GeoDataFrame(rows, geometry=geometry, crs=crs)
                if partial.exists():
                    table.to_file(partial, mode="a", **options)
                else:
                    table.to_file(partial, **options, **creation)
        except RuntimeError as error:
            raise OSError(f"{target} was not written ({error}). Is the disk full?") from error
        _require_only_this_layer(target)


def _geometries(dataset: xr.Dataset) -> tuple[xr.Variable, str]:
    """The outline or the point of each place, and their CRS."""
    spatial_axes = find_axes(dataset)
    if len(spatial_axes.names) < 2:
        raise GeostatError("The result lies along a line, so it has no points for a GeoPackage. Write .csv or .nc.")
    crs, factor = stated_crs(dataset, spatial_axes)
    if crs is None:
        warn_of_no_crs()
    outlines = outlines_of(dataset)
    shapes: Geometries
    if outlines is None:
        x, y = xr.broadcast(*(dataset[name].astype(float) for name in spatial_axes.names[:2]))
        if spatial_axes.reference.angular:
            x = x.where(abs(x) <= 180, (x + 180) % 360 - 180)
        dims = x.dims
        shapes = np.where(np.isfinite(x + y), shapely.points(x.values, y.values), np.array(None))
    else:
        dims = (outlines.dim,)
        shapes = outlines.shapes
    shapes = shapely.transform(shapes, lambda nodes: nodes * factor)
    # GeoPackage's own entry for a plane of unknown place. Without it, GDAL would assume degrees.
    return xr.Variable(dims, shapes), crs.to_wkt() if crs else 'LOCAL_CS["Undefined Cartesian SRS",UNIT["metre",1]]'


def _require_only_this_layer(target: Path) -> None:
    """A GeoPackage is a database, which may hold the user's other work."""
    if not target.is_file() or not target.stat().st_size:
        return
    if any(target.with_name(target.name + suffix).exists() for suffix in ("-wal", "-journal")):
        raise GeostatError(f"{target} is open in another program, so it is not replaced. Close it there first.")
    try:
        with contextlib.closing(sqlite3.connect(f"{target.as_uri()}?immutable=1", uri=True)) as database:
            layers = [name for (name,) in database.execute("SELECT table_name FROM gpkg_contents")]
    except sqlite3.Error:  # it is no GeoPackage, and so holds no layers
        return
    if len(layers) > 1:
        raise GeostatError(
            f"{target} holds the layers {listing(layers)}, which would all be deleted. Choose another name."
        )


def _columns(dataset: xr.Dataset, dtype: DTypeLike | None) -> dict[Hashable, xr.Variable]:
    """The labels of the steps and places, their other coordinates, and the variables."""
    dataset = with_text_labels(dataset)
    describing = {*rules.bounds_names(dataset), *mapping_names(dataset), geometry_name(dataset)}
    values = [name for name in dataset.data_vars if name not in describing]
    dims = list(dict.fromkeys(dim for name in values for dim in dataset[name].dims))
    others = [name for name, entry in dataset.coords.items() if name not in describing and set(entry.dims) <= set(dims)]
    columns = {name: dataset[name].variable.to_base_variable() for name in [*dims, *others, *values]}
    for name in values:
        if dtype is not None and columns[name].dtype.kind == "f":
            columns[name] = columns[name].astype(dtype)
    # What a mean over a period covers is in the bounds of its time.
    for name in dims:
        bounds = dataset.variables.get(rules.link(dataset[name], "bounds"))
        if bounds is not None and is_time(bounds) and bounds.shape == (dataset.sizes[name], 2):
            columns.setdefault(f"{name}_start", bounds[:, 0])
            columns.setdefault(f"{name}_end", bounds[:, 1])
    return columns


def _rows(columns: dict[Hashable, xr.Variable]) -> Iterator[pd.DataFrame]:
    """The columns spread over all their dimensions, as tables of bounded length."""
    sizes = {dim: size for entry in columns.values() for dim, size in entry.sizes.items()}
    spread = {name: entry.set_dims(sizes).transpose(*sizes).values for name, entry in columns.items()}
    for start in range(0, math.prod(sizes.values()), _ROWS_AT_A_TIME):
        yield pd.DataFrame({name: values.flat[start : start + _ROWS_AT_A_TIME] for name, values in spread.items()})


def _distinct_without_case(names: list[str]) -> list[str]:
    """SQLite takes "Rain" and "rain" for one column, so the second gets an underscore."""
    distinct: list[str] = []
    for name in names:
        while name.lower() in map(str.lower, distinct):
            name += "_"
        distinct.append(name)
    return distinct
