"""Pictures of variograms."""

from typing import Any

import numpy as np
import xarray as xr

from xgeostat.errors import GeostatError
from xgeostat.models.base import Model
from xgeostat.plot.canvas import caption, panels


def draw_variogram(bins: xr.Dataset, model: Model | None, ax: Any) -> Any:
    if not isinstance(model, Model | None):
        raise GeostatError(f"model is {model!r}, but must be a Model. Get one from .geostat.fit_variogram().")
    (ax,) = panels(ax, 1, (6.0, 4.0))
    counts = bins["count"].values
    ax.scatter(bins["distance"], bins["gamma"], 8 + 60 * counts / max(counts.max(), 1), label="data (area shows pairs)")
    if model is not None:
        h = np.linspace(1e-9, 1.03, 300) * float(bins["distance"].max())
        label = repr(model).partition("  #")[0].replace(" + ", "\n+ ")
        ax.plot(h, model._in_unit(bins.attrs["unit"]).variogram(h), color="black", label=label)
    ax.set(xlabel=caption(bins["distance"], "distance"), ylabel=caption(bins["gamma"], "semivariance"))
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(loc="lower right", fontsize="small")
    return ax.figure
