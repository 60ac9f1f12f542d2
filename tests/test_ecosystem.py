"""Other tools read what is written."""

import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from compliance_checker.base import BaseCheck
from compliance_checker.suite import CheckSuite

import xgeostat as xg
from tests.test_coordinates import LAMBERT, ROTATED

MODEL = xg.Nugget(1) + xg.Exponential(5, 300)
BOX = (-108, 38, -104, 40)


def mapped(mapping, names, **axes):
    grid = xr.Dataset({"mapping": ((), 0, mapping)}, axes)
    for name, (standard_name, unit) in zip(axes, names, strict=True):
        grid[name].attrs = {"standard_name": standard_name, "units": unit}
    return grid


def results():
    data = xg.datasets.colorado().isel(time=[0, 1])
    together = xg.Coregionalization(["tmax", "tmin"], [(MODEL, [[1, 0.5], [0.5, 1]])])
    in_time = xg.Separable(MODEL, xg.Exponential(1, 30))
    kilometres = [("projection_y_coordinate", "km"), ("projection_x_coordinate", "km")]
    targets = {
        "grid": xg.grid(resolution=1, bounds=BOX, crs=4326),
        "station": data,
        "utm": xg.grid(data, resolution=2e5, crs=32613),
        "web mercator": xg.grid(data, resolution=2e5, crs=3857),
        "lambert": mapped(LAMBERT, kilometres, y=[0.0, 10], x=[0.0, 10, 20]),
        "rotated": mapped(
            ROTATED, [("grid_latitude", "degrees"), ("grid_longitude", "degrees")], rlat=[0.0, 1], rlon=[0.0, 1, 2]
        ),
    }
    return {
        **{name: data.geostat.krige("tmax", onto=onto, model=MODEL) for name, onto in targets.items()},
        "region": data.geostat.block_krige(
            "tmax", onto={"b": shapely.box(*BOX), "a": shapely.box(-104, 38, -103, 39)}, model=MODEL
        ),
        "aggregate": xg.datasets.colorado_elevation().geostat.aggregate(onto=targets["grid"], model=MODEL),
        "meuse": xg.datasets.meuse().geostat.krige("zinc", onto=xg.datasets.meuse_grid()[["dist"]], model=MODEL),
        "variogram": data.geostat.variogram("tmax"),
        "cross-variogram": data.geostat.variogram(["tmax", "tmin"]),
        "variogram in time": data.geostat.variogram("tmax", time_lags=1),
        "cokriging": data.geostat.krige(["tmax", "tmin"], onto=targets["grid"], model=together),
        "period": data.geostat.block_krige("tmax", onto=targets["grid"], model=in_time, period="YS", discretization=2),
        "coefficients": data.geostat.krige(
            "tmax", onto=targets["station"], model=MODEL, covariates=["elevation"], trend=1, coefficients=True
        ),
        "validation": data.geostat.cross_validate("tmax", model=MODEL),
        "ensemble": data.geostat.simulate("tmax", onto=targets["grid"], model=MODEL, realizations=2, seed=1),
        "exceedance": data.geostat.exceedance("tmax", onto=targets["grid"], model=MODEL, thresholds=[0, 5]),
    }


RESULTS = results()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning")
# The checker fails every Mercator mapping: it takes the letters of an attribute's name for attributes.
@pytest.mark.parametrize("name", [name for name in RESULTS if name != "web mercator"])
def test_the_compliance_checker_finds_no_error(name, tmp_path):
    RESULTS[name].geostat.to_netcdf(tmp_path / "result.nc")
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(tmp_path / "result.nc")) as file:
        groups, crashes = suite.run_all(file, ["cf:1.11"], skip_checks=[])["cf:1.11"]
    assert not crashes
    assert [group.msgs for group in groups if group.weight == BaseCheck.HIGH and group.value[0] < group.value[1]] == []


@pytest.mark.parametrize(("name", "code"), [("grid", 4326), ("utm", 32613), ("web mercator", 3857), ("meuse", 28992)])
def test_rioxarray_sees_the_crs(name, code, tmp_path):
    RESULTS[name].geostat.to_netcdf(tmp_path / "result.nc")
    assert (
        RESULTS[name].rio.crs.to_epsg()
        == xr.load_dataset(tmp_path / "result.nc", decode_coords="all").rio.crs.to_epsg()
        == code
    )
