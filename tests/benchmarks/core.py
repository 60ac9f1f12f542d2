"""The six core workloads: uniform points on a 1000 × 1000 square, and ordinary kriging with its variance."""

from functools import partial

import numpy as np
import xarray as xr

import xgeostat as xg
from tests.benchmarks.harness import Comparison, Run

MODEL = xg.Nugget(0.1) + xg.Exponential(1, 100)
# These peers take three times the scale as the exponential's range.
PEER_RANGE = 300.0
# A peer's year is scaled up from these first days.
PEER_DAYS = 3


def observations(count, days=None):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 1000, (2, count))
    z = np.sin(x / 90) * np.cos(y / 70) + 0.3 * rng.normal(size=(days or 1, count))
    for day in z if days else ():
        day[rng.choice(count, count // 10, replace=False)] = np.nan
    data = xr.Dataset({"z": (("time", "site"), z)}, {"x": ("site", x), "y": ("site", y)})
    return data if days else data.isel(time=0)


def square(side):
    axis = (np.arange(side) + 0.5) * 1000 / side
    return xr.Dataset(coords={"y": axis, "x": axis})


def ours(count, side, neighbors, days=None):
    data, grid = observations(count, days), square(side)
    return Run(
        lambda: data.geostat.krige("z", onto=grid, model=MODEL, neighbors=neighbors).compute(),
        lambda maps: np.stack([maps[name].values.reshape(-1, side**2)[:PEER_DAYS] for name in ("z", "z_variance")], 1),
        repeats=4,
    )


def peer(krige, count, side, neighbors, days=None):
    data, axis = observations(count, days), square(side).x.values
    sites, values = np.column_stack([data.x, data.y]), np.atleast_2d(data.z.values)[:PEER_DAYS]
    targets = np.column_stack([mesh.ravel() for mesh in np.meshgrid(axis, axis)])

    def call():
        return [krige(sites[~np.isnan(day)], day[~np.isnan(day)], targets, neighbors) for day in values]

    return Run(call, scale=(days or 1) / len(values), repeats=3 if neighbors != "all" else 1)


def boitata(sites, values, targets, neighbors):
    import boitata

    model = boitata.Variogram([("exponential", 1.0, PEER_RANGE)], nugget=0.1)
    kriging = boitata.OrdinaryKriging(model, boitata.Search(1e6, max_samples=neighbors))
    return kriging.fit(sites, values).predict(targets, return_variance=True)


def krigekit(sites, values, targets, neighbors):
    import krigekit

    model = {"vtype": "exp", "nugget": 0.1, "sill": 1.0, "a_major": PEER_RANGE}
    return krigekit.ordinary_kriging(sites, values, targets, model, nmax=neighbors)


def pykrige(sites, values, targets, neighbors):
    from pykrige import OrdinaryKriging

    model = {"psill": 1.0, "range": PEER_RANGE, "nugget": 0.1}
    return OrdinaryKriging(*sites.T, values, "exponential", model).execute("points", *targets.T)


def kriging(peers, required, *size):
    return Comparison(partial(ours, *size), {one.__name__: partial(peer, one, *size) for one in peers}, required)


def our_variogram():
    data = observations(50_000)
    return Run(lambda: data.geostat.variogram("z", bins=15, max_lag=450).gamma, repeats=4)


def boitata_variogram():
    import boitata

    data = observations(50_000)
    sites = np.column_stack([data.x, data.y])
    return Run(lambda: boitata.experimental_variogram(sites, data.z.values, 30.0, 450.0).gammas)


# krigekit is only timed: it departs from a plain solve at one target in 250,000, and boitata does not.
WORKLOADS = {
    "local": kriging([boitata, krigekit], 9, 20_000, 500, 32),
    "dense": kriging([boitata, krigekit], 6, 500_000, 500, 32),
    "global": kriging([pykrige], 15, 2000, 300, "all"),
    "stack": kriging([pykrige], 200, 500, 200, "all", 365),
    "stack-local": kriging([boitata, krigekit], 50, 500, 200, 32, 365),
    "variogram": Comparison(our_variogram, {"boitata": boitata_variogram}, 20),
}
