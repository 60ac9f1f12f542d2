"""The kriging graph for very many observations: each chunk of the result gets only those that it can need.

Observations are cut into spatial parts. A chunk depends on the parts beside it, and on one small "rim" key for all
that any chunk needs from farther away, such as the far side of a hole. Which those are shows only in the values.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef

from xgeostat._types import Floats
from xgeostat.geometry import supports
from xgeostat.geometry.metric import PLAIN, Metric
from xgeostat.geometry.reach import balls_around, box_around, meeting
from xgeostat.geometry.reference import Reference
from xgeostat.graph.kriging import LazyTargets, krige_chunk, unpack
from xgeostat.graph.observations import flatten
from xgeostat.graph.remap import cut
from xgeostat.graph.tasks import call_serially, chunk_key, load
from xgeostat.kernels.search import nearest
from xgeostat.kernels.tree import build_tree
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
    values: Any
    errors: Any
    coordinates: list[Any]
    covariates: list[Any]
    sample: Floats | None  # of the points, if their order says nothing of their place


def krige(
    recipe: Recipe, job: PointJob | GaussianJob, data: ChunkedObservations, targets: LazyTargets, dtypes: Sequence[Any]
) -> list[Any]:
    arrays, axes = [data.values, data.errors, *data.coordinates, *data.covariates], data.step_axes
    inputs = [targets.mask, *targets.places, *targets.covariates]
    token = tokenize(recipe, job, data.reference, *arrays, *inputs)
    layer: dict[Any, Any] = {}

    def add(label: str, index: tuple[int, ...], *call: Any) -> Any:
        key = f"{label}-{token}", *index
        layer[key] = Task(key, call_serially, *call)
        return TaskRef(key)

    def hold(label: str, value: Any) -> Any:
        layer[f"{label}-{token}"] = DataNode(f"{label}-{token}", value)
        return TaskRef(f"{label}-{token}")

    places = [array[(0,) * axes] for array in load(targets.places)]
    regions = [[cut(array, region) for array in places] for region in slices_from_chunks(targets.chunks)]

    def balls_in(metric: Metric) -> list[partition.Balls]:
        return [partition.Balls(*balls_around(own, job.reference, recipe.space.reference, metric)) for own in regions]

    balls = balls_in(PLAIN)
    centers, boxes = _parts(recipe, data)
    links = [np.flatnonzero(meeting(_box_of(group), boxes)).tolist() for group in balls]
    if recipe.metric.matrix is not None:
        balls = balls_in(recipe.metric)
    shared, linked = hold("recipe", recipe), hold("links", links)
    groups, sorter = hold("target-balls", balls), hold("part-centers", centers)

    for steps in np.ndindex(*data.values.numblocks[:axes]):
        blocks = [
            [TaskRef(chunk_key(array, steps + index)) for array in arrays]
            for index in np.ndindex(*data.values.numblocks[axes:])
        ]
        pieces = [
            [add("read-observations", (*steps, at), _read, shared, data.reference, axes, *block)]
            for at, block in enumerate(blocks)
        ]
        if centers is not None:
            splits = [
                add("split-observations", (*steps, at), _split, piece, sorter) for at, (piece,) in enumerate(pieces)
            ]
            pieces = [
                [add("piece", (*steps, part, at), operator.getitem, split, part) for at, split in enumerate(splits)]
                for part in range(len(centers))
            ]
        parts = [add("part", (*steps, at), _part, shared, *own) for at, own in enumerate(pieces)]
        summaries = [
            add("summarize", (*steps, at), partition.Part.summaries, part, shared) for at, part in enumerate(parts)
        ]
        bounds = add("needs", (*steps, 0), _needs, shared, List(*summaries), groups)
        rim = add(
            "rim",
            (*steps, 0),
            list,
            List(*(add("part-rim", (*steps, at), _rim, part, at, bounds, linked) for at, part in enumerate(parts))),
        )
        shape = tuple(sizes[at] for sizes, at in zip(data.values.chunks, steps, strict=False))
        for at, index in enumerate(np.ndindex(*map(len, targets.chunks))):
            own = [TaskRef(chunk_key(array, steps + index)) for array in inputs]
            beside = List(*(parts[part] for part in links[at]))
            add(
                "krige",
                steps + index,
                _krige,
                shared,
                job,
                shape,
                at,
                bounds,
                tuple(links[at]),
                beside,
                rim,
                len(places),
                *own,
            )
    graph = HighLevelGraph.from_collections(f"krige-{token}", layer, dependencies=arrays + inputs)
    chunks = data.values.chunks[:axes] + targets.chunks
    return unpack(da.Array(graph, f"krige-{token}", chunks, meta=np.empty((0,) * len(chunks), object)), dtypes)


def _box_of(balls: partition.Balls) -> Floats:
    centers, radii = balls.centers, 3 * balls.radii[:, None]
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


def _owners(points: Floats, centers: Floats) -> Any:
    return nearest(build_tree(centers), points, 1)[0][:, 0]


def _read(recipe: Recipe, reference: Reference, step_axes: int, values: Any, errors: Any, *blocks: Any) -> Observations:
    steps, places = values.shape[:step_axes], values.shape[step_axes:]
    points = recipe.space.embed(list(blocks[: reference.axes]), reference)
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    rows, noise, *covariates = (
        flatten(block, steps, places).take(placed, axis=1) for block in (values, errors, *blocks[reference.axes :])
    )
    where = supports.from_points(points[placed])
    return clean(where, rows, noise, drift_columns(recipe.polynomial(where), covariates))


def _split(data: Observations, centers: Floats) -> list[Observations]:
    owners, steps = _owners(data.supports.nodes, centers), np.arange(len(data.values))
    order = np.argsort(owners, kind="stable")
    return [
        data.select(steps, sites)
        for sites in np.split(order, np.searchsorted(owners[order], np.arange(1, len(centers))))
    ]


def _part(recipe: Recipe, *pieces: Observations) -> partition.Part:
    return partition.Part.of(join(*pieces), recipe)


def _needs(recipe: Recipe, parts: list[Any], groups: list[partition.Balls]) -> tuple[list[partition.Need], list[int]]:
    summaries = partition.combine(recipe, parts)
    return partition.needs(recipe, summaries, groups), [summary.observations for summary in summaries]


def _rim(
    part: partition.Part, at: int, bounds: tuple[list[partition.Need], Any], links: list[list[int]]
) -> partition.Part:
    return part.cut([need for need, beside in zip(bounds[0], links, strict=True) if at not in beside])


def _krige(
    recipe: Recipe,
    job: PointJob | GaussianJob,
    steps: tuple[int, ...],
    at: int,
    bounds: tuple[list[partition.Need], list[int]],
    links: tuple[int, ...],
    beside: list[partition.Part],
    rim: list[partition.Part],
    place_count: int,
    *blocks: Any,
) -> Any:
    parts = [beside[links.index(index)] if index in links else part for index, part in enumerate(rim)]
    data, repeats = partition.assemble([part.cut([bounds[0][at]]).data for part in parts])
    kriging = Kriging(recipe, *gaussian(recipe, data, repeats), counts=np.array(bounds[1]))
    return krige_chunk((kriging, steps), *blocks, job=job, place_count=place_count)
