"""The `variogram` verb."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.results import Labels
from xgeostat.cf.variograms import label_variogram, lag_coordinates
from xgeostat.errors import GeostatError, require_choice, require_count, require_positive
from xgeostat.graph import variogram as graph
from xgeostat.graph.chunks import steps_per_block
from xgeostat.methods.variogram import ESTIMATORS
from xgeostat.operations.field import Field, read_field
from xgeostat.operations.layout import choose_chunks


def run(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, trend: int, covariates: Any, **options: Any
) -> xr.Dataset:
    field = read_field(data, var, trend=trend, covariates=covariates)
    result = of_field(field, **options)
    return result if field.is_lazy else result.compute()


def of_field(
    field: Field, *, bins: Any = 15, max_lag: float | None = None, estimator: str = "matheron", pool: bool = True
) -> xr.Dataset:
    require_choice("estimator", estimator, ESTIMATORS)
    if not isinstance(pool, bool | np.bool_):
        raise GeostatError(f"pool must be True or False, but is {pool!r}.")
    edges, unit = bin_edges(bins, max_lag, field.space.diagonal), field.space.reference.length_unit
    budget = graph.MEDIAN_STEPS_PER_BLOCK if estimator == "dowd" and not pool else steps_per_block(len(field.sites))
    observations = field.observations(choose_chunks(field.step_sizes, {}, budget, [field.values.variable]))
    steps, dims = (xr.Dataset(), ()) if pool else (field.steps, field.step_dims)
    labels = Labels.join(field.values, steps, lag_coordinates(edges, unit), (*dims, "lag"), field.dataset)
    options = {"estimator": estimator, "pool": bool(pool), "dimensions": field.space.dimensions, **field.options()}
    return label_variogram(labels, graph.variogram(observations, edges, estimator, pool), unit, options)


def bin_edges(bins: Any, max_lag: float | None, diagonal: float) -> Floats:
    if np.ndim(bins) == 0:
        if max_lag is None and diagonal == 0:
            raise GeostatError("All observations lie at one place, and a variogram needs at least two. Add stations.")
        reach = diagonal / 3 if max_lag is None else require_positive("max_lag", max_lag)
        return np.linspace(0.0, reach, require_count("bins", bins) + 1)
    if max_lag is not None:
        raise GeostatError("bins gives the edges, which leaves nothing for max_lag to set. Drop one of them.")
    edges = np.array([require_positive("each edge in bins", edge, zero=True) for edge in bins])
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise GeostatError(f"bins must be a count, or at least two edges that increase, but is {edges.tolist()}.")
    return edges
