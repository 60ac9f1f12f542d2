"""Values are placed where the file means them, in the unit that it means."""

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import MODEL, lonlat, mesh, pair, points, stations

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
LON, LAT = np.meshgrid(10.05 + 0.1 * np.arange(6), 46.05 + 0.1 * np.arange(5))
BOX = shapely.box(10, 46, 10.6, 46.5)
TARGET = lonlat([10.2, 10.33], [46.1, 46.31])


def model_output(steps=3, moving=0.0):
    """As WRF writes it: positions at every step, and dates as text."""
    dims, rise = ("Time", "south_north", "west_east"), np.arange(steps)[:, None, None]
    dates = np.array([f"2021-03-0{1 + step}_06:00:00" for step in range(steps)], "S19")
    coords = {"XLONG": (dims, LON + moving * rise, EAST), "XLAT": (dims, LAT + 0 * rise, NORTH)}
    return xr.Dataset({"z": (dims, 10.0 * rise + LON), "Times": ("Time", dates)}, coords)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("steps", [1, 3])
def test_positions_repeated_at_every_step_leave_the_steps_apart(steps, lazy):
    data = model_output(steps).chunk(Time=1) if lazy else model_output(steps)
    means = data.geostat.aggregate("z", onto=BOX).z
    assert_allclose(means.squeeze("region"), 10.3 + 10 * np.arange(steps), atol=1e-4)
    assert list(means.Time.values) == list(pd.date_range("2021-03-01 06:00", periods=steps))
    assert_allclose(data.geostat.krige("z", onto=data, model=MODEL).z, data.z)


def test_positions_repeated_for_every_member_leave_the_members_apart():
    data = model_output().drop_vars("Times").rename(Time="member")
    assert_allclose(np.diff(data.geostat.krige(onto=TARGET, model=MODEL).z, axis=0), 10)


def test_such_a_grid_serves_as_cells_and_as_a_covariate():
    data = lonlat([10.1, 10.3, 10.5, 10.2], [46.1, 46.4, 46.2, 46.3], [20.2, 20.6, 21.0, 20.4])
    assert data.geostat.block_krige(onto=model_output(), model=MODEL).z.shape == LON.shape
    found = data.geostat.krige(onto=TARGET, model=MODEL, covariates={"c": model_output(1).z})
    assert_allclose(found.z, 2 * TARGET.lon, atol=1e-3)


def test_a_moving_nest_is_not_taken_for_one_map_though_its_time_has_no_labels():
    nest = model_output(moving=0.01).drop_vars("Times")
    found = nest.geostat.krige(onto=TARGET, model=MODEL)
    assert_allclose(found.z[1], nest.isel(Time=1).geostat.krige(onto=TARGET, model=MODEL).z)
    with pytest.raises(xg.GeostatError, match="vary along 'Time'"):
        nest.geostat.aggregate(onto=model_output())


@pytest.mark.parametrize(
    ("name", "attrs", "dated"),
    [
        ("valid_time", {}, True),
        ("when", {}, True),
        ("t", {"axis": "T"}, False),
        ("d", {"units": "days since 2000-01-01"}, False),
    ],
)
def test_reports_are_series_whatever_their_time_is_called(name, attrs, dated):
    series = stations(8, steps=3)[["z"]]
    reports = series.stack(report=["time", "site"], create_index=False).rename(time=name)
    reports = reports.assign_coords(
        {name: ("report", reports[name].values if dated else np.repeat([0, 1, 2], 8), attrs)}
    )
    found, expected = (data.geostat.krige("z", onto=mesh(), model=MODEL) for data in (reports, series))
    assert_allclose(pair(found), pair(expected))


def test_cf_attributes_beat_a_name_of_time():
    series = stations(8, steps=3)[["z"]]
    reports = series.stack(report=["time", "site"], create_index=False).rename(time="t")
    reports.t.attrs["standard_name"] = "time"
    reports = xr.Dataset(coords={"time": ("report", np.arange(24.0), {"standard_name": "forecast_period"})}).merge(
        reports
    )
    assert reports.geostat.krige("z", onto=mesh(), model=MODEL).z.dims == ("t", "y", "x")


def test_the_dates_on_which_stations_opened_are_no_time():
    data = stations(8).assign(opened=("site", pd.date_range("1950", periods=8, freq="YS")))
    assert data.geostat.krige("z", onto=mesh(), model=MODEL).z.dims == ("y", "x")


