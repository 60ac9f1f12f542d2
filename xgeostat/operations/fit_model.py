"""The `fit_model` verb."""

import dataclasses
import functools
from collections.abc import Sequence

from xgeostat.errors import GeostatError, require_choice
from xgeostat.inputs.multivariate import is_multivariate, read_variables
from xgeostat.inputs.nonstationary import read_wanted, sources_of
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Data, DataOptions, FitOptions, Variables
from xgeostat.inputs.reader import Purpose
from xgeostat.inputs.times.timeline import is_space_time
from xgeostat.methods.fitting.nonstationary.design import Wanted
from xgeostat.models.adaptive.adaptive import Adaptive, is_asked_for
from xgeostat.models.base import Model
from xgeostat.models.grouped import Grouped
from xgeostat.variography.fits import fit_adaptive, fit_data, fit_groups, fit_joint, fit_nonstationary, fit_transform


def run(data: Data, var: Variables, data_options: DataOptions, options: FitOptions, *, by: str | None) -> Model:
    """Fit a model to the observations of one variable or of several, or one for each label of `by`."""
    if isinstance(options.model, Grouped):
        raise GeostatError("A Grouped is no start for a fit. Give the model of one group, as in model[label], and by=.")
    require_choice("method", options.method, ["auto", "wls", "ml", "reml"])
    anisotropic = _read_anisotropic(options.anisotropic)
    is_joint = is_multivariate(var) or is_space_time(options.model)
    _require_workable(options, is_joint=is_joint, has_support=data_options.support is not None)
    wanted = read_wanted(options)
    if isinstance(options.model, Adaptive):
        raise GeostatError('An Adaptive is no start for a fit. Give model="adaptive", or the model inside it.')
    if is_asked_for(options.model) and (is_joint or wanted is not None or options.method != "auto" or options.fixed):
        raise GeostatError(
            'model="adaptive" makes its own choices, for one variable. Leave out method, fixed, varying and '
            'deformation, or use model="auto".'
        )
    purpose = Purpose.of(options)
    if wanted is not None:
        if is_joint:
            raise GeostatError("Only a model of one variable in space can change from place to place. Fit such a one.")
        purpose = dataclasses.replace(purpose, sources=sources_of(wanted))
    variables = read_variables(data, var, data_options, purpose)
    fit = functools.partial(_fit, options=options, wanted=wanted, anisotropic=anisotropic)
    return fit(variables) if by is None else fit_groups.of_groups(variables, by, fit)


def _fit(variables: Sequence[Observed], options: FitOptions, wanted: Wanted | None, anisotropic: bool | None) -> Model:
    if is_asked_for(options.model):
        return fit_adaptive.of_observed(variables[0], None, mean=options.mean, anisotropic=anisotropic)
    variables = fit_transform.settled(variables)
    if len(variables) > 1:
        return fit_joint.of_variables(variables, options.model, options.method, options.fixed, anisotropic)
    observed = variables[0]
    mean = fit_data.known_mean(observed, options.mean)
    if wanted is not None:
        return fit_nonstationary.of_observed(observed, options, wanted, anisotropic, mean)
    return fit_data.of_observed(observed, options.model, options.method, options.fixed, anisotropic, mean)


def _read_anisotropic(anisotropic: bool | str) -> bool | None:
    """True or False as given, and None where the data are to decide."""
    if isinstance(anisotropic, bool):
        return anisotropic
    require_choice("anisotropic, unless True or False,", anisotropic, ["auto"])
    return None


def _require_workable(options: FitOptions, *, is_joint: bool, has_support: bool) -> None:
    """Refuse what a fit to a variogram cannot use. A joint model is one of several variables or of time."""
    if is_joint and (has_support or options.method in ("ml", "reml")):
        raise GeostatError(
            "Models of several variables or of time are fitted to the variograms of points, so support and "
            'likelihood cannot apply. Leave support out, and use method="auto" or "wls".'
        )
    by_variogram = is_joint or has_support or options.method == "wls"
    if by_variogram and options.mean is not None:
        raise GeostatError("This model is fitted to a variogram, which does not depend on the mean. Leave mean out.")
