"""Pictures. matplotlib is imported only when one is drawn."""

from typing import Any

import xarray as xr

from xgeostat.errors import GeostatError, require_extra
from xgeostat.models.base import Model


def draw(subject: xr.Dataset, model: Model | None, ax: Any) -> Any:
    """Draw what `cf.pictures.subject` found, and give the figure."""
    require_extra("matplotlib", "Plotting")
    from xgeostat.plot import maps, variograms

    if subject.attrs["kind"] == "variogram":
        return variograms.draw_variogram(subject, model, ax)
    if model is not None:
        raise GeostatError("A model is drawn only over a variogram. Use .geostat.variogram(...).geostat.plot(model).")
    return maps.draw_maps(subject, ax)
