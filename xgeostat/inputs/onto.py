"""Reading what belongs to the target: its labels, mask and covariates."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.results.coordinates import place_coordinates
from xgeostat.cf.results.labels import Labels
from xgeostat.cf.variables import conform, read_numbers
from xgeostat.errors import GeostatError, listing
from xgeostat.graph.kriging import LazyTargets
from xgeostat.graph.tasks import load
from xgeostat.inputs.arrays import chunk_sizes, lazy
from xgeostat.inputs.covariates import target_columns
from xgeostat.inputs.observed import Observed
from xgeostat.inputs.places import Places
from xgeostat.inputs.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Onto:
    places: Places
    labels: Labels
    mask: xr.Variable
    covariates: list[xr.Variable]
    outline: Floats  # some of its points, from all over
    step_sizes: dict[Hashable, int]
    timeline: Timeline | None  # under a space-time model

    @property
    def inputs(self) -> list[xr.Variable]:
        return [*self.places.coordinates, *self.covariates, self.mask]

    def lazy(self, chunks: Mapping[Hashable, int]) -> LazyTargets:
        columns = [lazy(covariate, chunks) for covariate in self.covariates]
        return LazyTargets(
            chunk_sizes(chunks, self.places.sizes), self.places.arrays(chunks), lazy(self.mask, chunks), columns
        )


def read_onto(
    places: Places, observed: Observed, mask: Any, timeline: Timeline | None = None, *, own: bool = False
) -> Onto:
    """`own` says that the places are those of the field itself."""
    dataset, dims = places.dataset, observed.step_dims + places.spatial_axes.dims
    steps, step_sizes = observed.steps, observed.step_sizes
    if timeline is not None and timeline.labels is not None:
        steps = steps.drop_dims([timeline.dim]).assign_coords(timeline.labels.coords)
        step_sizes[timeline.dim] = len(timeline.moments)
    labels = Labels.join(
        observed.values,
        steps,
        place_coordinates(dataset, places.spatial_axes, observed.spatial_axes.reference),
        dims,
        observed.dataset,
        dataset,
    )
    outline = _outline(observed, places)
    # A dimension without labels is absent from the coordinates, and its size is needed all the same.
    frame = labels.coordinates.assign({f"_{dim}": (dim, np.empty(size, bool)) for dim, size in step_sizes.items()})
    covariates = (
        [
            conform(column, frame, dims, f"the target's covariate {covariate.name!r}")
            for covariate in observed.covariates
            for column in target_columns(covariate, places)
        ]
        if not own
        else observed.columns
    )
    wanted = xr.Variable((), True) if mask is None else conform(named_mask(dataset, mask), frame, dims, "mask")
    return Onto(places, labels, wanted, covariates, outline, step_sizes, timeline)


def _outline(observed: Observed, places: Places) -> Floats:
    """A sample of the target's points. It catches degrees taken for lengths, and the reverse."""
    spatial_axes, names = places.spatial_axes, listing(places.spatial_axes.names)
    thinning = {
        dim: slice(None, None, -(-size // (64 if len(spatial_axes.dims) > 1 else 4096)))
        for dim, size in places.sizes.items()
    }
    sample = load(
        [
            axis.to_base_variable().isel(thinning, missing_dims="ignore").set_dims(spatial_axes.dims).data
            for axis in places.coordinates
        ]
    )
    points = observed.space.embed(sample, spatial_axes.reference)
    placed = np.isfinite(points).all(axis=1)
    if 2 * placed.sum() < np.isfinite(sum(np.broadcast_arrays(*sample))).sum() and spatial_axes.reference.angular:
        raise GeostatError(
            f"Most of the target's positions in {names} are impossible as degrees: are they swapped, or "
            "projected? If so, say it with .geostat.locate(x=..., y=..., crs=...)."
        )
    assumed = spatial_axes.reference.on_earth != observed.spatial_axes.reference.on_earth or places.assumed_crs
    if placed.any() and assumed:
        data, inside = observed.sites.points, points[placed]
        gap = np.maximum(np.maximum(inside.min(0) - data.max(0), data.min(0) - inside.max(0)), 0)
        if np.linalg.norm(gap) > 10 * max(observed.space.diagonal, float(np.linalg.norm(np.ptp(inside, axis=0)))) > 0:
            raise GeostatError(
                f"Only one of the data and the target has a CRS, and the target's {names} lie far from the data, "
                'so they are not in the same one. Give both a CRS, with .geostat.locate(crs="EPSG:...") or, for '
                "polygons, as a GeoSeries."
            )
    return np.ascontiguousarray(points[placed])


def named_mask(dataset: xr.Dataset, mask: Any) -> xr.DataArray:
    if isinstance(mask, str) and mask in dataset.variables:
        mask = dataset[mask]
    if not isinstance(mask, xr.DataArray):
        raise GeostatError(
            f"mask is {mask if isinstance(mask, str) else type(mask).__name__!r}. Give a DataArray that is true "
            f"where values are wanted, or the name of one in the target, which has: {listing(dataset.data_vars)}."
        )
    return read_numbers(mask, "mask")
