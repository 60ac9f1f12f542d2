"""The command writes the format that the output's suffix names."""

import csv
import signal
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import dask
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.test_cli import run
from tests.test_cli_grids import refusal, succeed, write_tiff
from tests.test_clusters import python
from tests.test_coordinates import ROTATED
from xgeostat.cf.writing import tables
from xgeostat.operations.write import to_geotiff, to_table

pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")

MODEL = xg.Nugget(0.1) + xg.Exponential(1, 100)
KRIGE = "krige gauges.csv rain --model model.json"
REGIONS = [shapely.box(10, 46, 11, 47).difference(shapely.box(10.2, 46.2, 10.4, 46.4)), shapely.box(11, 46, 13, 48)]
TARGETS = {
    "out.nc": "--resolution 0.5",
    "out.zarr": "--resolution 0.5",
    "out.tif": "--resolution 0.5",
    "out.csv": "--onto sites.csv",
    "out.gpkg": "--onto sites.csv",
}


@pytest.fixture(autouse=True)
def gauges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    places = {"lon": ("station", rng.uniform(10, 13, 15)), "lat": ("station", rng.uniform(46, 48, 15))}
    times = pd.date_range("2020-01-01", periods=2)
    data = xr.Dataset({"rain": (("time", "station"), rng.gamma(2, size=(2, 15)))}, places | {"time": times})
    data.to_dataframe().to_csv("gauges.csv")
    Path("sites.csv").write_text('id,lon,lat\n007,11,47\n=1+1,12,46.5\n"Zürich, ""See""",10.5,47.5\n', encoding="utf-8")
    Path("model.json").write_text(MODEL.to_json())
    geopandas.GeoDataFrame({"name": ["01", "@b"]}, geometry=REGIONS, crs=4326).to_file("regions.gpkg")
    return xg.open_stations("gauges.csv")


def everything():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def sampled(name, x, y):
    with rasterio.open(name) as file:
        return np.array(list(file.sample(zip(np.ravel(x), np.ravel(y), strict=True))))


def test_a_geotiff_has_a_band_for_each_variable_and_step(gauges):
    succeed(f"{KRIGE} --resolution 20000 --onto-crs EPSG:32632 --dtype float32 -o out.tif")
    expected = gauges.geostat.krige("rain", onto=xg.grid(gauges, resolution=2e4, crs=32632), model=MODEL).compute()
    with rasterio.open("out.tif") as file:
        assert (file.crs.to_epsg(), file.res, file.dtypes[0]) == (32632, (2e4, 2e4), "float32")
        assert file.descriptions[:3] == ("rain 2020-01-01", "rain 2020-01-02", "rain_variance 2020-01-01")
        assert xg.Model.from_json(file.tags()["geostat_model"]) == MODEL
        assert file.transform.e < 0
    bands = np.concatenate([expected[name].values.reshape(2, -1) for name in ("rain", "rain_variance", "rain_status")])
    assert_allclose(sampled("out.tif", *np.meshgrid(expected.x, expected.y)).T, bands, rtol=1e-6)
    succeed("fill out.tif rain --model model.json -o back.nc")
    assert_allclose(
        xr.load_dataset("back.nc").rain.sel(time="2020-01-02").sortby("y"), expected.rain[1].sortby("y"), 1e-6
    )


def wave(lon, lat):
    return np.sin(np.radians(lon)) + np.cos(np.radians(lon)) / 3 + lat


@pytest.mark.parametrize(
    ("lon", "west"),
    [
        (np.arange(0, 360, 5.0), -182.5),
        (np.r_[350:360, 0:10].astype("f4"), -10.5),
        (np.arange(250.0, 200, -1), -159.5),
        (np.r_[170:180, -180:-170] + 0.5, 170),
    ],
)
def test_longitudes_in_any_convention_and_chunks_of_any_size(lon, west):
    grid = xr.Dataset(coords={"lon": lon, "lat": np.arange(-20.0, 20)})
    to_geotiff(grid.assign(z=wave(grid.lon, grid.lat)).chunk(lon=17, lat=7), "out.tif", None)
    with rasterio.open("out.tif") as file:
        assert file.bounds.left == west
        x = west + file.res[0] * (np.arange(file.width) + 0.5)
        assert_allclose(file.read(1), wave(x, np.arange(19, -21, -1)[:, None]), atol=1e-6)


