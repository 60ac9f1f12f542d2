"""The `aggregate` verb."""

from collections.abc import Hashable
from typing import Any

import dask.array as da
import xarray as xr

from xgeostat.cf.description import describe
from xgeostat.cf.names import companion
from xgeostat.cf.results.coordinates import place_coordinates, step_coordinates
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.values import directions
from xgeostat.cf.variables import split_dims
from xgeostat.errors import GeostatError, require_choice, require_number, warn
from xgeostat.geometry.reach import sample_points
from xgeostat.geometry.space import Space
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
    onto: Any,
    how: str,
    min_coverage: float,
    model: Model | None,
) -> xr.Dataset:
    require_choice("how", how, ["mean", "sum"])
    layout = describe(data, var)
    name, spatial_axes = layout.name, layout.spatial_axes
    dataset, circle = as_components(layout.dataset, name, 'how="sum"' if how == "sum" else None)
    values = dataset[name]
    step_dims = split_dims(values, spatial_axes)
    if not 0 <= require_number("min_coverage", min_coverage) <= 1:
        raise GeostatError(f"min_coverage is {min_coverage!r}, but is a share of the area. Give a number from 0 to 1.")
    if not isinstance(model, Model | None) or (model and how == "sum"):
        raise GeostatError('model gives the error of a mean. Give a Model with how="mean", or leave it out.')
    if str(values.attrs.get("long_name")).startswith(("kriging variance", "covariance of the kriging")):
        raise GeostatError(f"The mean of a kriging variance is not the variance of the mean. {_CURE}")
    is_kriged = companion(dataset, name, "status") in dataset and "ancillary_variables" in values.attrs
    if is_kriged and companion(dataset, name, "variance"):
        warn(f"{name}_variance is left out: the mean of a kriging variance is not the variance of the mean. {_CURE}")

    source, places = Gridded(dataset, name, spatial_axes, repr(name)), target_shapes(onto, spatial_axes)
    aggregation = source.aggregation(values, places)
    result, coverage = aggregation.mean() if how == "mean" else aggregation.sum()
    enough = coverage >= min_coverage - ROUND_OFF
    steps, dims = step_coordinates(dataset, spatial_axes, step_dims), step_dims + places.spatial_axes.dims
    labels = Labels.join(
        values,
        steps,
        place_coordinates(places.dataset, places.spatial_axes, spatial_axes.reference),
        dims,
        dataset,
        places.dataset,
    )
    variables = {
        labels.name: (da.where(enough, result, float("nan")), labels.value_attributes(how)),
        # A copy, because dask can optimise away a result that another result is made from.
        f"{name}_coverage": (
            coverage + 0.0,
            {"long_name": f"share of the area that has a value of {name}", "units": "1"},
        ),
    }
    if model is not None:
        reference = spatial_axes.reference.working()
        space = Space.around(sample_points(source.centers.coordinates, spatial_axes.reference, reference), reference)
        model = internal.in_unit(model, reference.length_unit)
        require_valid(model, space.dimensions, points=False)
        variance = da.where(enough, aggregation.variance(model, space, source.centers), float("nan"))
        long_name = f"error variance of {labels.subject} as the mean over the whole area"
        variables[f"{name}_variance"] = variance, labels.variance_attributes(long_name)
    out = labels.dataset(variables, "aggregate", {"how": how, "min_coverage": float(min_coverage)}, model)
    return directions.recombined(out, labels.name, circle)
