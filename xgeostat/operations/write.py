"""Computing a result and writing it: the `to_netcdf` and `to_zarr` verbs, and the command's further formats."""

import os
import sys
import uuid
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat._types import Array, DaskArray
from xgeostat.cf.provenance import source_files, with_sources
from xgeostat.cf.variables import plain_dataset
from xgeostat.cf.writing import geotiff, netcdf, tables, zarr
from xgeostat.cf.writing.atomic import destination
from xgeostat.cf.writing.summary import Summary
from xgeostat.errors import require_flag
from xgeostat.graph.streaming import stream
from xgeostat.text import printable


def to_netcdf(data: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], dtype: DTypeLike | None) -> None:
    target = destination(path, source_files(data))
    with netcdf.create(plain_dataset(data), target, dtype) as pending:
        stream(pending.sources, pending.write, printable(target.name))
    _report(pending.summary, target.name)


def to_zarr(
    data: xr.Dataset | xr.DataArray,
    store: str | os.PathLike[str],
    dtype: DTypeLike | None,
    resume: bool,
    storage_options: Mapping[str, object] | None = None,
) -> None:
    dataset = with_sources(plain_dataset(data), source_files(data))
    growing = zarr.Store(dataset, store, dtype, require_flag("resume", resume), storage_options)
    writers = list(growing.arrays)

    def count(at: int, region: tuple[slice, ...], counts: Array) -> None:
        growing.summary.add(writers[at].name, counts.item())

    def is_done(at: int, index: tuple[int, ...]) -> bool:
        return index in growing.done[writers[at]]

    writes = [_writes(writer, array) for writer, array in growing.arrays.items()]
    stream(writes, count, printable(growing.target.name), is_done, hold_back=False)
    growing.finish()
    _report(growing.summary, growing.target.name)


def to_geotiff(data: xr.Dataset, path: str | os.PathLike[str], dtype: DTypeLike | None) -> None:
    target = destination(path, source_files(data))
    with geotiff.create(plain_dataset(data), target, dtype) as pending:
        stream(pending.sources, pending.write, printable(target.name))
    _report(pending.summary, target.name)


def to_table(data: xr.Dataset, path: str | os.PathLike[str], dtype: DTypeLike | None, *, geopackage: bool) -> None:
    target = destination(path, source_files(data))
    dataset = plain_dataset(data)
    tables.require_table(dataset, target, geopackage)
    dataset = _computed(dataset, printable(target.name))
    if geopackage:
        tables.write_geopackage(dataset, target, dtype)
    else:
        tables.write_csv(dataset, target, dtype)
    _report(Summary(dataset), target.name)


def _computed(dataset: xr.Dataset, label: str) -> xr.Dataset:
    """Compute with a progress bar."""
    out = dataset.copy()
    lazy = [entry for entry in out.variables.values() if entry.chunks]
    arrays = [np.empty(entry.shape, entry.dtype) for entry in lazy]

    def keep(at: int, region: tuple[slice, ...], values: Array) -> None:
        arrays[at][region] = values

    stream([entry.data for entry in lazy], keep, label)
    for entry, array in zip(lazy, arrays, strict=True):
        entry.data = array
    return out.compute()


def _writes(writer: zarr.ChunkWriter, array: DaskArray) -> DaskArray:
    """A lazy array with one entry for each chunk: its counts, once it is written."""
    # The name is new each time, so that a cluster never takes an earlier run's writes for this one's.
    name = f"to-zarr-{uuid.uuid4().hex}"
    return array.map_blocks(writer, chunks=(1,) * array.ndim, meta=np.empty((0,) * array.ndim, object), name=name)


def _report(summary: Summary, file: str) -> None:
    print(printable(f"{file}: {summary.line()}."), file=sys.stderr)
    summary.warn_if_empty(printable(file))
