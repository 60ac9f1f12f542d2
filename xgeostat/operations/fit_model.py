"""The `fit_model` verb."""

from typing import Any

import xarray as xr

from xgeostat.errors import GeostatError, require_choice
from xgeostat.inputs.multivariate import one_or_several, read_multivariate, reading_for
from xgeostat.inputs.observed import read_observed
from xgeostat.inputs.timeline import is_space_time
from xgeostat.methods.fitting.parameters import Fixed
from xgeostat.models.base import Model
from xgeostat.variography import fit_joint
from xgeostat.variography.fit_data import known_mean, of_observed


def run(
    data: xr.Dataset | xr.DataArray,
    var: Any,
    *,
    model: Any,
    method: str,
    fixed: Fixed,
    anisotropic: Any,
    mean: float | None,
    **arguments: Any,
) -> Model:
    require_choice("method", method, ["auto", "wls", "ml", "reml"])
    if not isinstance(anisotropic, bool):
        require_choice("anisotropic, unless True or False,", anisotropic, ["auto"])
    var, names = one_or_several(var)
    joint = names or is_space_time(model)
    if joint and (arguments["support"] is not None or "ml" in method):
        raise GeostatError(
            "Models of several variables or of time are fitted to the variograms of points, so support and "
            'likelihood cannot apply. Leave support out, and use method="auto" or "wls".'
        )
    if mean is not None and (joint or method == "wls" or arguments["support"] is not None):
        raise GeostatError("This model is fitted to a variogram, which does not depend on the mean. Leave mean out.")
    anisotropic = None if anisotropic == "auto" else anisotropic
    if names:
        return fit_joint.of_variables(read_multivariate(data, names, **arguments), model, method, fixed, anisotropic)
    observed = read_observed(data, var, **reading_for(model, mean), **arguments)
    return of_observed(observed.with_settled_transform(), model, method, fixed, anisotropic, known_mean(observed, mean))
