"""The command reads grids as GeoTIFF, GRIB, Zarr and patterns of files, wherever it takes one."""

import bz2
import gzip
import sys
import tempfile
import zipfile
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import lonlat
from tests.test_cli import run
from xgeostat.cli.messages import in_command_terms

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")

MODEL = xg.Nugget(0.1) + xg.Exponential(1, 100)
LON = 10.25 + 0.5 * np.arange(6)
LAT = 47.75 - 0.5 * np.arange(4)
VALUES = 100.0 + np.arange(24).reshape(4, 6) ** 2
GRID = xr.Dataset({"z": (("lat", "lon"), VALUES)}, {"lat": LAT, "lon": LON})
CORNER = rasterio.Affine(0.5, 0, 10, 0, -0.5, 48)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    GRID.to_netcdf("cells.nc")
    Path("model.json").write_text(MODEL.to_json())


def succeed(line):
    outcome = run(*line.split())
    assert outcome.exit_code == 0, outcome.stderr
    return outcome


def refusal(line):
    outcome = run(*line.split())
    assert (outcome.exit_code, len(outcome.stderr.splitlines())) == (2, 1), outcome.stderr
    return outcome.stderr


def as_read(arguments):
    """The input averaged over its own cells."""
    succeed(f"aggregate {arguments} --onto cells.nc -o read.nc --overwrite")
    return xr.load_dataset("read.nc")


def write_tiff(name, values, transform=CORNER, crs="EPSG:4326", described=None, tags=None, **profile):
    values = np.reshape(values, (-1, *np.shape(values)[-2:]))
    count, height, width = values.shape
    with rasterio.open(name, "w", "GTiff", width, height, count, crs, transform, values.dtype, **profile) as file:
        file.write(values)
        file.update_tags(**(tags or {}))
        for key, value in (described or {}).items():
            setattr(file, key, value)


def write_grib(name, *messages, edition=2):
    corners = {"First": (LON[0], LAT[0]), "Last": (LON[-1], LAT[-1])}
    grid = {"Ni": 6, "Nj": 4, "iDirectionIncrementInDegrees": 0.5, "jDirectionIncrementInDegrees": 0.5}
    for end, (lon, lat) in corners.items():
        grid |= {f"longitudeOf{end}GridPointInDegrees": lon, f"latitudeOf{end}GridPointInDegrees": lat}
    with open(name, "wb") as file:
        for keys, values in messages:
            message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
            for key, value in (grid | {"dataDate": 20200101, "dataTime": 0, "shortName": "2t"} | keys).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set(message, "bitsPerValue", 24)
            eccodes.codes_set_values(message, values.ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)


TIFFS = {
    "plain": lambda: write_tiff("in.tif", VALUES),
    "south up": lambda: write_tiff("in.tif", VALUES[::-1], rasterio.Affine(0.5, 0, 10, 0, 0.5, 46)),
    "turned": lambda: write_tiff("in.tif", VALUES.T, rasterio.Affine(0, 0.5, 10, -0.5, 0, 48)),
    "centres": lambda: write_tiff("in.tif", VALUES, tags={"AREA_OR_POINT": "Point"}),
    "big and tiled": lambda: write_tiff("in.tif", VALUES, bigtiff="yes", tiled=True, compress="lzw", endianness="big"),
    "packed": lambda: write_tiff(
        "in.tif", (2 * VALUES - 20).astype("u2"), described={"scales": [0.5], "offsets": [10]}
    ),
}


@pytest.mark.parametrize("way", TIFFS)
def test_the_ways_to_save_a_geotiff(way):
    TIFFS[way]()
    assert_allclose(as_read("in.tif z").z, VALUES, rtol=1e-4)


def test_nodata_names_and_units_of_a_geotiff():
    holed = np.where(VALUES == 100, -32768, VALUES).astype("i2")
    write_tiff("dem.tif", holed, nodata=-32768, described={"units": ["m"]})
    read = as_read("dem.tif --na-value 101")
    assert_allclose(read.dem, np.where(VALUES > 101, VALUES, np.nan))
    assert read.dem.units == "m"


