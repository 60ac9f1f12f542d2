"""Pictures of variograms between variables, and between times."""

from typing import Any

import matplotlib
import numpy as np
import xarray as xr

from xgeostat.models import internal
from xgeostat.plot.canvas import as_written, caption, label, panels


def draw_cross_variogram(bins: xr.Dataset, model: Any, ax: Any) -> Any:
    """The lower triangle of the matrix of variograms."""
    names = [str(name) for name in bins["variable"].values]
    axes = np.reshape(panels(ax, len(names) ** 2, (3.8, 2.9), len(names)), (len(names), -1))
    h = np.linspace(1e-9, 1.03, 200) * float(bins["distance"].max())
    curves = None if model is None else internal.of_variables(model, names).variogram(h)
    for (row, column), panel in np.ndenumerate(axes):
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
        title = names[row] if row == column else f"{names[column]} × {names[row]}" + " (pseudo)" * bool(part["pseudo"])
        panel.set(xlim=(0, None), ylabel="semivariance" if column == 0 else None)
        label(panel, caption(bins["distance"], "distance") if row == len(names) - 1 else None, title=title)
        panel.axhline(0, color="0.6", linewidth=0.6)
    return axes[0, 0].figure


def draw_time_variogram(bins: xr.Dataset, model: Any, ax: Any) -> Any:
    """γ against distance for each time lag, and against time lag for some of the distances."""
    by_distance, by_time = panels(ax, 2, (5.2, 3.9))
    days = bins.get("time_distance", bins["time_lag"]).fillna(bins["time_lag"])
    h, u = (
        np.linspace(1e-9, 1.03, 200) * float(bins["distance"].max()),
        np.linspace(1e-9, 1.03, 200) * float(days.max()),
    )
    for at, color in enumerate(matplotlib.colormaps["viridis"](np.linspace(0, 0.85, len(days)))):
        part, name = bins.isel(time_lag=at), f"{float(days[at]):.3g}" if at % -(-len(days) // 8) == 0 else None
        by_distance.scatter(part["distance"], part["gamma"], 16, color=color, label=name, clip_on=False)
        if model is not None:
            by_distance.plot(h, model.variogram(h, float(days[at])), color=color)
    distances = bins["distance"].mean("time_lag").values
    filled = np.flatnonzero(np.isfinite(distances))
    shown = filled[np.unique(np.linspace(0, len(filled) - 1, 5).astype(int))] if len(filled) else filled
    for at, color in zip(shown.tolist(), matplotlib.colormaps["plasma"](np.linspace(0, 0.8, len(shown))), strict=True):
        by_time.scatter(days, bins["gamma"].isel(lag=at), 16, color=color, label=f"{distances[at]:.4g}", clip_on=False)
        if model is not None:
            by_time.plot(u, model.variogram(distances[at], u), color=color)
    captions = caption(bins["distance"], "distance"), "time lag [days]"
    for panel, along, legend in zip((by_distance, by_time), captions, captions[::-1], strict=True):
        label(panel, along, caption(bins["gamma"], "semivariance"))
        panel.set(xlim=(0, None), ylim=(0, None))
        box = panel.legend(title=legend, fontsize="small", title_fontsize="small", loc="best", ncols=3)
        as_written(box.get_title())
    return by_distance.figure
