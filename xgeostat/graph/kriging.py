"""The kriging graph: one task prepares each block of steps, and one kriges each chunk of the result."""

import dataclasses
import operator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from xgeostat._types import Integers
from xgeostat.geometry import supports
from xgeostat.geometry.reference import Reference
from xgeostat.graph.observations import LazyObservations, flatten
from xgeostat.graph.tasks import serial_blas
from xgeostat.methods.kriging import Kriging, Recipe
from xgeostat.methods.observations import Observations, drift_columns, merge_coincident


@dataclass(frozen=True, eq=False)
class LazyTargets:
    """Dask arrays with the axes and chunks of the result; an axis of 1 broadcasts."""

    reference: Reference
    chunks: tuple[tuple[int, ...], ...]  # of the spatial axes
    coordinates: list[Any]
    mask: Any
    covariates: list[Any]


def krige(recipe: Recipe, data: LazyObservations, targets: LazyTargets) -> list[Any]:
    """Estimate, variance and status."""
    prepared = data.per_block("prepare-kriging", _prepare, recipe, data.sites.repeats)
    chunks = prepared.chunks + targets.chunks
    axes = tuple(range(len(chunks)))
    inputs = [targets.mask, *targets.coordinates, *targets.covariates]
    kriged = da.blockwise(
        _krige_chunk,
        axes,
        *(prepared, axes[: prepared.ndim]),
        *(entry for array in inputs for entry in (array, axes)),
        reference=targets.reference,
        step_axes=prepared.ndim,
        name=f"krige-{tokenize(prepared, targets.reference, *inputs)}",
        adjust_chunks=dict(enumerate(chunks)),
        align_arrays=False,
        meta=np.empty((0,) * len(axes), object),
    )
    return [
        kriged.map_blocks(operator.getitem, at, meta=np.empty((0,) * len(axes), dtype))
        for at, dtype in enumerate([np.float64, np.float64, np.int8])
    ]


def _prepare(data: Observations, steps: tuple[int, ...], recipe: Recipe, repeats: Integers) -> tuple[Kriging, Any]:
    data = dataclasses.replace(data, errors=data.errors + recipe.model.error_variance)
    return Kriging(recipe, merge_coincident(data, repeats)), steps


def _krige_chunk(prepared: tuple[Kriging, Any], mask: Any, *blocks: Any, reference: Reference, step_axes: int) -> Any:
    kriging, steps = prepared
    coordinates, covariates = list(blocks[: reference.axes]), blocks[reference.axes :]
    places = np.broadcast_shapes(*(axis.shape[step_axes:] for axis in coordinates))
    with serial_blas():
        points = kriging.recipe.space.embed(coordinates, reference)
        polynomial = kriging.recipe.polynomial(supports.from_points(points))
        drift = drift_columns(polynomial, [flatten(block, steps, places) for block in covariates])
        wanted = np.nan_to_num(flatten(mask, steps, places)) != 0
        prediction = kriging.predict(kriging.point_targets(points, drift), wanted)
    return tuple(array.reshape(steps + places) for array in prediction)