def test_axes_in_km_are_written_in_the_unit_of_the_crs():
    axes = {"y": ("y", [5200.0, 5210], {"units": "km"}), "x": ("x", [600.0, 610, 620], {"units": "km"})}
    grid = xr.Dataset({"z": (("y", "x"), [[1.0, 2, 3], [4, 5, 6]])}, axes).geostat.locate(crs=32632)
    to_geotiff(grid, "out.tif", None)
    assert sampled("out.tif", [620e3, 600e3], [5200e3, 5210e3]).ravel().tolist() == [3, 4]


def test_what_geotiff_cannot_hold():
    values = (("y", "x"), np.ones((2, 3)))
    rotated = xr.Dataset({"z": (("rlat", "rlon"), np.ones((2, 2))), "pole": ((), 0, ROTATED)})
    rotated = rotated.assign_coords(rlat=("rlat", [0.0, 1], {"standard_name": "grid_latitude"}))
    rotated = rotated.assign_coords(rlon=("rlon", [0.0, 1], {"standard_name": "grid_longitude"}))
    cases = {
        "not evenly spaced": xr.Dataset({"z": values}, {"y": [0.0, 1], "x": [0.0, 1, 3]}),
        "curved or turned": xr.Dataset({"z": values}, {"lon": values, "lat": values}),
        "rotated pole": rotated,
    }
    for message, grid in cases.items():
        with pytest.raises(xg.GeostatError, match=message):
            to_geotiff(grid, "out.tif", None)
    with pytest.warns(xg.GeostatWarning, match="has no CRS"):
        to_geotiff(xr.Dataset({"z": values}, {"y": [5.0, 7], "x": [0.0, 1, 2]}), "out.tif", None)


def test_statistics_of_the_old_geotiff_go_with_it():
    succeed(f"{KRIGE} --resolution 1 -o out.tif")
    Path("out.tif.aux.xml").write_text("<PAMDataset/>")
    succeed(f"{KRIGE} --resolution 0.5 -o out.tif --overwrite")
    assert [path.name for path in Path().glob("*out*")] == ["out.tif"]


def test_csv_keeps_text_as_text(gauges, monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_A_TIME", 4)
    succeed(f"{KRIGE} --onto sites.csv -o out.csv")
    with open("out.csv", encoding="utf-8", newline="") as file:
        table = pd.DataFrame(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))
    expected = gauges.geostat.krige("rain", onto=xg.open_stations("sites.csv"), model=MODEL)
    assert set(table.station) == {"007", "'=1+1", 'Zürich, "See"'}
    assert table.time.tolist() == ["2020-01-01"] * 3 + ["2020-01-02"] * 3
    assert table.rain.tolist() == expected.rain.values.ravel().tolist()
    assert table.lon.tolist() == 2 * expected.lon.values.tolist()


def test_gaps_single_precision_and_other_calendars_in_csv():
    times = xr.date_range("2001-02-30", periods=1, calendar="360_day", use_cftime=True)
    data = xr.Dataset(
        {"z": (("time", "at"), [[0.1, np.nan]])}, {"time": times, "x": ("at", [1, 2]), "y": ("at", [3, 4])}
    )
    to_table(data, "out.csv", "float32", geopackage=False)
    assert Path("out.csv").read_text().splitlines() == [
        '"time","at","x","y","z"',
        '"2001-02-30T00:00:00",0,1,3,0.1',
        '"2001-02-30T00:00:00",1,2,4,',
    ]


