"""Cokriging and space-time kriging beside gstat, with the same neighbours."""

import numpy as np

import xgeostat as xg
from tests.benchmarks.core import MODEL, observations, square
from tests.benchmarks.gstat import columns, in_gstat
from tests.benchmarks.harness import Comparison, Run

START, SECOND = np.datetime64("2001-01-01", "ns"), np.timedelta64(1, "s")
# In seconds, between the days, so that no two are equally far.
WANTED = 86_400 * (10 + 4 * np.arange(10)) + 20_000


def two_variables():
    data = observations(20_000)
    return data.assign(a=data.z.where(np.arange(20_000) % 3 == 0), b=data.z + np.cos(data.x / 50))


def our_cokriging():
    data, grid = two_variables(), square(500)
    model = xg.Coregionalization(["a", "b"], [(MODEL, [[1, 0.7], [0.7, 2]])])
    return Run(
        lambda: data.geostat.krige(["a", "b"], onto=grid, model=model, neighbors=16).compute(),
        lambda maps: np.ravel([maps[name] for name in ("a", "a_variance", "b", "b_variance", "a_b_covariance")]),
        repeats=3,
    )


def gstat_cokriging():
    setup = """coordinates(data) <- ~x + y; coordinates(grid) <- ~x + y
        g <- gstat(NULL, "a", a ~ 1, data[!is.na(data$a), ], model = vgm(1, "Exp", 100, 0.1), nmax = 16)
        g <- gstat(g, "b", b ~ 1, data, model = vgm(2, "Exp", 100, 0.2), nmax = 16)
        g <- gstat(g, c("a", "b"), model = vgm(0.7, "Exp", 100, 0.07))"""
    return in_gstat(
        setup,
        "predict(g, grid)@data",
        data=columns(two_variables(), "x", "y", "a", "b"),
        grid=columns(square(500), "x", "y"),
    )


def our_space_time():
    data = observations(500, 60).assign_coords(time=START + 86_400 * np.arange(60) * SECOND)
    grid = square(40).assign_coords(time=START + WANTED * SECOND)
    return Run(
        lambda: data.geostat.krige("z", onto=grid, model=xg.Metric(MODEL, speed=50), neighbors=32).compute(),
        lambda maps: np.ravel([maps.z, maps.z_variance]),
        repeats=3,
    )


def gstat_space_time():
    setup = f"""library(spacetime); coordinates(grid) <- ~x + y
        start <- as.POSIXct("2001-01-01", tz = "UTC"); data <- data[!is.na(data$z), ]
        known <- STIDF(SpatialPoints(data[c("x", "y")]), start + 86400 * data$time, data["z"])
        wanted <- STF(grid, start + c{tuple(WANTED.tolist())})
        model <- structure(vgmST("metric", joint = vgm(1, "Exp", 100, 0.1), stAni = 50), "temporal unit" = "days")"""
    return in_gstat(
        setup,
        "krigeST(z ~ 1, known, wanted, model, nmax = 32, stAni = 50 / 86400, bufferNmax = 1, computeVar = TRUE, "
        "progress = FALSE)@data",
        data=columns(observations(500, 60), "x", "y", "time", "z"),
        grid=columns(square(40), "x", "y"),
    )


WORKLOADS = {
    "cokriging": Comparison(our_cokriging, {"gstat": gstat_cokriging}, 5),
    "space-time": Comparison(our_space_time, {"gstat": gstat_space_time}, 5),
}
