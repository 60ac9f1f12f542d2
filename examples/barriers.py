"""Salinity in a lagoon that a spit nearly cuts in two. Plain kriging lets the fresh side leak through the spit."""

import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray as xr

import xgeostat as xg

spit = shapely.LineString([(20, -2), (19, 8), (22, 18)]).buffer(0.6)
lagoon = shapely.box(6, 6, 34, 18).buffer(6).difference(spit)
grid = xr.Dataset(coords={"y": np.arange(0.1, 24, 0.2), "x": np.arange(0.1, 40, 0.2)})


def salinity(x, y):
    """It rises along the way round the tip of the spit."""
    side = np.sign(x - np.interp(y, [-2, 8, 18], [20, 19, 22]))
    turn = np.where(y < 18, side * (np.pi / 2 + np.arctan2(18 - y, abs(x - 22) + 8)), np.arctan2(x - 22, y - 18))
    return 20 + 4 * turn * np.tanh(np.hypot(x - 22, y - 18) / 8)


rng = np.random.default_rng(1)
x, y = rng.uniform([0, 0], [40, 24], (70, 2)).T
samples = xr.Dataset(
    {"salinity": ("site", salinity(x, y) + rng.normal(0, 0.3, 70))}, {"x": ("site", x), "y": ("site", y)}
)
samples = samples.isel(site=shapely.contains_xy(lagoon, x, y))

start = xg.Markov(1, 10, resolution=0.5, domain=lagoon) + xg.MeasurementError(0.1)
with_barrier = samples.geostat.krige("salinity", onto=grid, model=samples.geostat.fit_model(model=start)).salinity
plain = samples.geostat.krige("salinity", onto=grid, mask=with_barrier.notnull()).salinity
truth = xr.apply_ufunc(salinity, *xr.broadcast(grid.x, grid.y)).T.where(with_barrier.notnull())

figure, axes = plt.subplots(1, 3, figsize=(13, 3.1), layout="constrained")
for ax, name, values in zip(axes, ["truth", "plain kriging", "Markov"], [truth, plain, with_barrier], strict=True):
    error = float(np.sqrt(((values - truth) ** 2).mean()))
    image = values.plot(ax=ax, levels=np.arange(9, 32), add_colorbar=False)
    ax.plot(samples.x, samples.y, "k.", markersize=3)
    ax.set(title=f"{name}, RMSE {error:.2f}" if error else name, aspect=1, xlabel="", ylabel="", xticks=[], yticks=[])
figure.colorbar(image, ax=axes, label="salinity", shrink=0.8)
figure.savefig("barriers.png", dpi=85)
