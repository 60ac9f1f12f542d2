"""Kriging from the pieces of the parts that lie around some targets, as if from all observations."""

import dataclasses
from typing import NamedTuple

import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.methods.kriging import local_factors
from xgeostat.methods.kriging.local_factors import LocalFactors
from xgeostat.methods.kriging.parts.part import Part, assemble, sites_of_piece
from xgeostat.methods.kriging.predictor import Kriging
from xgeostat.methods.solvers.recipe import Recipe
from xgeostat.methods.transforms import steady_steps
from xgeostat.methods.warps import Warp


class Surroundings(NamedTuple):
    """All that one group of targets can need."""

    pieces: list[Part]  # one of each part, in their order
    counts: Integers  # of the observations at each step, in all parts together
    ends: Floats  # of those observations' values


class PartialKriging(Kriging):
    """Kriges the targets that the surroundings were cut for."""

    def __init__(self, recipe: Recipe, around: Surroundings, warp: Warp, levels: Floats | None) -> None:
        """`levels` are the typical squared z-scores of whole steps, if the recipe rescales."""
        data, sites = assemble([piece.data for piece in around.pieces])
        self._ends = around.ends
        self._levels = levels
        self._squares = np.hstack([piece.squares for piece in around.pieces])[:, sites.rows]
        super().__init__(recipe.step_by_step(), data, warp, around.counts)

    def value_ends(self) -> Floats:
        return self._ends

    def rescaling(self, recipe: Recipe) -> tuple[Floats, list[LocalFactors]]:
        assert self._levels is not None
        factors = np.where(steady_steps(self._ends), 0.0, self._levels)[:, None]
        if recipe.rescale != "local":
            return factors * recipe.inflation, []
        local = LocalFactors(recipe, self.data.supports, local_factors.relative(self._squares, self._levels))
        return factors * (local_factors.ALLOWANCE * recipe.inflation), [local]


def squared_scores(recipe: Recipe, around: Surroundings, own: int, wanted: Booleans) -> Floats:
    """The squared z-scores (step, site) of leaving out the `wanted` sites of one piece, and NaN for its others."""
    pieces = [piece.data for piece in around.pieces]
    data, sites = assemble(pieces)
    positions = sites_of_piece(sites, pieces, own)
    is_wanted = np.zeros(data.values.shape, bool)
    is_wanted[:, positions] = wanted
    plain = dataclasses.replace(recipe.step_by_step(), rescale=False, tiling=None)
    kriging = Kriging(plain, data, counts=around.counts)
    squares = np.full(data.values.shape, np.nan)
    for share in kriging.shares:
        chosen = np.flatnonzero(is_wanted[np.ix_(share.steps, share.sites)].any(axis=0))
        if chosen.size:
            squares[np.ix_(share.steps, share.sites[chosen])] = kriging.squared_scores(share, chosen)
    return np.where(wanted, squares[:, positions], np.nan)