def test_a_geopackage_of_points_and_one_of_regions(gauges, monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_A_TIME", 3)
    succeed(f"{KRIGE} --onto sites.csv -o points.gpkg")
    points = geopandas.read_file("points.gpkg").set_index(["time", "station"])
    assert (len(points), points.crs.to_epsg()) == (6, 4326)
    assert points.geometry["2020-01-02", "007"] == shapely.Point(11, 47)

    succeed(f"{KRIGE} --onto regions.gpkg --block -o means.gpkg")
    means = geopandas.read_file("means.gpkg")
    assert means.region_name.tolist() == ["01", "@b"] * 2
    assert shapely.equals(means.geometry.values, REGIONS * 2).all()
    assert_allclose(
        means.rain, gauges.geostat.block_krige("rain", onto="regions.gpkg", model=MODEL).rain.values.ravel()
    )


def test_columns_that_sqlite_would_confuse_and_a_plane():
    data = xr.Dataset({name: ("at", [0.5]) for name in ("z", "Z", "fid", "geom")}, {"x": ("at", [1]), "y": ("at", [3])})
    with pytest.warns(xg.GeostatWarning, match="has no CRS"):
        to_table(data, "out.gpkg", None, geopackage=True)
    table = geopandas.read_file("out.gpkg")
    assert table[["z", "Z_", "fid", "geom"]].values.tolist() == [[0.5] * 4]
    assert not table.crs.is_geographic


def test_a_geopackage_with_other_layers_is_not_replaced():
    for layer in "roads", "rivers":
        geopandas.GeoSeries(REGIONS, crs=4326).to_file("work.gpkg", layer=layer)
    assert "roads" in refusal(f"{KRIGE} --onto sites.csv -o work.gpkg --overwrite")
    with closing(sqlite3.connect("work.gpkg")) as database:
        assert len(database.execute("SELECT * FROM gpkg_contents").fetchall()) == 2


def test_validation_variograms_and_written_regions(gauges):
    succeed("validate gauges.csv rain --model model.json -o errors.csv")
    assert_allclose(pd.read_csv("errors.csv").rain_observed, gauges.rain.values.ravel())
    succeed("variogram gauges.csv rain --bins 3 -o bins.csv")
    assert_allclose(pd.read_csv("bins.csv").gamma, gauges.geostat.variogram("rain", bins=3).gamma)
    succeed(f"{KRIGE} --onto regions.gpkg --block -o means.zarr")
    succeed(f"{KRIGE} --onto means.zarr --block -o again.csv")
    assert_allclose(pd.read_csv("again.csv").rain, xr.open_zarr("means.zarr").rain.values.ravel())
    succeed("downscale means.zarr rain --resolution 0.5 --bounds 10,46,13,48 --model model.json -o fine.tif")


@pytest.mark.parametrize("name", TARGETS)
def test_every_format_reports_flags_and_is_replaced_only_on_request(name):
    line = f"{KRIGE} {TARGETS[name]} -o {name}"
    flags, wrote = succeed(f"{line} --radius 25").stderr.splitlines()[-2:]
    assert flags.startswith(f"{name}: ")
    assert flags.endswith("too_few_neighbors).")
    assert wrote == f"Wrote {name}"
    assert "--overwrite" in refusal(line)
    Path(name).chmod(0o750)
    assert "0% of rain is flagged." in succeed(f"{line} --overwrite").stderr
    assert Path(name).stat().st_mode & 0o777 == 0o750


@pytest.mark.parametrize("name", ["out.tif", "out.csv", "out.gpkg"])
def test_a_failure_leaves_the_old_file(name):
    def fail(graph, keys, **_):
        raise OSError("a fault")

    line = f"{KRIGE} {TARGETS[name]} -o {name} --overwrite"
    succeed(line)
    before = everything()
    with dask.config.set(scheduler=fail):
        assert run(*line.split()).exit_code == 2
    assert everything() == before


@pytest.mark.parametrize("name", ["out.nc", "out.tif"])
def test_a_terminated_job_leaves_the_old_file_and_no_partial_one(name):
    def terminate(graph, keys, **_):
        assert list(Path().glob(".*.part"))
        signal.raise_signal(signal.SIGTERM)

    line = f"{KRIGE} {TARGETS[name]} -o {name} --overwrite"
    succeed(line)
    before = everything()
    with dask.config.set(scheduler=terminate):
        assert run(*line.split()).exit_code == 143
    assert everything() == before
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_the_old_files(tmp_path):
    job = """
        import resource, numpy as np
        from xgeostat.operations.write import to_geotiff, to_table
        values = np.random.default_rng(0).random((150, 150))
        grid = xr.Dataset({"z": (("lat", "lon"), values)}, {"lat": np.arange(150) / 9, "lon": np.arange(150) / 9})
        points = grid.stack(at=["lat", "lon"]).reset_index("at")
        resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, 120_000))
        for name in "out.tif", "out.csv", "out.gpkg":
            try:
                if name == "out.tif":
                    to_geotiff(grid, name, None)
                else:
                    to_table(points, name, None, geopackage=name == "out.gpkg")
            except OSError:
                print(name)
    """
    for name in "out.tif", "out.csv", "out.gpkg":
        Path(name).write_bytes(b"old")
    before = everything()
    assert python(job, tmp_path, PYTHONDONTWRITEBYTECODE="1").stdout.split() == ["out.tif", "out.csv", "out.gpkg"]
    assert everything() == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{KRIGE} --onto sites.csv -o gauges.csv", "is an input"),
        (f"{KRIGE} --onto sites.csv -o ./sites.csv", "is an input"),
        (f"{KRIGE} --onto regions.gpkg --block -o regions.gpkg", "is an input"),
        (f"{KRIGE} --onto dem.tif -o dem.tif", "is an input"),
        (f"{KRIGE} --resolution 1 --covariate height=d*.tif -o dem.tif", "is an input"),
        (f"{KRIGE} --onto dem.zarr -o dem.zarr", "is an input"),
        (f"{KRIGE} --onto dem.zarr -o dem.zarr/out.tif", "lies inside"),
        (f"{KRIGE} --onto sites.csv -o out.tif", "Write .csv, .gpkg or .nc"),
        (f"{KRIGE} --resolution 1 -o out.csv", "Write .nc, .zarr or .tif"),
        (f"{KRIGE} --resolution 1 -o memory://bucket/out.tif", "only Zarr"),
        ("variogram gauges.csv rain -o out.gpkg", "Write .csv or .nc"),
        ("variogram gauges.csv rain -o out.tif", "Write .csv or .nc"),
    ],
)
def test_refusals_change_nothing(line, message):
    write_tiff("dem.tif", np.ones((4, 6)))
    xg.grid(resolution=1, bounds=(10, 46, 13, 48), crs=4326).to_zarr("dem.zarr", consolidated=False)
    before = everything()
    assert message in refusal(f"{line} --overwrite")
    assert everything() == before


