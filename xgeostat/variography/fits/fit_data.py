"""Fitting a model to the observations of one variable, which is also what `model="auto"` stands for."""

import contextlib
import dataclasses
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_number
from xgeostat.geometry import supports
from xgeostat.graph.tasks import serial_blas, thread_count
from xgeostat.inputs.observed import AREA_NODES, Observed
from xgeostat.inputs.options import Models
from xgeostat.inputs.times.timeline import is_space_time
from xgeostat.methods.fitting import selection
from xgeostat.methods.fitting.adaptive.scales import skew_hint
from xgeostat.methods.fitting.least_squares import AUTOMATIC_FAMILIES, fit_least_squares
from xgeostat.methods.fitting.maximum_likelihood import Sample, fit_by_likelihood
from xgeostat.methods.fitting.parameters import Fixed, candidates
from xgeostat.methods.fitting.regularization import regularized_curve
from xgeostat.methods.records.hint import record_hint
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.markov import markov_term
from xgeostat.models.table import require_valid
from xgeostat.variography import variograms
from xgeostat.variography.bins import directions_for_anisotropy, read_binning, stretched_diagonal
from xgeostat.variography.fits import fit_bins, fit_joint, fit_markov
from xgeostat.variography.fits.fit_checks import checked_for_flatness
from xgeostat.variography.fits.fit_heights import Heights, settled_anisotropy, valid_families
from xgeostat.variography.fits.fit_sample import load_sample

# Lags beyond this many areas say little about what happens inside one.
_AREAS_ACROSS = 12


def known_mean(observed: Observed, mean: float | None) -> float | None:
    """Check the mean that the user states, if any."""
    if mean is None:
        return None
    if observed.trend or observed.covariates:
        raise GeostatError("mean= says that the mean is known, so no trend or covariates can be estimated. Drop one.")
    return require_number("mean", mean)


def of_observed(
    observed: Observed,
    families: Models,
    method: str = "auto",
    fixed: Fixed = (),
    anisotropic: bool | None = None,
    mean: float | None = None,
    targets: Floats | None = None,
    *,
    rescale: bool = False,
) -> Model:
    """Fit a model to observations, by likelihood where that applies and otherwise by way of their variogram.

    `targets` are some of the places to be predicted, or None for the data's own gaps.
    """
    if is_space_time(families):
        return fit_joint.in_time(observed, families, method, fixed, anisotropic)
    if isinstance(families, Model) and markov_term(families):
        return fit_markov.of_observed(observed, families, method, fixed, anisotropic, mean)
    automatic = isinstance(families, str) and families == "auto" and method == "auto" and not fixed
    are_points = observed.areas is None
    data_decide_anisotropy = anisotropic is None and method == "auto" and are_points
    if anisotropic or data_decide_anisotropy:
        families = valid_families(families, observed)
    unit = observed.space.reference.length_unit
    choices = fit_bins.in_unit(candidates(families, AUTOMATIC_FAMILIES), unit)
    for choice in choices:
        require_valid(choice.model, observed.space.dimensions, points=are_points)
    if anisotropic and observed.space.reference.axes == 1:
        raise GeostatError("Data along a line have no anisotropy. Leave out anisotropic=True.")
    has_likelihood = are_points and all(internal.is_bounded(choice.model) for choice in choices)
    if not has_likelihood and method in ("ml", "reml"):
        raise GeostatError(f'method="{method}" needs point data and a model with a sill. Use method="wls".')
    if not are_points:
        return _deconvolve(observed, families, fixed, anisotropic)
    anisotropic = settled_anisotropy(anisotropic, method, choices)
    by_variogram = not has_likelihood or method == "wls"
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
                if observed.transform is None:
                    report = dataclasses.replace(report, notes=report.notes + skew_hint(sample.data.values))
                if targets is None and not observed.moves:
                    report = dataclasses.replace(report, notes=report.notes + record_hint(sample.data))
            else:
                model, report = fit_by_likelihood(sample, choices, fixed, method != "ml", anisotropic)
        model = internal.as_fitted(model, unit, dataclasses.replace(report, **observed.options()))
    return fit_bins.announced(checked_for_flatness(heights.restored(model), observed, targets))


def _least_squares_rivals(sample: Sample) -> dict[str, Model]:
    """Variogram fits to try beside those by likelihood, which data that are far from Gaussian can lead astray."""
    rivals = {}
    site_count = sample.data.values.shape[1]
    if sample.variance > 0 and site_count <= 5000:
        bins = variograms.of_sample(sample)
        for choice in candidates(list(AUTOMATIC_FAMILIES), ()):
            with contextlib.suppress(GeostatError):
                model, _ = fit_least_squares(bins, [choice], "count/distance2", ())
                rivals[f"{choice.label} by least squares"] = model
    return rivals


def _bins(observed: Observed, max_lag: float | None, *, directional: bool = False, gain: float = 1.0) -> xr.Dataset:
    """The variogram up to `max_lag`, or over all pairs if that fills fewer than three bins."""
    directions = directions_for_anisotropy(observed) if directional else None
    for reach in max_lag, 1.001 * stretched_diagonal(observed, gain):
        binning = read_binning(observed, max_lag=reach, directions=directions, gain=gain)
        bins = variograms.of_observed(observed, binning).compute()
        if (bins["count"] > 0).sum() >= 3:
            break
    return bins


def _deconvolve(observed: Observed, families: Models, fixed: Fixed, anisotropic: bool | None) -> Model:
    """The point model whose regularised variogram fits that of the areas."""
    starts = candidates(families, AUTOMATIC_FAMILIES)
    if anisotropic or any(internal.has_anisotropy(one.model) for one in starts):
        raise GeostatError("A model is recovered from areas without regard to direction. Leave out the anisotropy.")
    observed = observed.discretized(AREA_NODES)
    assert observed.areas is not None
    centers = supports.centers(observed.areas)
    if len(centers) < 3:
        raise GeostatError("A model cannot be fitted to fewer than three areas. Give one yourself, as model=.")
    some = centers[:: math.ceil(len(centers) / 1000)]
    distances, _ = KDTree(centers).query(some, 2)
    spacing = float(np.median(distances[:, 1]))
    reach = observed.space.diagonal / 3
    if spacing:
        reach = min(reach, _AREAS_ACROSS * spacing)
    # Just off the multiples of a grid's spacing, so that round-off does not decide the bin of a pair.
    bins = _bins(observed, 1.001 * reach)
    edges = np.append(bins["lag_bounds"][:, 0], bins["lag_bounds"][-1, 1])
    curve = regularized_curve(observed.areas, centers, edges)
    return fit_bins.announced(fit_bins.fitted(bins, families, fixed=fixed, curve=curve, errors=observed.mean_error))
