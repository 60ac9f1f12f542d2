"""Bringing observations into memory for a fit: all of them, or a seeded sample of bounded size."""

import dataclasses
import math
from typing import NamedTuple

import dask
import numpy as np

from xgeostat._types import Array, Floats, Integers
from xgeostat.geometry.thinning import mix
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.graph.snapshots import Snapshot, per_snapshot
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.fitting.moving import MovingSample, on_all_sites
from xgeostat.methods.observations import Observations, merge_coincident, stack
from xgeostat.methods.residuals import equalizing_factors, spreads, transformed
from xgeostat.methods.solvers.vecchia import Mapper
from xgeostat.methods.transforms import Transform, steady_steps

# A bounded sample has no fewer steps than this.
_FEWEST_STEPS = 8
# From this many sites on, two steps are enough.
_MANY_SITES = 20_000
_PATCHES = 12


class Bounds(NamedTuple):
    """How large a bounded sample is."""

    sites: int = 250_000  # at most
    values: int = 9000  # about
    steps: int = 200  # at most


_USUAL_BOUNDS = Bounds()


class _Part(NamedTuple):
    """What one chunk of steps gives to the sample."""

    data: Observations
    had_steady_steps: bool


def load_sample(
    observed: Observed,
    mean: float | None,
    mapper: Mapper,
    *,
    bounded: bool,
    standardized: bool,
    bounds: Bounds = _USUAL_BOUNDS,
) -> Sample:
    """Read the observations for a fit by likelihood: all of them, or if `bounded` a sample of steps and sites.

    Steps without variation, such as dry days, say nothing about the model and are left out. `standardized` scales
    all steps to the same spread.
    """
    if bounded and observed.site_count > bounds.sites:
        observed = observed.at_rows(_patchy_sample(observed, bounds.sites))
    if observed.moves:
        return _of_moving_sensors(observed, mean, mapper, bounded=bounded, standardized=standardized, bounds=bounds)
    site_count = len(observed.sites)
    wanted = _bounded_steps(site_count, bounds) if bounded else math.prod(observed.step_sizes.values())
    chunks = choose_chunks(observed.step_sizes, {}, steps_per_chunk(site_count), [observed.values.variable])
    lazy = observed.observations(chunks, constant=mean is None)
    per_chunk = lazy.per_chunk("fit-sample", _varied_steps, observed.transform, observed.sites.repeats, wanted)
    parts = dask.compute(*per_chunk.to_delayed(optimize_graph=False).ravel())

    data = stack([part.data for part in parts])
    data = data.select(_drawn(data.values, wanted), np.arange(site_count))
    values = data.values - (mean or 0.0)
    if standardized and len(values):
        values = values * equalizing_factors(spreads(data))[:, None]
    names = _column_names(observed)
    steady = any(part.had_steady_steps for part in parts)
    return Sample(dataclasses.replace(data, values=values), observed.space, observed.trend, names, steady, mapper)


def _of_moving_sensors(
    observed: Observed, mean: float | None, mapper: Mapper, *, bounded: bool, standardized: bool, bounds: Bounds
) -> Sample:
    """The sample of `load_sample` where each step has sites of its own."""
    chunks = choose_chunks(observed.step_sizes, {}, steps_per_chunk(observed.site_count), [observed.values.variable])
    lazy = observed.observations(chunks, constant=mean is None)
    per_chunk = per_snapshot("fit-sample", _varied_snapshot, observed.transform, [lazy], own_space=False)
    parts = [
        part for chunk in dask.compute(*per_chunk.to_delayed(optimize_graph=False).ravel()) for part in chunk.parts
    ]
    about = (
        observed.space,
        observed.trend,
        _column_names(observed),
        any(part.had_steady_steps for part in parts),
        mapper,
    )
    steps = [
        part.data.select(np.array([step]), np.flatnonzero(present))
        for part in parts
        for step, present in enumerate(part.data.valid)
    ]
    if not steps:
        return Sample(parts[0].data, *about)

    lots = np.concatenate([_lots(step.values) for step in steps])
    steps = [steps[at] for at in np.argsort(lots, kind="stable")]
    few = _bounded_steps(math.ceil(np.mean([step.values.size for step in steps])), bounds)
    if bounded:
        steps = steps[:few]
    factors = np.ones(len(steps))
    if standardized:
        factors = equalizing_factors(np.concatenate([spreads(step) for step in steps]))
    steps = [
        dataclasses.replace(step, values=(step.values - (mean or 0.0)) * factor)
        for step, factor in zip(steps, factors, strict=True)
    ]
    return MovingSample(on_all_sites(steps[:few]), *about, snapshots=steps if len(steps) > few else ())


def _varied_snapshot(transform: Transform | None, snapshot: Snapshot) -> _Part:
    (data,) = snapshot.parts
    return _varied_steps(data, snapshot.shape, transform, snapshot.sites[0].repeats, len(data.values))


def _column_names(observed: Observed) -> list[str]:
    return [name for covariate in observed.covariates for name in covariate.column_names]


def _bounded_steps(site_count: int, bounds: Bounds) -> int:
    fewest = _FEWEST_STEPS if site_count < _MANY_SITES else 2
    return int(np.clip(bounds.values / site_count, fewest, bounds.steps))


def _drawn(values: Floats, count: int) -> Integers:
    """Steps at random, because a stride can fall in with the seasons."""
    return np.argsort(_lots(values), kind="stable")[:count]


def _lots(values: Floats) -> Array:
    """A random number for each step, which follows from its values alone."""
    return mix(np.nan_to_num(values).view(np.uint64).sum(axis=1))


def _varied_steps(
    data: Observations, steps: tuple[int, ...], transform: Transform | None, repeats: Integers, count: int
) -> _Part:
    """Up to `count` of a chunk's steps that have variation, transformed and with coincident sites merged."""
    steady = steady_steps(data.values)
    varied = np.flatnonzero(~steady & data.valid.any(axis=1))
    data = data.select(varied, np.arange(data.values.shape[1]))
    if len(varied):
        data = merge_coincident(transformed(data, transform), repeats)
    return _Part(data.select(_drawn(data.values, count), np.arange(data.values.shape[1])), bool(steady.any()))


def _patchy_sample(observed: Observed, count: int) -> Integers:
    """The rows of a sample of sites: half from all over, and half in whole patches, which keep the shortest lags."""
    generator = np.random.default_rng(0)
    sizes = list(observed.places.sizes.values())
    half = count // 2
    per_patch = half // _PATCHES
    is_grid = len(sizes) > 1
    if is_grid:
        sides = np.minimum(sizes, round(per_patch ** (1 / len(sizes))))
        corners = generator.integers(0, np.array(sizes) - sides + 1, (_PATCHES, len(sizes)))
        offsets = np.indices(sides).reshape(len(sizes), -1)
        patches = [np.ravel_multi_index(tuple(offsets + corner[:, None]), sizes) for corner in corners]
        scattered = generator.integers(0, observed.site_count, half)
        return np.unique(np.concatenate([scattered, *patches]))

    points = observed.sites.points
    patches = []
    for center in points[generator.integers(0, len(points), _PATCHES)]:
        squared_distances = np.square(points - center).sum(axis=1)
        patches.append(np.argpartition(squared_distances, per_patch)[:per_patch])
    scattered = generator.integers(0, len(points), half)
    return np.unique(observed.sites.rows[np.concatenate([scattered, *patches])])