def test_scattered_reports_keep_their_times_under_a_space_time_model():
    data, days = stations(20)[["z"]], np.arange(20) % 5
    data = data.assign_coords(time=("site", np.datetime64("2020-01-01") + days * np.timedelta64(1, "D")))
    onto = points([50], [30]).assign_coords(time=[np.datetime64("2020-01-03")])
    found = data.geostat.krige(onto=onto, model=xg.Metric(xg.Exponential(1, 50), speed=10), neighbors="all")
    in_space = data.drop_vars("time").assign_coords(t=("site", 10.0 * days)).geostat.locate(x="x", y="y", z="t")
    expected = in_space.geostat.krige(onto=points([50], [30]).assign_coords(t=20.0), model=xg.Exponential(1, 50))
    assert_allclose(pair(found), pair(expected))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("names", "attrs"),
    [
        (("clon", "clat"), {"units": "radian"}),
        (("lon", "lat"), {"Units": "rad"}),
        (("lonCell", "latCell"), {"units": "radians"}),
    ],
)
def test_radians_give_what_degrees_do(names, attrs, lazy):
    degrees = lonlat(LON.ravel(), LAT.ravel(), (LON + LAT).ravel())
    radians = points(np.radians(degrees.lon), np.radians(degrees.lat), degrees.z, names=names)
    for name in names:
        radians[name].attrs |= attrs
    radians = radians.chunk() if lazy else radians
    expected = degrees.geostat.krige(onto=TARGET, model=MODEL)
    assert_allclose(pair(radians.geostat.krige(onto=TARGET, model=MODEL)), pair(expected))
    assert xg.grid(radians, resolution=0.1).sizes == xg.grid(degrees, resolution=0.1).sizes


def test_radians_that_state_no_unit_get_a_warning():
    mesh = points(np.radians(LON).ravel(), np.radians(LAT).ravel(), LON.ravel(), names=("lonCell", "latCell"))
    with pytest.warns(xg.GeostatWarning, match="taken as radians") as said:
        found = mesh.geostat.krige(onto=TARGET, model=xg.Linear(1))
    assert_allclose(
        found.z, lonlat(LON.ravel(), LAT.ravel(), LON.ravel()).geostat.krige(onto=TARGET, model=xg.Linear(1)).z
    )
    assert len(said) == 1
    with pytest.warns(xg.GeostatWarning, match="span the globe in radians"):
        lonlat([0, 3, 6.2], [-1.5, 0, 1.5], [1.0, 2, 3]).geostat.krige(onto=TARGET, model=MODEL)


def test_bounds_in_radians_are_converted_with_their_axis():
    grid = xg.grid(resolution=10, bounds=(0, 0, 40, 30), crs=4326)
    grid["z"] = grid.lat + 0 * grid.lon
    turned = {name: (grid[name].dims, np.radians(grid[name].values)) for name in grid.coords if name != "crs"}
    radians = grid.assign_coords(turned)
    for name in "lon", "lat":
        radians[name].attrs = {"units": "radians", "bounds": f"{name}_bounds"}
    box = shapely.box(5, 5, 35, 28)
    assert_allclose(radians.geostat.aggregate("z", onto=box).z, grid.geostat.aggregate("z", onto=box).z)


