"""The level by which a step's variances are rescaled, as a reduction over its parts.

Each part leaves out its own sites, which are then a group of targets like any other.
"""

import operator

import numpy as np
from dask.task_spec import List, TaskRef

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.reach import gathered_balls
from xgeostat.graph.parts.supply import Groups, Links, add_supply
from xgeostat.graph.step_layer import StepLayer
from xgeostat.methods import ranks
from xgeostat.methods.kriging import local_factors
from xgeostat.methods.kriging.parts import left_out
from xgeostat.methods.kriging.parts.needs import Balls
from xgeostat.methods.kriging.parts.part import Part
from xgeostat.methods.kriging.parts.predictor import Surroundings, squared_scores
from xgeostat.methods.kriging.predictor import mean_squares
from xgeostat.methods.solvers.recipe import Recipe


def add_step_levels(layer: StepLayer, recipe: TaskRef, parts: list[TaskRef], links: Links) -> TaskRef:
    """Tasks that find the levels for `rescale=True`. `links` has the parts beside each part, itself included."""
    cuts = layer.reduce("all-site-cuts", ranks.joined_cuts, layer.each("site-cuts", left_out.cuts_of, parts))
    sizes = layer.reduce("all-site-sizes", sum, layer.each("site-sizes", left_out.sizes_of, parts))
    pool = layer.once("site-pool", left_out.find_pool, recipe, cuts, sizes)
    counts = layer.reduce("all-site-counts", sum, layer.each("site-counts", left_out.counts_of, parts, pool))
    draw = layer.once("site-draw", left_out.find_draw, pool, counts)
    candidates = layer.each("site-candidates", left_out.candidates_of, parts, draw)
    drawn = layer.once("sites-drawn", left_out.drawn_sites, draw, List(*candidates))
    wanted = [layer.add("sites-left-out", (at,), _as_mask, part, drawn, at) for at, part in enumerate(parts)]
    squares = _add_squares(layer, recipe, parts, links, wanted)
    return layer.once("levels", _mean_squares, List(*layer.each("found-squares", _found, squares)))


def add_local_levels(
    layer: StepLayer, recipe: TaskRef, parts: list[TaskRef], links: Links
) -> tuple[TaskRef, list[TaskRef]]:
    """The same for `rescale="local"`. It also gives the parts with the squared z-scores of all their sites."""
    wanted = layer.each("sites-left-out", operator.attrgetter("data.valid"), parts)
    squares = _add_squares(layer, recipe, parts, links, wanted)
    levels = None
    for turn in range(local_factors.LEVEL_ROUNDS):
        sums = [layer.add("capped-squares", (turn, at), _capped_sums, own, levels) for at, own in enumerate(squares)]
        levels = layer.add("levels", (turn,), local_factors.level_of, List(*sums))
    assert levels is not None
    scored = [layer.add("scored-part", (at,), Part.with_squares, parts[at], own) for at, own in enumerate(squares)]
    return levels, scored


def _add_squares(
    layer: StepLayer, recipe: TaskRef, parts: list[TaskRef], links: Links, wanted: list[TaskRef]
) -> list[TaskRef]:
    """Tasks that give the squared z-scores (step, site) of each part, where its mask in `wanted` is true."""
    balls = [layer.add("left-out-balls", (at,), _balls, recipe, part, wanted[at]) for at, part in enumerate(parts)]
    supplies = add_supply(layer, recipe, parts, Groups("left-out", List(*balls), links))
    return [
        layer.add("leave-out", (at,), _squares, recipe, around, at, parts[at], wanted[at])
        for at, around in enumerate(supplies)
    ]


def _as_mask(part: Part, drawn: list[list[Integers]], at: int) -> Booleans:
    wanted = np.zeros(part.data.values.shape, bool)
    for row, sites in zip(wanted, drawn[at], strict=True):
        row[sites] = True
    return wanted & part.data.valid


def _balls(recipe: Recipe, part: Part, wanted: Booleans) -> Balls:
    return Balls(*gathered_balls(recipe.metric(part.data.supports.nodes[wanted.any(axis=0)])))


def _squares(recipe: Recipe, around: Surroundings, at: int, part: Part, wanted: Booleans) -> Floats:
    if not wanted.any():
        return np.full(wanted.shape, np.nan)
    pieces = [*around.pieces[:at], part, *around.pieces[at + 1 :]]
    squares = squared_scores(recipe, around._replace(pieces=pieces), at, wanted)
    if recipe.rescale == "local":
        squares[around.counts <= recipe.neighborhood.min_points] = np.nan
    return squares


def _found(squares: Floats) -> list[Floats]:
    """Each step's squares as (1, site) without its gaps, or the round-off of a sum would depend on the other steps."""
    return [row[None, ~np.isnan(row)] for row in squares]


def _mean_squares(parts: list[list[Floats]]) -> Floats:
    return np.concatenate([mean_squares(np.hstack(rows)) for rows in zip(*parts, strict=True)])


def _capped_sums(squares: Floats, levels: Floats | None) -> Floats:
    rows = enumerate(_found(squares))
    return np.hstack([local_factors.capped_sums(row, None if levels is None else levels[[at]]) for at, row in rows])
