"""No option is accepted and ignored: each changes the result, or is refused."""

import functools
import inspect

import pytest
import shapely
import xarray as xr

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations

pytestmark = pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")

POINTS = stations(30, steps=4, missing=0.2)
POINTS = POINTS.assign(z=POINTS.z + 4, w=POINTS.z + stations(30, steps=4, seed=1).z.values / 3 + 5, west=POINTS.x < 50)
GRID, FINE = (grid.assign(west=grid.x < 50) for grid in (mesh(6, 5), mesh(14, 11)))
CELLS = GRID.assign(z=POINTS.z.geostat.krige(onto=GRID, model=MODEL).z.compute().where(GRID.height < 700))
TWINS = POINTS.isel(site=[0, *range(30)])
TOGETHER = xg.Coregionalization(["z", "w"], [(MODEL, [[1, 0.5], [0.5, 1]])])
IN_TIME = xg.Separable(MODEL, xg.Exponential(1, 2))

# The data and arguments of a plain call. A name with a suffix is another mode of that method.
CALLS = {
    "variogram": (POINTS, {"var": "z"}),
    "variogram_map": (POINTS, {"var": "z"}),
    "variogram_cloud": (POINTS, {"var": "z"}),
    "variogram cross": (POINTS, {"var": ["z", "w"]}),
    "variogram in time": (POINTS, {"var": "z", "time_lags": 1}),
    "fit_variogram": (POINTS.geostat.variogram("z", directions=4), {"model": "exponential"}),
    "fit_variogram cross": (POINTS.geostat.variogram(["z", "w"], directions=4), {"model": xg.Exponential(1, 30)}),
    "fit_variogram in time": (POINTS.geostat.variogram("z", time_lags=2), {"model": "metric"}),
    "fit_model": (POINTS, {"var": "z", "model": "exponential"}),
    "fit_model cross": (POINTS, {"var": ["z", "w"], "model": xg.Exponential(1, 30)}),
    "fit_model in time": (POINTS, {"var": "z", "model": "metric"}),
    "krige": (POINTS, {"var": "z", "onto": GRID, "model": MODEL}),
    "krige cross": (POINTS, {"var": ["z", "w"], "onto": GRID.assign(w=GRID.height / 99), "model": TOGETHER}),
    "krige in time": (POINTS, {"var": "z", "onto": GRID, "model": IN_TIME}),
    "block_krige": (POINTS, {"var": "z", "onto": GRID, "model": MODEL}),
    "block_krige cross": (POINTS, {"var": ["z", "w"], "onto": GRID, "model": TOGETHER}),
    "block_krige in time": (POINTS, {"var": "z", "onto": GRID, "model": IN_TIME}),
    "aggregate": (CELLS, {"var": "z", "onto": mesh(3, 2)}),
    "downscale": (CELLS, {"var": "z", "onto": FINE, "model": MODEL}),
    "fill_gaps": (POINTS, {"var": "z", "model": MODEL}),
    "fill_gaps in time": (POINTS, {"var": "z", "model": IN_TIME}),
    "cross_validate": (POINTS, {"var": "z", "model": MODEL}),
    "cross_validate cross": (POINTS, {"var": ["z", "w"], "model": TOGETHER}),
    "cross_validate in time": (POINTS, {"var": "z", "model": IN_TIME}),
    "simulate": (POINTS, {"var": "z", "onto": GRID, "model": MODEL, "seed": 0}),
    "exceedance": (POINTS, {"var": "z", "onto": GRID, "model": MODEL, "thresholds": 1.5}),
    "exceedance in time": (POINTS, {"var": "z", "onto": GRID, "model": IN_TIME, "thresholds": 1.5}),
}
OTHER_VALUES = {
    "anisotropic": True,
    "bandwidth": 5,
    "bins": 4,
    "buffer": 20,
    "by": "time.day",
    "chunks": 2,
    "coefficients": True,
    "collocated": "w",
    "covariates": ["height"],
    "deformation": ["height"],
    "directions": 2,
    "discretization": 1,
    "duplicates": "error",
    "envelope": 19,
    "error_variance": 0.05,
    "estimator": "cressie",
    "fixed": {"nugget": 0.011},
    "folds": 3,
    "how": "sum",
    "mask": "west",
    "max_lag": 20,
    "mean": 1.0,
    "min_coverage": 0.99,
    "model": xg.Gaussian(1, 9),
    "neighbors": 4,
    "period": "2D",
    "points": POINTS,
    "pool": False,
    "quantiles": [0.1],
    "realizations": 2,
    "rescale": True,
    "seed": 1,
    "size": 3,
    "support": [shapely.box(at, 0, at + 1, 1) for at in range(30)],
    "time_lags": 2,
    "tolerance": 10,
    "transform": "log",
    "trend": 1,
    "varying": {"sd": "height"},
    "weights": "none",
}
OTHER_METHODS = {"fit_model": "ml", "exceedance": "indicator"}
# What must be asked for as well, before an option has anything to act on.
NEEDS = {
    "variogram": {"bandwidth": {"directions": 2}, "tolerance": {"directions": 2}},
    "cross_validate": {"seed": {"folds": 3}},
}
REFUSED = {
    "variogram cross": ["estimator", "time_lags", "envelope"],
    "variogram in time": ["pool", "envelope"],
    "fit_variogram cross": ["fixed"],
    "fit_variogram in time": ["anisotropic"],
    "fit_model cross": ["method", "fixed", "support", "mean", "varying", "deformation"],
    "fit_model in time": ["method", "anisotropic", "support", "mean", "varying", "deformation"],
    "krige": ["collocated"],
    "krige cross": ["coefficients"],
    "krige in time": ["rescale", "collocated", "coefficients"],
    "block_krige": ["period"],
    "block_krige cross": ["period", "transform"],
    "block_krige in time": ["rescale", "transform"],
    "downscale": ["support", "transform"],
    "fill_gaps in time": ["rescale"],
    "cross_validate in time": ["rescale"],
    "exceedance in time": ["method", "rescale"],
}


def options():
    for call, (_, given) in CALLS.items():
        for name in inspect.signature(getattr(POINTS.geostat, call.split()[0])).parameters:
            # Sampling sets in only with many points, and is tested there.
            if name not in given and name != "sample" and not (name == "seed" and call.startswith("variogram")):
                yield call, name


@functools.cache
def plain(call):
    data, given = CALLS[call]
    result = getattr(data.geostat, call.split()[0])(**given)
    return result if isinstance(result, xg.Model) else result.persist()


def differs(one, other):
    if isinstance(one, xg.Model):
        return one != other
    return one.chunksizes != other.chunksizes or not one.compute().equals(other.compute())


@pytest.mark.parametrize(("call", "name"), list(options()))
def test_an_option_has_an_effect_or_is_refused(call, name):
    (data, given), method = CALLS[call], call.split()[0]
    if name == "duplicates":
        data = TWINS if data is POINTS else xr.concat([data, data.isel(x=[0])], "x", data_vars="minimal")
    needs = NEEDS.get(method, {}).get(name, {})
    run, given = getattr(data.geostat, method), given | needs
    value = OTHER_METHODS[method] if name == "method" else OTHER_VALUES[name]
    if name == "weights" and "onto" in given:
        value = FINE.height
    if name == "duplicates" or name in REFUSED.get(call, ()):
        with pytest.raises(xg.GeostatError):
            run(**given, **{name: value})
    else:
        assert differs(run(**given, **{name: value}), run(**given) if needs else plain(call))
