"""Turning labelled variables into dask arrays with common axes and chunks."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import dask.array as da
import xarray as xr
from dask.base import tokenize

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


def as_dask(variable: xr.Variable, chunks: Any) -> xr.Variable:
    """With a name that follows from the contents alone, so that an interrupted run can be recognised."""
    plain, name = variable.to_base_variable(), None
    if not plain.chunks and not in_memory(plain) and (identity := stored_identity(plain)):
        name = f"stored-{tokenize(identity, chunks)}"
    return plain.chunk(chunks, name=name)


def unread(variable: xr.Variable) -> xr.Variable:
    """The variable in a form on which arithmetic reads nothing from disk."""
    return variable if in_memory(variable) or variable.chunks else as_dask(variable, "auto")


def lazy(variable: xr.Variable, chunks: Mapping[Hashable, int]) -> Any:
    """The variable with one axis for each key of `chunks`, of length 1 where it does not vary."""
    plain = as_dask(variable, {dim: chunks[dim] for dim in variable.dims}).transpose(
        *(dim for dim in chunks if dim in variable.dims)
    )
    return da.asarray(plain.data)[tuple(slice(None) if dim in plain.dims else None for dim in chunks)]


def requested_chunks(chunks: Any, steps: Mapping[Hashable, int], places: Mapping[Hashable, int]) -> dict[Hashable, int]:
    """The lengths that the user's `chunks` sets. A bare number holds for every spatial dimension."""
    sizes = {**steps, **places}
    given = chunks if isinstance(chunks, Mapping) else dict.fromkeys(places, chunks)
    if unknown := [dim for dim in given if dim not in sizes]:
        raise GeostatError(f"chunks names {listing(unknown)}, but the result has the dimensions {listing(sizes)}.")
    return {
        dim: sizes[dim] if length == -1 else require_count('a chunk length (or -1, or "auto") in chunks', length)
        for dim, length in given.items()
        if length != "auto"
    }


def choose_chunks(
    sizes: Mapping[Hashable, int], requested: Mapping[Hashable, int], budget: float, inputs: Iterable[xr.Variable]
) -> dict[Hashable, int]:
    """As requested; else as the inputs are chunked, if that is within the budget; else from the budget."""
    lengths = dict(
        zip(sizes, share_out(list(sizes.values()), [requested.get(dim) for dim in sizes], budget), strict=True)
    )
    for variable in inputs:
        for dim, existing in variable.chunksizes.items():
            if dim in lengths and dim not in requested and _THINNEST_INHERITED <= max(existing) < lengths[dim]:
                lengths[dim] = max(existing)
    return lengths


def chunk_sizes(lengths: Mapping[Hashable, int], sizes: Mapping[Hashable, int]) -> tuple[tuple[int, ...], ...]:
    """The size of every chunk along each dimension of `sizes`."""
    return tuple(da.core.normalize_chunks(tuple(lengths[dim] for dim in sizes), tuple(sizes.values())))


def coordinate_arrays(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> list[Any]:
    """x, y and z in memory, each with one axis for every spatial dimension."""
    return load(
        [dataset.variables[name].to_base_variable().set_dims(spatial_axes.dims).data for name in spatial_axes.names]
    )


def require_workable(sizes: Mapping[Hashable, int], lengths: Mapping[Hashable, int]) -> None:
    """Refuse a result whose chunks cannot fit in memory, or are too many to plan."""
    values, count = math.prod(lengths.values()), math.prod(-(-size // lengths[dim]) for dim, size in sizes.items())
    if values > _MOST_PER_CHUNK:
        raise GeostatError(f'chunks gives {values:.3g} values a chunk, which cannot fit in memory. Use chunks="auto".')
    if count > _MOST_CHUNKS:
        raise GeostatError(
            f"The result has {math.prod(sizes.values()):.3g} values in {count:.3g} chunks, too many to plan. "
            "Use larger chunks, fewer steps, or a coarser resolution for onto."
        )
