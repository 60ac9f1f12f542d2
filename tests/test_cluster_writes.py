"""Workers wait for the process that writes NetCDF, and still compute everything once."""

import uuid
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

from tests.helpers import MODEL, mesh, stations
from tests.test_clusters import python
from xgeostat.cf.writing.netcdf import PendingWrites


def logged(folder):
    """A function for `map_blocks` that leaves a file for each call."""
    folder.mkdir()

    def log(block):
        (folder / uuid.uuid4().hex).touch()
        return block

    return log


def calls(folder):
    return len(list(folder.iterdir()))


def test_few_chunks_are_in_flight_and_shared_work_is_done_once(client, tmp_path, monkeypatch):
    shared = da.from_delayed(dask.delayed(logged(tmp_path / "shared"))(np.ones(1)), (1,), float)
    values = (da.arange(240.0, chunks=4) + shared).map_blocks(logged(tmp_path / "made"), meta=np.empty(0))
    in_flight = []
    on_workers = []
    write = PendingWrites.write

    def write_when_the_workers_are_idle(self, *arguments):
        while any(client.processing().values()):
            pass
        in_flight.append(calls(tmp_path / "made") - len(in_flight) // 2)
        on_workers.append(sum(map(len, client.has_what().values())))
        write(self, *arguments)

    monkeypatch.setattr(PendingWrites, "write", write_when_the_workers_are_idle)
    xr.Dataset({"a": ("x", values), "b": ("x", -values)}).geostat.to_netcdf(tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc")
    assert back.a.values.tolist() == (-back.b.values).tolist() == list(range(1, 241))
    assert (calls(tmp_path / "shared"), calls(tmp_path / "made")) == (1, 60)
    # Two threads have four chunks of each array ahead of them, and a pair may be split.
    assert max(in_flight) <= 10
    assert max(on_workers) <= 30


@pytest.mark.parametrize("persisted", [False, True])
def test_a_kriged_map_of_many_chunks(client, tmp_path, persisted):
    data = stations(steps=4).chunk(time=2)
    if persisted:
        data = data.persist()
    maps = data.geostat.krige("z", onto=mesh(12, 9), model=MODEL, quantiles=[0.1], chunks={"time": 2, "x": 3, "y": 3})
    maps.geostat.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc"), maps.compute())


def test_retries_reach_a_late_chunk(client, tmp_path):
    def fail_once(block):
        if block[0] == 20 and not (tmp_path / "failed").exists():
            (tmp_path / "failed").touch()
            raise OSError("a passing fault")
        return block

    with dask.annotate(retries=1):
        values = da.arange(40.0, chunks=1).map_blocks(fail_once, meta=np.empty(0))
    xr.Dataset({"a": ("x", values + values.max())}).geostat.to_netcdf(tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").a.values.tolist() == list(range(39, 79))
    assert (tmp_path / "failed").exists()


def test_a_late_failure_leaves_no_file(client, tmp_path):
    def fail(block):
        if block[0] == 20:
            raise ZeroDivisionError
        return block

    values = da.arange(40.0, chunks=1).map_blocks(fail, meta=np.empty(0))
    with pytest.raises(ZeroDivisionError):
        xr.Dataset({"a": ("x", values)}).geostat.to_netcdf(tmp_path / "out.nc")
    assert not list(tmp_path.iterdir())


def test_a_cluster_of_batch_jobs_that_start_after_the_call(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    job = """
        from dask_jobqueue.local import LocalCluster
        from distributed import Client
        from tests.helpers import MODEL, mesh, stations

        maps = stations().geostat.krige("z", onto=mesh(12, 9), model=MODEL, chunks=3)
        scheduler = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        worker = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        options = {"scheduler_options": scheduler, "worker_extra_args": worker, "nanny": False}
        with LocalCluster(cores=2, processes=1, memory="2GB", **options) as cluster, Client(cluster):
            cluster.scale(jobs=1)
            maps.geostat.to_netcdf("maps.nc")
            maps.geostat.to_zarr("maps.zarr", resume=True)
    """
    outcome = python(job, tmp_path)
    assert outcome.returncode == 0, outcome.stderr
    expected = stations().geostat.krige("z", onto=mesh(12, 9), model=MODEL).compute()
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "maps.nc"), expected)
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "maps.zarr", engine="zarr"), expected)
