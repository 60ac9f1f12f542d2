"""Reading `onto`: the places at which values are wanted, with their labels, mask and covariates."""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.places import regions
from xgeostat.cf.results.coordinates import place_coordinates
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.variables import as_dataset, conform, read_numbers
from xgeostat.errors import GeostatError, listing
from xgeostat.graph.kriging import LazyTargets
from xgeostat.graph.tasks import load
from xgeostat.inputs.arrays import chunk_sizes, lazy
from xgeostat.inputs.covariates import target_columns
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.options import Data, Mask, VectorData
from xgeostat.inputs.places import Places, target_points
from xgeostat.inputs.sources import require_in_target
from xgeostat.inputs.times.moving import require_same_steps

# The outline takes about this many places along each dimension of a grid, or from a list of points.
_OUTLINE_OF_GRID = 64
_OUTLINE_OF_POINTS = 4096


class GivenOnto:
    """The argument `onto`. It is converted once, for all that take places, times or covariates from it."""

    def __init__(self, given: Data | VectorData) -> None:
        self._given = given
        self._is_xarray = isinstance(given, xr.Dataset | xr.DataArray)

    @functools.cached_property
    def dataset(self) -> xr.Dataset:
        """The argument as a Dataset. Bare geometries and paths are refused."""
        return as_dataset(self._given)

    @property
    def contents(self) -> xr.Dataset | VectorData:
        """The Dataset if an xarray object was given, and else the table, geometries or path as they are."""
        return self.dataset if self._is_xarray else self._given

    @property
    def may_have_times(self) -> bool:
        return self._is_xarray or not regions.is_vector(self._given)

    def points(self, observed: Observed) -> Places:
        """Its places as points, in the terms that suit these observations. They may move along the data's times."""
        places = target_points(self.dataset, observed.spatial_axes)
        return places.moving_along([dim for dim in places.times_among_dims if dim in observed.step_dims])


class Steps(NamedTuple):
    """The steps of a result."""

    coordinates: xr.Dataset
    sizes: dict[Hashable, int]


@dataclass(frozen=True, eq=False)
class Onto:
    """Where and at which steps values are wanted, and how the result is labelled."""

    places: Places
    labels: Labels
    mask: xr.Variable
    covariates: list[xr.Variable]
    outline: Floats  # some of its points, from all over
    step_sizes: dict[Hashable, int]
    is_own: bool  # the places are those of the observations themselves

    @property
    def inputs(self) -> list[xr.Variable]:
        """The variables whose chunks a result may inherit."""
        return [*self.places.coordinates, *self.covariates, self.mask]

    def conformed(self, array: xr.DataArray, what: str) -> xr.Variable:
        """A further input, along some of the dimensions of the result."""
        return conform(array, _frame(self.labels, self.step_sizes), self.labels.dims, what)

    def lazy(self, chunks: Mapping[Hashable, int]) -> LazyTargets:
        """The arrays for a graph, with one axis for each key of `chunks`."""
        columns = [lazy(covariate, chunks) for covariate in self.covariates]
        place_chunks = chunk_sizes(chunks, self.places.sizes)
        return LazyTargets(place_chunks, self.places.job_arrays(chunks), lazy(self.mask, chunks), columns)


def read_onto(places: Places, steps: Steps, observed: Observed, mask: Mask) -> Onto:
    """Label a result at these places and steps, and read the mask and the covariates of `observed` there."""
    dataset = places.dataset
    dims = (*steps.sizes, *places.spatial_axes.dims)
    require_same_steps(places, steps.coordinates, steps.sizes)
    coordinates = place_coordinates(dataset, places.unrolled().spatial_axes, observed.spatial_axes.reference)
    labels = Labels.join(observed.values, steps.coordinates, coordinates, dims, observed.dataset, dataset)
    outline = _outline(observed, places.unrolled())
    frame = _frame(labels, steps.sizes)

    is_own = places is observed.places
    if is_own:
        covariates = observed.columns
    else:
        for source in observed.sources:
            if source.grid is None:
                require_in_target(source.name, places)
        covariates = [
            conform(column, frame, dims, f"the target's covariate {covariate.name!r}")
            for covariate in observed.covariates + observed.sources
            for column in target_columns(covariate, places)
        ]
    wanted = xr.Variable((), True)
    if mask is not None:
        wanted = conform(read_mask(dataset, mask), frame, dims, "mask")
    return Onto(places, labels, wanted, covariates, outline, steps.sizes, is_own)


def _frame(labels: Labels, step_sizes: Mapping[Hashable, int]) -> xr.Dataset:
    """What the inputs of a result must fit: its coordinates, and the sizes of the steps that have no labels."""
    return labels.coordinates.assign({f"_{dim}": (dim, np.empty(size, bool)) for dim, size in step_sizes.items()})


def read_mask(dataset: xr.Dataset, mask: Mask) -> xr.DataArray:
    """The mask as numbers. A name is looked up in `dataset`."""
    if isinstance(mask, str) and mask in dataset.variables:
        mask = dataset[mask]
    if not isinstance(mask, xr.DataArray):
        found = mask if isinstance(mask, str) else type(mask).__name__
        raise GeostatError(
            f"mask is {found!r}. Give a DataArray that is true "
            f"where values are wanted, or the name of one in the target, which has: {listing(dataset.data_vars)}."
        )
    return read_numbers(mask, "mask")


def _outline(observed: Observed, places: Places) -> Floats:
    """A sample of the places as points in the data's space. It catches degrees taken for lengths, and the reverse."""
    spatial_axes = places.spatial_axes
    names = listing(spatial_axes.names)
    per_dim = _OUTLINE_OF_GRID if len(spatial_axes.dims) > 1 else _OUTLINE_OF_POINTS
    thinning = {dim: slice(None, None, math.ceil(size / per_dim)) for dim, size in places.sizes.items()}
    thinned = [axis.to_base_variable().isel(thinning, missing_dims="ignore") for axis in places.coordinates]
    sample = load([axis.set_dims(spatial_axes.dims).data for axis in thinned])
    points = observed.space.embed(sample, spatial_axes.reference)
    points = np.ascontiguousarray(points[np.isfinite(points).all(axis=1)])

    stated = np.isfinite(sum(np.broadcast_arrays(*sample))).sum()
    if spatial_axes.reference.angular and 2 * len(points) < stated:
        raise GeostatError(
            f"Most of the target's positions in {names} are impossible as degrees: are they swapped, or "
            "projected? If so, say it with .geostat.locate(x=..., y=..., crs=...)."
        )
    crs_is_assumed = spatial_axes.reference.on_earth != observed.spatial_axes.reference.on_earth or places.assumed_crs
    if len(points) and crs_is_assumed and _lie_far_from(points, observed):
        raise GeostatError(
            f"Only one of the data and the target has a CRS, and the target's {names} lie far from the data, "
            'so they are not in the same one. Give both a CRS, with .geostat.locate(crs="EPSG:...") or, for '
            "polygons, as a GeoSeries."
        )
    return points


def _lie_far_from(points: Floats, observed: Observed) -> bool:
    """Whether the boxes around the points and the sites are apart by ten times the size of the larger one."""
    sites = observed.sites.points
    gap = np.maximum(np.maximum(points.min(0) - sites.max(0), sites.min(0) - points.max(0)), 0)
    size = max(observed.space.diagonal, float(np.linalg.norm(np.ptp(points, axis=0))))
    return bool(np.linalg.norm(gap) > 10 * size > 0)
