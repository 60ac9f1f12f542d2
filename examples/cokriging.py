"""Zinc is known at only a third of the Meuse samples, and lead at all. What does lead add?"""

import matplotlib.pyplot as plt
import numpy as np

import xgeostat as xg

full, plain = np.log(xg.datasets.meuse()[["zinc", "lead"]]), xg.datasets.meuse_grid()
kept = np.arange(full.sizes["sample"]) % 3 == 0
samples = full.assign(zinc=full.zinc.where(kept))
bins = samples.geostat.variogram(["zinc", "lead"])
model, alone = samples.geostat.fit_model(["zinc", "lead"]), samples.geostat.fit_model("zinc")

figure = plt.figure(figsize=(13.5, 4.8), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=[1, 1.15])
bins.geostat.plot(model, ax=left.subplots(2, 2))
cases = {"kriging": ("zinc", alone), "cokriging": (["zinc", "lead"], model)}
for ax, (title, (var, fitted)) in zip(right.subplots(1, 2), cases.items(), strict=True):
    left_out = samples.geostat.cross_validate(var, model=fitted).zinc_residual
    removed = samples.geostat.krige(var, onto=full.isel(sample=~kept), model=fitted).zinc - full.zinc[~kept]
    errors = [float(np.sqrt((residual**2).mean())) for residual in (left_out, removed)]
    print(f"{title}: RMSE {errors[0]:.3f} leaving one out, {errors[1]:.3f} at the removed samples")
    zinc = samples.geostat.krige(var, onto=plain, model=fitted, mask=plain.dist.notnull()).zinc
    zinc.plot(ax=ax, vmin=4.7, vmax=7.5, extend="both", cbar_kwargs={"label": "log zinc", "shrink": 0.7})
    ax.set(title=f"{title}: RMSE {errors[1]:.2f}", aspect=1, xlabel="", ylabel="", xticks=[], yticks=[])
figure.savefig("cokriging.png", dpi=85)
