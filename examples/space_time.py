"""A station's own past and future say how it differs from its neighbours. What do they add to a monthly map?"""

import matplotlib.pyplot as plt
import numpy as np

import xgeostat as xg

obs = xg.datasets.colorado().sel(time=slice("1988", "1991"))
# Without the seasons, which would swamp the variogram in time.
obs["tmax"] = (obs.tmax - obs.tmax.mean("station")).assign_attrs(units="K")
bins = obs.geostat.variogram("tmax", covariates=["elevation"], time_lags=4, bins=10)
model = bins.geostat.fit_variogram("sum_metric", fixed={"space.scale": 500})

figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
bins.geostat.plot(model, ax=axes[:2])
for label, fitted in {"space alone": "auto", "space and time": model}.items():
    checked = obs.geostat.cross_validate("tmax", model=fitted, covariates=["elevation"]).compute()
    scores = checked.geostat.scores()
    label = f"{label}:\nRMSE {scores['rmse']:.2f} K,\n{scores['coverage95']:.0%} in the\n95% interval"
    axes[2].hist(checked.tmax_residual.values.ravel(), np.linspace(-4, 4, 41), histtype="step", label=label)
axes[2].set(xlabel="error of a value that is left out [K]", ylabel="count")
axes[2].legend(fontsize="small")
figure.savefig("space_time.png", dpi=85)
