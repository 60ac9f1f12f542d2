"""The plan for very many places: each chunk of targets gets only the observations that it can need."""

from xgeostat._types import DaskArray
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.graph import partition
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.onto import Onto
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.plans.base import output_types
from xgeostat.plans.call import Call, Chunking, Job
from xgeostat.plans.kinds.independent import IndependentPlan

#: Observations with more places than this are partitioned.
MOST_UNPARTITIONED = 2**20


class PartitionedPlan(IndependentPlan):
    """Partitions the observations to krige at points. Blocks, validation and simulation still take whole steps."""

    @classmethod
    def applies(cls, call: Call) -> bool:
        observed = call.variables[0]
        are_many_points = observed.site_count > MOST_UNPARTITIONED and observed.places.shapes is None
        return are_many_points and call.is_stationary and not observed.moves and not _needs_whole_steps(call)

    def predict(self, recipe: Recipe, job: Job, onto: Onto, chunks: Chunking) -> list[DaskArray]:
        if isinstance(job, BlockJob) or onto.places.moving_dims:
            return super().predict(recipe, job, onto, chunks)
        part_size = partition.PLACES_PER_PART
        if len(self.observed.spatial_axes.dims) == 1:
            part_size *= 4
        parts = choose_chunks(self.observed.places.sizes, {}, part_size, [])
        data = self.observed.chunked(chunks.steps | parts)
        return partition.krige(recipe.step_by_step(), job, data, onto.lazy(chunks.lengths), output_types(job))


def _needs_whole_steps(call: Call) -> bool:
    """Transforms, rescaling and a trend for a whole step look at all observations, as may a sector without a radius."""
    if call.variables[0].transform is not None or call.options.rescale or call.coefficients:
        return True
    neighborhood = call.options.neighbors
    if not isinstance(neighborhood, Neighborhood):
        return False
    return neighborhood.global_trend or bool(neighborhood.sectors and not neighborhood.radius)
