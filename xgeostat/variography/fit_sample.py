"""Bringing observations into memory for a fit: all of them, or a seeded sample of bounded size."""

import dataclasses
import math

import dask
import numpy as np

from xgeostat._types import Floats, Integers
from xgeostat.geometry.thinning import mix
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.inputs.arrays import choose_chunks
from xgeostat.inputs.observed import Observed
from xgeostat.methods.fitting.maximum_likelihood import Sample
from xgeostat.methods.observations import Observations, merge_coincident, stack
from xgeostat.methods.residuals import residuals, transformed
from xgeostat.methods.solvers.vecchia import Mapper
from xgeostat.methods.transforms import Transform, steady_steps

# A bounded sample has about this many values, in no fewer and no more steps than these.
_VALUES, _FEWEST_STEPS, _MOST_STEPS = 9000, 8, 200
_MOST_SITES, _PATCHES = 250_000, 12


def load_sample(observed: Observed, mean: float | None, mapper: Mapper, *, bounded: bool, standardized: bool) -> Sample:
    """Steps without variation, such as dry days, say nothing about the model and are left out."""
    if bounded and observed.site_count > _MOST_SITES:
        observed = observed.at_rows(_patchy_sample(observed))
    chunks = choose_chunks(observed.step_sizes, {}, steps_per_chunk(len(observed.sites)), [observed.values.variable])
    total = math.prod(observed.step_sizes.values())
    wanted = (
        int(np.clip(_VALUES / len(observed.sites), _FEWEST_STEPS * (len(observed.sites) < 20_000) or 2, _MOST_STEPS))
        if bounded
        else total
    )
    arguments = observed.transform, observed.sites.repeats, wanted
    blocks = observed.observations(chunks, constant=mean is None).per_chunk("fit-sample", _varied_steps, *arguments)
    parts = dask.compute(*blocks.to_delayed(optimize_graph=False).ravel())
    data, steady = stack([part for part, _ in parts]), any(steady for _, steady in parts)
    data = data.select(_drawn(data.values, wanted), np.arange(len(observed.sites)))
    values = data.values - (mean or 0.0)
    if standardized and len(values):
        left = residuals(data)
        spread = np.array([np.std(row[np.isfinite(row)]) if np.isfinite(row).sum() > 1 else 0.0 for row in left])
        values = values * np.where(spread > 0, np.sqrt(np.mean(spread**2)) / np.maximum(spread, 1e-300), 1.0)[:, None]
    names = [name for covariate in observed.covariates for name in covariate.column_names]
    return Sample(dataclasses.replace(data, values=values), observed.space, observed.trend, names, steady, mapper)


def _drawn(values: Floats, count: int) -> Integers:
    """Steps at random, because a stride can fall in with the seasons. A step's lot follows from its values alone."""
    return np.argsort(mix(np.nan_to_num(values).view(np.uint64).sum(axis=1)), kind="stable")[:count]


def _varied_steps(
    data: Observations, steps: tuple[int, ...], transform: Transform | None, repeats: Integers, count: int
) -> tuple[Observations, bool]:
    steady = steady_steps(data.values)
    data = data.select(np.flatnonzero(~steady & data.valid.any(axis=1)), np.arange(data.values.shape[1]))
    data = merge_coincident(transformed(data, transform), repeats) if len(data.values) else data
    return data.select(_drawn(data.values, count), np.arange(data.values.shape[1])), bool(steady.any())


def _patchy_sample(observed: Observed) -> Integers:
    """Places from all over, and whole patches, which keep the shortest lags."""
    generator, sizes = np.random.default_rng(0), list(observed.places.sizes.values())
    patch = _MOST_SITES // 2 // _PATCHES
    if len(sizes) > 1:
        sides = np.minimum(sizes, round(patch ** (1 / len(sizes))))
        corners = generator.integers(0, np.array(sizes) - sides + 1, (_PATCHES, len(sizes)))
        patches = [
            np.ravel_multi_index(tuple(np.indices(sides).reshape(len(sizes), -1) + corner[:, None]), sizes)
            for corner in corners
        ]
        return np.unique(np.concatenate([generator.integers(0, observed.site_count, _MOST_SITES // 2), *patches]))
    points, rows = observed.sites.points, observed.sites.rows
    centers = points[generator.integers(0, len(points), _PATCHES)]
    patches = [np.argpartition(np.square(points - center).sum(axis=1), patch)[:patch] for center in centers]
    return np.unique(rows[np.concatenate([generator.integers(0, len(points), _MOST_SITES // 2), *patches])])
