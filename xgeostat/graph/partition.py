"""The kriging graph for very many observations: each chunk of the result gets only those that it can need.

Observations are cut into spatial parts. A chunk depends on the parts beside it, and on one small "rim" key for all
that any chunk needs from farther away, such as the far side of a hole. Which those are shows only in the values.
"""

import math
import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import DTypeLike

from xgeostat._types import Array, DaskArray, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.reach import balls_around, box_around, meeting
from xgeostat.geometry.reference import Reference
from xgeostat.graph.areas.remap import cut
from xgeostat.graph.kriging import LazyTargets, Prepared, krige_chunk, unpack
from xgeostat.graph.observations import StepShape, flatten, step_indices
from xgeostat.graph.tasks import call_serially, chunk_key, load
from xgeostat.kernels.neighbors.search import nearest
from xgeostat.kernels.neighbors.tree import build_tree
from xgeostat.methods.kriging import partition
from xgeostat.methods.kriging.exceedance import GaussianJob
from xgeostat.methods.kriging.predictor import Kriging, PointJob, gaussian
from xgeostat.methods.observations import Observations, clean, drift_columns, join
from xgeostat.methods.solvers.recipe import Recipe

#: About this many places make one part.
PLACES_PER_PART = 2**18


@dataclass(frozen=True, eq=False)
class ChunkedObservations:
    """Dask arrays with the axes (steps, places), chunked along both; an axis of 1 broadcasts."""

    reference: Reference
    step_axes: int
    values: DaskArray
    errors: DaskArray
    coordinates: list[DaskArray]
    covariates: list[DaskArray]
    sample: Floats | None  # of the points, if their order says nothing of their place

    @property
    def arrays(self) -> list[DaskArray]:
        return [self.values, self.errors, *self.coordinates, *self.covariates]


class _Bounds(NamedTuple):
    """For one chunk of steps: what each chunk of targets can need, and each step's number of observations."""

    needs: list[partition.Need]
    counts: Integers


class _Assignment(NamedTuple):
    """Which chunk of the result a task kriges."""

    steps: StepShape
    chunk: int  # among the chunks of targets
    links: tuple[int, ...]  # the parts beside it
    place_count: int  # of the arrays that describe its places


class _Layer:
    """The tasks of one graph, as they are added."""

    def __init__(self, token: str) -> None:
        self.token = token
        self.tasks: dict[Hashable, object] = {}

    def add(self, label: str, index: tuple[int, ...], function: Callable[..., object], *arguments: object) -> TaskRef:
        key = (f"{label}-{self.token}", *index)
        self.tasks[key] = Task(key, call_serially, function, *arguments)
        return TaskRef(key)

    def hold(self, label: str, value: object) -> TaskRef:
        key = f"{label}-{self.token}"
        self.tasks[key] = DataNode(key, value)
        return TaskRef(key)


def krige(
    recipe: Recipe,
    job: PointJob | GaussianJob,
    data: ChunkedObservations,
    targets: LazyTargets,
    dtypes: Sequence[DTypeLike],
) -> list[DaskArray]:
    """Run the job for every chunk of steps and targets. There is one array for each that the job gives."""
    axes = data.step_axes
    indices = step_indices(data.values, axes)
    inputs = [targets.mask, *targets.places, *targets.covariates]
    layer = _Layer(tokenize(recipe, job, data.reference, *data.arrays, *inputs))
    places = [array[(0,) * axes] for array in load(targets.places)]
    regions = [[cut(array, region) for array in places] for region in slices_from_chunks(targets.chunks)]

    def balls_in(metric: Metric) -> list[partition.Balls]:
        return [partition.Balls(*balls_around(own, job.reference, recipe.space.reference, metric)) for own in regions]

    balls = balls_in(PLAIN)
    centers, boxes = _parts(recipe, data)
    links = [np.flatnonzero(meeting(_box_of(group), boxes)).tolist() for group in balls]
    if recipe.metric.matrix is not None:
        balls = balls_in(recipe.metric)
    shared = layer.hold("recipe", recipe)
    linked = layer.hold("links", links)
    groups = layer.hold("target-balls", balls)
    sorter = layer.hold("part-centers", centers)

    for steps in np.ndindex(*indices.numblocks):
        pieces = _add_reading(layer, shared, data, indices, steps)
        if centers is not None:
            pieces = _add_sorting(layer, pieces, sorter, len(centers), steps)
        parts = [layer.add("part", (*steps, at), _part, shared, *own) for at, own in enumerate(pieces)]
        summaries = [
            layer.add("summarize", (*steps, at), partition.Part.summaries, part, shared)
            for at, part in enumerate(parts)
        ]
        bounds = layer.add("needs", (*steps, 0), _bounds, shared, List(*summaries), groups)
        rims = [layer.add("part-rim", (*steps, at), _rim, part, at, bounds, linked) for at, part in enumerate(parts)]
        rim = layer.add("rim", (*steps, 0), list, List(*rims))
        shape = tuple(sizes[at] for sizes, at in zip(indices.chunks, steps, strict=True))
        for at, index in enumerate(np.ndindex(*map(len, targets.chunks))):
            assignment = DataNode(None, _Assignment(shape, at, tuple(links[at]), len(places)))
            beside = List(*(parts[part] for part in links[at]))
            own = [TaskRef(chunk_key(array, steps + index)) for array in inputs]
            layer.add("krige", steps + index, _krige, shared, job, assignment, bounds, beside, rim, *own)
    name = f"krige-{layer.token}"
    graph = HighLevelGraph.from_collections(name, layer.tasks, dependencies=[indices, *data.arrays, *inputs])
    chunks = indices.chunks + targets.chunks
    return unpack(da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object)), dtypes)