def test_scan_angles_are_placed_and_stay_on_the_result():
    height, x, y = 35785831.0, np.linspace(0.01, 0.03, 21), np.linspace(0.12, 0.10, 21)
    cf = {"grid_mapping_name": "geostationary", "perspective_point_height": height, "sweep_angle_axis": "y"}
    cf |= {"longitude_of_projection_origin": 0.0, "latitude_of_projection_origin": 0.0}
    lon, lat = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(cf), 4326, always_xy=True).transform(
        *np.meshgrid(x * height, y * height)
    )
    axes = {name: (name, axis, {"units": "radian"}) for name, axis in (("x", x), ("y", y))}
    scene = xr.Dataset({"z": (("y", "x"), lat, {"grid_mapping": "view"}), "view": ((), 0, cf)}, axes)
    model = xg.Exponential(1, 200_000)
    assert_allclose(scene.geostat.krige(onto=lonlat([lon[5, 7]], [lat[5, 7]]), model=model).z, lat[5, 7])
    filled = scene.assign(z=scene.z.where(scene.x != x[9])).geostat.fill_gaps(model=model)
    assert_allclose((filled.z - scene.z)[1:-1], np.zeros((19, 21)), atol=0.02)
    assert filled.x.attrs["units"] == "rad"


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("1000 m", 1e3), ("100 km", 1e5), ("1e3 meters", 1e3), ("10^2 m", 100), ("miles", 1609.344), ("0.5km", 500)],
)
def test_a_multiple_of_a_unit_is_converted(unit, metres):
    def projected(unit, metres):
        data = stations()
        moved = {name: ("site", (1000 * data[name].values + 5e5) / metres, {"units": unit}) for name in "xy"}
        return data.assign_coords(moved).geostat.locate(crs=32632)

    onto = lonlat([9.3, 9.6], [4.7, 4.9])
    found = projected(unit, metres).geostat.krige("z", onto=onto, model=xg.Exponential(1, 3e4 / metres))
    assert_allclose(pair(found), pair(projected("m", 1).geostat.krige("z", onto=onto, model=xg.Exponential(1, 3e4))))


def with_unit(data, unit, names="xy"):
    return data.assign_coords({name: data[name].assign_attrs(units=unit) for name in names})


def test_a_unit_that_is_not_understood_matches_only_itself():
    data = with_unit(stations(), "leagues")
    assert_allclose(
        pair(data.geostat.krige("z", onto=with_unit(mesh(), "leagues"), model=MODEL)),
        pair(stations().geostat.krige("z", onto=mesh(), model=MODEL)),
    )
    with pytest.raises(xg.GeostatError, match="'leagues'"):
        data.geostat.krige("z", onto=with_unit(mesh(), "km"), model=MODEL)
    with pytest.raises(xg.GeostatError, match="'leagues'"):
        data.geostat.locate(crs=32632)


@pytest.mark.parametrize("crs", [2263, 2136, 32632])  # in feet, in Gold Coast feet and in metres
def test_the_false_easting_is_in_the_unit_of_the_axes(crs):
    data = with_unit(stations(), "km").geostat.locate(crs=crs)
    easting = next(one for one in pyproj.CRS(crs).coordinate_operation.params if "asting" in one.name)
    expected = easting.value * easting.unit_conversion_factor / 1000
    for result in data, data.geostat.krige("z", onto=mesh(), model=MODEL), xg.grid(data, resolution=10):
        assert result.x.attrs["units"] == "km"
        assert_allclose(result.crs.attrs["false_easting"], expected)


def test_a_target_s_height_takes_its_unit_and_direction_from_the_data():
    def located(data, values, attrs, name="level"):
        data = with_unit(data, "km").assign_coords({name: ("site", np.asarray(values, float), attrs)})
        return data.geostat.locate(z=name)

    depths = np.linspace(0, 900, 40)
    data = located(stations(), depths, {"units": "m", "positive": "down"})
    at = stations().isel(site=[30])
    for onto in located(at, depths[[30]], {}), located(at, -depths[[30]] / 1000, {"units": "km"}, "elevation"):
        assert_allclose(data.geostat.krige("z", onto=onto, model=MODEL).z, at.z)
    with pytest.raises(xg.GeostatError, match="'dbar'"):
        data.geostat.krige("z", onto=located(at, [10], {"units": "dbar"}), model=MODEL)


def test_true_positions_beat_nominal_axes():
    coords = {"i": ("i", LON[0], EAST), "j": ("j", LAT[:, 0], NORTH)}
    true = {"geolon": (("j", "i"), LON + LAT - 46), "geolat": (("j", "i"), LAT + 1)}
    ocean = xr.Dataset({"z": (("j", "i"), LON * LAT)}, coords).assign_coords(true)
    onto = lonlat([ocean.geolon[2, 3]], [ocean.geolat[2, 3]])
    for data in ocean, ocean.reset_coords():
        assert_allclose(data.geostat.krige("z", onto=onto, model=MODEL).z, ocean.z[2, 3])
    origins = ocean.reset_coords().rename(geolon="origin_lon", geolat="origin_lat")
    with pytest.warns(xg.GeostatWarning, match="The axes i, j are used") as said:
        origins.geostat.fill_gaps("z", model=MODEL)
    assert len(said) == 1