def test_a_geotiff_supplies_the_variable_that_a_model_depends_on():
    write_tiff("dem.tif", VALUES)
    model = xg.Deformed(MODEL, axes={"height": 0.2})
    Path("deformed.json").write_text(model.to_json())
    data = xr.Dataset(
        {"t": ("site", [1.0, 4, 2])}, {"lon": ("site", [10.4, 11, 12]), "lat": ("site", [47, 46.5, 47.4])}
    )
    data.to_netcdf("sites.nc")
    succeed("krige sites.nc t --model deformed.json --onto dem.tif -o out.nc")
    expected = data.geostat.krige("t", onto=GRID.rename(z="height"), model=model)
    assert_allclose(xr.load_dataset("out.nc").t, expected.t)


def test_bands_are_variables_dates_or_steps():
    write_tiff("named.tif", [VALUES, 2 * VALUES], described={"descriptions": ["low", "high"], "scales": [1, 3]})
    assert_allclose(as_read("named.tif high").high, 6 * VALUES)
    write_tiff("dated.tif", [VALUES, 2 * VALUES], described={"descriptions": ["2020-01-01", "2020-02-01"]})
    assert_allclose(as_read("dated.tif").dated.sel(time="2020-02-01"), 2 * VALUES)
    write_tiff("stack.tif", [VALUES, 2 * VALUES])
    assert_allclose(as_read("stack.tif z").z.sel(band=2), 2 * VALUES)


def test_tiles_are_joined_unless_one_is_missing():
    for at in 0, 2, 4:
        write_tiff(f"tile{at}.tif", VALUES[:, at : at + 2], rasterio.Affine(0.5, 0, 10 + at / 2, 0, -0.5, 48))
    assert_allclose(as_read("tile*.tif").value, VALUES)
    assert "leave a gap" in refusal("aggregate tile0.tif tile4.tif --onto cells.nc -o out.nc")


@pytest.mark.parametrize("name", ["v2.0.2020.07.0{}.tif", "rain_4km_2020070{}_1.tif", "2020-07-0{}.tif"])
def test_maps_take_their_dates_from_their_names(name):
    for day in 1, 2:
        write_tiff(name.format(day), VALUES + day)
    read = as_read(f"{name.format(2)} {name.format(1)} rain")
    assert read.indexes["time"].equals(pd.date_range("2020-07-01", periods=2))
    assert_allclose(read.rain[:, 0, 0], [101, 102])


def test_names_that_give_no_dates():
    for at in 1, 2:
        write_tiff(f"dayfirst_0{at}072020.tif", VALUES + at)
        corner = rasterio.Affine(0.5, 0, 8.5 + 1.5 * at, 0, -0.5, 48)
        write_tiff(f"tile_2020070{at}.tif", VALUES[:, 3 * at - 3 : 3 * at], corner)
    assert "need a date in each name" in refusal("aggregate dayfirst*.tif --onto cells.nc -o out.nc")
    assert_allclose(as_read("tile*.tif z").z, VALUES)


