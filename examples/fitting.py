"""Zinc along the Meuse: its anisotropy, a model for it, and how well that predicts."""

import matplotlib.pyplot as plt

import xgeostat as xg

meuse = xg.datasets.meuse()
model = meuse.geostat.fit_model("zinc", transform="log")
checked = meuse.geostat.cross_validate("zinc", model=model, transform="log").compute()
print(model.report, checked.geostat.scores(), sep="\n")

figure, axes = plt.subplots(2, 3, figsize=(14, 8), layout="constrained")
meuse.geostat.variogram("zinc", transform="log", directions=[35, 125], bins=10).geostat.plot(model, ax=axes[0, 0])
meuse.geostat.variogram_map("zinc", transform="log", bins=6).geostat.plot(model, ax=axes[1, 0])
checked.geostat.plot(ax=axes[:, 1:])
figure.savefig("fitting.png", dpi=80)
