"""Unconditional fields beside GSTools, and conditional ones beside gstat's sequential simulation."""

import xgeostat as xg
from tests.benchmarks.core import MODEL, observations, square
from tests.benchmarks.gstat import columns, in_gstat
from tests.benchmarks.harness import Comparison, Run


def our_field():
    return Run(lambda: xg.simulate(MODEL, onto=square(1000), seed=1).compute(), id, repeats=3)


def gstools_field():
    import gstools

    axis, model = square(1000).x.values, gstools.Exponential(dim=2, var=1, len_scale=100, nugget=0.1)
    return Run(lambda: gstools.SRF(model, seed=1).structured([axis, axis]), id)


def our_ensemble():
    data, grid = observations(2000), square(300)
    return Run(
        lambda: data.geostat.simulate("z", onto=grid, model=MODEL, neighbors=32, realizations=100, seed=1).compute(),
        id,
        repeats=3,
    )


def gstat_ensemble():
    return in_gstat(
        "coordinates(data) <- ~x + y; gridded(grid) <- ~x + y",
        'length(krige(z ~ 1, data, grid, vgm(1, "Exp", 100, 0.1), nmax = 32, nsim = 100))',
        data=columns(observations(2000), "x", "y", "z"),
        grid=columns(square(300), "x", "y"),
    )


WORKLOADS = {
    "field": Comparison(our_field, {"GSTools": gstools_field}, 10, None),
    "ensemble": Comparison(our_ensemble, {"gstat": gstat_ensemble}, 10, None),
}
