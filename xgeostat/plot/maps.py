"""Pictures of values in space."""

import textwrap
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.path import Path

from xgeostat._types import Floats, Geometries, Geometry, Integers
from xgeostat.plot.canvas import GivenAxes, Picture, add_colorbar, as_written, caption, label, panels

_COLORS = {"value": "viridis", "deviation": "magma"}


def draw_maps(subject: xr.Dataset, ax: GivenAxes) -> Picture:
    """Draw the values, beside their standard deviation if they have one."""
    if "Y" not in subject:
        return _draw_transect(subject, ax)
    layers = [name for name in _COLORS if name in subject]
    axes = panels(ax, len(layers), panel_size(subject))
    for name, panel in zip(layers, axes, strict=True):
        draw_layer(panel, subject, subject[name], cmap=_COLORS[name])
    if subject.attrs["title"] and ax is None:
        as_written(axes[0].figure.suptitle(subject.attrs["title"]))
    return axes[0].figure


def panel_size(subject: xr.Dataset) -> tuple[float, float]:
    """The width and height of one map with its colour bar, in inches."""
    return 2.0 + float(np.clip(3.4 / _height_over_width(subject), 2.0, 3.8)), 4.2


def plotted_positions(subject: xr.Dataset, layer: xr.DataArray) -> tuple[Floats, Floats]:
    """Where each value of a layer is drawn."""
    _, x, y = (np.asarray(entry, float) for entry in xr.broadcast(layer, subject["X"], subject["Y"]))
    if subject.attrs["angular"]:
        x = _without_seam(x)
    return x, y


def draw_layer(ax: Axes, subject: xr.Dataset, layer: xr.DataArray, **style: Any) -> None:
    """Draw one map with its colour bar: filled polygons, the cells of a grid, or else dots."""
    layer = xr.broadcast(subject["X"], subject["Y"], layer)[2].assign_attrs(layer.attrs)
    x, y = plotted_positions(subject, layer)
    values = np.asarray(layer, float)
    values = np.where(np.isnan(values), np.nan, values)  # some files hold signalling NaN, of which matplotlib warns
    artist: Collection
    if _has_outlines(subject):
        artist = _fill_outlines(ax, subject, values, **style)
        lost = shapely.is_missing(subject["outline"].values) & np.isfinite(x)
        if lost.any():
            dots = ax.scatter(x[lost], y[lost], 40, values[lost], cmap=artist.cmap, edgecolors="black")
            dots.set_norm(artist.norm)
    elif values.ndim == 2 and min(values.shape) > 1 and np.isfinite(x + y).all():
        artist = ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **style)
    else:
        artist = ax.scatter(x, y, np.clip(8000 / values.size, 2, 40), values, linewidths=0, **style)
    ax.set_aspect(_aspect(subject))
    label(ax, caption(subject["X"]), caption(subject["Y"]))
    as_written(ax.set_title(textwrap.fill(str(layer.attrs.get("long_name", "")), 50), fontsize="medium"))
    ax.locator_params(nbins=5)
    ax.ticklabel_format(scilimits=(-3, 4))
    add_colorbar(ax, artist, layer.attrs.get("units"))


def _has_outlines(subject: xr.Dataset) -> bool:
    return "outline" in subject.coords and bool((shapely.area(subject["outline"].values) > 0).any())


def _fill_outlines(
    ax: Axes, subject: xr.Dataset, values: Floats, cmap: str | None = None, **limits: float
) -> PathCollection:
    """Fill each polygon with the colour of its region. One without a value shows only its edge."""
    polygons, regions = _polygons(subject)
    # Large polygons come first, so that they hide none that they contain.
    order = np.argsort(-shapely.area(polygons), kind="stable")
    paths = [_path(polygon) for polygon in shapely.orient_polygons(polygons[order])]
    edge_width = min(0.5, 10 / np.sqrt(len(paths)))
    artist = PathCollection(paths, cmap=cmap, edgecolors="0.3", linewidths=edge_width)
    artist.set_array(values[regions[order]])
    artist.set_clim(**limits)
    artist.norm.autoscale_None(np.ma.masked_invalid(values))
    ax.add_collection(artist)
    ax.autoscale_view()
    return artist


def _polygons(subject: xr.Dataset) -> tuple[Geometries, Integers]:
    """The single polygons of the outlines, on one side of the seam of longitude, and the region of each."""
    polygons, regions = shapely.get_parts(subject["outline"].values, return_index=True)
    has_area = shapely.area(polygons) > 0
    polygons = polygons[has_area]
    if subject.attrs["angular"]:
        west, _, east, _ = shapely.bounds(polygons).T
        middle = (west + east) / 2
        nodes, owners = shapely.get_coordinates(polygons, return_index=True)
        nodes[:, 0] += (_without_seam(middle) - middle)[owners]
        polygons = shapely.set_coordinates(polygons, nodes)
    return polygons, regions[has_area]


def _path(polygon: Geometry) -> Path:
    rings = [Path(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(polygon)]
    return Path.make_compound_path(*rings)


def _extent(subject: xr.Dataset) -> tuple[float, float, float, float]:
    """The west, south, east and north of the map."""
    if _has_outlines(subject):
        x, y = shapely.get_coordinates(_polygons(subject)[0]).T
    else:
        x = subject["X"].values
        y = subject["Y"].values
        if subject.attrs["angular"]:
            x = _without_seam(x)
    return float(np.nanmin(x)), float(np.nanmin(y)), float(np.nanmax(x)), float(np.nanmax(y))


def _aspect(subject: xr.Dataset) -> float:
    """How much longer a unit of y is drawn than one of x."""
    if not subject.attrs["angular"]:
        return 1.0
    _, south, _, north = _extent(subject)
    middle = np.radians(np.clip((south + north) / 2, -75, 75))
    return float(1 / np.cos(middle))


def _height_over_width(subject: xr.Dataset) -> float:
    west, south, east, north = _extent(subject)
    if west == east or south == north:
        return 1.0
    return _aspect(subject) * (north - south) / (east - west)


def _without_seam(longitude: Floats) -> Floats:
    """The longitudes as they are, from 0 to 360, or from −180 to 180: whichever spans clearly the least."""
    conventions = [longitude, longitude % 360, (longitude + 180) % 360 - 180]
    return min(conventions, key=lambda values: np.round((np.nanmax(values) - np.nanmin(values)) / 30))


def _draw_transect(subject: xr.Dataset, given: GivenAxes) -> Picture:
    (ax,) = panels(given, 1, (7.0, 4.0))
    line = subject.sortby("X")
    ax.plot(line["X"], line["value"])
    if "deviation" in line:
        band = 1.96 * line["deviation"]
        ax.fill_between(line["X"], line["value"] - band, line["value"] + band, alpha=0.25, label="95% interval")
        ax.legend()
    label(ax, caption(line["X"]), caption(line["value"]), subject.attrs["title"])
    return ax.figure
