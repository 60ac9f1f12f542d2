"""Applying a function to the values of a variable without reading them any earlier than they would be read."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

from xgeostat._types import Array, DaskArray, Integers

BlockFunction = Callable[[Array], Array]


def in_memory(variable: xr.Variable) -> bool:
    """Whether looking at the values costs no reading."""
    return bool(variable._in_memory)


def read_now(coordinate: xr.Variable) -> xr.Variable:
    """A coordinate in memory. Unless a cluster may hold it, this is too little work for a pool of workers."""
    if coordinate.chunks is None:
        return coordinate
    from dask.base import get_scheduler

    on_cluster = hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info")
    return coordinate.compute(scheduler=None if on_cluster else "synchronous")


def apply(function: BlockFunction, variable: xr.Variable, dtype: DTypeLike) -> xr.Variable:
    """The variable with `function` applied: now if it is in memory, else to each block when that is read.

    Blocks that are read later are given the type `dtype`.
    """
    data: DaskArray | Array | indexing.LazilyIndexedArray
    if variable.chunks is not None:
        meta = np.empty((0,) * variable.ndim, dtype)
        data = variable.data.map_blocks(_typed, function, np.dtype(dtype), meta=meta)
    elif in_memory(variable):
        data = function(variable.values)
    else:
        data = indexing.LazilyIndexedArray(_AppliedOnReading(function, variable, dtype))
    return xr.Variable(variable.dims, data, variable.attrs, variable.encoding)


def _typed(block: ArrayLike, function: BlockFunction, dtype: DTypeLike) -> Array:
    return np.asarray(function(np.asarray(block)), dtype)


class _AppliedOnReading(BackendArray):
    """Values that stay on disk, and so can still be cut into any chunks at no cost."""

    def __init__(self, function: BlockFunction, variable: xr.Variable, dtype: DTypeLike) -> None:
        self.function = function
        self.stored = xr.Variable(variable.dims, variable._data)
        self.shape = variable.shape
        self.dtype = np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> object:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[int | slice | Integers, ...]) -> Array:
        return _typed(self.stored[key].values, self.function, self.dtype)
