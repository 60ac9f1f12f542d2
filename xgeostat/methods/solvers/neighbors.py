"""Finding each target's neighbours: the nearest observations, of each variable on its own."""

import dataclasses
import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.metric import Index
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.geometry.space import Space
from xgeostat.kernels import limits
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.neighbors.search import nearest
from xgeostat.methods.observations import variable_spans
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models import internal
from xgeostat.models.coregionalization import Coregionalization

#: Every target factorises a matrix of this size.
MOST_NEIGHBORS = 2000
#: A target with more than that in its radius takes this many. The limit itself would be 500 times the work.
NEAREST_IN_A_CROWD = 256


_Number = TypeVar("_Number", bound=np.number)


class Neighbors(NamedTuple):
    """The sites that each target is kriged from, nearest first."""

    sites: Integers  # (target, rank), padded with 0
    counts: Integers
    fading: Floats = np.zeros((0, 0))  # (target, rank), if any: noise that weakens the outer ones
    crowded: Booleans = np.zeros(0, bool)  # (target), if any: its radius holds too many, so it has only the nearest

    def repeated(self, times: int) -> "Neighbors":
        return self if times == 1 else Neighbors._make(np.repeat(array, times, axis=0) for array in self)

    def united(self, most: int) -> Integers:
        """The neighbours of all targets. Rank by rank, so that the nearest of each are kept if there are too many."""
        ranked = self.sites.T[np.arange(self.sites.shape[1])[:, None] < self.counts]
        _, first_seen = np.unique(ranked, return_index=True)
        return np.sort(ranked[np.sort(first_seen)[:most]])


def find_neighbors(
    index: Index, centers: Floats, neighborhood: Neighborhood, space: Space, exclusion: Floats | None = None
) -> Neighbors:
    """The neighbours of each centre, nearest first."""
    radius = math.inf if neighborhood.radius is None else neighborhood.radius
    if neighborhood.sectors and neighborhood.max_points:
        compasses = space.compasses(centers)
        return Neighbors(
            *nearest(index.tree, centers, neighborhood.max_points, radius, neighborhood.sectors, compasses, exclusion)
        )
    wanted = min(neighborhood.max_points or 64, -(-len(index.points) // 16) * 16)
    sites, counts = index.nearest(centers, wanted, radius, exclusion)
    if neighborhood.max_points is not None:
        return Neighbors(sites, counts)
    most = max(MOST_NEIGHBORS, neighborhood.min_points)
    while counts.max() == wanted <= most:
        wanted = min(2 * wanted, most + 1)
        sites, counts = index.nearest(centers, wanted, radius, exclusion)
    crowded = counts > most
    if crowded.any():
        counts[crowded] = max(NEAREST_IN_A_CROWD, neighborhood.min_points)
        sites = np.ascontiguousarray(sites[:, : counts.max()])
    return Neighbors(sites, counts, crowded=crowded)


def distance_to(index: Index, targets: Floats, neighbors: Integers, ranks: Integers | int) -> Floats:
    """The distance in the index's metric from each target to its neighbour of this rank."""
    return index.distances(targets, neighbors[np.arange(len(targets)), ranks][:, None])[:, 0]


def variance_gain(recipe: Recipe, sites: Supports) -> float:
    """How much the sites vary, compared with what the stationary model inside says."""
    if recipe.covariance.stationary or not recipe.covariance.bounded:
        return 1.0
    return float(recipe.covariance.point_variances(sites).mean()) / (recipe.model.sill or 1.0)


def fading_level(recipe: Recipe, edges: Floats, variable: int = 0) -> Floats:
    """The scale of the noise in smooth neighbourhoods that end at these distances."""
    model = internal.typical(recipe.model)
    if isinstance(model, Coregionalization):
        model = model[model.variables[variable]] * float(internal.deviations(model)[variable] ** -2)
    return np.asarray(model.variogram(edges))


class Search:
    """Finds the neighbours of targets among points that are all present, by the recipe's neighbourhood."""

    def __init__(self, sites: Supports, recipe: Recipe) -> None:
        self.recipe = recipe
        self.spans = variable_spans(sites)
        places = recipe.metric.places(sites)
        self.indices = {variable: Index(places[span], recipe.metric) for variable, span in self.spans.items()}
        self.gain = variance_gain(recipe, sites) if recipe.neighborhood.smooth else 1.0

    def __call__(self, centers: Floats, exclusion: Floats | None = None) -> Neighbors:
        """`centers` are places of the recipe's metric. `exclusion` has a row for each, as `Exclusion` makes them."""
        found = [self._of_variable(variable, np.ascontiguousarray(centers), exclusion) for variable in self.spans]
        return found[0] if len(found) == 1 else _interleaved(found)

    def _of_variable(self, variable: int, centers: Floats, exclusion: Floats | None) -> Neighbors:
        neighborhood = self.recipe.neighborhood
        start = self.spans[variable].start
        # Fading ends at the first point that is left out.
        wider = neighborhood
        if neighborhood.smooth and neighborhood.max_points:
            wider = dataclasses.replace(neighborhood, max_points=neighborhood.max_points + 1)
        if exclusion is not None:
            exclusion = exclusion - np.array([start, start, 0.0])
        sites, counts, _, crowded = find_neighbors(self.indices[variable], centers, wider, self.recipe.space, exclusion)
        if start:
            sites += start
        counts *= counts >= neighborhood.min_points
        if not neighborhood.smooth:
            return Neighbors(sites, counts, crowded=crowded)
        fading = self._fading(variable, centers, sites, counts, crowded)
        return Neighbors(sites, np.minimum(counts, neighborhood.max_points or counts), fading, crowded)

    def _fading(self, variable: int, centers: Floats, sites: Integers, counts: Integers, crowded: Booleans) -> Floats:
        """Noise that grows from nothing, halfway to the edge of the neighbourhood, without bound at the edge."""
        neighborhood = self.recipe.neighborhood
        distances = self.indices[variable].distances(centers, np.maximum(sites - self.spans[variable].start, 0))
        edge = np.where(counts > (neighborhood.max_points or np.inf), distances[:, -1], neighborhood.radius or np.inf)
        cut_short = np.flatnonzero(crowded)
        edge[cut_short] = distances[cut_short, counts[cut_short] - 1]
        finite = np.where(np.isfinite(edge) & (edge > 0), edge, np.inf)
        outwards = np.clip(2 * distances / finite[:, None] - 1, 0, limits.OUTERMOST)
        level = self.gain * fading_level(self.recipe, np.where(np.isfinite(finite), finite, 0), variable)
        return np.asarray(level[:, None] * (outwards / (1 - outwards)) ** 2)


def _interleaved(parts: list[Neighbors]) -> Neighbors:
    """The neighbours from several variables as one list: rank by rank, with those that are present first."""
    ranks = np.concatenate([np.arange(part.sites.shape[1]) for part in parts])
    present = np.hstack([np.arange(part.sites.shape[1]) < part.counts[:, None] for part in parts])
    order = np.argsort(ranks, kind="stable")[None]
    if not present.all():
        order = np.argsort(np.where(present, ranks, len(ranks)), axis=1, kind="stable")
    counts = present.sum(axis=1, dtype=np.int32)

    def merged(arrays: list[NDArray[_Number]]) -> NDArray[_Number]:
        return np.ascontiguousarray(np.take_along_axis(np.hstack(arrays), order[:, : max(1, counts.max())], axis=1))

    fading = merged([part.fading for part in parts]) if len(parts[0].fading) else parts[0].fading
    return Neighbors(
        merged([part.sites for part in parts]), counts, fading, np.any([part.crowded for part in parts], axis=0)
    )
