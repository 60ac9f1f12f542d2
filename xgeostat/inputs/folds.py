"""Reading `folds`: which observations a cross-validation leaves out together."""

import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf.variables import conform
from xgeostat.errors import GeostatError, listing, require_count
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Folds
from xgeostat.methods.kriging.validation import block_folds, random_folds

_REGIONS = 10


def read_folds(variables: Sequence[Observed], folds: Folds, seed: int) -> Integers | None:
    """The fold of each site of each variable, −1 for one that is never left out, or None for one at a time.

    Each variable has folds of its own, so that the others stay while it is left out.
    """
    if isinstance(folds, str) and folds == "loo":
        return None
    parts = []
    for index, observed in enumerate(variables):
        own = _folds_of(observed, folds, seed)
        parts.append(np.where(own < 0, -1, own * len(variables) + index))
    return np.concatenate(parts)


def _folds_of(observed: Observed, folds: Folds, seed: int) -> Integers:
    points = observed.sites.points
    if isinstance(folds, str) and folds == "blocks":
        return block_folds(points, _REGIONS)
    if isinstance(folds, numbers.Integral):
        return random_folds(points, require_count("folds", folds, 2), seed)
    labels = conform(_labels(observed, folds), observed.dataset, observed.spatial_axes.dims, "folds")
    at_sites = labels.set_dims(observed.places.sizes).values.ravel()[observed.sites.rows]
    codes, _ = pd.factorize(at_sites, sort=True)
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
