"""Models that change from place to place, beside the plain `local` run."""

from functools import partial

import numpy as np
import xarray as xr

import xgeostat as xg
from tests.benchmarks import core
from tests.benchmarks.harness import Comparison, Run

BASE = xg.Exponential(1, 100)


def with_fields(data):
    x, y = xr.broadcast(data.x, data.y)
    return data.assign(
        u=x + 40 * np.sin(y / 150),
        v=y + 40 * np.sin(x / 150),
        height=300 * np.sin(x / 60) * np.cos(y / 80),
        spread=1 + 0.5 * np.sin(x / 200),
        reach=1 + 0.5 * np.cos(y / 200),
        turn=(x + y) / 10,
    )


def local(model):
    data, grid = with_fields(core.observations(20_000)), with_fields(core.square(500))
    model = xg.Nugget(0.1) + model
    return Run(
        lambda: data.geostat.krige("z", onto=grid, model=model, neighbors=32).compute(), lambda maps: 0, repeats=4
    )


def beside_plain(model, most):
    """It may take `most` times as long. The tests check the values, against a dense solve."""
    return Comparison(partial(local, model), {"stationary": partial(local, BASE)}, 1 / most, tolerance=None)


WORKLOADS = {
    "deformed": beside_plain(xg.Deformed(BASE, coordinates=["u", "v"]), 1.5),
    "further-axis": beside_plain(xg.Deformed(BASE, axes={"height": 0.05}), 1.5),
    "varying": beside_plain(xg.Varying(BASE, sd="spread", scale="reach"), 4),
    "ellipses": beside_plain(xg.Varying(BASE, sd="spread", scale="reach", azimuth="turn", ratio=0.4), 4),
}
