"""Pictures of variograms."""

from typing import Any

import numpy as np
import xarray as xr

from xgeostat.models.base import Model
from xgeostat.plot.canvas import add_colorbar, caption, label, panels


def draw_variogram(bins: xr.Dataset, model: Model | None, ax: Any) -> Any:
    (ax,) = panels(ax, 1, (6.0, 4.0))
    most, h = max(int(bins["count"].max()), 1), np.linspace(1e-9, 1.03, 300) * float(bins["distance"].max())
    directional = "direction" in bins.dims
    for at, part in enumerate(
        [bins.isel(direction=at) for at in range(bins.sizes["direction"])] if directional else [bins]
    ):
        way = {"azimuth": float(part["direction"]), "dip": float(part.get("dip", 0))} if directional else {}
        name = (
            f"{way['azimuth']:g}°" + f", dip {way['dip']:g}°" * bool(way["dip"]) if way else "data (area shows pairs)"
        )
        ax.scatter(part["distance"], part["gamma"], 8 + 60 * part["count"] / most, color=f"C{at}", label=name)
        if "gamma_lower" in part:
            band = part["distance"], part["gamma_lower"], part["gamma_upper"]
            ax.fill_between(*band, color=f"C{at}", alpha=0.15, label=None if at else "95% of shuffled data")
        if model is not None:
            ax.plot(
                h, model.variogram(h, **way), color=f"C{at}" if way else "black", label=None if way else _legend(model)
            )
    _finish(ax, bins)
    ax.legend(loc="lower right", fontsize="small")
    return ax.figure


def draw_cloud(cloud: xr.Dataset, model: Model | None, ax: Any) -> Any:
    (ax,) = panels(ax, 1, (6.0, 4.0))
    ax.scatter(
        cloud["distance"],
        cloud["gamma"],
        4,
        alpha=float(np.clip(2000 / max(cloud.sizes["pair"], 1), 0.05, 0.6)),
        linewidths=0,
        rasterized=True,
    )
    if model is not None:
        h = np.linspace(1e-9, 1, 300) * float(cloud["distance"].max())
        ax.plot(h, model.variogram(h), color="black")
    _finish(ax, cloud)
    return ax.figure


def draw_variogram_map(bins: xr.Dataset, model: Model | None, ax: Any) -> Any:
    (ax,) = panels(ax, 1, (5.5, 4.4))
    mesh = ax.pcolormesh(bins["lag_x"], bins["lag_y"], bins["gamma"].transpose("lag_y", "lag_x"), shading="nearest")
    if model is not None:
        azimuths, h = np.linspace(0, 360, 145), np.linspace(1e-9, 1, 80) * float(bins["lag_x"].max())
        x, y = (np.outer(part(np.radians(azimuths)), h) for part in (np.sin, np.cos))
        ax.contour(
            x, y, [model.variogram(h, azimuth=azimuth) for azimuth in azimuths], 5, colors="white", linewidths=0.8
        )
    label(ax, caption(bins["lag_x"]), caption(bins["lag_y"]))
    ax.set_aspect(1)
    ax.locator_params(nbins=5)
    add_colorbar(ax, mesh, caption(bins["gamma"], "semivariance"))
    return ax.figure


def _legend(model: Model) -> str:
    return repr(model).partition("  #")[0].replace(" + ", "\n+ ").replace(", anisotropy=", ",\n    ")


def _finish(ax: Any, bins: xr.Dataset) -> None:
    label(ax, caption(bins["distance"], "distance"), caption(bins["gamma"], "semivariance"))
    ax.set(xlim=(0, None), ylim=(0, None))
