"""A station falls silent for a year. Its own past and future say how it differs from its neighbours."""

import matplotlib.pyplot as plt

import xgeostat as xg

tmax = xg.datasets.colorado().tmax.sel(time=slice("1988", "1993"))
tmax = tmax.isel(station=tmax.count("time").values > 60)
departures = (tmax - tmax.mean("station")).rename("departure").assign_attrs(units="K")
station = departures.station[departures.count("time") == 72][20].item()
broken = departures.where((departures.station != station) | (departures.time.dt.year != 1991))

bins = broken.geostat.variogram(time_lags=4, bins=10)
model = bins.geostat.fit_variogram("product_sum")

figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
bins.geostat.plot(model, ax=axes[:2])
shown = {"station": station, "time": slice("1990-07", "1992-06")}
for label, fitted in {"space alone": "auto", "space and time": model}.items():
    filled = broken.geostat.fill_gaps(model=fitted).sel(shown).compute()
    margin = 1.96 * filled.departure_variance**0.5
    axes[2].plot(filled.time, filled.departure, label=label)
    axes[2].fill_between(filled.time, filled.departure - margin, filled.departure + margin, alpha=0.2)
axes[2].plot(filled.time, departures.sel(shown), "k.", label="observed")
axes[2].set(ylabel="departure from the state's mean [K]", title="a year withheld, with 95% intervals")
axes[2].tick_params(axis="x", rotation=30)
axes[2].legend()
figure.savefig("space_time.png", dpi=85)
