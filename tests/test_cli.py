import io
from pathlib import Path

import click
import geopandas
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xgeostat as xg
from tests.helpers import mesh, stations
from xgeostat.cli import main

SPHERE_MODEL = xg.Nugget(0.1) + xg.Exponential(1, 2000)


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.mark.filterwarnings("always:'tmax' has gross outliers")
def test_the_demo_maps_every_month(tmp_path):
    result = run("demo", "-o", tmp_path)
    assert str(tmp_path / "colorado_tmax.png") in result.stdout
    assert "-18.2 at time 1993-11-01, station 06H20S" in result.stderr
    with xr.open_dataset(tmp_path / "colorado_tmax.nc") as maps:
        assert maps.tmax.shape == (360, 119, 205)
        july = maps.tmax.sel(time="1990-07-01")
        assert (maps.tmax_status == 0).all()
        assert july.sel(lon=-106.4, lat=39.1, method="nearest") < 20 < 30 < july.sel(lon=-103, lat=38, method="nearest")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stations(60, steps=2).rename(x="lon", y="lat").to_dataframe().to_csv("gauges.csv")
    mesh().rename(x="lon", y="lat").to_netcdf("dem.nc")
    geopandas.GeoSeries([shapely.box(10, 10, 40, 40)], crs=4326).to_file("regions.geojson")
    Path("model.json").write_text(SPHERE_MODEL.to_json())
    return xg.open_stations("gauges.csv")


def test_variogram_and_fit(files):
    printed = pd.read_csv(io.StringIO(run("variogram", "gauges.csv", "z", "--bins", "8").stdout))
    bins = files.geostat.variogram("z", bins=8)
    assert_allclose(printed.gamma, bins.gamma, rtol=1e-6)
    run("variogram", "gauges.csv", "z", "--bins", "8", "-o", "bins.nc")
    run("fit", "bins.nc", "--model", "gaussian", "--fixed", "nugget=0.1", "-o", "fitted.json")
    assert xg.Model.from_json(Path("fitted.json").read_text()) == bins.geostat.fit_variogram(
        "gaussian", fixed={"nugget": 0.1}
    )
    assert xg.Model.from_json(run("fit", "gauges.csv", "z", "--model", "gaussian").stdout) == files.geostat.fit_model(
        "z", model="gaussian"
    )


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@pytest.mark.parametrize(
    ("line", "call"),
    [
        (
            "krige gauges.csv z --onto dem.nc --covariate height --neighbors 9",
            lambda data, dem, **k: data.geostat.krige("z", onto=dem, covariates=["height"], neighbors=9, **k),
        ),
        (
            "krige gauges.csv z --resolution 20 --neighbors 9 --radius 900",
            lambda data, dem, **k: data.geostat.krige(
                "z", onto=xg.grid(data, resolution=20), neighbors=xg.Neighborhood(9, 900), **k
            ),
        ),
        (
            "krige gauges.csv z --onto regions.geojson --block --covariate height=dem.nc",
            lambda data, dem, **k: data.geostat.block_krige(
                "z", onto="regions.geojson", covariates={"height": dem}, **k
            ),
        ),
        (
            "aggregate dem.nc --onto regions.geojson",
            lambda data, dem, **k: dem.geostat.aggregate(onto="regions.geojson", **k),
        ),
        (
            "downscale dem.nc --resolution 5 --scheduler synchronous",
            lambda data, dem, **k: dem.geostat.downscale(onto=xg.grid(dem, resolution=5), **k),
        ),
    ],
)
def test_commands_give_what_the_methods_give(files, line, call):
    outcome = run(*line.split(), "--model", "model.json", "-o", "out.nc")
    assert (outcome.exit_code, outcome.stdout, "100%" in outcome.stderr) == (0, "", True)
    expected = call(files, xr.load_dataset("dem.nc"), model=SPHERE_MODEL).compute()
    written = xr.load_dataset("out.nc", decode_coords="all")
    outlines = [name for name in written.coords if name.startswith("outline")]
    assert bool(outlines) == ("regions" in line)
    xr.testing.assert_allclose(written.drop_vars(outlines), expected)


