"""Checking the options of a kriging against the data and the model, which is fitted here if none is given."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats
from xgeostat.errors import GeostatError, listing, require_choice, require_flag, warn
from xgeostat.geometry import supports
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.inputs.arrays import requested_chunks
from xgeostat.inputs.multivariate import per_variable
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto
from xgeostat.inputs.options import Options, read_neighbors
from xgeostat.inputs.timeline import Timeline, is_space_time
from xgeostat.methods.solvers.choice import choose_solvers
from xgeostat.methods.solvers.neighbors import MOST_NEIGHBORS, NEAREST_IN_A_CROWD
from xgeostat.methods.solvers.recipe import Recipe, Request
from xgeostat.methods.solvers.series import FEWEST_STEPS
from xgeostat.models import internal
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.joint import Joint
from xgeostat.models.on_sphere import check_on_sphere
from xgeostat.models.table import require_valid, tabulate
from xgeostat.plans.base import Plan
from xgeostat.variography import fit_data, fit_joint


def plan(
    fields: Sequence[Observed],
    options: Options,
    targets: Floats | None,
    target: Onto | None = None,
    *,
    timeline: Timeline | None = None,
    together: bool = False,
) -> Plan:
    """A model is fitted for `targets`, or with None for the data's gaps. `together` makes each field a variable."""
    observed, rescale = fields[0].with_settled_transform(options.model), require_flag("rescale", options.rescale)
    fields, timeline = [observed, *fields[1:]], target.timeline if target else timeline
    names = [str(one.values.name) for one in fields] if together else []
    given = per_variable("mean", options.mean, names) if together else [options.mean]
    means = [fit_data.known_mean(observed, mean) for mean in given]
    if len({mean is None for mean in means}) > 1:
        raise GeostatError(f"Simple cokriging needs the mean of each of {listing(names)}. Give all, or none.")
    counts = [one.site_count if one.is_large_grid else len(one.sites) for one in fields]
    total = sum(counts) * (len(timeline.times) if timeline else 1)
    neighborhood, all_up_to = read_neighbors(options.neighbors, observed, counts if together else [total])
    if target is not None:
        requested_chunks(options.chunks, target.step_sizes, target.places.sizes)
    _require_workable_rule(neighborhood, observed, means[0], together)
    if timeline is not None or is_space_time(options.model):
        all_up_to *= total <= all_up_to
        _require_workable_in_time(neighborhood, observed, timeline, rescale, bool(all_up_to))
    repeats = _repeats(fields, options.duplicates)

    model = options.model
    if isinstance(model, Model):
        _warn_if_fitted_otherwise(model, observed)
    elif together:
        model = fit_joint.of_variables(fields, model)
    else:
        model = fit_data.of_observed(observed, model, mean=means[0], targets=targets, rescale=rescale)
    model = _suited(model, fields, names)
    check_on_sphere(model, observed.space, targets)
    if target is None:  # these results have no status to say it
        warn_of_crowds(neighborhood, fields, targets)
    observed.space.warn_if_beyond_globe("radius", neighborhood.radius)
    if (
        not isinstance(model, Joint)
        and model.report is None
        and model.length_unit is None
        and internal.is_bounded(model)
    ):
        scales = [internal.length(factor) for factor in internal.factors(model)]
        observed.space.warn_if_beyond_globe("the model's shortest scale", min(scales, default=None))
    if (means[0] is not None or neighborhood.global_trend) and not internal.is_bounded(model):
        option = "global_trend" if means[0] is None else "mean="
        raise GeostatError(f"Simple kriging needs a sill, which this model lacks: {model!r}. Drop {option}.")
    if repeats and not np.any(model.error_variance) and observed.error_source is None:
        warn(f"{repeats} observations lie at the place of another. Values at one place are averaged, step by step.")

    plain, known = not together and timeline is None, tuple(mean for mean in means if mean is not None)
    widening = plain and options.automatic_neighbors
    long_series = plain and _is_long_series(observed, repeats)
    recipe = Recipe(
        model=model,
        space=observed.space,
        trend=observed.trend,
        mean=0.0 if together and known else means[0],
        neighborhood=neighborhood,
        solvers=choose_solvers(Request(model, all_up_to, widening, long_series)),
        node_spacing=_node_spacing(observed),
        transform=observed.transform,
        rescale=rescale,
        means=known if together else (),
        metric=Metric.of_model(tabulate(model, observed.space.frame), observed.space)
        if options.automatic_neighbors
        else PLAIN,
    )
    return Plan(fields, options, recipe, timeline)


