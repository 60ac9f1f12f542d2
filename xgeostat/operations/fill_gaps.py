"""The `fill_gaps` verb."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.inputs.arrays import as_dask, lazy
from xgeostat.inputs.multivariate import reading_for
from xgeostat.inputs.observed import read_observed
from xgeostat.inputs.onto import read_onto
from xgeostat.inputs.options import Options, read_quantiles
from xgeostat.inputs.timeline import read_timeline
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans import choose
from xgeostat.plans.base import DTYPES
from xgeostat.status import Status, is_present


def run(data: xr.Dataset | xr.DataArray, var: Hashable | None, *, quantiles: Any, **arguments: Any) -> xr.Dataset:
    options = Options.take(arguments)
    observed = read_observed(data, var, **reading_for(options.model, options.mean), **arguments)
    job = PointJob(observed.spatial_axes.reference, read_quantiles(quantiles))
    target = read_onto(observed.places, observed, options.mask, read_timeline(observed, options.model), own=True)
    values = observed.values.variable if observed.is_lazy else as_dask(observed.values.variable, "auto")
    present = is_present(values)
    target = dataclasses.replace(target, mask=~present & (target.mask.fillna(0) != 0))
    plan = choose.plan([observed], options, None, target)
    step_chunks, place_chunks = plan.chunks(target)
    kept, own, errors = (lazy(entry, step_chunks | place_chunks) for entry in (present, values, observed.errors))
    estimate, variance, status, *levels = plan.krige(job, target, DTYPES + [float] * len(job.quantiles))
    # A value that stays has the variance of its own error; after a transform that has other units.
    own_variance = 0.0 if observed.transform else errors + plan.recipe.model.error_variance
    arrays = [
        da.where(kept, own.astype(float), estimate),
        da.where(kept, own_variance, variance),
        da.where(kept, np.int8(Status.OK), status),
        *(da.where(kept, own.astype(float), level) for level in levels),
    ]
    return plan.result(target, arrays, "fill_gaps", quantiles=job.quantiles)
