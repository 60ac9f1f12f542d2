"""What every kind of plan shares: the way from a call to a lazy, labelled result."""

import dataclasses
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, cast

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.cf.results.coefficients import with_coefficients
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry import supports
from xgeostat.graph import kriging as graph
from xgeostat.graph import validation
from xgeostat.graph.chunks import few_large_chunks, steps_per_chunk, targets_per_chunk
from xgeostat.graph.observations import LazyObservations
from xgeostat.inputs.arrays import choose_chunks, requested_chunks, require_workable, unread
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto, Steps, read_onto
from xgeostat.inputs.places import Places
from xgeostat.methods.kriging.exceedance import GaussianJob
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.methods.solvers.choice import choose_solvers
from xgeostat.methods.solvers.recipe import Recipe, Request
from xgeostat.models.adaptive.adaptive import learnt_by
from xgeostat.models.base import Model
from xgeostat.models.coregionalization import Coregionalization
from xgeostat.models.nonstationary.search_metric import search_metric
from xgeostat.plans import checks, coefficients, results, simulation
from xgeostat.plans.call import Call, Chunking, Job, Kriged, Lengths, Record, Validated
from xgeostat.plans.search import Search, read_search, warn_of_crowds
from xgeostat.variography.fits.fit_data import known_mean

# Steps with places of their own share little, so small chunks cost nothing and keep all threads at work.
_MOST_MOVING_STEPS = 32


class Refusal(NamedTuple):
    """An option that a plan cannot serve. In `reason`, `{options}` lists all that are used and have that reason."""

    option: str
    is_used: bool
    reason: str