@pytest.mark.filterwarnings("default::xgeostat.GeostatWarning")
def test_any_other_suffix_gets_netcdf():
    assert "Warning" not in succeed(f"{KRIGE} --resolution 1 -o out.dat").stderr
    assert "holds NetCDF" in succeed(f"{KRIGE} --resolution 1 -o out.shp").stderr
    assert "rain" in xr.load_dataset("out.dat", engine="netcdf4")


def test_from_daily_files_to_a_geotiff_that_lies_rightly():
    """The values depend on height alone, so the map must be the same function of the terrain, cell by cell."""
    rng = np.random.default_rng(1)
    terrain = rng.integers(200, 3000, (20, 30)).astype("i2")
    terrain[0, 0] = -32768
    corner = rasterio.Affine(5000, 0, 600_000, 0, -5000, 5_250_000)
    write_tiff("dem.tif", terrain, corner, "EPSG:32632", nodata=-32768)
    rows, columns = np.divmod(rng.choice(np.arange(40, 600), 25, replace=False), 30)
    x, y = rasterio.transform.xy(corner, rows, columns)
    lon, lat = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y)
    heights = terrain[rows, columns]
    ids = [f"{at:05}" for at in range(1, 26)]
    pd.DataFrame({"id": ids, "lon": lon, "lat": lat, "elevation": heights})[::-1].to_csv("list.csv", index=False)
    Path("daily").mkdir()
    for day in 1, 2, 3:
        values = {"id": range(1, 26), "date": f"2020-07-0{day}", "tmax": 20 + day - 0.0065 * heights}
        pd.DataFrame(values).drop(day).to_csv(f"daily/{day}.csv", index=False)

    options = "tmax --stations list.csv --onto dem.tif --covariate elevation --model model.json"
    for files, name in ("daily/*.csv", "a.tif"), ("daily/3.csv daily/1.csv daily/2.csv", "b.tif"):
        assert "0.2% of tmax is flagged" in succeed(f"krige {files} {options} -o {name}").stderr
        with rasterio.open(name) as file:
            assert (file.crs.to_epsg(), file.transform, file.descriptions[2]) == (32632, corner, "tmax 2020-07-03")
            assert_allclose(file.read(3), np.where(terrain > 0, 23 - 0.0065 * terrain, np.nan), atol=1e-6)
    assert "is an input" in refusal(f"krige daily/*.csv {options} -o list.csv --overwrite")
