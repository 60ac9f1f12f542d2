"""Writing harms neither an input nor anything else at the target, and keeps the permissions of what it replaces."""

import contextlib
import os
import stat
import sys
import tempfile
from pathlib import Path

import dask.array as da
import geopandas
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations
from xgeostat.cli import main

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and links")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def assert_refused(result, target, message="input"):
    before = contents()
    write = result.geostat.to_zarr if str(target).endswith(".zarr") else result.geostat.to_netcdf
    with pytest.raises(xg.GeostatError, match=message):
        write(target)
    assert contents() == before


def krige(data=None, **options):
    data = stations() if data is None else data
    return data.geostat.krige("z", **{"onto": mesh(), "model": MODEL, **options})


def through_file(data):
    data.to_netcdf("input.nc")
    return xr.load_dataset("input.nc")


def to_store(data, path, **options):
    data.to_zarr(path, zarr_format=2, consolidated=False, **options)


def open_store(path, **options):
    return xr.open_zarr(path, consolidated=False, **options)


ROLES = {
    "onto": lambda: krige(onto=through_file(mesh()).height),
    "covariate by name": lambda: krige(covariates={"height": through_file(mesh(30, 20))}),
    "covariate in a list": lambda: krige(stations()[["z"]], covariates=[through_file(mesh(30, 20)).height * 2]),
    "mask": lambda: krige(mask=through_file(mesh()).height > 400),
    "error_variance": lambda: krige(error_variance=through_file(stations()).height / 1e4),
    "folds": lambda: stations().geostat.cross_validate("z", model=MODEL, folds=through_file(stations()).height > 500),
    "points": lambda: mesh().geostat.downscale(
        onto=mesh(9, 9), model=MODEL, points=through_file(stations(5)[["height"]])
    ),
    "variogram": lambda: stations().geostat.variogram("z", covariates={"height": through_file(mesh(30, 20))}),
    "arithmetic on a result": lambda: krige(through_file(stations())).z * 2,
    "result of a result": lambda: krige(through_file(stations())).z.geostat.aggregate(onto=mesh(3, 2)),
}


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@pytest.mark.parametrize("role", ROLES)
def test_the_file_of_any_argument_is_kept(role):
    assert_refused(ROLES[role](), "input.nc")


@pytest.mark.parametrize(
    "prepare", [lambda data: data, lambda data: data.z + 1, xr.Dataset.load], ids=["lazy", "derived", "loaded"]
)
def test_each_of_many_files_is_kept(prepare):
    for step in range(3):
        stations(steps=3).isel(time=[step]).to_netcdf(f"day{step}.nc")
    with xr.open_mfdataset("day?.nc", data_vars="minimal", coords="minimal", compat="override") as data:
        for step in range(3):
            assert_refused(krige(prepare(data)), f"day{step}.nc")
            assert_refused(prepare(data), f"day{step}.nc")


@posix_only
def test_links_to_an_input_are_the_input():
    maps = krige(through_file(stations()))
    os.symlink("input.nc", "soft.nc")
    os.link("input.nc", "hard.nc")
    assert_refused(maps, "soft.nc")
    assert_refused(maps, "hard.nc")


def test_a_vector_file_is_kept_with_its_parts():
    geopandas.GeoSeries([shapely.box(10, 10, 40, 40)], crs=28992).to_file("regions.shp")
    means = mesh().geostat.locate(crs=28992).geostat.aggregate(onto="regions.shp")
    assert_refused(means, "regions.shp")
    assert_refused(means, "regions.dbf")


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_raster_is_kept_after_a_change_of_folder(monkeypatch):
    rioxarray = pytest.importorskip("rioxarray")
    mesh(30, 20).height.rio.write_crs(4326).rio.to_raster("dem.tif")
    with rioxarray.open_rasterio("dem.tif") as dem:
        maps = krige(stations().geostat.locate(crs=4326), onto=dem.squeeze("band", drop=True))
    os.mkdir("below")
    monkeypatch.chdir("below")
    assert_refused(maps, "../dem.tif")


@pytest.mark.parametrize("chunks", [None, {}])
def test_stores_around_and_inside_an_input_are_kept(chunks):
    to_store(stations(), "project.zarr", group="obs.zarr")
    for data in open_store("project.zarr/obs.zarr", chunks=chunks), open_store("project.zarr", group="obs.zarr"):
        for source in data, data.z:
            for target in "project.zarr", "project.zarr/obs.zarr", "project.zarr/obs.zarr/new.zarr":
                assert_refused(krige(source), target)
            assert_refused(krige(source), "project.zarr/obs.zarr/z/0")


def test_a_group_may_be_written_beside_the_one_that_was_read():
    to_store(stations(), "project.zarr", group="obs")
    for _ in range(2):
        krige(open_store("project.zarr", group="obs")).geostat.to_zarr("project.zarr/maps")
    xr.testing.assert_allclose(open_store("project.zarr/maps").z, krige().z)
    xr.testing.assert_equal(open_store("project.zarr/obs"), stations())


