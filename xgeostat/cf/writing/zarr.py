"""A Zarr store that workers fill chunk by chunk, and that can be taken up again after an interruption.

It grows as `<name>.part` and gets its name when it is whole. Until then its attribute `geostat_complete` is 0, and it
holds a small record for every chunk that has been written, with the counts of that chunk's flags.
"""

import json
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat._types import Array
from xgeostat._version import __version__
from xgeostat.cf.backends import unread_files
from xgeostat.cf.identity import file_states
from xgeostat.cf.names import zarr_name
from xgeostat.cf.provenance import loaded_array, source_files
from xgeostat.cf.variables import is_numeric
from xgeostat.cf.writing.storage import COMPLETE, COUNTS, FINGERPRINT, for_storage, links_of
from xgeostat.cf.writing.summary import Summary, Tally
from xgeostat.cf.writing.zarr_folders import RECORD, WRITTEN, Folders
from xgeostat.cf.writing.zarr_objects import ObjectPath, Objects, is_url
from xgeostat.errors import GeostatError, require_extra

Location: TypeAlias = Path | ObjectPath
# zarr is optional, so its types cannot be named.
ZarrObject: TypeAlias = Any

# How an input was laid out in its own store, perhaps in terms that only format 3 has.
_LAYOUT = ("chunks", "shards", "serializer", "compressor", "compressors", "filters", "codecs", "fill_value")


@dataclass(frozen=True, eq=False)
class ChunkWriter:
    """Writes one variable's chunks, wherever it runs."""

    folder: Location
    name: str
    fingerprint: str
    tally: Tally | None

    @property
    def claim(self) -> Location:
        """The file that says which run the array belongs to."""
        return self.folder / self.name / WRITTEN / self.fingerprint

    def marker(self, index: tuple[int, ...]) -> Location:
        """The record of a chunk that has been written in full."""
        return self.folder / self.name / WRITTEN / f"{RECORD}{_chunk_key(index)}"

    def require_claim(self) -> None:
        if not self.claim.exists():
            raise GeostatError(
                f"A worker cannot see {self.folder}, or another run has begun to write there. Write to a folder that "
                "all workers share and no other run uses, or use to_netcdf."
            )

    def __call__(self, values: Array, block_id: tuple[int, ...] = ()) -> Array:
        self.require_claim()
        zarr = require_extra("zarr", "to_zarr")
        stored = zarr.open_array(_zarr_store(self.folder), path=self.name, mode="r+", zarr_format=2)
        # Without a fill value, as for flags, format 2 leaves the contents of an absent chunk undefined.
        array = zarr.Array(zarr.AsyncArray(stored.metadata, stored.store_path, {"write_empty_chunks": True}))
        array.blocks[block_id] = values
        counts = self.tally(values) if self.tally else {}
        self.marker(block_id).write_text(json.dumps(counts))
        return np.full((1,) * np.ndim(values), counts, object)