class Plan(ABC):
    """Builds the graph of one kind of kriging.

    A verb gets its plan from `choose_plan`, reads its target with `read_onto`, calls `krige`, `cross_validate` or
    `simulate`, and has `result` label the arrays. It never sees a `Recipe`.

    A kind with one recipe says when it `applies`, and overrides what differs among `refuses`, `fit`, `step_chunks`,
    `prepare` and `record`. A kind with several, such as one for each season, overrides `krige`, `cross_validate` and
    `simulate`, and joins what the plans of its parts give.
    """

    #: A small job is cut into chunks of no fewer places than usual, divided by this.
    cost_per_place: ClassVar[int] = 1
    #: It gives the joint errors within a block, which the block's mean needs to pass through a transform.
    transforms_blocks: ClassVar[bool] = False
    #: Each step has a trend of its own, which it can report.
    gives_coefficients: ClassVar[bool] = False
    #: The result at a step does not depend on which other steps the data have.
    steps_are_independent: ClassVar[bool] = True

    def __init__(self, call: Call) -> None:
        self.call = call
        self.options = call.options
        self.observed = call.variables[0]
        self.all_observed = list(call.variables)
        if call.points is not None:
            self.all_observed.append(call.points)

    # What the verbs call.

    def read_onto(self, places: Places) -> Onto:
        """The target at these places, with the steps that this kind of kriging gives."""
        return read_onto(places, self.steps(), self.observed, self.options.mask)

    def krige(self, job: Job, onto: Onto, most_steps: float = math.inf) -> Kriged:
        """Run the job at the target, with at most `most_steps` steps in a chunk. A model is fitted if none is given."""
        requested = requested_chunks(self.options.chunks, onto.step_sizes, onto.places.sizes)
        requested = self._with_steady_sources(requested, onto)
        recipe = self.settle(None if onto.is_own else onto.outline)
        of_target = self.for_target(recipe, onto)
        chunks = self._chunks(of_target, onto, requested, most_steps)
        arrays = self.predict(of_target, job, onto, chunks)
        quantiles = job.quantiles if isinstance(job, PointJob) else ()
        of_trend = []
        if self.call.coefficients:
            # Only what was observed counts, though a kind may fill the gaps for its map.
            prepared = graph.prepare(recipe, self._sources(recipe, chunks.steps))
            of_trend = coefficients.graph(recipe, prepared, self.observed)
        return Kriged(arrays, self._stated(recipe), self.record(recipe), chunks, quantiles, of_trend)

    def krige_gaps(self, job: PointJob, onto: Onto) -> Kriged:
        """Run the job at the data's own places, where the mask of `onto` is true."""
        return self.krige(job, onto)

    def cross_validate(self, folds: Integers | None, buffer: float | None) -> Validated:
        """Predict each observation without its fold, or with None without itself, and without all within `buffer`."""
        sizes = {dim: size for observed in self.all_observed for dim, size in observed.places.sizes.items()}
        requested = requested_chunks(self.options.chunks, self.observed.step_sizes, sizes)
        recipe = self.settle(np.empty((0, 3)))
        found = self.validate(
            recipe, self.step_chunks(recipe, self._with_steady_sources(requested, None)), folds, buffer
        )
        by_variable = []
        for observed, arrays in zip(self.all_observed, found, strict=True):
            dims = observed.step_dims + observed.spatial_axes.dims
            lengths = {axis: requested[dim] for axis, dim in enumerate(dims) if dim in requested}
            by_variable.append([array.rechunk(lengths) for array in arrays])
        return Validated(by_variable, self._stated(recipe), self.record(recipe))

    def simulate(self, onto: Onto, realizations: int, seed: int) -> Kriged:
        """Draw random fields at the target that agree with the observations. The first axis is the realisation."""
        sizes = {simulation.REALIZATION: realizations, **onto.step_sizes}
        requested = requested_chunks(self.options.chunks, sizes, onto.places.sizes)
        requested = self._with_steady_sources(requested, onto)
        recipe = self.settle(onto.outline)
        step_chunks = functools.partial(self.step_chunks, recipe, requested)
        chunks = simulation.conditional_chunks(self.observed, onto, realizations, requested, step_chunks)
        filled = self.filled_observations(recipe, {dim: chunks.steps[dim] for dim in self.observed.step_dims})
        values, generator = simulation.conditional(recipe, self.observed, onto, chunks, realizations, seed, filled)
        record = self.record(recipe) | {"seed": seed, "generator": generator}
        return Kriged([values], self._stated(recipe), record, chunks)

    def result(self, onto: Onto, kriged: Kriged, **record: object) -> xr.Dataset:
        """Label estimate, variance, status and quantiles. `record` holds the options that only the verb knows."""
        means_over = list(self.averaged_dims)
        if onto.places.shapes is not None:
            means_over.insert(0, "area")
        kriged = dataclasses.replace(kriged, record=kriged.record | record)
        result = results.of_kriging(onto.labels, kriged, self.call.method, means_over, self.observed.circle)
        if kriged.coefficients:
            terms = coefficients.terms(self.observed)
            is_transformed = self.observed.changes_scale
            result = with_coefficients(
                result, onto.labels, tuple(onto.step_sizes), terms, kriged.coefficients, transformed=is_transformed
            )
        return results.in_layout_of(self.observed, result) if onto.is_own else result

    def variance_of_values(self, model: Model) -> xr.Variable:
        """The variance of each observation's own error. After a transform that has other units, so it is 0."""
        if self.observed.changes_scale:
            return xr.Variable((), 0.0)
        return unread(self.observed.errors) + model.error_variance

    @property
    def averaged_dims(self) -> tuple[str, ...]:
        """The step dimensions along which each value of the result is a mean."""
        return ()

    # What a kind defines.

    @classmethod
    @abstractmethod
    def applies(cls, call: Call) -> bool:
        """Whether the call is of this kind, given that it is of none that is registered earlier."""

    def refuses(self) -> list[Refusal]:
        """The options that this kind cannot serve, with the reasons."""
        neighborhood = self.search.neighborhood
        needs_points = neighborhood.smooth or neighborhood.global_trend
        is_stationary = self.call.is_stationary
        return [
            Refusal(
                "period",
                self.call.period is not None and not self.averaged_dims,
                "The error of a mean over a period needs a space-time model. Give one, or krige "
                f"data.resample(time={self.call.period!r}).mean() instead.",
            ),
            Refusal(
                "transform",
                self.call.method == "block_krige"
                and self.observed.transform is not None
                and not self.transforms_blocks,
                "The mean of a block does not pass through a transform under a Markov model, or one of several "
                "variables or of time. Leave transform out, or krige onto a fine grid and aggregate the estimates.",
            ),
            Refusal(
                "coefficients",
                self.call.coefficients and not self.gives_coefficients,
                "A Markov model, or one of several variables or of time, gives no coefficients. Leave them out.",
            ),
            Refusal(
                "coefficients",
                self.call.coefficients and self.mean is not None,
                "mean= says that the mean is known, so there are no coefficients to estimate. Drop one.",
            ),
            Refusal(
                "coefficients",
                self.call.coefficients and self.observed.circle is not None,
                "A direction is kriged by its sine and cosine, so it has no coefficients. Leave them out.",
            ),
            Refusal(
                "smooth or global_trend",
                needs_points and self.observed.places.shapes is not None,
                "smooth and global_trend work on point observations, not on areas. Leave them out.",
            ),
            Refusal(
                "model",
                self.observed.places.shapes is not None and not is_stationary,
                "A model that changes from place to place needs observations at points, not over areas.",
            ),
            Refusal(
                "global_trend",
                neighborhood.global_trend and self.mean is not None,
                "mean= says that the mean is known, so there is no global_trend to estimate. Drop one.",
            ),
        ]

    @abstractmethod
    def fit(self, targets: Floats | None) -> Model:
        """Fit the families that `options.model` names, to predict at these points, or with None in the data's gaps."""

    def step_chunks(self, recipe: Recipe, requested: Lengths, most: float = math.inf) -> Lengths:
        """The chunk lengths of the steps: as requested, or else as many as memory allows, up to `most`."""
        sites = sum(observed.site_count for observed in self.all_observed)
        memory = recipe.memory_per_step(sites)
        if any(observed.moves for observed in self.all_observed):
            memory = 0.0  # the steps are solved one after another
            most = min(most, _MOST_MOVING_STEPS)
        budget = min(most, steps_per_chunk(sites, memory))
        return choose_chunks(self.observed.step_sizes, requested, budget, [self.observed.values.variable])

    def prepare(self, recipe: Recipe, step_chunks: Lengths) -> DaskArray:
        """An array with one object for each chunk of steps: what predicts from the observations of those steps."""
        return graph.prepare(recipe, self._sources(recipe, step_chunks))

    def record(self, recipe: Recipe) -> Record:
        """The options as plain values, for the attributes of the result."""
        neighbors = self.options.neighbors
        return {
            **self.observed.options(),
            "mean": recipe.mean,
            "neighbors": neighbors if isinstance(neighbors, str) else dataclasses.asdict(recipe.neighborhood),
            "error_variance": self.observed.error_source,
            "duplicates": self.options.duplicates,
            "rescale": recipe.rescale,
            "masked": self.options.mask is not None,
        }

    # The steps in between, which few kinds override.

    @functools.cached_property
    def mean(self) -> float | None:
        """The known mean of what is kriged, or None if it is estimated."""
        return known_mean(self.observed, cast(float | None, self.options.mean))

    @functools.cached_property
    def search(self) -> Search:
        """How the observations of each target are found."""
        return read_search(self.options.neighbors, self.observed, [sum(self.site_counts)])

    @property
    def site_counts(self) -> list[int]:
        """The number of sites of each of `all_observed`. Those of a large grid are not read for it."""
        return [one.site_count if one.is_large_grid else len(one.sites) for one in self.all_observed]

    def require_workable(self) -> None:
        """Raise the first reason among `refuses` that holds."""
        used = [refusal for refusal in self.refuses() if refusal.is_used]
        if used:
            reason = used[0].reason
            options = listing(refusal.option for refusal in used if refusal.reason == reason)
            raise GeostatError(reason.replace("{options}", options))

    def steps(self) -> Steps:
        """The steps of the result."""
        return Steps(self.observed.steps, self.observed.step_sizes)

    def settle(self, targets: Floats | None) -> Recipe:
        """Fit the model or take the given one, check it against the data and options, and make the recipe."""
        neighborhood = self.search.neighborhood
        repeats = checks.count_repeats(self.all_observed, self.options.duplicates)
        if isinstance(self.options.model, Model):
            model = self.options.model
            checks.warn_if_fitted_otherwise(model, self.observed)
        else:
            model = self.fit(targets)
        model = checks.suited_to_data(self.of_variables(model), self.all_observed, targets)
        if not self.call.has_status:
            warn_of_crowds(neighborhood, self.all_observed, targets)
        checks.warn_of_lengths_beyond_globe(model, neighborhood, self.observed.space)
        checks.require_sill_if_simple(model, neighborhood, self.mean)
        checks.warn_of_repeats(repeats, model, self.observed)
        return self.recipe(model, repeats)

    def of_variables(self, model: Model) -> Model:
        """The part of the model that is about the variables of this call."""
        if isinstance(model, Coregionalization):
            return model[self.observed.name]
        return model

    def recipe(self, model: Model, repeats: int) -> Recipe:
        """The options as the tasks get them. `repeats` is the number of sites at the place of another."""
        space = self.observed.space
        metric = search_metric(model, space, anisotropic=self.options.automatic_neighbors)
        checks.require_plain_if_sectors(self.search.neighborhood, metric)
        return Recipe(
            model=model,
            space=space,
            trend=self.observed.trend,
            mean=self.mean,
            neighborhood=self.search.neighborhood,
            solvers=choose_solvers(self.solver_request(model, repeats)),
            node_spacing=_node_spacing(self.observed),
            transform=self.observed.transform,
            rescale=self.options.rescale,
            inflation=1.0 if self.call.adaptive is None else learnt_by(self.call.adaptive).inflation,
            metric=metric,
        )

    def for_target(self, recipe: Recipe, onto: Onto) -> Recipe:
        """The recipe with what its solvers can use of the whole target."""
        return recipe

    def solver_request(self, model: Model, repeats: int) -> Request:
        """What the solvers are told, to decide whether to take part."""
        return Request(model, self.search.all_up_to)

    def predict(self, recipe: Recipe, job: Job, onto: Onto, chunks: Chunking) -> list[DaskArray]:
        """The graph of a job: one array for each that the job gives."""
        targets = onto.lazy(chunks.lengths)
        return graph.over_targets(self.prepare(recipe, chunks.steps), job, targets, output_types(job))

    def filled_observations(self, recipe: Recipe, step_chunks: Lengths) -> LazyObservations | None:
        """Values for the data's gaps that join the observations, with their variances as errors. Few kinds have any."""
        return None

    def validate(
        self, recipe: Recipe, step_chunks: Lengths, folds: Integers | None, buffer: float | None
    ) -> list[list[DaskArray]]:
        """The graph of a cross-validation: the arrays of each variable."""
        return validation.cross_validate(recipe, self._sources(recipe, step_chunks), None, folds, buffer)

    def _with_steady_sources(self, requested: Lengths, onto: Onto | None) -> Lengths:
        """The chunk lengths, with one step in a chunk wherever a variable that the model depends on changes."""
        count = self.observed.source_count
        if not count:
            return requested
        columns = self.observed.columns[-count:]
        if onto is not None:
            columns += onto.covariates[-count:]
        changing = [dim for dim in self.observed.step_dims if any(dim in column.dims for column in columns)]
        for dim in changing:
            if requested.get(dim, 1) != 1:
                raise GeostatError(
                    f"A variable that the model depends on changes along {dim!r}, so each chunk holds one step. "
                    f"Leave {dim!r} out of chunks, and use .chunk() on the result."
                )
        return requested | dict.fromkeys(changing, 1)

    def _stated(self, recipe: Recipe) -> Model:
        """The model that a result holds, and that reproduces it."""
        return recipe.model if self.call.adaptive is None else self.call.adaptive

    def _sources(self, recipe: Recipe, step_chunks: Lengths) -> list[LazyObservations]:
        return [observed.observations(step_chunks, constant=recipe.mean is None) for observed in self.all_observed]

    def _chunks(self, recipe: Recipe, onto: Onto, requested: Lengths, most_steps: float) -> Chunking:
        places = onto.places
        if places.moving_dims:
            most_steps = min(most_steps, _MOST_MOVING_STEPS)
        target_count = math.prod(places.sizes.values())
        step_count = math.prod(onto.step_sizes.values())
        fewest = max(1, places.fewest_per_chunk // self.cost_per_place)
        if step_count and (repaying := recipe.fewest_targets(self.observed.site_count)):
            steps_beside, repaying = few_large_chunks(repaying, target_count, step_count)
            most_steps = min(most_steps, steps_beside)
            fewest = max(fewest, repaying)
        step_chunks = self.step_chunks(recipe, requested, most_steps)
        steps_in_chunk = math.prod(step_chunks.values())
        chunk_count = step_count // steps_in_chunk
        budget = targets_per_chunk(target_count, steps_in_chunk, chunk_count, fewest)
        chunks = Chunking(step_chunks, choose_chunks(places.sizes, requested, budget, onto.inputs))
        require_workable(onto.step_sizes | places.sizes, chunks.lengths)
        return chunks


def output_types(job: Job) -> Sequence[DTypeLike]:
    """The type of each array that a job gives for one variable."""
    if isinstance(job, GaussianJob):
        return [float for _ in job.thresholds]
    types: list[DTypeLike] = [float, float, np.int8]  # estimate, variance and status
    if isinstance(job, PointJob):
        types += [float for _ in job.quantiles]
    return types


def _node_spacing(observed: Observed) -> float:
    """The distance between the nodes of a typical observed area, and 0 for points."""
    if observed.areas is None:
        return 0.0
    by_node_count = np.argsort(np.diff(observed.areas.starts))
    typical = supports.take(observed.areas, by_node_count[[len(observed.sites) // 2]])
    steps = supports.lattice_steps(typical, observed.space.reference.axes)
    return float(np.linalg.norm(steps, axis=1).mean())
