"""The `aggregate` verb: means, sums and classes of a grid's cells over other cells or over polygons."""

import dataclasses
from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import dask.array as da
import xarray as xr

from xgeostat._types import DaskArray
from xgeostat.cf.description import Description, describe
from xgeostat.cf.names import companion
from xgeostat.cf.places.meshes import with_mesh_bounds
from xgeostat.cf.results.coordinates import place_coordinates, step_coordinates
from xgeostat.cf.results.labels import Labels, status_attributes
from xgeostat.cf.values import directions
from xgeostat.cf.values.classes import CATEGORY, Classified, checked, describe_classes, find_categories
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, require_choice, require_number, warn
from xgeostat.geometry.areas.faces import Faces
from xgeostat.graph.areas.aggregation import ROUND_OFF
from xgeostat.graph.areas.weighting import WeightedAggregation
from xgeostat.inputs.areas.weights import with_weights
from xgeostat.inputs.arrays import unread
from xgeostat.inputs.gridded import Gridded
from xgeostat.inputs.options import WeightGrid
from xgeostat.inputs.places import target_shapes
from xgeostat.inputs.reader import as_components
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.table import require_valid
from xgeostat.status import Status

Attributes: TypeAlias = dict[str, object]
Variables: TypeAlias = dict[str, tuple[DaskArray, Attributes]]

_CURE = "For the error of a mean over an area, use block_krige on the observations."


class _Request(NamedTuple):
    """The arguments of the call, as the user gave them."""

    onto: object
    how: str
    min_coverage: float
    weights: WeightGrid
    data: xr.Dataset | xr.DataArray


def run(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    onto: object,
    how: str,
    min_coverage: float,
    model: Model | None,
    weights: WeightGrid,
) -> xr.Dataset:
    require_choice("how", how, ["mean", "sum", "mode", "fraction"])
    _check_options(how, min_coverage, model)
    if model is not None and weights is not None:
        raise GeostatError("model gives the error of a mean by area. For that of a weighted mean, use block_krige.")
    request = _Request(onto, how, float(min_coverage), weights, data)
    data = with_mesh_bounds(as_dataset(data, "the data"), var)
    if how in ("mode", "fraction"):
        return _of_classes(describe_classes(data, var), request)
    return _of_amounts(describe(data, var), request, model)


class _Aggregate:
    """A variable on its grid, the shapes that it is aggregated over, and the labels of the result."""

    def __init__(self, layout: Description, request: _Request) -> None:
        dataset = layout.dataset
        spatial_axes = layout.spatial_axes
        step_dims = layout.step_dims
        self.grid = Gridded(dataset, layout.name, spatial_axes, repr(layout.name))
        places = target_shapes(request.onto, spatial_axes)
        places = with_weights(places, request.weights, spatial_axes, request.data, request.onto)
        self.aggregation = self.grid.aggregation(layout.values, places)
        step_labels = step_coordinates(dataset, spatial_axes, step_dims)
        place_labels = place_coordinates(places.dataset, places.spatial_axes, spatial_axes.reference)
        dims = step_dims + places.spatial_axes.dims
        self.labels = Labels.join(layout.values, step_labels, place_labels, dims, dataset, places.dataset)
        self.min_coverage = request.min_coverage
        self.record = {"how": request.how, "min_coverage": request.min_coverage, **places.weight_record}
        self.covered = "area" if request.weights is None or request.how == "sum" else "weight"

    def where_covered(self, values: DaskArray, coverage: DaskArray) -> DaskArray:
        return da.where(coverage >= self.min_coverage - ROUND_OFF, values, float("nan"))

    def variables(self, values: DaskArray, attrs: Attributes, coverage: DaskArray) -> Variables:
        """The result's main variable, and those that say how far it can be trusted."""
        name = self.labels.name
        long_name = f"share of the {self.covered} that has a value of {name}"
        variables: Variables = {
            name: (self.where_covered(values, coverage), attrs),
            # A copy, because dask can optimise away a result that another result is made from.
            f"{name}_coverage": (coverage + 0.0, {"long_name": long_name, "units": "1"}),
        }
        if isinstance(self.aggregation, WeightedAggregation):
            status = da.where(self.aggregation.totals > 0, Status.OK.value, Status.NO_WEIGHT.value).astype("int8")
            status_attrs = status_attributes(name) | {"long_name": f"aggregation status of {self.labels.subject}"}
            variables[f"{name}_status"] = da.broadcast_to(status, coverage.shape, coverage.chunks), status_attrs
        return variables