class Store:
    """A store that is laid out and waits for its chunks.

    `arrays` has the lazy variables by their writers, and `done` the chunks of each that an earlier run wrote.
    """

    def __init__(
        self,
        dataset: xr.Dataset,
        path: str | os.PathLike[str],
        dtype: DTypeLike | None,
        resume: bool,
        storage_options: Mapping[str, object] | None,
    ) -> None:
        self._zarr = require_extra("zarr", "to_zarr")
        inputs = source_files(dataset)
        self._site = _site(path, storage_options, inputs)
        self.target: Location = self._site.target
        self.folder: Location = self._site.part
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
        self._own_group().attrs.update({COMPLETE: 1, COUNTS: json.dumps(self.summary.counts)})
        self._site.drop_records()
        self._zarr.consolidate_metadata(_zarr_store(self.folder), zarr_format=2)
        self._site.publish()

    def _own_group(self) -> ZarrObject:
        return self._zarr.open_group(_zarr_store(self.folder), mode="r+", zarr_format=2, use_consolidated=False)

    def _existing_group(self, folder: Location) -> ZarrObject | None:
        if not (folder / ".zgroup").exists() and not (folder / "zarr.json").exists():
            return None
        return self._zarr.open_group(_zarr_store(folder, read_only=True), mode="r", use_consolidated=False)

    def _require_no_loaded_input(self, inputs: tuple[str, ...]) -> None:
        """Refuse a store from elsewhere with an array that has the name and chunks of an input without a path."""
        group = self._existing_group(self.target)
        if group is None or COMPLETE in group.attrs:
            return
        for name, array in group.arrays():
            if loaded_array(name, array.chunks) in inputs:
                raise GeostatError(
                    f"{self.target} holds an array {name!r} like the one that these data were read from, so it may "
                    "be an input. Choose another name, or delete the store first."
                )

    def _require_own_part(self) -> None:
        group = self._existing_group(self.folder)
        if group is not None and COMPLETE not in group.attrs and any(True for _ in group.array_keys()):
            raise GeostatError(
                f"{self.folder} is needed while the store grows, but holds another store. Move that away, or choose "
                "another name."
            )

    def _earlier_run(self, fingerprint: str) -> dict[str, Any] | None:
        """The attributes of the store to resume, if there is one."""
        folder = self.folder if self.folder.exists() else self.target
        group = self._existing_group(folder)
        attrs = {} if group is None else dict(group.attrs)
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
        self._site.begin()
        prepared.assign_attrs({COMPLETE: 0}).to_zarr(
            _zarr_store(self.folder),
            mode="a",
            compute=False,
            zarr_format=2,
            consolidated=False,
            write_empty_chunks=True,
        )
        for writer in self.arrays:
            if isinstance(writer.claim, Path):
                writer.claim.parent.mkdir()
            writer.claim.write_text("")
        # Last, so that a store whose layout was cut short is never resumed.
        self._own_group().attrs[FINGERPRINT] = fingerprint

    def _take_up(self) -> None:
        for writer, array in self.arrays.items():
            records = self._site.records(writer.name)
            for index in np.ndindex(*array.numblocks):
                try:
                    counts = json.loads(records[_chunk_key(index)])
                except (KeyError, ValueError):  # not written, or cut short
                    continue
                self.done[writer].add(index)
                self.summary.add(writer.name, counts)


def _site(
    path: str | os.PathLike[str], storage_options: Mapping[str, object] | None, inputs: tuple[str, ...]
) -> Folders | Objects:
    if not isinstance(storage_options, Mapping | None):
        raise GeostatError(
            f"storage_options is a {type(storage_options).__name__}, but must be a dictionary of options for fsspec, "
            'such as {"profile": "climate"}.'
        )
    if is_url(path):
        return Objects(str(path), storage_options or {}, inputs)
    if storage_options:
        raise GeostatError(
            f"storage_options cannot apply to the folder {path}. Leave them out, or give a URL as text, such as "
            '"s3://bucket/maps.zarr".'
        )
    return Folders(path.removeprefix("file://") if isinstance(path, str) else path, inputs)


def _zarr_store(location: Location, read_only: bool = False) -> ZarrObject:
    if isinstance(location, Path):
        return location
    stores = require_extra("zarr.storage", "to_zarr")
    # Listings must not be remembered, because other processes write too.
    options = {**location.options, "use_listings_cache": False}
    return stores.FsspecStore.from_url(location.url, storage_options=options, read_only=read_only)


def _chunk_key(index: tuple[int, ...]) -> str:
    return ".".join(map(str, index))


def _evenly_chunked(dataset: xr.Dataset) -> xr.Dataset:
    """Give lazy numbers chunks of one size, to be stored as they are. Anything else needs encoding, and is loaded."""
    for entry in dataset.variables.values():
        if entry.chunks and entry.size and is_numeric(entry) and entry.dtype.kind != "b":
            wanted = np.dtype(entry.encoding.get("dtype", entry.dtype))
            dtype = wanted if wanted.kind == entry.dtype.kind == "f" else entry.dtype
            entry.data = entry.data.rechunk(entry.data.chunksize).astype(dtype)
            entry.encoding = links_of(entry)
            continue
        if not isinstance(entry, xr.IndexVariable):
            entry.load()
        entry.encoding = {key: value for key, value in entry.encoding.items() if key not in _LAYOUT}
    return dataset


def _fingerprint(dataset: xr.Dataset, dtype: DTypeLike | None) -> str:
    """A hash of all that goes into the store. A lazy array's name covers all but what is still in files."""
    from dask.base import tokenize

    files = file_states(unread_files(dataset))
    contents = [
        (name, entry.dims, repr(entry.attrs), entry.data.name if entry.chunks else entry.values)
        for name, entry in dataset.variables.items()
    ]
    return str(tokenize(contents, repr(dataset.attrs), files, str(dtype), __version__))
