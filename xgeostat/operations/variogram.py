"""The `variogram` verb."""

from typing import Any

import xarray as xr

from xgeostat.cf.values import directions
from xgeostat.errors import GeostatError
from xgeostat.inputs.multivariate import one_or_several, read_multivariate
from xgeostat.inputs.observed import read_observed
from xgeostat.variography import joint_variograms
from xgeostat.variography.bins import read_binning
from xgeostat.variography.variograms import of_observed


def run(
    data: xr.Dataset | xr.DataArray,
    var: Any,
    *,
    time_lags: Any,
    envelope: int | None,
    trend: int,
    covariates: Any,
    transform: Any,
    **options: Any,
) -> xr.Dataset:
    (var, names), reading = one_or_several(var), {"trend": trend, "covariates": covariates, "transform": transform}
    if bool(names) + (time_lags is not None) + (envelope is not None) > 1:
        raise GeostatError("A list of variables, time_lags and envelope do not go together. Ask for one at a time.")
    if names:
        fields = read_multivariate(data, names, **reading)
    else:
        fields = [read_observed(data, var, in_time=time_lags is not None, **reading).with_settled_transform()]
    binning = read_binning(fields[0], in_time=time_lags is not None, **options)
    if names:
        result = joint_variograms.between_variables(fields, binning)
    elif time_lags is not None:
        result = joint_variograms.between_times(fields[0], binning, time_lags)
    else:
        result = of_observed(fields[0], binning, envelope)
    if fields[0].circle is not None:
        result = directions.as_one_variogram(result)
    return result if any(observed.is_lazy for observed in fields) else result.compute()
