"""The `cross_validate` and `scores` verbs."""

import pandas as pd
import xarray as xr

from xgeostat.cf.results.scores import scores as scores_of
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, require_count, require_positive
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.inputs.folds import read_folds
from xgeostat.inputs.multivariate import read_variables
from xgeostat.inputs.options import Data, DataOptions, Folds, KrigingOptions, Variables
from xgeostat.inputs.reader import Purpose
from xgeostat.plans import results
from xgeostat.plans.call import Call, Record
from xgeostat.plans.choose import choose_plan


def run(
    data: Data,
    var: Variables,
    data_options: DataOptions,
    options: KrigingOptions,
    *,
    folds: Folds,
    buffer: float | None,
    seed: int,
) -> xr.Dataset:
    """Predict each observation without itself, or without its fold."""
    variables = read_variables(data, var, data_options, Purpose.of(options))
    site_folds = read_folds(variables, folds, require_count("seed", seed, 0))
    has_global_trend = isinstance(options.neighbors, Neighborhood) and options.neighbors.global_trend
    if site_folds is None and has_global_trend:
        raise GeostatError(
            'With global_trend, each value would help to predict itself. Use folds=10 or folds="blocks", which '
            "estimate the trend anew."
        )
    if buffer is not None:
        buffer = require_positive("buffer", buffer, zero=True)
        variables[0].space.warn_if_beyond_globe("buffer", buffer)

    plan = choose_plan(Call("cross_validate", variables, options, has_status=False))
    validated = plan.cross_validate(site_folds, buffer)
    record: Record = {"folds": folds if isinstance(folds, str | int) else "labels", "buffer": buffer, "seed": seed}
    return results.of_validation(variables, validated, options.mask, record)


def scores(data: Data) -> pd.Series | pd.DataFrame:
    """Sum up the result of `run`."""
    return scores_of(as_dataset(data))
