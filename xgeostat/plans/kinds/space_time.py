"""The plan for a space-time model: each chunk of time is kriged from a window of the data's steps."""

import functools
import math
from collections.abc import Mapping

import dask.array as da
import numpy as np

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.graph import space_time as graph
from xgeostat.graph import validation
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.graph.observations import LazyObservations
from xgeostat.inputs.onto import Onto, Steps
from xgeostat.inputs.times.timeline import STEPS_PER_WINDOW, Timeline, is_space_time, read_timeline
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models.base import Model
from xgeostat.plans.base import Plan, Refusal
from xgeostat.plans.call import Call, Chunking, Job, Lengths
from xgeostat.plans.search import Search, read_search
from xgeostat.variography.fits import fit_joint

_METHODS = ("krige", "block_krige", "fill_gaps", "cross_validate", "gaussian exceedance")
#: The reason for refusing a space-time model in any other call.
NOT_SERVED = (
    "A space-time model serves krige, block_krige, fill_gaps, cross_validate and Gaussian exceedance, for one "
    "variable. Give this call a model of space alone."
)
_ACROSS_STEPS = (
    "Under a space-time model, neighbours are the most correlated of several steps, so {options} cannot apply. "
    "Leave it out."
)


class InTimePlan(Plan):
    """What holds under a space-time model, however the observations are laid out."""

    cost_per_place = 8  # each step of each place has a system of its own
    steps_are_independent = False

    def refuses(self) -> list[Refusal]:
        if self.call.method not in _METHODS:
            return [Refusal("model", True, NOT_SERVED)]
        neighborhood, all_up_to = self.search
        transform = self.observed.transform
        return [
            *super().refuses(),
            Refusal("sectors", bool(neighborhood.sectors), _ACROSS_STEPS),
            Refusal("smooth", neighborhood.smooth, _ACROSS_STEPS),
            Refusal("global_trend", neighborhood.global_trend, _ACROSS_STEPS),
            Refusal("max_points=None", neighborhood.max_points is None and not all_up_to, _ACROSS_STEPS),
            Refusal("rescale", bool(self.options.rescale), _ACROSS_STEPS),
            Refusal(
                'transform="normal_score"', transform is not None and transform.kind == "normal_score", _ACROSS_STEPS
            ),
        ]

    def fit(self, targets: Floats | None) -> Model:
        return fit_joint.in_time(self.observed, self.options.model, "auto", (), None)


class SpaceTimePlan(InTimePlan):
    """Its graphs have time as their last step axis, and its results have it where the data do."""

    @classmethod
    def applies(cls, call: Call) -> bool:
        return is_space_time(call.options.model)

    @functools.cached_property
    def timeline(self) -> Timeline:
        takes_means = self.call.method == "block_krige"
        return read_timeline(self.observed, self.call.onto, takes_means=takes_means, period=self.call.period)

    @functools.cached_property
    def search(self) -> Search:
        total = sum(self.site_counts) * len(self.timeline.times)
        search = read_search(self.options.neighbors, self.observed, [total])
        if total > search.all_up_to:
            return Search(search.neighborhood, all_up_to=0)
        return search

    @property
    def averaged_dims(self) -> tuple[str, ...]:
        return (str(self.timeline.dim),) if self.timeline.periods else ()

    def steps(self) -> Steps:
        own = super().steps()
        timeline = self.timeline
        if timeline.labels is None:
            return own
        coordinates = own.coordinates.drop_dims([timeline.dim]).assign_coords(timeline.labels.coords)
        return Steps(coordinates, own.sizes | {timeline.dim: len(timeline.moments)})

    def step_chunks(self, recipe: Recipe, requested: Lengths, most: float = math.inf) -> Lengths:
        timeline = self.timeline
        wanted = len(timeline.moments)
        if recipe.all_up_to:
            chunk_count = 1  # one system of all observations serves all times
        else:
            covered = np.ptp(np.searchsorted(timeline.times, np.concatenate(timeline.moments))) + 1
            chunk_count = math.ceil(covered / min(STEPS_PER_WINDOW, steps_per_chunk(self.observed.site_count)))
        length = requested.get(timeline.dim, math.ceil(wanted / chunk_count))
        return dict.fromkeys(self.observed.step_dims, 1) | {timeline.dim: min(length, wanted)}

    def prepare(self, recipe: Recipe, step_chunks: Lengths) -> DaskArray:
        return graph.prepare(recipe, self._observations(recipe), self._schedule(step_chunks))

    def predict(self, recipe: Recipe, job: Job, onto: Onto, chunks: Chunking) -> list[DaskArray]:
        time_last = dict(chunks.steps)
        time_last[self.timeline.dim] = time_last.pop(self.timeline.dim)
        arrays = super().predict(recipe, job, onto, Chunking(time_last, chunks.places))
        return [self._in_data_order(array) for array in arrays]

    def validate(
        self, recipe: Recipe, step_chunks: Lengths, folds: Integers | None, buffer: float | None
    ) -> list[list[DaskArray]]:
        sources = [self._observations(recipe)]
        (arrays,) = validation.cross_validate(recipe, sources, self._schedule(step_chunks), folds, buffer)
        return [[self._in_data_order(array) for array in arrays]]

    def _observations(self, recipe: Recipe) -> LazyObservations:
        return self.timeline.observations(self.observed, constant=recipe.mean is None)

    def _schedule(self, step_chunks: Lengths) -> graph.Schedule:
        return graph.Schedule(self.timeline.times, self.timeline.moments, step_chunks[self.timeline.dim])

    def _in_data_order(self, array: DaskArray) -> DaskArray:
        """Move time back to its place among the steps, and give the steps the chunks that the user asked for."""
        dims = self.observed.step_dims
        moved = da.moveaxis(array, len(dims) - 1, dims.index(self.timeline.dim))
        given = self.options.chunks if isinstance(self.options.chunks, Mapping) else {}
        return moved.rechunk({axis: given[dim] for axis, dim in enumerate(dims) if given.get(dim, "auto") != "auto"})
