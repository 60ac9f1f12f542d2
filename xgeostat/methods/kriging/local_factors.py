"""Local rescaling: a variance follows the size of the leave-one-out errors around its place.

The factor is a weighted mean of the nearest squared z-scores, shrunk towards the level of the step. A site's weight
falls to nothing as it leaves the nearest, so the factor has no seams.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry import supports
from xgeostat.geometry.metric import Index
from xgeostat.kernels.covariance import Supports
from xgeostat.kernels.neighbors.search import Exclusion
from xgeostat.kernels.neighbors.smoothing import smooth
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.base import site_targets
from xgeostat.methods.solvers.local import local_weights
from xgeostat.methods.solvers.neighbors import Neighbors
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.models.covariance import Covariance

NEIGHBORS = 16
#: The level of the step counts as much as this many sites at the target itself.
_PRIOR = 1.0
#: A variance that is estimated from so few errors is itself uncertain. This is ν / (ν − 2) of Student's t for them.
ALLOWANCE = 1.15
# In the level of a step, no squared z-score counts for more than this many times that level.
_CAP = 16.0
#: The level and its cap follow from each other, and are found in turns.
LEVEL_ROUNDS = 5
_TILE = 8192


def levels(squares: Floats) -> Floats:
    """The typical squared z-score of each step, from squares (step, site). One wild site cannot raise it everywhere."""
    level = None
    for _ in range(LEVEL_ROUNDS):
        level = level_of([capped_sums(squares, level)])
    assert level is not None
    return level


def capped_sums(squares: Floats, level: Floats | None) -> Floats:
    """The sum and the number (2, step) of the squares, which are capped by the level of the round before, if any."""
    counts = np.isfinite(squares).sum(axis=1)
    squares = np.nan_to_num(squares, posinf=0.0)
    if level is not None:
        squares = np.minimum(squares, _CAP * level[:, None])
    return np.array([squares.sum(axis=1), counts])


def level_of(parts: Sequence[Floats]) -> Floats:
    """The level of each step after one more round, from the `capped_sums` of all parts of its sites."""
    sums, counts = functools.reduce(np.add, parts)
    return np.where(counts > 2, sums / np.maximum(counts, 1), 1.0)


def relative(squares: Floats, level: Floats) -> Floats:
    """Squares (step, site) as multiples of their step's level. Where that is 0 they say nothing."""
    return np.asarray(squares / np.where(level > 0, level, np.nan)[:, None])


class LocalFactors:
    """What multiplies the level of each step, for the sites of one variable."""

    def __init__(self, recipe: Recipe, sites: Supports, ratios: Floats) -> None:
        """`ratios` (step, site) are squared z-scores as `relative` gives them, and NaN where there is none."""
        self.metric = recipe.metric
        known = np.flatnonzero(np.isfinite(ratios).any(axis=0))
        self.places = self.metric.middles(sites, supports.centers(sites))[known]
        self.ratios = np.ascontiguousarray(ratios[:, known].T)

    def at(self, where: Supports) -> Floats:
        """The factors (step, support). An area has the mean over its nodes."""
        places = self.metric.places(where)
        out = np.ones((len(places), self.ratios.shape[1]))
        usable = np.flatnonzero(np.isfinite(places).all(axis=1))
        if len(self.places):
            for start in range(0, len(usable), _TILE):
                tile = usable[start : start + _TILE]
                out[tile] = self._at_places(places[tile])
        return supports.average(where, out).T

    @functools.cached_property
    def _index(self) -> Index:
        return Index(self.places, self.metric)

    def _at_places(self, places: Floats) -> Floats:
        """All steps share one search with room for gaps. A step that has too many there searches on its own."""
        has_gaps = np.isnan(self.ratios).any()
        out = _smoothed(self._index, self.ratios, places, (3 if has_gaps else 1) * (NEIGHBORS + 1))
        for step in np.flatnonzero(np.isnan(out).any(axis=0)):
            rest = np.flatnonzero(np.isnan(out[:, step]))
            present = np.flatnonzero(np.isfinite(self.ratios[:, step]))
            out[rest, step] = 1.0
            if present.size:
                index = Index(self.places[present], self.metric)
                out[rest, step] = _smoothed(index, self.ratios[present, step, None], places[rest], NEIGHBORS + 1)[:, 0]
        return out


