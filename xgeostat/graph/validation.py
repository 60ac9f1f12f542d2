"""The cross-validation graph: one task for each block of steps."""

import operator
from typing import Any

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.sites import Sites
from xgeostat.graph.observations import LazyObservations
from xgeostat.methods import validation
from xgeostat.methods.observations import Observations
from xgeostat.methods.recipe import Recipe


def cross_validate(recipe: Recipe, data: LazyObservations, folds: Integers | None, buffer: float | None) -> list[Any]:
    """Predicted value, variance, z-score, CRPS, observed value and residual, in the shape of the data."""
    places = data.values.shape[data.step_axes :]
    blocks = data.per_block("cross-validate", _validate, recipe, data.sites, places, folds, buffer)
    axes, meta = range(data.step_axes, data.values.ndim), np.empty((0,) * data.values.ndim)
    return [
        blocks.map_blocks(operator.getitem, at, new_axis=list(axes), chunks=data.values.chunks, meta=meta)
        for at in range(6)
    ]


def _validate(
    data: Observations,
    steps: tuple[int, ...],
    recipe: Recipe,
    sites: Sites,
    places: tuple[int, ...],
    folds: Integers | None,
    buffer: float | None,
) -> Floats:
    out = np.full((6, len(data.values), int(np.prod(places))), np.nan)
    out[:5, :, sites.rows] = [*validation.cross_validate(recipe, data, sites.repeats, folds, buffer), data.values]
    out[5] = out[4] - out[0]
    return out.reshape(6, *steps, *places)
