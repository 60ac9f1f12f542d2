"""The plan for very many places: each chunk of targets gets only the observations that it can need."""

import math

from xgeostat._types import DaskArray
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.graph import partition
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.onto import Onto
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.plans.base import Plan, output_types
from xgeostat.plans.call import Call, Chunking, Job, Lengths
from xgeostat.plans.kinds.independent import IndependentPlan

#: Observations with more places than this are partitioned.
MOST_UNPARTITIONED = 2**20
# A chunk of targets that are spread like the observations lies over about this many parts.
_PARTS_PER_CHUNK = 2


class _InParts(Plan):
    """Builds the graph of a job from parts, in the place of the one in which every task has whole steps."""

    def takes_whole_steps(self, job: Job, onto: Onto) -> bool:
        return bool(onto.places.moving_dims)

    def predict(self, recipe: Recipe, job: Job, onto: Onto, chunks: Chunking) -> list[DaskArray]:
        if self.takes_whole_steps(job, onto):
            return super().predict(recipe, job, onto, chunks)
        part_size = partition.PLACES_PER_PART
        if len(self.observed.spatial_axes.dims) == 1:
            part_size *= 4
        parts = choose_chunks(self.observed.places.sizes, {}, part_size, [])
        data = self.observed.chunked(chunks.steps | parts)
        return partition.krige(recipe, job, data, onto.lazy(chunks.lengths), onto.places.shapes, output_types(job))

    def _chunks(self, recipe: Recipe, onto: Onto, requested: Lengths, most_steps: float) -> Chunking:
        """A coarse target is cut further than its own size asks for, or one chunk would need all observations."""
        chunks = super()._chunks(recipe, onto, requested, most_steps)
        sizes = onto.places.sizes
        budget = math.prod(sizes.values()) * _PARTS_PER_CHUNK * partition.PLACES_PER_PART / self.observed.site_count
        if onto.places.moving_dims or math.prod(chunks.places.values()) <= budget:
            return chunks
        return chunks._replace(places=choose_chunks(sizes, requested, budget, onto.inputs))


class PartitionedPlan(IndependentPlan, _InParts):
    """Partitions the observations to krige points and blocks. Validation and simulation still take whole steps."""

    @classmethod
    def applies(cls, call: Call) -> bool:
        observed = call.variables[0]
        are_many_points = observed.site_count > MOST_UNPARTITIONED and observed.places.shapes is None
        return are_many_points and call.is_stationary and not observed.moves and not _needs_whole_steps(call)


def _needs_whole_steps(call: Call) -> bool:
    """A trend for a whole step looks at all observations, as may a sector without a radius."""
    if call.coefficients:
        return True
    neighborhood = call.options.neighbors
    if not isinstance(neighborhood, Neighborhood):
        return False
    return neighborhood.global_trend or bool(neighborhood.sectors and not neighborhood.radius)
