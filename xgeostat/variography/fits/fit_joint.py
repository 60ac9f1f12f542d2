"""Fitting to observations of several variables, or in space and time, by way of their variograms."""

import dataclasses
import math
from collections.abc import Sequence

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.graph.validation import cross_validate
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Models
from xgeostat.methods.fitting import space_time
from xgeostat.methods.fitting.coregionalization import SINGULAR, starting_points
from xgeostat.methods.fitting.parameters import Fixed
from xgeostat.methods.solvers.local import LocalSolver
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.table import tabulate
from xgeostat.units import SECONDS_PER_DAY
from xgeostat.variography import joint_variograms, pair_sums
from xgeostat.variography.bins import directions_for_anisotropy, read_binning
from xgeostat.variography.fits import fit_bins
from xgeostat.variography.fits.fit_checks import checked_for_flatness
from xgeostat.variography.fits.fit_heights import Heights, valid_families
from xgeostat.variography.time_lags import growing_lags

_TIME_LAGS = 6
_NEAR_BINS = 5
# What the covariances between variables may be multiplied by.
_LOOSENINGS = (1.0, 0.99, 0.97, 0.93)
# About how many values are held out to choose among those.
_HELD_OUT = 10_000


def in_time(observed: Observed, families: Models, method: str, fixed: Fixed, anisotropic: bool | None) -> Model:
    """Fit a space-time model to the variogram with lags in time."""
    heights = Heights.for_fit([observed.as_one_map()], space_time.starting_points(families), method, fixed, anisotropic)
    binning = read_binning(observed, in_time=True, gain=heights.gain)
    if observed.report_times is None:
        bins = joint_variograms.between_times(observed, binning, _TIME_LAGS)
    else:
        lags = growing_lags(observed.report_times.seconds[observed.sites.rows]) / SECONDS_PER_DAY
        bins = _until_level(joint_variograms.between_times(observed, binning, lags).compute())
    without_errors = np.maximum(bins["gamma"].data - observed.mean_error, 0)
    bins["gamma"] = bins["gamma"].copy(data=without_errors)
    model = fit_bins.fitted(bins, families, fixed=fixed, anisotropic=bool(anisotropic))
    return fit_bins.announced(checked_for_flatness(heights.restored(model), observed))


def _until_level(bins: xr.Dataset) -> xr.Dataset:
    """The variogram up to the time lag beyond which near places grow no more unlike. Later ones show only seasons."""
    near = bins.isel(lag=slice(_NEAR_BINS))
    others = [dim for dim in near["gamma"].dims if dim != "time_lag"]
    gamma = ((near["gamma"] * near["count"]).sum(others) / near["count"].sum(others).clip(1)).values
    first_level = int(np.argmax(gamma >= 0.9 * gamma.max()))
    return bins.isel(time_lag=slice(max(_TIME_LAGS, first_level + 1) + 1))


def of_variables(
    variables: Sequence[Observed],
    families: Models,
    method: str = "auto",
    fixed: Fixed = (),
    anisotropic: bool | None = None,
) -> Model:
    """Fit a coregionalization to the variograms and cross-variograms of several variables."""
    first = variables[0]
    names = [str(observed.values.name) for observed in variables]
    starts = [start for start, _ in starting_points(families, names)]
    heights = Heights.for_fit(variables, starts, method, fixed, anisotropic)
    if anisotropic or heights.gain != 1:
        families = valid_families(families, first)
    directions = directions_for_anisotropy(first) if anisotropic else None
    binning = read_binning(first, directions=directions, gain=heights.gain)
    bins = joint_variograms.between_variables(variables, binning).compute()
    bins["gamma"] = _without_errors(bins["gamma"].variable, variables)

    model = fit_bins.fitted(bins, families, fixed=fixed, anisotropic=bool(anisotropic))
    densest = max(variables, key=lambda observed: observed.site_count)
    model = checked_for_flatness(heights.restored(model), densest)
    assert isinstance(model, Coregionalization)
    if method == "auto" and not fixed:
        model = _loosened(model, variables)
    return fit_bins.announced(model)


def _without_errors(gamma: xr.Variable, variables: Sequence[Observed]) -> xr.Variable:
    """γ less the known error variances. Errors are independent, so they add only to each variable's own variogram."""
    errors = xr.Variable(("variable", "other"), np.diag([observed.mean_error for observed in variables]))
    reduced = gamma.where(errors == 0, (gamma - errors).clip(0))
    return gamma.copy(data=reduced.transpose(*gamma.dims).data)


def _loosened(model: Coregionalization, variables: Sequence[Observed]) -> Model:
    """The model with the covariances between variables weakened as far as cross-validation suggests.

    Least squares can end on a perfect correlation, which amplifies noise.
    """
    first = variables[0]
    samples = []
    for observed in variables:
        drawn, _ = pair_sums.sampled(observed, seed=0)
        drawn = _some_steps(drawn, first.site_count)
        samples.append(drawn.observations(dict.fromkeys(drawn.step_dims, -1)))
    metric = PLAIN
    if first.space.reference.axes == 3:
        metric = Metric.of_model(tabulate(model, first.space.frame), first.space)

    trials = []
    scores = []
    for factor in _LOOSENINGS:
        shares = np.where(np.eye(len(variables)), 1.0, factor)
        trial = Coregionalization(model.variables, [(part, sills * shares) for part, sills in model.components])
        recipe = Recipe(
            trial,
            first.space,
            first.trend,
            None,
            Neighborhood(16),
            (LocalSolver(),),
            transform=first.transform,
            metric=metric,
        )
        trials.append(trial)
        scores.append([da.nansum(crps) for _, _, _, crps, _, _ in cross_validate(recipe, samples, None, None, None)])
    relative = np.log(np.maximum(dask.compute(*scores), 1e-300)).mean(axis=1)
    # The least change that comes within half a percent of the best score.
    best = int(np.argmax(relative <= relative.min() + 0.005))

    assert model.report is not None
    warnings = tuple(message for message in model.report.warnings if message != SINGULAR)
    notes = model.report.notes
    if best:
        notes += (f"Covariances between variables were multiplied by {_LOOSENINGS[best]}, which validated best.",)
    return internal.with_report(trials[best], dataclasses.replace(model.report, warnings=warnings, notes=notes))


def _some_steps(observed: Observed, sites: int) -> Observed:
    """Steps at random, enough for about `_HELD_OUT` values at this many sites."""
    steps = max(1.0, _HELD_OUT / sites)
    per_dimension = math.ceil(steps ** (1 / max(1, len(observed.step_dims))))
    generator = np.random.default_rng(0)
    chosen = {dim: np.sort(generator.permutation(size)[:per_dimension]) for dim, size in observed.step_sizes.items()}
    return observed.with_steps(observed.step_dims, chosen)
