"""What users store, made small. `python -m tests.stored` writes it into a new folder for the present format version."""

import math

import numpy as np
import shapely
import xarray as xr

import xgeostat as xg

PLAIN = xg.Nugget(0.1) + xg.Exponential(1, 90)
TOGETHER = xg.Coregionalization(
    ["rain", "snow"], [(xg.Nugget(1), [[0.1, 0], [0, 0.2]]), (xg.Spherical(1, 200), [[1, 0.5], [0.5, 2]])]
)
IN_TIME = xg.Separable(PLAIN, xg.Exponential(1, 2))
MODELS = [
    PLAIN + xg.MeasurementError(0.05) + xg.Matern(2, 10, 1.5, anisotropy=xg.Anisotropy(30, 0.5, 10, 5, 0.2)),
    xg.Spherical(1, 5, anisotropy=xg.Anisotropy(45, math.inf)) + xg.Gaussian(1, 9) * xg.Wave(2, 3),
    xg.Circular(1, 2) + xg.Pentaspherical(3, 4) + xg.Cubic(5, 6) + xg.PoweredExponential(7, 8, 1.5),
    xg.Linear(1) + xg.Power(2, 0.5) + xg.DeWijs(3),
    TOGETHER,
    IN_TIME,
    xg.ProductSum(PLAIN, xg.Exponential(1, 2), 0.5),
    xg.Metric(PLAIN, 40),
    xg.SumMetric(PLAIN, xg.Nugget(1), xg.Gaussian(1, 50), 40),
    xg.Gneiting(PLAIN, 2, 0.5, exponent=1.5, decay=2),
]


def gauges():
    """Without random numbers, whose streams may change."""
    at, day = np.arange(30.0), np.arange(3.0)[:, None]
    lon, lat = 5 + 3 * (at * 0.618 % 1), 50 + at / 15
    rain = np.where(
        (at + day) % 7 == 0, np.nan, 3 + np.sin(2 * lon + day / 3) + np.cos(3 * lat) + np.sin(at**2 + day) / 3
    )
    values = {"rain": rain, "snow": rain / 2 + np.cos(at**3) / 4}
    return xr.Dataset(
        {name: (("time", "station"), data, {"units": "mm"}) for name, data in values.items()},
        {"time": xr.date_range("2024-05-01", periods=3), "lon": ("station", lon), "lat": ("station", lat)},
    )


def results():
    """By the file's name: the result, and the model that it records."""
    data = gauges().geostat
    grid = xg.grid(gauges(), resolution=1)
    return {
        "map": (data.krige("rain", onto=grid, model=PLAIN, quantiles=[0.1]), PLAIN),
        "regions": (
            data.block_krige("rain", onto={"a": shapely.box(5, 50, 7, 51)}, model=IN_TIME, period="3D"),
            IN_TIME,
        ),
        "validation": (data.cross_validate(["rain", "snow"], model=TOGETHER), TOGETHER),
        "variogram": (data.variogram("rain", bins=6, max_lag=150, directions=2), None),
        "cross_variogram": (data.variogram(["rain", "snow"], bins=6, max_lag=150), None),
        "time_variogram": (data.variogram("rain", bins=6, max_lag=150, time_lags=2), None),
    }


def fitted():
    return gauges().geostat.fit_model("rain", model="gaussian", method="reml", transform=("boxcox", 0.5), trend=1)
