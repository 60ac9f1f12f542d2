"""Which files are meant by a path, a pattern or a list, and what kind each is."""

import enum
import glob
import io
import os
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from xgeostat.errors import GeostatError


class Kind(enum.Enum):
    TEXT = enum.auto()
    WORKBOOK = enum.auto()
    PARQUET = enum.auto()
    VECTOR = enum.auto()
    NETCDF = enum.auto()
    COMPRESSED = enum.auto()
    ZIP = enum.auto()
    TAR = enum.auto()


_MARKS = {
    b"CDF\x01": Kind.NETCDF,
    b"CDF\x02": Kind.NETCDF,
    b"CDF\x05": Kind.NETCDF,
    b"\x89HDF": Kind.NETCDF,
    b"PAR1\x15": Kind.PARQUET,
    b"SQLite format 3\0": Kind.VECTOR,
    b"\0\0\x27\x0a": Kind.VECTOR,  # a shapefile
    b"fgb\x03": Kind.VECTOR,
    b"\x1f\x8b": Kind.COMPRESSED,
    b"\xfd7zXZ\0": Kind.COMPRESSED,
    b"PK\x03\x04": Kind.ZIP,
}
_VECTOR_TEXT = (".geojson", ".json", ".kml", ".gml", ".gpx")


def existing_file(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise GeostatError(f"There is no file {type(path).__name__}. Check the path.")
    found = Path(path).expanduser()
    if not os.path.isfile(found):
        raise GeostatError(f"There is no file {path}. Check the path.")
    return found


def matching(source: object) -> list[Path]:
    """The files that a path, a pattern such as "2020/*.csv", or a collection of these names, each once."""
    entries = [source]
    if isinstance(source, Iterable) and not isinstance(source, str | bytes | Mapping | io.IOBase):
        entries = list(source)
    if not entries:
        raise GeostatError("The list of files is empty. Check how it was made.")
    found: dict[Path, Path] = {}
    for entry in entries:
        for path in _expanded(entry):
            found.setdefault(path.resolve(), path)
    return list(found.values())


def _expanded(entry: object) -> list[Path]:
    if isinstance(entry, pd.DataFrame):
        raise GeostatError("A list can hold only paths. Join DataFrames with pandas.concat first.")
    if isinstance(entry, str | os.PathLike):
        pattern = os.path.expanduser(entry)
        if glob.has_magic(pattern) and not os.path.isfile(pattern):
            found = [Path(name) for name in sorted(glob.glob(pattern, recursive=True)) if os.path.isfile(name)]
            if not found:
                raise GeostatError(f"There is no file that matches {entry}. Check the pattern.")
            return found
        if os.path.isdir(pattern):
            example = os.path.join(pattern, "*.csv")
            raise GeostatError(f"There is no file {entry}, which is a folder. Name its files, as in {example!r}.")
    return [existing_file(entry)]


def kind_of(path: Path) -> Kind:
    """What a file holds, by its first bytes. Only vector formats that are text go by their suffix."""
    with path.open("rb") as file:
        start = file.read(512)
    for mark, kind in _MARKS.items():
        if start.startswith(mark):
            return Kind.WORKBOOK if kind is Kind.ZIP and _is_workbook(path) else kind
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return Kind.COMPRESSED
    if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]:
        return Kind.TAR
    is_markup = start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"<"))
    if is_markup and path.suffix.lower() in _VECTOR_TEXT:
        return Kind.VECTOR
    return Kind.TEXT


def _is_workbook(path: Path) -> bool:
    if path.suffix.lower() in (".xlsx", ".xlsm", ".ods"):
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return "[Content_Types].xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def is_netcdf(path: Path) -> bool:
    return kind_of(path) is Kind.NETCDF
