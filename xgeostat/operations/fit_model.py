"""The `fit_model` verb, which is also what `model="auto"` stands for."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgeostat.errors import GeostatError, require_choice
from xgeostat.geometry import supports
from xgeostat.geometry.sites import Sites
from xgeostat.methods.least_squares import AUTOMATIC_FAMILIES
from xgeostat.methods.parameters import Fixed, candidates
from xgeostat.methods.regularization import regularized_curve
from xgeostat.models.base import Model
from xgeostat.operations import fit_variogram, variogram
from xgeostat.operations.field import AREA_NODES, Field, read_field

_MOST_SITES_TO_FIT = 10_000
# Lags beyond this many areas say little about what happens inside one.
_AREAS_ACROSS = 12


def run(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, *, model: Any, method: str, fixed: Fixed, **arguments: Any
) -> Model:
    require_choice("method", method, ["auto", "wls"])
    return of_field(read_field(data, var, **arguments), model, fixed)


def of_field(field: Field, families: Any, fixed: Fixed = ()) -> Model:
    candidates(families, AUTOMATIC_FAMILIES)  # a misspelt name is refused before the data are read
    return _fit_points(field, families, fixed) if field.areas is None else _deconvolve(field, families, fixed)


def _bins(field: Field, max_lag: float | None) -> xr.Dataset:
    bins = variogram.of_field(field, max_lag=max_lag).compute()
    if (bins["count"] > 0).sum() < 3:
        bins = variogram.of_field(field, max_lag=1.001 * field.space.diagonal).compute()
    return bins


def _fit_points(field: Field, families: Any, fixed: Fixed) -> Model:
    sites = field.sites
    if len(sites) > _MOST_SITES_TO_FIT:
        chosen = np.sort(np.random.default_rng(0).choice(len(sites), _MOST_SITES_TO_FIT, replace=False))
        field = dataclasses.replace(field, sites=Sites(sites.points[chosen], sites.rows[chosen], sites.repeats[:0]))
    return fit_variogram.run(_bins(field, None), families, fixed=fixed, errors=field.mean_error)


def _deconvolve(field: Field, families: Any, fixed: Fixed) -> Model:
    """The point model whose regularised variogram fits that of the areas."""
    for choice in candidates(families, AUTOMATIC_FAMILIES):
        if any(factor.anisotropy for term in choice.model.structures for factor in term._factors):
            raise GeostatError("A model is recovered from areas without regard to direction. Leave out its anisotropy.")
    field = field.discretized(AREA_NODES)
    assert field.areas is not None
    centers = supports.centers(field.areas)
    if len(centers) < 3:
        raise GeostatError("A model cannot be fitted to fewer than three areas. Give one yourself, as model=.")
    spacing = float(np.median(KDTree(centers).query(centers[:: -(-len(centers) // 1000)], 2)[0][:, 1]))
    # Just off the multiples of a grid's spacing, so that round-off does not decide the bin of a pair.
    bins = _bins(field, 1.001 * min(field.space.diagonal / 3, _AREAS_ACROSS * spacing or np.inf))
    edges = np.append(bins["lag_bounds"][:, 0], bins["lag_bounds"][-1, 1])
    curve = regularized_curve(field.areas, centers, edges)
    return fit_variogram.run(bins, families, fixed=fixed, curve=curve, errors=field.mean_error)
