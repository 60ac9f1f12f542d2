"""The cheapest way to a variogram's sums: by FFT, over all pairs, or over samples of the points."""

import dataclasses
import math
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import DaskArray, Floats, Integers
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.graph.variograms import variogram as graph
from xgeostat.graph.variograms.grid_variogram import RegularGrid, grid_variogram
from xgeostat.inputs.arrays import choose_chunks, coordinate_arrays, lazy
from xgeostat.inputs.observed import Observed
from xgeostat.methods.variograms.binning import Rings
from xgeostat.methods.variograms.reduction import Pairing

_FEWEST_CELLS_FOR_FFT = 1000
_VALUES_PER_TILE = 2**22
#: More points than this are sampled.
MOST_POINTS = 100_000
# Each sample has a quarter of the points of the one before, and serves the bins that it gives this many pairs in all.
_PAIRS_PER_SAMPLE = 1e9
_LARGEST_SAMPLE = 500_000

#: The options of a variogram, as they are stored with it in JSON.
Record: TypeAlias = dict[str, Any]


def table(observed: Observed, pairing: Pairing, pool: bool, seed: int | None) -> tuple[DaskArray, Floats | None]:
    """The table (steps unless pooled, *bins, 3) of γ, count and distance, and the share of points used for each lag.

    Very many points are sampled, unless `seed` is None. The share is None if they are not.
    """
    grid = _regular_grid(observed, pairing)
    if grid is not None:
        return _by_fft(observed, grid, pairing, pool), None
    if seed is None or observed.site_count <= MOST_POINTS:
        return _by_pairs(observed, pairing, pool), None
    return _by_samples(observed, pairing, pool, seed)


def _by_samples(observed: Observed, pairing: Pairing, pool: bool, seed: int) -> tuple[DaskArray, Floats]:
    """The table from nested samples. Long lags have many pairs, and so can do with the smallest ones."""
    generator = np.random.default_rng(seed)
    rows: Integers = generator.choice(observed.site_count, min(observed.site_count, _LARGEST_SAMPLE), replace=False)
    if len(observed.spatial_axes.dims) == 1:  # drawn from the sorted sites, so that row order changes nothing
        rows = observed.sites.rows[rows[rows < len(observed.sites)]]
    binning = pairing.binning
    edges = binning.edges if isinstance(binning, Rings) else np.array([0, binning.reach])
    within = share_within(observed, rows[:5000], edges[1:])
    excess = np.maximum(len(rows) * np.sqrt(within / 2 / _PAIRS_PER_SAMPLE), 1)
    quarterings = np.ceil(np.log(excess) / np.log(4))
    sizes = (len(rows) / 4**quarterings).astype(int)

    parts = []
    for size in np.unique(sizes)[::-1]:
        first, last = np.flatnonzero(sizes == size)[[0, -1]]
        if isinstance(binning, Rings):
            pairing = dataclasses.replace(pairing, binning=Rings(edges[first : last + 2], binning.cones))
        drawn = observed.at_rows(np.sort(rows[:size]))
        parts.append(_by_pairs(drawn, pairing, pool, within[last]))
    return da.concatenate(parts, axis=-2), sizes / observed.site_count


def sampled(observed: Observed, seed: int | None) -> tuple[Observed, float]:
    """One sample for all bins, if there are very many points, and its share of them."""
    if seed is None or observed.site_count <= MOST_POINTS:
        return observed, 1.0
    rows = np.random.default_rng(seed).permutation(observed.sites.rows)[:MOST_POINTS]
    return observed.at_rows(np.sort(rows)), len(rows) / len(observed.sites)


def described(observed: Observed, shares: Floats | None, seed: int) -> Record:
    """What a variogram records of its data: their space, whether they were sampled, and how they were prepared."""
    record: Record = {
        "dimensions": observed.space.dimensions,
        "axes": observed.space.reference.axes,
        "sampled": shares is not None,
    }
    if shares is not None:
        record["seed"] = seed
    return record | observed.options()


def share_within(observed: Observed, rows: Integers, distances: Floats) -> Floats:
    """About which share of all pairs are no farther apart than each distance."""
    tree = KDTree(observed.at_rows(np.sort(rows)).sites.points)
    return np.asarray((tree.count_neighbors(tree, distances) - tree.n + 1) / tree.n**2)


def _by_pairs(observed: Observed, pairing: Pairing, pool: bool, share: float = 1.0) -> DaskArray:
    has_median_per_step = pairing.estimator == "dowd" and not pool
    budget = graph.MEDIAN_STEPS_PER_CHUNK if has_median_per_step else steps_per_chunk(len(observed.sites))
    chunks = choose_chunks(observed.step_sizes, {}, budget, [observed.values.variable])
    return graph.variogram(observed.observations(chunks), pairing, observed.transform, pool, share)


def _suits_fft(observed: Observed, pairing: Pairing) -> bool:
    """Whether an FFT could give these sums, and would pay, if the data lie on a regular grid."""
    reference = observed.space.reference
    binning = pairing.binning
    sums_plain_squares = pairing.estimator == "matheron" and pairing.shuffle is None and observed.transform is None
    are_many_points = observed.places.shapes is None and observed.site_count >= _FEWEST_CELLS_FOR_FFT
    is_layered = isinstance(binning, Rings) and binning.layered
    if not sums_plain_squares or not are_many_points or is_layered:
        return False
    if not reference.angular:
        return True
    is_omnidirectional = isinstance(binning, Rings) and not binning.cones
    return is_omnidirectional and reference.axes == 2 and not observed.spatial_axes.reference.crs


def _regular_grid(observed: Observed, pairing: Pairing) -> RegularGrid | None:
    """The data's grid with its axes in the order z, y, x, if the sums are best found by FFT."""
    if not _suits_fft(observed, pairing):
        return None
    steps = observed.places.regular_steps(observed.space.reference)
    if steps is None:
        return None
    axes = [np.asarray(axis.ravel(), float) for axis in coordinate_arrays(observed.dataset, observed.spatial_axes)]
    # The coordinates stay in the order x, y, z, but x runs along the last axis.
    coordinates = list(np.ix_(*axes[::-1]))[::-1]
    centers = Lattice(observed.spatial_axes.reference, coordinates)
    return RegularGrid(centers, observed.space, np.array(list(steps.values()))[::-1], observed.trend)


def _by_fft(observed: Observed, grid: RegularGrid, pairing: Pairing, pool: bool) -> DaskArray:
    dims = [axis.dims[0] for axis in reversed(observed.places.coordinates)]
    tiles = dict(zip(dims, grid.tile_lengths(pairing.binning.reach), strict=True))
    budget = _VALUES_PER_TILE / min(observed.site_count, math.prod(tiles.values()))
    chunks = choose_chunks(observed.step_sizes, {}, budget, [observed.values.variable]) | tiles
    values = lazy(observed.values.variable, chunks)
    covariates = [lazy(column, chunks) for column in observed.columns]
    return grid_variogram(grid, values, covariates, pairing.binning, pool)