def test_a_cluster_by_its_address(files, cluster):
    line = "krige gauges.csv z --onto dem.nc --model model.json -o out.nc"
    Path("dem.nc").rename(dem := Path("terrain.nc").resolve())
    assert run(*line.replace("dem.nc", str(dem)).split(), "--scheduler", cluster.scheduler_address).exit_code == 0
    assert_allclose(
        xr.load_dataset("out.nc").z, files.geostat.krige("z", onto=xr.load_dataset(dem), model=SPHERE_MODEL).z
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("krige nowhere.csv --resolution 5 -o out.nc", "does not exist"),
        ("krige gauges.csv rain --resolution 5 -o out.nc", "no variable 'rain'"),
        ("krige gauges.csv z -o out.nc", "--onto"),
        ("krige gauges.csv z --resolution five -o out.nc", "not a number"),
        ("krige gauges.csv z --resolution 5", "--output"),
        ("krige gauges.csv z --resolution 5 -o dem.nc", "--overwrite"),
        ("krige gauges.csv z --onto dem.nc -o dem.nc --overwrite", "is an input"),
        ("krige gauges.csv z --resolution 5 --model none.json -o out.nc", "none.json"),
        ("krige gauges.csv z --resolution 5 --model gauges.csv -o out.nc", "not a model's JSON"),
        ("krige gauges.csv z --resolution 5 --neighbors many -o out.nc", "neighbors"),
        ("krige gauges.csv z --x east --y lat --resolution 5 -o out.nc", "--x 'east' is not a column"),
        ("krige gauges.csv z --onto regions.geojson -o out.nc", "--block"),
        ("krige gauges.csv z --onto regions.geojson --onto-crs EPSG:289922 --block -o out.nc", "not understood"),
        ("downscale dem.nc --resolution 5 --support regions.geojson -o regions.geojson --overwrite", "is an input"),
        ("fit dem.nc --support regions.geojson -o regions.geojson --overwrite", "is an input"),
        ("fit gauges.csv z --fixed nugget=none", "--fixed"),
        ("extrapolate", "No such command"),
    ],
)
def test_a_mistake_gives_one_line_and_exit_code_2(files, line, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = run(*line.split())
    assert (outcome.exit_code, len(outcome.stderr.splitlines())) == (2, 1)
    assert message in outcome.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_overwrite_replaces_and_every_option_has_help(files):
    assert run("fit", "gauges.csv", "z", "--model", "gaussian", "-o", "model.json", "--overwrite").exit_code == 0
    assert "gaussian" in Path("model.json").read_text()
    for command in main.commands.values():
        assert all(option.help or option.show_default for option in command.params if isinstance(option, click.Option))


def test_fill_and_validate(files):
    options = ["--model", "model.json", "--transform", "normal_score", "--rescale"]
    expected = files.geostat.cross_validate(
        "z", folds=5, model=SPHERE_MODEL, transform="normal_score", rescale=True
    ).geostat.scores()
    assert run("validate", "gauges.csv", "z", "--folds", "5", *options).stdout.strip() == expected.to_string()
    files.where(files.z < 1).to_netcdf("gaps.nc")
    run("fill", "gaps.nc", "z", *options, "-o", "filled.nc")
    assert xr.load_dataset("filled.nc").z.notnull().all()


def test_simulate(files):
    options = "--onto", "dem.nc", "--model", "model.json", "-n", "2", "--seed", "5"
    run("simulate", "gauges.csv", "z", *options, "-o", "fields.nc")
    expected = files.geostat.simulate("z", onto=xr.load_dataset("dem.nc"), model=SPHERE_MODEL, realizations=2, seed=5)
    assert_allclose(xr.load_dataset("fields.nc").z, expected.z)


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
def test_several_variables_and_time(files):
    together = xg.Coregionalization(["z", "height"], [(SPHERE_MODEL, [[1, 50], [50, 9e4]])])
    Path("together.json").write_text(together.to_json())
    run("krige", "gauges.csv", "z,height", "--onto", "dem.nc", "--model", "together.json", "-o", "both.nc")
    dem = xr.load_dataset("dem.nc")
    assert_allclose(xr.load_dataset("both.nc").z, files.geostat.krige(["z", "height"], onto=dem, model=together).z)

    printed = pd.read_csv(io.StringIO(run("variogram", "gauges.csv", "z", "--time-lags", "1").stdout))
    assert_allclose(printed.gamma, files.geostat.variogram("z", time_lags=1).gamma.values.ravel(), rtol=1e-6)
    in_time = xg.Separable(SPHERE_MODEL, xg.Exponential(1, 2))
    Path("time.json").write_text(in_time.to_json())
    run("krige", "gauges.csv", "z", "--onto", "dem.nc", "--model", "time.json", "--period", "2D", "-o", "mean.nc")
    assert_allclose(
        xr.load_dataset("mean.nc").z, files.geostat.block_krige("z", onto=dem, model=in_time, period="2D").z
    )


def test_table_options_reach_further_files(files):
    Path("ab.csv").write_text("a,b,height\n25,50,-999\n75,50,500\n30,10,400\n")
    table, common = ["--x", "a", "--y", "b", "--na-value=-999"], ["--model", "model.json", "-o"]
    run("krige", "ab.csv", *table, "--onto", "ab.csv", *common, "own.nc")
    assert_allclose(xr.load_dataset("own.nc").height[1:], [500, 400])
    Path("points.csv").write_text(Path("ab.csv").read_text().replace("a,b", "lon,lat"))
    run("downscale", "dem.nc", "--resolution", 5, "--points", "points.csv", table[-1], *common, "fine.nc")
    assert xr.load_dataset("fine.nc").height.min() > 0


def test_a_long_table_is_split_by_the_named_column(files):
    wide = stations(60).to_dataframe()
    wide.melt(["x", "y"], var_name="what", value_name="reading").to_csv("long.csv", index=False)
    printed = pd.read_csv(io.StringIO(run("variogram", "long.csv", "height", "--parameter", "what").stdout))
    assert_allclose(printed.gamma, stations(60).geostat.variogram("height").gamma, rtol=1e-6)
    assert run("variogram", "dem.nc", "--parameter", "what").exit_code == 2


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
def test_groups_and_coefficients(files):
    options = ["--model", "exponential", "--covariate", "height", "--by", "time.day"]
    grouped = files.geostat.fit_model("z", model="exponential", covariates=["height"], by="time.day")
    assert xg.Model.from_json(run("fit", "gauges.csv", "z", *options).stdout) == grouped
    run("krige", "gauges.csv", "z", "--onto", "dem.nc", "--coefficients", *options, "-o", "maps.nc")
    expected = files.geostat.krige("z", onto=files, model=grouped, covariates=["height"], coefficients=True)
    with xr.open_dataset("maps.nc") as maps:
        assert maps.geostat.model == grouped
        assert_allclose(maps.z_coefficient, expected.z_coefficient)
    for more, message in [
        (["--coefficients", "-o", "maps.tif"], "GeoTIFF cannot hold"),
        (["--coefficients", "--block", "-o", "means.nc"], "without --block"),
        (["--by", "time.day", "--model", "model.json", "-o", "other.nc"], "one that is ready"),
        (["--varying", "sd", "-o", "other.nc"], "such as sd=space"),
    ]:
        assert message in run("krige", "gauges.csv", "z", "--onto", "dem.nc", *more).stderr


@pytest.mark.filterwarnings("ignore::xgeostat.GeostatWarning")
@pytest.mark.parametrize(
    ("words", "option"),
    [
        (["--varying", "sd=height"], {"varying": {"sd": ["height"]}}),
        (["--deformation", "height"], {"deformation": ["height"]}),
    ],
)
def test_models_that_change_from_place_to_place(files, words, option):
    expected = files.geostat.fit_model("z", model="exponential", **option)
    assert xg.Model.from_json(run("fit", "gauges.csv", "z", "--model", "exponential", *words).stdout) == expected
    run("krige", "gauges.csv", "z", "--onto", "dem.nc", "--model", "exponential", *words, "-o", "maps.nc")
    with xr.open_dataset("maps.nc") as maps:
        assert maps.geostat.model == expected


@pytest.mark.parametrize("spelling", [["--rescale", "local"], ["--rescale=local"]])
def test_local_rescaling(files, spelling):
    run("krige", "gauges.csv", "z", *spelling, "--model", "model.json", "--onto", "dem.nc", "-o", "out.nc")
    expected = files.geostat.krige("z", onto=xr.load_dataset("dem.nc"), model=SPHERE_MODEL, rescale="local")
    assert_allclose(xr.load_dataset("out.nc").z_variance, expected.z_variance, rtol=1e-6)


def test_an_adaptive_model_brings_its_covariate_along(files):
    fitted = run("fit", "gauges.csv", "z", "--model", "adaptive", "--covariate", "height", "-o", "adaptive.json")
    assert "95% intervals cover" in fitted.output
    run("krige", "gauges.csv", "z", "--model", "adaptive.json", "--onto", "dem.nc", "-o", "out.nc")
    model = files.geostat.fit_model("z", model="adaptive", covariates=["height"])
    expected = files.geostat.krige("z", onto=xr.load_dataset("dem.nc"), model=model)
    assert_allclose(xr.load_dataset("out.nc").z, expected.z, rtol=1e-6)
