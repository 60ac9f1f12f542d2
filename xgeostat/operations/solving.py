"""The options that every kind of kriging shares: the model and the neighbourhood."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from xgeostat.errors import GeostatError, require_choice, require_number, warn
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.geometry.sites import Sites
from xgeostat.methods.kriging import Recipe
from xgeostat.methods.least_squares import AUTOMATIC_FAMILIES
from xgeostat.methods.local import MOST_NEIGHBORS
from xgeostat.methods.parameters import candidates
from xgeostat.models.base import Model, Nugget, nest
from xgeostat.models.table import require_valid
from xgeostat.operations import fit_variogram, variogram
from xgeostat.operations.field import Field

#: With neighbors="auto", a step with up to this many observations is kriged from all of them.
AUTOMATIC_ALL = 1000
#: A dense system needs four matrices of this size, 7 GB, while it is built.
MOST_DENSE = 15_000
_MOST_SITES_TO_FIT = 10_000


def plan(field: Field, *, model: Any, neighbors: Any, mean: float | None, duplicates: str) -> Recipe:
    """Check the options, then fit a model if none is given."""
    rule, all_up_to = _neighborhood(neighbors, field)
    if mean is not None:
        mean = require_number("mean", mean)
        if field.trend or field.covariates:
            raise GeostatError(
                "mean= says that the mean is known, so no trend or covariates can be estimated. Drop one."
            )
    require_choice("duplicates", duplicates, ["mean", "error"])
    repeats = len(field.sites.repeats)
    if repeats and duplicates == "error":
        raise GeostatError(
            f'{repeats} observations lie at the place of another. Remove them, or use duplicates="mean".'
        )
    model = (model if isinstance(model, Model) else _fit(field, model))._in_unit(field.space.reference.length_unit)
    require_valid(model, field.space.dimensions)
    if mean is not None and not model._bounded:
        raise GeostatError(f"Simple kriging needs a sill, which this model lacks: {model!r}. Drop mean=.")
    if repeats and not model.error_variance and not field.errors.ndim and not field.errors.values:
        warn(f"{repeats} observations lie at the place of another. Values at one place are averaged, step by step.")
    return Recipe(model, field.space, field.trend, mean, rule, all_up_to)


def described(field: Field, recipe: Recipe, neighbors: Any, error_variance: Any, duplicates: str) -> dict[str, Any]:
    """The options as plain values, for the record."""
    errors = (
        float(field.errors.values) if not field.errors.ndim else str(getattr(error_variance, "name", error_variance))
    )
    return {
        **field.options(),
        "mean": recipe.mean,
        "neighbors": neighbors if isinstance(neighbors, str) else dataclasses.asdict(recipe.neighborhood),
        "error_variance": errors or None,
        "duplicates": duplicates,
    }


def _neighborhood(neighbors: Any, field: Field) -> tuple[Neighborhood, int]:
    sites = len(field.sites)
    if isinstance(neighbors, numbers.Integral) and not isinstance(neighbors, bool) and int(neighbors) > 0:
        neighbors = Neighborhood(int(neighbors))
    if isinstance(neighbors, str) and neighbors in ("auto", "all"):
        if neighbors == "auto":
            return Neighborhood(), AUTOMATIC_ALL
        neighbors = Neighborhood(None)
    if not isinstance(neighbors, Neighborhood):
        raise GeostatError(
            f'neighbors is {neighbors!r}. Give "auto", "all", a count of 1 or more, or an xg.Neighborhood.'
        )
    if neighbors.sectors and field.space.dimensions == 1:
        raise GeostatError("sectors divide a plane, and these data lie along a line. Leave sectors out.")
    most = min(neighbors.max_points or sites, sites)
    unrestricted = neighbors.radius in (None, np.inf) and not neighbors.sectors
    limit = MOST_DENSE if unrestricted and most == sites else MOST_NEIGHBORS
    if most > limit and (unrestricted or neighbors.max_points):
        raise GeostatError(
            f"neighbors asks for systems of {most:,} observations, {8e-9 * most**2:.3g} GB each, and the limit is "
            f"{limit:,}. Use a moving neighbourhood, such as neighbors=64."
        )
    return neighbors, most if unrestricted else 0


def _fit(field: Field, families: Any) -> Model:
    sites = field.sites
    candidates(families, AUTOMATIC_FAMILIES)  # a misspelt name is refused before the data are read
    if len(sites) > _MOST_SITES_TO_FIT:
        chosen = np.sort(np.random.default_rng(0).choice(len(sites), _MOST_SITES_TO_FIT, replace=False))
        field = dataclasses.replace(field, sites=Sites(sites.points[chosen], sites.rows[chosen], sites.repeats[:0]))
    bins = variogram.of_field(field).compute()
    if (bins["count"] > 0).sum() < 3:
        bins = variogram.of_field(field, max_lag=1.001 * field.space.diagonal).compute()
    model = fit_variogram.run(bins, families)
    # The variogram's nugget holds the known error too, which would otherwise count twice.
    nugget = max(0.0, model.nugget - float(np.nan_to_num(field.errors.mean().values)))
    return nest([Nugget(nugget), *model.structures], model.length_unit, model.report)