def _require_workable_rule(neighborhood: Neighborhood, observed: Observed, mean: float | None, together: bool) -> None:
    if (neighborhood.smooth or neighborhood.global_trend) and observed.areas is not None:
        raise GeostatError("smooth and global_trend work on point observations, not on areas. Leave them out.")
    if neighborhood.global_trend and mean is not None:
        raise GeostatError("mean= says that the mean is known, so there is no global_trend to estimate. Drop one.")
    if neighborhood.global_trend and together:
        raise GeostatError('global_trend works on one variable. Leave it out, or use neighbors="all".')


def _require_workable_in_time(
    neighborhood: Neighborhood, observed: Observed, timeline: Timeline | None, rescale: bool, dense: bool
) -> None:
    if timeline is None:
        raise GeostatError(
            "A space-time model serves krige, block_krige, fill_gaps, cross_validate and Gaussian exceedance, for one "
            "variable. Give this call a model of space alone."
        )
    unsuited = {
        "sectors": neighborhood.sectors,
        "smooth": neighborhood.smooth,
        "global_trend": neighborhood.global_trend,
        "max_points=None": neighborhood.max_points is None and not dense,
        "rescale": rescale,
        'transform="normal_score"': observed.transform and observed.transform.kind == "normal_score",
    }
    if used := [name for name, given in unsuited.items() if given]:
        raise GeostatError(
            "Under a space-time model, neighbours are the most correlated of several steps, so "
            f"{listing(used)} cannot apply. Leave it out."
        )


def warn_of_crowds(neighborhood: Neighborhood, fields: Sequence[Observed], targets: Floats | None) -> None:
    """Judged by the positions alone, around a sample of the targets or else of the sites."""
    if neighborhood.max_points is not None or neighborhood.radius in (None, np.inf):
        return
    for points in (observed.sites.points for observed in fields if len(observed.sites) > MOST_NEIGHBORS):
        centers = points if targets is None or not len(targets) else targets
        counts = KDTree(points).query_ball_point(
            centers[:: -(-len(centers) // 5000)], neighborhood.radius, return_length=True
        )
        if counts.max() > MOST_NEIGHBORS:
            warn(
                f"Up to {counts.max():,} places lie within radius={neighborhood.radius:g}. A target with more than "
                f"{MOST_NEIGHBORS:,} observations there takes the nearest {NEAREST_IN_A_CROWD}. "
                "Give the Neighborhood a smaller radius, or max_points."
            )
            return


def _repeats(fields: Sequence[Observed], duplicates: str) -> int:
    require_choice("duplicates", duplicates, ["mean", "error"])

    checked = [one for one in fields if not one.is_large_grid or duplicates == "error"]
    count = max((len(one.sites.repeats) for one in checked), default=0)
    if count and duplicates == "error":
        raise GeostatError(f'{count} observations lie at the place of another. Remove them, or use duplicates="mean".')
    return count


def _suited(model: Model, fields: Sequence[Observed], names: list[str]) -> Model:
    """In the data's unit and for their variables, if it is valid for them."""
    space = fields[0].space
    if isinstance(model, Coregionalization):
        model = internal.of_variables(model, names) if names else model[str(fields[0].values.name)]
    elif names:
        raise GeostatError(
            f"Cokriging {listing(names)} needs an xg.Coregionalization, not a {type(model).__name__}. "
            f"Fit one, with .geostat.variogram({names}).geostat.fit_variogram()."
        )
    if model.length_unit and not space.reference.length_unit:
        warn(
            f"The model's lengths are in {model.length_unit}, and the data's coordinates, which state no unit, "
            "are taken to be so too."
        )
    has_points = any(one.areas is None or (np.diff(one.areas.starts) == 1).any() for one in fields)
    require_valid(model, space.dimensions, points=has_points)
    return internal.in_unit(model, space.reference.length_unit)


def _node_spacing(observed: Observed) -> float:
    if observed.areas is None:
        return 0.0
    typical = supports.take(observed.areas, np.argsort(np.diff(observed.areas.starts))[[len(observed.sites) // 2]])
    return float(np.linalg.norm(supports.lattice_steps(typical, observed.space.reference.axes), axis=1).mean())


def _is_long_series(observed: Observed, repeats: int) -> bool:
    steady = not any(set(entry.dims) & set(observed.step_dims) for entry in (observed.errors, *observed.columns))
    merged = repeats and (observed.covariates or observed.errors.ndim)
    return steady and not merged and math.prod(observed.step_sizes.values()) >= FEWEST_STEPS


def _warn_if_fitted_otherwise(model: Model, observed: Observed) -> None:
    for option, used in observed.options().items() if model.report else ():
        fitted = getattr(model.report, option)
        if (set(fitted) != set(used)) if option == "covariates" else fitted != used:
            fitted = list(fitted) if option == "covariates" else fitted
            warn(
                f"The model was fitted with {option}={fitted!r}, but is used with {option}={used!r}, "
                "so its variances may be far off. Fit it again."
            )
