"""The variogram graph of a regular grid: one task for each pair of tiles that are within reach of each other."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from dask.array.core import slices_from_chunks

from xgeostat._types import Floats
from xgeostat.geometry.areas.lattice import Lattice
from xgeostat.geometry.space import EARTH_RADIUS, Space
from xgeostat.graph.observations import flatten
from xgeostat.graph.remap import Window, cut
from xgeostat.graph.tasks import chunk_key, task, total
from xgeostat.graph.variogram import assemble
from xgeostat.methods.observations import drift_columns
from xgeostat.methods.variograms.binning import Rings, Squares
from xgeostat.methods.variograms.grid_sums import plane_sums, sphere_sums
from xgeostat.methods.variograms.reduction import finish
from xgeostat.status import is_present


@dataclass(frozen=True, eq=False)
class RegularGrid:
    """On the sphere, the axes are latitude, which may be uneven, and longitude."""

    centers: Lattice
    space: Space
    steps: Floats  # (axis, 3): from one cell to the next
    trend: int

    def tile_lengths(self, reach: float) -> list[int]:
        shape = self.centers.shape
        if self.space.reference.angular:
            return [max(8, 2**17 // shape[1]), shape[1]]
        # Pairs of tiles cost far more than one tile, so a long reach is worth the memory of large ones.
        cells = reach / np.linalg.norm(self.steps, axis=1).max()
        side = (2**24 if cells > 512 else 2**22) ** (1 / len(shape))
        return [math.ceil(size / math.ceil(size / side)) for size in shape]


def grid_variogram(grid: RegularGrid, values: Any, covariates: list[Any], binning: Rings | Squares, pool: bool) -> Any:
    """As `variogram`, from arrays (steps, grid) that are chunked into tiles."""
    step_axes = values.ndim - len(grid.steps)
    windows, tiles = slices_from_chunks(values.chunks[step_axes:]), list(np.ndindex(*values.numblocks[step_axes:]))
    shared, arrays = (
        task(grid, traverse=False),
        [(array, array.to_delayed(optimize_graph=False)) for array in (values, *covariates)],
    )

    def residuals(steps: tuple[int, ...]) -> list[Any]:
        blocks = [[delayed[chunk_key(array, steps + tile)[1:]] for array, delayed in arrays] for tile in tiles]
        fit = None
        if grid.trend or covariates:
            fit = task(_coefficients)(
                total(
                    [task(_normal_equations)(shared, window, *own) for window, own in zip(windows, blocks, strict=True)]
                )
            )
        return [task(_residuals)(shared, window, fit, *own) for window, own in zip(windows, blocks, strict=True)]

    pairs = [
        pair
        for pair in itertools.combinations_with_replacement(range(len(tiles)), 2)
        if _within_reach(grid, windows[pair[0]], windows[pair[1]], binning.reach)
    ]

    def table(indices: list[tuple[int, ...]]) -> Any:
        parts = [
            task(_sums)(shared, windows[a], windows[b], left[a], None if a == b else left[b], binning, pool)
            for left in map(residuals, indices)
            for a, b in pairs
        ]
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


def _columns(grid: RegularGrid, window: Window, values: Any, *covariates: Any) -> tuple[Floats, Floats]:
    """The values (step, cell), NaN where they or a covariate are missing, and the drift (step or 1, cell, column)."""
    steps, places = values.shape[: -len(window)], values.shape[-len(window) :]
    rows = flatten(values, steps, places)
    points = grid.space.embed([cut(axis, window) for axis in grid.centers.coordinates], grid.centers.reference)
    drift = drift_columns(
        grid.space.monomials(points, grid.trend), [flatten(block, steps, places) for block in covariates]
    )
    return np.where(is_present(rows) & is_present(drift).all(axis=2), rows, np.nan), drift


def _normal_equations(grid: RegularGrid, window: Window, *blocks: Any) -> Floats:
    rows, drift = _columns(grid, window, *blocks)
    tables = (np.column_stack([drift[min(step, len(drift) - 1)], row])[~np.isnan(row)] for step, row in enumerate(rows))
    return np.array([table.T @ table for table in tables])


def _coefficients(equations: Floats) -> Floats:
    scales = np.sqrt(np.einsum("sii->si", equations)[:, :-1]) + 1e-300
    matrices = equations[:, :-1, :-1] / scales[:, None] / scales[..., None]
    return np.asarray(
        np.einsum("sij,sj->si", np.linalg.pinv(matrices, 1e-14, True), equations[:, :-1, -1] / scales) / scales
    )


def _residuals(grid: RegularGrid, window: Window, coefficients: Floats | None, values: Any, *covariates: Any) -> Floats:
    shape = (-1, *values.shape[-len(window) :])
    if coefficients is None:
        return np.where(is_present(values), np.asarray(values, float), np.nan).reshape(shape)
    rows, drift = _columns(grid, window, values, *covariates)
    return np.asarray(rows - (drift @ coefficients[..., None])[..., 0]).reshape(shape)


def _sums(
    grid: RegularGrid, here: Window, there: Window, one: Floats, other: Floats | None, binning: Any, pool: bool
) -> Floats:
    if grid.space.reference.angular:
        return sphere_sums(
            one, other, (_latitudes(grid, here), _latitudes(grid, there)), grid.steps[1, 0], binning, pool
        )
    return plane_sums(
        one, other, np.array([b.start - a.start for a, b in zip(here, there, strict=True)]), grid.steps, binning, pool
    )
