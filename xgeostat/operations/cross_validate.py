"""The `cross_validate` and `scores` verbs."""

import numbers
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf.results.coordinates import place_coordinates
from xgeostat.cf.results.labels import Labels, merged
from xgeostat.cf.results.validation import read_validation, require_validation, validation_variables
from xgeostat.cf.values import directions
from xgeostat.cf.variables import as_dataset, conform
from xgeostat.errors import GeostatError, listing, require_count, require_positive
from xgeostat.graph.validation import cross_validate
from xgeostat.inputs.arrays import requested_chunks
from xgeostat.inputs.multivariate import one_or_several, read_multivariate, reading_for
from xgeostat.inputs.observed import Observed, read_observed
from xgeostat.inputs.onto import named_mask
from xgeostat.inputs.options import Options
from xgeostat.inputs.timeline import read_timeline
from xgeostat.methods.kriging.validation import block_folds, random_folds
from xgeostat.methods.warps import gaussian_crps
from xgeostat.plans import choose

_BLOCKS = 10


def run(
    data: xr.Dataset | xr.DataArray, var: Any, *, folds: Any, buffer: float | None, seed: int, **arguments: Any
) -> xr.Dataset:
    options, (var, names) = Options.take(arguments), one_or_several(var)
    fields = (
        read_multivariate(data, names, **arguments)
        if names
        else [read_observed(data, var, **reading_for(options.model, options.mean), **arguments)]
    )
    labels = _joined([_folds(observed, folds, require_count("seed", seed, 0)) for observed in fields])
    if labels is None and getattr(options.neighbors, "global_trend", False):
        raise GeostatError(
            'With global_trend, each value would help to predict itself. Use folds=10 or folds="blocks", which '
            "estimate the trend anew."
        )
    buffer = None if buffer is None else require_positive("buffer", buffer, zero=True)
    fields[0].space.warn_if_beyond_globe("buffer", buffer)
    sizes = {dim: size for observed in fields for dim, size in observed.places.sizes.items()}
    requested = requested_chunks(options.chunks, fields[0].step_sizes, sizes)
    timeline = read_timeline(fields[0], options.model)
    plan = choose.plan(fields, options, np.empty((0, 3)), timeline=timeline, together=bool(names))
    found = cross_validate(plan.recipe, *plan.sources(plan.step_chunks(requested)), labels, buffer)
    record = {"folds": folds if isinstance(folds, str | int) else "labels", "buffer": buffer, "seed": seed}
    results = []
    for observed, arrays in zip(fields, found, strict=True):
        dims = observed.step_dims + observed.spatial_axes.dims
        lengths = {at: requested[dim] for at, dim in enumerate(dims) if dim in requested}
        places = place_coordinates(observed.dataset, observed.spatial_axes, observed.spatial_axes.reference)
        result = Labels.join(observed.values, observed.steps, places, dims, observed.dataset)
        variables = validation_variables(result, *(plan.in_order(array).rechunk(lengths) for array in arrays))
        out = result.dataset(variables, "cross_validate", plan.record() | record, plan.recipe.model)
        if observed.circle is not None:
            out = _of_directions(out, result.name, observed.circle)
        if options.mask is not None:
            out = out.where(
                conform(named_mask(observed.dataset, options.mask), observed.dataset, dims, "mask").fillna(0) != 0
            )
        results.append(out)
    return merged(results)


def _of_directions(result: xr.Dataset, name: str, circle: directions.Circle) -> xr.Dataset:
    """The validation of sine and cosine as that of the direction."""
    vectors = result.variables[name]
    predicted, seen = circle.angles(vectors), circle.angles(result.variables[f"{name}_observed"])
    variance = circle.variances(vectors, result.variables[f"{name}_variance"])
    residual = circle.difference(seen, predicted)
    crps = xr.apply_ufunc(gaussian_crps, residual, variance, dask="parallelized", output_dtypes=[float])
    parts = {"observed": seen, "variance": variance, "residual": residual, "crps": crps}
    parts["zscore"] = residual / variance.where(variance > 0) ** 0.5
    return directions.without_components(result, {name: predicted} | {f"{name}_{key}": parts[key] for key in parts})


def _joined(folds: list[Integers | None]) -> Integers | None:
    """Each variable has folds of its own, so that the others stay while it is left out."""
    parts = [np.where(own < 0, -1, own * len(folds) + at) for at, own in enumerate(folds) if own is not None]
    return np.concatenate(parts) if parts else None


def _folds(observed: Observed, folds: Any, seed: int) -> Integers | None:
    """The fold of each site, −1 for one that is never left out, or None to leave out one at a time."""
    points = observed.sites.points
    if isinstance(folds, str) and folds in ("loo", "blocks"):
        return None if folds == "loo" else block_folds(points, _BLOCKS)
    if isinstance(folds, numbers.Integral):
        return random_folds(points, require_count("folds", folds, 2), seed)
    if isinstance(folds, str) and folds in observed.dataset.variables:
        folds = observed.dataset[folds]
    elif not isinstance(folds, xr.DataArray) and np.shape(folds) == tuple(observed.places.sizes.values()):
        folds = xr.DataArray(folds, dims=observed.spatial_axes.dims)
    if not isinstance(folds, xr.DataArray):
        raise GeostatError(
            'folds must be "loo", "blocks", a count, or a label for each place: an array, or one of the variables '
            f"{listing(observed.dataset.variables)}."
        )
    given = conform(folds, observed.dataset, observed.spatial_axes.dims, "folds").set_dims(observed.places.sizes)
    codes = pd.factorize(given.values.ravel()[observed.sites.rows], sort=True)[0]
    if len(np.unique(codes)) < 2:
        raise GeostatError(
            "folds has the same label everywhere, which leaves nothing to predict from. Give two or more."
        )
    return np.asarray(codes)


def scores(data: xr.Dataset | xr.DataArray) -> Any:
    dataset = as_dataset(data)
    rows = [_scores(read_validation(dataset, name)) for name in require_validation(dataset)]
    return rows[0] if len(rows) == 1 else pd.DataFrame(rows)


def _scores(found: xr.Dataset) -> pd.Series:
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
