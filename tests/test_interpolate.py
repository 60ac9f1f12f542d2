"""Reading a grid at other places."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

import xgeostat as xg
from tests.helpers import MODEL, lonlat, mesh, points, rows, stations

DAYS = pd.date_range("2000-01-01", periods=4)


def radar():
    values = np.random.default_rng(0).gamma(2, size=(4, 31, 51))
    coords = {"time": DAYS, "y": np.linspace(60, 0, 31), "x": np.linspace(0, 100, 51)}
    return xr.Dataset({"rain": (("time", "y", "x"), values, {"units": "mm"})}, coords)


def by_scipy(grid, places):
    return RegularGridInterpolator((grid.y, grid.x), grid.rain.transpose("y", "x", "time").values)(places[:, ::-1]).T


@pytest.mark.parametrize("onto", [stations(), mesh()], ids=["points", "grid"])
@pytest.mark.parametrize("chunks", [None, {"time": 1, "x": 17, "y": 16}])
def test_it_is_bilinear_and_lazy(onto, chunks, no_compute):
    grid = radar() if chunks is None else radar().chunk(chunks)
    with no_compute():
        found = grid.geostat.interpolate("rain", onto=onto).rain
    assert found.chunks
    assert found.units == "mm"
    assert_array_equal(found.time, DAYS)
    assert_allclose(found.values.reshape(4, -1), by_scipy(radar(), rows(onto)), rtol=1e-12)


def test_it_gives_what_a_covariate_gets():
    gauges = stations(steps=4)
    grid = radar().where(radar().rain < 5)
    sampled = gauges.geostat.krige("z", onto=grid, model=MODEL, covariates=["rain"])
    gauges["rain"] = grid.geostat.interpolate(onto=gauges).rain
    assert_allclose(gauges.geostat.krige("z", onto=grid, model=MODEL, covariates=["rain"]).z, sampled.z, rtol=1e-12)


def test_another_crs_and_the_seam_of_longitude():
    grid = xg.grid(resolution=1000, bounds=(4e5, 5.5e6, 6e5, 5.6e6), crs=32632)
    grid["z"] = (grid.x + 2 * grid.y).drop_attrs(deep=False)
    x, y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform([8.5, 9.3], [50, 50.2])
    found = grid.geostat.interpolate("z", onto=lonlat([8.5, 9.3, 20], [50, 50.2, 50])).z
    assert_allclose(found, [x[0] + 2 * y[0], x[1] + 2 * y[1], np.nan])

    globe = xr.DataArray([[1.0, 2, 3, 5]] * 2, {"lat": [-45, 45], "lon": [0, 90, 180, 270]}, name="z")
    assert_allclose(globe.geostat.interpolate(onto=lonlat([-45, 315, -180], [0, 0, 0])).z, [3, 3, 3])


def test_classes_take_the_nearest_cell_and_directions_the_short_way():
    coords = {"y": [0, 1], "x": [0, 1]}
    onto = points([0.4, 0.6, 5], [0.1, 0.9, 0])
    attrs = {"flag_values": [10, 30, 50], "flag_meanings": "crop forest town"}
    cover = xr.DataArray([[10, 30], [30, 50]], coords, name="z", attrs=attrs).geostat.interpolate(onto=onto).z
    assert_array_equal(cover, [10, 50, np.nan])
    assert_array_equal(cover.flag_values, [10, 30, 50])
    assert cover.flag_meanings == "crop forest town"

    soil = xr.DataArray([["sand", "clay"], ["", "peat"]], coords, name="z")
    assert soil.geostat.interpolate(onto=onto).z.values.tolist() == ["sand", "peat", ""]

    attrs = {"standard_name": "wind_from_direction", "units": "degree"}
    wind = xr.DataArray([[350, 30], [350, 30]], coords, name="z", attrs=attrs)
    assert_allclose(wind.geostat.interpolate(onto=points([0.5], [0.5])).z, [10])


@pytest.mark.parametrize("chunks", [{}, {"x": 17}])
def test_places_that_move_are_read_at_their_own_step(chunks):
    grid = radar().chunk(chunks)
    x, y = np.random.default_rng(1).uniform(0, 60, (2, 3, 5))
    steps = [3, 0, 2]
    expected = np.array([by_scipy(radar(), np.column_stack([x[at], y[at]]))[step] for at, step in enumerate(steps)])

    floats = xr.Dataset(coords={"x": (("time", "float"), x), "y": (("time", "float"), y), "time": DAYS[steps]})
    found = grid.geostat.interpolate(onto=floats).rain
    assert_allclose(found.transpose("time", "float"), expected)

    track = points(x.ravel(), y.ravel()).assign_coords(time=("site", DAYS[steps].repeat(5)))
    found = grid.expand_dims(member=2, axis=1).geostat.interpolate(onto=track).rain
    assert found.dims == ("member", "site")
    assert_allclose(found[1], expected.ravel())

    renamed = grid.rename(time="valid_time")
    assert_allclose(renamed.geostat.interpolate(onto=track).rain, expected.ravel())
    assert_allclose(renamed.geostat.interpolate(onto=floats).rain.transpose("time", "float"), expected)
    assert "time" in grid.geostat.interpolate(onto=track.rename(time="opened")).rain.dims

    with pytest.raises(xg.GeostatError, match="has no time = 2000-01-04"):
        grid.isel(time=slice(3)).geostat.interpolate(onto=track)


def test_what_cannot_be_read():
    with pytest.raises(xg.GeostatError, match="use krige"):
        stations().geostat.interpolate("z", onto=mesh())
    with pytest.raises(xg.GeostatError, match="use aggregate"):
        radar().geostat.interpolate(onto=[shapely.box(0, 0, 9, 9)])
    with pytest.warns(xg.GeostatWarning, match="All places of onto lie off the grid"):
        assert radar().geostat.interpolate(onto=points([5e5], [6e6])).rain.isnull().all()
