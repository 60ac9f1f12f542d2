"""Writing a NetCDF file whose values arrive chunk by chunk."""

import contextlib
import datetime
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xgeostat._version import __version__
from xgeostat.cf import rules
from xgeostat.cf.atomic import replacing
from xgeostat.cf.frames import geometries_of, geometry_name
from xgeostat.cf.provenance import source_files
from xgeostat.cf.results import CONVENTIONS
from xgeostat.cf.time_rules import is_time
from xgeostat.cf.variables import is_numeric
from xgeostat.errors import GeostatError

# Maps of at least this many cells get a disk chunk for each step, so that reading one map is quick.
_CELLS_WORTH_A_CHUNK = 2048


class PendingWrites:
    """Takes the place of xarray's array writer, and keeps the lazy variables for later."""

    def __init__(self) -> None:
        self.sources: list[Any] = []
        self._targets: list[Any] = []

    def add(self, source: Any, target: Any) -> None:
        if hasattr(source, "dask"):
            self.sources.append(source)
            self._targets.append(target)
        else:
            target[...] = source

    def write(self, index: int, region: tuple[slice, ...], values: Any) -> None:
        self._targets[index][region] = values


def destination(dataset: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise GeostatError(f"path is {path!r}, but must be the name of a file, such as 'maps.nc'.")
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise GeostatError(f"The folder {target.parent} does not exist. Create it, or write somewhere else.")
    if target.exists() and any(os.path.exists(name) and target.samefile(name) for name in source_files(dataset)):
        raise GeostatError(f"{path} is an input of these data, and writing would replace it. Choose another name.")
    return target


@contextlib.contextmanager
def create(dataset: xr.Dataset, path: str | os.PathLike[str], dtype: Any) -> Iterator[PendingWrites]:
    """Write beside the target, and put the file in its place only if the block ends without an error."""
    target = destination(dataset, path)
    if target.exists() and not target.is_file():
        raise GeostatError(f"{target} is not a file. Give a file's name, such as {target / 'maps.nc'}.")
    prepared = for_storage(dataset, dtype)
    for name, entry in prepared.variables.items():
        if entry.ndim and is_numeric(entry) and entry.size:
            entry.encoding |= {"zlib": True, "complevel": 1, "shuffle": True, "contiguous": False}
            entry.encoding |= {"chunksizes": _disk_chunks(entry), "original_shape": entry.shape}
        elif name in prepared.dims and entry.dtype.kind in "OU" and not is_time(entry):
            # CF has no string coordinate variables. As characters they are labels, and xarray still indexes by them.
            entry.encoding["dtype"] = "S1"
    try:
        with replacing(target) as partial, xr.backends.NetCDF4DataStore.open(str(partial), mode="w") as store:
            pending = PendingWrites()
            prepared.dump_to_store(store, writer=pending)
            yield pending
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"{target} was not written ({error}). Is the disk full, or an input damaged?") from error


def for_storage(dataset: xr.Dataset, dtype: Any) -> xr.Dataset:
    """A copy with the attributes and encodings that CF asks for."""
    if dtype is not None and dtype not in ("float32", "float64", "f4", "f8", np.float32, np.float64, float):
        raise GeostatError(f'dtype={dtype!r} cannot hold estimates and NaN. Use "float32" or "float64".')
    out = dataset.reset_index(
        [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    ).copy()
    if (geometry := geometry_name(out)) is not None:
        text = xr.Variable(
            out[geometry].dims, shapely.to_wkt(geometries_of(out, geometry)[0], -1).astype(str), {"long_name": "WKT"}
        )
        out = out.drop_vars([geometry]).assign_coords({geometry: text})
    for name, entry in list(out.variables.items()):
        if getattr(entry.dtype, "tz", None) is not None:  # CF times without an offset are UTC
            plain = xr.Variable(entry.dims, pd.DatetimeIndex(entry.data).tz_convert(None), entry.attrs)
            out = out.assign_coords({name: plain}) if name in out.coords else out.assign({name: plain})
    # A slash would start a group.
    out = out.rename({name: str(name).replace("/", " per ") for name in out.variables if "/" in str(name)})
    bounds = rules.bounds_names(out)
    for name, entry in out.variables.items():
        for attribute in "bounds", "grid_mapping":
            # As encodings, these keep the variables they name out of the `coordinates` attributes.
            linked = rules.link(entry, attribute)
            entry.attrs.pop(attribute, None)
            entry.encoding.pop(attribute, None)
            if linked and linked.split(":")[0] in out.variables:
                entry.encoding[attribute] = linked
        ancillary = [other for other in entry.attrs.pop("ancillary_variables", "").split() if other in out.variables]
        entry.attrs |= {"ancillary_variables": " ".join(ancillary)} if ancillary else {}
        if name in out.coords or name in bounds:
            if "dtype" not in entry.encoding or name in out.dims or name in bounds:
                entry.encoding["_FillValue"] = None
        elif dtype is not None and entry.dtype.kind == "f":
            entry.encoding = {"dtype": np.dtype(dtype)} | {
                k: v for k, v in entry.encoding.items() if k == "grid_mapping"
            }
    stamp = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    lines = [out.attrs.get("history"), f"{stamp}: written by xgeostat {__version__}"]
    out.attrs |= {"Conventions": CONVENTIONS, "history": "\n".join(str(line) for line in lines if line)}
    return out


def _disk_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Chunks that tile the dask chunks, so that none is compressed twice."""
    sizes = [max(sizes) for sizes in variable.chunks] if variable.chunks else list(variable.shape)
    for axis in range(len(sizes) - 2):
        if math.prod(sizes[axis + 1 :]) >= _CELLS_WORTH_A_CHUNK:
            sizes[axis] = 1
    while math.prod(sizes) > 2**24:
        sizes[int(np.argmax(sizes))] = math.ceil(max(sizes) / 2)
    return tuple(sizes)
