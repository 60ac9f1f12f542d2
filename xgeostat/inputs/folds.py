"""Reading `folds`: which observations a cross-validation leaves out together."""

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Array, Floats, Integers
from xgeostat.cf.variables import conform
from xgeostat.errors import GeostatError, listing, require_count
from xgeostat.geometry.sites import Sites
from xgeostat.inputs.arrays import coordinate_arrays
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Folds
from xgeostat.methods.kriging.validation import block_folds, random_folds

_REGIONS = 10


def read_folds(variables: Sequence[Observed], folds: Folds, seed: int) -> Integers | None:
    """The fold of each site of each variable, −1 for one that is never left out, or None for one at a time.

    Each variable has folds of its own, so that the others stay while it is left out. If sensors move, the folds
    are those of the places at each step: an array (*steps, place) in which an axis of 1 broadcasts.
    """
    if isinstance(folds, str) and folds == "loo":
        return None
    folds_of = _folds_of_steps if any(observed.moves for observed in variables) else _folds_of
    parts = []
    for index, observed in enumerate(variables):
        own = folds_of(observed, folds, seed)
        parts.append(np.where(own < 0, -1, own * len(variables) + index))
    steps = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(part, (*steps, part.shape[-1])) for part in parts], axis=-1)


def _folds_of(observed: Observed, folds: Folds, seed: int) -> Integers:
    if _is_rule(folds):
        return _by_rule(observed.sites.points, folds, seed)
    return _numbered(_labels_of_places(observed, folds)[observed.sites.rows])


def _folds_of_steps(observed: Observed, folds: Folds, seed: int) -> Integers:
    """The folds (*steps, place) that each step would get on its own."""
    places = observed.places.unrolled()
    if _is_rule(folds):
        coordinates = coordinate_arrays(places.dataset, places.spatial_axes)
        points = observed.space.embed(coordinates, places.spatial_axes.reference).reshape(-1, observed.site_count, 3)
        found = np.full(points.shape[:2], -1)
        for of_step, sites in zip(found, map(Sites.sort, points), strict=True):
            if len(sites):
                of_step[sites.rows] = _by_rule(sites.points, folds, seed)
    else:
        found = _numbered(_labels_of_places(observed, folds))
    moving_dims = observed.places.moving_dims
    by_place = xr.Variable((*moving_dims, "_place"), found.reshape(*(places.sizes[dim] for dim in moving_dims), -1))
    return np.asarray(by_place.set_dims((*observed.step_dims, "_place")).values)


def _is_rule(folds: Folds) -> bool:
    return isinstance(folds, numbers.Integral) or (isinstance(folds, str) and folds == "blocks")


def _by_rule(points: Floats, folds: Folds, seed: int) -> Integers:
    if isinstance(folds, str):
        return block_folds(points, _REGIONS)
    return random_folds(points, require_count("folds", folds, 2), seed)


def _labels_of_places(observed: Observed, folds: Folds) -> Array:
    """The label of each place in a row, and of moving ones at each step."""
    places = observed.places.unrolled()
    labels = conform(_labels(observed, folds), observed.dataset, places.spatial_axes.dims, "folds")
    return np.ravel(labels.set_dims(places.sizes).values)


def _numbered(labels: Array) -> Integers:
    codes, _ = pd.factorize(labels, sort=True)
    if len(np.unique(codes)) < 2:
        raise GeostatError(
            "folds has the same label everywhere, which leaves nothing to predict from. Give two or more."
        )
    return np.asarray(codes)


def _labels(observed: Observed, folds: Folds) -> xr.DataArray:
    """The label of each place, from a DataArray, the name of one, or a bare array."""
    if isinstance(folds, xr.DataArray):
        return folds
    if isinstance(folds, str) and folds in observed.dataset.variables:
        return observed.dataset[folds]
    if np.shape(folds) == tuple(observed.places.sizes.values()):
        return xr.DataArray(folds, dims=observed.spatial_axes.dims)
    raise GeostatError(
        'folds must be "loo", "blocks", a count, or a label for each place: an array, or one of the variables '
        f"{listing(observed.dataset.variables)}."
    )
