"""Fitting a model to the bins of a variogram."""

import dataclasses
from collections.abc import Callable, Iterable

import xarray as xr

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.cf.results.records import recorded_options
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, require_choice, require_flag, warn
from xgeostat.inputs.options import Models
from xgeostat.inputs.times.timeline import is_space_time
from xgeostat.methods.fitting import coregionalization, space_time
from xgeostat.methods.fitting.least_squares import AUTOMATIC_FAMILIES, WEIGHTS, fit_least_squares
from xgeostat.methods.fitting.parameters import Candidate, Fixed, candidates
from xgeostat.models import internal
from xgeostat.models.base import Model, Term
from xgeostat.models.table import require_valid
from xgeostat.variography.stored_bins import between_times, between_variables, filled_bins, of_one_variable


def announced(model: Model) -> Model:
    """Issue the warnings that a fitted model's report holds, and return the model."""
    if model.report:
        for message in model.report.warnings:
            warn(message)
    return model


def fitted(
    data: xr.Dataset | xr.DataArray,
    model: Models,
    *,
    weights: str | None = "count/distance2",
    fixed: Fixed = (),
    anisotropic: bool = False,
    curve: Callable[[Term], Floats] | None = None,
    errors: float = 0.0,
) -> Model:
    """Fit a model by least squares to a variogram: of one variable, of several, or with lags in time.

    `curve` gives a term's γ in every bin, if not that of points. `errors` is the part of γ known to be noise.
    """
    dataset = as_dataset(data)
    weights = require_choice("weights", "none" if weights is None else weights, WEIGHTS)
    options = recorded_options(dataset)
    names = _variable_names(dataset)
    in_time = "time_lag" in dataset.dims
    if in_time and anisotropic:
        raise GeostatError("Anisotropy is not fitted together with time. Fit it at one lag, and give it in the start.")
    if not in_time and is_space_time(model):
        raise GeostatError("A space-time model needs lags in time. Make the variogram with time_lags=5, say.")

    if names:
        starts = coregionalization.starting_points(model, names)
        choices = [choice for choice, _ in starts]
    elif in_time:
        choices = space_time.starting_points(model)
    else:
        choices = candidates(model, AUTOMATIC_FAMILIES)
    dimensions = options.get("dimensions", 1)
    for choice in choices:
        if choice.given or not in_time:
            require_valid(choice.model, dimensions, points=curve is None)
    start_is_turned = any(internal.has_anisotropy(choice.model) for choice in choices)
    bins = filled_bins(dataset, options, require_flag("anisotropic", anisotropic), start_is_turned)
    unit = units.length_unit(dataset["distance"].attrs.get("units"))
    choices = in_unit(choices, unit)

    if names:
        paired = [(choice, matrices) for choice, (_, matrices) in zip(choices, starts, strict=True)]
        crossed = between_variables(bins, names)
        best, report = coregionalization.fit_coregionalization(crossed, paired, weights, fixed, bins.axes)
    elif in_time:
        best, report = space_time.fit_space_time(between_times(bins, dimensions), choices, weights, fixed)
    else:
        best, report = fit_least_squares(of_one_variable(bins, curve, errors), choices, weights, fixed, bins.axes)
    inherited = {name: options[name] for name in ("trend", "covariates", "transform") if name in options}
    return internal.as_fitted(best, unit, dataclasses.replace(report, **inherited))


def in_unit(choices: Iterable[Candidate], unit: str | None) -> list[Candidate]:
    """The starting points of a fit, with their lengths in the unit of the data."""
    return [dataclasses.replace(choice, model=internal.in_unit(choice.model, unit)) for choice in choices]


def _variable_names(dataset: xr.Dataset) -> list[str]:
    """The variables of a cross-variogram. The variogram of one variable has none."""
    pair_dims = {"variable", "other"} & set(dataset.dims)
    names = []
    if len(pair_dims) == 2:
        names = [str(name) for name in dataset["variable"].values]
    if pair_dims and not names:
        raise GeostatError(
            'Select along both variable and other, as in .sel(variable="a", other="a"), or along neither.'
        )
    return names
