import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import MODEL, flags, lonlat, mesh, pair, points, rows, solve, stations
from xgeostat.inputs import gridded


def saddle(x, y):
    """Bilinear, so interpolation reproduces it."""
    return 3 + x - 2 * y + 0.05 * x * y


def terrain():
    grid = xr.Dataset(coords={"y": np.linspace(65, -5, 41), "x": np.linspace(-5, 105, 56) ** 3 / 1e4})
    return grid.assign(height=saddle(grid.x, grid.y).T)


def sampled(grid, places, name="height"):
    """A covariate's values at the places: data that equal the covariate are reproduced exactly."""
    data = places.drop_dims("site").assign_coords(
        {axis: ("site", places[axis].values[:2] + 0.123) for axis in places.coords if places[axis].ndim}
    )
    data = data.assign({name: ("site", [0.0, 1.0]), "z": ("site", [0.0, 1.0])})
    return data.geostat.krige("z", onto=places, model=MODEL, covariates={name: grid}).z.values


@pytest.mark.parametrize("block", [2**22, 200])
def test_a_covariate_is_sampled_at_the_data_and_at_the_target(block, monkeypatch, no_compute):
    monkeypatch.setattr(gridded, "VALUES_PER_CHUNK", block)
    data, grid = stations().drop_vars("height"), mesh().drop_vars("height")
    with no_compute():
        result = data.geostat.krige("z", onto=grid, model=MODEL, covariates=[terrain().height.chunk()])
        from_target = data.geostat.krige("z", onto=terrain(), model=MODEL, covariates=["height"])
    for found, onto in (result, grid), (from_target.isel(x=[3, 40], y=[9]), terrain().isel(x=[3, 40], y=[9])):
        expected = solve(
            rows(data), data.z.values, rows(onto), drift=saddle(*rows(data).T), target_drift=saddle(*rows(onto).T)
        )
        assert_allclose(pair(found), expected)


def test_sampling_a_curvilinear_grid():
    j, i = np.mgrid[:12, :15]
    x, y = 8 * i + 3 * j + 0.1 * i * j, 6 * j - 2 * i
    grid = xr.Dataset({"height": (("j", "i"), 2.0 * x - y)}, {"x": (("j", "i"), x), "y": (("j", "i"), y)})
    assert_allclose(sampled(grid, points([30, 71.5, 900], [20, 3.3, 0])), [40, 139.7, np.nan])


def test_sampling_wraps_around_the_globe_and_crosses_projections():
    world = xr.Dataset(coords={"lat": [10.0, -10], "lon": np.arange(0.0, 360, 10)})
    world["height"] = world.lon + 0 * world.lat
    assert_allclose(sampled(world, lonlat([-2.5, -175, 5, 5], [0, 0, 0, 25])), [87.5, 185, 5, np.nan])
    dutch = xr.Dataset(coords={"y": [3e5, 6e5], "x": [0, 3e5]}).geostat.locate(crs=28992)
    x = pyproj.Transformer.from_crs(4326, 28992, always_xy=True).transform([5, 6], [52, 51.5])[0]
    assert_allclose(sampled(dutch.assign(height=dutch.x + 0 * dutch.y), lonlat([5, 6], [52, 51.5])), x)


def test_missing_corners_are_left_out_of_a_sample():
    grid = xr.Dataset({"height": (("y", "x"), [[4, np.nan], [4, np.nan]])}, {"y": [0, 1], "x": [0, 1]})
    assert_allclose(sampled(grid, points([0.4, 0.9], [0.5, 0.5])), [4, np.nan])


