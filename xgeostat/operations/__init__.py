"""One file for each verb: read the input, plan the graph, label the result.

The verbs load on first use, which keeps numba, scipy and dask out of `import xgeostat`.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xgeostat.operations import (
        aggregate,
        block_krige,
        cross_validate,
        downscale,
        exceedance,
        fill_gaps,
        fit_model,
        fit_variogram,
        grid,
        interpolate,
        krige,
        locate,
        model_maps,
        simulate,
        variogram,
        variogram_views,
        write,
    )

__all__ = [
    "aggregate",
    "block_krige",
    "cross_validate",
    "downscale",
    "exceedance",
    "fill_gaps",
    "fit_model",
    "fit_variogram",
    "grid",
    "interpolate",
    "krige",
    "locate",
    "model_maps",
    "simulate",
    "variogram",
    "variogram_views",
    "write",
]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        raise AttributeError(name)
    return importlib.import_module(f"{__name__}.{name}")
