"""Every scheduler gives the same, and a fault loses nothing."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import dask
import numpy as np
import pytest
import shapely
import xarray as xr

import xgeostat as xg
from tests.helpers import MODEL, mesh, stations
from tests.test_scale import in_parts
from xgeostat.plans import coherence

DATA, GRID = stations(steps=20, missing=0.2).chunk(time=16), mesh(45, 30).chunk(x=20)
BOTH = DATA.assign(w=DATA.z.roll(time=1))
TOGETHER = xg.Coregionalization(["z", "w"], [(MODEL, [[1, 0.5], [0.5, 1]])])
IN_TIME = xg.Separable(MODEL, xg.Exponential(1, 2))
LAZY = {
    "variogram": lambda: DATA.geostat.variogram("z", estimator="dowd", directions=2),
    "grid variogram": lambda: GRID.geostat.variogram(trend=1),
    "variogram_map": lambda: DATA.geostat.variogram_map("z"),
    "krige": lambda: DATA.geostat.krige(
        "z", onto=GRID, model=MODEL, covariates=["height"], transform="normal_score", quantiles=[0.1]
    ),
    "krige locally": lambda: DATA.z.geostat.krige(onto=GRID, model=MODEL, covariates=["height"], neighbors=8),
    "block_krige": lambda: DATA.geostat.block_krige(
        "z", onto=shapely.box(9, 9, 50, 40), model=MODEL, covariates=[GRID.height]
    ),
    "aggregate": lambda: GRID.where(GRID.height < 700).geostat.aggregate(onto=mesh(), model=MODEL),
    "downscale": lambda: mesh().geostat.downscale(onto=GRID, model=MODEL, neighbors=9),
    "simulate": lambda: DATA.geostat.simulate("z", onto=mesh(50, 45), model=MODEL, realizations=2, seed=1),
    "unconditional": lambda: xg.simulate(xg.Exponential(1, 5), onto=mesh(50, 45), realizations=2, seed=1),
    "exceedance": lambda: DATA.geostat.exceedance("z", onto=GRID, model=MODEL, thresholds=[0, 1], method="indicator"),
    "fill_gaps": lambda: DATA.geostat.fill_gaps("z", model=MODEL),
    "cross_validate": lambda: DATA.geostat.cross_validate("z", model=MODEL, rescale=True),
    "cross-variogram": lambda: BOTH.geostat.variogram(["z", "w"]),
    "cokriging": lambda: BOTH.geostat.krige(["z", "w"], onto=GRID, model=TOGETHER, neighbors=8),
    "variogram in time": lambda: DATA.geostat.variogram("z", time_lags=2),
    "space-time": lambda: DATA.geostat.krige("z", onto=mesh(), model=IN_TIME, neighbors=8, chunks={"time": 7}),
    "period means": lambda: DATA.geostat.block_krige(
        "z", onto=mesh(3, 2), model=IN_TIME, period="10D", discretization=2
    ),
}


@pytest.mark.parametrize("method", LAZY)
def test_a_cluster_gives_what_threads_give(method, client):
    result = LAZY[method]()
    xr.testing.assert_allclose(result.compute(), result.compute(scheduler="threads"), rtol=1e-12)


@pytest.mark.parametrize("scheduler", ["processes", "synchronous"])
def test_the_other_schedulers(scheduler):
    results = [make() for make in LAZY.values()]
    for found, expected in zip(dask.compute(*results, scheduler=scheduler), dask.compute(*results), strict=True):
        xr.testing.assert_allclose(found, expected, rtol=1e-12)


def test_partitions_persisted_data_and_fits_on_a_cluster(client, monkeypatch):
    in_parts(monkeypatch)
    data = stations(5000).chunk(site=900)
    result = data.persist().geostat.krige("z", onto=GRID, model=MODEL).compute()
    xr.testing.assert_equal(result, data.geostat.krige("z", onto=GRID, model=MODEL).compute(scheduler="threads"))
    assert DATA.persist().geostat.fit_model("z", model="gaussian") == DATA.compute().geostat.fit_model(
        "z", model="gaussian"
    )


def test_rescaled_parts_and_a_second_pass_over_persisted_data_on_a_cluster(client, monkeypatch):
    in_parts(monkeypatch)
    monkeypatch.setattr(coherence, "MOST_CELLS_HELD", 100)
    data = stations(5000).chunk(site=900)

    def results(data, grid):
        for rescale in True, "local":
            yield data.geostat.krige("z", onto=grid, model=MODEL, transform="normal_score", rescale=rescale)
        coarse = mesh().height[1:-1, 1:-1].rename("z") ** 2
        yield coarse.geostat.downscale(onto=grid, model=MODEL, covariates=["height"], chunks=12)

    for found, expected in zip(results(data.persist(), GRID.persist()), results(data, GRID), strict=True):
        xr.testing.assert_allclose(found.compute(), expected.compute(scheduler="threads"), rtol=1e-12)


def passing(result, function):
    return result.assign(
        z=result.z.copy(data=result.z.data.map_blocks(function, meta=result.z.data._meta, name="watched"))
    )


@pytest.mark.parametrize("kind", ["netcdf", "zarr"])
def test_a_worker_that_dies_changes_nothing(kind, client, tmp_path):
    def die_once(block, block_id=None):
        if block_id == (1, 0, 1) and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return block

    result = LAZY["krige"]()
    getattr(passing(result, die_once).geostat, f"to_{kind}")(tmp_path / "out")
    client.wait_for_workers(2)
    assert (tmp_path / "died").exists()
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "out", engine=kind.replace("netcdf", "netcdf4")), result.compute(scheduler="threads")
    )


def test_a_store_is_resumed_with_only_its_unfinished_chunks(tmp_path):
    seen, store = [], tmp_path / "maps.zarr"

    def interrupt(block, block_id=None):
        if len(seen) == 4 and not (tmp_path / "again").exists():
            raise KeyboardInterrupt
        seen.append(block_id)
        return block

    xr.Dataset({"old": 1}).geostat.to_zarr(store)
    plain = LAZY["krige"]()
    result = passing(plain, interrupt)
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        result.geostat.to_zarr(store, dtype="float32")
    assert list(xr.open_zarr(store)) == ["old"]
    assert xr.open_zarr(tmp_path / "maps.zarr.part", consolidated=False).geostat_complete == 0
    for changed, dtype in (plain, "float32"), (result, None), (result.isel(time=slice(16)), "float32"):
        with pytest.raises(xg.GeostatError, match="cannot be resumed"):
            changed.geostat.to_zarr(store, dtype=dtype, resume=True)
    (tmp_path / "again").touch()
    for _ in range(2):
        result.geostat.to_zarr(store, dtype="float32", resume=True)
    assert len(seen) == len(set(seen)) == result.z.data.npartitions
    back = xr.open_zarr(store)
    xr.testing.assert_allclose(back.compute(), plain.compute(), rtol=1e-6)
    assert (back.z.dtype, back.geostat_complete, back.geostat.model) == (np.float32, 1, MODEL)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["again", "maps.zarr"]


def test_a_folder_that_is_no_store_is_not_replaced(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(xg.GeostatError, match="not a Zarr store"):
        LAZY["fill_gaps"]().geostat.to_zarr(tmp_path)


def python(code, folder, **environment):
    start = (
        f"import os, sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r}); import xarray as xr, xgeostat as xg\n"
    )
    return subprocess.run(
        [sys.executable, "-c", start + textwrap.dedent(code)],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


def test_another_process_resumes_after_a_killed_client_unless_the_input_has_changed(tmp_path):
    DATA.to_netcdf(tmp_path / "data.nc")
    mesh(45, 30).to_netcdf(tmp_path / "dem.nc")
    job = """
        from xgeostat.cf.writing.zarr import ChunkWriter
        marker = ChunkWriter.marker
        if os.environ.get("DIE"):
            many = lambda self: len(list(self.folder.glob("*/.written/*"))) > 5
            ChunkWriter.marker = lambda self, index: os._exit(9) if many(self) else marker(self, index)
        data, dem = xr.open_dataset("data.nc"), xr.open_dataset("dem.nc")
        maps = data.geostat.krige("z", onto=dem, model="gaussian", covariates=["height"], chunks=15)
        maps.geostat.to_zarr("maps.zarr", resume=True)
    """
    assert python(job, tmp_path, DIE="1").returncode == 9
    assert not (tmp_path / "maps.zarr").exists()
    resumed = python(job, tmp_path)
    assert resumed.returncode == 0, resumed.stderr
    assert "/18 " not in resumed.stderr
    assert xr.open_zarr(tmp_path / "maps.zarr").z.notnull().all()
    (2 * mesh(45, 30)).to_netcdf(tmp_path / "dem.nc")
    assert "cannot be resumed" in python(job, tmp_path).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_leaves_the_old_file(tmp_path):
    (tmp_path / "out.nc").write_bytes(b"old")
    job = """
        import resource, dask.array as da
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        xr.Dataset({"a": ("x", da.random.random(500_000, chunks=50_000))}).geostat.to_netcdf("out.nc")
    """
    assert "Is the disk full" in python(job, tmp_path, PYTHONDONTWRITEBYTECODE="1").stderr
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("out.nc", b"old")]


def test_importing_loads_nothing_heavy(tmp_path):
    outcome = python(
        "print([name for name in ('numba', 'scipy', 'dask.array', 'pyproj', 'matplotlib') if name in sys.modules])",
        tmp_path,
    )
    assert outcome.stdout == "[]\n"


def test_kernels_compile_once_between_processes_and_say_so(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    job, cache = "print(xg.Linear(2).variogram(3))", str(tmp_path / "cache")
    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(lambda _: python(job, tmp_path, NUMBA_CACHE_DIR=cache), range(3)))
    assert [outcome.stdout for outcome in outcomes] == ["6.0\n"] * 3
    assert sum("is compiling" in outcome.stderr for outcome in outcomes) == 1


def test_kernels_run_where_nothing_is_writable(tmp_path):
    job = """
        import numba.core.caching, tempfile
        def refuse(*_, **__): raise PermissionError
        tempfile.TemporaryFile = refuse  # how numba tries a folder
        print(xg.Linear(2).variogram(3))
    """
    outcome = python(job, tmp_path)
    assert (outcome.stdout, "NUMBA_CACHE_DIR" in outcome.stderr) == ("6.0\n", True)


def test_a_second_process_compiles_what_a_kriging_then_finds(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-m", "xgeostat.methods.warming"], env=environment, check=True)
    job = """
import xgeostat as xg
from xgeostat.kernels.machine import jit
data = xg.datasets.meuse()
data.geostat.krige("zinc", onto=data, model=xg.Exponential(1, 300), neighbors=8).compute()
assert not jit.has_empty_cache()
"""
    before = set(tmp_path.rglob("*.nbc"))
    subprocess.run([sys.executable, "-c", job], env=environment, check=True)
    assert not [path for path in set(tmp_path.rglob("*.nbc")) - before if path.name.startswith(("apart", "search"))]
