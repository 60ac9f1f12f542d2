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
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting import space_time
from xgeostat.methods.fitting.coregionalization import SINGULAR, starting_points
from xgeostat.methods.fitting.parameters import Fixed
from xgeostat.methods.solvers.local import LocalSolver
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.table import tabulate
from xgeostat.variography import fit_bins, joint_variograms, pair_sums
from xgeostat.variography.bins import directions_for_anisotropy, read_binning
from xgeostat.variography.fit_checks import checked_for_flatness
from xgeostat.variography.fit_heights import Heights, valid_families

_TIME_LAGS = 6
# What the covariances between variables may be multiplied by, and about how many values judge that.
_LOOSENINGS, _HELD_OUT = (1.0, 0.99, 0.97, 0.93), 10_000


def in_time(observed: Observed, families: Any, method: str, fixed: Fixed, anisotropic: bool | None) -> Model:
    heights = Heights.for_fit([observed], space_time.starting_points(families), method, fixed, anisotropic)
    bins = joint_variograms.between_times(observed, read_binning(observed, in_time=True, gain=heights.gain), _TIME_LAGS)
    bins["gamma"] = bins["gamma"].copy(data=np.maximum(bins["gamma"].data - observed.mean_error, 0))
    model = fit_bins.fitted(bins, families, fixed=fixed, anisotropic=bool(anisotropic))
    return fit_bins.announced(checked_for_flatness(heights.restored(model), observed))


def of_variables(
    fields: Sequence[Observed], families: Any, method: str = "auto", fixed: Fixed = (), anisotropic: bool | None = None
) -> Model:
    starts = [start for start, _ in starting_points(families, [str(observed.values.name) for observed in fields])]
    heights = Heights.for_fit(fields, starts, method, fixed, anisotropic)
    if anisotropic or heights.gain != 1:
        families = valid_families(families, fields[0])
    directions = directions_for_anisotropy(fields[0]) if anisotropic else None
    binning = read_binning(fields[0], directions=directions, gain=heights.gain)
    bins = joint_variograms.between_variables(fields, binning).compute()
    errors = xr.Variable(("variable", "other"), np.diag([observed.mean_error for observed in fields]))
    gamma = bins["gamma"].variable
    bins["gamma"] = gamma.copy(data=gamma.where(errors == 0, (gamma - errors).clip(0)).transpose(*gamma.dims).data)
    model = fit_bins.fitted(bins, families, fixed=fixed, anisotropic=bool(anisotropic))
    model = checked_for_flatness(heights.restored(model), max(fields, key=lambda observed: observed.site_count))
    assert isinstance(model, Coregionalization)
    return fit_bins.announced(_loosened(model, fields) if method == "auto" and not fixed else model)


def _loosened(model: Coregionalization, fields: Sequence[Observed]) -> Coregionalization:
    """Least squares can end on a perfect correlation, which amplifies noise. Validation says how far to back off."""
    samples = [_some_steps(pair_sums.sampled(observed, 0)[0], fields[0].site_count) for observed in fields]
    sources, first = [one.observations(dict.fromkeys(one.step_dims, -1)) for one in samples], fields[0]
    trials, scores = [], []
    metric = PLAIN
    if first.space.reference.axes == 3:
        metric = Metric.of_model(tabulate(model, first.space.frame), first.space)
    for factor in _LOOSENINGS:
        shares = np.where(np.eye(len(fields)), 1.0, factor)
        trials.append(Coregionalization(model.variables, [(part, B * shares) for part, B in model.components]))
        recipe = Recipe(
            trials[-1],
            first.space,
            first.trend,
            None,
            Neighborhood(16),
            (LocalSolver(),),
            transform=first.transform,
            metric=metric,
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
    return internal.with_report(trials[best], report)


def _some_steps(observed: Observed, sites: int) -> Observed:
    each = max(1.0, _HELD_OUT / sites) ** (1 / max(1, len(observed.step_dims)))
    generator = np.random.default_rng(0)
    chosen = {dim: np.sort(generator.permutation(size)[: math.ceil(each)]) for dim, size in observed.step_sizes.items()}
    return observed.with_steps(observed.step_dims, chosen)
