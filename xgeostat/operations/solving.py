"""The options that every kind of kriging shares, and the way from them to a lazy result."""

import dataclasses
import math
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.results import kriging_variables, with_quantiles
from xgeostat.errors import GeostatError, require_choice, require_flag, require_number, warn
from xgeostat.geometry import supports
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.graph import kriging as graph
from xgeostat.graph import partition
from xgeostat.graph.chunks import steps_per_block, targets_per_chunk
from xgeostat.methods.exceedance import GaussianJob
from xgeostat.methods.kriging import PointJob
from xgeostat.methods.local import MOST_NEIGHBORS
from xgeostat.methods.recipe import Recipe
from xgeostat.methods.series import FEWEST_STEPS
from xgeostat.models.base import Model
from xgeostat.models.table import require_valid
from xgeostat.operations import fit_model
from xgeostat.operations.field import Field
from xgeostat.operations.layout import choose_chunks, requested_chunks, require_workable
from xgeostat.operations.target import Target

#: With neighbors="auto", a step with up to this many points, or areas, is kriged from all of them.
AUTOMATIC_ALL, AUTOMATIC_ALL_AREAS = 1000, 200
#: A dense system needs four matrices of this size, 7 GB, while it is built.
MOST_DENSE = 15_000
#: With more places than this, each chunk of points gets only the observations that it can need.
MOST_UNPARTITIONED = 2**20


@dataclass(frozen=True)
class Options:
    """What the user said about the solution, as it was said."""

    model: Any
    neighbors: Any
    mean: float | None
    duplicates: str
    chunks: Any = "auto"
    mask: Any = None
    rescale: bool = False

    @classmethod
    def take(cls, arguments: dict[str, Any]) -> "Options":
        """Remove these options from a verb's arguments, which leaves those of the field."""
        return cls(
            **{entry.name: arguments.pop(entry.name) for entry in dataclasses.fields(cls) if entry.name in arguments}
        )

    @property
    def automatic_neighbors(self) -> bool:
        return isinstance(self.neighbors, str) and self.neighbors == "auto"


@dataclass(frozen=True, eq=False)
class Plan:
    fields: Sequence[Field]  # the first one names and labels the result
    options: Options
    recipe: Recipe

    @property
    def partitioned(self) -> bool:
        """Transforms, rescaling and a global trend look at whole steps, and so may a sector without a radius."""
        field, recipe, rule = self.fields[0], self.recipe, self.recipe.neighborhood
        whole = recipe.transform or recipe.rescale or rule.global_trend or (rule.sectors and not rule.radius)
        return field.site_count > MOST_UNPARTITIONED and field.places.shapes is None and not whole

    def step_chunks(self, requested: dict[Hashable, int], most: float = math.inf) -> dict[Hashable, int]:
        field, sites = self.fields[0], sum(field.site_count for field in self.fields)
        budget = min(most, steps_per_block(sites, min(sites, self.recipe.all_up_to)))
        return choose_chunks(field.step_sizes, requested, budget, [field.values.variable])

    def chunks(self, target: Target, most_steps: float = math.inf) -> tuple[dict[Hashable, int], dict[Hashable, int]]:
        """The chunk lengths of the steps, and of the target."""
        step_sizes, places = self.fields[0].step_sizes, target.places
        requested = requested_chunks(self.options.chunks, step_sizes, places.sizes)
        step_chunks = self.step_chunks(requested, most_steps)
        steps = math.prod(step_chunks.values())
        blocks = math.prod(step_sizes.values()) // steps
        budget = targets_per_chunk(math.prod(places.sizes.values()), steps, blocks, places.fewest_per_chunk)
        place_chunks = choose_chunks(places.sizes, requested, budget, target.inputs)
        require_workable(step_sizes | places.sizes, step_chunks | place_chunks)
        return step_chunks, place_chunks

    def krige(
        self, job: graph.Job, target: Target, most_steps: float = math.inf, dtypes: list[Any] | None = None
    ) -> list[Any]:
        """The job's arrays: unless `dtypes` says otherwise, estimate, variance, status and any quantiles."""
        step_chunks, place_chunks = self.chunks(target, most_steps)
        targets, field = target.lazy(step_chunks | place_chunks), self.fields[0]
        dtypes = dtypes or [float, float, np.int8, *(float for _ in getattr(job, "quantiles", ()))]
        if self.partitioned and isinstance(job, PointJob | GaussianJob):
            size = partition.PLACES_PER_PART * (1 if len(field.positions.dims) > 1 else 4)
            data = field.chunked(step_chunks | choose_chunks(field.places.sizes, {}, size, []))
            return partition.krige(dataclasses.replace(self.recipe, long_series=False), job, data, targets, dtypes)
        sources = [field.observations(step_chunks, constant=self.recipe.mean is None) for field in self.fields]
        return graph.krige(self.recipe, job, sources, targets, dtypes)

    def record(self) -> dict[str, Any]:
        """The options as plain values."""
        neighbors = self.options.neighbors
        return {
            **self.fields[0].options(),
            "mean": self.recipe.mean,
            "neighbors": neighbors if isinstance(neighbors, str) else dataclasses.asdict(self.recipe.neighborhood),
            "error_variance": self.fields[0].error_source,
            "duplicates": self.options.duplicates,
            "rescale": self.recipe.rescale,
            "masked": self.options.mask is not None,
        }

    def result(
        self, target: Target, arrays: Sequence[Any], method: str, quantiles: Sequence[float] = (), **record: Any
    ) -> xr.Dataset:
        variables = kriging_variables(target.labels, *arrays[:3], areal=target.places.shapes is not None)
        out = target.labels.dataset(variables, method, self.record() | record, self.recipe.model)
        return with_quantiles(out, target.labels, da.stack(arrays[3:]), quantiles) if quantiles else out


