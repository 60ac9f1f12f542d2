"""Hemispheres, long tables, profiles and tracks."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL, lonlat

NAN = np.nan


@pytest.fixture
def read_file(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return xg.open_stations(tmp_path / "table.csv", **options)

    return read


@pytest.fixture(params=["file", "frame"])
def read(request, read_file):
    if request.param == "file":
        return read_file
    return lambda text, **options: xg.open_stations(pd.read_csv(io.StringIO(text)), **options)


def position(data):
    by_unit = {entry.attrs.get("units"): entry.values.tolist() for entry in data.coords.values()}
    return by_unit["degrees_north"], by_unit["degrees_east"]


@pytest.mark.parametrize(
    ("header", "north", "east"),
    [
        ("Lat (°S),Lon (°W)", -1, -1),
        ("lat [deg S],lon [deg E]", -1, 1),
        ("lat (degN),lon (degW)", 1, -1),
        ("lat_s,lon_w", -1, -1),
        ("South Latitude,West Longitude", -1, -1),
        ("lat sur,lon oeste", -1, -1),
        ("lat (degrees_south),lon (degrees_west)", -1, -1),
        ("lat (+N/-S),lon (+W/-E)", 1, -1),
        ("lat (south negative),lon (positive west)", 1, -1),
        ("lat (N/S),lon (E/W)", 1, 1),
        ("lat (negative = S),lon (W is negative)", 1, 1),
        ("lat_s,lon_s", 1, 1),
        ("lat_wgs84,lon_wgs84", 1, 1),
    ],
)
def test_a_hemisphere_in_the_header(read, header, north, east):
    data = read(f"{header},v\n12.5,77.25,1\n13.5,76,2\n")
    assert position(data) == ([12.5 * north, 13.5 * north], [77.25 * east, 76 * east])


@pytest.mark.parametrize(
    "text",
    [
        "lat,NS,lon,EW,v\n12.5,S,77.25,W,1\n3,N,6,E,2\n",
        "lat_deg,lon_deg,lat_hem,lon_hem,v\n12.5,77.25,south,west,1\n3,6,north,east,2\n",
        "lat,a,lon,b,v\n12.5,s,77.25,w,1\n3,n,6,e,2\n",
        "lat,lon,v,hemisphere\n12.5,77.25,1,SW\n3,6,2,NE\n",
        "lat,NS,lon,EW,v\n-12.5,S,-77.25,W,1\n3,N,6,E,2\n",
        "lat,lon,long_term_wind,v\n-12.5,-77.25,W,1\n3,6,W,2\n",
    ],
)
def test_a_hemisphere_in_a_column(read, text):
    assert position(read(text)) == ([-12.5, 3], [-77.25, 6])


def test_a_hemisphere_in_a_row_of_units_or_in_netcdf(read_file, tmp_path):
    expected = [-12.5, -3], [-77.25, -6]
    assert position(read_file("lat,lon,v\n°S,degrees_west,mm\n12.5,77.25,1\n3,6,2\n")) == expected
    assert position(read_file("B (°S),L (°W),v\n12.5,77.25,1\n3,6,2\n", x="L (°W)", y="B (°S)")) == expected
    coords = {"lat": ("n", [12.5, 3], {"units": "degrees_south"}), "lon": ("n", [77.25, 6], {"units": "degrees_west"})}
    xr.Dataset({"v": ("n", [1.0, 2])}, coords).to_netcdf(tmp_path / "west.nc")
    assert position(xg.open_stations(tmp_path / "west.nc")) == expected


def test_a_hemisphere_in_a_note_above_the_table(read_file):
    rows = "lat,lon,v\n12.5,77.25,1\n3,6,2\n"
    with pytest.warns(xg.GeostatWarning, match="is reversed"):
        assert position(read_file("# Longitudes are in degrees west\n" + rows)) == ([12.5, 3], [-77.25, -6])
    for note in "Latitudes in South Sudan", "Longitude from 10°W", "Longitude in degrees west (-) or east (+)":
        assert position(read_file(f"# {note}\n{rows}")) == ([12.5, 3], [77.25, 6])


def test_a_word_in_a_coordinate_is_refused_behind_a_column_of_text(read_file):
    with pytest.raises(xg.GeostatError, match="'lat' holds 'high' on line 2"):
        read_file("soil,lon,lat,v\nclay,1,high,3\nsand,2,3,4\n")


def test_signs_that_clash_with_the_hemisphere(read):
    with pytest.warns(xg.GeostatWarning, match="negative already"):
        assert position(read("lat,lon (°W),v\n1,-70,1\n2,-71,2\n")) == ([1, 2], [-70, -71])
    with pytest.warns(xg.GeostatWarning, match="negative values"):
        assert position(read("lat,lon (°W),v\n40,3.5,1\n41,-2,2\n")) == ([40, 41], [-3.5, 2])
    with pytest.raises(xg.GeostatError, match="hemisphere open"):
        read("lat,NS,lon,v\n-12.5,N,7,1\n3,S,6,2\n")


LONG = """site,x,y,date,{column},{value},unit,flag
a,0,0,2022-06-01,pm,8,ug/m3,ok
a,0,0,2022-06-01,co,0.25,ppm,low
a,0,0,2022-06-02,pm,8,ug/m3,ok
b,1,2,2022-06-01,pm,5,ug/m3,ok
b,1,2,2022-06-02,co,0.5,ppm,ok
b,1,2,2022-06-02,pm,5,ug/m3,high
"""


@pytest.mark.parametrize(
    ("column", "value", "given"),
    [
        ("Parameter Name", "Sample Measurement", False),
        ("ELEMENT", "DATA_VALUE", False),
        ("pollutant", "amount", False),
        ("what", "amount", False),
        ("what", "amount", True),
    ],
)
def test_each_quantity_of_a_long_table_is_a_variable(read, column, value, given):
    data = read(LONG.format(column=column, value=value), parameter=column if given else None)
    assert_array_equal(data.pm, [[8, 5], [8, 5]])
    assert_array_equal(data.co, [[0.25, NAN], [NAN, 0.5]])
    assert (data.pm.units, data.co.units) == ("ug/m3", "ppm")
    assert data.pm_flag.values.tolist() == [["ok", "ok"], ["ok", "high"]]


def test_quantities_that_never_meet_or_have_no_time(read):
    data = read("x,y,variable,value\n0,0,zn,10\n1,2,cu,3\n")
    assert_array_equal([data.zn, data.cu], [[10, NAN], [NAN, 3]])
    data = read("x,y,code_of,v\n0,0,61,10\n0,0,62,3\n1,2,62,4\n", parameter="code_of")
    assert_array_equal([data["61"], data["62"]], [[10, NAN], [3, 4]])
    data = read("x,y,element,ppm\n0,0,Na,10\n0,0,K,3\n")
    assert (data.Na.item(), data.K.item()) == (10, 3)
    data = read("x,y,parameter,value\n0,0,x,10\n0,0,time,3\n")
    assert (data.x.item(), data.x_value.item(), data.time_value.item()) == (0, 10, 3)


def test_classes_and_a_single_quantity_stay_columns(read):
    assert read("x,y,species,value\n0,0,oak,10\n1,2,ash,3\n").value.values.tolist() == [10, 3]
    text = "x,y,parameter,value\n0,0,zn,10\n1,2,zn,3\n"
    assert read(text).value.values.tolist() == read(text, parameter="parameter").zn.values.tolist() == [10, 3]


def test_a_long_table_is_never_mixed_in_silence(read):
    text = LONG.format(column="parameter", value="value")
    with pytest.warns(xg.GeostatWarning, match="several units"):
        data = read(text.replace("0.5,ppm", "500,ppb"))
    assert (data.co_ppm.max(), data.co_ppb.max()) == (0.25, 500)
    with pytest.warns(xg.GeostatWarning, match="averaged"):
        assert read(text + "a,0,0,2022-06-01,pm,10,ug/m3,ok\n").pm[0, 0] == 9
    with pytest.warns(xg.GeostatWarning, match="parameter='what'"):
        read("x,y,date,what,v\n0,0,2022-06-01,a,1\n0,0,2022-06-01,b,2\n")
    with pytest.warns(xg.GeostatWarning, match="mixes the units"):
        read("x,y,value,unit\n0,0,1,ppm\n1,2,900,ppb\n")
    with pytest.raises(xg.GeostatError, match="not a column"):
        read(text, parameter="kind")


def casts(vertical="depth"):
    index = pd.MultiIndex.from_product([pd.date_range("2022", periods=2), [5.0, 50.0], [0, 1, 2]])
    table = index.to_frame(index=False, name=["time", vertical, "x"])
    return table.assign(y=table.x**2, t=np.arange(12.0))


@pytest.mark.parametrize(
    ("column", "dim"), [("Depth (m)", "depth"), ("depth_cm", "depth"), ("PRES", "pressure"), ("height", "height")]
)
def test_profiles_get_a_vertical_dimension(read, column, dim):
    data = read(casts(column).sample(frac=1, random_state=0).to_csv(index=False)).sortby("x")
    assert data.t.dims == ("time", dim, "station")
    assert_array_equal(data.t, np.arange(12).reshape(2, 2, 3))
    assert data[dim].values.tolist() == [5, 50]
    assert_allclose(data.geostat.krige("t", onto=data[["x", "y"]], model=MODEL).t, data.t, atol=1e-9)


def test_profiles_of_several_quantities(read):
    table = casts().assign(s=lambda rows: 30 + rows.t).melt(["time", "depth", "x", "y"])
    data = read(table.to_csv(index=False))
    assert_array_equal([data.t, data.s - 30], [np.arange(12).reshape(2, 2, 3)] * 2)


def test_pressure_is_an_axis_only_in_soundings(read):
    table = pd.DataFrame({"date": "2022-06-01", "x": np.arange(8) // 4, "y": 0, "t": np.arange(8)})
    sounded = read(table.assign(pressure=[990, 900, 810, 700, 985, 905, 800, 710]).to_csv(index=False))
    assert sounded.t.sel(pressure=905).values.ravel()[1] == 5
    with pytest.warns(xg.GeostatWarning, match="averaged"):
        measured = read(table.assign(pressure=[990, 993, 991, 992, 985, 984, 987, 986]).to_csv(index=False))
    assert measured.pressure.dims == ("time", "station")


def test_a_depth_that_is_no_axis_stays_a_column(read):
    series = casts().query("depth == 5").assign(depth=np.arange(6.0))
    assert read(series.to_csv(index=False)).depth.dims == ("time", "station")
    boreholes = casts().drop(columns="time")[:6]
    assert read(boreholes.to_csv(index=False)).geostat.locate(z="depth").depth.dims == ("station",)


def test_categories_stay_classes_along_time():
    table = casts().assign(soil=lambda rows: pd.Categorical(rows.x), sky=lambda rows: pd.Categorical(rows.time.dt.day))
    data = xg.open_stations(table)
    assert data.soil.values.tolist() == ["0", "1", "2"]
    assert data.sky.values.tolist() == [["1"] * 3, ["2"] * 3]


def test_radians_in_a_header_become_degrees(read):
    assert_allclose(position(read(f"lon (rad),lat (rad),v\n{np.pi / 2},{np.pi / 6},1\n")), [[30], [90]])


def log(count=30):
    turn = np.linspace(0, 5, count)
    times = pd.date_range("2022-06-01", periods=count, freq="h")
    return pd.DataFrame({"time": times, "lon": turn * np.cos(turn), "lat": turn * np.sin(turn), "v": turn})


TRACKS = {
    "plain": log(),
    "named": log().assign(name="Polarstern"),
    "long in port": log(90).assign(lon=lambda rows: rows.lon.where(rows.index > 60, 0.0), lat=0.0),
    "rounded": log(90).assign(lon=np.arange(90) // 3, lat=0.0),
}


@pytest.mark.parametrize("track", TRACKS)
def test_a_track_makes_one_map_as_in_a_dataset(read, track):
    table = TRACKS[track]
    with pytest.warns(xg.GeostatWarning, match="one map"):
        data = read(table.to_csv(index=False))
    assert data.v.dims == data.time.dims == ("station",)
    assert_allclose(data.v, table.v)
    options = {"onto": lonlat([1], [1]), "model": MODEL + xg.MeasurementError(0.1)}
    with pytest.warns(xg.GeostatWarning):
        maps = [one.geostat.krige("v", **options).v.values for one in (data, table.to_xarray())]
    assert maps[0].shape == (1,)
    assert_allclose(*maps)


def test_the_casts_of_a_cruise_make_one_map_for_each_depth(read):
    table = pd.concat([log(5).assign(depth=0), log(5).assign(depth=200, v=-1.0)])
    with pytest.warns(xg.GeostatWarning, match="one map"):
        data = read(table.to_csv(index=False))
    assert_allclose(data.v.transpose("depth", "station"), [log(5).v, [-1] * 5])


def test_scattered_places_keep_their_steps_with_a_warning(read):
    table = log().assign(time=lambda rows: rows.time.dt.floor("6h"))
    with pytest.warns(xg.GeostatWarning, match="report only once"):
        assert dict(read(table.to_csv(index=False)).v.sizes) == {"time": 5, "station": 30}


def test_stations_that_take_turns_are_no_track(read):
    table = log().assign(lon=np.arange(30) % 3, lat=0.0)
    assert dict(read(table.to_csv(index=False)).v.sizes) == {"time": 30, "station": 3}


def test_empty_reports_stay_unless_their_time_is_nonsense(tmp_path):
    days = np.array(["2022-06-01", "2022-06-02", "2022-06-03", "1970-01-01"], "M8[ns]")
    data = lonlat([1, 2], [1, 2]).assign(
        v=(("site", "obs"), [[1, 2, NAN, NAN], [3, 4, NAN, NAN]]), time=(("site", "obs"), [days, days])
    )
    data.to_netcdf(tmp_path / "padded.nc")
    assert_array_equal(xg.open_stations(tmp_path / "padded.nc").time, days[:3])
