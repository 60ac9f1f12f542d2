"""Observations as they enter a graph: chunked by steps, with all sites in every block."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgeostat._types import Floats
from xgeostat.geometry import supports
from xgeostat.geometry.sites import Sites
from xgeostat.geometry.space import Space
from xgeostat.graph.tasks import per_chunk
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.observations import Observations, clean, drift_columns, polynomial


@dataclass(frozen=True, eq=False)
class LazyObservations:
    """Dask arrays whose first `step_axes` axes are steps and whose others are space; an axis of 1 broadcasts."""

    sites: Sites
    space: Space
    trend: int | None  # None leaves out even the constant
    step_axes: int
    values: Any
    errors: Any
    covariates: list[Any]
    areas: Supports | None = None  # in the order of the sites, where the observations are not points

    def per_chunk(self, label: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """An array of objects: `function(observations, shape of the steps, *arguments)` for each block."""
        shared = self.sites, self.areas, self.space, self.trend, self.step_axes, function, arguments
        return per_chunk(label, _read_block, shared, [self.values, self.errors, *self.covariates], self.step_axes)

    def blocks(self) -> Any:
        """Each block's observations, and the shape of its steps."""
        return self.per_chunk("observations", _as_they_are)


def _as_they_are(data: Observations, steps: tuple[int, ...]) -> tuple[Observations, tuple[int, ...]]:
    return data, steps


def flatten(block: Any, steps: tuple[int, ...], places: tuple[int, ...]) -> Floats:
    """A block that broadcasts to steps and places, as (step, place), or as one row if no step differs."""
    steps = steps if math.prod(block.shape[: len(steps)]) > 1 else (1,) * len(steps)
    return np.broadcast_to(np.asarray(block, float), steps + places).reshape(math.prod(steps), math.prod(places))


def _read_block(shared: tuple[Any, ...], *blocks: Any) -> Any:
    sites, areas, space, trend, step_axes, function, arguments = shared
    steps, places = blocks[0].shape[:step_axes], blocks[0].shape[step_axes:]
    values, errors, *covariates = (flatten(block, steps, places).take(sites.rows, axis=1) for block in blocks)
    where = supports.from_points(sites.points) if areas is None else areas
    data = clean(where, values, errors, drift_columns(polynomial(space, trend, where), covariates))
    return function(data, steps, *arguments)
