"""A Zarr store that workers fill chunk by chunk, and that can be taken up again after an interruption.

It grows as `<name>.part` and gets its name when it is whole. Until then its attribute `geostat_complete` is 0, and it
holds an empty file for every chunk that has been written.
"""

import os
import shutil
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._version import __version__
from xgeostat.cf.netcdf import destination, for_storage
from xgeostat.cf.variables import is_numeric
from xgeostat.errors import GeostatError, require_extra

COMPLETE, FINGERPRINT = "geostat_complete", "geostat_fingerprint"
_WRITTEN = ".written"


@dataclass(frozen=True)
class ChunkWriter:
    """Writes one variable's chunks, wherever it runs."""

    folder: Path
    name: str

    def marker(self, index: tuple[int, ...]) -> Path:
        return self.folder / self.name / _WRITTEN / f"chunk.{'.'.join(map(str, index))}"

    def __call__(self, values: Any, block_id: tuple[int, ...] = ()) -> Any:
        if not self.marker(block_id).parent.is_dir():
            raise GeostatError(
                f"A worker cannot see {self.folder}. Write to a folder that all share, or use to_netcdf."
            )
        require_extra("zarr", "to_zarr").open_array(self.folder / self.name, mode="r+").blocks[block_id] = values
        self.marker(block_id).touch()
        return np.zeros((1,) * np.ndim(values), bool)


class Store:
    def __init__(self, dataset: xr.Dataset, path: str | os.PathLike[str], dtype: Any, resume: bool) -> None:
        self._zarr = require_extra("zarr", "to_zarr")
        if "://" in str(path):
            raise GeostatError(
                f"{path} is not a folder, so it cannot be renamed when it is whole. Use xarray's own to_zarr."
            )
        self.target = destination(dataset, path)
        self.folder = self.target.with_name(f"{self.target.name}.part")
        for folder in self.target, self.folder:
            if (
                folder.exists()
                and self._attributes(folder) is None
                and not (folder.is_dir() and not any(folder.iterdir()))
            ):
                raise GeostatError(
                    f"{folder} exists and is not a Zarr store, so it is not replaced. Choose another name."
                )
        prepared = _evenly_chunked(for_storage(dataset, dtype))
        self.arrays = {
            ChunkWriter(self.folder, str(name)): entry.data
            for name, entry in prepared.variables.items()
            if entry.chunks
        }
        fingerprint = _fingerprint(dataset, dtype)
        earlier = next(
            filter(None, (self._attributes(folder) for folder in (self.folder, self.target) if resume)), None
        )
        if earlier is not None and earlier.get(FINGERPRINT) != fingerprint:
            raise GeostatError(
                f"{self.folder if self.folder.exists() else self.target} was begun with other data, options, chunks or "
                "another version, so it cannot be resumed. Repeat the same call, or start afresh with resume=False."
            )
        self.finished = earlier is not None and not self.folder.exists()
        if earlier is None:
            shutil.rmtree(self.folder, ignore_errors=True)
            prepared.assign_attrs({COMPLETE: 0}).to_zarr(
                self.folder, mode="w", compute=False, zarr_format=2, consolidated=False
            )
            for writer in self.arrays:
                writer.marker(()).parent.mkdir()
            # Last, so that a store whose layout was cut short is never resumed.
            self._zarr.open_group(self.folder, mode="r+").attrs[FINGERPRINT] = fingerprint
        elif earlier[COMPLETE]:
            self.arrays = {}

    def _attributes(self, folder: Path) -> dict[str, Any] | None:
        if not any((folder / name).is_file() for name in (".zgroup", "zarr.json")):
            return None
        attrs = dict(self._zarr.open_group(folder, mode="r").attrs)
        return {} if attrs.get(COMPLETE) == 0 and FINGERPRINT not in attrs else attrs

    def finish(self) -> None:
        if self.finished:
            return
        self._zarr.open_group(self.folder, mode="r+").attrs[COMPLETE] = 1
        for markers in self.folder.glob(f"*/{_WRITTEN}"):
            shutil.rmtree(markers)
        self._zarr.consolidate_metadata(self.folder)
        # A folder cannot take another's place in one move, so the old one steps aside first.
        old = self.target.with_name(f"{self.target.name}.{uuid.uuid4().hex[:8]}.old")
        if self.target.exists():
            self.target.rename(old)
        try:
            self.folder.rename(self.target)
        finally:
            if old.exists():
                shutil.rmtree(old) if self.target.exists() else old.rename(self.target)


def _evenly_chunked(dataset: xr.Dataset) -> xr.Dataset:
    """Lazy numbers in chunks of one size, stored as they are. Anything else needs encoding, and is loaded."""
    for entry in dataset.variables.values():
        if entry.chunks and is_numeric(entry) and entry.dtype.kind != "b":
            dtype = entry.encoding.get("dtype", entry.dtype) if entry.dtype.kind == "f" else entry.dtype
            dtype = dtype if np.dtype(dtype).kind == entry.dtype.kind else entry.dtype
            entry.data = entry.data.rechunk(entry.data.chunksize).astype(dtype)
            entry.encoding = {key: value for key, value in entry.encoding.items() if key in ("grid_mapping", "bounds")}
        elif not isinstance(entry, xr.IndexVariable):
            entry.load()
    return dataset


def _fingerprint(dataset: xr.Dataset, dtype: Any) -> str:
    """A lazy array's name is a hash of all that goes into it."""
    from dask.base import tokenize

    contents = [
        (name, entry.dims, entry.data.name if entry.chunks else entry.values)
        for name, entry in dataset.variables.items()
    ]
    return str(tokenize(contents, str(dtype), __version__))
