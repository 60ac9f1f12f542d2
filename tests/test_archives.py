"""Values in many files, station lists, one column for each station, and packed or typed files."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL

NAN = np.nan
LIST = "id,name,lon,lat,elevation\n01001,Aach,5,50,10\n01002,Bad Ems,6,51,20\n01003,Calw,7,52,30\n"
LONG = "id,date,t\n1001,2020-01-01,1.5\n1002,2020-01-01,2\n1001,2020-01-02,3\n1002,2020-01-02,4\n"
VALUES = [[1.5, 2], [3, 4]]
POINTS = "id,lon,lat,v\na,10.1,46.1,5.5\nb,10.3,46.2,4\nc,10.2,46.4,1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved("list.csv", LIST)


def saved(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def zipped(name, members):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in members.items():
            archive.writestr(member, content)
    return name


def assert_two_days(data, name="t", values=VALUES):
    assert data[name].dims == ("time", "station")
    assert_array_equal(data[name], values)
    assert_array_equal(data.time, np.array(["2020-01-01", "2020-01-02"], "M8[ns]"))
    assert_array_equal(data.lon, [5, 6])
    assert_array_equal(data.lat, [50, 51])


@pytest.mark.parametrize("values_as_frame", [False, True])
@pytest.mark.parametrize("list_as_frame", [False, True])
def test_values_find_their_stations(values_as_frame, list_as_frame):
    values = saved("values.csv", LONG)
    data = xg.open_stations(
        pd.read_csv(values) if values_as_frame else values,
        stations=pd.read_csv("list.csv", dtype={"id": str}, index_col="id") if list_as_frame else "list.csv",
    )
    assert_two_days(data)
    assert data.station.values.tolist() == ["01001", "01002"]
    assert data["name"].values.tolist() == ["Aach", "Bad Ems"]
    assert_array_equal(data.elevation, [10, 20])


def test_ids_without_a_position_are_counted():
    values = saved("values.csv", LONG + "8,2020-01-01,9\n8,2020-01-02,9\n1003,2020-01-01,9\n")
    with pytest.warns(xg.GeostatWarning, match="2 of the 4 ids find no position.*'8', '1003'.*3 rows"):
        assert_two_days(xg.open_stations(values, stations=saved("list.csv", LIST.replace("7,52", ","))))


@pytest.mark.parametrize(
    ("values", "listed", "message"),
    [
        (LONG, None, "stations="),
        (LONG.replace("100", "200"), LIST, "No id of values.csv is in list.csv.*station="),
        (LONG, LIST + "01001,Aach,5.5,50,10\n", "several positions for '01001'"),
        (LONG, LIST + "001001,Aach,5.5,50,10\n", "may be '01001' or '001001'"),
        (LONG.replace("id", "site"), "wmo,code,lon,lat\n1001,1002,5,50\n1002,1001,6,51\n", "station='wmo'"),
    ],
)
def test_what_a_join_leaves_open_is_refused(values, listed, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.open_stations(saved("values.csv", values), stations=listed and saved("list.csv", listed))


@pytest.mark.parametrize("source", ["*.csv", ["b.csv", Path("a.csv")], ["a.csv", "[ab].csv"]])
def test_several_files_that_are_written_differently(source):
    saved("a.csv", "id,date,t\n1001,2020-01-01,1.5\n1002,2020-01-01,2\n")
    saved("b.csv", "Date;T;ID\n2020-01-02;3,0;1001\n2020-01-02;4,0;1002\n")
    data = xg.open_stations(source, stations="list.csv")
    assert_two_days(data, "t" if "t" in data else "T")


def test_files_with_other_quantities_add_variables():
    rain = saved("rain.csv", "id,date,rain\n1002,2020-01-02,7\n")
    data = xg.open_stations([saved("t.csv", LONG), rain], stations="list.csv")
    assert_two_days(data)
    assert_two_days(data, "rain", [[NAN, NAN], [NAN, 7]])


def test_one_file_settles_day_and_month_for_all():
    saved("a.txt", "id,date,t\n1001,01/02/2020,1\n")
    saved("b.txt", "id,date,t\n1001,13/02/2020,2\n")
    assert xg.open_stations("*.txt", stations="list.csv").time.dt.day.values.tolist() == [1, 13]


@pytest.mark.parametrize(
    ("second", "message"),
    [("id,date,t [K]\n1001,2020-02-30,3\n", r"line 2 of b\.txt"), ("id,t [K]\n1001,3\n", "differ in their times")],
)
def test_an_error_names_its_file(second, message):
    saved("a.txt", "id,date,t [K]\n1001,2020-01-01,1\n")
    saved("b.txt", second)
    with pytest.raises(xg.GeostatError, match=message):
        xg.open_stations("*.txt", stations="list.csv")


@pytest.mark.parametrize(
    ("source", "message"),
    [("*.txt", "no file that matches"), ([], "empty"), (".", "folder"), ([pd.DataFrame()], "concat")],
)
def test_sources_without_files_are_refused(source, message):
    with pytest.raises(xg.GeostatError, match=message):
        xg.open_stations(source)


def test_ids_in_the_names_of_files():
    saved("TG_STAID001001.txt", "Some text, and more\n\nSOUID, DATE, t\n 1002,20200101, 1.5\n 1002,20200102, 3\n")
    saved("TG_STAID001002.txt", "Some text, and more\n\nSOUID, DATE, t\n 1001,20200101, 2\n 1001,20200102, 4\n")
    with pytest.warns(xg.GeostatWarning, match="taken from the files' names"):
        assert_two_days(xg.open_stations("TG*", stations="list.csv"))


@pytest.mark.parametrize("name", ["2020-01-0{}.txt", "t2m_2020010{}_v1.txt", "2020_01_0{}T00.txt"])
def test_dates_in_the_names_of_files(name):
    saved(name.format(1), "id,t\n1001,1.5\n1002,2\n")
    saved(name.format(2), "id,t\n1001,3\n1002,4\n")
    with pytest.warns(xg.GeostatWarning, match="taken from the files' names"):
        assert_two_days(xg.open_stations("*.txt", stations="list.csv"))
    assert dict(xg.open_stations("*.txt", stations="list.csv", time=False).sizes) == {"station": 4}


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("date,1001,1002", "value"),
        (",01001,01002", "value"),
        ("päivä,1001,1002", "value"),
        ("date,Aach,Bad Ems", "value"),
        ("date,X1001,X1002", "value"),
        ("date,1001 [mm],1002 [mm]", "value"),
        ("date,1001_t_max,1002_t_max", "t_max"),
        ("date,t_max_1001,t_max_1002", "t_max"),
    ],
)
def test_one_column_for_each_station(header, name):
    data = xg.open_stations(saved("wide.csv", f"{header}\n2020-01-01,1.5,2\n2020-01-02,3,\n"), stations="list.csv")
    assert_two_days(data, name, [[1.5, 2], [3, NAN]])
    assert data[name].attrs.get("units") == ("mm" if "mm" in header else None)


def test_a_wide_frame_keeps_its_steps_even_if_nothing_changes():
    frame = pd.DataFrame([[1, 2, 3], [1, 2, 3]], pd.date_range("2020", periods=2), [1001, 1002, 9])
    with pytest.warns(xg.GeostatWarning, match="1 of the 3 ids find no position"):
        assert_two_days(xg.open_stations(frame, stations="list.csv"), "value", [[1, 2], [1, 2]])


def test_positions_in_header_rows():
    text = "station,A,B\nlon,5,6\nlat,50,51\nheight,7,8\n2020-01-01,1.5,2\n2020-01-02,3,4\n"
    data = xg.open_stations(saved("wide.csv", text))
    assert_two_days(data, "value")
    assert data.station.values.tolist() == ["A", "B"]
    assert_array_equal(data.height, [7, 8])


def test_wide_files_are_quantities_if_they_cover_the_same_times():
    saved("de_tmax_2020.txt", "date,1001,1002\n2020-01-01,1.5,2\n2020-01-02,3,4\n")
    saved("de_tmin_2020.txt", "date,1001,1002\n2020-01-01,0,1\n2020-01-02,2,3\n")
    with pytest.warns(xg.GeostatWarning, match="tmax, tmin"):
        data = xg.open_stations("de_*", stations="list.csv")
    assert_two_days(data, "tmax")
    assert_two_days(data, "tmin", [[0, 1], [2, 3]])
    old = saved("old.txt", "date,1001,1002\n2020-01-01,1.5,2\n")
    assert_two_days(xg.open_stations([old, "de_tmax_2020.txt"], stations="list.csv"), "value")


def test_short_numbers_in_headers_may_not_be_ids():
    listed = saved("list.csv", LIST.replace("0100", ""))
    with pytest.warns(xg.GeostatWarning, match="'t_1' is read as 't' at the station '1'"):
        data = xg.open_stations(saved("a.csv", "date,t_1,t_2\n2020-01-01,1.5,2\n2020-01-02,3,4\n"), stations=listed)
    assert_two_days(data)


ELEMENTS = "".join(
    f"{station},2020010{day + 1},TMAX,{VALUES[day][at]},,0700\n{station},2020010{day + 1},PRCP,{day + 5 * at},,\n"
    for day in range(2)
    for at, station in enumerate(["01001", "01002"])
)


@pytest.mark.parametrize(
    ("header", "parameter"), [("ID,DATE,ELEMENT,DATA_VALUE,FLAG,OBS_TIME\n", None), ("", "column_3")]
)
def test_daily_quantities_stay_daily_though_some_have_a_clock(header, parameter):
    data = xg.open_stations(saved("a.csv", header + ELEMENTS), stations="list.csv", parameter=parameter)
    assert_two_days(data, "TMAX")
    assert_two_days(data, "PRCP", [[0, 5], [1, 6]])


def test_quantities_without_a_header_are_guessed_with_a_warning():
    with pytest.warns(xg.GeostatWarning, match="parameter='column_3'"):
        assert_two_days(xg.open_stations(saved("a.csv", ELEMENTS), stations="list.csv"), "TMAX")


@pytest.mark.parametrize("is_trimmed", [False, True])
def test_a_line_for_each_month(is_trimmed):
    for at, station in enumerate(["01001", "01002"]):
        lines = []
        for month, length in (2, 29), (3, 31):
            for quantity, factor in ("TMAX", -10), ("WT01", 1):
                days = [f"{factor * (day + at):5} X7" for day in range(1, length + 1)]
                line = f"{station}2020{month:02}{quantity}" + "".join(days) + "-9999   " * (31 - length)
                lines.append(line.rstrip() if is_trimmed else line)
        saved(f"{station}.dly", "\n".join(lines))
    data = xg.open_stations("*.dly", stations="list.csv")
    assert_array_equal(data.time, pd.date_range("2020-02-01", "2020-03-31"))
    assert_array_equal(data.WT01, data.time.dt.day.values[:, None] + [0, 1])
    assert_array_equal(data.TMAX, -10 * data.WT01)
    assert_array_equal(data["flags"], "_X7")


def test_fixed_width_below_names_that_do_not_align():
    text = (
        "Stations_id von_datum bis_datum geoBreite geoLaenge Stationsname Bundesland\n"
        "----------- --------- --------- --------- --------- ------------ ----------\n"
    )
    for at in range(20):
        name = "Bad Ems (Nord)" if at % 2 else "Aach"
        text += f"{at:05} 19{at + 50}0101 20{at:02}1231   {45 + min(at, 18):.4f}    8.5000 {name:20} Hessen\n"
    data = xg.open_stations(saved("a.txt", text))
    assert dict(data.sizes) == {"station": 20}
    assert data.Stationsname.values[:2].tolist() == ["Aach", "Bad Ems (Nord)"]
    assert_array_equal(data.geoBreite[:2], [45, 46])
    assert data.geoLaenge.attrs["units"] == "degrees_east"


def test_fixed_width_with_empty_cells():
    data = xg.open_stations(
        saved("a.txt", "id   lon   lat  rain     t\na    5.0  50.0         1.5\nb    6.0  51.0   0.2   2.5\n")
    )
    assert_array_equal(data.rain, [NAN, 0.2])
    assert_array_equal(data.t, [1.5, 2.5])


def test_fixed_width_without_a_header():
    text = (
        "XX001  46.5000 -100.5000  534.9 ND ALPHA             GSN 70001\n"
        "XX002 -45.2500  102.7500 -999.9    BETA MUNI AP          70002\n"
        "XX003  48.2500   -1.2500    5.1 ND GAMMA 2 NW                 \n"
    )
    with pytest.warns(xg.GeostatWarning, match="column_3 is taken as the longitude"):
        data = xg.open_stations(saved("a.txt", text), na_values=-999.9)
    assert_array_equal(data.lon, [-100.5, 102.75, -1.25])
    assert_array_equal(data.column_4, [534.9, NAN, 5.1])
    assert data.column_6.values.tolist() == ["ALPHA", "BETA MUNI AP", "GAMMA 2 NW"]
    saved("a.txt", text.replace("-100.", " -10.").replace("102.", " 12."))
    with pytest.raises(xg.GeostatError, match="x='column_3', y='column_2'"):
        xg.open_stations("a.txt")
    assert_array_equal(
        xg.open_stations("a.txt", x="column_3", y="column_2", crs=4326, na_values=-999.9).column_2[0], 46.5
    )


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        ("+52:30:36", "-000:30:00"),
        ("52°30'36\"N", "0°30'W"),
        ("52°30′36″ N", "0° 30′ 00″ W"),
        ("N 52 30 36", "W 0 30 0"),
        ("52 30.6 N", "0 30.0 W"),
        ("523036N", "0003000W"),
        ("52.51N", "0.5W"),
        ("52d30m36s", "-0d30m"),
    ],
)
def test_degrees_minutes_and_seconds(lat, lon):
    path = saved("a.csv", f"lat;lon;v\n{lat};{lon};1\n")
    for source in path, pd.DataFrame({"lat": [lat], "lon": [lon], "v": [1]}):
        data = xg.open_stations(source)
        assert_allclose([data.lat.item(), data.lon.item()], [52.51, -0.5])


def test_degrees_and_minutes_in_columns():
    data = xg.open_stations(saved("a.csv", "lat_deg,lat_min,lon_deg,lon_min,v\n52,30,-0,15,1\n"))
    assert_allclose([data.lat_deg.item(), data.lon_deg.item()], [52.5, -0.25])


@pytest.mark.parametrize(
    ("lat", "reason"), [("52:61:00", "below 60"), ("52.5E", "N or S"), ("-52.5N", "contradicts"), ("91:00", "beyond")]
)
def test_impossible_angles_are_refused(lat, reason):
    with pytest.raises(xg.GeostatError, match=f"line 3.*{reason}"):
        xg.open_stations(saved("a.csv", f"lat,lon,v\n52:30,5,1\n{lat},6,2\n"))


@pytest.mark.parametrize("kind", ["gz", "bz2", "xz", "zip", "tar.gz", "parquet"])
def test_packed_and_typed_files_equal_the_text(kind):
    plain = saved("points.csv", POINTS)
    path = Path(f"points.{kind}")
    if kind == "zip":
        zipped(path, {"../deep/points.csv": POINTS, "README.txt": "Words", "__MACOSX/._points.csv": b"\0"})
    elif kind == "tar.gz":
        with tarfile.open(path, "w:gz") as archive:
            archive.add(plain)
    elif kind == "parquet":
        pytest.importorskip("pyarrow")
        pd.read_csv(plain).to_parquet(path)
    else:
        path.write_bytes({"gz": gzip, "bz2": bz2, "xz": lzma}[kind].compress(POINTS.encode()))
    xr.testing.assert_identical(xg.open_stations(path), xg.open_stations(plain))


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "shp.zip"])
def test_points_in_vector_files(suffix):
    geopandas = pytest.importorskip("geopandas")
    table = pd.read_csv("list.csv")
    points = geopandas.points_from_xy(table.lon, table.lat, crs=4326)
    geopandas.GeoDataFrame(table[["id", "elevation"]], geometry=points).to_file(f"list.{suffix}")
    assert_array_equal(xg.open_stations(f"list.{suffix}").lat, [50, 51, 52])
    assert_two_days(xg.open_stations(saved("values.csv", LONG), stations=f"list.{suffix}"))


def test_unlike_members_are_chosen_by_a_pattern():
    first, second = LONG.split("1001,2020-01-02")
    members = {
        "data_1.txt": first,
        "data_2.txt": f"id,date,t\n1001,2020-01-02{second}",
        "l.txt": "id,lon,lat\n1001,5,50\n1002,6,51\n",
    }
    path = zipped("all.zip", members)
    with pytest.raises(xg.GeostatError, match=r"sheet='data_\*.txt'"):
        xg.open_stations(path, stations="list.csv")
    assert_two_days(xg.open_stations(path, stations=path, sheet="data_*.txt"))


def test_a_small_file_cannot_unpack_without_bound():
    Path("a.gz").write_bytes(gzip.compress(b"x,y\n" + b"1,2\n" * 6_000_000))
    with pytest.raises(xg.GeostatError, match="unpacks to more than 20 MB"):
        xg.open_stations("a.gz")


def test_netcdf_files_are_joined():
    whole = xg.open_stations(saved("values.csv", LONG), stations="list.csv")
    for day in range(2):
        whole.isel(time=[day]).to_netcdf(f"day_{day}.nc")
    assert_two_days(xg.open_stations("day_*.nc"))


def drifters(count, steps):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([pd.date_range("2020", periods=steps), range(count)], names=["time", "id"])
    return pd.DataFrame(rng.uniform(0, 100, (len(index), 3)), index, ["x", "y", "v"]).reset_index()


def test_sensors_that_move_get_positions_along_time():
    table = drifters(5, 4).drop(index=7)
    data = xg.open_stations(table)
    expected = table.set_index(["time", "id"]).to_xarray()
    for name in "x", "y", "v":
        assert data[name].dims == ("time", "station")
        assert_array_equal(data[name], expected[name])
    onto = xr.Dataset(coords={"x": ("p", [20.0]), "y": ("p", [50.0])})
    one_step = xg.open_stations(table[5:9], time=False).geostat.krige("v", onto=onto, model=MODEL)
    assert_allclose(data.geostat.krige("v", onto=onto, model=MODEL).v[1], one_step.v)


def test_sensors_that_share_few_times_stay_scattered():
    table = drifters(80, 3)
    table["time"] += pd.to_timedelta(table["id"] // 2, "min")
    with pytest.warns(xg.GeostatWarning, match="share few times"):
        data = xg.open_stations(table)
    assert dict(data.sizes) == {"station": 240}
    assert_array_equal(data.time, table.time)
