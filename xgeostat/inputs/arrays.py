"""Turning labelled variables into dask arrays with common axes and chunks."""

import math
from collections.abc import Hashable, Iterable, Mapping

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from xgeostat._types import Array, DaskArray
from xgeostat.cf.elementwise import in_memory
from xgeostat.cf.identity import stored_identity
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.errors import GeostatError, listing, require_count
from xgeostat.graph.chunks import share_out
from xgeostat.graph.tasks import load

# Thinner input chunks, such as one file a day, would each repeat the work that steps can share.
_THINNEST_INHERITED = 16
_MOST_PER_CHUNK = 2**28
_MOST_CHUNKS = 2**20


def as_dask(variable: xr.Variable, chunks: str | Mapping[Hashable, int]) -> xr.Variable:
    """The variable backed by dask. Its name follows from its contents, so an interrupted run can be recognised."""
    plain = variable.to_base_variable()
    name = None
    is_on_disk = not plain.chunks and not in_memory(plain)
    if is_on_disk and (identity := stored_identity(plain)):
        name = f"stored-{tokenize(identity, chunks)}"
    return plain.chunk(chunks, name=name)


def unread(variable: xr.Variable) -> xr.Variable:
    """The variable in a form on which arithmetic reads nothing from disk."""
    if in_memory(variable) or variable.chunks:
        return variable
    return as_dask(variable, "auto")


def lazy(variable: xr.Variable, chunks: Mapping[Hashable, int]) -> DaskArray:
    """The variable as a dask array with one axis for each key of `chunks`, of length 1 where it does not vary."""
    chunked = as_dask(variable, {dim: chunks[dim] for dim in variable.dims})
    ordered = chunked.transpose(*(dim for dim in chunks if dim in variable.dims))
    with_new_axes = tuple(slice(None) if dim in variable.dims else np.newaxis for dim in chunks)
    return da.asarray(ordered.data)[with_new_axes]


def requested_chunks(
    chunks: object, steps: Mapping[Hashable, int], places: Mapping[Hashable, int]
) -> dict[Hashable, int]:
    """The chunk lengths that the user's `chunks` sets. A bare number holds for every spatial dimension."""
    sizes = {**steps, **places}
    given = chunks if isinstance(chunks, Mapping) else dict.fromkeys(places, chunks)
    if unknown := [dim for dim in given if dim not in sizes]:
        raise GeostatError(f"chunks names {listing(unknown)}, but the result has the dimensions {listing(sizes)}.")
    lengths = {}
    for dim, length in given.items():
        if length == -1:
            lengths[dim] = sizes[dim]
        elif length != "auto":
            lengths[dim] = require_count('a chunk length (or -1, or "auto") in chunks', length)
    return lengths


def choose_chunks(
    sizes: Mapping[Hashable, int], requested: Mapping[Hashable, int], budget: float, inputs: Iterable[xr.Variable]
) -> dict[Hashable, int]:
    """A chunk length for each dimension of `sizes`, for about `budget` values in a chunk.

    A requested length is kept. Otherwise that of the inputs is taken, if it is within the budget and not very thin.
    """
    shared_out = share_out(list(sizes.values()), [requested.get(dim) for dim in sizes], budget)
    lengths = dict(zip(sizes, shared_out, strict=True))
    for variable in inputs:
        for dim, existing in variable.chunksizes.items():
            is_free = dim in lengths and dim not in requested
            if is_free and _THINNEST_INHERITED <= max(existing) < lengths[dim]:
                lengths[dim] = max(existing)
    return lengths


def chunk_sizes(lengths: Mapping[Hashable, int], sizes: Mapping[Hashable, int]) -> tuple[tuple[int, ...], ...]:
    """The size of every chunk along each dimension of `sizes`."""
    return tuple(da.core.normalize_chunks(tuple(lengths[dim] for dim in sizes), tuple(sizes.values())))


def coordinate_arrays(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> list[Array]:
    """The coordinates x, y and z in memory, each with one axis for every spatial dimension."""
    variables = [dataset.variables[name].to_base_variable() for name in spatial_axes.names]
    return load([variable.set_dims(spatial_axes.dims).data for variable in variables])


def require_workable(sizes: Mapping[Hashable, int], lengths: Mapping[Hashable, int]) -> None:
    """Refuse a result whose chunks cannot fit in memory, or are too many to plan."""
    values = math.prod(lengths.values())
    count = math.prod(math.ceil(size / lengths[dim]) for dim, size in sizes.items())
    if values > _MOST_PER_CHUNK:
        raise GeostatError(f'chunks gives {values:.3g} values a chunk, which cannot fit in memory. Use chunks="auto".')
    if count > _MOST_CHUNKS:
        raise GeostatError(
            f"The result has {math.prod(sizes.values()):.3g} values in {count:.3g} chunks, too many to plan. "
            "Use larger chunks, fewer steps, or a coarser resolution for onto."
        )
