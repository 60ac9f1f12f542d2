"""The kriging graph for very many observations: each chunk of the result gets only those that it can need.

Observations are cut into spatial parts. What depends on a whole step, which is its warp and the level of its
variances, is a reduction over those. The stages are in `graph/parts/`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, TaskRef
from numpy.typing import DTypeLike

from xgeostat._types import Array, DaskArray, Floats
from xgeostat.geometry.areas.balls import balls_around_shapes
from xgeostat.geometry.areas.shapes import Shapes
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.reach import balls_around
from xgeostat.graph.areas.remap import chunk_shape, cut
from xgeostat.graph.kriging import LazyTargets, Prepared, krige_chunk, unpack
from xgeostat.graph.observations import StepShape, step_indices
from xgeostat.graph.parts.reading import ChunkedObservations, add_parts, add_reading, find_regions
from xgeostat.graph.parts.rescaling import add_local_levels, add_step_levels
from xgeostat.graph.parts.supply import Groups, add_supply
from xgeostat.graph.parts.warp import add_warp
from xgeostat.graph.step_layer import StepLayer
from xgeostat.graph.tasks import chunk_key, load
from xgeostat.methods.kriging.blocks import BlockJob
from xgeostat.methods.kriging.exceedance import GaussianJob
from xgeostat.methods.kriging.parts.needs import Balls, typical_reach
from xgeostat.methods.kriging.parts.predictor import PartialKriging, Surroundings
from xgeostat.methods.kriging.predictor import PointJob
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.warps import Warp

#: About this many places make one part.
PLACES_PER_PART = 2**18
#: Under a transform, the joint errors in a block come from up to this many sites near a node, whatever the radius.
SITES_PER_NODE = 64


class _Assignment(NamedTuple):
    """What a task has to know of its chunk of the result."""

    steps: StepShape
    place_count: int  # of the arrays that describe its places


def krige(
    recipe: Recipe,
    job: PointJob | GaussianJob | BlockJob,
    data: ChunkedObservations,
    targets: LazyTargets,
    shapes: Shapes | None,
    dtypes: Sequence[DTypeLike],
) -> list[DaskArray]:
    """Run the job for every chunk of steps and targets. There is one array for each that the job gives.

    `shapes` are those of all targets, if the job is for blocks.
    """
    indices = step_indices(data.values, data.step_axes)
    inputs = [targets.mask, *targets.places, *targets.covariates]
    whole = StepLayer(tokenize(recipe, job, data.reference, *data.arrays, *inputs, targets.chunks))
    regions = find_regions(recipe, data, PLACES_PER_PART)
    margin = typical_reach(recipe)
    part_links = [tuple(sorted({at, *regions.near(box, margin)})) for at, box in enumerate(regions.boxes)]

    balls = _target_balls(recipe, job, targets, shapes, PLAIN)
    links = [regions.near(_box_of(group), margin) for group in balls]
    if recipe.metric.matrix is not None:
        balls = _target_balls(recipe, job, targets, shapes, recipe.metric)
    at_least = SITES_PER_NODE if isinstance(job, BlockJob) and recipe.transform is not None else 0
    groups = Groups("target", whole.hold("target-balls", balls), links, at_least)
    shared = whole.hold("recipe", recipe)
    shared_job = whole.hold("job", job)

    for steps in np.ndindex(*indices.numblocks):
        layer = whole.at(steps)
        chunks = add_reading(layer, shared, data, indices)
        warp = add_warp(layer, recipe.transform, chunks)
        parts = add_parts(layer, shared, warp, chunks, regions)
        levels = None
        if recipe.rescale == "local":
            levels, parts = add_local_levels(layer, shared, parts, part_links)
        elif recipe.rescale:
            levels = add_step_levels(layer, shared, parts, part_links)
        assignment = DataNode(None, _Assignment(chunk_shape(indices.chunks, steps), len(targets.places)))
        supplies = add_supply(layer, shared, parts, groups)
        for index, around in zip(np.ndindex(*map(len, targets.chunks)), supplies, strict=True):
            own = [TaskRef(chunk_key(array, steps + index)) for array in inputs]
            layer.add("krige", index, _krige, shared, shared_job, assignment, around, warp, levels, *own)
    name = f"krige-{whole.token}"
    graph = HighLevelGraph.from_collections(name, whole.tasks, dependencies=[indices, *data.arrays, *inputs])
    all_chunks = indices.chunks + targets.chunks
    return unpack(da.Array(graph, name, all_chunks, meta=np.empty((0,) * len(all_chunks), object)), dtypes)


def _target_balls(
    recipe: Recipe, job: PointJob | GaussianJob | BlockJob, targets: LazyTargets, shapes: Shapes | None, metric: Metric
) -> list[Balls]:
    """For each chunk of targets, balls that hold every place from which it looks for neighbours."""
    windows = slices_from_chunks(targets.chunks)
    if isinstance(job, BlockJob):
        assert shapes is not None
        by_chunk = (shapes.holding(*(cut(array, window) for array in shapes.arrays)) for window in windows)
        return [Balls(*balls_around_shapes(own, recipe.space, metric)) for own in by_chunk]
    places = [array[(0,) * (array.ndim - len(targets.chunks))] for array in load(targets.places)]
    return [
        Balls(*balls_around([cut(array, window) for array in places], job.reference, recipe.space.reference, metric))
        for window in windows
    ]


def _box_of(balls: Balls) -> Floats:
    centers = balls.centers
    radii = 2 * balls.radii[:, None]
    return np.array([(centers - radii).min(axis=0, initial=np.inf), (centers + radii).max(axis=0, initial=-np.inf)])


def _krige(
    recipe: Recipe,
    job: PointJob | GaussianJob | BlockJob,
    assignment: _Assignment,
    around: Surroundings,
    warp: Warp,
    levels: Floats | None,
    *arrays: Array,
) -> tuple[Array, ...]:
    prepared = Prepared(PartialKriging(recipe, around, warp, levels), assignment.steps)
    return krige_chunk(prepared, *arrays, job=job, place_count=assignment.place_count)
