"""python -m tests.benchmarks.scale [name ...]: xgeostat against itself, as jobs grow and change."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import xgeostat as xg
from tests.benchmarks.core import MODEL, observations, square
from tests.benchmarks.harness import Run, measure


def _variant(name):
    data, grid, model, options = observations(20_000), square(500), MODEL, {}
    if name == "nested":
        model += xg.Spherical(0.5, 300)
    elif name == "anisotropic":
        model = xg.Nugget(0.1) + xg.Exponential(1, 100, anisotropy=xg.Anisotropy(30, 0.5))
    elif name == "Matérn 1.3":
        model = xg.Nugget(0.1) + xg.Matern(1, 50, 1.3)
    elif name == "sphere":
        data, grid = (one.assign_coords(x=one.x / 100, y=one.y / 100).rename(x="lon", y="lat") for one in (data, grid))
    elif name == "covariate":
        data, grid = (one.assign(height=np.sin(one.x / 7) * np.cos(one.y / 9)) for one in (data, grid))
        options = {"covariates": ["height"]}
    return Run(
        lambda: data.geostat.krige("z", onto=grid, model=model, neighbors=32, **options).compute(), id, repeats=6
    )


def variants():
    plain = measure(partial(_variant, "plain"))[0]
    for name in "nested", "anisotropic", "Matérn 1.3", "sphere", "covariate":
        print(f"{name}: {measure(partial(_variant, name))[0] / plain:.2f} × the plain local run")


def _big(count, side, steps=None):
    """Lazy observations, so that memory shows what the kriging holds."""
    rng, chunks = da.random.default_rng(0), (366, 2**20)
    x, y = (rng.uniform(0, 1000, count, chunks=chunks[1]) for _ in "xy")
    z = da.sin(x / 90) * da.cos(y / 70) + 0.3 * rng.normal(size=(steps or 1, count), chunks=chunks)
    z = da.where(rng.random(z.shape, chunks=chunks) < 0.1, np.nan, z) if steps else z
    data = xr.Dataset({"z": (("time", "site"), z)}, {"x": ("site", x), "y": ("site", y)})
    return data.geostat.krige("z", onto=square(side), model=MODEL, neighbors=32)


def _to_disk(*size):
    _big(500, 10, 20).compute()
    folder = tempfile.TemporaryDirectory()
    return Run(lambda: _big(*size).geostat.to_zarr(Path(folder.name, "out.zarr"), dtype="float32"), id)


def growth():
    sizes = {
        "points": [(1_000_000, 1000), (10_000_000, 1000)],
        "targets": [(100_000, 2000), (100_000, 6325)],
        "steps": [(2000, 100, 1096), (2000, 100, 10_958)],
    }
    for name, pair in sizes.items():
        for size in pair:
            seconds, memory, _ = measure(partial(_to_disk, *size))
            print(f"{name} {size}: {seconds:.1f} s, {memory:.0f} MB", flush=True)


def _cluster(workers):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    cluster = LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit="2GB", **options)
    client = Client(cluster)
    client.run(_warm_up)
    return cluster, client


def _warm_up():
    observations(2000).geostat.krige("z", onto=square(9), model=MODEL, neighbors=32).compute(scheduler="synchronous")


def _peak():
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def _on_cluster(workers, *size):
    cluster, client = _cluster(workers)
    with cluster, client, tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        _big(*size).geostat.to_zarr(Path(folder, "out.zarr"), dtype="float32")
        seconds = time.perf_counter() - start
        print(
            f"{size} on {workers}: {seconds:.1f} s, workers' peak {max(client.run(_peak).values()):.0f} MB", flush=True
        )
    return seconds


def workers():
    print(f"two workers are {_on_cluster(1, 20_000, 3000) / _on_cluster(2, 20_000, 3000):.2f} × one")


def large():
    _on_cluster(2, 10_000_000, 10_000)


def planning():
    data = observations(20_000)
    _warm_up()
    start = time.perf_counter()
    maps = data.geostat.krige("z", onto=square(31_623), model=MODEL)
    planned = time.perf_counter()
    maps.isel(x=slice(9), y=slice(9)).compute()
    print(f"a billion cells: planned in {planned - start:.2f} s, a corner in {time.perf_counter() - planned:.1f} s")


_START = """
import time, xarray
start = time.perf_counter()
import xgeostat as xg
imported = time.perf_counter()
data = xg.datasets.meuse()
loaded = time.perf_counter()
data.geostat.krige("zinc", onto=data, model=xg.Exponential(1, 300), neighbors=32).compute()
print(f"import {imported - start:.2f} s, first kriging {time.perf_counter() - loaded:.1f} s")
"""


def start():
    with tempfile.TemporaryDirectory() as cache:
        for state in "cold", "warm":
            print(f"{state} cache: ", end="", flush=True)
            subprocess.run([sys.executable, "-c", _START], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    for name in sys.argv[1:] or ["start", "variants", "planning", "growth", "workers", "large"]:
        globals()[name]()
