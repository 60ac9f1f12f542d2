"""Colorado in July 1990: from stations up to half-degree cells, and from those down to 4 km again."""

import matplotlib.pyplot as plt

import xgeostat as xg

stations, terrain = xg.datasets.colorado(), xg.datasets.colorado_elevation()
model = stations.geostat.variogram("tmax", covariates=["elevation"]).geostat.fit_variogram("exponential")

cells = xg.grid(resolution=0.5, bounds=(-109, 37, -102, 41), crs="EPSG:4326")
july = stations.sel(time="1990-07-01")
coarse = july.geostat.block_krige("tmax", onto=cells, model=model, covariates={"elevation": terrain}).compute()

inside = terrain.sel(lon=slice(-109, -102), lat=slice(37, 41))
fine = coarse.geostat.downscale("tmax", onto=inside, model=model, covariates=["elevation"])

figure, axes = plt.subplots(2, 2, figsize=(11.5, 7.5), layout="constrained")
coarse.geostat.plot(ax=axes[0])
fine.geostat.plot(ax=axes[1])
axes[0, 0].set_title("block kriging of the stations")
axes[1, 0].set_title("those cells, downscaled with elevation")
figure.savefig("change_of_support.png", dpi=90)
