"""Pictures of variograms between variables, and between times."""

import math

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xgeostat.models import internal
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.space_time import SpaceTime
from xgeostat.plot.canvas import GivenAxes, Picture, as_written, caption, label, panels

# Where curves are evaluated, as shares of the greatest lag.
_ALONG_THE_AXIS = np.linspace(1e-9, 1.03, 200)
_MOST_LEGEND_ENTRIES = 8
_DISTANCES_SHOWN = 5


def draw_cross_variogram(bins: xr.Dataset, model: Coregionalization | None, ax: GivenAxes) -> Picture:
    """Draw the lower triangle of the matrix of variograms."""
    names = [str(name) for name in bins["variable"].values]
    axes = panels(ax, len(names) ** 2, (3.8, 2.9), len(names))
    h = _ALONG_THE_AXIS * float(bins["distance"].max())
    curves = None if model is None else internal.of_variables(model, names).variogram(h)
    for at, panel in enumerate(axes):
        row, column = divmod(at, len(names))
        if column > row:
            panel.set_visible(False)
            continue
        part = bins.isel(variable=row, other=column)
        panel.scatter(part["distance"], part["gamma"], 8 + 40 * part["count"] / max(int(part["count"].max()), 1))
        if curves is not None and part["pseudo"]:
            # Its level is not fitted, so the curve is laid through the points.
            curve = curves[:, row, column] / np.prod(bins["deviation"].values[[row, column]])
            shift = (part["gamma"] - np.interp(part["distance"], h, curve)).weighted(part["count"]).mean()
            panel.plot(h, curve + float(shift), color="black")
        elif curves is not None:
            panel.plot(h, curves[:, row, column], color="black")

        title = names[row]
        if row != column:
            title = f"{names[column]} × {title}"
            if part["pseudo"]:
                title += " (pseudo)"
        label(panel, title=title)
        if column == 0:
            label(panel, y="semivariance")
        if row == len(names) - 1:
            label(panel, caption(bins["distance"], "distance"))
        panel.set(xlim=(0, None))
        panel.axhline(0, color="0.6", linewidth=0.6)
    return axes[0].figure


def draw_time_variogram(bins: xr.Dataset, model: SpaceTime | None, ax: GivenAxes) -> Picture:
    """Draw γ against distance for each time lag, and against time lag for some of the distances."""
    by_distance, by_time = panels(ax, 2, (5.2, 3.9))
    days = bins.get("time_distance", bins["time_lag"]).fillna(bins["time_lag"])
    _draw_by_distance(by_distance, bins, days, model)
    _draw_by_time(by_time, bins, days, model)
    distance = caption(bins["distance"], "distance")
    time = "time lag [days]"
    for panel, along, legend in (by_distance, distance, time), (by_time, time, distance):
        label(panel, along, caption(bins["gamma"], "semivariance"))
        panel.set(xlim=(0, None), ylim=(0, None))
        box = panel.legend(title=legend, fontsize="small", title_fontsize="small", loc="best", ncols=3)
        as_written(box.get_title())
    return by_distance.figure


def _draw_by_distance(ax: Axes, bins: xr.Dataset, days: xr.DataArray, model: SpaceTime | None) -> None:
    h = _ALONG_THE_AXIS * float(bins["distance"].max())
    named_every = math.ceil(len(days) / _MOST_LEGEND_ENTRIES)
    colors = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(days)))
    for at, color in enumerate(colors):
        part = bins.isel(time_lag=at)
        dots = ax.scatter(part["distance"], part["gamma"], 16, color=color, clip_on=False)
        if at % named_every == 0:
            dots.set_label(f"{float(days[at]):.3g}")
        if model is not None:
            ax.plot(h, model.variogram(h, float(days[at])), color=color)


def _draw_by_time(ax: Axes, bins: xr.Dataset, days: xr.DataArray, model: SpaceTime | None) -> None:
    u = _ALONG_THE_AXIS * float(days.max())
    distances = bins["distance"].mean("time_lag").values
    shown = np.flatnonzero(np.isfinite(distances))
    if len(shown):
        shown = shown[np.unique(np.linspace(0, len(shown) - 1, _DISTANCES_SHOWN).astype(int))]
    colors = matplotlib.colormaps["plasma"](np.linspace(0, 0.8, len(shown)))
    for at, color in zip(shown.tolist(), colors, strict=True):
        ax.scatter(days, bins["gamma"].isel(lag=at), 16, color=color, label=f"{distances[at]:.4g}", clip_on=False)
        if model is not None:
            ax.plot(u, model.variogram(distances[at], u), color=color)
