"""The `aggregate` verb: means and sums of a grid's cells over other cells or over polygons."""

from collections.abc import Hashable

import dask.array as da
import xarray as xr

from xgeostat.cf.description import describe
from xgeostat.cf.names import companion
from xgeostat.cf.results.coordinates import place_coordinates, step_coordinates
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.values import directions
from xgeostat.cf.variables import split_dims
from xgeostat.errors import GeostatError, require_choice, require_number, warn
from xgeostat.graph.aggregation import ROUND_OFF
from xgeostat.inputs.gridded import Gridded
from xgeostat.inputs.places import target_shapes
from xgeostat.inputs.reader import as_components
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.table import require_valid

_CURE = "For the error of a mean over an area, use block_krige on the observations."


def run(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    onto: object,
    how: str,
    min_coverage: float,
    model: Model | None,
) -> xr.Dataset:
    require_choice("how", how, ["mean", "sum"])
    layout = describe(data, var)
    name = layout.name
    spatial_axes = layout.spatial_axes
    refused_for_directions = 'how="sum"' if how == "sum" else None
    dataset, circle = as_components(layout.dataset, name, refused_for_directions)
    values = dataset[name]
    step_dims = split_dims(values, spatial_axes)
    _check_options(how, min_coverage, model)
    _check_for_kriging_variance(dataset, name)

    grid = Gridded(dataset, name, spatial_axes, repr(name))
    places = target_shapes(onto, spatial_axes)
    aggregation = grid.aggregation(values, places)
    result, coverage = aggregation.mean() if how == "mean" else aggregation.sum()
    enough = coverage >= min_coverage - ROUND_OFF

    step_labels = step_coordinates(dataset, spatial_axes, step_dims)
    place_labels = place_coordinates(places.dataset, places.spatial_axes, spatial_axes.reference)
    dims = step_dims + places.spatial_axes.dims
    labels = Labels.join(values, step_labels, place_labels, dims, dataset, places.dataset)
    coverage_attributes = {"long_name": f"share of the area that has a value of {name}", "units": "1"}
    variables = {
        labels.name: (da.where(enough, result, float("nan")), labels.value_attributes(how)),
        # A copy, because dask can optimise away a result that another result is made from.
        f"{name}_coverage": (coverage + 0.0, coverage_attributes),
    }
    if model is not None:
        reference = spatial_axes.reference.working()
        space = grid.space(reference)
        model = internal.in_unit(model, reference.length_unit)
        require_valid(model, space.dimensions, points=False)
        variance = da.where(enough, aggregation.variance(model, space, grid.centers), float("nan"))
        long_name = f"error variance of {labels.subject} as the mean over the whole area"
        variables[f"{name}_variance"] = variance, labels.variance_attributes(long_name)
    out = labels.dataset(variables, "aggregate", {"how": how, "min_coverage": float(min_coverage)}, model)
    return directions.recombined(out, labels.name, circle)


def _check_options(how: str, min_coverage: float, model: Model | None) -> None:
    if not 0 <= require_number("min_coverage", min_coverage) <= 1:
        raise GeostatError(f"min_coverage is {min_coverage!r}, but is a share of the area. Give a number from 0 to 1.")
    if not isinstance(model, Model | None) or (model and how == "sum"):
        raise GeostatError('model gives the error of a mean. Give a Model with how="mean", or leave it out.')


def _check_for_kriging_variance(dataset: xr.Dataset, name: Hashable) -> None:
    """Refuse to average a kriging variance, and warn that the variance beside a kriged estimate is left out."""
    attributes = dataset[name].attrs
    is_variance = str(attributes.get("long_name")).startswith(("kriging variance", "covariance of the kriging"))
    if is_variance:
        raise GeostatError(f"The mean of a kriging variance is not the variance of the mean. {_CURE}")
    is_kriged = companion(dataset, name, "status") in dataset and "ancillary_variables" in attributes
    if is_kriged and companion(dataset, name, "variance"):
        warn(f"{name}_variance is left out: the mean of a kriging variance is not the variance of the mean. {_CURE}")
