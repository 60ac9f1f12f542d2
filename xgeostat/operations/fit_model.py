"""The `fit_model` verb, which is also what `model="auto"` stands for."""

import contextlib
import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_choice, require_number
from xgeostat.geometry import supports
from xgeostat.graph.tasks import serial_blas, thread_count
from xgeostat.methods import selection
from xgeostat.methods.estimation import Sample, fit_by_likelihood
from xgeostat.methods.least_squares import AUTOMATIC_FAMILIES, fit_least_squares
from xgeostat.methods.parameters import Fixed, candidates
from xgeostat.methods.regularization import regularized_curve
from xgeostat.models.base import Model, nest
from xgeostat.models.table import require_valid
from xgeostat.operations import fit_joint, fit_variogram, variogram
from xgeostat.operations.binning import directions_for_anisotropy, read_binning, stretched_diagonal
from xgeostat.operations.field import AREA_NODES, Field, read_field
from xgeostat.operations.fit_checks import checked_for_flatness
from xgeostat.operations.fit_heights import Heights, settled_anisotropy, valid_families
from xgeostat.operations.subset import load_sample
from xgeostat.operations.timeline import is_space_time
from xgeostat.operations.variables import one_or_several, read_fields, reading_for

# Lags beyond this many areas say little about what happens inside one.
_AREAS_ACROSS = 12


def run(
    data: xr.Dataset | xr.DataArray,
    var: Any,
    *,
    model: Any,
    method: str,
    fixed: Fixed,
    anisotropic: Any,
    mean: float | None,
    **arguments: Any,
) -> Model:
    require_choice("method", method, ["auto", "wls", "ml", "reml"])
    if not isinstance(anisotropic, bool):
        require_choice("anisotropic, unless True or False,", anisotropic, ["auto"])
    var, names = one_or_several(var)
    joint = names or is_space_time(model)
    if joint and (arguments["support"] is not None or "ml" in method):
        raise GeostatError(
            "Models of several variables or of time are fitted to the variograms of points, so support and "
            'likelihood cannot apply. Leave support out, and use method="auto" or "wls".'
        )
    if mean is not None and (joint or method == "wls" or arguments["support"] is not None):
        raise GeostatError("This model is fitted to a variogram, which does not depend on the mean. Leave mean out.")
    anisotropic = None if anisotropic == "auto" else anisotropic
    if names:
        return fit_joint.of_variables(read_fields(data, names, **arguments), model, method, fixed, anisotropic)
    field = read_field(data, var, **reading_for(model, mean), **arguments)
    return of_field(field.with_settled_transform(), model, method, fixed, anisotropic, known_mean(field, mean))


def known_mean(field: Field, mean: float | None) -> float | None:
    if mean is not None and (field.trend or field.covariates):
        raise GeostatError("mean= says that the mean is known, so no trend or covariates can be estimated. Drop one.")
    return None if mean is None else require_number("mean", mean)


def of_field(
    field: Field,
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
        return fit_joint.in_time(field, families, method, fixed, anisotropic)
    automatic = isinstance(families, str) and families == "auto" and method == "auto" and not fixed
    if anisotropic or (anisotropic is None and method == "auto" and field.areas is None):
        families = valid_families(families, field)
    unit = field.space.reference.length_unit
    choices = [
        dataclasses.replace(one, model=one.model._in_unit(unit)) for one in candidates(families, AUTOMATIC_FAMILIES)
    ]
    for choice in choices:
        require_valid(choice.model, field.space.dimensions, points=field.areas is None)
    if anisotropic and field.space.reference.axes == 1:
        raise GeostatError("Data along a line have no anisotropy. Leave out anisotropic=True.")
    by_variogram = field.areas is not None or not all(choice.model._bounded for choice in choices)
    if by_variogram and method in ("ml", "reml"):
        raise GeostatError(f'method="{method}" needs point data and a model with a sill. Use method="wls".')
    if field.areas is not None:
        return _deconvolve(field, families, fixed, anisotropic)
    anisotropic = settled_anisotropy(anisotropic, method, choices)
    by_variogram = by_variogram or method == "wls"
    heights = Heights()
    if by_variogram or anisotropic is False:
        heights = Heights.for_fit([field], choices, method, fixed, anisotropic)

    if by_variogram:
        bins = _bins(field, None, directional=bool(anisotropic), gain=heights.gain)
        model = fit_variogram.fitted(
            bins, families, fixed=fixed, anisotropic=bool(anisotropic), errors=field.mean_error
        )
    else:
        with serial_blas(), ThreadPoolExecutor(thread_count()) as pool:
            sample = load_sample(field, mean, pool.map, bounded=automatic, standardized=rescale)
            if automatic:
                model, report = selection.select(sample, targets, _least_squares_rivals(sample), anisotropic)
            else:
                model, report = fit_by_likelihood(sample, choices, fixed, method != "ml", anisotropic)
        model = nest(model._terms, unit, dataclasses.replace(report, **field.options()))
    return fit_variogram.announced(checked_for_flatness(heights.restored(model), field, targets))


def _least_squares_rivals(sample: Sample) -> dict[str, Model]:
    """Likelihood can be led astray by data that are far from Gaussian, so variogram fits are tried as well."""
    rivals = {}
    if sample.variance > 0 and sample.data.values.shape[1] <= 5000:
        bins = variogram.of_sample(sample)
        for choice in candidates(list(AUTOMATIC_FAMILIES), ()):
            with contextlib.suppress(GeostatError):
                rivals[f"{choice.label} by least squares"] = fit_least_squares(bins, [choice], "count/distance2", ())[0]
    return rivals


def _bins(field: Field, max_lag: float | None, *, directional: bool = False, gain: float = 1.0) -> xr.Dataset:
    for reach in max_lag, 1.001 * stretched_diagonal(field, gain):
        binning = read_binning(
            field, max_lag=reach, directions=directions_for_anisotropy(field) if directional else None, gain=gain
        )
        if ((bins := variogram.of_field(field, binning).compute())["count"] > 0).sum() >= 3:
            break
    return bins


def _deconvolve(field: Field, families: Any, fixed: Fixed, anisotropic: bool | None) -> Model:
    """The point model whose regularised variogram fits that of the areas."""
    starts = candidates(families, AUTOMATIC_FAMILIES)
    if anisotropic or any(
        factor.anisotropy for one in starts for term in one.model.structures for factor in term._factors
    ):
        raise GeostatError("A model is recovered from areas without regard to direction. Leave out the anisotropy.")
    field = field.discretized(AREA_NODES)
    assert field.areas is not None
    centers = supports.centers(field.areas)
    if len(centers) < 3:
        raise GeostatError("A model cannot be fitted to fewer than three areas. Give one yourself, as model=.")
    spacing = float(np.median(KDTree(centers).query(centers[:: -(-len(centers) // 1000)], 2)[0][:, 1]))
    # Just off the multiples of a grid's spacing, so that round-off does not decide the bin of a pair.
    bins = _bins(field, 1.001 * min(field.space.diagonal / 3, _AREAS_ACROSS * spacing or np.inf))
    edges = np.append(bins["lag_bounds"][:, 0], bins["lag_bounds"][-1, 1])
    return fit_variogram.run(
        bins, families, fixed=fixed, curve=regularized_curve(field.areas, centers, edges), errors=field.mean_error
    )