def test_packed_grids_leave_nothing_behind(monkeypatch):
    Path("scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("scratch").absolute()))
    write_tiff("in.tif", VALUES)
    write_tiff("other.tif", 2 * VALUES)
    write_grib("in.grib2", ({}, VALUES))
    Path("in.tif.gz").write_bytes(gzip.compress(Path("in.tif").read_bytes()))
    Path("in.grib2.bz2").write_bytes(bz2.compress(Path("in.grib2").read_bytes()))
    for name, members in {"one.zip": ["cells.nc", "model.json"], "two.zip": ["in.tif", "other.tif"]}.items():
        with zipfile.ZipFile(name, "w") as archive:
            for member in members:
                archive.write(member)
    for files, name in {"in.tif.gz": "z", "in.grib2.bz2": "t2m", "one.zip": "z", "two.zip --sheet in.*": "z"}.items():
        assert_allclose(as_read(f"{files} {name}")[name], VALUES)
    succeed("interpolate cells.nc --onto one.zip -o out.nc")
    assert "is an input" in refusal("aggregate one.zip --onto cells.nc -o one.zip --overwrite")
    assert not list(Path("scratch").iterdir())


def test_netcdf_files_of_other_stations_are_joined_by_id():
    for year, ids in (2020, ["a", "b"]), (2021, ["c", "a"]):
        lon = [{"a": 10.0, "b": 11.0, "c": 12.0}[name] for name in ids]
        places = {"station": ids, "lon": ("station", lon), "lat": ("station", [47.0, 47.0])}
        series = xr.Dataset({"z": (("time", "station"), [np.add(lon, year)])}, places)
        series.assign_coords(time=pd.to_datetime([f"{year}-01-01"])).to_netcdf(f"s{year}.nc")
    succeed("validate s20*.nc --model model.json -o out.nc")
    observed = xr.load_dataset("out.nc").z_observed.sel(station=["a", "b", "c"])
    assert_allclose(observed, [[2030, 2031, np.nan], [2031, np.nan, 2033]])


def test_interpolate_reads_a_grid_at_the_places_of_a_table():
    write_tiff("dem.tif", VALUES)
    Path("sites.csv").write_text("id,lon,lat\na,10.25,47.75\nb,11,47\nc,20,47\n")
    succeed("interpolate dem.tif --onto sites.csv -o out.csv")
    assert_allclose(pd.read_csv("out.csv").dem, [100, VALUES[1:3, 1:3].mean(), np.nan])


def test_classes_of_a_geotiff():
    write_tiff("cover.tif", np.array([[10, 10, 50, 50], [10, 50, 50, 0]], "u1"), nodata=0)
    line = "aggregate cover.tif --resolution 1 --bounds 10,47,12,48 --onto-crs EPSG:4326"
    succeed(f"{line} --how mode -o mode.tif")
    succeed(f"{line} --how fraction -o shares.tif")
    with rasterio.open("mode.tif") as file:
        assert file.read(1).tolist() == [[10, 50]]
    with rasterio.open("shares.tif") as file:
        assert file.descriptions[:2] == ("cover category=10", "cover category=50")
        north, south = -np.diff(np.sin(np.radians([48, 47.5, 47])))
        assert_allclose(file.read(2), [[south / (2 * north + 2 * south), 1]], rtol=1e-4)


def test_classes_stay_classes_in_a_geotiff():
    flags = {"flag_values": [0, 1], "flag_meanings": "land sea"}
    GRID.assign(z=(GRID.z % 2).assign_attrs(flags)).to_netcdf("cover.nc")
    succeed("aggregate cover.nc --onto cells.nc --how mode -o mode.tif")
    assert as_read("mode.tif z --how fraction").category_name.values.tolist() == ["land", "sea"]
    GRID.assign(z=xr.where(GRID.z > 200, "land", "sea")).to_netcdf("words.nc")
    assert "does not hold numbers" in refusal("aggregate words.nc z --onto cells.nc --how mode -o words.tif")


def test_weights_from_a_file_or_by_name():
    people = np.zeros((4, 6))
    people[0, 0] = 1
    people[3, 5] = 3
    write_tiff("pop.tif", people)
    GRID.assign(people=GRID.z.copy(data=people).assign_attrs(units="people")).to_netcdf("both.nc")
    box = "--resolution 3,2 --bounds 10,46,13,48 -o out.nc --overwrite"
    for files in "cells.nc --weights count=pop.tif", "cells.nc --weights people=both.nc", "both.nc z --weights people":
        succeed(f"aggregate {files} {box}")
        assert_allclose(xr.load_dataset("out.nc").z, (VALUES[0, 0] + 3 * VALUES[3, 5]) / 4)
    assert "is an input" in refusal("aggregate cells.nc --onto cells.nc --weights pop.tif -o pop.tif --overwrite")


def test_weights_in_kriging_and_downscaling():
    people = GRID.rename(z="people")
    people.people.attrs["units"] = "people"
    write_tiff("pop.tif", VALUES, described={"units": ["people"]})
    coarse = xg.grid(resolution=1, bounds=(10, 46, 13, 48), crs=4326)
    succeed("krige cells.nc --resolution 1 --bounds 10,46,13,48 --weights pop.tif --model model.json -o means.nc")
    means = GRID.geostat.block_krige(onto=coarse, weights=people, model=MODEL).compute()
    assert_allclose(xr.load_dataset("means.nc").z, means.z)
    succeed("downscale means.nc z --onto pop.tif --weights people --model model.json -o fine.nc")
    fine = means.geostat.downscale("z", onto=people, weights=people, model=MODEL)
    assert_allclose(xr.load_dataset("fine.nc").z, fine.z)


def test_messages_name_options_only_where_there_are_some():
    text = "Pass that as stations=. Or x=... and time_format='%Y', or .isel(time=0)."
    assert in_command_terms(text) == "Pass that as --stations. Or --x ... and --time-format '%Y', or .isel(time=0)."


@pytest.mark.parametrize("edition", [1, 2])
def test_grib_is_read_without_leaving_an_index(edition):
    write_grib("forecast", ({"step": 6}, VALUES), ({"step": 12}, VALUES + 1), edition=edition)
    before = set(Path().iterdir())
    read = as_read("forecast")
    assert set(Path().iterdir()) - before == {Path("read.nc")}
    assert_allclose(read.t2m.sel(time="2020-01-01T12"), VALUES + 1)
    assert read.t2m.units == "K"
    assert read.t2m.attrs.get("standard_name") != "unknown"


def test_successive_forecasts_make_one_time_axis():
    starts = [(day, step) for day in (20200101, 20200102) for step in (12, 24)]
    write_grib("in.grib", *(({"dataDate": day, "step": step}, VALUES + at) for at, (day, step) in enumerate(starts)))
    read = as_read("in.grib")
    assert read.indexes["time"].equals(pd.date_range("2020-01-01T12", periods=4, freq="12h"))
    assert_allclose(read.t2m[:, 0, 0], [100, 101, 102, 103])


def test_grib_with_fields_at_other_heights_and_times():
    write_grib(
        "in.grb2", ({}, VALUES), ({"shortName": "10u"}, 2 * VALUES), ({"shortName": "sp", "step": 3}, 3 * VALUES)
    )
    for name, factor in {"t2m": 1, "u10": 2, "sp": 3}.items():
        assert_allclose(as_read(f"in.grb2 {name}")[name], factor * VALUES)
    assert as_read("in.grb2 u10").heightAboveGround == 10
    assert as_read("in.grb2 sp").time == np.datetime64("2020-01-01T03")


def test_grib_files_of_one_step_each_and_their_gaps():
    gaps = {"missingValue": 9999, "bitmapPresent": 1}
    for step in 6, 12:
        write_grib(f"f{step}.grib2", (gaps | {"step": step}, np.where(VALUES == 100, 9999, VALUES + step)))
    assert_allclose(as_read("f*.grib2").t2m[:, 0, :2], [[np.nan, 107], [np.nan, 113]])


def yearly(year, **encoding):
    data = (GRID + year).expand_dims(time=pd.to_datetime([f"{year}-01-01", f"{year}-07-01"]))
    data.z.attrs["units"] = "K"
    data.z.encoding = encoding
    return data


def test_a_pattern_is_joined_by_time_whatever_its_names_and_packing():
    yearly(2021, dtype="i2", scale_factor=0.5, add_offset=2000, _FillValue=-1).to_netcdf("a.nc")
    yearly(2020, dtype="i2", scale_factor=0.25, add_offset=2100, _FillValue=-1).to_netcdf("b.nc")
    for arguments in "[ab].nc", "a.nc b.nc", "a.nc b.nc z", "a.nc [ab].nc --var z":
        assert_allclose(as_read(arguments).z[:, 0, 0], [2120, 2120, 2121, 2121])


def test_files_with_one_date_or_one_variable_each():
    for at in 0, 1:
        yearly(2020 + at).isel(time=0).to_netcdf(f"day{at}.nc")
        (GRID + at).rename(z=f"v{at}").to_netcdf(f"var{at}.nc")
    assert_allclose(as_read("day*.nc").z[:, 0, 0], [2120, 2121])
    assert_allclose(as_read("var*.nc v1").v1, VALUES + 1)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (yearly(2021).assign_coords(lon=LON + 0.1), "cannot be joined"),
        (yearly(2020), "cannot be joined"),
        (yearly(2020).isel(time=[0]), "overlap"),
        (yearly(2021).assign_coords(time=pd.to_datetime(["2020-07-01", "2021-01-01"])), "overlap"),
        (yearly(2021).assign(z=lambda data: data.z.assign_attrs(units="degC")), "'degC' in b.nc"),
    ],
)
def test_files_that_do_not_belong_together(other, message):
    yearly(2020).to_netcdf("a.nc")
    other.to_netcdf("b.nc")
    assert message in refusal("aggregate [ab].nc --onto cells.nc -o out.nc")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr(zarr_format):
    yearly(2020).to_zarr("in.zarr", zarr_format=zarr_format, consolidated=False)
    yearly(2021).to_zarr("more.zarr", zarr_format=zarr_format, consolidated=False)
    assert_allclose(as_read("in.zarr/").z[0], VALUES + 2020)
    assert as_read("*.zarr").sizes["time"] == 4


