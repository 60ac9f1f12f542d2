"""Station archives: 90 days of skewed values with gaps, from stations in 20° × 15°, onto 150 × 200 cells.

The yardstick for all is 90 times boitata's time for one plain day. The values are checked against `plain.py`.
"""

import dataclasses
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

import xgeostat as xg
from tests.benchmarks import core, plain
from tests.benchmarks.harness import Comparison, Run

DAYS = 90
MODEL = xg.Nugget(0.2) + xg.Exponential(1, 300)
CHECKED_DAYS = [3, 47, 89]
CHECKED_CELLS = np.arange(0, 150 * 200, 211)


@dataclass(frozen=True)
class Archive:
    stations: int = 3000
    missing: float = 0.1
    come_and_go: bool = False  # each station reports for 50 days from a random start
    options: dict = field(default_factory=lambda: {"neighbors": 32})
    to_file: bool = False

    def inputs(self):
        rng = np.random.default_rng(0)
        lon, lat = rng.uniform(0, 20, self.stations), rng.uniform(40, 55, self.stations)
        rain = rng.gamma(2, 1, (DAYS, self.stations))
        rain[rng.random(rain.shape) < self.missing] = np.nan
        if self.come_and_go:
            age = np.arange(DAYS)[:, None] - rng.integers(-40, 80, self.stations)
            rain[(age < 0) | (age >= 50)] = np.nan
        days = {"time": np.datetime64("2020-01-01", "ns") + np.arange(DAYS) * np.timedelta64(1, "D")}
        data = xr.Dataset(
            {"rain": (("time", "site"), rain), "error": (("time", "site"), rng.uniform(0.01, 0.3, rain.shape))},
            {"lon": ("site", lon), "lat": ("site", lat), **days},
        )
        grid = xr.Dataset(coords={"lat": 40.05 + 0.1 * np.arange(150), "lon": 0.05 + 0.1 * np.arange(200)})
        return [self.with_covariates(one, data.time, rng) for one in (data, grid)]

    def with_covariates(self, places, time, rng):
        elevation = 500 + 400 * np.sin(2 * places.lat) * np.cos(places.lon)
        places = places.assign(elevation=elevation + rng.normal(0, 50, elevation.shape))
        if "radar" in self.options.get("covariates", ()):
            places["radar"] = 2 + np.sin(time.dt.dayofyear + places.lat) * np.cos(places.lon / 2 + time.dt.dayofyear)
        return places

    def ours(self):
        data, grid = self.inputs()
        folder = tempfile.TemporaryDirectory()

        def call():
            maps = data.geostat.krige("rain", onto=grid, model=MODEL, **self.options)
            if not self.to_file:
                return maps.compute()
            maps.geostat.to_netcdf(Path(folder.name, "maps.nc"), dtype="float32")
            return xr.open_dataset(Path(folder.name, "maps.nc"))

        def values(maps):
            both = np.stack([maps[name].values.reshape(DAYS, -1) for name in ("rain", "rain_variance")], 1)
            return both[CHECKED_DAYS][..., CHECKED_CELLS]

        return Run(call, values, repeats=4)

    def plain(self):
        data, grid = self.inputs()
        cells = grid.stack(site=["lat", "lon"]).isel(site=CHECKED_CELLS)
        days = [(data.isel(time=day), cells.isel(time=day, missing_dims="ignore")) for day in CHECKED_DAYS]
        return np.array([plain.krige(stations, targets, **self.options) for stations, targets in days])


def yardstick():
    return dataclasses.replace(core.peer(core.boitata, 2700, 173, 32), scale=DAYS, repeats=4)


ELEVATION = {"covariates": ["elevation"]}
ARCHIVES = {
    "archive": Archive(),
    "to-netcdf": Archive(to_file=True),
    "sqrt-rescale": Archive(options={"neighbors": 32, "transform": "sqrt", "rescale": True}),
    "elevation": Archive(options=ELEVATION),
    "half-missing": Archive(missing=0.5),
    "come-and-go": Archive(6000, come_and_go=True),
    "daily-errors": Archive(options={"neighbors": 32, "error_variance": "error"}),
    "daily-covariate": Archive(options={"neighbors": 32, "covariates": ["radar"]}),
    "normal-score": Archive(options={"neighbors": 32, "transform": "normal_score"}),
    "smooth": Archive(options={"neighbors": xg.Neighborhood(32, smooth=True)}),
    "few-elevation": Archive(600, options=ELEVATION),
    "few-daily-errors": Archive(600, options={"error_variance": "error"}),
    "few-come-and-go": Archive(1800, come_and_go=True, options=ELEVATION),
}
WORKLOADS = {
    name: Comparison(one.ours, {"boitata": yardstick}, 8, 1e-6 if one.to_file else 1e-8, one.plain)
    for name, one in ARCHIVES.items()
}
