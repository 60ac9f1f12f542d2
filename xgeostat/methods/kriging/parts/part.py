"""The observations of one region, as they are kriged."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry import thinning
from xgeostat.geometry.reach import leaf_boxes
from xgeostat.geometry.sites import Sites
from xgeostat.methods.kriging.predictor import warped
from xgeostat.methods.observations import Observations, alike_steps, join
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.warps import Warp

_LEAF_SIZE = 128


@dataclass(frozen=True, eq=False)
class Part:
    """Sorted sites with their values on the Gaussian scale, in small leaves that each have a bounding box."""

    data: Observations
    leaves: Integers
    boxes: Floats  # in the metric of the search
    thinned: Booleans  # may belong to a thinned level at some step
    squares: Floats  # (step or 0, site): the squared z-scores of leaving each one out, for local rescaling

    @classmethod
    def of(cls, recipe: Recipe, warp: Warp, regions: Sequence[Observations], own: int) -> "Part":
        """The part for one of some regions' raw observations. The others are there for sites at the same places."""
        data = _merged(recipe, warp, regions, own)
        # A step's factor may come from a sample that is drawn among all sites, with a value or not.
        if recipe.rescale is not True:
            data = data.of_sites(np.flatnonzero(data.valid.any(axis=0)))
        points = recipe.metric(data.supports.nodes)
        thinned = np.zeros(len(points), bool)
        if recipe.widening:
            for _, sites in alike_steps(data.valid):
                # Noisy observations at one place each keep their say, so all at a chosen place are kept.
                marks = thinning.scrambled(points[sites])
                thinned[sites] |= np.isin(marks, marks[thinning.thinned(points[sites], 2 * recipe.spacing)])
        return cls(data, *leaf_boxes(points, _LEAF_SIZE), thinned, np.empty((0, len(points))))

    def __len__(self) -> int:
        return len(self.leaves)

    def __sizeof__(self) -> int:
        return self.data.__sizeof__() + sum(array.nbytes for array in (self.leaves, self.thinned, self.squares))

    @property
    def presence(self) -> Booleans:
        """(layer, site): which sites have a value at each step, and then which have a squared z-score."""
        return np.vstack([self.data.valid, np.isfinite(self.squares)])

    def with_squares(self, squares: Floats) -> "Part":
        return dataclasses.replace(self, squares=squares)

    def of_sites(self, sites: Integers) -> "Part":
        used, leaves = np.unique(self.leaves[sites], return_inverse=True)
        return Part(self.data.of_sites(sites), leaves, self.boxes[used], self.thinned[sites], self.squares[:, sites])


def assemble(pieces: Sequence[Observations]) -> tuple[Observations, Sites]:
    """The pieces in the order that the whole would have. The rows of the sites run over all pieces in turn."""
    data = join(*pieces)
    sites = Sites.sort(data.supports.nodes)
    values, errors, drift = (array.take(sites.rows, axis=1) for array in (data.values, data.errors, data.drift))
    return Observations(data.supports._replace(nodes=sites.points), values, errors, drift, data.steps), sites


def sites_of_piece(sites: Sites, pieces: Sequence[Observations], at: int) -> Integers:
    """Where the sites of one of the pieces stand, once those are assembled."""
    edges = np.cumsum([0, *(piece.values.shape[1] for piece in pieces)])
    return np.flatnonzero((edges[at] <= sites.rows) & (sites.rows < edges[at + 1]))


def _merged(recipe: Recipe, warp: Warp, regions: Sequence[Observations], own: int) -> Observations:
    """Regions that share a place, such as a pole, each find the same mean there, and only one of them keeps it."""
    points = regions[own].supports.nodes
    low = points.min(axis=0, initial=np.inf)
    high = points.max(axis=0, initial=-np.inf)
    pieces = list(regions)
    for at, other in enumerate(regions):
        if at != own:
            nodes = other.supports.nodes
            pieces[at] = other.of_sites(np.flatnonzero(((low <= nodes) & (nodes <= high)).all(axis=1)))
    data, sites = assemble(pieces)
    return warped(recipe, data, sites.repeats, warp).of_sites(sites_of_piece(sites, pieces, own))