@pytest.mark.parametrize("name", ["dem.tif", "dem.grib", "dem.zarr"])
def test_as_target_and_as_covariate(name):
    write_tiff("dem.tif", VALUES)
    write_grib("dem.grib", ({}, VALUES))
    GRID.rename(z="t2m").to_zarr("dem.zarr", consolidated=False)
    rng = np.random.default_rng(0)
    data = lonlat(rng.uniform(10.3, 12.7, 12), rng.uniform(46.3, 47.7, 12), rng.normal(size=12))
    data.to_netcdf("data.nc")
    expected = data.geostat.krige("z", onto=GRID.rename(z="t2m"), model=MODEL, covariates=["t2m"]).z
    for options in f"--onto {name} --covariate t2m", f"--onto cells.nc --covariate t2m={name}":
        succeed(f"krige data.nc z {options} --model model.json -o out.nc --overwrite")
        assert_allclose(xr.load_dataset("out.nc").z.squeeze(), expected, rtol=1e-6)


def test_workers_read_the_files_themselves(cluster):
    write_tiff("in.tif", VALUES)
    write_grib("in.grib", ({}, VALUES))
    for name in "in.tif", "in.grib":
        assert_allclose(as_read(f"{name} t2m --scheduler {cluster.scheduler_address}").t2m, VALUES)
    assert not list(Path().glob("*.idx"))