def read_quantiles(quantiles: Any) -> tuple[float, ...]:
    levels = (
        () if quantiles is None else tuple(require_number("each of quantiles", level) for level in np.ravel(quantiles))
    )
    if not all(0 < level < 1 for level in levels):
        raise GeostatError(f"quantiles is {quantiles!r}, but each must lie between 0 and 1, such as [0.05, 0.95].")
    return levels


def plan(fields: Sequence[Field], options: Options, targets: Floats | None, target: Target | None = None) -> Plan:
    """Check the options, then fit a model if none is given: for `targets`, or with None for the data's gaps."""
    field, rescale = fields[0].with_settled_transform(options.model), require_flag("rescale", options.rescale)
    fields, mean = [field, *fields[1:]], fit_model.known_mean(field, options.mean)
    rule, all_up_to = _neighborhood(
        options.neighbors, field, sum(one.site_count if one.is_large_grid else len(one.sites) for one in fields)
    )
    if target is not None:
        requested_chunks(options.chunks, field.step_sizes, target.places.sizes)
    if (rule.smooth or rule.global_trend) and field.areas is not None:
        raise GeostatError("smooth and global_trend work on point observations, not on areas. Leave them out.")
    if rule.global_trend and mean is not None:
        raise GeostatError("mean= says that the mean is known, so there is no global_trend to estimate. Drop one.")
    require_choice("duplicates", options.duplicates, ["mean", "error"])
    repeats = sum(len(one.sites.repeats) for one in fields if not one.is_large_grid or options.duplicates == "error")
    if repeats and options.duplicates == "error":
        raise GeostatError(
            f'{repeats} observations lie at the place of another. Remove them, or use duplicates="mean".'
        )

    model = options.model
    if isinstance(model, Model):
        _warn_if_fitted_otherwise(model, field)
    else:
        model = fit_model.of_field(field, model, mean=mean, targets=targets, rescale=rescale)
    if model.length_unit and not field.space.reference.length_unit:
        warn(
            f"The model's lengths are in {model.length_unit}, and the data's coordinates, which state no unit, "
            "are taken to be so too."
        )
    model = model._in_unit(field.space.reference.length_unit)
    has_points = any(one.areas is None or (np.diff(one.areas.starts) == 1).any() for one in fields)
    require_valid(model, field.space.dimensions, points=has_points)
    if (mean is not None or rule.global_trend) and not model._bounded:
        option = "global_trend" if mean is None else "mean="
        raise GeostatError(f"Simple kriging needs a sill, which this model lacks: {model!r}. Drop {option}.")
    if repeats and not model.error_variance and field.error_source is None:
        warn(f"{repeats} observations lie at the place of another. Values at one place are averaged, step by step.")
    spacing = 0.0
    if field.areas is not None:
        typical = supports.take(field.areas, np.argsort(np.diff(field.areas.starts))[[len(field.sites) // 2]])
        spacing = float(np.linalg.norm(supports.lattice_steps(typical, field.space.reference.axes), axis=1).mean())
    steady = not any(set(entry.dims) & set(field.step_dims) for entry in (field.errors, *field.columns))
    long_series = (
        steady
        and not (repeats and (field.covariates or field.errors.ndim))
        and math.prod(field.step_sizes.values()) >= FEWEST_STEPS
    )
    recipe = Recipe(
        model,
        field.space,
        field.trend,
        mean,
        rule,
        all_up_to,
        options.automatic_neighbors,
        spacing,
        field.transform,
        rescale,
        long_series,
    )
    return Plan(fields, options, recipe)


def _warn_if_fitted_otherwise(model: Model, field: Field) -> None:
    for option, used in field.options().items() if model.report else ():
        fitted = getattr(model.report, option)
        if (set(fitted) != set(used)) if option == "covariates" else fitted != used:
            fitted = list(fitted) if option == "covariates" else fitted
            warn(
                f"The model was fitted with {option}={fitted!r}, but is used with {option}={used!r}, "
                "so its variances may be far off. Fit it again."
            )


def _neighborhood(neighbors: Any, field: Field, sites: int) -> tuple[Neighborhood, int]:
    """The moving neighbourhood, and the count up to which a step does without it."""
    if isinstance(neighbors, numbers.Integral) and not isinstance(neighbors, bool) and int(neighbors) > 0:
        neighbors = Neighborhood(int(neighbors))
    if isinstance(neighbors, str) and neighbors in ("auto", "all"):
        if neighbors == "auto":
            return Neighborhood(), AUTOMATIC_ALL if field.areas is None else AUTOMATIC_ALL_AREAS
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