def _of_amounts(layout: Description, request: _Request, model: Model | None) -> xr.Dataset:
    how = request.how
    refused_for_directions = 'how="sum"' if how == "sum" else None
    dataset, circle = as_components(layout.dataset, layout.name, refused_for_directions)
    _check_for_kriging_variance(dataset, layout.name)
    call = _Aggregate(dataclasses.replace(layout, dataset=dataset), request)
    labels = call.labels
    values, coverage = call.aggregation.mean() if how == "mean" else call.aggregation.sum()
    variables = call.variables(values, labels.value_attributes(how), coverage)
    if model is not None:
        if isinstance(call.grid.cells, Faces):
            raise GeostatError(
                "model gives the error of a mean over a grid, not over unstructured cells. Leave it out."
            )
        reference = layout.spatial_axes.reference.working()
        space = call.grid.space(reference)
        model = internal.in_unit(model, reference.length_unit)
        require_valid(model, space.dimensions, points=False)
        variance = call.where_covered(call.aggregation.variance(model, space, call.grid.centers), coverage)
        long_name = f"error variance of {labels.subject} as the mean over the whole area"
        variables[f"{labels.name}_variance"] = variance, labels.variance_attributes(long_name)
    out = labels.dataset(variables, "aggregate", call.record, model)
    return directions.recombined(out, labels.name, circle)


def _of_classes(classified: Classified, request: _Request) -> xr.Dataset:
    how = request.how
    layout = classified.layout
    values = checked(classified)
    layout = dataclasses.replace(layout, dataset=layout.dataset.assign({layout.name: values.variable}))
    call = _Aggregate(layout, request)
    labels = call.labels
    if how == "mode":
        mode, coverage = call.aggregation.mode()
        variables = call.variables(mode, labels.value_attributes(how) | classified.flag_attributes(), coverage)
        return classified.with_words(labels.dataset(variables, "aggregate", call.record, None), labels.name)

    classes = find_categories(classified, values.copy(data=unread(values.variable).data))
    fractions, coverage = call.aggregation.fractions(classes)
    attrs: Attributes = {"long_name": f"share of each class of {labels.subject}", "units": "1"}
    attrs["cell_methods"] = "area: mean"
    categories = classified.categories(classes)
    by_category = labels.with_leading(categories.variables[CATEGORY])
    variables = call.variables(fractions, attrs, coverage)
    return by_category.dataset(variables, "aggregate", call.record, None).assign_coords(categories.coords)


def _check_options(how: str, min_coverage: float, model: Model | None) -> None:
    if not 0 <= require_number("min_coverage", min_coverage) <= 1:
        raise GeostatError(f"min_coverage is {min_coverage!r}, but is a share of the area. Give a number from 0 to 1.")
    if not isinstance(model, Model | None) or (model and how != "mean"):
        raise GeostatError('model gives the error of a mean. Give a Model with how="mean", or leave it out.')
    if model is not None and not internal.is_stationary(model):
        raise GeostatError(
            "aggregate needs a model that is the same everywhere. Use block_krige from the cells' centres."
        )


def _check_for_kriging_variance(dataset: xr.Dataset, name: Hashable) -> None:
    """Refuse to average a kriging variance, and warn that the variance beside a kriged estimate is left out."""
    attributes = dataset[name].attrs
    is_variance = str(attributes.get("long_name")).startswith(("kriging variance", "covariance of the kriging"))
    if is_variance:
        raise GeostatError(f"The mean of a kriging variance is not the variance of the mean. {_CURE}")
    is_kriged = companion(dataset, name, "status") in dataset and "ancillary_variables" in attributes
    if is_kriged and companion(dataset, name, "variance"):
        warn(f"{name}_variance is left out: the mean of a kriging variance is not the variance of the mean. {_CURE}")