def test_the_active_geometry_is_the_position():
    data = stations(10)
    frame = geopandas.GeoDataFrame({"z": data.z}, geometry=shapely.points(data.y, data.x))
    frame = frame.assign(surveyed=geopandas.GeoSeries(shapely.points(data.x, data.y))).set_geometry("surveyed")
    assert_allclose(xg.open_stations(frame).geostat.krige("z", onto=data, model=MODEL).z, data.z)
    assert_allclose(data.geostat.krige("z", onto=frame, model=MODEL).z, data.z)


def test_a_mask_is_matched_by_its_coordinates_with_or_without_an_index():
    mask = (mesh().y > 20) & (mesh().x > 0)
    flipped = mask.isel(y=slice(None, None, -1)).drop_indexes(["x", "y"])
    found = stations().geostat.krige("z", onto=mesh().drop_indexes(["x", "y"]), model=MODEL, mask=flipped)
    assert (found.z.notnull() == mask).all()


def test_errors_for_stations_in_another_order_are_refused():
    data = stations()
    with pytest.raises(xg.GeostatError, match="another order"):
        data.geostat.krige("z", onto=mesh(), model=MODEL, error_variance=data.height[::-1] / 1000)


@pytest.mark.parametrize("rounded", ["data", "target"])
@pytest.mark.parametrize("place", ["plane", "sphere", "other convention"])
def test_single_precision_does_not_move_a_target_off_its_station(place, rounded):
    data = stations()
    exact = data + 0 if place == "plane" else lonlat(-data.x, data.y, data.z)
    names = list(exact.coords)
    other = exact.assign_coords(lon=exact.lon + 360) if place == "other convention" else exact
    single = other.assign_coords({name: other[name].astype("float32") for name in names})
    data, onto = (single, exact) if rounded == "data" else (exact, single)
    assert_allclose(data.geostat.krige("z", onto=onto, model=MODEL).z, data.z)


def test_single_precision_does_not_join_levels_a_metre_apart():
    data = lonlat(np.float32([8.31, 8.31]), np.float32([47.13, 47.13]), [1.0, 3.0])
    data = data.assign_coords(depth=("site", [10.0, 12.0], {"units": "m"})).geostat.locate(z="depth")
    onto = lonlat([8.31, 8.31], [47.13, 47.13]).assign_coords(depth=("site", [10.0, 11.0], {"units": "m"}))
    assert_allclose(data.geostat.krige(onto=onto, model=MODEL).z, [1, 2], atol=1e-6)


def test_land_at_a_placeholder_position_is_no_observation():
    land = (LON > 10.4) & (LAT > 46.3)
    coords = {"lon": (("j", "i"), np.where(land, 0, LON)), "lat": (("j", "i"), np.where(land, 0, LAT))}
    ocean = xr.Dataset({"z": (("j", "i"), np.where(land, 0, LAT))}, coords)
    with pytest.warns(xg.GeostatWarning, match="4 of 30 positions"):
        found = ocean.geostat.krige(onto=TARGET, model=MODEL)
    assert_allclose(
        pair(found), pair(lonlat(LON[~land], LAT[~land], LAT[~land]).geostat.krige(onto=TARGET, model=MODEL))
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda data: xg.grid(data, resolution=1000),
        lambda data: data.geostat.block_krige(onto=TARGET, size=50_000, model=MODEL),
    ],
)
def test_a_length_in_metres_on_the_sphere_is_refused(call):
    with pytest.raises(xg.GeostatError, match="more than the globe"):
        call(lonlat(LON.ravel(), LAT.ravel(), LON.ravel()))


@pytest.mark.parametrize(
    "call",
    [
        lambda data: data.geostat.variogram(max_lag=50_000),
        lambda data: data.geostat.krige(onto=TARGET, model=MODEL, neighbors=xg.Neighborhood(radius=50_000)),
        lambda data: data.geostat.cross_validate(model=MODEL, buffer=50_000),
        lambda data: data.geostat.krige(onto=TARGET, model=xg.Exponential(1, 50_000)),
    ],
)
def test_a_reach_in_metres_on_the_sphere_gets_a_warning(call):
    with pytest.warns(xg.GeostatWarning, match="more than the globe"):
        call(lonlat(LON.ravel(), LAT.ravel(), LON.ravel()))
