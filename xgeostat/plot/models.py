"""Pictures of a model that changes from place to place."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from xgeostat._types import Floats, Integers
from xgeostat.plot.canvas import GivenAxes, Picture, caption, label, panels
from xgeostat.plot.maps import draw_layer, panel_size, plotted_positions

_COLORS = {"sd": "magma", "scale": "viridis", "ratio": "cividis", "nugget": "magma"}
_ELLIPSES_ACROSS = 8
_GRID_LINES = 24


def draw_parameters(subject: xr.Dataset, given: GivenAxes) -> Picture:
    """Map each parameter that varies, with ellipses, and draw the deformed grid if there is one."""
    names = [name for name in _COLORS if _varies(subject[name])]
    names += [str(name) for name in subject.data_vars if str(name).startswith("axis_")]
    is_deformed = "deformed_y" in subject
    if not is_deformed and not {"scale", "ratio"} & set(names) and (_varies(subject["azimuth"]) or not names):
        names.append("scale")
    count = len(names) + is_deformed
    axes = panels(given, count, panel_size(subject), min(count, 2))
    for name, ax in zip(names, axes, strict=False):
        draw_layer(ax, subject, subject[name], cmap=_COLORS.get(name, "terrain"))
        if name in ("scale", "ratio") and not is_deformed:
            _draw_ellipses(ax, subject)
    if is_deformed:
        _draw_deformed(axes[-1], subject)
    return axes[0].figure


def draw_correlation(subject: xr.Dataset, given: GivenAxes) -> Picture:
    """Map the correlation with one place, and mark that."""
    (ax,) = panels(given, 1, panel_size(subject))
    draw_layer(ax, subject, subject["value"], cmap="viridis", vmin=min(0.0, float(subject["value"].min())), vmax=1.0)
    x, y = subject.attrs["around"]
    if subject.attrs["angular"]:
        middle = np.mean(ax.get_xlim())
        x = (x - middle + 180) % 360 - 180 + middle
    ax.plot(x, y, "+", color="red")
    return ax.figure


def _varies(layer: xr.DataArray) -> bool:
    values = layer.values[np.isfinite(layer.values)]
    return bool(values.size and np.ptp(values) > 1e-9 * np.abs(values).max())


def _draw_ellipses(ax: Axes, subject: xr.Dataset) -> None:
    """Draw the ellipses of one scale at some places, all shrunk or grown alike so that they fit side by side."""
    x, y = (axis.ravel() for axis in plotted_positions(subject, subject["scale"]))
    scale, azimuth, ratio = (subject[name].values.ravel() for name in ("scale", "azimuth", "ratio"))
    known = np.flatnonzero(np.isfinite(x + y + scale + azimuth + ratio))
    if not known.size:
        return
    aspect = float(ax.get_aspect())
    chosen, spacing = _spread_out(x[known] / aspect, y[known])
    chosen = known[chosen]
    major = scale[chosen, None] * subject.attrs["lengths_in_axes"]
    minor = major * ratio[chosen, None]
    gain = 0.45 * spacing / np.maximum(major, minor).max()
    turn = np.linspace(0, 2 * np.pi, 49)
    along = gain * major * np.cos(turn)
    across = gain * minor * np.sin(turn)
    angle = np.radians(azimuth[chosen, None])
    east = x[chosen, None] + aspect * (along * np.sin(angle) + across * np.cos(angle))
    north = y[chosen, None] + along * np.cos(angle) - across * np.sin(angle)
    for color, width in ("black", 1.8), ("white", 0.8):
        ax.add_collection(LineCollection(list(np.stack([east, north], axis=-1)), colors=color, linewidths=width), False)
    ax.set_title(f"{ax.get_title()}\nellipses of {gain:.2g} × the scale", fontsize="medium")


def _spread_out(x: Floats, y: Floats) -> tuple[Integers, float]:
    """The indices of the places nearest to the middles of large square cells, and the side of those."""
    side = max(np.ptp(x), np.ptp(y)) / _ELLIPSES_ACROSS or 1.0
    columns = (x - x.min()) / side * (1 - 1e-9)
    rows = (y - y.min()) / side * (1 - 1e-9)
    off_middle = np.hypot(columns % 1 - 0.5, rows % 1 - 0.5)
    order = np.argsort(off_middle)
    _, first = np.unique((columns.astype(int) * (_ELLIPSES_ACROSS + 1) + rows.astype(int))[order], return_index=True)
    chosen = order[first]
    central = chosen[off_middle[chosen] < 0.3]
    return central if central.size else chosen, float(side)


def _draw_deformed(ax: Axes, subject: xr.Dataset) -> None:
    """Draw where the lines of the grid, or else the points, come to lie."""
    x = subject["deformed_x"].values
    y = subject["deformed_y"].values
    aspect = 1.0
    if subject["deformed_x"].attrs.get("units") == "degree":
        own, _ = plotted_positions(subject, subject["deformed_x"])
        x = own + (x - own + 180) % 360 - 180
        aspect = 1 / np.cos(np.radians(np.clip(np.nanmean(y), -75, 75)))
    if x.ndim == 2:
        stride = max(1, max(x.shape) // _GRID_LINES)
        ax.plot(x[:, ::stride], y[:, ::stride], color="0.25", linewidth=0.6)
        ax.plot(x[::stride].T, y[::stride].T, color="0.25", linewidth=0.6)
    else:
        ax.plot(x, y, ".", color="0.25")
    ax.set_aspect(aspect)
    label(ax, caption(subject["deformed_x"]), caption(subject["deformed_y"]))
    ax.set_title("the places, as the model sees them", fontsize="medium")
