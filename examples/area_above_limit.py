"""How much of the Meuse flood plain has more than 500 ppm of zinc? The kriged map is too smooth to say."""

import matplotlib.pyplot as plt
import shapely

import xgeostat as xg

samples, plain = xg.datasets.meuse(), xg.datasets.meuse_grid()
model = samples.geostat.variogram("zinc", transform="log").geostat.fit_variogram("spherical")
options = {"onto": plain, "model": model, "transform": "log", "mask": plain.dist.notnull()}
kriged = samples.geostat.krige("zinc", **options).zinc.compute()
fields = samples.geostat.simulate("zinc", realizations=500, seed=1, **options).zinc

# Each cell above the limit counts with its 0.16 ha. The ensemble passes through chunk by chunk.
everything = shapely.box(178_000, 329_000, 182_000, 334_000)
areas = (0.16 * (fields > 500)).geostat.aggregate(onto=everything, how="sum").zinc.values.ravel()
from_map = 0.16 * int((kriged > 500).sum())
print(f"ensemble: {areas.mean():.0f} ± {areas.std():.0f} ha; kriged map: {from_map:.0f} ha")

figure, (smooth, rough, histogram) = plt.subplots(1, 3, figsize=(13, 4.6), layout="constrained")
for ax, values, title in (smooth, kriged, "kriged"), (rough, fields[0], "one realisation"):
    values.plot(ax=ax, vmin=100, vmax=1200, cbar_kwargs={"label": "zinc [mg/kg]"})
    (values > 500).plot.contour(ax=ax, levels=[0.5], colors="white", linewidths=0.6)
    ax.set(title=title, aspect=1, xlabel="", ylabel="", xticks=[], yticks=[])
histogram.hist(areas, 25, label="ensemble")
histogram.axvline(from_map, color="black", label="kriged map")
histogram.set(xlabel="area above 500 mg/kg [ha]", ylabel="count")
histogram.legend(loc="upper left")
figure.savefig("area_above_limit.png", dpi=85)
