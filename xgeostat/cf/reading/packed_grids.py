"""Grids that were downloaded in a packed form, such as rain.tif.gz or a zip file of tiles."""

import zipfile
from dataclasses import replace
from pathlib import Path

from xgeostat.cf.reading import archives
from xgeostat.cf.reading.files import Kind, kind_of
from xgeostat.cf.reading.grids import GRIB_SUFFIXES, Source, grid_format
from xgeostat.cf.reading.hints import Hints

_GRID_SUFFIXES = (".nc", ".nc4", ".tif", ".tiff", *GRIB_SUFFIXES)


def unpacked(sources: list[Source], hints: Hints, folder: Path) -> tuple[list[Source], Hints]:
    """The sources with each packed file of grids replaced by those grids, which are put into the folder.

    The hints come back without `sheet` if it has chosen among the members.
    """
    found: list[Source] = []
    remaining = hints
    for source in sources:
        if not isinstance(source, Path) or not _names_a_grid(source):
            found.append(source)
            continue
        members, is_chosen = archives.unpack(source, folder, hints.sheet)
        # World files and notes are no grids. A chosen table is for the reader of tables.
        found.extend([member for member in members if grid_format(member)] or members)
        if is_chosen:
            remaining = replace(hints, sheet=None)
    return found, remaining


def _names_a_grid(path: Path) -> bool:
    """Whether a file is packed and holds a grid. Names tell this without unpacking a large table twice."""
    if not path.is_file():
        return False
    kind = kind_of(path)
    if kind is Kind.COMPRESSED:
        return path.stem.lower().endswith(_GRID_SUFFIXES)
    if kind is not Kind.ZIP:
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(_GRID_SUFFIXES) for name in archive.namelist())
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):  # the reader of tables reports damage
        return False
