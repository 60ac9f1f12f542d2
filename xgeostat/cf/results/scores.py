"""Summing up a cross-validation in a few numbers."""

import pandas as pd
import xarray as xr

from xgeostat.cf.results.validation import read_validation, require_validation

# A standard normal value lies within this of 0 with a probability of 95%.
_Z_95 = 1.959964


def scores(dataset: xr.Dataset) -> pd.Series | pd.DataFrame:
    """The scores of a cross-validation of one variable, or a table with a row for each of several."""
    rows = [_scores_of(read_validation(dataset, name)) for name in require_validation(dataset)]
    if len(rows) == 1:
        return rows[0]
    return pd.DataFrame(rows)


def _scores_of(validation: xr.Dataset) -> pd.Series:
    residual = validation["residual"]
    zscore = validation["zscore"]
    terms = {
        "bias": residual,
        "mae": abs(residual),
        "rmse": residual**2,
        "crps": validation["crps"],
        "msdr": zscore**2,
        "coverage95": (abs(zscore) < _Z_95).where(zscore.notnull()),
    }
    means = xr.Dataset(terms).mean().compute()
    values = pd.Series({name: float(mean) for name, mean in means.items()}, name=validation.attrs["variable"])
    values["rmse"] **= 0.5
    return values
