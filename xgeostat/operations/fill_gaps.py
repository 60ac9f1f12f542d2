"""The `fill_gaps` verb."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.methods.kriging import PointJob
from xgeostat.operations import solving
from xgeostat.operations.field import read_field
from xgeostat.operations.layout import as_dask, lazy
from xgeostat.operations.options import Options, read_quantiles
from xgeostat.operations.plan import DTYPES
from xgeostat.operations.target import read_target
from xgeostat.operations.timeline import read_timeline
from xgeostat.operations.variables import reading_for
from xgeostat.status import Status, is_present


def run(data: xr.Dataset | xr.DataArray, var: Hashable | None, *, quantiles: Any, **arguments: Any) -> xr.Dataset:
    options = Options.take(arguments)
    field = read_field(data, var, **reading_for(options.model, options.mean), **arguments)
    job = PointJob(field.positions.reference, read_quantiles(quantiles))
    target = read_target(field.places, field, options.mask, read_timeline(field, options.model), own=True)
    values = field.values.variable if field.is_lazy else as_dask(field.values.variable, "auto")
    present = is_present(values)
    target = dataclasses.replace(target, mask=~present & (target.mask.fillna(0) != 0))
    plan = solving.plan([field], options, None, target)
    step_chunks, place_chunks = plan.chunks(target)
    kept, own, errors = (lazy(entry, step_chunks | place_chunks) for entry in (present, values, field.errors))
    estimate, variance, status, *levels = plan.krige(job, target, DTYPES + [float] * len(job.quantiles))
    # A value that stays has the variance of its own error; after a transform that has other units.
    own_variance = 0.0 if field.transform else errors + plan.recipe.model.error_variance
    arrays = [
        da.where(kept, own.astype(float), estimate),
        da.where(kept, own_variance, variance),
        da.where(kept, np.int8(Status.OK), status),
        *(da.where(kept, own.astype(float), level) for level in levels),
    ]
    return plan.result(target, arrays, "fill_gaps", quantiles=job.quantiles)
