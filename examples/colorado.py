"""Stations with gaps to a map with its uncertainty."""

import xgeostat as xg

stations, terrain = xg.datasets.colorado(), xg.datasets.colorado_elevation()
model = stations.geostat.variogram("tmax", covariates=["elevation"]).geostat.fit_variogram("exponential")
july = stations.sel(time=["1990-07-01"]).geostat.krige("tmax", onto=terrain, model=model, covariates=["elevation"])
july.geostat.plot().savefig("colorado.png", dpi=100)
