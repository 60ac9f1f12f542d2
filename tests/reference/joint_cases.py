"""The cases with several variables, and with time, in the form of those in cases.py."""

import numpy as np
import xarray as xr

import xgeostat as xg
from tests.reference import cases

NAMES = ["zinc", "lead", "copper"]
FIRST_DAY = np.datetime64("2001-01-01", "ns")


def _metals():
    samples, (data, cells) = xg.datasets.meuse(), cases.DATA["meuse"]()
    return data[["dist"]].assign({name: np.log(samples[name]) for name in NAMES}), cells


def _sparse_metals():
    data, cells = _metals()
    order = xr.DataArray(np.arange(155), dims="sample")
    return data.assign(zinc=data.zinc.where(order % 3 == 0), copper=data.copper.where(order % 4 != 1)), cells


def _days():
    """Colorado's anomalies of twelve months as if they were days, on a plane in km."""
    tmax = xg.datasets.colorado().tmax.isel(time=slice(240, 252), station=slice(None, None, 9))
    tmax = tmax.isel(station=tmax.count("time").values > 3)
    values = (tmax - xg.datasets.colorado().tmax.groupby("time.month").mean().sel(station=tmax.station).values).values
    places = {"x": ("site", 86.0 * (tmax.lon.values + 105)), "y": ("site", 111.0 * (tmax.lat.values - 39))}
    times = FIRST_DAY + np.arange(12) * np.timedelta64(1, "D")
    wanted = FIRST_DAY + np.array([48, 130, 290]) * np.timedelta64(1, "h")
    targets = {"time": wanted, "x": ("site", [-200.0, 13, 150]), "y": ("site", [40.0, -120, 90])}
    return xr.Dataset({"v": (("time", "site"), values)}, {"time": times, **places}), xr.Dataset(coords=targets)


DATA = {"metals": _metals, "sparse metals": _sparse_metals, "days": _days}


def as_table(data):
    """With time, a row for each place at each time, and the places varying fastest."""
    if "time" not in data.dims:
        return cases.as_table(data)
    table = data.to_dataframe(["time", "site"]).reset_index()
    return table.assign(time=(table.time - FIRST_DAY) / np.timedelta64(1, "s"))


_NUGGETS = [[0.05, 0.03, 0.01], [0.03, 0.06, 0.02], [0.01, 0.02, 0.07]]
_SILLS = [[0.6, 0.5, 0.33], [0.5, 0.52, 0.3], [0.33, 0.3, 0.24]]
METALS = xg.Coregionalization(NAMES, [(xg.Nugget(1), _NUGGETS), (xg.Spherical(1, 950), _SILLS)])
_MATRICES = ", ".join(f"matrix(c{tuple(np.ravel(matrix).tolist())}, 3)" for matrix in (_NUGGETS, _SILLS))
COKRIGING = {
    f"{kind}, {size}": ("sparse metals", {"neighbors": neighbors, **options}, f"{_MATRICES}, {words}{nmax}")
    for kind, (options, words) in {
        "ordinary": ({}, '"1"'),
        "simple": ({"mean": [5.9, 4.8, 3.5]}, '"1", means = c(5.9, 4.8, 3.5)'),
        "universal": ({"trend": 1}, '"a + b"'),
        "drift": ({"covariates": ["dist"]}, '"dist"'),
        "block": ({"size": (300, 120), "discretization": 4}, '"1", block = c(300, 120)'),
    }.items()
    for size, (neighbors, nmax) in {"all": ("all", ""), "12": (12, ", nmax = 12")}.items()
}
CROSS_VARIOGRAMS = {"plain": ("metals", {}, '"1"'), "covariate": ("metals", {"covariates": ["dist"]}, '"dist"')}
CROSS_SCALES = {"spherical": 900, "exponential": 450}
CROSS_FITS = {
    family: ("metals", {"model": family}, f'"{family[:3].title()}", {scale}') for family, scale in CROSS_SCALES.items()
}

_SPACE, _TIME = xg.Nugget(0.3) + xg.Exponential(1.5, 250), xg.Nugget(0.4) + xg.Spherical(1.1, 5)
_JOINT = xg.Nugget(0.2) + xg.Exponential(0.8, 180)
_R_SPACE, _R_TIME = 'space = vgm(1.5, "Exp", 250, 0.3)', 'time = vgm(1.1, "Sph", 5, 0.4)'
_R_JOINT = 'joint = vgm(0.8, "Exp", 180, 0.2), stAni = 60'
IN_TIME = {
    "separable": (
        xg.Separable(3 * (xg.Nugget(0.1) + xg.Exponential(0.9, 250)), xg.Nugget(0.2) + xg.Exponential(0.8, 2)),
        '"separable", space = vgm(0.9, "Exp", 250, 0.1), time = vgm(0.8, "Exp", 2, 0.2), sill = 3',
    ),
    "product_sum": (xg.ProductSum(_SPACE, _TIME, 0.4), f'"productSum", {_R_SPACE}, {_R_TIME}, k = 0.4'),
    "metric": (xg.Metric(_JOINT, 60), f'"metric", {_R_JOINT}'),
    "sum_metric": (xg.SumMetric(_SPACE, _TIME, _JOINT, 60), f'"sumMetric", {_R_SPACE}, {_R_TIME}, {_R_JOINT}'),
}
TIME_KRIGING = {
    f"{family}, {kind}": ("days", {"model": model, **options}, f"vgmST({vgm}), {words}")
    for family, (model, vgm) in IN_TIME.items()
    for kind, (options, words) in {
        "ordinary": ({"neighbors": "all"}, "v ~ 1"),
        "simple": ({"neighbors": "all", "mean": 0.5}, "v ~ 1, beta = 0.5"),
        "universal": ({"neighbors": "all", "trend": 1}, "v ~ x + y"),
        "20": (
            {"neighbors": 20},
            "v ~ 1, nmax = 20, stAni = 60 / 86400, bufferNmax = (sum(!is.na(data$v)) - 1.5) / 20",
        ),
    }.items()
}
TIME_BINS = {"bins": np.arange(0, 401, 50), "time_lags": 4}
TIME_VARIOGRAMS = {"plain": ("days", TIME_BINS, "")}
TIME_FITS = {family: ("days", {"model": model}, f"vgmST({vgm})") for family, (model, vgm) in IN_TIME.items()}
