"""A large grid's variogram beside one FFT, and filling a cloudy scene beside GPBoost."""

import os

import numpy as np
import scipy.fft
import xarray as xr

import xgeostat  # noqa: F401
from tests.benchmarks.harness import Comparison, Run


def gappy():
    values = np.random.default_rng(0).random((4000, 4000))
    return xr.DataArray(np.where(values < 0.1, np.nan, values), {"y": np.arange(4000.0), "x": np.arange(4000.0)})


def our_variogram():
    grid = gappy()
    return Run(lambda: grid.geostat.variogram().gamma, repeats=3)


def one_fft():
    """Padded just far enough for the default lags."""
    values = gappy().fillna(0).values
    return Run(lambda: scipy.fft.rfft2(values, (6000, 6000))[0, 0], repeats=3)


def scene():
    """The first variable of the NetCDF file that CLOUDS names: a projected grid (y, x) with gaps."""
    return next(iter(xr.load_dataset(os.environ["CLOUDS"]).values()))


def our_filling():
    data = scene()
    return Run(lambda: data.geostat.fill_gaps().compute(), lambda _: 0, repeats=2)


def gpboost_filling():
    import gpboost

    data = scene()
    places, values = np.column_stack([axis.ravel() for axis in np.meshgrid(data.x, data.y)]), data.values.ravel()
    seen = ~np.isnan(values)

    def call():
        model = gpboost.GPModel(gp_coords=places[seen], cov_function="exponential", gp_approx="vecchia")
        model.fit(values[seen], np.ones((seen.sum(), 1)))
        return model.predict(gp_coords_pred=places[~seen], X_pred=np.ones(((~seen).sum(), 1)), predict_var=True)

    return Run(call, lambda _: 0)


WORKLOADS = {
    "grid-variogram": Comparison(our_variogram, {"one FFT": one_fft}, 1 / 20, None),
    "clouds": Comparison(our_filling, {"GPBoost": gpboost_filling}, 5, None),
}
