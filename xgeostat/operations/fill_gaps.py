"""The `fill_gaps` verb."""

import dataclasses
from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgeostat.inputs.arrays import lazy
from xgeostat.inputs.options import Data, DataOptions, KrigingOptions, read_quantiles
from xgeostat.inputs.reader import Purpose, read_observed
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.plans.call import Call, Kriged
from xgeostat.plans.choose import choose_plan
from xgeostat.status import Status, is_present


def run(
    data: Data, var: Hashable | None, data_options: DataOptions, options: KrigingOptions, *, quantiles: ArrayLike | None
) -> xr.Dataset:
    """Krige the missing values, and keep the others."""
    observed = read_observed(data, var, data_options, Purpose.of(options))
    job = PointJob(observed.spatial_axes.reference, read_quantiles(quantiles))
    plan = choose_plan(Call("fill_gaps", [observed], options))
    wanted = plan.read_onto(observed.places)
    values = observed.lazy_values
    gaps = ~is_present(values) & (wanted.mask.fillna(0) != 0)
    kriged = plan.krige_gaps(job, dataclasses.replace(wanted, mask=gaps))
    return plan.result(wanted, _with_present_values(kriged, values, plan.variance_of_values(kriged.model)))


def _with_present_values(kriged: Kriged, values: xr.Variable, errors: xr.Variable) -> Kriged:
    """Put the observed values, with the variances of their errors, into the arrays that were kriged in their gaps."""
    lengths = kriged.chunks.lengths
    is_kept = lazy(is_present(values), lengths)
    own_values = lazy(values, lengths).astype(float)
    own_variance = lazy(errors, lengths)
    estimate, variance, status, *quantiles = kriged.arrays
    arrays = [
        da.where(is_kept, own_values, estimate),
        da.where(is_kept, own_variance, variance),
        da.where(is_kept, np.int8(Status.OK), status),
        *(da.where(is_kept, own_values, quantile) for quantile in quantiles),
    ]
    return dataclasses.replace(kriged, arrays=arrays)
