"""The labelled observations of one variable, as every method works from them."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Integers
from xgeostat.cf.elementwise import in_memory
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.results.coordinates import step_coordinates
from xgeostat.cf.values import directions
from xgeostat.geometry.sites import Sites
from xgeostat.geometry.space import Space
from xgeostat.graph.observations import LazyObservations, LazyPositions
from xgeostat.graph.parts.reading import ChunkedObservations
from xgeostat.inputs.arrays import as_dask, coordinate_arrays, lazy
from xgeostat.inputs.covariates import Covariate
from xgeostat.inputs.options import Models
from xgeostat.inputs.places import Places
from xgeostat.inputs.sites import is_large_grid, site_coordinates
from xgeostat.inputs.times.moving import typical_sites
from xgeostat.inputs.times.scattered import ReportTimes
from xgeostat.kernels.covariance import Supports
from xgeostat.methods.transforms import Transform
from xgeostat.models.base import Model
from xgeostat.status import is_present

#: Observations that are areas get up to this many nodes per axis.
AREA_NODES = 8
_MOST_NODES = 2**23
_SAMPLED_SITES = 50_000


@dataclass(frozen=True, eq=False)
class Observed:
    """One variable with its places, drift and errors. `inputs.reader` makes it from what the user passed."""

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
    passing_repeats: int = 0  # how often a moving sensor lies at the place of another
    sources: list[Covariate] = dataclasses.field(default_factory=list)  # what the model depends on
    report_times: ReportTimes | None = None  # under a space-time model, if each place has a time of its own
    given_step_numbers: Integers | None = None  # the `step_numbers`, if these are only some of the data's steps

    @property
    def name(self) -> str:
        return str(self.values.name)

    @property
    def units(self) -> str | None:
        units = self.values.attrs.get("units")
        return None if units is None else str(units)

    @property
    def dataset(self) -> xr.Dataset:
        return self.places.dataset

    @property
    def spatial_axes(self) -> SpatialAxes:
        return self.places.spatial_axes

    @property
    def sites(self) -> Sites:
        """The valid positions. For sensors that move, a typical one of each, which serves only to plan by."""
        return self.read_sites()

    @property
    def moves(self) -> bool:
        """Whether the positions differ from step to step."""
        return bool(self.places.moving_dims)

    @property
    def site_count(self) -> int:
        """The number of places, those without a valid position included. It needs no coordinates."""
        return math.prod(self.places.sizes.values())

    @property
    def is_large_grid(self) -> bool:
        return is_large_grid(self.places)

    @property
    def step_sizes(self) -> dict[Hashable, int]:
        return {dim: self.values.sizes[dim] for dim in self.step_dims}

    @property
    def step_numbers(self) -> Integers:
        """Where each step stands among all of the data's, as an array with the axes of the steps."""
        if self.given_step_numbers is not None:
            return self.given_step_numbers
        shape = tuple(self.step_sizes.values())
        return np.arange(math.prod(shape)).reshape(shape)

    @property
    def steps(self) -> xr.Dataset:
        """The coordinates that label the steps."""
        return step_coordinates(self.dataset, self.spatial_axes, self.step_dims)

    @property
    def columns(self) -> list[xr.Variable]:
        """The drift columns of all covariates, and then the columns of the model's sources."""
        return [column for covariate in self.covariates + self.sources for column in covariate.columns]

    @property
    def source_count(self) -> int:
        return sum(len(source.columns) for source in self.sources)

    @property
    def covariate_classes(self) -> list[object]:
        """The classes of each covariate, which must agree among observations that share a system."""
        return [covariate.classes for covariate in self.covariates]

    @property
    def changes_scale(self) -> bool:
        """Whether what is kriged is in other units than the values."""
        return self.transform is not None and self.transform.spelled is not None

    @property
    def mean_error(self) -> float:
        return float(np.nan_to_num(self.errors.mean().values))

    @property
    def lazy_values(self) -> xr.Variable:
        """The values in a form on which arithmetic computes nothing at the call."""
        if self.is_lazy:
            return self.values.variable
        return as_dask(self.values.variable, "auto")

    @functools.cached_property
    def areas(self) -> Supports | None:
        """The supports of the sites, if they are not points."""
        shapes = self.places.shapes
        if shapes is None:
            return None
        affordable = int((_MOST_NODES / len(self.sites)) ** (1 / shapes.reference.axes))
        nodes_per_axis = min(self.area_nodes, max(2, affordable))
        if self.places.weighted_shapes is not None:
            shapes = self.places.weighted_shapes
        return shapes.take(self.sites.rows).supports(self.space, nodes_per_axis, even=True)

    def options(self) -> dict[str, Any]:
        """The trend, covariates and transform as plain values, for the record of a result or a fit."""
        names = [covariate.name for covariate in self.covariates]
        return {"trend": self.trend, "covariates": names, "transform": self.transform and self.transform.spelled}

    def observations(self, step_chunks: Mapping[Hashable, int], *, constant: bool = True) -> LazyObservations:
        """The arrays for a graph whose tasks each see all sites. Without `constant` there is no polynomial drift."""
        chunks = {**step_chunks, **dict.fromkeys(self.spatial_axes.dims, -1)}
        positions = None
        if self.moves:
            positions = LazyPositions(self.places.arrays(chunks), self.spatial_axes.reference)
        return LazyObservations(
            self.sites,
            self.space,
            self.trend if constant else None,
            len(self.step_dims),
            lazy(self.values.variable, chunks),
            lazy(self.errors, chunks),
            [lazy(column, chunks) for column in self.columns],
            self.areas,
            positions,
            self.source_count,
        )

    def chunked(self, chunks: Mapping[Hashable, int]) -> ChunkedObservations:
        """The arrays for a graph whose tasks each see only some of the places."""
        dims = self.spatial_axes.dims
        coordinates = self.places.arrays(chunks)
        if len(dims) > 1 and all(axis.ndim == len(dims) for axis in self.places.coordinates):
            coordinates = [lazy(xr.Variable(dims, axis), chunks) for axis in site_coordinates(self.places)]
        sample = None
        if len(dims) == 1:
            stride = max(1, len(self.sites) // _SAMPLED_SITES)
            sample = self.sites.points[::stride].copy()
        return ChunkedObservations(
            self.spatial_axes.reference,
            len(self.step_dims),
            lazy(self.values.variable, chunks),
            lazy(self.errors, chunks),
            coordinates,
            [lazy(column, chunks) for column in self.columns],
            sample,
        )

    def discretized(self, nodes_per_axis: int) -> "Observed":
        """The same observations, with this many nodes in each of their areas."""
        return dataclasses.replace(self, area_nodes=nodes_per_axis)

    def as_one_map(self) -> "Observed":
        """The same observations without the times of their reports, so that all at one place are repeats."""
        if self.report_times is None:
            return self
        untimed = Sites.sort(self.sites.points)
        sites = dataclasses.replace(untimed, rows=self.sites.rows[untimed.rows])
        return dataclasses.replace(self, read_sites=lambda: sites, report_times=None)

    def at_rows(self, rows: Integers) -> "Observed":
        """Only these of the flattened places, as a list of points. Of lazy data, no more than those is held at once."""
        sizes = self.places.sizes
        indices = np.unravel_index(rows, list(sizes.values()))
        selection = {dim: xr.Variable("_site", index) for dim, index in zip(sizes, indices, strict=True)}

        def pick(entry: xr.Variable) -> xr.Variable:
            plain = entry.to_base_variable() if in_memory(entry) else as_dask(entry, "auto")
            return plain.isel(selection, missing_dims="ignore")

        coordinates = dict(zip(self.spatial_axes.names, map(pick, self.places.coordinates), strict=True))
        spatial_axes = dataclasses.replace(self.spatial_axes, dims=("_site",))
        places = Places(xr.Dataset(coords=coordinates), spatial_axes)
        unrolled = coordinate_arrays(places.dataset, places.unrolled().spatial_axes)
        points = self.space.embed(unrolled, spatial_axes.reference)
        sites = typical_sites(points.reshape(-1, len(rows), 3)) if self.moves else Sites.sort(points)
        return dataclasses.replace(
            self,
            places=places,
            values=xr.DataArray(pick(self.values.variable), name=self.values.name),
            read_sites=lambda: sites,
            covariates=_picked(self.covariates, pick),
            sources=_picked(self.sources, pick),
            errors=pick(self.errors),
        )

    def with_steps(self, dims: tuple[Hashable, ...], chosen: Mapping[Hashable, Integers]) -> "Observed":
        """The same observations with their step dimensions in this order, and only the chosen entries along some."""

        def pick(entry: xr.Variable) -> xr.Variable:
            return entry.isel(chosen, missing_dims="ignore")

        return dataclasses.replace(
            self,
            places=self.places.at_steps(chosen) if self.moves else self.places,
            values=self.values.isel(chosen, missing_dims="ignore"),
            step_dims=dims,
            errors=pick(self.errors),
            covariates=_picked(self.covariates, pick),
            sources=_picked(self.sources, pick),
        )

    def with_settled_transform(self, model: Models | None = None) -> "Observed":
        """Settle an open λ of Box-Cox: as the model was fitted, or else from a sample of the data, which is read."""
        if self.transform is None or not self.transform.undetermined:
            return self
        if isinstance(model, Model) and model.report:
            fitted = Transform.parse(model.report.transform)
            if fitted is not None and fitted.kind == "boxcox":
                return dataclasses.replace(self, transform=fitted)
        per_dim = round(1000 ** (2 / self.values.ndim))
        thinning = {dim: slice(None, None, math.ceil(size / per_dim)) for dim, size in self.values.sizes.items()}
        sample = self.values.isel(thinning).transpose(*self.step_dims, ...)
        step_count = math.prod(sample.shape[: len(self.step_dims)])
        values = np.asarray(sample, float).reshape(step_count, -1)
        self.transform.require_possible(values)
        present = np.where(is_present(values), values, np.nan)
        return dataclasses.replace(self, transform=self.transform.estimated(present))


def _picked(covariates: list[Covariate], pick: Callable[[xr.Variable], xr.Variable]) -> list[Covariate]:
    return [dataclasses.replace(one, columns=list(map(pick, one.columns))) for one in covariates]
