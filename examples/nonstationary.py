"""Colorado's nights differ more from place to place in the mountains than on the plains."""

import xgeostat as xg

stations, terrain = xg.datasets.colorado(), xg.datasets.colorado_elevation()
julys = stations.sel(time=stations.time.dt.month == 7).isel(time=slice(-6, None))
varying = {"sd": "space", "scale": ["elevation"]}
model = julys.geostat.fit_model("tmin", model="exponential", covariates=["elevation"], varying=varying)
print(model, *model.report.notes, sep="\n")
model.plot(terrain).savefig("nonstationary.png", dpi=100)
