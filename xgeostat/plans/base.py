"""From settled options to a lazy, labelled result."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xgeostat.cf.results.labels import Labels, kriging_variables, with_quantiles
from xgeostat.cf.values import directions
from xgeostat.graph import kriging as graph
from xgeostat.graph import partition, space_time
from xgeostat.graph.chunks import steps_per_chunk, targets_per_chunk
from xgeostat.graph.observations import LazyObservations
from xgeostat.inputs.arrays import choose_chunks, requested_chunks, require_workable
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.onto import Onto
from xgeostat.inputs.options import Options
from xgeostat.inputs.timeline import STEPS_PER_WINDOW, Timeline
from xgeostat.methods.kriging.exceedance import GaussianJob
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.methods.solvers.recipe import Recipe

#: With more places than this, each chunk of points gets only the observations that it can need.
MOST_UNPARTITIONED = 2**20
#: Those of estimate, variance and status.
DTYPES = [float, float, np.int8]


@dataclass(frozen=True, eq=False)
class Plan:
    fields: Sequence[Observed]  # the first one names and labels the result
    options: Options
    recipe: Recipe
    timeline: Timeline | None = None

    @property
    def partitioned(self) -> bool:
        """Transforms, rescaling and a global trend look at whole steps, and so may a sector without a radius."""
        observed, recipe, neighborhood = self.fields[0], self.recipe, self.recipe.neighborhood
        whole = (
            recipe.transform
            or recipe.rescale
            or neighborhood.global_trend
            or (neighborhood.sectors and not neighborhood.radius)
        )
        return (
            observed.site_count > MOST_UNPARTITIONED
            and observed.places.shapes is None
            and not whole
            and not recipe.in_time
        )

    def step_chunks(self, requested: dict[Hashable, int], most: float = math.inf) -> dict[Hashable, int]:
        observed, sites = self.fields[0], sum(observed.site_count for observed in self.fields)
        if (line := self.timeline) is not None:
            # One system of all observations serves all times.
            instants = np.concatenate(line.moments)
            covered = np.ptp(np.searchsorted(line.times, instants)) + 1 if not self.recipe.all_up_to else 0
            chunks = math.ceil(covered / min(STEPS_PER_WINDOW, steps_per_chunk(sites))) or 1
            length = requested.get(line.dim, math.ceil(len(line.moments) / chunks))
            return dict.fromkeys(observed.step_dims, 1) | {line.dim: min(length, len(line.moments))}
        budget = min(most, steps_per_chunk(sites, self.recipe.memory_per_step(sites)))
        return choose_chunks(observed.step_sizes, requested, budget, [observed.values.variable])

    def chunks(self, target: Onto, most_steps: float = math.inf) -> tuple[dict[Hashable, int], dict[Hashable, int]]:
        """The chunk lengths of the steps, and of the target."""
        step_sizes, places = target.step_sizes, target.places
        requested = requested_chunks(self.options.chunks, step_sizes, places.sizes)
        step_chunks = self.step_chunks(requested, most_steps)
        steps = math.prod(step_chunks.values())
        blocks = math.prod(step_sizes.values()) // steps
        # In time, each step of each place has a system of its own.
        fewest = max(1, places.fewest_per_chunk // 8) if self.timeline else places.fewest_per_chunk
        budget = targets_per_chunk(math.prod(places.sizes.values()), steps, blocks, fewest)
        place_chunks = choose_chunks(places.sizes, requested, budget, target.inputs)
        require_workable(step_sizes | places.sizes, step_chunks | place_chunks)
        return step_chunks, place_chunks

    def sources(self, step_chunks: dict[Hashable, int]) -> tuple[list[LazyObservations], space_time.Schedule | None]:
        constant = self.recipe.mean is None
        if (line := self.timeline) is None:
            return [observed.observations(step_chunks, constant=constant) for observed in self.fields], None
        schedule = space_time.Schedule(line.times, line.moments, step_chunks[line.dim])
        return [line.observations(self.fields[0], constant=constant)], schedule

    def in_order(self, array: Any) -> Any:
        """Graphs in space and time have time as their last step axis, and results have it where the data do."""
        if self.timeline is None:
            return array
        dims = self.fields[0].step_dims
        moved = da.moveaxis(array, len(dims) - 1, dims.index(self.timeline.dim))
        given = self.options.chunks if isinstance(self.options.chunks, Mapping) else {}
        return moved.rechunk({at: given[dim] for at, dim in enumerate(dims) if given.get(dim, "auto") != "auto"})

    def krige(self, job: graph.Job, target: Onto, dtypes: Sequence[Any], most_steps: float = math.inf) -> list[Any]:
        """One array for each that the job gives."""
        (step_chunks, place_chunks), observed = self.chunks(target, most_steps), self.fields[0]
        if self.timeline is not None:
            step_chunks[self.timeline.dim] = step_chunks.pop(self.timeline.dim)
        targets = target.lazy(step_chunks | place_chunks)
        if self.partitioned and isinstance(job, PointJob | GaussianJob):
            size = partition.PLACES_PER_PART * (1 if len(observed.spatial_axes.dims) > 1 else 4)
            data = observed.chunked(step_chunks | choose_chunks(observed.places.sizes, {}, size, []))
            return partition.krige(self.recipe.step_by_step(), job, data, targets, dtypes)
        sources, schedule = self.sources(step_chunks)
        prepared = (
            graph.prepare(self.recipe, sources)
            if schedule is None
            else space_time.prepare(self.recipe, sources[0], schedule)
        )
        return list(map(self.in_order, graph.over_targets(prepared, job, targets, dtypes)))

    def record(self) -> dict[str, Any]:
        """The options as plain values."""
        neighbors, errors = self.options.neighbors, self.fields[0].error_source
        record = {
            **self.fields[0].options(),
            "mean": self.recipe.means or self.recipe.mean,
            "neighbors": neighbors if isinstance(neighbors, str) else dataclasses.asdict(self.recipe.neighborhood),
            "error_variance": errors,
            "duplicates": self.options.duplicates,
            "rescale": self.recipe.rescale,
            "masked": self.options.mask is not None,
        }
        if names := getattr(self.recipe.model, "variables", None):
            record |= {"variable": names, "error_variance": [observed.error_source for observed in self.fields]}
        return record

    def result(
        self,
        target: Onto,
        arrays: Sequence[Any],
        method: str,
        quantiles: Sequence[float] = (),
        labels: Labels | None = None,
        **record: Any,
    ) -> xr.Dataset:
        labels, over = labels or target.labels, ["area"] * (target.places.shapes is not None)
        over += [str(self.timeline.dim)] if self.timeline and self.timeline.periods else []
        variables = kriging_variables(labels, over, *arrays[:3])
        out = labels.dataset(variables, method, self.record() | record, self.recipe.model)
        if quantiles:
            out = with_quantiles(out, labels, da.stack(arrays[3:]), quantiles)
        return directions.recombined(out, labels.name, self.fields[0].circle)
