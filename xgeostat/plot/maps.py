"""Pictures of values in space."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.plot.canvas import add_colorbar, as_written, caption, label, panels

_COLORS = {"value": "viridis", "deviation": "magma"}


def draw_maps(subject: xr.Dataset, ax: Any) -> Any:
    """The values, beside their standard deviation if they have one."""
    if "Y" not in subject:
        return _draw_transect(subject, ax)
    layers = [name for name in _COLORS if name in subject]
    axes = panels(ax, len(layers), (2.0 + np.clip(3.4 / _shape(subject), 2.0, 3.8), 4.2))
    for name, panel in zip(layers, axes, strict=True):
        draw_layer(panel, subject, subject[name], cmap=_COLORS[name])
    if subject.attrs["title"] and ax is None:
        as_written(axes[0].figure.suptitle(subject.attrs["title"]))
    return axes[0].figure


def draw_layer(ax: Any, subject: xr.Dataset, layer: xr.DataArray, **style: Any) -> None:
    x, y, values = (np.asarray(entry, float) for entry in xr.broadcast(subject["X"], subject["Y"], layer))
    if subject.attrs["angular"]:
        x = _without_seam(x)
    values = np.where(np.isnan(values), np.nan, values)  # some files hold signalling NaN, of which matplotlib warns
    if values.ndim == 2 and min(values.shape) > 1 and np.isfinite(x + y).all():
        artist = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    else:
        artist = ax.scatter(x, y, np.clip(8000 / values.size, 2, 40), values, linewidths=0, **style)
    ax.set_aspect(_aspect(subject))
    label(ax, caption(subject["X"]), caption(subject["Y"]))
    as_written(ax.set_title(textwrap.fill(str(layer.attrs.get("long_name", "")), 50), fontsize="medium"))
    ax.locator_params(nbins=5)
    ax.ticklabel_format(scilimits=(-3, 4))
    add_colorbar(ax, artist, layer.attrs.get("units"))


def _aspect(subject: xr.Dataset) -> float:
    middle = np.radians(np.clip(float(subject["Y"].min() + subject["Y"].max()) / 2, -75, 75))
    return float(1 / np.cos(middle)) if subject.attrs["angular"] else 1.0


def _shape(subject: xr.Dataset) -> float:
    """The map's height over its width."""
    x = _without_seam(subject["X"].values) if subject.attrs["angular"] else subject["X"].values
    width, height = (float(np.nanmax(axis) - np.nanmin(axis)) for axis in (x, subject["Y"].values))
    return _aspect(subject) * height / width if width and height else 1.0


def _without_seam(longitude: Any) -> Any:
    conventions = [longitude, longitude % 360, (longitude + 180) % 360 - 180]
    return min(conventions, key=lambda values: np.round((np.nanmax(values) - np.nanmin(values)) / 30))


def _draw_transect(subject: xr.Dataset, ax: Any) -> Any:
    (ax,) = panels(ax, 1, (7.0, 4.0))
    line = subject.sortby("X")
    ax.plot(line["X"], line["value"])
    if "deviation" in line:
        band = 1.96 * line["deviation"]
        ax.fill_between(line["X"], line["value"] - band, line["value"] + band, alpha=0.25, label="95% interval")
        ax.legend()
    label(ax, caption(line["X"]), caption(line["value"]), subject.attrs["title"])
    return ax.figure
