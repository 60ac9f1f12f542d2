"""Fitting a model to the bins of a variogram."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.cf.results.records import recorded_options
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, require_choice, require_flag, warn
from xgeostat.inputs.timeline import is_space_time
from xgeostat.methods.fitting import coregionalization, space_time
from xgeostat.methods.fitting.least_squares import AUTOMATIC_FAMILIES, WEIGHTS, Empirical, fit_least_squares
from xgeostat.methods.fitting.parameters import Fixed, candidates
from xgeostat.models import internal
from xgeostat.models.base import Model, Term
from xgeostat.models.table import require_valid
from xgeostat.variography.fit_heights import is_turned
from xgeostat.variography.stored_bins import between_variables, filled_bins


def announced(model: Model) -> Model:
    """The model, after warning of what its report holds."""
    for message in model.report.warnings if model.report else ():
        warn(message)
    return model


def fitted(
    data: xr.Dataset | xr.DataArray,
    model: Any,
    *,
    weights: str | None = "count/distance2",
    fixed: Fixed = (),
    anisotropic: bool = False,
    curve: Callable[[Term], Floats] | None = None,
    errors: float = 0.0,
) -> Model:
    """`curve` gives a term's γ in every bin, if not that of points. `errors` is the part of γ known to be noise."""
    dataset = as_dataset(data)
    weights = require_choice("weights", "none" if weights is None else weights, WEIGHTS)
    options, in_time = recorded_options(dataset), "time_lag" in dataset.dims
    names = [str(name) for name in dataset["variable"].values] if {"variable", "other"} <= set(dataset.dims) else []
    if not names and {"variable", "other"} & set(dataset.dims):
        raise GeostatError(
            'Select along both variable and other, as in .sel(variable="a", other="a"), or along neither.'
        )
    if in_time and anisotropic:
        raise GeostatError("Anisotropy is not fitted together with time. Fit it at one lag, and give it in the start.")
    if not in_time and is_space_time(model):
        raise GeostatError("A space-time model needs lags in time. Make the variogram with time_lags=5, say.")
    starts = coregionalization.starting_points(model, names) if names else []
    choices = [one for one, _ in starts] or (
        space_time.starting_points(model) if in_time else candidates(model, AUTOMATIC_FAMILIES)
    )
    dimensions = options.get("dimensions", 1)
    for choice in choices:
        if choice.given or not in_time:
            require_valid(choice.model, dimensions, points=curve is None)
    bins = filled_bins(
        dataset, options, require_flag("anisotropic", anisotropic), any(is_turned(one.model) for one in choices)
    )
    unit = units.length_unit(dataset["distance"].attrs.get("units"))
    choices = [dataclasses.replace(choice, model=internal.in_unit(choice.model, unit)) for choice in choices]

    if names:
        paired = [(choice, matrices) for choice, (_, matrices) in zip(choices, starts, strict=True)]
        best, report = coregionalization.fit_coregionalization(
            between_variables(bins, names), paired, weights, fixed, bins.axes
        )
    elif in_time:
        days = bins["time_distance" if "time_distance" in bins.dataset.coords else "time_lag"]
        lagged = space_time.TimeEmpirical(bins["distance"], days, bins["gamma"], bins["count"], bins.ways, dimensions)
        best, report = space_time.fit_space_time(lagged, choices, weights, fixed)
    else:
        curve_of = bins.curve if curve is None else lambda term: np.asarray(curve(term)[bins.filled])
        empirical = Empirical(bins["distance"], bins["gamma"], bins["count"], curve_of, errors)
        best, report = fit_least_squares(empirical, choices, weights, fixed, bins.axes)
    report = dataclasses.replace(
        report, **{name: options[name] for name in ("trend", "covariates", "transform") if name in options}
    )
    return internal.as_fitted(best, unit, report)
