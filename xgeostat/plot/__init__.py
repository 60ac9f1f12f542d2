"""Pictures. matplotlib is imported only when one is drawn."""

from typing import Any

import xarray as xr

from xgeostat.errors import GeostatError, require_extra
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.joint import Joint
from xgeostat.models.space_time import SpaceTime


def draw(subject: xr.Dataset, model: Model | None, ax: Any) -> Any:
    """Draw what `cf.pictures.subject` found, and give the figure."""
    require_extra("matplotlib", "Plotting")
    from xgeostat.plot import diagnostics, joint, maps, variograms

    kind = subject.attrs["kind"]
    with_model = {
        "variogram": variograms.draw_variogram,
        "cloud": variograms.draw_cloud,
        "cross-variogram": joint.draw_cross_variogram,
        "time variogram": joint.draw_time_variogram,
        "variogram map": variograms.draw_variogram_map,
    }
    if not isinstance(model, Model | None):
        raise GeostatError(f"model is {model!r}, but must be a Model. To choose a variable, use var=.")
    if kind in with_model:
        wanted = {"cross-variogram": Coregionalization, "time variogram": SpaceTime}.get(kind)
        if model and not (isinstance(model, wanted) if wanted else not isinstance(model, Joint)):
            raise GeostatError(f"A {type(model).__name__} cannot be drawn over this {kind}. Fit a model to it first.")
        return with_model[kind](subject, model and internal.in_unit(model, subject.attrs["unit"]), ax)
    if model is not None:
        raise GeostatError("A model is drawn only over a variogram. Use .geostat.variogram(...).geostat.plot(model).")
    return {"map": maps.draw_maps, "data": diagnostics.draw_data, "validation": diagnostics.draw_validation}[kind](
        subject, ax
    )
