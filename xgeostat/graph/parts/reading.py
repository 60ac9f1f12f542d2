"""Reading the observations chunk by chunk, and making spatial parts of them."""

import math
import operator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dask.array.core import slices_from_chunks
from dask.task_spec import List, TaskRef

from xgeostat._types import Array, DaskArray, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.reach import box_around, meeting, sample_points
from xgeostat.geometry.reference import Reference
from xgeostat.graph.areas.remap import cut
from xgeostat.graph.observations import flatten
from xgeostat.graph.step_layer import StepLayer
from xgeostat.graph.tasks import chunk_key, load
from xgeostat.kernels.neighbors.search import nearest
from xgeostat.kernels.neighbors.tree import build_tree
from xgeostat.methods.kriging.parts.part import Part
from xgeostat.methods.observations import Observations, clean, drift_columns, join
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.warps import Warp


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


class Regions(NamedTuple):
    """Where the parts lie."""

    centers: Floats | None  # scattered points are sorted to the nearest of these; a grid's parts are its chunks
    boxes: Floats  # (part, 2, 3): around all of a grid's chunk, and around most of a part's scattered points

    def near(self, box: Floats, margin: float = 0.0) -> tuple[int, ...]:
        """The parts whose boxes come within the margin of this one."""
        return tuple(np.flatnonzero(meeting(box + np.array([[-margin], [margin]]), self.boxes)).tolist())


def find_regions(recipe: Recipe, data: ChunkedObservations, places_per_part: int) -> Regions:
    if data.sample is None:
        arrays = [array[(0,) * data.step_axes] for array in load(data.coordinates)]
        boxes = [
            _box_of_chunk([cut(array, window) for array in arrays], data.reference, recipe.space.reference)
            for window in slices_from_chunks(data.values.chunks[data.step_axes :])
        ]
        return Regions(None, np.array(boxes))
    count = math.ceil(math.prod(data.values.shape[data.step_axes :]) / places_per_part)
    size = 8 * math.ceil(len(data.sample) / count / 8)
    ordered = build_tree(data.sample, size).columns[:3].T
    centers = np.nanmean(ordered.reshape(-1, size, 3), axis=1)
    owners = _owners(data.sample, centers)
    groups = [np.vstack([data.sample[owners == part], center]) for part, center in enumerate(centers)]
    return Regions(centers, np.array([[group.min(axis=0), group.max(axis=0)] for group in groups]))


def add_reading(layer: StepLayer, recipe: TaskRef, data: ChunkedObservations, indices: DaskArray) -> list[TaskRef]:
    """Tasks that read the `Observations` of each spatial chunk of the data."""
    numbers = TaskRef(chunk_key(indices, layer.steps))
    chunks = []
    for at, index in enumerate(np.ndindex(*data.values.numblocks[data.step_axes :])):
        arrays = [TaskRef(chunk_key(array, layer.steps + index)) for array in data.arrays]
        chunks.append(layer.add("read-observations", (at,), _read, recipe, data.reference, numbers, *arrays))
    return chunks


def add_parts(
    layer: StepLayer, recipe: TaskRef, warp: TaskRef, chunks: list[TaskRef], regions: Regions
) -> list[TaskRef]:
    """Tasks that make a `Part` for each region."""
    parts = []
    if regions.centers is None:
        for at, box in enumerate(regions.boxes):
            touching = sorted({at, *regions.near(box)})
            own = List(*(chunks[other] for other in touching))
            parts.append(layer.add("part", (at,), Part.of, recipe, warp, own, touching.index(at)))
        return parts
    splits = layer.each("split-observations", _split, chunks, layer.hold("part-centers", regions.centers))
    for at in range(len(regions.centers)):
        pieces = [layer.add("piece", (at, chunk), operator.getitem, split, at) for chunk, split in enumerate(splits)]
        parts.append(layer.add("part", (at,), _part_of_pieces, recipe, warp, *pieces))
    return parts


def _box_of_chunk(coordinates: list[Floats], source: Reference, reference: Reference) -> Floats:
    """Where positions are missing, a sample says nothing of the others, so all of them are looked at."""
    box = box_around(coordinates, source, reference)
    if np.isfinite(box).all():
        return box
    points = sample_points([axis.ravel() for axis in np.broadcast_arrays(*coordinates)], source, reference)
    return np.array([points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])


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


def _part_of_pieces(recipe: Recipe, warp: Warp, *pieces: Observations) -> Part:
    """Points at one place have the same nearest centre, so no other part has a say."""
    return Part.of(recipe, warp, [join(*pieces)], 0)
