"""Fitting to observations of several variables, or in space and time, by way of their variograms."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.graph.validation import cross_validate
from xgeostat.methods import space_time_fit
from xgeostat.methods.coregionalization_fit import SINGULAR, starting_points
from xgeostat.methods.parameters import Fixed
from xgeostat.methods.recipe import Recipe
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.table import tabulate
from xgeostat.operations import cross_variogram, fit_variogram, pair_sums
from xgeostat.operations.binning import directions_for_anisotropy, read_binning
from xgeostat.operations.field import Field
from xgeostat.operations.fit_checks import checked_for_flatness
from xgeostat.operations.fit_heights import Heights, valid_families

_TIME_LAGS = 6
# What the covariances between variables may be multiplied by, and about how many values judge that.
_LOOSENINGS, _HELD_OUT = (1.0, 0.99, 0.97, 0.93), 10_000


def in_time(field: Field, families: Any, method: str, fixed: Fixed, anisotropic: bool | None) -> Model:
    heights = Heights.for_fit([field], space_time_fit.starting_points(families), method, fixed, anisotropic)
    bins = cross_variogram.between_times(field, read_binning(field, in_time=True, gain=heights.gain), _TIME_LAGS)
    bins["gamma"] = bins["gamma"].copy(data=np.maximum(bins["gamma"].data - field.mean_error, 0))
    model = fit_variogram.fitted(bins, families, fixed=fixed, anisotropic=bool(anisotropic))
    return fit_variogram.announced(checked_for_flatness(heights.restored(model), field))


def of_variables(
    fields: Sequence[Field], families: Any, method: str = "auto", fixed: Fixed = (), anisotropic: bool | None = None
) -> Model:
    starts = [start for start, _ in starting_points(families, [str(field.values.name) for field in fields])]
    heights = Heights.for_fit(fields, starts, method, fixed, anisotropic)
    if anisotropic or heights.gain != 1:
        families = valid_families(families, fields[0])
    directions = directions_for_anisotropy(fields[0]) if anisotropic else None
    binning = read_binning(fields[0], directions=directions, gain=heights.gain)
    bins = cross_variogram.between_variables(fields, binning).compute()
    errors = xr.Variable(("variable", "other"), np.diag([field.mean_error for field in fields]))
    gamma = bins["gamma"].variable
    bins["gamma"] = gamma.copy(data=gamma.where(errors == 0, (gamma - errors).clip(0)).transpose(*gamma.dims).data)
    model = fit_variogram.fitted(bins, families, fixed=fixed, anisotropic=bool(anisotropic))
    model = checked_for_flatness(heights.restored(model), max(fields, key=lambda field: field.site_count))
    assert isinstance(model, Coregionalization)
    return fit_variogram.announced(_loosened(model, fields) if method == "auto" and not fixed else model)


def _loosened(model: Coregionalization, fields: Sequence[Field]) -> Coregionalization:
    """Least squares can end on a perfect correlation, which amplifies noise. Validation says how far to back off."""
    samples = [_some_steps(pair_sums.sampled(field, 0)[0], fields[0].site_count) for field in fields]
    sources, first = [one.observations(dict.fromkeys(one.step_dims, -1)) for one in samples], fields[0]
    trials, scores = [], []
    metric = PLAIN
    if first.space.reference.axes == 3:
        metric = Metric.of_model(tabulate(model, first.space.frame), first.space)
    for factor in _LOOSENINGS:
        shares = np.where(np.eye(len(fields)), 1.0, factor)
        trials.append(Coregionalization(model.variables, [(part, B * shares) for part, B in model.components]))
        recipe = Recipe(
            trials[-1], first.space, first.trend, None, Neighborhood(16), 0, transform=first.transform, metric=metric
        )
        scores.append([da.nansum(crps) for _, _, _, crps, _, _ in cross_validate(recipe, sources, None, None, None)])
    relative = np.log(np.maximum(dask.compute(*scores), 1e-300)).mean(axis=1)
    best = int(np.argmax(relative <= relative.min() + 0.005))
    assert model.report is not None
    note = f"Covariances between variables were multiplied by {_LOOSENINGS[best]}, which validated best."
    report = dataclasses.replace(
        model.report,
        warnings=tuple(message for message in model.report.warnings if message != SINGULAR),
        notes=model.report.notes + (note,) * bool(best),
    )
    return trials[best]._replace(report=report)


def _some_steps(field: Field, sites: int) -> Field:
    each = max(1.0, _HELD_OUT / sites) ** (1 / max(1, len(field.step_dims)))
    generator = np.random.default_rng(0)
    chosen = {dim: np.sort(generator.permutation(size)[: math.ceil(each)]) for dim, size in field.step_sizes.items()}
    return field.with_steps(field.step_dims, chosen)
