"""Reading `onto`, with its mask and covariates."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.cf.positions import Positions, find_matching_positions
from xgeostat.cf.results import Labels, place_coordinates
from xgeostat.cf.variables import as_dataset, conform, require_numeric
from xgeostat.errors import GeostatError, listing
from xgeostat.graph.kriging import LazyTargets
from xgeostat.operations.covariates import target_columns
from xgeostat.operations.field import Field
from xgeostat.operations.layout import chunk_sizes, in_memory, lazy
from xgeostat.operations.sampling import Source


@dataclass(frozen=True, eq=False)
class Target:
    positions: Positions
    labels: Labels
    coordinates: list[xr.Variable]
    mask: xr.Variable
    covariates: list[xr.Variable]

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: self.labels.coordinates.sizes[dim] for dim in self.positions.dims}

    def lazy(self, chunks: Mapping[Hashable, int]) -> LazyTargets:
        return LazyTargets(
            self.positions.reference,
            chunk_sizes(chunks, self.sizes),
            [lazy(axis, chunks) for axis in self.coordinates],
            lazy(self.mask, chunks),
            [lazy(covariate, chunks) for covariate in self.covariates],
        )


def read_target(onto: Any, field: Field, mask: Any) -> Target:
    dataset = as_dataset(onto)
    positions = find_matching_positions(dataset, field.positions)
    if empty := [dim for dim in positions.dims if not dataset.sizes[dim]]:
        raise GeostatError(f"The target is empty along {listing(empty)}. Check the selection, and its order in slices.")
    places, dims = place_coordinates(dataset, positions), field.step_dims + positions.dims
    labels = Labels.join(field.values, field.steps, places, dims, field.dataset, dataset)
    coordinates = [dataset.variables[name] for name in positions.names]
    _require_plausible(field, positions, coordinates)
    # A dimension without labels is absent from the coordinates, and its size is needed all the same.
    frame = labels.coordinates.assign(
        {f"_{dim}": (dim, np.empty(size, bool)) for dim, size in field.step_sizes.items()}
    )

    def sampled(grid: Source, column: xr.DataArray, categorical: bool) -> xr.DataArray:
        return grid.at_points(column, dataset, positions, nearest=categorical)

    covariates = [
        conform(column, frame, dims, f"the target's covariate {covariate.name!r}")
        for covariate in field.covariates
        for column in target_columns(covariate, dataset, sampled)
    ]
    return Target(positions, labels, coordinates, _read_mask(dataset, mask, frame, dims), covariates)


def _require_plausible(field: Field, positions: Positions, coordinates: list[xr.Variable]) -> None:
    """Catch degrees taken for lengths, and the reverse, from a sample of the target."""
    if not all(map(in_memory, coordinates)):
        return
    thinned = [
        axis.isel({dim: slice(None, None, -(-size // 64)) for dim, size in axis.sizes.items()}) for axis in coordinates
    ]
    sample = [axis.set_dims(positions.dims).values for axis in thinned]
    points, names = field.space.embed(sample, positions.reference), listing(positions.names)
    placed = np.isfinite(points).all(axis=1)
    if 2 * placed.sum() < np.isfinite(sum(np.broadcast_arrays(*sample))).sum() and positions.reference.angular:
        raise GeostatError(
            f"Most of the target's positions in {names} are impossible as degrees: are they swapped, or "
            "projected? If so, say it with .geostat.locate(x=..., y=..., crs=...)."
        )
    if placed.any() and positions.reference.on_earth != field.positions.reference.on_earth:
        data, points = field.sites.points, points[placed]
        gap = np.maximum(np.maximum(points.min(0) - data.max(0), data.min(0) - points.max(0)), 0)
        if np.linalg.norm(gap) > 10 * max(field.space.diagonal, float(np.linalg.norm(np.ptp(points, axis=0)))) > 0:
            raise GeostatError(
                f"Only one of the data and the target has a CRS, and the target's {names} lie far from the data, "
                'so they are not in the same one. Give both a CRS, with .geostat.locate(crs="EPSG:...").'
            )


def _read_mask(dataset: xr.Dataset, mask: Any, frame: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Variable:
    if mask is None:
        return xr.Variable((), True)
    if isinstance(mask, str) and mask in dataset.variables:
        mask = dataset[mask]
    if not isinstance(mask, xr.DataArray):
        raise GeostatError(
            f"mask is {mask if isinstance(mask, str) else type(mask).__name__!r}. Give a DataArray that is true "
            f"where values are wanted, or the name of one in the target, which has: {listing(dataset.data_vars)}."
        )
    return conform(require_numeric(mask, "mask"), frame, dims, "mask")
