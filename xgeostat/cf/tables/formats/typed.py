"""Tables whose columns have types already: DataFrames, Parquet files, and points in vector files."""

from pathlib import Path

import pandas as pd
import shapely

from xgeostat.cf.reading import sizes
from xgeostat.cf.tables import columns
from xgeostat.cf.tables.formats import cells
from xgeostat.cf.tables.table import Table
from xgeostat.errors import GeostatError, listing, require_extra

_POINT = shapely.GeometryType.POINT
_MULTIPOINT = shapely.GeometryType.MULTIPOINT


def from_data_frame(frame: pd.DataFrame, name: str) -> Table:
    """The table with a named index among its columns, and text for their names."""
    is_unnamed = not any(frame.index.names)
    if is_unnamed and isinstance(frame.index, pd.DatetimeIndex) and not _is_complete(frame):
        frame = frame.rename_axis("time")
        is_unnamed = False
    is_among_columns = all(level in frame.columns for level in frame.index.names)
    frame = frame.reset_index(drop=is_unnamed or is_among_columns)
    names = [str(column) for column in frame.columns]
    cells.require_distinct_names(names)
    return Table(frame.set_axis(names, axis=1), name)


def _is_complete(frame: pd.DataFrame) -> bool:
    """Whether a table says when or where its rows are, so that it needs nothing from an unnamed index."""
    return columns.has_positions(frame) or columns.names_time(frame.columns)


def read_parquet(path: Path) -> Table:
    pyarrow = require_extra("pyarrow", "Reading Parquet")
    parquet = require_extra("pyarrow.parquet", "Reading Parquet")
    try:
        metadata = parquet.read_metadata(path)
        schema = metadata.schema.to_arrow_schema()
        sizes.require_columns(metadata.num_columns, path.name)
        parts = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
        unpacked = sum(part.total_byte_size for part in parts)
        values = sum(part.column(at).num_values for part in parts for at in range(part.num_columns))
        sizes.require_loadable(max(unpacked, 8 * values), path, "Select what you need with pandas.read_parquet.")
        # Text that is stored once stays so, however many rows hold it.
        text = [entry.name for entry in schema if entry.type in (pyarrow.string(), pyarrow.large_string())]
        if b"geo" in (schema.metadata or {}):
            geopandas = require_extra("geopandas", "Reading GeoParquet")
            frame = _as_points(geopandas.read_parquet(path, read_dictionary=text), path)
        else:
            with parquet.ParquetFile(path, read_dictionary=text) as file:
                frame = file.read().to_pandas(date_as_object=False)
    except GeostatError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise GeostatError(f"{path.name} cannot be read as Parquet ({reason}). Copy or download it again.") from error
    return from_data_frame(frame, path.name)


def read_vector(path: Path, layer: str | None) -> Table:
    """The points of a vector file, from the chosen layer or from the only one that has points."""
    geopandas = require_extra("geopandas", "Reading a vector file")
    sizes.require_table_size(path.stat().st_size, path.name)
    try:
        layers = geopandas.list_layers(path)
        names = layers["name"].tolist()
        if layer is not None and layer not in names:
            raise GeostatError(f"{path.name} has no layer {layer!r}. Choose from: {listing(names)}.")
        with_points = [name for name, kind in zip(names, layers["geometry_type"], strict=True) if "Point" in str(kind)]
        usable = with_points or names
        if layer is None and len(usable) > 1:
            raise GeostatError(f"{path.name} has the layers {listing(usable)}. Choose one, as in sheet={usable[0]!r}.")
        frame = geopandas.read_file(path, layer=layer or next(iter(usable), None))
    except GeostatError:
        raise
    except (OSError, RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise GeostatError(f"{path.name} cannot be read as a vector file. Check it, or save it as CSV.") from error
    return from_data_frame(_as_points(frame, path), path.name)


def _as_points(frame: pd.DataFrame, path: Path) -> pd.DataFrame:
    """The table with one plain point in each row. Some programs store each as a collection of one."""
    if not hasattr(frame, "crs"):
        return frame
    shapes = frame.geometry.to_numpy()
    kinds = shapely.get_type_id(shapes)
    is_wrapped = (kinds == _MULTIPOINT) & (shapely.get_num_geometries(shapes) <= 1)
    is_other = (kinds > _POINT) & ~is_wrapped
    if is_other.any():
        raise GeostatError(
            f"{path.name} holds a {shapes[is_other][0].geom_type}, and stations are points. Read it with "
            "geopandas.read_file, and pass that table or its centroids."
        )
    if is_wrapped.any():
        frame[frame.geometry.name] = frame.geometry.get_geometry(0)
    return frame
