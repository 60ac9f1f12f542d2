"""Finding, across the parts, the sites that `rescale=True` leaves out: every so-manyth in the order of all."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xgeostat._types import Array, Booleans, Floats, Integers
from xgeostat.geometry import supports
from xgeostat.methods import ranks
from xgeostat.methods.kriging.parts.part import Part
from xgeostat.methods.kriging.predictor import evenly_left_out
from xgeostat.methods.observations import Observations
from xgeostat.methods.solvers.local import LocalSystem
from xgeostat.methods.solvers.recipe import Recipe

# The solvers' limits on the share of missing sites are whole multiples of one in this many.
_MINIATURE_SITES = 1000


class Pool(NamedTuple):
    """The sites that are drawn from."""

    cuts: Array
    has_gaps: Booleans  # at these steps they include the sites without a value
    most: list[int | None]  # how many are drawn at each step


class Draw(NamedTuple):
    """Where the drawn sites of each step are to be found."""

    pool: Pool
    bins: list[Booleans]
    ranks: list[Integers]  # among the sites in those bins


class Candidates(NamedTuple):
    """The sites of one part that lie in the wanted bins of one step."""

    sites: Integers
    points: Floats


def cuts_of(part: Part) -> Array:
    return ranks.cuts_of(_keys(part))


def sizes_of(part: Part) -> Integers:
    """The number of values at each step, and then that of the sites."""
    return np.append(part.data.valid.sum(axis=1), len(part))


def find_pool(recipe: Recipe, cuts: Array, sizes: Integers) -> Pool:
    counts = sizes[:-1]
    is_local = counts > recipe.all_up_to
    has_gaps = _share_a_system(
        dataclasses.replace(recipe, tiling=None), np.flatnonzero(is_local), counts, int(sizes[-1])
    )
    return Pool(cuts, has_gaps, [LocalSystem.most_left_out if local else None for local in is_local])


def counts_of(part: Part, pool: Pool) -> Integers:
    """The number (step, bin) of this part's sites in the pool."""
    bins = ranks.bins_of(_keys(part), pool.cuts)
    return np.array([np.bincount(bins[own], minlength=2 * len(pool.cuts) + 1) for own in _members(part, pool)])


def find_draw(pool: Pool, counts: Integers) -> Draw:
    found = [
        ranks.locate(own, evenly_left_out(int(own.sum()), most)) for own, most in zip(counts, pool.most, strict=True)
    ]
    return Draw(pool, [bins for bins, _ in found], [within for _, within in found])


def candidates_of(part: Part, draw: Draw) -> list[Candidates]:
    bins = ranks.bins_of(_keys(part), draw.pool.cuts)
    by_step = zip(_members(part, draw.pool), draw.bins, strict=True)
    chosen = [np.flatnonzero(members & is_wanted[bins]) for members, is_wanted in by_step]
    return [Candidates(sites, part.data.supports.nodes[sites]) for sites in chosen]


def drawn_sites(draw: Draw, parts: Sequence[list[Candidates]]) -> list[list[Integers]]:
    """For each part and step, the sites that are left out."""
    drawn: list[list[Integers]] = [[] for _ in parts]
    for within, candidates in zip(draw.ranks, zip(*parts, strict=True), strict=True):
        sites, points = map(np.concatenate, zip(*candidates, strict=True))
        owners = np.repeat(np.arange(len(parts)), [len(own.sites) for own in candidates])
        chosen = np.lexsort(points.T[::-1])[within]
        for at, own in enumerate(drawn):
            own.append(sites[chosen[owners[chosen] == at]])
    return drawn


def _keys(part: Part) -> Array:
    """Numbers that are in the order of the sites, but for their last coordinate."""
    return np.ascontiguousarray(part.data.supports.nodes[:, :2]).view(complex).ravel()


def _members(part: Part, pool: Pool) -> Booleans:
    return np.asarray(part.data.valid | pool.has_gaps[:, None])


def _share_a_system(recipe: Recipe, steps: Integers, counts: Integers, site_count: int) -> Booleans:
    """Which of the steps, were they whole, would go to a solver that spans steps and so holds the absent sites too.

    The solvers are asked about a miniature that misses the same share of its sites.
    """
    size = _MINIATURE_SITES
    kept = counts * size // max(site_count, 1)
    values = np.where(np.arange(size) < kept[:, None], 0.0, np.nan)
    miniature = Observations(
        supports.from_points(np.zeros((size, 3))), values, np.zeros((1, size)), np.ones((1, size, 1))
    )
    is_claimed = np.zeros(len(counts), bool)
    for solver in recipe.solvers:
        if solver.spans_steps:
            for share in solver.claim(recipe, miniature, steps, counts):
                is_claimed[share.steps] = True
    return is_claimed
