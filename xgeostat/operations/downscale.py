"""The `downscale` verb."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.cf.cells import has_cells, without_placeholders
from xgeostat.cf.regions import own_support
from xgeostat.cf.time_rules import is_time
from xgeostat.cf.variables import as_observations, conform
from xgeostat.errors import GeostatError, warn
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
from xgeostat.status import is_present

# All estimates of a block of steps are in memory while they are made to average back.
_VALUES_PER_BLOCK = 2**25


def run(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, onto: Any, support: Any, points: Any, **arguments: Any
) -> xr.Dataset:
    options, support = Options.take(arguments), own_support(data) if support is None else support
    points = None if points is None else as_observations(points, "points")
    of_areas, of_points = _share_errors(arguments.pop("error_variance"), as_observations(data), points)
    arguments["linear"] = None if options.mean is None else "a known mean"
    field = read_field(data, var, support=support, onto=onto, error_variance=of_areas, **arguments)
    places, areas, fine = target_points(onto, field.positions), field.places.shapes, None
    assert areas is not None
    if has_cells(places.dataset, places.positions) and min(places.sizes.values()) > 1:
        fine = places.as_cells("The target", "").shapes
        assert fine is not None
        field = field.discretized(_nodes_per_axis(areas, fine))
    fields = (
        [field]
        if points is None
        else [field, _read_points(points, field, onto, arguments | {"error_variance": of_points})]
    )
    target = read_target(places, field, options.mask)
    # The result keeps the target's own coordinates, but nothing is kriged at a placeholder.
    placed = without_placeholders(places.dataset, places.positions)
    target = dataclasses.replace(target, places=dataclasses.replace(places, dataset=placed))
    plan = solving.plan(fields, options, target.outline, target)
    most_steps = max(1, _VALUES_PER_BLOCK // math.prod(places.sizes.values()))
    estimate, variance, status = plan.krige(PointJob(places.positions.reference), target, DTYPES, most_steps)
    if fine is not None and not plan.recipe.model.error_variance:
        chunks = plan.chunks(target, most_steps)[0] | dict.fromkeys(field.positions.dims, -1)
        means = lazy(field.values.variable, chunks).astype(float)
        exact = da.where((lazy(field.errors, chunks) == 0) & is_present(means), means, np.nan)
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


def _share_errors(errors: Any, areas: xr.Dataset, points: xr.Dataset | None) -> list[Any]:
    """For the areas and for the points. A number holds for both, and a variable for those that it belongs to."""

    def belongs(dataset: xr.Dataset) -> bool:
        if isinstance(errors, xr.DataArray):
            return set(errors.dims) <= set(dataset.dims)
        return not isinstance(errors, str) or errors in dataset.variables

    if points is None or not belongs(points):
        return [errors, None]
    return [errors if belongs(areas) else None, errors]


def _read_points(dataset: xr.Dataset, areas: Field, onto: Any, arguments: dict[str, Any]) -> Field:
    """Point observations of the same variable, in the space and at the steps of the areas."""
    name = areas.values.name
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
            if not dataset.indexes[dim].is_unique:
                raise GeostatError(f"points has a {dim} more than once. Merge those, as in .groupby({dim!r}).mean().")
        return _read_points(dataset.reindex(labels), areas, onto, arguments)
    for key, entry in areas.steps.coords.items():
        other = field.steps.variables.get(key)
        if not entry.ndim and is_time(entry.variable) and other is not None and not other.equals(entry.variable):
            warn(f"points is for {key} = {other.values}, and the data for {entry.values}. They are used together.")
    here, there = (one.values.attrs.get("units") for one in (field, areas))
    if here and there and here != there:
        warn(f"{name!r} is in {here!r} in points but in {there!r} in the data. It is not converted.")
    conform(field.values.isel(dict.fromkeys(field.positions.dims, 0)), areas.dataset, areas.step_dims, "points")
    if [covariate.classes for covariate in field.covariates] != [covariate.classes for covariate in areas.covariates]:
        raise GeostatError("A covariate has other classes in points than in the data. Give it flag_values in both.")
    return dataclasses.replace(field, step_dims=areas.step_dims)
