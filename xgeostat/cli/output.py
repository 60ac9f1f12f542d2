"""Where a command writes, and in which format."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click
import xarray as xr

from xgeostat.errors import GeostatError, warn
from xgeostat.text import printable

if TYPE_CHECKING:
    from xgeostat.cf.reading.grids import Source

_FORMATS = {".zarr": "Zarr", ".tif": "GeoTIFF", ".tiff": "GeoTIFF", ".csv": "CSV", ".gpkg": "GeoPackage"}
# These get NetCDF, as any other suffix does, but whoever gives one expects something else.
_UNWRITTEN = re.compile(r"\.((geo)?json|shp|fgb|kml|parquet|xlsx|tsv|txt|asc|png|gri?b2?|gz|zip)", re.IGNORECASE)


class Output:
    """A place to write, which is checked before anything is read or computed."""

    def __init__(self, name: str, overwrite: bool, dtype: str | None) -> None:
        from xgeostat.cf.writing.atomic import require_replaceable
        from xgeostat.cf.writing.zarr_objects import is_url

        self.format = _FORMATS.get(Path(name).suffix.lower(), "NetCDF")
        self._dtype = dtype
        self._url = name if is_url(name) else None
        self.path = Path(name.removeprefix("file://")).expanduser()
        if self._url is not None and self.format != "Zarr":
            raise GeostatError(f"{name} is a URL, and only Zarr is written to one. Give a name that ends in .zarr.")
        if self._exists() and not overwrite:
            raise GeostatError(f"{self} exists. Pass --overwrite to replace it, or choose another name.")
        if self._url is None and not self.path.resolve().parent.is_dir():
            raise GeostatError(f"The folder {self.path.parent} does not exist. Create it, or write somewhere else.")
        if self.format != "Zarr":
            require_replaceable(self.path)

    def __str__(self) -> str:
        return self._url or str(self.path)

    def _exists(self) -> bool:
        from xgeostat.cf.writing.zarr_objects import object_path

        if self._url is None:
            return self.path.exists()
        return bool(object_path(self._url, {}).contents())

    def require_no_input(self, sources: Sequence["Source"]) -> None:
        """Refuse to write over or into these, or to where a Zarr store that grows would delete them."""
        from xgeostat.cf.provenance import require_no_input, source_files
        from xgeostat.cf.writing import zarr_objects

        if self._url is not None:
            urls = [source.rstrip("/") for source in sources if isinstance(source, str)]
            zarr_objects.require_no_input(zarr_objects.ObjectPath(self._url.rstrip("/"), {}), urls)
            return
        require_no_input(self.path, source_files(sources))
        if self.format == "Zarr":
            require_no_input(self.path.with_name(f"{self.path.name}.part"), source_files(sources))

    def write(self, result: xr.Dataset) -> None:
        """Compute the result, and write it in the format of the suffix."""
        from xgeostat.operations import write

        if self.format == "Zarr":
            result.geostat.to_zarr(self._url or self.path, dtype=self._dtype)
        elif self.format == "GeoTIFF":
            write.to_geotiff(result, self.path, self._dtype)
        elif self.format in ("CSV", "GeoPackage"):
            write.to_table(result, self.path, self._dtype, geopackage=self.format == "GeoPackage")
        else:
            result.geostat.to_netcdf(self.path, dtype=self._dtype)
            if _UNWRITTEN.fullmatch(self.path.suffix):
                warn(f"{self} holds NetCDF, in spite of its suffix. The other formats are .zarr, .tif, .csv and .gpkg.")
        click.echo(f"Wrote {printable(self)}", err=True)

    def write_json(self, text: str) -> None:
        from xgeostat.cf.writing.atomic import replacing

        if self._url is not None:
            raise GeostatError(f"{self} is a URL, and a model is written to a file. Give one such as model.json.")
        with replacing(self.path) as partial:
            partial.write_text(text + "\n", encoding="utf-8")
