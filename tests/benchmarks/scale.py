"""python -m tests.benchmarks.scale [name ...]: xgeostat against itself, as jobs grow and change."""

import os
import shutil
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

# `hundred_million` and `billion` take long and much disk, and run only by name.
_USUAL = ["start", "variants", "planning", "growth", "workers", "large", "adaptive", "blocks", "coherent"]
# Estimate and variance as float32 and the status, were nothing compressed.
_BYTES_PER_CELL = 9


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


def _points(count, steps=None):
    """Lazy observations, so that memory shows what the kriging holds."""
    rng, chunks = da.random.default_rng(0), (366, 2**20)
    x, y = (rng.uniform(0, 1000, count, chunks=chunks[1]) for _ in "xy")
    z = da.sin(x / 90) * da.cos(y / 70) + 0.3 * rng.normal(size=(steps or 1, count), chunks=chunks)
    z = da.where(rng.random(z.shape, chunks=chunks) < 0.1, np.nan, z) if steps else z
    return xr.Dataset({"z": (("time", "site"), z)}, {"x": ("site", x), "y": ("site", y)})


def _big(count, side, steps=None):
    return _points(count, steps).geostat.krige("z", onto=square(side), model=MODEL, neighbors=32)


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
    """In MB. On Linux, `getrusage` would count the memory of the process that started this one."""
    import resource

    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _on_cluster(label, make, workers=2):
    """Time `make()`, which gives a lazy result, and its writing to a Zarr store that is then deleted."""
    cluster, client = _cluster(workers)
    with cluster, client, tempfile.TemporaryDirectory() as folder:
        processes = client.run(os.getpid)
        start = time.perf_counter()
        result = make()
        called = time.perf_counter() - start
        result.geostat.to_zarr(Path(folder, "out.zarr"), dtype="float32")
        seconds = time.perf_counter() - start
        assert client.run(os.getpid) == processes, "a worker was restarted, so its peak is lost"
        peak = max(client.run(_peak).values())
    print(
        f"{label} on {workers}: {seconds:.1f} s ({called:.1f} s at the call), workers' peak {peak:.0f} MB", flush=True
    )
    return seconds


def workers():
    one, two = (_on_cluster("20,000 points", partial(_big, 20_000, 3000), count) for count in (1, 2))
    print(f"two workers are {one / two:.2f} × one")


def large():
    _on_cluster("10⁷ points to 10⁸ cells", partial(_big, 10_000_000, 10_000))


def _adaptive(count):
    """Skewed values whose noise grows towards the east, which call for a transform and for local rescaling."""
    data = _points(count)
    smooth = np.sin(data.x / 90) * np.cos(data.y / 70)
    data["z"] = np.exp((data.z - smooth) * (0.2 + data.x / 500) + smooth)
    result = data.geostat.krige("z", onto=square(1000), model="adaptive")
    model = result.geostat.model
    print(f"it chose transform={model.transform!r}, rescale={model.rescale!r} and trend={model.trend}", flush=True)
    return result


def adaptive():
    _on_cluster("adaptive, 10⁷ points to 10⁶ cells", partial(_adaptive, 10_000_000))


def _blocks(count):
    return _points(count).geostat.block_krige("z", onto=square(500), model=MODEL, neighbors=32)


def blocks():
    _on_cluster("10⁷ points to 250,000 blocks", partial(_blocks, 10_000_000))


def _downscaled(side):
    """From cells that the fine ones do not nest in, so that there is something to correct.

    The chunks are the same at every size, since memory follows them.
    """
    coarse = xg.grid(resolution=1000 / 97, bounds=(0, 0, 1000, 1000))
    coarse["z"] = np.cos(coarse.y / 70) * np.sin(coarse.x / 90)
    fine = xg.grid(resolution=1000 / side, bounds=(0, 0, 1000, 1000))
    return coarse.geostat.downscale("z", onto=fine, model=xg.Exponential(1, 100), neighbors=4, chunks=750)


def coherent():
    for side in 3000, 6000:
        _on_cluster(f"downscaling to {side**2:,} cells", partial(_downscaled, side))


def _cells(side):
    needed = _BYTES_PER_CELL * side**2
    free = shutil.disk_usage(tempfile.gettempdir()).free
    if free < 1.5 * needed:
        sys.exit(f"The store may take {needed / 1e9:.0f} GB, and only {free / 1e9:.0f} GB are free. Set TMPDIR.")
    _on_cluster(f"20,000 points to {side**2:,} cells", partial(_big, 20_000, side))


def hundred_million():
    _cells(10_000)


def billion():
    _cells(31_623)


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
    for name in sys.argv[1:] or _USUAL:
        globals()[name]()
