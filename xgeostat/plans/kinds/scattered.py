"""The plan for a space-time model and reports that each have their own place and time."""

import dataclasses
import functools
import math
from collections.abc import Hashable

from xgeostat._types import DaskArray
from xgeostat.graph import scattered as graph
from xgeostat.graph.observations import LazyObservations
from xgeostat.inputs.onto import Onto, Steps
from xgeostat.inputs.places import Places
from xgeostat.inputs.times.scattered import ReportTimes
from xgeostat.inputs.times.timeline import Timeline, is_space_time, read_timeline, time_of_each_place
from xgeostat.methods.solvers.dense import DenseSolver
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.solvers.scattered import ScatteredSolver
from xgeostat.models.base import Model
from xgeostat.plans.base import Refusal
from xgeostat.plans.call import Call, Lengths
from xgeostat.plans.kinds.space_time import InTimePlan

# The times of a chunk share nothing but the observations.
_TIMES_PER_CHUNK = 16


class ScatteredPlan(InTimePlan):
    """All reports are the sites of one step, tagged with their times. Moving sensors are taken as such reports."""

    @classmethod
    def applies(cls, call: Call) -> bool:
        return is_space_time(call.options.model) and call.variables[0].report_times is not None

    @property
    def report_times(self) -> ReportTimes:
        assert self.observed.report_times is not None
        return self.observed.report_times

    @functools.cached_property
    def own_time(self) -> Hashable | None:
        """The variable that gives each target a time of its own, if there is one."""
        if self.call.onto is None:
            return self.report_times.name
        return time_of_each_place(self.call.onto, self.observed)

    @functools.cached_property
    def timeline(self) -> Timeline | None:
        """The times at which all targets are wanted, unless each has its own."""
        if self.own_time is not None:
            return None
        takes_means = self.call.method == "block_krige"
        return read_timeline(self.observed, self.call.onto, takes_means=takes_means, period=self.call.period)

    @property
    def averaged_dims(self) -> tuple[str, ...]:
        return (str(self.timeline.dim),) if self.timeline and self.timeline.periods else ()

    def refuses(self) -> list[Refusal]:
        clash = "onto has times, and period makes others. Leave out one of the two."
        return [Refusal("period", self.call.period is not None and self.timeline is None, clash), *super().refuses()]

    def steps(self) -> Steps:
        own = super().steps()
        if self.timeline is None:
            return own
        assert self.timeline.labels is not None
        sizes = own.sizes | {self.timeline.dim: len(self.timeline.moments)}
        return Steps(own.coordinates.assign_coords(self.timeline.labels.coords), self._in_order(sizes))

    def read_onto(self, places: Places) -> Onto:
        if self.own_time is None:
            return super().read_onto(places)
        if self.own_time not in places.dataset.coords:
            places = dataclasses.replace(places, dataset=places.dataset.set_coords([self.own_time]))
        onto = super().read_onto(places)
        seconds = self.report_times.seconds_at(places, self.own_time)
        return dataclasses.replace(onto, covariates=[*onto.covariates, seconds])

    def recipe(self, model: Model, repeats: int) -> Recipe:
        recipe = super().recipe(model, repeats)
        dense = [solver for solver in recipe.solvers if isinstance(solver, DenseSolver)]
        return dataclasses.replace(recipe, solvers=(*dense, ScatteredSolver()))

    def step_chunks(self, recipe: Recipe, requested: Lengths, most: float = math.inf) -> Lengths:
        lengths = super().step_chunks(recipe, requested, most)
        if self.timeline is None:
            return lengths
        length = min(requested.get(self.timeline.dim, _TIMES_PER_CHUNK), len(self.timeline.moments))
        return self._in_order(lengths | {self.timeline.dim: length})

    def prepare(self, recipe: Recipe, step_chunks: Lengths) -> DaskArray:
        prepared = super().prepare(recipe, {dim: step_chunks[dim] for dim in self.observed.step_dims})
        if self.timeline is None:
            return graph.at_own_times(prepared)
        dim = self.timeline.dim
        return graph.at_moments(prepared, self.timeline.moments, list(step_chunks).index(dim), step_chunks[dim])

    def _sources(self, recipe: Recipe, step_chunks: Lengths) -> list[LazyObservations]:
        return [graph.with_times(data, self.report_times.seconds) for data in super()._sources(recipe, step_chunks)]

    def _in_order(self, by_dim: Lengths) -> Lengths:
        """The entries in the order of the data's dimensions. Time comes first if it is none of those."""
        dims = self.observed.values.dims
        first = [dim for dim in by_dim if dim not in dims]
        return {dim: by_dim[dim] for dim in (*first, *dims) if dim in by_dim}
