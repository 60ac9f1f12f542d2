"""python -m tests.benchmarks.gaps FOLDER [SCENE ...]: how well gaps are filled, beside DINEOF.

Each gaps_*.nc in the folder holds values `v`, with time first, and `hidden`, which is true where they are held out.
A scene is a file with one cloudy grid; its own clouds, turned half round, hide the values that are scored. The sample
data of Colorado are always scored, with outages of 1 to 10 months.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xgeostat as xg

LEVELS = (np.arange(50) + 0.5) / 50
HEADER = "| set | method | RMSE | CRPS | 95% coverage | fit, CPU s | fill, CPU s |\n|" + " --- |" * 7


def colorado():
    truth = xg.datasets.colorado().tmin
    rng = np.random.default_rng(1)
    hidden = np.zeros(truth.shape, bool)
    for _ in range(truth.size // 70):
        start = rng.integers(len(hidden))
        hidden[start : start + rng.integers(1, 11), rng.integers(hidden.shape[1])] = True
    return truth, hidden


def sets(folder, scenes):
    """The name, the true values and what to hide, of each set."""
    for path in sorted(Path(folder).glob("gaps_*.nc")):
        data = xr.load_dataset(path)
        yield path.stem.removeprefix("gaps_"), data.v, data.hidden.values.astype(bool)
    yield "Colorado tmin", *colorado()
    for path in map(Path, scenes):
        (truth,) = xr.load_dataset(path).data_vars.values()
        yield path.stem, truth, np.flip(truth.isnull().values)


def dineof(values):
    """Fill a table (step, place) from its leading singular vectors, as many as predict 3% of its values best."""
    gaps = np.isnan(values)
    mean = np.nanmean(values)
    held = ~gaps & (np.random.default_rng(0).random(values.shape) < 0.03)

    def fills(unknown):
        table = np.where(unknown, 0.0, values - mean)
        for rank in range(1, min(30, *values.shape)):
            for _ in range(20):
                _, vectors = np.linalg.eigh(table @ table.T)
                leading = vectors[:, -rank:]
                table = np.where(unknown, leading @ (leading.T @ table), table)
            yield table + mean

    best = np.argmin([np.square(table - values)[held].mean() for table in fills(gaps | held)])
    return next(table for rank, table in enumerate(fills(gaps)) if rank == best)


def score(name, truth, hidden):
    data = truth.where(~hidden).rename("v")
    scored = hidden & truth.notnull().values
    actual = truth.values[scored]
    if "time" in data.dims:
        filled = dineof(data.values.reshape(len(data), -1)).reshape(data.shape)
        print(f"| {name} | DINEOF | {np.sqrt(np.square(filled[scored] - actual).mean()):.3g} | | | | |", flush=True)
    for kind in "auto", "adaptive":
        start = time.process_time()
        model = data.geostat.fit_model(model=kind)
        fitted = time.process_time()
        result = data.geostat.fill_gaps(model=model, quantiles=sorted([0.025, 0.975, *LEVELS])).compute()
        filling = time.process_time() - fitted
        error = np.sqrt(np.square(result.v.values[scored] - actual).mean())
        quantiles = result.v_quantile.sel(quantile=LEVELS).values[:, scored]
        excess = actual - quantiles
        crps = 2 * np.maximum(LEVELS[:, None] * excess, (LEVELS[:, None] - 1) * excess).mean()
        low, high = result.v_quantile.sel(quantile=[0.025, 0.975]).values[:, scored]
        coverage = np.mean((low <= actual) & (actual <= high))
        row = f"{error:.3g} | {crps:.3g} | {coverage:.1%} | {fitted - start:.1f} | {filling:.1f}"
        print(f"| {name} | {kind} | {row} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir():
        sys.exit(__doc__)
    os.environ["TQDM_DISABLE"] = "1"
    warnings.simplefilter("ignore", xg.GeostatWarning)
    print(HEADER)
    for one in sets(sys.argv[1], sys.argv[2:]):
        score(*one)
