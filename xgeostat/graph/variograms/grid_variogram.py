"""The variogram graph of a regular grid: one task for each pair of tiles that are within reach of each other."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from dask.array.core import slices_from_chunks

from xgeostat._types import Array, DaskArray, Delayed, Floats
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.space import EARTH_RADIUS, Space
from xgeostat.graph.areas.remap import Window, cut
from xgeostat.graph.observations import flatten
from xgeostat.graph.tasks import chunk_index, task, total
from xgeostat.graph.variograms.variogram import Index, assemble
from xgeostat.methods.observations import drift_columns
from xgeostat.methods.variograms.binning import Rings, Squares
from xgeostat.methods.variograms.grid_sums import plane_sums, sphere_sums
from xgeostat.methods.variograms.reduction import finish
from xgeostat.status import is_present


@dataclass(frozen=True, eq=False)
class RegularGrid:
    """An evenly spaced grid. On the sphere, the axes are latitude, which may be uneven, and longitude."""

    centers: Lattice
    space: Space
    steps: Floats  # (axis, 3): from one cell to the next
    trend: int

    def tile_lengths(self, reach: float) -> list[int]:
        """The number of cells in a tile along each axis, for lags up to `reach`."""
        shape = self.centers.shape
        if self.space.reference.angular:
            return [max(8, 2**17 // shape[1]), shape[1]]
        # Pairs of tiles cost far more than one tile, so a long reach is worth the memory of large ones.
        cells = reach / np.linalg.norm(self.steps, axis=1).max()
        side = (2**24 if cells > 512 else 2**22) ** (1 / len(shape))
        return [math.ceil(size / math.ceil(size / side)) for size in shape]


def grid_variogram(
    grid: RegularGrid, values: DaskArray, covariates: list[DaskArray], binning: Rings | Squares, pool: bool
) -> DaskArray:
    """The table (steps unless pooled, *bins, 3) of γ, count and distance, from arrays (steps, grid) in tiles."""
    step_axes = values.ndim - len(grid.steps)
    windows = slices_from_chunks(values.chunks[step_axes:])
    tiles = list(np.ndindex(*values.numblocks[step_axes:]))
    shared = task(grid, traverse=False)
    arrays = [(array, array.to_delayed(optimize_graph=False)) for array in (values, *covariates)]
    pairs = [
        (one, other)
        for one, other in itertools.combinations_with_replacement(range(len(tiles)), 2)
        if _within_reach(grid, windows[one], windows[other], binning.reach)
    ]

    def inputs(index: Index) -> list[Delayed]:
        """The values and the covariates of one chunk."""
        return [delayed[chunk_index(array, index)] for array, delayed in arrays]

    def residuals(steps: Index) -> list[Delayed]:
        """Each tile's residuals from a trend that is fitted to all tiles."""
        per_tile = [(window, inputs(steps + tile)) for window, tile in zip(windows, tiles, strict=True)]
        coefficients = None
        if grid.trend or covariates:
            equations = total([task(_normal_equations)(shared, window, *own) for window, own in per_tile])
            coefficients = task(_coefficients)(equations)
        return [task(_residuals)(shared, window, coefficients, *own) for window, own in per_tile]

    def table(indices: list[Index]) -> Delayed:
        parts = []
        for steps in indices:
            left = residuals(steps)
            for one, other in pairs:
                second = None if one == other else left[other]
                parts.append(task(_sums)(shared, windows[one], windows[other], left[one], second, binning, pool))
        return task(finish)(total(parts), "matheron", None)

    return assemble(table, values.chunks[:step_axes], binning.shape, pool)


def _latitudes(grid: RegularGrid, window: Window) -> Floats:
    return np.asarray(cut(grid.centers.coordinates[1], window).ravel())


def _within_reach(grid: RegularGrid, one: Window, other: Window, reach: float) -> bool:
    if grid.space.reference.angular:
        apart = np.abs(np.subtract.outer(_latitudes(grid, one), _latitudes(grid, other))).min()
        return bool(2 * EARTH_RADIUS * np.sin(np.radians(apart) / 2) <= reach)
    gaps = [max(0, a.start - b.stop + 1, b.start - a.stop + 1) for a, b in zip(one, other, strict=True)]
    return bool(np.linalg.norm(gaps @ np.abs(grid.steps)) <= reach)


def _columns(grid: RegularGrid, window: Window, values: Array, *covariates: Array) -> tuple[Floats, Floats]:
    """The values (step, cell), NaN where they or a covariate are missing, and the drift (step or 1, cell, column)."""
    steps = values.shape[: -len(window)]
    places = values.shape[-len(window) :]
    rows = flatten(values, steps, places)
    points = grid.space.embed([cut(axis, window) for axis in grid.centers.coordinates], grid.centers.reference)
    monomials = grid.space.monomials(points, grid.trend)
    drift = drift_columns(monomials, [flatten(covariate, steps, places) for covariate in covariates])
    usable = is_present(rows) & is_present(drift).all(axis=2)
    return np.where(usable, rows, np.nan), drift


def _normal_equations(grid: RegularGrid, window: Window, values: Array, *covariates: Array) -> Floats:
    """For each step AᵀA over one tile, where A holds the drift and then the values. Those of tiles add up."""
    rows, drift = _columns(grid, window, values, *covariates)
    equations = []
    for step, row in enumerate(rows):
        own_drift = drift[min(step, len(drift) - 1)]
        table = np.column_stack([own_drift, row])[~np.isnan(row)]
        equations.append(table.T @ table)
    return np.array(equations)


def _coefficients(equations: Floats) -> Floats:
    """Solve the normal equations of each step, with the columns scaled to equal length."""
    scales = np.sqrt(np.einsum("sii->si", equations)[:, :-1]) + 1e-300
    matrices = equations[:, :-1, :-1] / scales[:, None] / scales[..., None]
    right_sides = equations[:, :-1, -1] / scales
    inverses = np.linalg.pinv(matrices, 1e-14, hermitian=True)
    return np.asarray(np.einsum("sij,sj->si", inverses, right_sides) / scales)


def _residuals(
    grid: RegularGrid, window: Window, coefficients: Floats | None, values: Array, *covariates: Array
) -> Floats:
    shape = (-1, *values.shape[-len(window) :])
    if coefficients is None:
        return np.where(is_present(values), np.asarray(values, float), np.nan).reshape(shape)
    rows, drift = _columns(grid, window, values, *covariates)
    return np.asarray(rows - (drift @ coefficients[..., None])[..., 0]).reshape(shape)


def _sums(
    grid: RegularGrid,
    here: Window,
    there: Window,
    one: Floats,
    other: Floats | None,
    binning: Rings | Squares,
    pool: bool,
) -> Floats:
    """The binned sums over the pairs between two tiles, or within one if `other` is None."""
    if grid.space.reference.angular:
        assert isinstance(binning, Rings)
        latitudes = (_latitudes(grid, here), _latitudes(grid, there))
        return sphere_sums(one, other, latitudes, grid.steps[1, 0], binning, pool)
    offset = np.array([second.start - first.start for first, second in zip(here, there, strict=True)])
    return plane_sums(one, other, offset, grid.steps, binning, pool)
