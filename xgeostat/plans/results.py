"""Labelling the arrays that a plan gives."""

from collections.abc import Sequence

import dask.array as da
import xarray as xr

from xgeostat._types import DaskArray
from xgeostat.cf.results.coordinates import place_coordinates
from xgeostat.cf.results.labels import Labels, kriging_variables, merged, with_quantiles
from xgeostat.cf.results.validation import validation_variables
from xgeostat.cf.values import directions
from xgeostat.cf.variables import conform
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import read_mask
from xgeostat.inputs.options import Mask
from xgeostat.methods.warps import gaussian_crps
from xgeostat.models.base import Model
from xgeostat.plans.call import Kriged, Record, Validated


def of_kriging(
    labels: Labels, kriged: Kriged, method: str, means_over: Sequence[str], circle: directions.Circle | None
) -> xr.Dataset:
    """Estimate, variance, status and quantiles of one variable. With a `circle`, they become those of a direction."""
    estimate, variance, status, *quantiles = kriged.arrays
    variables = kriging_variables(labels, means_over, estimate, variance, status)
    result = labels.dataset(variables, method, kriged.record, kriged.model)
    if quantiles:
        result = with_quantiles(result, labels, da.stack(quantiles), kriged.quantiles)
    return directions.recombined(result, labels.name, circle)


def of_simulation(labels: Labels, values: DaskArray, record: Record, model: Model) -> xr.Dataset:
    """Realisations, which also keep their seed in an attribute of its own."""
    attrs = labels.value_attributes() | {"seed": str(record["seed"])}
    return labels.dataset({labels.name: (values, attrs)}, "simulate", record, model)


def of_validation(variables: Sequence[Observed], validated: Validated, mask: Mask, record: Record) -> xr.Dataset:
    """The cross-validation of all variables, each at its own places. `record` has the options that the plan lacks."""
    results = []
    for observed, arrays in zip(variables, validated.by_variable, strict=True):
        dataset = observed.dataset
        dims = observed.step_dims + observed.spatial_axes.dims
        places = place_coordinates(dataset, observed.places.unrolled().spatial_axes, observed.spatial_axes.reference)
        labels = Labels.join(observed.values, observed.steps, places, dims, dataset)
        found = validation_variables(labels, *arrays)
        result = labels.dataset(found, "cross_validate", validated.record | record, validated.model)
        if observed.circle is not None:
            result = _validation_of_direction(result, labels.name, observed.circle)
        if mask is not None:
            wanted = conform(read_mask(dataset, mask), dataset, dims, "mask")
            result = result.where(wanted.fillna(0) != 0)
        results.append(in_layout_of(observed, result))
    return merged(results)


def in_layout_of(observed: Observed, result: xr.Dataset) -> xr.Dataset:
    """A result at moving sensors or at reports, with its dimensions in the order that their values have."""
    if not observed.moves and observed.report_times is None:
        return result
    dims = observed.values.dims
    variables = {name: entry.variable.transpose(..., *dims, missing_dims="ignore") for name, entry in result.items()}
    return result.assign(variables)


def _validation_of_direction(result: xr.Dataset, name: str, circle: directions.Circle) -> xr.Dataset:
    """Turn the validation of sine and cosine into that of the direction."""
    vectors = result.variables[name]
    predicted = circle.angles(vectors)
    seen = circle.angles(result.variables[f"{name}_observed"])
    variance = circle.variances(vectors, result.variables[f"{name}_variance"])
    residual = circle.difference(seen, predicted)
    crps = xr.apply_ufunc(gaussian_crps, residual, variance, dask="parallelized", output_dtypes=[float])
    variables = {
        name: predicted,
        f"{name}_observed": seen,
        f"{name}_variance": variance,
        f"{name}_residual": residual,
        f"{name}_crps": crps,
        f"{name}_zscore": residual / variance.where(variance > 0) ** 0.5,
    }
    return directions.without_components(result, variables)
