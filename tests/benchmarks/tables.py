"""python -m tests.benchmarks.tables [name ...]: open_stations beside read_csv and to_xarray, in CPU time and memory.

"long", "joined" and "wide" are three layouts of five million reports. "growth" reads ten times as many, for which it
needs 3 GB of disk and 6 GB of memory.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import xgeostat as xg
from tests.benchmarks.harness import Run, measure

STATIONS = 2_000
DAYS = 2_500
ALLOWED = 1.5  # for the long table; the other layouts are only reported
DAYS_AT_ONCE = 100


def write(folder, layout, days):
    """The files of a layout. The values repeat after DAYS_AT_ONCE days, so that writing costs little."""
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"station": [f"ST{at:05}" for at in range(STATIONS)]})
    places["lon"] = rng.uniform(5, 15, STATIONS).round(4)
    places["lat"] = rng.uniform(45, 55, STATIONS).round(4)
    places.to_csv(folder / "stations.csv", index=False)
    bodies = []
    for _ in range(DAYS_AT_ONCE):
        day = places.assign(
            date="DATE", t=rng.normal(10, 8, STATIONS).round(1), rain=rng.gamma(1, 3, STATIONS).round(3)
        )
        if layout == "joined":
            day = day.drop(columns=["lon", "lat"])
        if layout == "wide":
            day = day.pivot(index="date", columns="station", values="t").reset_index()
        header, body = day.to_csv(index=False).split("\n", 1)
        bodies.append(body)
    with (folder / "values.csv").open("w") as file:
        file.write(header + "\n")
        for at, date in enumerate(pd.date_range("1950", periods=days).strftime("%Y-%m-%d")):
            file.write(bodies[at % DAYS_AT_ONCE].replace("DATE", date))


def with_xgeostat(folder, layout):
    stations = None if layout == "long" else folder / "stations.csv"
    data = xg.open_stations(folder / "values.csv", stations=stations)
    return data["value" if layout == "wide" else "t"]


def with_pandas(folder, layout):
    table = pd.read_csv(folder / "values.csv", parse_dates=["date"])
    if layout == "wide":
        table = table.melt("date", var_name="station", value_name="t")
    data = table.set_index(["date", "station"]).to_xarray()
    if layout != "long":
        data = data.merge(pd.read_csv(folder / "stations.csv", index_col="station").to_xarray(), join="left")
    return data["t"]


def _prepare(read, folder, layout):
    read(folder / "small", layout)  # leaves out the imports

    def call():
        start = time.process_time()
        some_days = read(folder, layout).values[::97].copy()
        return time.process_time() - start, some_days

    return Run(call, values=lambda result: result[1], seconds=lambda result: result[0])


def _measured(readers, layout, days, rounds):
    """The best of each reader. They take turns, so that a busy host slows all alike."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "small").mkdir()
        write(folder / "small", layout, 2)
        write(folder, layout, days)
        turns = [[measure(partial(_prepare, read, folder, layout)) for read in readers] for _ in range(rounds)]
    return [min(results, key=lambda result: result[0]) for results in zip(*turns, strict=True)]


def beside_pandas(layout):
    ours, theirs = _measured([with_xgeostat, with_pandas], layout, DAYS, rounds=3)
    np.testing.assert_array_equal(ours[2], theirs[2])
    ratios = ours[0] / theirs[0], ours[1] / theirs[1]
    print(
        f"{layout}: {ours[0]:.1f} s and {ours[1]:.0f} MB; pandas {theirs[0]:.1f} s and {theirs[1]:.0f} MB; "
        f"{ratios[0]:.2f} and {ratios[1]:.2f} times as much"
    )
    return layout != "long" or max(ratios) <= ALLOWED


def growth():
    (small,) = _measured([with_xgeostat], "long", DAYS, rounds=1)
    (large,) = _measured([with_xgeostat], "long", 10 * DAYS, rounds=1)
    ratios = large[0] / small[0], large[1] / small[1]
    print(
        f"ten times the rows: {large[0]:.0f} s and {large[1]:.0f} MB; {ratios[0]:.1f} and {ratios[1]:.1f} times as much"
    )
    return max(ratios) <= 12


if __name__ == "__main__":
    names = sys.argv[1:] or ["long", "joined", "wide", "growth"]
    outcomes = [growth() if name == "growth" else beside_pandas(name) for name in names]
    sys.exit(0 if all(outcomes) else 1)
