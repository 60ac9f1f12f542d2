"""Writing a NetCDF file whose values arrive chunk by chunk."""

import contextlib
import json
import math
import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat._types import Array, DaskArray
from xgeostat.cf.names import netcdf_name
from xgeostat.cf.time_rules import is_time
from xgeostat.cf.variables import is_numeric
from xgeostat.cf.writing.atomic import replacing
from xgeostat.cf.writing.storage import for_storage
from xgeostat.cf.writing.summary import Summary
from xgeostat.errors import GeostatError

#: A variable in the open file, in a wrapper that is private to xarray.
FileVariable: TypeAlias = Any

# Maps of at least this many cells get a disk chunk for each step, so that reading one map is quick.
_CELLS_WORTH_A_CHUNK = 2048
# Inputs of these kinds may have come through a DataFrame or a Model, which does not say where it was read.
_OTHER_FORMATS = re.compile(r"\.(csv|tsv|txt|xlsx?|parquet|(geo)?json|gpkg|shp|dbf|fgb|kml|gml|tiff?|zip|gz)", re.I)
_NETCDF_MARKS = (b"CDF", b"\x89HDF")


class PendingWrites:
    """Takes the place of xarray's array writer, and keeps the lazy variables for later."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.summary = Summary(dataset)
        self.sources: list[DaskArray] = []
        self._targets: list[FileVariable] = []
        self._encodings = {name: entry.encoding for name, entry in dataset.variables.items()}

    def add(self, source: Array | DaskArray, target: FileVariable) -> None:
        if hasattr(source, "dask"):
            self.sources.append(source)
            self._targets.append(target)
        else:
            target[...] = source

    def write(self, index: int, region: tuple[slice, ...], values: Array) -> None:
        target = self._targets[index]
        target[region] = values
        name = target.variable_name
        if name in self.summary.tallies:
            # The values arrive encoded, with any fill value in the place of NaN.
            encoding = self._encodings[name]
            fill_value = encoding.get("_FillValue", encoding.get("missing_value"))
            self.summary.add(name, self.summary.tallies[name](values, fill_value))


@contextlib.contextmanager
def create(dataset: xr.Dataset, target: Path, dtype: DTypeLike | None) -> Iterator[PendingWrites]:
    """Write beside the target, and put the file in its place only if the block ends without an error."""
    _require_no_other_format(target)
    prepared = for_storage(dataset, dtype, netcdf_name)
    prepared.attrs = _storable(prepared.attrs)
    for name, entry in prepared.variables.items():
        entry.attrs = _storable(entry.attrs)
        entry.encoding.pop("char_dim_name", None)  # it names the length of the longest text before any selection
        if entry.ndim and is_numeric(entry) and entry.size:
            entry.encoding |= {"zlib": True, "complevel": 1, "shuffle": True, "contiguous": False}
            entry.encoding |= {"chunksizes": _disk_chunks(entry), "original_shape": entry.shape}
        elif name in prepared.dims and entry.dtype.kind in "OU" and not is_time(entry):
            # CF has no string coordinate variables. As characters they are labels, and xarray still indexes by them.
            entry.encoding["dtype"] = "S1"
    try:
        with replacing(target) as partial, xr.backends.NetCDF4DataStore.open(str(partial), mode="w") as store:
            pending = PendingWrites(prepared)
            prepared.dump_to_store(store, writer=pending)
            yield pending
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"{target} was not written ({error}). Is the disk full, or an input damaged?") from error


def _require_no_other_format(target: Path) -> None:
    """Refuse to replace a table or the like, which may be an input that is not known as one."""
    if not (_OTHER_FORMATS.fullmatch(target.suffix) and target.is_file()):
        return
    with target.open("rb") as file:
        start = file.read(4)
    if start and not start.startswith(_NETCDF_MARKS):
        raise GeostatError(
            f"{target} is a {target.suffix} file and may be an input, so NetCDF does not replace it. "
            f"Choose another name, such as {target.with_suffix('.nc').name}."
        )


def _storable(attrs: dict[Hashable, object]) -> dict[Hashable, object]:
    """Attributes that Zarr can hold and NetCDF cannot become JSON text."""
    out = dict(attrs)
    for key, value in attrs.items():
        entries = value if isinstance(value, list) else [value]
        if any(isinstance(entry, bool | dict | list | None) for entry in entries):
            out[key] = json.dumps(value, default=str)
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
