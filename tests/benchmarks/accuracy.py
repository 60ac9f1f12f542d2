"""python -m tests.benchmarks.accuracy FOLDER [name ...]: how well model="adaptive" maps held-out values.

The folder holds one table for each data set, and peers.json with each one's `covariates` and the `rmse` and `crps` of
its `peers`. A table has positions, perhaps `time`, the covariates, the value `v`, `test` (1 is held out) and perhaps
`split`, whose parts are fitted anew.
"""

import json
import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import xgeostat as xg

LEVELS = (np.arange(50) + 0.5) / 50


def as_dataset(table, covariates):
    axes = [name for name in ("lon", "lat", "x", "y") if name in table]
    if "time" not in table:
        return xr.Dataset({name: ("site", table[name]) for name in ["v", *axes, *covariates]}).set_coords(axes)
    table = table.assign(site=table.groupby(axes).ngroup(), time=pd.to_datetime(table["time"]))
    first = table.groupby("site").first()
    values = table.groupby(["time", "site"])["v"].mean().to_xarray().to_dataset()
    return values.assign({name: ("site", first[name].to_numpy()) for name in [*axes, *covariates]}).set_coords(axes)


def roughness(train, test):
    """The standard deviation of the eight nearest training values, for each step and held-out place."""
    places, targets = (
        np.column_stack([one[name] for name in one.v.coords if name not in one.dims]) for one in (train, test)
    )
    rows = []
    for values in np.atleast_2d(train.v.values):
        present = np.isfinite(values)
        rows.append(values[present][KDTree(places[present]).query(targets, 8)[1]].std(axis=1))
    return np.ravel(rows)


def errors(table, covariates, model):
    """For each held-out value its CRPS, squared error, whether it is covered, and its roughness; and the fits' time."""
    columns, seconds = [], 0.0
    for _, split in table.groupby(table.get("split", np.zeros(len(table)))):
        train, test = (as_dataset(split[split["test"] == flag], covariates) for flag in (0, 1))
        if "time" in train.dims:
            test = test.reindex(time=train.time)
        levels = [0.025, *LEVELS, 0.975]
        start = time.process_time()
        lazy = train.geostat.krige("v", onto=test.drop_vars("v"), model=model, covariates=covariates, quantiles=levels)
        seconds += time.process_time() - start
        found = lazy.compute()
        truth = test.v.values.ravel()
        low, *quantiles, high = found.v_quantile.sel(quantile=levels).values.reshape(len(levels), -1)
        excess = truth - np.array(quantiles)
        crps = 2 * np.maximum(LEVELS[:, None] * excess, (LEVELS[:, None] - 1) * excess).mean(axis=0)
        part = np.array(
            [crps, (found.v.values.ravel() - truth) ** 2, (low <= truth) & (truth <= high), roughness(train, test)]
        )
        columns.append(part[:, np.isfinite(truth)])
    return np.hstack(columns), seconds


def score(table, covariates, model):
    (crps, squares, covered, rough), seconds = errors(table, covariates, model)
    thirds = [covered[third].mean() for third in np.array_split(np.argsort(rough, kind="stable"), 3)]
    return [crps.mean(), np.sqrt(squares.mean()), covered.mean(), *thirds, seconds]


def main(folder, names):
    sets = json.loads((folder / "peers.json").read_text())
    rows = {}
    for name in names or sets:
        table, about = pd.read_csv(folder / f"{name}.csv"), sets[name]
        if not rows:  # compile
            score(table, about["covariates"], "adaptive")
        crps, rmse, *coverages, seconds = score(table, about["covariates"], "adaptive")
        best = [min(peer[key] for peer in about["peers"].values() if peer[key]) for key in ("crps", "rmse")]
        rows[name] = [
            crps / best[0],
            rmse / best[1],
            seconds / score(table, about["covariates"], "auto")[-1],
            *coverages,
        ]
    columns = ["CRPS / best peer", "RMSE / best peer", "fit time / auto", "coverage", "smooth", "middle", "rough"]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    frame.loc["all"] = [*np.exp(np.log(frame.iloc[:, :3]).mean()), *frame.iloc[:, 3:].mean()]
    print(frame.round(3).to_string())


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    os.environ["TQDM_DISABLE"] = "1"
    warnings.simplefilter("ignore", xg.GeostatWarning)
    main(Path(sys.argv[1]), sys.argv[2:])
