"""The `downscale` verb."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.cf.cells import has_cells
from xgeostat.cf.regions import own_support
from xgeostat.cf.variables import as_observations, conform
from xgeostat.errors import GeostatError
from xgeostat.geometry import overlap
from xgeostat.geometry.shapes import Shapes
from xgeostat.graph.coherence import make_coherent
from xgeostat.methods.kriging import PointJob
from xgeostat.operations import solving
from xgeostat.operations.field import AREA_NODES, Field, read_field
from xgeostat.operations.layout import lazy
from xgeostat.operations.options import Options
from xgeostat.operations.places import target_points
from xgeostat.operations.plan import DTYPES
from xgeostat.operations.target import read_target

# All estimates of a block of steps are in memory while they are made to average back.
_VALUES_PER_BLOCK = 2**25


def run(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, onto: Any, support: Any, points: Any, **arguments: Any
) -> xr.Dataset:
    options = Options.take(arguments)
    field = read_field(data, var, support=own_support(data) if support is None else support, onto=onto, **arguments)
    places, areas, fine = target_points(onto, field.positions), field.places.shapes, None
    assert areas is not None
    if has_cells(places.dataset, places.positions) and min(places.sizes.values()) > 1:
        fine = places.as_cells("The target", "").shapes
        assert fine is not None
        field = field.discretized(_nodes_per_axis(areas, fine))
    fields = [field] if points is None else [field, _read_points(points, field, onto, arguments)]
    target = read_target(places, field, options.mask)
    plan = solving.plan(fields, options, target.outline, target)
    most_steps = max(1, _VALUES_PER_BLOCK // math.prod(places.sizes.values()))
    estimate, variance, status = plan.krige(PointJob(places.positions.reference), target, DTYPES, most_steps)
    if fine is not None and not plan.recipe.model.error_variance:
        chunks = plan.chunks(target, most_steps)[0] | dict.fromkeys(field.positions.dims, -1)
        exact = da.where(lazy(field.errors, chunks) == 0, lazy(field.values.variable, chunks), np.nan)
        estimate = make_coherent(estimate, exact, fine, areas)
    return plan.result(target, [estimate, variance, status], "downscale", with_points=points is not None)


def _nodes_per_axis(areas: Shapes, fine: Shapes) -> int:
    """As many nodes as there are fine cells in an area, up to a limit: nested grids then agree without correction."""

    def typical(shapes: Shapes) -> float:
        sizes = overlap.areas(shapes.some(200), areas.reference)
        return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else math.nan

    ratio = (typical(areas) / typical(fine)) ** (1 / areas.reference.axes)
    if ratio < 0.7:
        raise GeostatError("The target's cells are larger than the data's. To go to a coarser grid, use aggregate.")
    return int(np.clip(round(ratio), 2, AREA_NODES)) if ratio == ratio else AREA_NODES


def _read_points(points: Any, areas: Field, onto: Any, arguments: dict[str, Any]) -> Field:
    """Point observations of the same variable, in the space and at the steps of the areas."""
    dataset, name = as_observations(points, "points"), areas.values.name
    errors = arguments["error_variance"]
    errors = errors if isinstance(errors, str) and errors in dataset.variables else None
    arguments = arguments | {"error_variance": errors}
    field = read_field(dataset, name if name in dataset.variables else None, onto=onto, beside=areas, **arguments)
    if set(field.step_dims) != set(areas.step_dims):
        raise GeostatError(
            f"points has the other dimensions {field.step_dims}, and the data have {areas.step_dims}. "
            "Give both the same steps, with NaN where there is no value."
        )
    labels = {
        dim: areas.dataset[dim] for dim in areas.step_dims if dim in areas.dataset.indexes and dim in dataset.indexes
    }
    if any(not dataset.indexes[dim].equals(index.to_index()) for dim, index in labels.items()):
        for dim, index in labels.items():
            if not index.to_index().isin(dataset.indexes[dim]).any():
                raise GeostatError(f"points and the data have no {dim} in common. Give both the same labels.")
        return _read_points(dataset.reindex(labels), areas, onto, arguments)
    conform(field.values.isel(dict.fromkeys(field.positions.dims, 0)), areas.dataset, areas.step_dims, "points")
    if [covariate.classes for covariate in field.covariates] != [covariate.classes for covariate in areas.covariates]:
        raise GeostatError("A covariate has other classes in points than in the data. Give it flag_values in both.")
    return dataclasses.replace(field, step_dims=areas.step_dims)
