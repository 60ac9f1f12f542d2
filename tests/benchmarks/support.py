"""Block kriging beside gstat, and aggregation beside cdo."""

import subprocess
import tempfile
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import xgeostat as xg
from tests.benchmarks.core import MODEL, observations, square
from tests.benchmarks.gstat import columns, in_gstat
from tests.benchmarks.harness import Comparison, Run


def our_blocks():
    data, grid = observations(20_000), square(500)
    return Run(
        lambda: data.geostat.block_krige("z", onto=grid, model=MODEL, neighbors=32, discretization=4).compute(),
        lambda maps: np.ravel([maps.z, maps.z_variance]),
        repeats=3,
    )


def gstat_blocks():
    return in_gstat(
        "coordinates(data) <- ~x + y; coordinates(grid) <- ~x + y",
        'krige(z ~ 1, data, grid, vgm(1, "Exp", 100, 0.1), nmax = 32, block = c(2, 2))@data',
        data=columns(observations(20_000), "x", "y", "z"),
        grid=columns(square(500), "x", "y"),
    )


def _aggregation(remap):
    """From a file of 365 quarter-degree fields, 1.5 GB, to a file of one-degree fields."""
    folder = tempfile.TemporaryDirectory()
    source, grid, out = (Path(folder.name, name) for name in ("source.nc", "grid.nc", "out.nc"))
    fine, coarse = (xg.grid(resolution=step, bounds=(0, -90, 360, 90), crs=4326) for step in (0.25, 1))
    values = da.random.default_rng(0).random((365, 720, 1440), np.float32, chunks=(1, -1, -1))
    fine.assign(t=(("time", "lat", "lon"), values), time=xr.date_range("2001", periods=365)).to_netcdf(source)
    coarse.assign(t=(("lat", "lon"), np.zeros((180, 360)))).to_netcdf(grid)
    return Run(lambda: remap(source, grid, out), lambda _, keep=folder: xr.open_dataset(out).t[::30].values, repeats=2)


def our_aggregation():
    def remap(source, grid, out):
        with xr.open_dataset(source) as data, xr.open_dataset(grid) as onto:
            data.geostat.aggregate("t", onto=onto).geostat.to_netcdf(out, dtype="float32")

    return _aggregation(remap)


def cdo_aggregation():
    # Compressed as ours is, and on both cores.
    command = ["cdo", "-s", "-P", "2", "-f", "nc4", "-z", "zip_1"]
    return _aggregation(
        lambda source, grid, out: subprocess.run([*command, f"remapcon,{grid}", source, out], check=True)
    )


WORKLOADS = {
    "block": Comparison(our_blocks, {"gstat": gstat_blocks}, 5, 1e-5),
    "aggregate": Comparison(our_aggregation, {"cdo": cdo_aggregation}, 1),
}
