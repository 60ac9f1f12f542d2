"""The time of a table's rows, however it is spread over the columns."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import xgeostat as xg


def table(header, *steps):
    """Two stations, with values 1 and 2 at the first step, 3 and 4 at the second."""
    lines = [f"lon,lat,{header},v"]
    for at, step in enumerate(steps):
        lines += [f"5.5,50.5,{step},{2 * at + 1}", f"6.5,51.5,{step},{2 * at + 2}"]
    return "\n".join(lines) + "\n"


@pytest.fixture(params=["file", "frame"])
def read(request, tmp_path):
    def read(text, **options):
        if request.param == "frame":
            return xg.open_stations(pd.read_csv(io.StringIO(text)), **options)
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return xg.open_stations(tmp_path / "table.csv", **options)

    return read


def assert_steps(data, *times):
    assert_array_equal(data.time, [np.datetime64(time) for time in times])
    assert_array_equal(data.v, [[1, 2], [3, 4]])


FORMS = [
    ("YR,MO,DA,HR,MI", "2021,3,4,5,6", "2021,3,5,7,8", "2021-03-04T05:06", "2021-03-05T07:08"),
    ("YY,MM,DD,hh,mm", "2021,03,04,05,00", "2021,03,04,05,30", "2021-03-04T05:00", "2021-03-04T05:30"),
    ("DD,MM,YYYY", "4,3,2021", "5,3,2021", "2021-03-04", "2021-03-05"),
    ("ano,mes,dia,HR", "2021,3,4,100", "2021,3,5,20", "2021-03-04", "2021-03-05"),
    ("year,month", "2021,Mar", "2021,April", "2021-03-01", "2021-04-01"),
    ("Year,Mo", "2021,3", "2021,4", "2021-03-01", "2021-04-01"),
    ("year,month,day,time", "2021,3,4,06:00", "2021,3,4,18:30", "2021-03-04T06:00", "2021-03-04T18:30"),
    ("year,month,day,hour,min,sec", "2021,3,4,6,1,2", "2021,3,4,6,1,32", "2021-03-04T06:01:02", "2021-03-04T06:01:32"),
    ("year,month,day,hour,min,max", "2021,3,4,6,1,9", "2021,3,4,7,2,8", "2021-03-04T06:00", "2021-03-04T07:00"),
    ("obs_year,obs_month,obs_day", "2021,3,4", "2021,3,5", "2021-03-04", "2021-03-05"),
    ("Y,M,D,H", "2021,3,4,5", "2021,3,5,5", "2021-03-04T05", "2021-03-05T05"),
    ("year,month,date", "2021,3,4", "2021,4,4", "2021-03-04", "2021-04-04"),
    ("year,month,when", "2021,3,20210304", "2021,3,20210305", "2021-03-04", "2021-03-05"),
    ("Data,Hora UTC", "2021/03/04,0000 UTC", "2021/03/04,0100 UTC", "2021-03-04T00", "2021-03-04T01"),
    ("date,hour_ending", "2021-03-04,1", "2021-03-04,24", "2021-03-04T01", "2021-03-05"),
    ("year,doy", "2020,60", "2020,366", "2020-02-29", "2020-12-31"),
    ("year,month,day_of_year", "2020,3,61", "2020,3,62", "2020-03-01", "2020-03-02"),
    ("Year,JDay", "2021,32.25", "2021,32.5", "2021-02-01T06:00", "2021-02-01T12:00"),
    ("Year,Day,HHMM", "2021,45,30", "2021,45,2400", "2021-02-14T00:30", "2021-02-15"),
    ("AAAAMMJJHH", "2021030423", "2021030424", "2021-03-04T23:00", "2021-03-05"),
    ("AAAAMM", "202103", "202104", "2021-03-01", "2021-04-01"),
    ("YYYYMMDD,HH", "20210304,1", "20210304,24", "2021-03-04T01:00", "2021-03-05"),
    ("when", "20210304", "20210305", "2021-03-04", "2021-03-05"),
    ("when", "04-Mar-2021", "05-Mar-2021", "2021-03-04", "2021-03-05"),
    ("opened,when", "1990-01-01,20210304", "1990-01-01,20210305", "2021-03-04", "2021-03-05"),
    ("day,time", "2021-03-04,06:00", "2021-03-04,07:00", "2021-03-04T06:00", "2021-03-04T07:00"),
    ("date,hour", "2021-12-31,23", "2021-12-31,24", "2021-12-31T23:00", "2022-01-01"),
    ("date,time", "2021-02-28,23:00", "2021-02-28,24:00:00", "2021-02-28T23:00", "2021-03-01"),
    ("time", "2021-02-28T23:00Z", "2021-02-28T24:00Z", "2021-02-28T23:00", "2021-03-01"),
    ("date", "28.02.2021 23:00", "28.02.2021 24:00", "2021-02-28T23:00", "2021-03-01"),
    ("date,time", "2021-03-04,15", "2021-03-04,100", "2021-03-04T00:15", "2021-03-04T01:00"),
    ("date,time", "2021-03-04,12:30 AM", "2021-03-04,1:00 PM", "2021-03-04T00:30", "2021-03-04T13:00"),
    ("date,time", "2021-03-04,00:30+01:00", "2021-03-04,02:00+01:00", "2021-03-03T23:30", "2021-03-04T01:00"),
    ("date,hour,minute", "2021-03-04,5,0", "2021-03-04,5,10", "2021-03-04T05:00", "2021-03-04T05:10"),
    ("date,hour", "2021-03-04 05:00,5", "2021-03-04 06:00,6", "2021-03-04T05:00", "2021-03-04T06:00"),
    ("date,start", "2021-03-04,05:00", "2021-03-04,06:00", "2021-03-04T05:00", "2021-03-04T06:00"),
    ("date,time", "2021-03-04,2021-03-04 05:00", "2021-03-04,2021-03-04 06:00", "2021-03-04T05", "2021-03-04T06"),
]


@pytest.mark.parametrize("form", FORMS, ids=[f"{form[0]} {form[2]}" for form in FORMS])
def test_times_in_any_columns(read, form):
    assert_steps(read(table(*form[:3])), *form[3:])


@pytest.mark.parametrize(
    ("time", "first"),
    [
        (None, "2021-03-05T04"),
        ("date_utc", "2021-03-05T04"),
        ("time_utc", "2021-03-05T04"),
        ("date_local", "2021-03-04T22"),
    ],
)
def test_a_date_takes_the_clock_of_its_own_zone(read, time, first):
    steps = "2021-03-04,22:00,2021-03-05,04:00", "2021-03-04,23:00,2021-03-05,05:00"
    data = read(table("date_local,time_local,date_utc,time_utc", *steps), time=time)
    assert_steps(data, first, np.datetime64(first) + 1)


def test_chosen_days_stay_days_unless_rows_would_merge(read):
    assert_steps(
        read(table("date,time", "2021-03-04,7:00", "2021-03-05,7:30"), time="date"), "2021-03-04", "2021-03-05"
    )
    text = table("date,time", "2021-03-04,7:00", "2021-03-04,8:00")
    assert_steps(read(text, time="date"), "2021-03-04T07", "2021-03-04T08")


@pytest.mark.parametrize("time_format", ["%d/%m/%Y", "%d/%m/%Y %H:%M"])
def test_a_format_may_cover_the_clock_or_not(read, time_format):
    data = read(table("date,time", "01/02/2021,23:00", "01/02/2021,24:00"), time_format=time_format)
    assert_steps(data, "2021-02-01T23", "2021-02-02")


@pytest.mark.parametrize(
    ("header", "steps"),
    [
        ("year,Mo", ["2001,0.4", "2002,17.5"]),
        ("year,Mo,Cu", ["2001,2,30", "2002,5,41"]),
        ("year,Mo (ppm)", ["2001,2", "2002,5"]),
    ],
)
def test_molybdenum_is_no_month(read, header, steps):
    data = read(table(header, *steps))
    assert data.time.values.tolist() == [2001, 2002]
    assert header.split(",")[1] in data


def test_a_doubtful_part_is_warned_of(read):
    with pytest.warns(xg.GeostatWarning, match="'Mo' may be the month"):
        data = read("x,y,year,Mo\n1,1,2001,3\n2,5,2001,7\n4,2,2002,1\n")
    assert data.Mo.values.tolist() == [3, 7, 1]
    with pytest.warns(xg.GeostatWarning) as caught:
        assert "Mo" in read(table("year,Mo,Cu", "2001,3,40", "2001,7,41"))
    assert "'Mo' may be the month" in str(caught[0].message)
    with pytest.warns(xg.GeostatWarning, match="day of the year"):
        assert_steps(read(table("year,day", "2021,1", "2021,2")), "2021-01-01", "2021-01-02")
    with pytest.warns(xg.GeostatWarning, match="first of the month"):
        read(table("year,month,q,hour", "2021,3,9,1", "2021,3,9,2"))
    with pytest.warns(xg.GeostatWarning, match="put at midnight"):
        read(table("date,time", "2021-03-04,", "2021-03-04,06:00"))
    with pytest.warns(xg.GeostatWarning, match="Most places repeat"):
        assert "time" not in read(table("when", "4032021", "5032021")).dims


@pytest.mark.parametrize("clocks", [("01:00", "25:00"), ("00:00-01:00", "01:00-02:00")])
def test_an_unreadable_time_of_day_is_refused(read, clocks):
    with pytest.raises(xg.GeostatError, match="no single hour"):
        read(table("date,time", *(f"2021-03-04,{clock}" for clock in clocks)))


def test_years_without_a_century_are_asked_about(read):
    text = table("YR,MO,DA", "99,12,31", "0,1,1")
    with pytest.raises(xg.GeostatError, match='time_format="%y"'):
        read(text)
    assert_steps(read(text, time_format="%y"), "1999-12-31", "2000-01-01")


@pytest.mark.parametrize(
    ("header", "step"), [("year,month,day", "2021,2,29"), ("year,month,day", "2021,13,1"), ("year,doy,q", "2021,366,1")]
)
def test_impossible_dates_are_refused(read, header, step):
    with pytest.raises(xg.GeostatError, match="no possible date"):
        read(table(header, "2021,1,1", step))
