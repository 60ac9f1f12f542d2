"""Reading means over areas, and point observations of the same variable that are used beside them."""

import dataclasses
from collections.abc import Hashable

import xarray as xr

from xgeostat.cf.places.regions import own_support
from xgeostat.cf.time_rules import is_time
from xgeostat.cf.variables import as_observations, conform
from xgeostat.errors import GeostatError, warn
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import GivenOnto
from xgeostat.inputs.options import Data, DataOptions
from xgeostat.inputs.reader import Purpose, read_observed


def read_areas_and_points(
    data: Data, var: Hashable | None, points: Data | None, options: DataOptions, purpose: Purpose, onto: GivenOnto
) -> tuple[Observed, Observed | None]:
    """The means over areas and, if there are any, the points, in the same space and at the same steps.

    A number as `error_variance` holds for both, and a variable for those that it belongs to.
    """
    if options.support is None:
        options = dataclasses.replace(options, support=own_support(data))
    if points is None:
        return read_observed(data, var, options, purpose, onto=onto), None

    point_data = as_observations(points, "points")
    area_options = options
    point_options = dataclasses.replace(options, support=None)
    if not _belongs_to(options.error_variance, point_data):
        point_options = dataclasses.replace(point_options, error_variance=None)
    elif not _belongs_to(options.error_variance, as_observations(data)):
        area_options = dataclasses.replace(options, error_variance=None)
    areas = read_observed(data, var, area_options, purpose, onto=onto)
    return areas, _read_points(point_data, areas, point_options, purpose, onto)


def _belongs_to(errors: object, dataset: xr.Dataset) -> bool:
    if isinstance(errors, xr.DataArray):
        return set(errors.dims) <= set(dataset.dims)
    return not isinstance(errors, str) or errors in dataset.variables


def _read_points(
    dataset: xr.Dataset, areas: Observed, options: DataOptions, purpose: Purpose, onto: GivenOnto
) -> Observed:
    name = areas.values.name if areas.values.name in dataset.variables else None
    points = read_observed(dataset, name, options, purpose, onto=onto, beside=areas)
    if set(points.step_dims) != set(areas.step_dims):
        raise GeostatError(
            f"points has the other dimensions {points.step_dims}, and the data have {areas.step_dims}. "
            "Give both the same steps, with NaN where there is no value."
        )
    labelled = [dim for dim in areas.step_dims if dim in areas.dataset.indexes and dim in dataset.indexes]
    if not all(dataset.indexes[dim].equals(areas.dataset.indexes[dim]) for dim in labelled):
        return _read_points(_reindexed(dataset, areas, labelled), areas, options, purpose, onto)
    _check_alike(points, areas)
    return dataclasses.replace(points, step_dims=areas.step_dims)


def _reindexed(dataset: xr.Dataset, areas: Observed, dims: list[Hashable]) -> xr.Dataset:
    """The points at the steps of the areas, with NaN at those that they lack."""
    for dim in dims:
        if not areas.dataset.indexes[dim].isin(dataset.indexes[dim]).any():
            raise GeostatError(f"points and the data have no {dim} in common. Give both the same labels.")
        if not dataset.indexes[dim].is_unique:
            raise GeostatError(f"points has a {dim} more than once. Merge those, as in .groupby({dim!r}).mean().")
    return dataset.reindex({dim: areas.dataset[dim] for dim in dims})


def _check_alike(points: Observed, areas: Observed) -> None:
    """Warn of another date or unit, and refuse other steps or classes."""
    for key, entry in areas.steps.coords.items():
        other = points.steps.variables.get(key)
        is_one_date = not entry.ndim and is_time(entry.variable)
        if is_one_date and other is not None and not other.equals(entry.variable):
            warn(f"points is for {key} = {other.values}, and the data for {entry.values}. They are used together.")
    point_units = points.values.attrs.get("units")
    area_units = areas.values.attrs.get("units")
    if point_units and area_units and point_units != area_units:
        warn(
            f"{areas.values.name!r} is in {point_units!r} in points but in {area_units!r} in the data. "
            "It is not converted."
        )
    one_series = points.values.isel(dict.fromkeys(points.spatial_axes.dims, 0))
    conform(one_series, areas.dataset, areas.step_dims, "points")
    if points.covariate_classes != areas.covariate_classes:
        raise GeostatError("A covariate has other classes in points than in the data. Give it flag_values in both.")
