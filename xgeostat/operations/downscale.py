"""The `downscale` verb."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.cf.places.cells import has_cells, without_placeholders
from xgeostat.cf.places.regions import own_support
from xgeostat.cf.time_rules import is_time
from xgeostat.cf.variables import as_observations, conform
from xgeostat.errors import GeostatError, warn
from xgeostat.geometry.areas import overlap
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.graph.coherence import make_coherent
from xgeostat.inputs.arrays import lazy
from xgeostat.inputs.observed import AREA_NODES, Observed, read_observed
from xgeostat.inputs.onto import read_onto
from xgeostat.inputs.options import Options
from xgeostat.inputs.places import target_points
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans import choose
from xgeostat.plans.base import DTYPES
from xgeostat.status import is_present

# All estimates of a block of steps are in memory while they are made to average back.
_VALUES_PER_CHUNK = 2**25


def run(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, onto: Any, support: Any, points: Any, **arguments: Any
) -> xr.Dataset:
    options, support = Options.take(arguments), own_support(data) if support is None else support
    points = None if points is None else as_observations(points, "points")
    of_areas, of_points = _share_errors(arguments.pop("error_variance"), as_observations(data), points)
    arguments["linear"] = None if options.mean is None else "a known mean"
    observed = read_observed(data, var, support=support, onto=onto, error_variance=of_areas, **arguments)
    places, areas, fine = target_points(onto, observed.spatial_axes), observed.places.shapes, None
    assert areas is not None
    if has_cells(places.dataset, places.spatial_axes) and min(places.sizes.values()) > 1:
        fine = places.as_cells("The target", "").shapes
        assert fine is not None
        observed = observed.discretized(_nodes_per_axis(areas, fine))
    fields = (
        [observed]
        if points is None
        else [observed, _read_points(points, observed, onto, arguments | {"error_variance": of_points})]
    )
    target = read_onto(places, observed, options.mask)
    # The result keeps the target's own coordinates, but nothing is kriged at a placeholder.
    placed = without_placeholders(places.dataset, places.spatial_axes)
    target = dataclasses.replace(target, places=dataclasses.replace(places, dataset=placed))
    plan = choose.plan(fields, options, target.outline, target)
    most_steps = max(1, _VALUES_PER_CHUNK // math.prod(places.sizes.values()))
    estimate, variance, status = plan.krige(PointJob(places.spatial_axes.reference), target, DTYPES, most_steps)
    if fine is not None and not plan.recipe.model.error_variance:
        chunks = plan.chunks(target, most_steps)[0] | dict.fromkeys(observed.spatial_axes.dims, -1)
        means = lazy(observed.values.variable, chunks).astype(float)
        exact = da.where((lazy(observed.errors, chunks) == 0) & is_present(means), means, np.nan)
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


def _read_points(dataset: xr.Dataset, areas: Observed, onto: Any, arguments: dict[str, Any]) -> Observed:
    """Point observations of the same variable, in the space and at the steps of the areas."""
    name = areas.values.name
    observed = read_observed(dataset, name if name in dataset.variables else None, onto=onto, beside=areas, **arguments)
    if set(observed.step_dims) != set(areas.step_dims):
        raise GeostatError(
            f"points has the other dimensions {observed.step_dims}, and the data have {areas.step_dims}. "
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
        other = observed.steps.variables.get(key)
        if not entry.ndim and is_time(entry.variable) and other is not None and not other.equals(entry.variable):
            warn(f"points is for {key} = {other.values}, and the data for {entry.values}. They are used together.")
    here, there = (one.values.attrs.get("units") for one in (observed, areas))
    if here and there and here != there:
        warn(f"{name!r} is in {here!r} in points but in {there!r} in the data. It is not converted.")
    conform(
        observed.values.isel(dict.fromkeys(observed.spatial_axes.dims, 0)), areas.dataset, areas.step_dims, "points"
    )
    if [covariate.classes for covariate in observed.covariates] != [
        covariate.classes for covariate in areas.covariates
    ]:
        raise GeostatError("A covariate has other classes in points than in the data. Give it flag_values in both.")
    return dataclasses.replace(observed, step_dims=areas.step_dims)
