"""Pictures of variograms."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xgeostat.models.base import Model
from xgeostat.plot.canvas import GivenAxes, Picture, add_colorbar, caption, label, panels


def draw_variogram(bins: xr.Dataset, model: Model | None, given: GivenAxes) -> Picture:
    """Draw the bins of each direction as dots whose area shows their pairs, and the model as a curve."""
    (ax,) = panels(given, 1, (6.0, 4.0))
    most_pairs = max(int(bins["count"].max()), 1)
    h = np.linspace(1e-9, 1.03, 300) * float(bins["distance"].max())
    is_directional = "direction" in bins.dims
    parts = [bins]
    if is_directional:
        parts = [bins.isel(direction=at) for at in range(bins.sizes["direction"])]
    for at, part in enumerate(parts):
        color = f"C{at}"
        name = _direction_name(part) if is_directional else "data (area shows pairs)"
        ax.scatter(part["distance"], part["gamma"], 8 + 60 * part["count"] / most_pairs, color=color, label=name)
        if "gamma_lower" in part:
            band = ax.fill_between(part["distance"], part["gamma_lower"], part["gamma_upper"], color=color, alpha=0.15)
            if at == 0:
                band.set_label("95% of shuffled data")
        if model is not None and is_directional:
            curve = model.variogram(h, azimuth=float(part["direction"]), dip=float(part.get("dip", 0)))
            ax.plot(h, curve, color=color)
        elif model is not None:
            ax.plot(h, model.variogram(h), color="black", label=_legend(model))
    _finish(ax, bins)
    ax.legend(loc="lower right", fontsize="small")
    return ax.figure


def draw_cloud(cloud: xr.Dataset, model: Model | None, given: GivenAxes) -> Picture:
    """Draw a dot for each pair, the fainter the more there are."""
    (ax,) = panels(given, 1, (6.0, 4.0))
    opacity = float(np.clip(2000 / max(cloud.sizes["pair"], 1), 0.05, 0.6))
    ax.scatter(cloud["distance"], cloud["gamma"], 4, alpha=opacity, linewidths=0, rasterized=True)
    if model is not None:
        h = np.linspace(1e-9, 1, 300) * float(cloud["distance"].max())
        ax.plot(h, model.variogram(h), color="black")
    _finish(ax, cloud)
    return ax.figure


def draw_variogram_map(bins: xr.Dataset, model: Model | None, given: GivenAxes) -> Picture:
    """Draw γ over the plane of lags, and the model as contours."""
    (ax,) = panels(given, 1, (5.5, 4.4))
    mesh = ax.pcolormesh(bins["lag_x"], bins["lag_y"], bins["gamma"].transpose("lag_y", "lag_x"), shading="nearest")
    if model is not None:
        azimuths = np.linspace(0, 360, 145)
        h = np.linspace(1e-9, 1, 80) * float(bins["lag_x"].max())
        x = np.outer(np.sin(np.radians(azimuths)), h)
        y = np.outer(np.cos(np.radians(azimuths)), h)
        gamma = [model.variogram(h, azimuth=azimuth) for azimuth in azimuths]
        ax.contour(x, y, gamma, 5, colors="white", linewidths=0.8)
    label(ax, caption(bins["lag_x"]), caption(bins["lag_y"]))
    ax.set_aspect(1)
    ax.locator_params(nbins=5)
    add_colorbar(ax, mesh, caption(bins["gamma"], "semivariance"))
    return ax.figure


def _direction_name(bins: xr.Dataset) -> str:
    name = f"{float(bins['direction']):g}°"
    dip = float(bins.get("dip", 0))
    if dip:
        name += f", dip {dip:g}°"
    return name


def _legend(model: Model) -> str:
    """The model's terms, one to a line."""
    terms, _, _ = repr(model).partition("  #")
    return terms.replace(" + ", "\n+ ").replace(", anisotropy=", ",\n    ")


def _finish(ax: Axes, bins: xr.Dataset) -> None:
    label(ax, caption(bins["distance"], "distance"), caption(bins["gamma"], "semivariance"))
    ax.set(xlim=(0, None), ylim=(0, None))