def test_a_variable_may_be_called_like_a_file_or_a_folder():
    Path("z").mkdir()
    assert_allclose(as_read("cells.nc z").z, VALUES)
    GRID.rename(z="pm2.5").to_netcdf("in[1].nc")
    assert_allclose(as_read("in[1].nc pm2.5")["pm2.5"], VALUES)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_files_that_cannot_be_read(monkeypatch):
    write_tiff("picture.tif", VALUES, None, None)
    write_grib("short.grib", ({}, VALUES), ({"step": 1}, VALUES))
    Path("short.grib").write_bytes(Path("short.grib").read_bytes()[:-30])
    Path("short.tif").write_bytes(b"II*\0")
    GRID.assign_attrs(geostat_complete=0).to_zarr("half.zarr", consolidated=False)
    Path("folder").mkdir()
    Path("dem.asc").write_text("ncols   2\nnrows   1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n")
    messages = {
        "picture.tif": "does not say where",
        "short.grib": "cannot be read as GRIB",
        "short.tif": "cannot be read as GeoTIFF",
        "half.zarr": "is unfinished",
        "dem.asc": "gdal_translate dem.asc dem.tif",
        "folder": "give a pattern",
        "none*.nc": "No file matches",
        "cells.nc model.json": "is no grid",
        "picture.tif --station id": "cannot apply to GeoTIFF",
    }
    for arguments, message in messages.items():
        assert message in refusal(f"aggregate {arguments} --onto cells.nc -o out.nc")
    for module, name in {"rioxarray": "picture.tif", "cfgrib": "short.grib"}.items():
        monkeypatch.setitem(sys.modules, module, None)
        assert f"pip install {module}" in refusal(f"aggregate {name} --onto cells.nc -o out.nc")
