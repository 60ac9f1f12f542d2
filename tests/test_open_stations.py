import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgeostat as xg
from tests.helpers import MODEL, lonlat, pair

TABLE = """id,name,date,lon,lat,elevation,tmax
007,Föhr,2020-01-13,8.5,54.7,3,1.5
007,Föhr,2020-01-14,8.5,54.7,3,-2.25
012,Köln,2020-01-13,7.25,50.9,92,4
031,Ulm,2020-01-14,10,48.4,567,0.125
"""
TMAX = [[1.5, 4, np.nan], [-2.25, np.nan, 0.125]]
DAYS = pd.to_datetime(["2020-01-13", "2020-01-14"])


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        return xg.open_stations(tmp_path / "table.txt", **options)

    return read


def assert_right(data):
    assert data.tmax.dims == ("time", "station")
    assert_array_equal(data.tmax, TMAX)
    assert_array_equal(data.time, DAYS)
    assert (data.station.values.tolist(), data["name"].values.tolist()) == (
        ["007", "012", "031"],
        ["Föhr", "Köln", "Ulm"],
    )
    assert_array_equal([data.lon, data.lat, data.elevation], [[8.5, 7.25, 10], [54.7, 50.9, 48.4], [3, 92, 567]])
    assert data.lon.units == "degrees_east"


FORMS = {
    **{
        encoding: TABLE.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    **{f"separator {mark!r}": TABLE.replace(",", mark) for mark in (";", "\t", "   ", " , ", "|")},
    **{f"line end {end!r}": TABLE.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,,,,\n")},
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "titles": "Stations, daily, 2020\nsource: DWD,,,,,,\n\n# 3 of 500\n" + TABLE + "\nend of data\n",
    "separator line": "sep=;\n" + TABLE.replace(",", ";"),
    "commented header": "# " + TABLE,
    "units": TABLE.replace("tmax\n", "tmax\n,,,deg,deg,m,degC\n"),
    "joined files": TABLE.replace("012,", TABLE.splitlines()[0] + "\n012,"),
    "day first": TABLE.replace("2020-01-13", "13/01/2020").replace("2020-01-14", "14.1.2020"),
    "month first": TABLE.replace("2020-01-13", "1/13/2020").replace("2020-01-14", "1/14/2020"),
    "compact dates": TABLE.replace("2020-01-", "202001"),
    "named months": TABLE.replace("2020-01-13", "13 Jan 2020").replace("2020-01-14", "14-Jan-2020"),
    "zones": TABLE.replace("-13", "-13T01:00+01:00").replace("-14", "-14T00:00Z"),
    "date parts": TABLE.replace("date", "Year,Month,Day").replace("2020-01-", "2020,1,"),
    "date and clock": TABLE.replace("date", "date,time").replace("-13", "-13,0:00").replace("-14", "-14,00:00"),
    "position once": TABLE.replace("14,8.5,54.7", "14,,"),
    "typographic minus": TABLE.replace("-2.25", "−2.25"),
    "repeated row": TABLE + TABLE.splitlines()[1],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_however_it_was_saved(read, form):
    assert_right(read(FORMS[form]))


def test_a_workbook_and_a_data_frame(tmp_path):
    table = pd.read_csv(io.StringIO(TABLE), dtype={"id": str}, parse_dates=["date"])
    assert_right(xg.open_stations(table))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["three stations"]}).to_excel(book, sheet_name="notes")
        table.to_excel(book, sheet_name="data", startrow=2, index=False)
    assert_right(xg.open_stations(tmp_path / "book.xlsx"))
    with pd.ExcelWriter(tmp_path / "book.xlsx", mode="a") as book:
        table[:2].to_excel(book, sheet_name="more", index=False)
    with pytest.raises(xg.GeostatError, match="sheet='data'"):
        xg.open_stations(tmp_path / "book.xlsx")
    assert_right(xg.open_stations(tmp_path / "book.xlsx", sheet="data"))


def test_gslib_and_other_tables_without_time(read):
    data = read("Clustered data\n3\nXlocation\nYlocation\nPrimary value\n39.5 18.5   .06\n 5.5  1.5  1.2D1\n")
    assert_array_equal(data["Primary value"], [0.06, 12])
    assert set(data.coords) == {"Xlocation", "Ylocation"}
    data = read(
        "E;N;opened;v [mm]\n181.072,5;333.611,0;2001-01-01;1.200\n181.025,0;333.558,0;1999-05-05;7,5\n",
        x="E",
        y="N",
        crs=28992,
    )
    assert (data.E.values.tolist(), data["v [mm]"].values.tolist(), data["v [mm]"].units) == (
        [181072.5, 181025],
        [1200, 7.5],
        "mm",
    )
    assert dict(data.sizes) == {"station": 2}


def test_a_table_with_both_kinds_of_coordinates(read):
    text = "lon,lat,x,y,v\n5.7,50.9,181072,333611,1\n5.8,51,181025,333558,2\n"
    assert read(text).geostat.variogram("v").distance.units == "km"
    assert read(text, crs=28992).geostat.variogram("v").distance.units == "m"


def test_dates_that_could_be_either_way_round_are_asked_about(read):
    text = TABLE.replace("2020-01-13", "01/02/2020").replace("2020-01-14", "01/03/2020")
    with pytest.raises(xg.GeostatError, match=r'line 2.*time_format="%d/%m/%Y".*"%m/%d/%Y"'):
        read(text)
    assert read(text, time_format="%d/%m/%Y").time.dt.month.values.tolist() == [2, 3]


def test_a_comma_that_could_mean_either_is_asked_about(read):
    with pytest.raises(xg.GeostatError, match="1234 or 1.234"):
        read("x;y;v\n1;2;1,234\n3;4;5,678\n")
    assert read("x;y;v\n1;2;1,234\n3;4;5,678\n", decimal=",").v[0] == 1.234


@pytest.mark.parametrize(
    ("word", "message"), [("-999", "na_values=\\[-999\\]"), ("-9999.0", "looks like a code"), ("T", "stays text")]
)
def test_undeclared_codes_are_warned_of_and_declared_ones_are_missing(read, word, message):
    text = TABLE + f"012,Köln,2020-01-14,7.25,50.9,92,{word}\n"
    with pytest.warns(xg.GeostatWarning, match=message):
        read(text)
    assert_right(read(text, na_values=[-999, -9999, "T"]))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("007,Föhr,2020-01-13,8.5,54.7,3,2.5", "averaged"),
        ("007,Föhr,2020-01-15,8.6,54.7,3,2", "several positions"),
        ("007,Föhr,,8.5,54.7,3,2", "no time"),
        ("007,Föhr,2020-01-15,8.5,54.7,3", "Line 6 has 6 values"),
    ],
)
def test_doubtful_rows_are_warned_of(read, row, message):
    with pytest.warns(xg.GeostatWarning, match=message):
        data = read(TABLE + row)
    assert data.tmax[0, 0] == (2 if message == "averaged" else 1.5)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "No table"),
        (b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03\x01", {}, "cannot be unpacked"),
        (b"II*\x00\x08\x00\x00\x00\x10\x00\x00\x01\x03\x00", {}, "not text"),
        ("a,b,c\n1,2,3\n", {}, 'x="...", y="..."'),
        (TABLE, {"x": "east", "y": "lat"}, "not a column"),
        (TABLE, {"time": "day"}, "not a column"),
        (TABLE.replace("1.5", "1,5"), {}, "Line 2 has more values"),
        (TABLE.replace(",", " ").replace(" 92", ""), {}, "Line 4 has 6 values"),
        (TABLE.replace("50.9", "fifty"), {}, "line 4, which is not a number"),
        (TABLE.replace("2020-01-14", "2020-02-30"), {}, "line 3, is not a time"),
        (TABLE.replace("elevation", "tmax"), {}, "Several columns are called"),
        (TABLE, {"sheet": "one"}, "not an xlsx"),
    ],
)
def test_bad_tables_are_refused(read, content, options, message):
    with pytest.raises(xg.GeostatError, match=message):
        read(content, **options)


