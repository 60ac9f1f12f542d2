"""How the anomalies of Colorado's night temperatures differ between the mountains and the plains."""

import xgeostat as xg

stations, terrain = xg.datasets.colorado(), xg.datasets.colorado_elevation()
by_month = stations.tmin.groupby("time.month")
stations["anomaly"] = by_month - by_month.mean()
varying = {"sd": "space", "scale": ["elevation"]}
model = stations.sel(time="1990").geostat.fit_model("anomaly", model="exponential", varying=varying)
print(model, *model.report.notes, sep="\n")
model.plot(terrain).savefig("nonstationary.png", dpi=100)
