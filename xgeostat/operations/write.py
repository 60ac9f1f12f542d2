"""The `to_netcdf` verb."""

import os
from typing import Any

import xarray as xr

from xgeostat.cf import netcdf
from xgeostat.cf.variables import as_dataset
from xgeostat.graph.streaming import stream


def to_netcdf(data: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], dtype: Any) -> None:
    with netcdf.create(as_dataset(data), path, dtype) as pending:
        stream(pending.sources, pending.write, os.path.basename(path))