def _add_reading(
    layer: _Layer, recipe: TaskRef, data: ChunkedObservations, indices: DaskArray, steps: tuple[int, ...]
) -> list[list[TaskRef]]:
    """Tasks that read each spatial chunk of the data, as parts of one piece each."""
    numbers = TaskRef(chunk_key(indices, steps))
    parts = []
    for at, index in enumerate(np.ndindex(*data.values.numblocks[data.step_axes :])):
        chunks = [TaskRef(chunk_key(array, steps + index)) for array in data.arrays]
        parts.append([layer.add("read-observations", (*steps, at), _read, recipe, data.reference, numbers, *chunks)])
    return parts


def _add_sorting(
    layer: _Layer, chunks: list[list[TaskRef]], centers: TaskRef, part_count: int, steps: tuple[int, ...]
) -> list[list[TaskRef]]:
    """Tasks that sort scattered points to the nearest centre: for each part, its piece of every chunk."""
    splits = [
        layer.add("split-observations", (*steps, at), _split, chunk, centers) for at, (chunk,) in enumerate(chunks)
    ]
    return [
        [layer.add("piece", (*steps, part, at), operator.getitem, split, part) for at, split in enumerate(splits)]
        for part in range(part_count)
    ]


def _box_of(balls: partition.Balls) -> Floats:
    centers = balls.centers
    radii = 3 * balls.radii[:, None]
    return np.array([(centers - radii).min(axis=0, initial=np.inf), (centers + radii).max(axis=0, initial=-np.inf)])


def _parts(recipe: Recipe, data: ChunkedObservations) -> tuple[Floats | None, Floats]:
    """The centres that scattered points are sorted to, and about where each part lies. A grid's parts are chunks."""
    if data.sample is None:
        arrays = [array[(0,) * data.step_axes] for array in load(data.coordinates)]
        regions = slices_from_chunks(data.values.chunks[data.step_axes :])
        return None, np.array(
            [
                box_around([cut(array, region) for array in arrays], data.reference, recipe.space.reference)
                for region in regions
            ]
        )
    count = math.ceil(math.prod(data.values.shape[data.step_axes :]) / PLACES_PER_PART)
    size = 8 * math.ceil(len(data.sample) / count / 8)
    ordered = build_tree(data.sample, size).columns[:3].T
    centers = np.nanmean(ordered.reshape(-1, size, 3), axis=1)
    owners = _owners(data.sample, centers)
    groups = [np.vstack([data.sample[owners == part], center]) for part, center in enumerate(centers)]
    return centers, np.array([[group.min(axis=0), group.max(axis=0)] for group in groups])


def _owners(points: Floats, centers: Floats) -> Integers:
    found, _ = nearest(build_tree(centers), points, 1)
    return found[:, 0]


def _read(
    recipe: Recipe, reference: Reference, indices: Integers, values: Array, errors: Array, *more: Array
) -> Observations:
    """The observations of one chunk. `more` holds its coordinates, and then its covariates."""
    steps = np.shape(indices)
    places = values.shape[len(steps) :]
    points = recipe.space.embed(list(more[: reference.axes]), reference)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    arrays = (values, errors, *more[reference.axes :])
    rows, noise, *covariates = (flatten(array, steps, places).take(placed, axis=1) for array in arrays)
    where = supports.from_points(points[placed])
    return clean(where, rows, noise, drift_columns(recipe.polynomial(where), covariates), np.ravel(indices))


def _split(data: Observations, centers: Floats) -> list[Observations]:
    owners = _owners(data.supports.nodes, centers)
    order = np.argsort(owners, kind="stable")
    starts = np.searchsorted(owners[order], np.arange(1, len(centers)))
    return [data.of_sites(sites) for sites in np.split(order, starts)]


def _part(recipe: Recipe, *pieces: Observations) -> partition.Part:
    return partition.Part.of(join(*pieces), recipe)


def _bounds(recipe: Recipe, parts: list[list[partition.Summary]], groups: list[partition.Balls]) -> _Bounds:
    summaries = partition.combine(recipe, parts)
    counts = np.array([summary.observations for summary in summaries])
    return _Bounds(partition.needs(recipe, summaries, groups), counts)


def _rim(part: partition.Part, at: int, bounds: _Bounds, links: list[list[int]]) -> partition.Part:
    """What the chunks of targets that do not lie beside this part need of it."""
    return part.cut([need for need, beside in zip(bounds.needs, links, strict=True) if at not in beside])


def _krige(
    recipe: Recipe,
    job: PointJob | GaussianJob,
    assignment: _Assignment,
    bounds: _Bounds,
    beside: list[partition.Part],
    rim: list[partition.Part],
    *arrays: Array,
) -> tuple[Array, ...]:
    parts = dict(enumerate(rim)) | dict(zip(assignment.links, beside, strict=True))
    need = bounds.needs[assignment.chunk]
    data, repeats = partition.assemble([part.cut([need]).data for part in parts.values()])
    kriging = Kriging(recipe, *gaussian(recipe, data, repeats), counts=bounds.counts)
    return krige_chunk(Prepared(kriging, assignment.steps), *arrays, job=job, place_count=assignment.place_count)
