"""Fitting the record of an adaptive model: reading a bounded part of a series, choosing what to learn, and learning."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import dask
import numpy as np

from xgeostat._types import Booleans, Floats, Integers
from xgeostat.geometry.neighborhood import Neighborhood
from xgeostat.graph.records import span_length
from xgeostat.graph.tasks import serial_blas
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.reader import with_covariates_as_sources
from xgeostat.inputs.times.series import Series, lone_sites, read_series, why_no_record
from xgeostat.methods.kriging.predictor import Kriging
from xgeostat.methods.observations import Observations, stack
from xgeostat.methods.records import filling, trial
from xgeostat.methods.records.clock import Clock
from xgeostat.methods.records.tiles import PLACES_PER_TILE, Tile
from xgeostat.methods.records.trial import Table, Verdict
from xgeostat.methods.solvers.base import site_targets
from xgeostat.methods.solvers.choice import choose_solvers
from xgeostat.methods.solvers.recipe import Recipe, Request
from xgeostat.models import internal
from xgeostat.models.adaptive.record import MOST_STORED, LearntPlaces, SeriesRecord
from xgeostat.models.base import Model

# A record that is stored learns from about this many values, within these numbers of steps, and in runs of steps.
_VALUES = 200_000
_FEWEST_STEPS = 384
_MOST_STEPS = 1024
_RUN = 24
# Of more places than this, the trial takes a few tiles: the fullest among some more.
_MOST_IN_ONE_TRIAL = 500
_TRIED_TILES = 2
_READ_TILES = 8


class _Sample(NamedTuple):
    """Observations on the Gaussian scale, in rising time."""

    data: Observations
    clock: Clock
    sites: Integers  # where each stands among the sites that have a position of their own


def fit_record(observed: Observed, model: Model, *, rescale: bool | str, inflation: float) -> Verdict:
    """What each place's own record adds to a spatial model, which is in the data's unit of length."""
    if math.prod(observed.step_sizes.values()) < filling.FEWEST:
        return Verdict(None, [])
    if reason := why_no_record(observed):
        return Verdict(None, [f"Nothing was learnt of each place's own record, since {reason}."])
    observed = with_covariates_as_sources(observed, internal.sources(model))
    series = read_series(observed)
    lone = lone_sites(observed.sites)
    if min(len(series.order), len(lone)) < filling.FEWEST:
        return Verdict(None, [trial.TOO_SHORT])

    is_stored = len(lone) <= MOST_STORED and math.prod(observed.step_sizes.values()) == len(series.order)
    tiles = _trial_tiles(observed.sites.points[lone])
    if is_stored:
        sites = np.arange(len(lone))
        steps = _runs_of_steps(len(series.order), int(np.clip(_VALUES / len(lone), _FEWEST_STEPS, _MOST_STEPS)))
    else:
        sites = np.unique(np.concatenate([tile.indices for tile in tiles]))
        steps = _middle_steps(len(series.order), span_length(observed.site_count))
    sample = _read(observed, series, steps, lone, sites)

    solvers = choose_solvers(Request(model, MOST_STORED))
    recipe = Recipe(
        model, observed.space, observed.trend, None, Neighborhood(), solvers, rescale=rescale, inflation=inflation
    )
    step = None if series.clock.phases is None else series.clock.spacing
    warp = filling.warp_of_all_steps(observed.transform)
    with serial_blas():
        record, notes = trial.choose(_fullest_tables(sample, tiles, recipe), step, warp)
        if record is None:
            return Verdict(None, notes)
        places = _learn(record, sample) if is_stored else None
    if places is None:
        notes.append("The model holds only these choices. Each call learns of the places anew, from its own data.")
    record = dataclasses.replace(
        record,
        variable=observed.name,
        units=observed.units,
        length_unit=observed.space.reference.length_unit,
        places=places,
    )
    return Verdict(record, notes)


def _trial_tiles(points: Floats) -> list[Tile]:
    whole = Tile.of_all(points)
    if len(points) <= _MOST_IN_ONE_TRIAL:
        return [whole]
    regions = whole.split(max(PLACES_PER_TILE, math.ceil(len(points) / _READ_TILES)))
    return [region.central(PLACES_PER_TILE) for region in regions]


def _runs_of_steps(count: int, most: int) -> Integers:
    """All steps, or runs from all over. Each starts at random in its stretch, since a stride can match the seasons."""
    if count <= most:
        return np.arange(count)
    edges = np.linspace(0, count, most // _RUN + 1).astype(int)
    starts = np.random.default_rng(0).integers(edges[:-1], edges[1:] - _RUN + 1)
    return np.ravel(starts[:, None] + np.arange(_RUN))


def _middle_steps(count: int, most: int) -> Integers:
    first = max(0, (count - most) // 2)
    return np.arange(first, min(count, first + most))


def _read(observed: Observed, series: Series, steps: Integers, lone: Integers, sites: Integers) -> _Sample:
    """Read these steps at `lone[sites]`. Of several series, it is the middle one."""
    chosen = {dim: np.array([size // 2]) for dim, size in observed.step_sizes.items()}
    chosen[series.dim] = series.order[steps]
    part = observed.with_steps(observed.step_dims, chosen).at_rows(observed.sites.rows[lone[sites]])
    blocks = part.observations(part.step_sizes).blocks()
    data = stack([chunk.data for chunk in dask.compute(*blocks.to_delayed(optimize_graph=False).ravel())])
    is_telling = data.valid.any(axis=1)
    if observed.transform is not None:
        is_telling &= ~filling.dry_steps(data.values)
    data = data.of_steps(np.flatnonzero(is_telling))
    data = dataclasses.replace(data, values=filling.on_gaussian_scale(data.values, observed.transform))
    return _Sample(data, series.clock.at(steps[is_telling]), sites)


def _fullest_tables(sample: _Sample, tiles: Sequence[Tile], recipe: Recipe) -> list[Table]:
    """The tables of a few tiles that lie far apart, among those that have at least half the values of the fullest."""
    tables = []
    for tile in tiles:
        order = np.argsort(tile.indices)
        data = sample.data.of_sites(np.searchsorted(sample.sites, tile.indices[order]))
        rival = functools.partial(_kriged, recipe, data)
        tables.append(Table(data.values, data.supports.nodes, sample.clock, order < tile.own, rival))
    counts = [np.isfinite(table.values[:, table.judged]).sum() for table in tables]
    full = [table for table, count in zip(tables, counts, strict=True) if count and 2 * count >= max(counts)]
    if len(full) <= _TRIED_TILES:
        return full
    return [full[int((at + 0.5) * len(full) / _TRIED_TILES)] for at in range(_TRIED_TILES)]


def _kriged(recipe: Recipe, data: Observations, steps: Integers, hidden: Booleans) -> Floats:
    """Estimates and variances (2, step, place) of hidden values, by the spatial model alone."""
    out = np.empty((2, *hidden.shape))
    everywhere = np.arange(hidden.shape[1])
    part = data.of_steps(steps)
    errors = part.errors + recipe.model.error_variance
    where = recipe.covariance.attach(part.supports)
    part = dataclasses.replace(part, supports=where, values=np.where(hidden, np.nan, part.values), errors=errors)
    found = Kriging(recipe, part).predict(site_targets(recipe.covariance, part, everywhere), hidden)
    out[0] = found.estimate
    out[1] = found.variance + errors
    return out


def _learn(record: SeriesRecord, sample: _Sample) -> LearntPlaces:
    """What is learnt of the places that have a value, rounded as it is stored, so that its JSON gives the same maps."""
    known = filling.recorded_places(sample.data.values)
    places = filling.learn(record, sample.data.values[:, known], sample.data.supports.nodes[known], sample.clock)
    return LearntPlaces.from_entry(places.to_entry())
