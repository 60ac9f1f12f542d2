"""A Zarr store that workers fill chunk by chunk, and that can be taken up again after an interruption.

It grows as `<name>.part` and gets its name when it is whole. Until then its attribute `geostat_complete` is 0, and it
holds a small file for every chunk that has been written, with the counts of that chunk's flags.
"""

import json
import os
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._version import __version__
from xgeostat.cf.backends import unread_files, zarr_node
from xgeostat.cf.identity import file_states
from xgeostat.cf.names import zarr_name
from xgeostat.cf.provenance import loaded_array, require_no_input, source_files
from xgeostat.cf.variables import is_numeric
from xgeostat.cf.writing import zarr_folders
from xgeostat.cf.writing.atomic import copy_permissions, destination
from xgeostat.cf.writing.storage import COMPLETE, COUNTS, FINGERPRINT, LINKS, for_storage
from xgeostat.cf.writing.summary import Counts, Summary, Tally
from xgeostat.cf.writing.zarr_folders import WRITTEN
from xgeostat.errors import GeostatError, require_extra

# How an input was laid out in its own store, perhaps in terms that only format 3 has.
_LAYOUT = ("chunks", "shards", "serializer", "compressor", "compressors", "filters", "codecs", "fill_value")


@dataclass(frozen=True)
class ChunkWriter:
    """Writes one variable's chunks, wherever it runs."""

    folder: Path
    name: str
    fingerprint: str
    tally: Tally | None

    @property
    def claim(self) -> Path:
        """The file that says which run the array belongs to."""
        return self.folder / self.name / WRITTEN / self.fingerprint

    def marker(self, index: tuple[int, ...]) -> Path:
        return self.folder / self.name / WRITTEN / f"chunk.{_chunk_key(index)}"

    def written(self, index: tuple[int, ...]) -> Counts | None:
        """The counts of a chunk that an earlier run wrote in full, or else None."""
        try:
            counts: Counts = json.loads(self.marker(index).read_bytes())
            size = (self.folder / self.name / _chunk_key(index)).stat().st_size
        except (OSError, ValueError):
            return None
        return counts if size else None

    def require_claim(self) -> None:
        if not self.claim.exists():
            raise GeostatError(
                f"A worker cannot see {self.folder}, or another run has begun to write there. Write to a folder that "
                "all workers share and no other run uses, or use to_netcdf."
            )

    def __call__(self, values: Any, block_id: tuple[int, ...] = ()) -> Any:
        self.require_claim()
        zarr = require_extra("zarr", "to_zarr")
        stored = zarr.open_array(self.folder / self.name, mode="r+")
        # Without a fill value, as for flags, format 2 leaves the contents of an absent chunk undefined.
        array = zarr.Array(zarr.AsyncArray(stored.metadata, stored.store_path, {"write_empty_chunks": True}))
        array.blocks[block_id] = values
        counts = self.tally(values) if self.tally else {}
        self.marker(block_id).write_text(json.dumps(counts))
        return np.full((1,) * np.ndim(values), counts, object)