def _smoothed(index: Index, ratios: Floats, places: Floats, count: int) -> Floats:
    sites, _ = index.nearest(places, min(count, len(ratios)))
    sites = np.ascontiguousarray(sites, np.int32)
    return smooth(sites, index.distances(places, sites) ** 2, ratios, NEIGHBORS, _PRIOR)


@dataclasses.dataclass(frozen=True, eq=False)
class LeftOut:
    """The factors of sites that are left out, among steps without gaps. Nothing of a site's own value is in them."""

    recipe: Recipe
    data: Observations  # of one variable
    held: Integers
    exclusion: Floats  # as `Exclusion` makes it

    @functools.cached_property
    def _index(self) -> Index:
        sites = self.data.supports
        return Index(self.recipe.metric.middles(sites, supports.centers(sites)), self.recipe.metric)

    @functools.cached_property
    def near(self) -> Neighbors:
        """The sites whose errors count."""
        return Neighbors(*self._index.nearest(self._index.places[self.held], NEIGHBORS + 1, exclusion=self.exclusion))

    def factors(self, errors: Floats, variances: Floats, level: Floats) -> Floats:
        """The factors (step, held).

        `errors` and `variances` (step, site) are those of leaving out one site at a time, and are read only at the
        held sites and at `near`.
        """
        sites, counts = self.near[:2]
        deviations = np.sqrt(np.maximum(variances[:, sites], 1e-200))
        own_deviations = np.sqrt(np.maximum(variances[:, self.held, None], 1e-200))
        # A neighbour was predicted from the held site too. Without that, its z-score is (z − ρ z₀) / √(1 − ρ²).
        links = np.clip(-self._weights() * deviations / own_deviations, -0.99, 0.99)
        scores = errors[:, sites] / deviations - links * errors[:, self.held, None] / own_deviations
        ratios = scores**2 / (1 - links**2) / np.where(level > 0, level, np.nan)[:, None, None]

        squared = self._index.distances(self._index.places[self.held], sites) ** 2
        edge = np.where((counts > NEIGHBORS) & (squared[:, -1] > 0), squared[:, -1], np.inf)
        weights = (1 - squared / edge[:, None]) ** 2 * (np.arange(NEIGHBORS + 1) < counts[:, None])
        weights = weights * np.isfinite(ratios)
        return np.asarray(((weights * np.nan_to_num(ratios)).sum(axis=2) + _PRIOR) / (weights.sum(axis=2) + _PRIOR))

    def _weights(self) -> Floats:
        """What each of `near` counts for in a held site's estimate from all others. It is 0 where no table can tell."""
        covariance = self.recipe.covariance
        if type(covariance) is not Covariance or not supports.all_points(self.data.supports):
            return np.zeros(self.near.sites.shape)
        data = dataclasses.replace(self.data, drift=np.ones((1, self.data.values.shape[1], 1)))
        if covariance.variables > 1:  # each variable's mean has a column of its own, and here there is only one
            data = dataclasses.replace(data, drift=data.drift[..., :0])
        itself = Exclusion.indices(self.held, self.held + 1)
        nearest = Neighbors(*self._index.nearest(self._index.places[self.held], NEIGHBORS + 1, exclusion=itself))
        (solution,) = local_weights(covariance, data, site_targets(covariance, data, self.held), nearest)
        is_same = self.near.sites[:, :, None] == nearest.sites[:, None]
        return np.asarray(np.einsum("hnr,hr->hn", is_same, np.nan_to_num(solution.weights)))
