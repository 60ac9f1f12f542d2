"""The cheapest way to a variogram's sums: by FFT, over all pairs, or over samples of the points."""

import dataclasses
import math
from typing import Any

import dask.array as da
import numpy as np
from scipy.spatial import KDTree

from xgeostat._types import Floats, Integers
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.graph import variogram as graph
from xgeostat.graph.chunks import steps_per_chunk
from xgeostat.graph.grid_variogram import RegularGrid, grid_variogram
from xgeostat.inputs.arrays import choose_chunks, coordinate_arrays, lazy
from xgeostat.inputs.observed import Observed
from xgeostat.methods.variograms.binning import Rings
from xgeostat.methods.variograms.reduction import Pairing

_FEWEST_CELLS_FOR_FFT = 1000
_VALUES_PER_TILE = 2**22
#: More points than this are sampled.
MOST_POINTS = 100_000
# Each sample has a quarter of the points of the one before, and serves the bins that it gives this many pairs in all.
_PAIRS_PER_SAMPLE, _LARGEST_SAMPLE = 1e9, 500_000


def table(observed: Observed, pairing: Pairing, pool: bool, seed: int | None) -> tuple[Any, Floats | None]:
    """γ, count and distance (steps unless pooled, *bins, 3), and the share of points sampled for each lag."""
    if (grid := _regular_grid(observed, pairing)) is not None:
        return _by_fft(observed, grid, pairing, pool), None
    if seed is None or observed.site_count <= MOST_POINTS:
        return _by_pairs(observed, pairing, pool), None
    binning, generator = pairing.binning, np.random.default_rng(seed)
    rows: Integers = generator.choice(observed.site_count, min(observed.site_count, _LARGEST_SAMPLE), replace=False)
    if len(observed.spatial_axes.dims) == 1:  # drawn from the sorted sites, so that row order changes nothing
        rows = observed.sites.rows[rows[rows < len(observed.sites)]]
    edges = binning.edges if isinstance(binning, Rings) else np.array([0, binning.reach])
    within = share_within(observed, rows[:5000], edges[1:])
    sizes = (
        len(rows) / 4 ** np.ceil(np.log(np.maximum(len(rows) * np.sqrt(within / 2 / _PAIRS_PER_SAMPLE), 1)) / np.log(4))
    ).astype(int)
    parts = []
    for size in np.unique(sizes)[::-1]:
        served = np.flatnonzero(sizes == size)
        part = Rings(edges[served[0] : served[-1] + 2], binning.cones) if isinstance(binning, Rings) else binning
        parts.append(
            _by_pairs(
                observed.at_rows(np.sort(rows[:size])),
                dataclasses.replace(pairing, binning=part),
                pool,
                within[served[-1]],
            )
        )
    return da.concatenate(parts, axis=-2), sizes / observed.site_count


def sampled(observed: Observed, seed: int | None) -> tuple[Observed, float]:
    """One sample for all bins, if there are very many points, and its share of them."""
    if seed is None or observed.site_count <= MOST_POINTS:
        return observed, 1.0
    rows = np.random.default_rng(seed).permutation(observed.sites.rows)[:MOST_POINTS]
    return observed.at_rows(np.sort(rows)), len(rows) / len(observed.sites)


def described(observed: Observed, shares: Floats | None, seed: int) -> dict[str, Any]:
    sampling = {"sampled": shares is not None} | ({} if shares is None else {"seed": seed})
    return {
        "dimensions": observed.space.dimensions,
        "axes": observed.space.reference.axes,
        **sampling,
        **observed.options(),
    }


def share_within(observed: Observed, rows: Integers, distances: Floats) -> Floats:
    """About which share of all pairs are no farther apart than each distance."""
    tree = KDTree(observed.at_rows(np.sort(rows)).sites.points)
    return np.asarray((tree.count_neighbors(tree, distances) - tree.n + 1) / tree.n**2)


def _by_pairs(observed: Observed, pairing: Pairing, pool: bool, share: float = 1.0) -> Any:
    few = pairing.estimator == "dowd" and not pool
    budget = graph.MEDIAN_STEPS_PER_BLOCK if few else steps_per_chunk(len(observed.sites))
    observations = observed.observations(choose_chunks(observed.step_sizes, {}, budget, [observed.values.variable]))
    return graph.variogram(observations, pairing, observed.transform, pool, share)


def _regular_grid(observed: Observed, pairing: Pairing) -> RegularGrid | None:
    """With its axes in the order z, y, x."""
    reference, binning = observed.space.reference, pairing.binning
    plain = pairing.estimator == "matheron" and pairing.shuffle is None and observed.transform is None
    suited = not reference.angular or (
        isinstance(binning, Rings)
        and not binning.cones
        and reference.axes == 2
        and not observed.spatial_axes.reference.crs
    )
    if isinstance(binning, Rings) and binning.layered:
        return None
    if not plain or not suited or observed.places.shapes is not None or observed.site_count < _FEWEST_CELLS_FOR_FFT:
        return None
    if (steps := observed.places.regular_steps(reference)) is None:
        return None
    axes = [np.asarray(axis.ravel(), float) for axis in coordinate_arrays(observed.dataset, observed.spatial_axes)]
    centers = Lattice(observed.spatial_axes.reference, list(np.ix_(*axes[::-1]))[::-1])
    return RegularGrid(centers, observed.space, np.array(list(steps.values()))[::-1], observed.trend)


def _by_fft(observed: Observed, grid: RegularGrid, pairing: Pairing, pool: bool) -> Any:
    dims = [axis.dims[0] for axis in reversed(observed.places.coordinates)]
    tiles = dict(zip(dims, grid.tile_lengths(pairing.binning.reach), strict=True))
    budget = _VALUES_PER_TILE / min(observed.site_count, math.prod(tiles.values()))
    chunks = choose_chunks(observed.step_sizes, {}, budget, [observed.values.variable]) | tiles
    return grid_variogram(
        grid,
        lazy(observed.values.variable, chunks),
        [lazy(column, chunks) for column in observed.columns],
        pairing.binning,
        pool,
    )