class Store:
    """`arrays` has the lazy variables by their writers, and `done` the chunks of each that an earlier run wrote."""

    def __init__(self, dataset: xr.Dataset, path: str | os.PathLike[str], dtype: Any, resume: bool) -> None:
        self._zarr = require_extra("zarr", "to_zarr")
        if "://" in str(path):
            raise GeostatError(
                f"{path} is not a folder, so it cannot be renamed when it is whole. Use xarray's own to_zarr."
            )
        inputs = source_files(dataset)
        self.target = destination(path, inputs)
        self.folder = self.target.with_name(f"{self.target.name}.part")
        require_no_input(self.folder, inputs)
        zarr_folders.require_only_a_store(self.target)
        self._require_no_loaded_input(inputs)
        self._require_own_part()

        fingerprint = _fingerprint(dataset, dtype)
        prepared = _evenly_chunked(for_storage(dataset, dtype, zarr_name))
        self.summary = Summary(prepared)
        self.arrays = {
            ChunkWriter(self.folder, str(name), fingerprint, self.summary.tallies.get(str(name))): entry.data
            for name, entry in prepared.variables.items()
            if entry.chunks
        }
        self.done: dict[ChunkWriter, set[tuple[int, ...]]] = {writer: set() for writer in self.arrays}
        earlier = self._earlier_run(fingerprint) if resume else None
        self._finished = earlier is not None and not self.folder.exists()
        if earlier is None:
            self._begin(prepared, fingerprint)
        elif earlier[COMPLETE]:
            self.arrays = {}
            self.summary.counts = {name: Counter(counts) for name, counts in json.loads(earlier[COUNTS]).items()}
        else:
            self._take_up()

    def finish(self) -> None:
        """Give the store its name. Every chunk must have been written."""
        if self._finished:
            return
        for writer in self.arrays:
            writer.require_claim()
        self._zarr.open_group(self.folder, mode="r+").attrs.update(
            {COMPLETE: 1, COUNTS: json.dumps(self.summary.counts)}
        )
        for markers in list(self.folder.glob(f"*/{WRITTEN}")):
            shutil.rmtree(markers)
        self._zarr.consolidate_metadata(self.folder)
        zarr_folders.replace(self.target, self.folder)

    def _attributes(self, folder: Path) -> dict[str, Any]:
        if zarr_node(folder) != "group":
            return {}
        return dict(self._zarr.open_group(folder, mode="r").attrs)

    def _require_no_loaded_input(self, inputs: tuple[str, ...]) -> None:
        """Refuse a store from elsewhere with an array that has the name and chunks of an input without a path."""
        if zarr_node(self.target) != "group" or COMPLETE in self._attributes(self.target):
            return
        for name, array in self._zarr.open_group(self.target, mode="r").arrays():
            if loaded_array(name, array.chunks) in inputs:
                raise GeostatError(
                    f"{self.target} holds an array {name!r} like the one that these data were read from, so it may "
                    "be an input. Choose another name, or delete the store first."
                )

    def _require_own_part(self) -> None:
        zarr_folders.require_only_a_store(self.folder)
        has_arrays = any(entry.is_dir() for entry in self.folder.glob("*"))
        if has_arrays and COMPLETE not in self._attributes(self.folder):
            raise GeostatError(
                f"{self.folder} is needed while the store grows, but holds another store. Move that away, or choose "
                "another name."
            )

    def _earlier_run(self, fingerprint: str) -> dict[str, Any] | None:
        """The attributes of the store to resume, if there is one."""
        folder = self.folder if self.folder.exists() else self.target
        attrs = self._attributes(folder)
        never_laid_out = attrs.get(COMPLETE) == 0 and FINGERPRINT not in attrs
        if not attrs or never_laid_out:
            return None
        if attrs.get(FINGERPRINT) != fingerprint:
            raise GeostatError(
                f"{folder} was begun with other data, options, chunks or another version, so it cannot be resumed. "
                "Repeat the same call, or start afresh with resume=False."
            )
        return attrs

    def _begin(self, prepared: xr.Dataset, fingerprint: str) -> None:
        if self.folder.exists():
            shutil.rmtree(self.folder)
        self.folder.mkdir()
        if self.target.exists():
            copy_permissions(self.target, self.folder)  # the old store may be private
        prepared.assign_attrs({COMPLETE: 0}).to_zarr(
            self.folder, mode="a", compute=False, zarr_format=2, consolidated=False, write_empty_chunks=True
        )
        for writer in self.arrays:
            writer.claim.parent.mkdir()
            writer.claim.touch()
        # Last, so that a store whose layout was cut short is never resumed.
        self._zarr.open_group(self.folder, mode="r+").attrs[FINGERPRINT] = fingerprint

    def _take_up(self) -> None:
        for writer, array in self.arrays.items():
            for index in np.ndindex(*array.numblocks):
                counts = writer.written(index)
                if counts is not None:
                    self.done[writer].add(index)
                    self.summary.add(writer.name, counts)


def _chunk_key(index: tuple[int, ...]) -> str:
    return ".".join(map(str, index))


def _evenly_chunked(dataset: xr.Dataset) -> xr.Dataset:
    """Lazy numbers in chunks of one size, stored as they are. Anything else needs encoding, and is loaded."""
    for entry in dataset.variables.values():
        if entry.chunks and entry.size and is_numeric(entry) and entry.dtype.kind != "b":
            dtype = entry.encoding.get("dtype", entry.dtype) if entry.dtype.kind == "f" else entry.dtype
            dtype = dtype if np.dtype(dtype).kind == entry.dtype.kind else entry.dtype
            entry.data = entry.data.rechunk(entry.data.chunksize).astype(dtype)
            entry.encoding = {key: value for key, value in entry.encoding.items() if key in LINKS}
            continue
        if not isinstance(entry, xr.IndexVariable):
            entry.load()
        entry.encoding = {key: value for key, value in entry.encoding.items() if key not in _LAYOUT}
    return dataset


def _fingerprint(dataset: xr.Dataset, dtype: Any) -> str:
    """A lazy array's name is a hash of all that goes into it, except for what is still in files."""
    from dask.base import tokenize

    files = file_states(unread_files(dataset))
    contents = [
        (name, entry.dims, repr(entry.attrs), entry.data.name if entry.chunks else entry.values)
        for name, entry in dataset.variables.items()
    ]
    return str(tokenize(contents, repr(dataset.attrs), files, str(dtype), __version__))
