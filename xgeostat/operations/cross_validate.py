"""The `cross_validate` and `scores` verbs."""

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf.results import Labels, place_coordinates
from xgeostat.cf.validation import read_validation, validation_variables
from xgeostat.cf.variables import as_dataset, conform
from xgeostat.errors import GeostatError, listing, require_count, require_positive
from xgeostat.graph.validation import cross_validate
from xgeostat.methods.validation import block_folds, random_folds
from xgeostat.operations import solving
from xgeostat.operations.field import Field, read_field
from xgeostat.operations.layout import requested_chunks
from xgeostat.operations.target import named_mask

_BLOCKS = 10


def run(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    folds: Any,
    buffer: float | None,
    seed: int,
    **arguments: Any,
) -> xr.Dataset:
    options = solving.Options.take(arguments)
    field = read_field(data, var, **arguments)
    labels, dims = _folds(field, folds, require_count("seed", seed, 0)), field.step_dims + field.positions.dims
    buffer = None if buffer is None else require_positive("buffer", buffer, zero=True)
    requested = requested_chunks(options.chunks, field.step_sizes, field.places.sizes)
    plan = solving.plan([field], options, np.empty((0, 3)))
    observations = field.observations(plan.step_chunks(requested), constant=plan.recipe.mean is None)
    arrays = [
        array.rechunk({dims.index(dim): length for dim, length in requested.items()})
        for array in cross_validate(plan.recipe, observations, labels, buffer)
    ]
    places = place_coordinates(field.dataset, field.positions, field.positions.reference)
    result = Labels.join(field.values, field.steps, places, dims, field.dataset)
    record = {"folds": folds if isinstance(folds, str | int) else "labels", "buffer": buffer, "seed": seed}
    out = result.dataset(
        validation_variables(result, *arrays), "cross_validate", plan.record() | record, plan.recipe.model
    )
    if options.mask is None:
        return out
    wanted = conform(named_mask(field.dataset, options.mask), field.dataset, dims, "mask")
    return out.where(wanted.fillna(0) != 0)


def _folds(field: Field, folds: Any, seed: int) -> Integers | None:
    """The fold of each site, −1 for one that is never left out, or None to leave out one at a time."""
    points = field.sites.points
    if isinstance(folds, str) and folds in ("loo", "blocks"):
        return None if folds == "loo" else block_folds(points, _BLOCKS)
    if isinstance(folds, numbers.Integral):
        return random_folds(points, require_count("folds", folds, 2), seed)
    if isinstance(folds, str) and folds in field.dataset.variables:
        folds = field.dataset[folds]
    elif not isinstance(folds, xr.DataArray) and np.shape(folds) == tuple(field.places.sizes.values()):
        folds = xr.DataArray(folds, dims=field.positions.dims)
    if not isinstance(folds, xr.DataArray):
        raise GeostatError(
            'folds must be "loo", "blocks", a count, or a label for each place: an array, or one of the variables '
            f"{listing(field.dataset.variables)}."
        )
    given = conform(folds, field.dataset, field.positions.dims, "folds").set_dims(field.places.sizes)
    codes = pd.factorize(given.values.ravel()[field.sites.rows], sort=True)[0]
    if len(np.unique(codes)) < 2:
        raise GeostatError(
            "folds has the same label everywhere, which leaves nothing to predict from. Give two or more."
        )
    return np.asarray(codes)


def scores(data: xr.Dataset | xr.DataArray) -> pd.Series:
    found = read_validation(as_dataset(data))
    residual, zscore = found["residual"], found["zscore"]
    means = {
        "bias": residual,
        "mae": abs(residual),
        "rmse": residual**2,
        "crps": found["crps"],
        "msdr": zscore**2,
        "coverage95": (abs(zscore) < 1.959964).where(zscore.notnull()),
    }
    values = pd.Series(
        {name: float(value) for name, value in xr.Dataset(means).mean().compute().items()}, name=found.attrs["variable"]
    )
    values["rmse"] **= 0.5
    return values
