"""The `fit_variogram` verb."""

from typing import Any

import xarray as xr

from xgeostat.models.base import Model
from xgeostat.variography.fit_bins import announced, fitted


def run(data: xr.Dataset | xr.DataArray, model: Any, **options: Any) -> Model:
    return announced(fitted(data, model, **options))