def test_the_store_of_a_loaded_variable_is_kept():
    to_store(stations(), "obs.zarr")
    values = open_store("obs.zarr").z.load()
    assert_refused(krige(values), "obs.zarr")
    for _ in range(2):
        values.geostat.to_zarr("copy.zarr")


def test_a_table_is_kept_though_nothing_records_it():
    stations().to_dataframe().to_csv("gauges.csv")
    assert_refused(krige(xg.open_stations(pd.read_csv("gauges.csv"))), "gauges.csv")
    assert_refused(krige(xg.open_stations("gauges.csv").z), "gauges.csv")


def test_an_array_that_dask_opened_is_kept():
    to_store(mesh(), "dem.zarr")
    assert_refused(xr.Dataset({"a": (("y", "x"), da.from_zarr("dem.zarr/height"))}), "dem.zarr")


def test_the_growing_store_replaces_neither_an_input_nor_a_stranger():
    to_store(stations(), "out.zarr.part")
    assert_refused(krige(open_store("out.zarr.part")), "out.zarr")
    assert_refused(krige(), "out.zarr", "holds another store")


@pytest.mark.parametrize("stranger", ["notes.txt", "z/notes.txt", "figures/map.png", "group/.zgroup"])
def test_a_store_with_anything_else_in_it_is_kept(stranger):
    krige().geostat.to_zarr("out.zarr")
    path = Path("out.zarr", stranger)
    path.parent.mkdir(exist_ok=True)
    path.write_text('{"zarr_format": 2}')
    assert_refused(krige(), "out.zarr", "would be deleted")


def test_a_file_that_appears_in_the_old_store_during_the_run_is_kept():
    def leave_a_note(block):
        Path("out.zarr/notes.txt").touch()
        return block

    mesh().geostat.to_zarr("out.zarr")
    with pytest.raises(xg.GeostatError, match="notes.txt"):
        xr.Dataset({"a": ("x", da.ones(2).map_blocks(leave_a_note, meta=da.ones(0)._meta))}).geostat.to_zarr("out.zarr")
    assert Path("out.zarr/notes.txt").exists()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_plain_store_of_either_format_is_replaced(zarr_format):
    stations(steps=2).chunk(site=9).to_zarr("out.zarr", zarr_format=zarr_format, consolidated=False)
    mesh().geostat.to_zarr("out.zarr")
    xr.testing.assert_equal(xr.open_zarr("out.zarr"), mesh())


@contextlib.contextmanager
def as_ordinary_user():
    """Root may write anything."""
    user = os.geteuid()
    if user == 0:
        os.seteuid(65534)
    try:
        yield
    finally:
        os.seteuid(user)


@posix_only
@pytest.mark.parametrize("target", ["out.nc", "out.zarr"])
def test_what_is_write_protected_is_kept(target, monkeypatch):
    with tempfile.TemporaryDirectory() as reachable, monkeypatch.context() as patch:
        patch.chdir(reachable)
        os.chmod(".", 0o777)
        mesh().geostat.to_netcdf("out.nc")
        mesh().geostat.to_zarr("out.zarr")
        os.chmod(target, 0o555)
        with as_ordinary_user():
            assert_refused(mesh() * 0, target, "write-protected")


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@posix_only
def test_what_was_private_stays_private_throughout():
    modes = []

    def look(block):
        modes.extend(mode(path) for path in Path().glob("*.part"))
        return block

    data = xr.Dataset({"a": ("x", da.ones(2).map_blocks(look, meta=da.ones(0)._meta))})
    mesh().geostat.to_netcdf("out.nc")
    mesh().geostat.to_zarr("out.zarr")
    os.chmod("out.nc", 0o640)
    os.chmod("out.zarr", 0o700)
    os.chmod("out.zarr/.zgroup", 0o600)
    data.geostat.to_netcdf("out.nc")
    data.geostat.to_zarr("out.zarr")
    assert modes == [0o600, 0o700]
    assert [mode(path) for path in ("out.nc", "out.zarr", "out.zarr/a", "out.zarr/a/0")] == [0o640, 0o700, 0o700, 0o600]


@posix_only
def test_the_command_writes_through_a_link_and_keeps_its_inputs():
    stations(60).to_dataframe().to_csv("gauges.csv", index=False)
    Path("model.json").write_text(MODEL.to_json())
    os.symlink("model.json", "latest.json")
    os.mkfifo("pipe")

    def run(line):
        return CliRunner().invoke(main, [*line.split(), "--overwrite"], catch_exceptions=False)

    assert "is an input" in run("krige gauges.csv z --resolution 20 --model model.json -o latest.json").stderr
    assert "is not a file" in run("fit gauges.csv z --model gaussian -o pipe").stderr
    assert run("fit gauges.csv z --model gaussian -o latest.json").exit_code == 0
    assert Path("latest.json").is_symlink()
    assert xg.Model.from_json(Path("model.json").read_text()) != MODEL
