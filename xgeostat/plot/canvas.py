"""What all pictures share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from xgeostat.errors import GeostatError


def panels(ax: Any, count: int, size: tuple[float, float], columns: int | None = None) -> list[Any]:
    """The user's axes, or those of a new figure with panels of this size."""
    if ax is None:
        columns = columns or count
        rows = -(-count // columns)
        ax = plt.subplots(rows, columns, figsize=(size[0] * columns, size[1] * rows), layout="constrained")[1]
        for spare in np.ravel(ax)[count:]:
            spare.remove()
        return list(np.ravel(ax)[:count])
    if np.size(ax) != count:
        raise GeostatError(f"This picture has {count} panels, but ax has {np.size(ax)}. Pass {count} axes, or none.")
    return list(np.ravel(ax))


def caption(array: xr.DataArray, name: str | None = None) -> str:
    text, unit = name or array.attrs.get("long_name", array.name), array.attrs.get("units")
    return f"{text} [{unit}]" if unit else str(text)
