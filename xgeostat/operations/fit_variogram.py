"""The `fit_variogram` verb."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xgeostat import units
from xgeostat._types import Floats
from xgeostat.cf.results import recorded_options
from xgeostat.cf.variables import as_dataset
from xgeostat.cf.variograms import VARIABLES, read_bins
from xgeostat.errors import GeostatError, require_choice, warn
from xgeostat.methods.least_squares import AUTOMATIC_FAMILIES, WEIGHTS, Empirical, fit_least_squares
from xgeostat.methods.parameters import Fixed, candidates
from xgeostat.models.base import Model, Term, nest
from xgeostat.models.table import require_valid


def run(
    data: xr.Dataset | xr.DataArray,
    model: Any = "auto",
    *,
    weights: str | None = "count/distance2",
    fixed: Fixed = (),
    curve: Callable[[Term], Floats] | None = None,
    errors: float = 0.0,
) -> Model:
    """`curve` gives a term's γ in every bin, if not that of points. `errors` is the part of γ known to be noise."""
    dataset = as_dataset(data)
    weights = require_choice("weights", "none" if weights is None else weights, WEIGHTS)
    choices, options = candidates(model, AUTOMATIC_FAMILIES), recorded_options(dataset)
    for choice in choices:
        require_valid(choice.model, options.get("dimensions", 1), points=curve is None)
    bins = read_bins(dataset)
    unit = units.length_unit(bins["distance"].attrs.get("units"))
    choices = [dataclasses.replace(choice, model=choice.model._in_unit(unit)) for choice in choices]

    gamma, count, distance = (
        np.asarray(entry, float).ravel() for entry in xr.broadcast(*(bins[name] for name in VARIABLES))
    )
    filled = (count > 0) & np.isfinite(gamma + distance)
    gamma, count, distance = gamma[filled], count[filled], distance[filled]
    if (gamma < 0).any() or (distance < 0).any():
        raise GeostatError("The variogram has a negative gamma or distance, which no data can give. Check its values.")
    # Coincident pairs differ by the nugget, so they are fitted with the limit of γ at 0.
    lags = np.maximum(distance, 1e-100)
    empirical = Empirical(
        distance, gamma, count, lambda term: term.variogram(lags) if curve is None else curve(term)[filled], errors
    )
    fitted, report = fit_least_squares(empirical, choices, weights, fixed)
    report = dataclasses.replace(report, trend=options.get("trend", 0), covariates=options.get("covariates", ()))
    for message in report.warnings:
        warn(message)
    return nest(fitted._terms, unit, report)
