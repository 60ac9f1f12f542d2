"""The `krige` verb."""

import math
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xgeostat.cf.results import kriging_variables
from xgeostat.graph import kriging as graph
from xgeostat.graph.chunks import steps_per_block, targets_per_chunk
from xgeostat.operations import solving
from xgeostat.operations.field import read_field
from xgeostat.operations.layout import choose_chunks, requested_chunks
from xgeostat.operations.target import read_target


def run(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    onto: Any,
    model: Any,
    neighbors: Any,
    mask: Any,
    chunks: Any,
    trend: int,
    covariates: Any,
    mean: float | None,
    error_variance: Any,
    duplicates: str,
) -> xr.Dataset:
    field = read_field(data, var, trend=trend, covariates=covariates, error_variance=error_variance, onto=onto)
    target = read_target(onto, field, mask)
    requested = requested_chunks(chunks, field.step_sizes, target.sizes)
    recipe = solving.plan(field, model=model, neighbors=neighbors, mean=mean, duplicates=duplicates)

    sites = len(field.sites)
    budget = steps_per_block(sites, min(sites, recipe.all_up_to))
    step_chunks = choose_chunks(field.step_sizes, requested, budget, [field.values.variable])
    steps = math.prod(step_chunks.values())
    budget = targets_per_chunk(math.prod(target.sizes.values()), steps, math.prod(field.step_sizes.values()) // steps)
    place_chunks = choose_chunks(
        target.sizes, requested, budget, [*target.coordinates, *target.covariates, target.mask]
    )

    observations = field.observations(step_chunks, constant=recipe.mean is None)
    arrays = graph.krige(recipe, observations, target.lazy(step_chunks | place_chunks))
    options = solving.described(field, recipe, neighbors, error_variance, duplicates) | {"masked": mask is not None}
    return target.labels.dataset(kriging_variables(target.labels, *arrays), "krige", options, recipe.model)
