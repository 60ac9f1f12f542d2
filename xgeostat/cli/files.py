"""The files that a command reads: which are meant, and how each is opened."""

import contextlib
import dataclasses
import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from xgeostat.errors import GeostatError

if TYPE_CHECKING:
    import pandas as pd

    from xgeostat.cf.reading.grids import Source
    from xgeostat.cf.reading.hints import Hints
    from xgeostat.cli.output import Output


def matches(word: str) -> list["Source"]:
    """What a name, a pattern or a URL stands for. A name that exists is never a pattern."""
    if "://" in word and not word.startswith("file://"):
        return [word]
    name = os.path.expanduser(word.removeprefix("file://"))
    if os.path.exists(name):
        return [Path(name)]
    return [Path(found) for found in sorted(glob.glob(name, recursive=True))]


def split_variable(words: Sequence[str]) -> tuple[list[str], str | None]:
    """The files among the arguments, and the variable if the last argument is one."""
    *files, last = words
    # A variable may share its name with a folder, or with a file such as "rain".
    looks_like_a_path = bool(Path(last).suffix) or os.sep in last or len(files) > 1
    is_input = looks_like_a_path and any(map(_holds_data, matches(last)))
    if is_input or not files:
        return list(words), None
    return files, last


def _holds_data(source: "Source") -> bool:
    from xgeostat.cf.backends import zarr_node

    return isinstance(source, str) or source.is_file() or zarr_node(source) is not None


class Inputs:
    """Opens a command's files, and makes sure that its output harms none of them.

    Packed grids are unpacked into the folder `scratch`, which must last until the result is computed.
    """

    def __init__(self, hints: "Hints", parameter: str | None, output: "Output | None", scratch: Path) -> None:
        self._hints = hints
        self._parameter = parameter
        self._output = output
        self._scratch = scratch

    def find(self, *words: str) -> list["Source"]:
        """The files that these names and patterns stand for, each once."""
        found: dict[str, Source] = {}
        for word in words:
            sources = matches(word)
            if not sources and glob.has_magic(word):
                raise GeostatError(f"No file matches {word}. Check the pattern.")
            if not sources:
                raise GeostatError(f"The file {word} does not exist. Check the path.")
            for source in sources:
                found.setdefault(os.path.realpath(source), source)
        if self._output is not None:
            self._output.require_no_input(list(found.values()))
        return list(found.values())

    def find_one(self, word: str) -> Path:
        first, *others = self.find(word)
        if others or not isinstance(first, Path):
            raise GeostatError(f"{word} must be one file on this machine. Name that file.")
        return first

    def data(self, words: Sequence[str], stations: str | None, wanted: Sequence[str]) -> xr.Dataset:
        """The main input. `wanted` are the variables that will be asked for."""
        station_list = None if stations is None else self.find(stations)
        return self._open(self.find(*words), self._hints, wanted, self._parameter, station_list)

    def further(self, word: str, wanted: Sequence[str] = (), crs: str | None = None) -> xr.Dataset:
        """Another input. It shares the codes for missing values, and the other table options only if it needs them."""
        from xgeostat.cf.reading.hints import Hints

        sources = self.find(word)
        try:
            return self._split_if_long(sources, Hints(crs=crs, na_values=self._hints.na_values), wanted)
        except GeostatError:
            with contextlib.suppress(GeostatError):
                return self._split_if_long(sources, dataclasses.replace(self._hints, crs=crs), wanted)
            raise

    def target(self, word: str, wanted: Sequence[str], crs: str | None) -> "xr.Dataset | pd.DataFrame":
        """A grid, points, or the GeoDataFrame of a vector file."""
        from xgeostat.cf.places.grid_mapping import user_crs
        from xgeostat.cf.places.regions import is_vector_file, read_vector_file

        if not is_vector_file(Path(word)):
            return self.further(word, wanted, crs)
        path = self.find_one(word)
        table = None
        try:
            table = read_vector_file(path)
        except (GeostatError, ImportError):
            if path.suffix.lower() != ".zip":
                raise
        if table is None or not hasattr(table, "set_crs"):  # an archive may hold a plain table
            return self.further(word, wanted, crs)
        if crs is None:
            return table
        return table.set_crs(user_crs(crs), allow_override=True)

    def _split_if_long(self, sources: list["Source"], hints: "Hints", wanted: Sequence[str]) -> xr.Dataset:
        """A table that has the column of `--parameter` is split by it too."""
        if self._parameter is not None:
            with contextlib.suppress(GeostatError):
                return self._open(sources, hints, wanted, self._parameter)
        return self._open(sources, hints, wanted)

    def _open(
        self,
        sources: list["Source"],
        hints: "Hints",
        wanted: Sequence[str],
        parameter: str | None = None,
        stations: list["Source"] | None = None,
    ) -> xr.Dataset:
        """Read tables as stations, and leave the values of anything else on disk."""
        from xgeostat.cf.reading import grids, packed_grids
        from xgeostat.cf.reading.stations import open_stations

        if parameter is not None or stations is not None:
            kind = grids.grid_format(sources[0])
            if kind not in (None, "NetCDF"):
                raise GeostatError(f"--parameter and --stations are for tables, not for {kind}. Leave them out.")
            return open_stations(sources, hints, parameter, stations)

        sources, hints = packed_grids.unpacked(sources, hints, self._scratch)
        kind = grids.grid_format(sources[0])
        names_station_columns = hints.time is not None or hints.station is not None
        if kind is None or (kind == "NetCDF" and names_station_columns):
            return open_stations(sources, hints)
        # Files of stations are joined by their ids, since each may have other stations.
        if len(sources) > 1 and grids.holds_stations(sources[0]):
            return open_stations(sources, hints)
        return grids.open_grid(sources, hints, wanted)
