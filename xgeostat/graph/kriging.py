"""The kriging graph: one task prepares each block of steps, and one kriges each chunk of the result."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.graph.observations import LazyObservations, flatten
from xgeostat.graph.tasks import per_chunk, serial_blas
from xgeostat.methods.kriging.cokriging import Cokriging, single_recipes
from xgeostat.methods.kriging.predictor import Kriging, gaussian
from xgeostat.methods.observations import Observations, join
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.transforms import Warp
from xgeostat.models.coregionalization import Coregionalization

#: Kriges one chunk, from the arrays that describe its places, its covariates, and where values are wanted.
Job = Callable[[Any, list[Any], list[Floats], Booleans], Sequence[Any]]
Steps = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class LazyTargets:
    """Dask arrays with the axes and chunks of the result; an axis of 1 broadcasts."""

    chunks: tuple[tuple[int, ...], ...]  # of the spatial axes
    places: list[Any]
    mask: Any
    covariates: list[Any]


def prepare(recipe: Recipe, sources: list[LazyObservations]) -> Any:
    """The sources have the same steps, in the same chunks. In cokriging each is a variable."""
    together = isinstance(recipe.model, Coregionalization)
    parts = list(map(gaussian_chunks, single_recipes(recipe) if together else [recipe] * len(sources), sources))
    return per_chunk("prepare-kriging", _prepare_together if together else _prepare, recipe, parts, parts[0].ndim)


def gaussian_chunks(recipe: Recipe, data: LazyObservations) -> Any:
    """For each block of steps: the observations as they are kriged, the way back, and the block's shape."""
    return data.per_chunk("observations", _gaussian, recipe, data.sites.repeats)


def over_targets(prepared: Any, job: Job, targets: LazyTargets, dtypes: Sequence[Any]) -> list[Any]:
    """Run the job for every chunk. Each block of `prepared` holds what the job needs, and the block's shape."""
    chunks = prepared.chunks + targets.chunks
    axes = tuple(range(len(chunks)))
    inputs = [targets.mask, *targets.places, *targets.covariates]
    kriged = da.blockwise(
        krige_chunk,
        axes,
        *(prepared, axes[: prepared.ndim]),
        *(entry for array in inputs for entry in (array, axes)),
        job=job,
        place_count=len(targets.places),
        name=f"krige-{tokenize(prepared, job, *inputs)}",
        adjust_chunks=dict(enumerate(chunks)),
        align_arrays=False,
        meta=np.empty((0,) * len(axes), object),
    )
    return unpack(kriged, dtypes)


def unpack(kriged: Any, dtypes: Sequence[Any]) -> list[Any]:
    """The arrays of which every chunk of `kriged` holds one block each."""
    return [
        kriged.map_blocks(operator.getitem, at, meta=np.empty((0,) * kriged.ndim, dtype))
        for at, dtype in enumerate(dtypes)
    ]


def _gaussian(
    data: Observations, steps: Steps, recipe: Recipe, repeats: Integers
) -> tuple[Observations, Warp | None, Steps]:
    return *gaussian(recipe, data, repeats), steps


def _prepare(recipe: Recipe, *parts: tuple[Observations, Warp | None, Steps]) -> tuple[Kriging, Steps]:
    return Kriging(recipe, join(*(part[0] for part in parts)), parts[0][1]), parts[0][2]


def _prepare_together(recipe: Recipe, *parts: tuple[Observations, Warp | None, Steps]) -> tuple[Cokriging, Steps]:
    return Cokriging(recipe, [part[0] for part in parts], [part[1] for part in parts]), parts[0][2]


def krige_chunk(prepared: tuple[Any, Steps], mask: Any, *blocks: Any, job: Job, place_count: int) -> Any:
    kriging, steps = prepared
    places = np.broadcast_shapes(*(array.shape[len(steps) :] for array in blocks[:place_count]))
    covariates = [flatten(block, steps, places) for block in blocks[place_count:]]
    with serial_blas():
        prediction = job(
            kriging, list(blocks[:place_count]), covariates, np.nan_to_num(flatten(mask, steps, places)) != 0
        )
    return tuple(array.reshape(steps + places) for array in prediction)
