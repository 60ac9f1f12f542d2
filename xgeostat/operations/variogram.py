"""The `variogram` verb."""

import xarray as xr

from xgeostat.cf.values import directions
from xgeostat.errors import GeostatError
from xgeostat.inputs.multivariate import is_multivariate, read_variables
from xgeostat.inputs.options import Data, DataOptions, Variables, VariogramOptions
from xgeostat.inputs.reader import Purpose
from xgeostat.variography import joint_variograms
from xgeostat.variography.bins import read_binning
from xgeostat.variography.fits import fit_transform
from xgeostat.variography.variograms import of_observed


def run(data: Data, var: Variables, data_options: DataOptions, options: VariogramOptions) -> xr.Dataset:
    """The empirical variogram of one variable, between several, or between times."""
    multivariate = is_multivariate(var)
    in_time = options.time_lags is not None
    if [multivariate, in_time, options.envelope is not None].count(True) > 1:
        raise GeostatError("A list of variables, time_lags and envelope do not go together. Ask for one at a time.")
    variables = read_variables(data, var, data_options, Purpose(in_time=in_time))
    variables = fit_transform.settled(variables)
    observed = variables[0]
    binning = read_binning(
        observed,
        bins=options.bins,
        max_lag=options.max_lag,
        estimator=options.estimator,
        directions=options.directions,
        tolerance=options.tolerance,
        bandwidth=options.bandwidth,
        pool=options.pool,
        sample=options.sample,
        seed=options.seed,
        in_time=in_time,
    )
    if multivariate:
        result = joint_variograms.between_variables(variables, binning)
    elif options.time_lags is not None:
        result = joint_variograms.between_times(observed, binning, options.time_lags)
    else:
        result = of_observed(observed, binning, options.envelope)
    if observed.circle is not None:
        result = directions.as_one_variogram(result)
    return result if any(one.is_lazy for one in variables) else result.compute()
