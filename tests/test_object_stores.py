"""Zarr in an object store: moto's S3 server on loopback, with dummy keys."""

import os
import uuid

import dask
import fsspec
import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations
from tests.test_cli import run
from xgeostat.cf.writing import zarr_objects

ENVIRONMENT = {"AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
OLD = xr.Dataset({"z": ("x", [1.0, 2.0]), "old": 1})
SECRET = "dummy-secret"


@pytest.fixture(scope="module")
def options():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ENVIRONMENT.items():
            patch.setenv(name, value)
        server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
        server.start()
        _, port = server.get_host_and_port()
        yield {"endpoint_url": f"http://127.0.0.1:{port}", "key": "dummy", "secret": SECRET}
        server.stop()


class Bucket:
    def __init__(self, options):
        self.options = options
        self.name = uuid.uuid4().hex
        self.files = s3fs.S3FileSystem(**options, use_listings_cache=False)
        self.files.mkdir(self.name)
        self.url = f"s3://{self.name}/maps.zarr"

    def write(self, data, suffix="", **more):
        data.geostat.to_zarr(self.url + suffix, storage_options=self.options, **more)

    def open(self, suffix="", **more):
        return xr.open_zarr(self.url + suffix, storage_options=self.options, **more)

    def contents(self):
        return self.files.cat(self.files.find(self.name))

    def store(self):
        return {name: data for name, data in self.contents().items() if "/maps.zarr/" in name}


@pytest.fixture
def bucket(options):
    return Bucket(options)


def maps():
    return stations().geostat.krige("z", onto=mesh(6, 2), model=MODEL, chunks={"x": 2})


def watched(result, function):
    return result.assign(
        z=result.z.copy(data=result.z.data.map_blocks(function, meta=result.z.data._meta, name="seen"))
    )


def test_workers_fill_resume_and_replace_a_store(bucket, client, tmp_path):
    def fail_at_first(block, block_id=None):
        if block_id == (0, 2) and not (tmp_path / "again").exists():
            raise OSError("a fault")
        (tmp_path / f"{os.getpid()}.{uuid.uuid4().hex}").touch()
        return block

    client.run(lambda: os.environ.update(ENVIRONMENT))
    bucket.write(OLD)
    before = bucket.store()
    result = watched(maps(), fail_at_first)
    with pytest.raises(OSError, match="a fault"):
        bucket.write(result)
    while any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()):
        pass
    assert bucket.store() == before
    assert bucket.open(".part", consolidated=False).geostat_complete == 0
    with pytest.raises(xg.GeostatError, match="cannot be resumed"):
        bucket.write(maps(), resume=True)

    (tmp_path / "again").touch()
    bucket.write(result, resume=True)
    back = bucket.open()
    xr.testing.assert_allclose(back.compute(), maps().compute())
    assert (back.geostat_complete, back.geostat.model) == (1, MODEL)
    assert not list(tmp_path.glob(f"{os.getpid()}.*"))
    contents = bucket.contents()
    assert contents == bucket.store()
    assert not any("/old/" in name or ".written" in name or SECRET.encode() in data for name, data in contents.items())


def test_resuming_computes_only_what_is_missing(bucket):
    seen = []

    def interrupt_once(block, block_id=None):
        seen.append(block_id)
        if len(seen) == 3:
            raise KeyboardInterrupt
        return block

    result = watched(maps(), interrupt_once)[["z"]]
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        bucket.write(result)
    assert not bucket.store()
    for _ in range(2):
        bucket.write(result, resume=True)
    assert seen[3:] == [seen[2]]
    xr.testing.assert_allclose(bucket.open().z.compute(), maps().z.compute())


@pytest.mark.parametrize("lasting", [False, True])
def test_a_failure_while_the_stores_are_exchanged(bucket, monkeypatch, lasting):
    copy = zarr_objects._copy
    failed = []

    def copy_half(source, target, names):
        if target.url == bucket.url and (lasting or not failed):
            failed.append(copy(source, target, names[::2]))
            raise OSError("the connection broke")
        copy(source, target, names)

    bucket.write(OLD)
    before = bucket.store()
    new = mesh(2, 2).chunk()
    with monkeypatch.context() as patch:
        patch.setattr(zarr_objects, "_copy", copy_half)
        with pytest.raises(OSError, match="connection"):
            bucket.write(new)
    if lasting:
        with pytest.raises(FileNotFoundError):
            bucket.open()
        with pytest.raises(xg.GeostatError, match="cannot be resumed"):
            bucket.write(OLD, resume=True)
    assert bucket.store() == before
    bucket.write(new, resume=True)
    xr.testing.assert_equal(bucket.open().compute(), mesh(2, 2))
    assert bucket.contents() == bucket.store()


def test_inputs_and_other_objects_are_not_replaced(bucket):
    bucket.write(mesh(3, 2))
    bucket.files.pipe(f"{bucket.name}/maps.zarr2/notes.txt", b"mine")
    before = bucket.contents()
    for chunks in None, {}:
        result = stations().geostat.krige("z", onto=bucket.open(chunks=chunks), model=MODEL, covariates=["height"])
        for suffix in "", "/", "/inner":
            with pytest.raises(xg.GeostatError, match="is an input"):
                bucket.write(result, suffix)
    with pytest.raises(xg.GeostatError, match="not a Zarr store"):
        bucket.write(OLD, "2")
    assert bucket.contents() == before
    bucket.files.pipe(f"{bucket.name}/maps.zarr/height/notes.txt", b"mine")
    with pytest.raises(xg.GeostatError, match="holds height/notes.txt"):
        bucket.write(OLD)


def test_the_command_writes_and_reads_a_url(bucket, tmp_path, monkeypatch):
    monkeypatch.setitem(fsspec.config.conf, "s3", bucket.options)
    mesh(3, 2).to_netcdf(grid := tmp_path / "grid.nc")
    assert run("aggregate", grid, "--onto", grid, "-o", bucket.url).exit_code == 0
    assert "--overwrite" in run("aggregate", grid, "--onto", grid, "-o", bucket.url).stderr
    assert "is an input" in run("aggregate", bucket.url, "--onto", grid, "-o", bucket.url, "--overwrite").stderr
    assert run("aggregate", bucket.url, "--onto", grid, "-o", tmp_path / "back.nc").exit_code == 0
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "back.nc").height, mesh(3, 2).height)


def test_mistakes(options, tmp_path):
    for store, given, message in [
        ("s3://absent/maps.zarr", options, "Check that the bucket exists"),
        ("s3://bucket", options, "whole bucket"),
        ("nothing://bucket/maps.zarr", None, "not the plain URL"),
        (tmp_path / "maps.zarr", options, "cannot apply to the folder"),
        (tmp_path / "maps.zarr", "anon", "must be a dictionary"),
    ]:
        with pytest.raises(xg.GeostatError, match=message):
            OLD.geostat.to_zarr(store, storage_options=given)


def test_other_file_systems(tmp_path):
    for url in f"file://{tmp_path}/maps.zarr", "memory://bucket/maps.zarr":
        for data in OLD, mesh().chunk(x=4):
            data.geostat.to_zarr(url)
        xr.testing.assert_equal(xr.open_zarr(url).compute(), mesh())
    fsspec.filesystem("memory").rm("bucket", recursive=True)
