"""Pictures. matplotlib is imported only when one is drawn."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import xarray as xr

from xgeostat.errors import GeostatError, require_extra
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.joint import Joint
from xgeostat.models.space_time import SpaceTime

if TYPE_CHECKING:
    from xgeostat.plot.canvas import GivenAxes, Picture


def draw(subject: xr.Dataset, model: Model | None, ax: "GivenAxes") -> "Picture":
    """Draw what `cf.results.pictures.subject` found, and give the figure."""
    require_extra("matplotlib", "Plotting")
    from xgeostat.plot import diagnostics, joint, maps, models, variograms

    if not isinstance(model, Model | None):
        raise GeostatError(f"model is {model!r}, but must be a Model. To choose a variable, use var=.")
    kind = subject.attrs["kind"]
    of_values = {
        "map": maps.draw_maps,
        "data": diagnostics.draw_data,
        "validation": diagnostics.draw_validation,
        "model": models.draw_parameters,
        "correlation": models.draw_correlation,
    }
    if kind in of_values:
        if model is not None:
            raise GeostatError(
                "A model is drawn only over a variogram. Use .geostat.variogram(...).geostat.plot(model)."
            )
        return of_values[kind](subject, ax)

    if model is not None:
        model = internal.in_unit(_suited(model, kind), subject.attrs["unit"])
    of_variograms: dict[str, Callable[..., Picture]] = {
        "variogram": variograms.draw_variogram,
        "cloud": variograms.draw_cloud,
        "cross-variogram": joint.draw_cross_variogram,
        "time variogram": joint.draw_time_variogram,
        "variogram map": variograms.draw_variogram_map,
    }
    return of_variograms[kind](subject, model, ax)


def _suited(model: Model, kind: str) -> Model:
    """The model, if it describes this kind of variogram."""
    if kind == "cross-variogram":
        suits = isinstance(model, Coregionalization)
    elif kind == "time variogram":
        suits = isinstance(model, SpaceTime)
    else:
        suits = not isinstance(model, Joint)
    if not suits:
        raise GeostatError(f"A {type(model).__name__} cannot be drawn over this {kind}. Fit a model to it first.")
    return model