def layouts():
    """The same series in each CF layout."""
    values, times = np.array([1.5, -2.25, 4, 0.125]), DAYS.values[[0, 1, 0, 1]]
    ids = np.array([b"007 ", b"012", b"031"])
    stations = lonlat([8.5, 7.25, 10], [54.7, 50.9, 48.4]).assign(code=("site", ids, {"cf_role": "timeseries_id"}))
    reports, owner = xr.Dataset({"tmax": ("obs", values)}, {"time": ("obs", times)}), np.array([0, 0, 1, 2])
    padded = np.array([times[:2], [times[2], "NaT"], [times[3], "1921-12-13"]], times.dtype)
    return {
        "orthogonal": stations.assign(tmax=(("site", "time"), np.transpose(TMAX)), time=DAYS),
        "incomplete": stations.assign(
            tmax=(("site", "obs"), [[1.5, -2.25], [4, np.nan], [0.125, 9.969209968386869e36]]),
            time=(("site", "obs"), padded),
        ),
        "contiguous": stations.merge(reports).assign(size=("site", [2, 1, 1], {"sample_dimension": "obs"})),
        "indexed": stations.merge(reports)
        .assign(owner=("obs", owner, {"instance_dimension": "site"}))
        .isel(obs=[3, 1, 2, 0]),
        "point": stations.isel(site=xr.Variable("obs", owner)).merge(reports).isel(obs=[0, 1, 1, 2, 3]),
    }


@pytest.mark.parametrize("layout", layouts())
def test_every_cf_layout(layout, tmp_path):
    layouts()[layout].to_netcdf(tmp_path / "stations.nc")
    data = xg.open_stations(tmp_path / "stations.nc")
    assert_array_equal(data.tmax, TMAX)
    assert (data.station.values.tolist(), data.tmax.dims) == (["007", "012", "031"], ("time", "station"))
    options = {"onto": lonlat([9], [50]), "model": MODEL}
    with xr.open_dataset(tmp_path / "stations.nc") as file:
        assert_allclose(
            pair(file.geostat.krige("tmax", **options), "tmax"), pair(data.geostat.krige("tmax", **options), "tmax")
        )


def test_a_ragged_file_stays_lazy(no_compute):
    data = layouts()["contiguous"]
    with no_compute():
        result = data.assign(tmax=data.tmax.variable.chunk()).geostat.krige(
            "tmax", onto=lonlat([8.5], [54.7]), model=MODEL
        )
    assert_array_equal(result.tmax, [[1.5], [-2.25]])


def test_a_survey_makes_one_map_and_says_so():
    survey = lonlat([1, 2, 3], [1, 2, 1], [1, 2, 3]).assign_coords(time=("site", pd.date_range("2020", periods=3)))
    with pytest.warns(xg.GeostatWarning, match="one map"):
        assert survey.geostat.krige(onto=survey, model=MODEL).z.dims == ("site",)
