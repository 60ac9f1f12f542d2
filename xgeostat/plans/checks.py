"""Checking a model against the observations and options that it is used with."""

from collections.abc import Sequence

import numpy as np

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, require_choice, warn
from xgeostat.geometry.metric import Metric
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.geometry.space import Space
from xgeostat.inputs.observed import Observed
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.joint import Joint
from xgeostat.models.nonstationary.wrapper import require_same_space
from xgeostat.models.on_sphere import check_on_sphere
from xgeostat.models.table import require_valid


def suited_to_data(model: Model, all_observed: Sequence[Observed], targets: Floats | None) -> Model:
    """The model in the data's unit of length. It is refused if it is not valid in their space."""
    space = all_observed[0].space
    if model.length_unit and not space.reference.length_unit:
        warn(
            f"The model's lengths are in {model.length_unit}, and the data's coordinates, which state no unit, "
            "are taken to be so too."
        )
    require_valid(model, space.dimensions, points=any(map(_has_points, all_observed)))
    model = internal.in_unit(model, space.reference.length_unit)
    require_same_space(model, space.reference)
    check_on_sphere(model, space, targets)
    return model


def _has_points(observed: Observed) -> bool:
    """Whether any observation is at a point, as one among areas may be."""
    return observed.areas is None or bool((np.diff(observed.areas.starts) == 1).any())


def warn_if_fitted_otherwise(model: Model, observed: Observed) -> None:
    """Warn if the model's report names another trend, other covariates or another transform."""
    if model.report is None:
        return
    for option, used in observed.options().items():
        fitted = getattr(model.report, option)
        if option == "covariates":
            fitted = list(fitted)
            differs = set(fitted) != set(used)
        else:
            differs = fitted != used
        if differs:
            warn(
                f"The model was fitted with {option}={fitted!r}, but is used with {option}={used!r}, "
                "so its variances may be far off. Fit it again."
            )


def warn_of_lengths_beyond_globe(model: Model, neighborhood: Neighborhood, space: Space) -> None:
    """Warn of a radius, or of a hand-made model without a unit, that seems to be in metres on the sphere."""
    space.warn_if_beyond_globe("radius", neighborhood.radius)
    unit_is_assumed = model.report is None and model.length_unit is None
    if unit_is_assumed and not isinstance(model, Joint) and internal.is_bounded(model):
        terms = [term for term, placement in internal.pieces(model, space.frame) if placement.frame is None]
        scales = [internal.length(factor) for term in terms for factor in internal.factors(term)]
        space.warn_if_beyond_globe("the model's shortest scale", min(scales, default=None))


def require_sill_if_simple(model: Model, neighborhood: Neighborhood, mean: float | None) -> None:
    """Refuse a model without a sill for simple kriging, which the residuals of a global trend get too."""
    is_simple = mean is not None or neighborhood.global_trend
    if is_simple and not internal.is_bounded(model):
        option = "global_trend" if mean is None else "mean="
        raise GeostatError(f"Simple kriging needs a sill, which this model lacks: {model!r}. Drop {option}.")


def require_plain_if_sectors(neighborhood: Neighborhood, metric: Metric) -> None:
    if neighborhood.sectors and not metric.is_plain:
        raise GeostatError(
            "This model measures distance in a way of its own, in which sectors have no meaning. Leave sectors out."
        )


def count_repeats(all_observed: Sequence[Observed], duplicates: str) -> int:
    """The number of observations at the place of another. A large grid is searched only if they are to be refused."""
    refuses = require_choice("duplicates", duplicates, ["mean", "error"]) == "error"
    searched = [observed for observed in all_observed if refuses or not observed.is_large_grid]
    count = max((len(observed.sites.repeats) + observed.passing_repeats for observed in searched), default=0)
    if count and refuses:
        raise GeostatError(f'{count} observations lie at the place of another. Remove them, or use duplicates="mean".')
    return count


def warn_of_repeats(repeats: int, model: Model, observed: Observed) -> None:
    """Warn that values at one place are averaged, unless they have measurement errors and so may differ."""
    if repeats and not np.any(model.error_variance) and observed.error_source is None:
        warn(f"{repeats} observations lie at the place of another. Values at one place are averaged, step by step.")
