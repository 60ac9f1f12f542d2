"""The `to_netcdf` and `to_zarr` verbs."""

import os
import uuid
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.cf import netcdf, zarr
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import require_flag
from xgeostat.graph.streaming import stream


def to_netcdf(data: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], dtype: Any) -> None:
    with netcdf.create(as_dataset(data), path, dtype) as pending:
        stream(pending.sources, pending.write, os.path.basename(path))


def to_zarr(data: xr.Dataset | xr.DataArray, store: str | os.PathLike[str], dtype: Any, resume: bool) -> None:
    growing = zarr.Store(as_dataset(data), store, dtype, require_flag("resume", resume))
    writers = list(growing.arrays)
    # The name is new each time, so that a cluster never takes an earlier run's writes for this one's.
    writes = [
        array.map_blocks(
            writer, chunks=(1,) * array.ndim, meta=np.empty((0,) * array.ndim, bool), name=f"to-zarr-{uuid.uuid4().hex}"
        )
        for writer, array in growing.arrays.items()
    ]
    stream(writes, lambda *_: None, growing.target.name, lambda at, index: writers[at].marker(index).exists())
    growing.finish()
