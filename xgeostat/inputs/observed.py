"""Reading the observations of one variable, with the options that describe them."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats, Integers
from xgeostat.cf.description import read_axes, read_variable
from xgeostat.cf.elementwise import in_memory
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.results.coordinates import step_coordinates
from xgeostat.cf.time_rules import time_dims
from xgeostat.cf.values import directions
from xgeostat.cf.variables import conform, read_numbers, split_dims
from xgeostat.errors import GeostatError, listing, require_count, require_positive, warn
from xgeostat.geometry.areas.mesh import placeless
from xgeostat.geometry.reach import sample_points
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.sites import Sites, snapped
from xgeostat.geometry.space import Space, embed
from xgeostat.graph.observations import LazyObservations
from xgeostat.graph.partition import ChunkedObservations
from xgeostat.inputs.arrays import as_dask, coordinate_arrays, lazy, unread
from xgeostat.inputs.covariates import Covariate, read_covariate, requested
from xgeostat.inputs.places import Places, supported
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.transforms import Transform
from xgeostat.models.base import Model
from xgeostat.status import is_present

#: Observations that are areas get up to this many nodes per axis.
AREA_NODES = 8
_MOST_NODES = 2**23
_HIGHEST_TREND = 5
_LARGE_GRID = 2**18
_MOST_PLACEHOLDERS = 3


@dataclass(frozen=True, eq=False)
class Observed:
    places: Places
    values: xr.DataArray
    step_dims: tuple[Hashable, ...]
    space: Space
    read_sites: Callable[[], Sites]  # a large grid's are spelled out only if they are needed
    trend: int
    covariates: list[Covariate]
    errors: xr.Variable
    error_source: str | float | None  # what the user gave, for the record
    transform: Transform | None
    is_lazy: bool  # the user's values are backed by dask
    circle: directions.Circle | None  # if they are directions; `values` are then their sine and cosine
    area_nodes: int = AREA_NODES

    @property
    def sites(self) -> Sites:
        return self.read_sites()

    @property
    def site_count(self) -> int:
        return math.prod(self.places.sizes.values())

    @property
    def is_large_grid(self) -> bool:
        return _is_large_grid(self.places)

    def chunked(self, chunks: Mapping[Hashable, int]) -> ChunkedObservations:
        values, errors, *covariates = (
            lazy(entry, chunks) for entry in (self.values.variable, self.errors, *self.columns)
        )
        sample = (
            None if len(self.spatial_axes.dims) > 1 else self.sites.points[:: max(1, len(self.sites) // 50_000)].copy()
        )
        return ChunkedObservations(
            self.spatial_axes.reference,
            len(self.step_dims),
            values,
            errors,
            self.places.arrays(chunks),
            covariates,
            sample,
        )

    def at_rows(self, rows: Integers) -> "Observed":
        """Only these of the flattened places, as a list of points. Of lazy data, no more than those is held at once."""
        sizes = self.places.sizes
        index = {
            dim: xr.Variable("_site", at)
            for dim, at in zip(sizes, np.unravel_index(rows, list(sizes.values())), strict=True)
        }

        def pick(entry: xr.Variable) -> xr.Variable:
            plain = entry.to_base_variable() if in_memory(entry) else as_dask(entry, "auto")
            return plain.isel(index, missing_dims="ignore")

        coordinates = dict(zip(self.spatial_axes.names, map(pick, self.places.coordinates), strict=True))
        places = Places(xr.Dataset(coords=coordinates), dataclasses.replace(self.spatial_axes, dims=("_site",)))
        sites = Sites.sort(
            self.space.embed(coordinate_arrays(places.dataset, places.spatial_axes), self.spatial_axes.reference)
        )
        covariates = [dataclasses.replace(one, columns=list(map(pick, one.columns))) for one in self.covariates]
        values = xr.DataArray(pick(self.values.variable), name=self.values.name)
        return dataclasses.replace(
            self,
            places=places,
            values=values,
            read_sites=lambda: sites,
            covariates=covariates,
            errors=pick(self.errors),
        )

    def with_steps(self, dims: tuple[Hashable, ...], chosen: Mapping[Hashable, Any]) -> "Observed":
        """With its step dimensions in this order, and only the chosen entries along some."""

        def pick(entry: Any) -> Any:
            return entry.isel(chosen, missing_dims="ignore")

        covariates = [dataclasses.replace(one, columns=list(map(pick, one.columns))) for one in self.covariates]
        return dataclasses.replace(
            self, values=pick(self.values), step_dims=dims, errors=pick(self.errors), covariates=covariates
        )

    def with_settled_transform(self, model: Any = None) -> "Observed":
        """Box-Cox's λ, if it is open, comes from the model's fit or else from the data, which are read for it."""
        if self.transform is None or not self.transform.undetermined:
            return self
        fitted = Transform.parse(model.report.transform) if isinstance(model, Model) and model.report else None
        if fitted is None or fitted.kind != "boxcox":
            thinning = {
                dim: slice(None, None, -(-size // round(1000 ** (2 / self.values.ndim))))
                for dim, size in self.values.sizes.items()
            }
            sample = self.values.isel(thinning).transpose(*self.step_dims, ...)
            values = np.asarray(sample, float).reshape(math.prod(sample.shape[: len(self.step_dims)]), -1)
            self.transform.require_possible(values)
            fitted = self.transform.estimated(np.where(is_present(values), values, np.nan))
        return dataclasses.replace(self, transform=fitted)

    @property
    def dataset(self) -> xr.Dataset:
        return self.places.dataset

    @property
    def spatial_axes(self) -> SpatialAxes:
        return self.places.spatial_axes

    @property
    def mean_error(self) -> float:
        return float(np.nan_to_num(self.errors.mean().values))

    def discretized(self, nodes_per_axis: int) -> "Observed":
        return dataclasses.replace(self, area_nodes=nodes_per_axis)

    @functools.cached_property
    def areas(self) -> Supports | None:
        """The supports of the sites, if they are not points."""
        if (shapes := self.places.shapes) is None:
            return None
        count = min(self.area_nodes, max(2, int((_MOST_NODES / len(self.sites)) ** (1 / shapes.reference.axes))))
        return shapes.take(self.sites.rows).supports(self.space, count, even=True)

    @property
    def step_sizes(self) -> dict[Hashable, int]:
        return {dim: self.values.sizes[dim] for dim in self.step_dims}

    @property
    def steps(self) -> xr.Dataset:
        return step_coordinates(self.dataset, self.spatial_axes, self.step_dims)

    @property
    def columns(self) -> list[xr.Variable]:
        return [column for covariate in self.covariates for column in covariate.columns]

    def options(self) -> dict[str, Any]:
        names = [covariate.name for covariate in self.covariates]
        return {"trend": self.trend, "covariates": names, "transform": self.transform and self.transform.spelled}

    def observations(self, step_chunks: Mapping[Hashable, int], *, constant: bool = True) -> LazyObservations:
        chunks = {**step_chunks, **dict.fromkeys(self.spatial_axes.dims, -1)}
        values, errors, *covariates = (
            lazy(entry, chunks) for entry in (self.values.variable, self.errors, *self.columns)
        )
        trend = self.trend if constant else None
        return LazyObservations(
            self.sites, self.space, trend, len(self.step_dims), values, errors, covariates, self.areas
        )


def read_observed(
    data: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    *,
    trend: int = 0,
    covariates: Any = (),
    error_variance: Any = None,
    transform: Any = None,
    support: Any = None,
    onto: Any = None,
    beside: Observed | None = None,
    in_time: bool = False,
    classes: bool = False,
    linear: str | None = None,
) -> Observed:
    """`onto` may supply covariates that the data lack. `beside` is a field whose space this one must share.

    `in_time` and `classes` are those of `read_variable`. `linear` names what cannot take directions as such.
    """
    given = requested(covariates)
    others = [*given, error_variance] if isinstance(error_variance, str) else [*given]
    dataset, name = read_variable(data, var, others, in_time=in_time, classes=classes)
    is_lazy = dataset[name].chunks is not None
    dataset, circle = as_components(dataset, name, linear if transform is None else "a transform")
    if support is not None:
        places = supported(dataset, name, support, onto)
    elif beside is not None:
        places = Places(dataset, read_axes(dataset, name, beside.spatial_axes, "points"))
    else:
        places = Places(dataset, read_axes(dataset, name, None, "the data"))
    dataset, spatial_axes = places.dataset, places.spatial_axes
    values = dataset[name]
    step_dims = split_dims(values, spatial_axes)
    if require_count("trend", trend, 0) > _HIGHEST_TREND:
        raise GeostatError(
            f"trend={trend} is the degree of a polynomial, which swings wildly above {_HIGHEST_TREND}. Use 1 or 2."
        )
    reference = spatial_axes.reference.working() if beside is None else beside.space.reference
    read_sites = functools.cache(functools.partial(_read_sites, places, reference, beside))
    if _is_large_grid(places):
        outline = sample_points(coordinate_arrays(dataset, spatial_axes), spatial_axes.reference, reference)
    else:
        outline = read_sites().points
    space = (
        Space.around(outline if len(outline) else read_sites().points, reference, math.prod(places.sizes.values()))
        if beside is None
        else beside.space
    )
    parsed = Transform.parse(transform)
    if parsed is not None and places.shapes is not None:
        raise GeostatError("The mean over an area does not pass through a transform. Leave transform out.")
    if parsed is not None and in_memory(values.variable):
        parsed.require_possible(
            values.transpose(*step_dims, ...).values.reshape(-1, math.prod(places.sizes.values())).astype(float)
        )
    found = [read_covariate(key, grid, places, values, onto) for key, grid in given.items()]
    errors = _read_errors(dataset, error_variance, values)
    source = str(getattr(error_variance, "name", error_variance)) if errors.ndim else float(errors.values) or None
    return Observed(
        places, values, step_dims, space, read_sites, int(trend), found, errors, source, parsed, is_lazy, circle
    )


def as_components(
    dataset: xr.Dataset, name: Hashable, linear: str | None = None
) -> tuple[xr.Dataset, directions.Circle | None]:
    """If the variable is a direction, the dataset with its sine and cosine in its place, and its unit.

    `linear` names what cannot take a direction as such, which then stays as it is, with a warning.
    """
    circle = directions.find_circle(dataset[name], repr(name))
    if circle is not None and linear is not None:
        directions.warn_of_plain_use(name, linear)
    if circle is None or linear is not None:
        return dataset, None
    angles = directions.watched(dataset.variables[name], repr(name))
    return dataset.assign({name: circle.components(unread(angles))}), circle


def _is_large_grid(places: Places) -> bool:
    return math.prod(places.sizes.values()) > _LARGE_GRID and all(
        axis in places.sizes for axis in places.spatial_axes.names
    )


def _read_sites(places: Places, reference: Reference, beside: Observed | None) -> Sites:
    dataset, spatial_axes = places.dataset, places.spatial_axes
    for dim in spatial_axes.dims if len(spatial_axes.dims) > 1 else ():
        if dim in time_dims(dataset) and dataset.sizes[dim] > 1 and dim not in spatial_axes.names:
            raise GeostatError(
                f"The coordinates {listing(spatial_axes.names)} vary along {dim!r}, so all times would be taken for "
                "one map. Select one time or, if the stations stand still, give them one position each, as in "
                f"ds.assign_coords({spatial_axes.names[0]}=ds[{spatial_axes.names[0]!r}].mean({dim!r}))."
            )
    coordinates = _without_placeholders(coordinate_arrays(dataset, spatial_axes), spatial_axes.reference)
    points = embed(convert(coordinates, spatial_axes.reference, reference), reference.angular)
    if beside is not None:
        points = snapped(points, spatial_axes.reference, beside.sites.points, beside.space)
    sites = Sites.sort(points)
    lost, names = len(points) - len(sites), listing(spatial_axes.names)
    stated = int(np.isfinite(sum(np.broadcast_arrays(*coordinates))).sum())
    if not len(sites) or (reference.angular and 10 * len(sites) < stated):
        hint = "are they swapped, or projected? If so, say it with .geostat.locate(x=..., y=..., crs=...)."
        raise GeostatError(
            f"{lost} of the {len(points)} positions in {names} are missing or impossible"
            + (f" as degrees: {hint}" if stated and reference.angular else ". Check the coordinates.")
        )
    if lost:
        swapped = reference.angular and len(sites) < stated and np.nanmax(np.abs(coordinates[0])) <= 90
        hint = " Are longitude and latitude swapped?" * bool(swapped)
        warn(f"{lost} of {len(points)} positions in {names} are missing or impossible, and are left out.{hint}")
    if (
        spatial_axes.reference.unit == "m"
        and reference.crs
        and (np.abs(sites.points[:, :2]).max(axis=0) <= [360, 90]).all()
    ):
        warn(f"{names} are taken as metres, but could all be degrees. If they are, use .geostat.locate(crs=4326).")
    # Areas with the same centre are not the same place.
    return sites if places.shapes is None else dataclasses.replace(sites, repeats=sites.repeats[:0])


def _without_placeholders(coordinates: list[Floats], reference: Reference) -> list[Floats]:
    """NaN for the cells of a curvilinear grid that are all given one position, such as land at (0, 0)."""
    if len(coordinates) != 2 or any(axis.ndim != 2 or 1 in axis.shape for axis in coordinates):
        return coordinates
    x, y = (axis.astype(float) for axis in coordinates)
    lost = placeless(x, y, reference.angular) & np.isfinite(x + y)
    # Points may also just be listed in two dimensions, in any order and with repeats.
    codes = len(np.unique(x[lost] + 1j * y[lost]))
    if lost.all() or not codes < lost.sum() or codes > _MOST_PLACEHOLDERS:
        return coordinates
    return [np.where(lost, np.nan, axis) for axis in (x, y)]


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
    errors = conform(read_numbers(error_variance, "error_variance"), dataset, values.dims, "error_variance")
    if in_memory(errors) and (errors.values < 0).any():
        raise GeostatError(
            f"error_variance is negative in places (down to {float(errors.min()):g}). "
            "Give variances, with NaN for missing ones."
        )
    return errors
