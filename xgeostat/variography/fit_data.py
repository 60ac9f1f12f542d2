"""Fitting a model to the observations of one variable, which is also what `model="auto"` stands for."""

import contextlib
import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_number
from xgeostat.geometry import supports
from xgeostat.graph.tasks import serial_blas, thread_count
from xgeostat.inputs.observed import AREA_NODES, Observed
from xgeostat.inputs.timeline import is_space_time
from xgeostat.methods.fitting import selection
from xgeostat.methods.fitting.least_squares import AUTOMATIC_FAMILIES, fit_least_squares
from xgeostat.methods.fitting.maximum_likelihood import Sample, fit_by_likelihood
from xgeostat.methods.fitting.parameters import Fixed, candidates
from xgeostat.methods.fitting.regularization import regularized_curve
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.table import require_valid
from xgeostat.variography import fit_bins, fit_joint, variograms
from xgeostat.variography.bins import directions_for_anisotropy, read_binning, stretched_diagonal
from xgeostat.variography.fit_checks import checked_for_flatness
from xgeostat.variography.fit_heights import Heights, settled_anisotropy, valid_families
from xgeostat.variography.fit_sample import load_sample

# Lags beyond this many areas say little about what happens inside one.
_AREAS_ACROSS = 12


def known_mean(observed: Observed, mean: float | None) -> float | None:
    if mean is not None and (observed.trend or observed.covariates):
        raise GeostatError("mean= says that the mean is known, so no trend or covariates can be estimated. Drop one.")
    return None if mean is None else require_number("mean", mean)


def of_observed(
    observed: Observed,
    families: Any,
    method: str = "auto",
    fixed: Fixed = (),
    anisotropic: bool | None = None,
    mean: float | None = None,
    targets: Floats | None = None,
    *,
    rescale: bool = False,
) -> Model:
    """`targets` are some of the places to be predicted, or None for the data's own gaps."""
    if is_space_time(families):
        return fit_joint.in_time(observed, families, method, fixed, anisotropic)
    automatic = isinstance(families, str) and families == "auto" and method == "auto" and not fixed
    if anisotropic or (anisotropic is None and method == "auto" and observed.areas is None):
        families = valid_families(families, observed)
    unit = observed.space.reference.length_unit
    choices = [
        dataclasses.replace(one, model=internal.in_unit(one.model, unit))
        for one in candidates(families, AUTOMATIC_FAMILIES)
    ]
    for choice in choices:
        require_valid(choice.model, observed.space.dimensions, points=observed.areas is None)
    if anisotropic and observed.space.reference.axes == 1:
        raise GeostatError("Data along a line have no anisotropy. Leave out anisotropic=True.")
    by_variogram = observed.areas is not None or not all(internal.is_bounded(choice.model) for choice in choices)
    if by_variogram and method in ("ml", "reml"):
        raise GeostatError(f'method="{method}" needs point data and a model with a sill. Use method="wls".')
    if observed.areas is not None:
        return _deconvolve(observed, families, fixed, anisotropic)
    anisotropic = settled_anisotropy(anisotropic, method, choices)
    by_variogram = by_variogram or method == "wls"
    heights = Heights()
    if by_variogram or anisotropic is False:
        heights = Heights.for_fit([observed], choices, method, fixed, anisotropic)

    if by_variogram:
        bins = _bins(observed, None, directional=bool(anisotropic), gain=heights.gain)
        model = fit_bins.fitted(bins, families, fixed=fixed, anisotropic=bool(anisotropic), errors=observed.mean_error)
    else:
        with serial_blas(), ThreadPoolExecutor(thread_count()) as pool:
            sample = load_sample(observed, mean, pool.map, bounded=automatic, standardized=rescale)
            if automatic:
                model, report = selection.select(sample, targets, _least_squares_rivals(sample), anisotropic)
            else:
                model, report = fit_by_likelihood(sample, choices, fixed, method != "ml", anisotropic)
        model = internal.as_fitted(model, unit, dataclasses.replace(report, **observed.options()))
    return fit_bins.announced(checked_for_flatness(heights.restored(model), observed, targets))


def _least_squares_rivals(sample: Sample) -> dict[str, Model]:
    """Likelihood can be led astray by data that are far from Gaussian, so variogram fits are tried as well."""
    rivals = {}
    if sample.variance > 0 and sample.data.values.shape[1] <= 5000:
        bins = variograms.of_sample(sample)
        for choice in candidates(list(AUTOMATIC_FAMILIES), ()):
            with contextlib.suppress(GeostatError):
                rivals[f"{choice.label} by least squares"] = fit_least_squares(bins, [choice], "count/distance2", ())[0]
    return rivals


def _bins(observed: Observed, max_lag: float | None, *, directional: bool = False, gain: float = 1.0) -> xr.Dataset:
    for reach in max_lag, 1.001 * stretched_diagonal(observed, gain):
        binning = read_binning(
            observed, max_lag=reach, directions=directions_for_anisotropy(observed) if directional else None, gain=gain
        )
        if ((bins := variograms.of_observed(observed, binning).compute())["count"] > 0).sum() >= 3:
            break
    return bins


def _deconvolve(observed: Observed, families: Any, fixed: Fixed, anisotropic: bool | None) -> Model:
    """The point model whose regularised variogram fits that of the areas."""
    starts = candidates(families, AUTOMATIC_FAMILIES)
    if anisotropic or any(internal.has_anisotropy(one.model) for one in starts):
        raise GeostatError("A model is recovered from areas without regard to direction. Leave out the anisotropy.")
    observed = observed.discretized(AREA_NODES)
    assert observed.areas is not None
    centers = supports.centers(observed.areas)
    if len(centers) < 3:
        raise GeostatError("A model cannot be fitted to fewer than three areas. Give one yourself, as model=.")
    spacing = float(np.median(KDTree(centers).query(centers[:: -(-len(centers) // 1000)], 2)[0][:, 1]))
    # Just off the multiples of a grid's spacing, so that round-off does not decide the bin of a pair.
    bins = _bins(observed, 1.001 * min(observed.space.diagonal / 3, _AREAS_ACROSS * spacing or np.inf))
    edges = np.append(bins["lag_bounds"][:, 0], bins["lag_bounds"][-1, 1])
    curve = regularized_curve(observed.areas, centers, edges)
    return fit_bins.announced(fit_bins.fitted(bins, families, fixed=fixed, curve=curve, errors=observed.mean_error))
