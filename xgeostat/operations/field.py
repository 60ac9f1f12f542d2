"""Reading the observations of one variable, with the options that describe them."""

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat.cf.positions import Positions, find_positions
from xgeostat.cf.results import step_coordinates
from xgeostat.cf.variables import as_dataset, choose_variable, conform, require_numeric, split_dims
from xgeostat.errors import GeostatError, listing, require_count, require_positive, warn
from xgeostat.geometry.reference import convert
from xgeostat.geometry.sites import Sites
from xgeostat.geometry.space import Space, embed
from xgeostat.graph.observations import LazyObservations
from xgeostat.operations.covariates import Covariate, read_covariate, requested
from xgeostat.operations.layout import coordinate_arrays, in_memory, lazy

_HIGHEST_TREND = 5


@dataclass(frozen=True, eq=False)
class Field:
    dataset: xr.Dataset
    values: xr.DataArray
    positions: Positions
    step_dims: tuple[Hashable, ...]
    sites: Sites
    space: Space
    trend: int
    covariates: list[Covariate]
    errors: xr.Variable

    @property
    def step_sizes(self) -> dict[Hashable, int]:
        return {dim: self.values.sizes[dim] for dim in self.step_dims}

    @property
    def steps(self) -> xr.Dataset:
        return step_coordinates(self.dataset, self.positions, self.step_dims)

    @property
    def columns(self) -> list[xr.Variable]:
        return [column for covariate in self.covariates for column in covariate.columns]

    @property
    def is_lazy(self) -> bool:
        return self.values.chunks is not None

    def options(self) -> dict[str, Any]:
        return {"trend": self.trend, "covariates": [covariate.name for covariate in self.covariates]}

    def observations(self, step_chunks: Mapping[Hashable, int], *, constant: bool = True) -> LazyObservations:
        chunks = {**step_chunks, **dict.fromkeys(self.positions.dims, -1)}
        values, errors, *covariates = (
            lazy(entry, chunks) for entry in (self.values.variable, self.errors, *self.columns)
        )
        trend = self.trend if constant else None
        return LazyObservations(self.sites, self.space, trend, len(self.step_dims), values, errors, covariates)


def read_field(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    trend: int = 0,
    covariates: Any = (),
    error_variance: Any = None,
    onto: Any = None,
) -> Field:
    dataset, given = as_dataset(data), requested(covariates)
    name = choose_variable(dataset, var, [*given] + [error_variance] * isinstance(error_variance, str))
    values = require_numeric(dataset[name], repr(name))
    positions = find_positions(dataset, name)
    step_dims = split_dims(values, positions)
    if require_count("trend", trend, 0) > _HIGHEST_TREND:
        raise GeostatError(
            f"trend={trend} is the degree of a polynomial, which swings wildly above {_HIGHEST_TREND}. Use 1 or 2."
        )
    if in_memory(values.variable) and (count := int(np.isinf(values.values).sum())):
        warn(f"{count} of the values of {name!r} are infinite, and are treated as missing.")
    sites, space = _read_sites(dataset, positions)
    found = [read_covariate(key, grid, dataset, values, positions, onto) for key, grid in given.items()]
    errors = _read_errors(dataset, error_variance, values)
    return Field(dataset, values, positions, step_dims, sites, space, int(trend), found, errors)


def _read_sites(dataset: xr.Dataset, positions: Positions) -> tuple[Sites, Space]:
    for dim in positions.dims if len(positions.dims) > 1 else ():
        if dim in dataset.coords and (
            dataset[dim].dtype.kind == "M" or isinstance(dataset.indexes.get(dim), xr.CFTimeIndex)
        ):
            raise GeostatError(
                f"The coordinates {listing(positions.names)} vary along {dim!r}, so all times would be taken for "
                "one map. Select one time or, if the stations stand still, give them one position each, as in "
                f"ds.assign_coords({positions.names[0]}=ds[{positions.names[0]!r}].mean({dim!r}))."
            )
    coordinates = coordinate_arrays(dataset, positions)
    reference = positions.reference.working()
    points = embed(convert(coordinates, positions.reference, reference), reference.angular)
    sites = Sites.sort(points)
    lost, names = len(points) - len(sites), listing(positions.names)
    stated = int(np.isfinite(sum(np.broadcast_arrays(*coordinates))).sum())
    if not len(sites) or (reference.angular and 2 * len(sites) < stated):
        hint = "are they swapped, or projected? If so, say it with .geostat.locate(x=..., y=..., crs=...)."
        raise GeostatError(
            f"{lost} of the {len(points)} positions in {names} are missing or impossible"
            + (f" as degrees: {hint}" if stated and reference.angular else ". Check the coordinates.")
        )
    if lost:
        warn(f"{lost} of {len(points)} positions in {names} are missing or impossible, and are left out.")
    return sites, Space.around(sites.points, reference)


def _read_errors(dataset: xr.Dataset, error_variance: Any, values: xr.DataArray) -> xr.Variable:
    if error_variance is None or isinstance(error_variance, numbers.Real):
        return xr.Variable((), require_positive("error_variance", error_variance or 0, zero=True))
    if isinstance(error_variance, str) and error_variance in dataset.variables:
        error_variance = dataset[error_variance]
    if not isinstance(error_variance, xr.DataArray):
        raise GeostatError(
            f"error_variance must be a number, a DataArray or one of the variables {listing(dataset.data_vars)}, "
            f"but is {error_variance if isinstance(error_variance, str) else type(error_variance).__name__!r}."
        )
    errors = conform(require_numeric(error_variance, "error_variance"), dataset, values.dims, "error_variance")
    if in_memory(errors) and (errors.values < 0).any():
        raise GeostatError(
            f"error_variance is negative in places (down to {float(errors.min()):g}). "
            "Give variances, with NaN for missing ones."
        )
    return errors
