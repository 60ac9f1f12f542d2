"""A file gets its name only with every chunk in it, and the writer says what it holds."""

import concurrent.futures
import os
import subprocess
import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import xgeostat as xg
from tests.helpers import MODEL, mesh, points, stations
from xgeostat.cli import main
from xgeostat.graph import streaming

both_formats = pytest.mark.parametrize("name", ["out.nc", "out.zarr"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(data, name, **options):
    writer = data.geostat.to_zarr if name.endswith(".zarr") else data.geostat.to_netcdf
    writer(name, **options)
    return xr.load_dataset(name, engine="zarr" if name.endswith(".zarr") else "netcdf4")


def last_line(capsys):
    return capsys.readouterr().err.splitlines()[-1]


def watched(data, function, name="z"):
    return data.assign({name: data[name].copy(data=data[name].data.map_blocks(function, meta=data[name].data._meta))})


def partly_flagged():
    """Of 20 targets along a line, 2 are masked and 5 lie beyond the radius."""
    line = xr.Dataset(coords={"x": np.arange(20.0)})
    data = points([0.0, 5, 10], z=[1.0, 2, 3])
    return data.geostat.krige(onto=line, model=MODEL, mask=line.x > 1, neighbors=xg.Neighborhood(3, 4.5), chunks=4)


PARTLY_FLAGGED = "35% of z is flagged (25% too_few_neighbors, 10% masked)."


@both_formats
@pytest.mark.parametrize("batch", [4, 2**25])
def test_a_scheduler_that_takes_only_graph_and_keys(name, batch, monkeypatch):
    monkeypatch.setattr(streaming, "_VALUES_PER_BATCH", batch)
    maps = partly_flagged()
    with dask.config.set(scheduler=lambda graph, keys: dask.get(graph, keys)):
        back = write(maps, name)
    xr.testing.assert_equal(back, maps.compute())


@both_formats
def test_an_executor_as_scheduler(name):
    with concurrent.futures.ThreadPoolExecutor(2) as pool, dask.config.set(scheduler=pool):
        xr.testing.assert_equal(write(mesh().chunk(2), name), mesh())


@both_formats
def test_a_scheduler_that_computes_nothing_gives_no_file(name):
    with dask.config.set(scheduler=lambda graph, keys: None), pytest.raises(xg.GeostatError, match="was not written"):
        write(mesh().chunk(2), name)
    assert not os.path.exists(name)


@both_formats
def test_retries_reach_the_cluster(name, client, tmp_path):
    def fail_once(block):
        if not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("a passing fault")
        return block

    with dask.annotate(retries=2):
        data = watched(mesh().chunk(x=4), fail_once, "height")
    xr.testing.assert_equal(write(data, name), mesh())
    assert (tmp_path / "failed").exists()


@both_formats
@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.filterwarnings("ignore:.*Zarr (V3|format 3) specification")
def test_a_sharded_store_of_format_3_is_copied(name, chunks):
    data = stations(steps=4).assign_coords(site=[f"s{at}" for at in range(40)])
    data.attrs = {"origin": {"run": 1}, "checked": True, "corners": [[0, 0], [1, 1]]}
    data.to_zarr("in.zarr", zarr_format=3, consolidated=False, encoding={"z": {"chunks": (1, 20), "shards": (2, 40)}})
    xr.testing.assert_equal(write(xr.open_zarr("in.zarr", consolidated=False, chunks=chunks), name), data)


@both_formats
def test_text_of_variable_width_keeps_its_grid_mapping(name):
    data = xr.Dataset({"soil": ("x", np.array(["clay", "löss"], np.dtypes.StringDType()))}, {"x": [0.0, 1.0], "crs": 0})
    data.soil.encoding["grid_mapping"] = "crs"
    stored = write(data, name)
    assert stored.soil.values.tolist() == ["clay", "löss"]
    assert stored.soil.attrs["grid_mapping"] == "crs"


def test_chunks_of_zeros_are_stored():
    zeros = xr.Dataset({"lazy": ("x", da.zeros(4, chunks=2, dtype="i1")), "eager": ("x", np.zeros(4, "i1"))})
    write(zeros.assign_coords(level=[0]), "out.zarr")
    assert all(Path("out.zarr", chunk).exists() for chunk in ("lazy/0", "lazy/1", "eager/0", "level/0"))


@both_formats
def test_empty_and_scalar_lazy_variables(name):
    data = xr.Dataset({"none": ("x", da.zeros(0)), "one": ((), da.ones(3).sum())})
    xr.testing.assert_equal(write(data, name), data.compute())


@pytest.mark.parametrize("chunks", [None, {}])
@pytest.mark.parametrize("changed", ["data.zarr", "dem.zarr"])
def test_resuming_notices_new_values_in_a_store(changed, chunks):
    inputs = {"data.zarr": stations(), "dem.zarr": mesh()}
    for path, values in inputs.items():
        values.to_zarr(path, zarr_format=2)

    def run():
        data, dem = (xr.open_zarr(path, chunks=chunks) for path in inputs)
        data.geostat.krige("z", onto=dem, model=MODEL, covariates=["height"]).geostat.to_zarr("out.zarr", resume=True)

    run()
    run()
    (inputs[changed] + 1).to_zarr(changed, mode="r+")
    with pytest.raises(xg.GeostatError, match="cannot be resumed"):
        run()


def test_resuming_notices_new_attributes():
    write(mesh().chunk(), "out.zarr")
    with pytest.raises(xg.GeostatError, match="cannot be resumed"):
        write(mesh().chunk().assign_attrs(title="new"), "out.zarr", resume=True)


def test_a_run_notices_that_another_has_taken_its_folder():
    def start_another(block):
        if not os.path.exists("out.zarr"):
            write(mesh().chunk(x=4) * 2, "out.zarr")
        return block

    with dask.config.set(scheduler="synchronous"), pytest.raises(xg.GeostatError, match="another run"):
        write(watched(mesh().chunk(x=4), start_another, "height"), "out.zarr")
    xr.testing.assert_equal(xr.open_zarr("out.zarr"), mesh() * 2)


@both_formats
def test_flags_are_counted_without_a_second_computation(name, capsys):
    seen = []
    write(watched(partly_flagged(), lambda block: seen.append(block) or block, "z_status"), name, dtype="float32")
    assert last_line(capsys) == f"{name}: {PARTLY_FLAGGED}"
    assert len(seen) == 5
    write(partly_flagged().compute(), name)
    assert last_line(capsys) == f"{name}: {PARTLY_FLAGGED}"


@both_formats
def test_flags_are_counted_on_a_cluster(name, client, capsys):
    write(partly_flagged(), name)
    assert f"{name}: {PARTLY_FLAGGED}" in capsys.readouterr().err


def test_a_resumed_run_counts_earlier_chunks_and_makes_up_for_lost_ones(capsys):
    def interrupt(block):
        if len(list(Path("out.zarr.part/z_status").glob("[0-9]"))) >= 3 and not os.path.exists("again"):
            raise KeyboardInterrupt
        return block

    maps = watched(partly_flagged(), interrupt, "z_status")
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        write(maps, "out.zarr")
    Path("again").touch()
    next(Path("out.zarr.part/z").glob("[0-9]")).unlink()
    for _ in range(2):
        xr.testing.assert_equal(write(maps, "out.zarr", resume=True), partly_flagged().compute())
        assert last_line(capsys) == f"out.zarr: {PARTLY_FLAGGED}"


@both_formats
def test_without_flags_the_missing_share_is_given(name, capsys):
    write(partly_flagged().z, name)
    assert last_line(capsys) == f"{name}: 35% of z is missing."
    packed = xr.DataArray(np.append(np.ones(9999), np.nan), name="a").chunk(4000)
    packed.encoding = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1}
    write(packed, name)
    assert last_line(capsys) == f"{name}: under 0.1% of a is missing."


@both_formats
def test_a_result_that_is_all_nan_warns_and_is_written(name):
    maps = stations().geostat.krige("z", onto=mesh(), model=MODEL, neighbors=xg.Neighborhood(3, 1e-3))
    with pytest.warns(xg.GeostatWarning, match=f"All of z in {name} is NaN, flagged as too_few_neighbors"):
        assert write(maps, name).z.isnull().all()
    write(mesh().assign(unused=mesh().height * np.nan), name)


def test_the_command_reports_flags():
    points([0.0, 5, 10], [0.0, 0, 1], z=[1.0, 2, 3]).to_netcdf("data.nc")
    points([1.0, 50, 60, 70], [0.0, 0, 0, 0]).to_netcdf("onto.nc")
    arguments = ["krige", "data.nc", "--onto", "onto.nc", "--model", MODEL.to_json(), "--radius", "9", "-o", "out.nc"]
    lines = CliRunner().invoke(main, arguments).stderr.splitlines()
    assert lines[-2:] == ["out.nc: 75% of z is flagged (75% too_few_neighbors).", "Wrote out.nc"]


COMMAND_WHOSE_TASKS_WARN = """
import warnings
from xgeostat import accessor, cli, errors

def complain(block):
    with warnings.catch_warnings():  # as libraries do, which makes Python forget what it has shown
        pass
    errors.warn("-999 looks like a code; pass na_values=[-999].")
    return block

def to_netcdf(self, *arguments, write=accessor.GeostatAccessor.to_netcdf, **options):
    height = self._data.height.chunk(2)
    write(height.copy(data=height.data.map_blocks(complain, meta=height.data._meta)).geostat, *arguments, **options)

if __name__ == "__main__":
    accessor.GeostatAccessor.to_netcdf = to_netcdf
    cli.main()
"""


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_the_command_shows_a_warning_from_many_tasks_once(scheduler):
    Path("command.py").write_text(COMMAND_WHOSE_TASKS_WARN)
    mesh().to_netcdf("dem.nc")
    line = f"command.py aggregate dem.nc --onto dem.nc -o out.nc --scheduler {scheduler}"
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1]), "DASK_NUM_WORKERS": "2"}
    outcome = subprocess.run([sys.executable, *line.split()], env=environment, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr
    said = [line for line in outcome.stderr.splitlines() if "-999" in line]
    assert said == ["Warning: -999 looks like a code; pass --na-value=-999."]