@pytest.mark.parametrize("neighbors", ["all", 9])
def test_a_covariate_that_varies_in_time_is_matched_by_label(neighbors):
    gauges = stations(steps=3, missing=0.1).drop_vars("height")
    hours = xr.DataArray([7.0, 1, 0, -2], {"time": xr.date_range("1999-12-31", periods=4)})
    radar = terrain().isel(x=slice(None, None, 11), y=slice(None, None, 10))
    radar = (radar.height + hours * radar.x).rename("z")
    result = gauges.geostat.krige(onto=radar, model=MODEL, covariates=["z"], neighbors=neighbors).transpose(
        "time", "y", "x"
    )
    for step, slope in enumerate([1, 0, -2]):
        drift, wanted = (saddle(*places.T) + slope * places[:, 0] for places in (rows(gauges), rows(radar)))
        expected = solve(
            rows(gauges),
            gauges.z.values[step],
            rows(radar),
            drift=drift,
            target_drift=wanted,
            nearest=None if neighbors == "all" else 9,
        )
        assert_allclose(pair(result.isel(time=step)), expected, rtol=1e-6)
    with pytest.raises(xg.GeostatError, match="no single value at time = 2000-01-03"):
        gauges.geostat.krige(onto=radar.isel(time=slice(3)), model=MODEL, covariates=["z"])


@pytest.mark.parametrize("form", ["text", "category", "flags"])
@pytest.mark.parametrize("neighbors", ["all", 25])
def test_classes_get_a_mean_each(form, neighbors):
    def soil(codes):
        labels = np.array(["sand", "clay", "peat", "rock", None], object)[codes]
        if form == "flags":
            return "site", np.where(np.array(codes) == 4, np.nan, codes), {"flag_values": [0, 1, 2, 3]}
        return "site", pd.Categorical(labels) if form == "category" else labels

    data, codes = stations(), np.arange(40) % 3
    targets = points([5, 50, 70, 20, 30], [5, 30, 9, 40, 30]).assign(soil=soil([0, 1, 2, 3, 4]))
    result = data.assign(soil=soil(codes)).geostat.krige(
        "z", onto=targets, model=MODEL, covariates=["soil"], neighbors=neighbors
    )
    expected = solve(
        rows(data),
        data.z.values,
        rows(targets)[:3],
        drift=np.eye(3)[codes, 1:],
        target_drift=np.eye(3)[:, 1:],
        nearest=None if neighbors == "all" else 25,
    )
    assert_allclose(pair(result)[:, :3], expected)
    assert flags(result) == ["ok", "ok", "ok", "trend_dropped", "missing_covariate"]


def test_a_station_without_its_covariate_is_left_out():
    data, options = stations(), {"onto": mesh(), "model": MODEL, "covariates": ["height"]}
    data.height[0] = np.nan
    with pytest.warns(xg.GeostatWarning, match="'height' is missing at 1 of"):
        result = data.geostat.krige("z", **options)
    assert_allclose(pair(result), pair(data.isel(site=slice(1, None)).geostat.krige("z", **options)))


def test_lengths_are_converted_and_other_units_are_questioned():
    data, grid, options = stations(), mesh(), {"model": MODEL, "covariates": ["height"]}
    data.height.attrs["units"] = "m"
    in_km = grid.assign(height=(grid.height / 1000).assign_attrs(units="km"))
    assert_allclose(
        pair(data.geostat.krige("z", onto=in_km, **options)), pair(data.geostat.krige("z", onto=grid, **options))
    )
    with pytest.warns(xg.GeostatWarning, match="not converted"):
        data.geostat.krige("z", onto=grid.assign(height=grid.height.assign_attrs(units="m2 s-2")), **options)


def test_scattered_points_cannot_be_sampled():
    with pytest.raises(xg.GeostatError, match="not a grid"):
        stations().z.geostat.krige(onto=stations(9, seed=1), model=MODEL, covariates=["height"])


@pytest.mark.parametrize("options", [{}, {"neighbors": 12}, {"rescale": True}])
def test_a_covariate_far_beyond_its_range_at_the_data_is_flagged(options):
    targets = points([50, 50], [30, 30], height=[600, 20_000])
    result = stations().geostat.krige("z", onto=targets, model=MODEL, covariates=["height"], **options)
    assert flags(result) == ["ok", "extrapolated"]
    assert result.z.notnull().all()
