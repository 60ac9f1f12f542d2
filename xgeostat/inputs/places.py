"""Where values are, or are wanted: points, cells, boxes or regions, with their labels."""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgeostat._types import Floats
from xgeostat.cf.description import read_axes
from xgeostat.cf.layouts import standing_still
from xgeostat.cf.places import regions
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.places.cells import counted_once, read_cells, without_placeholders
from xgeostat.cf.places.frames import are_points
from xgeostat.cf.places.outlines import without_outlines
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.geometry.areas.shapes import Boxes, Polygons, Shapes
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import EARTH_RADIUS
from xgeostat.inputs.arrays import coordinate_arrays, lazy


@dataclass(frozen=True, eq=False)
class Places:
    dataset: xr.Dataset
    spatial_axes: SpatialAxes
    shapes: Shapes | None = None  # None for points
    assumed_crs: bool = False

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: self.dataset.sizes[dim] for dim in self.spatial_axes.dims}

    @property
    def coordinates(self) -> list[xr.Variable]:
        return [self.dataset.variables[name] for name in self.spatial_axes.names]

    @property
    def fewest_per_chunk(self) -> int:
        """Small jobs are cut up for the threads too, but not into chunks that are mostly overhead."""
        return 2**13 if self.shapes is None else 8 if isinstance(self.shapes, Polygons) else 2**10

    def arrays(self, chunks: Mapping[Hashable, int]) -> list[Any]:
        """The coordinates, or the arrays of the shapes, as dask arrays with one axis for each key of `chunks`."""
        if self.shapes is None:
            return [lazy(axis, chunks) for axis in self.coordinates]
        variables = [xr.Variable(self.spatial_axes.dims, array) for array in self.shapes.arrays]
        return [lazy(entry.squeeze(), chunks) for entry in variables]

    def regular_steps(self, reference: Reference) -> dict[Hashable, Floats] | None:
        """The vector from one cell to the next along each dimension, if this is an evenly spaced grid.

        On the sphere it is in degrees, and only longitude needs to be even.
        """
        own, dims = self.spatial_axes.reference, [dim for axis in self.coordinates for dim in axis.dims]
        if len(set(dims)) != len(dims) or any(axis.ndim != 1 or axis.size < 2 for axis in self.coordinates):
            return None
        steps = np.zeros((len(dims), 3))
        for at, stored in enumerate(coordinate_arrays(self.dataset, self.spatial_axes)):
            axis = np.asarray(stored.ravel(), float)
            axis = np.unwrap(axis, period=360) if own.angular and at == 0 else axis
            step = steps[at, at] = (axis[-1] - axis[0]) / (len(axis) - 1)
            # Single precision is as even as it can be.
            slack = max(1e-8 * abs(step), 2 * float(np.spacing(np.abs(stored).max())))
            even = step and np.abs(axis - axis[0] - step * np.arange(len(axis))).max() <= min(slack, 0.01 * abs(step))
            if not (np.abs(axis).max() <= 90 if own.angular and at == 1 else even):
                return None
        return dict(
            zip(dims, steps if own.angular else convert(list(steps.T[: len(dims)]), own, reference), strict=True)
        )

    def as_cells(self, what: str, cure: str) -> "Places":
        return dataclasses.replace(self, shapes=read_cells(self.dataset, self.spatial_axes, what, cure))


def target_points(onto: Any, data: SpatialAxes, *, cells: bool = False) -> Places:
    """The places of `onto`, in the terms that suit the data. `cells` says that they will be read as a grid."""
    dataset = without_outlines(as_dataset(onto))
    if regions.is_vector(dataset):
        raise GeostatError("onto holds polygons, not points. Use block_krige for their means, or pass their centroids.")
    spatial_axes = read_axes(dataset, None, data, "the target")
    # A target that repeats its positions along a dimension keeps that shape, unless the dimension is in the way.
    if cells or set(spatial_axes.dims) & set(data.other_dims):
        dataset = standing_still(dataset, spatial_axes)
        spatial_axes = spatial_axes.within(dataset)
    places = Places(dataset, spatial_axes)
    if empty := [dim for dim, size in places.sizes.items() if not size]:
        raise GeostatError(f"The target is empty along {listing(empty)}. Check the selection, and its order in slices.")
    return places


def target_shapes(onto: Any, data: SpatialAxes, size: Any = None, cure: str = "") -> Places:
    """Boxes of `size` around the places of `onto`, or else its polygons or cells."""
    if size is None and (regions.is_vector(onto) or regions.has_outlines(onto)):
        found = regions.read_regions(onto, data.reference)
        return Places(
            found.coordinates, found.spatial_axes, found.shapes, found.assumed_crs and not data.reference.angular
        )
    if size is None:
        return target_points(onto, data, cells=True).as_cells("The target", cure or "Give a grid, or polygons.")
    if regions.is_vector(onto) and not are_points(regions.read_geometries(onto, "onto")[0]):
        raise GeostatError("size makes boxes around points, but onto holds polygons. Leave size out.")
    places, axes = target_points(onto, data), data.reference.axes
    sides = [require_positive("size", side) for side in np.ravel(np.asarray(size, object))]
    if len(sides) not in (1, axes):
        raise GeostatError(f"size is {size!r}, but the data have {axes} axes. Give one side, or one for each axis.")
    if data.reference.angular and max(sides) > 2 * np.pi * EARTH_RADIUS:
        raise GeostatError(f"size={size!r} is in km on the sphere, and so more than the globe. Give it in km.")
    centers = tuple(axis.astype(float) for axis in coordinate_arrays(places.dataset, places.spatial_axes))
    boxes = Boxes(
        places.spatial_axes.reference, centers, tuple(sides * (axes // len(sides))), frame=data.reference.working()
    )
    return dataclasses.replace(places, shapes=boxes)


def supported(dataset: xr.Dataset, name: Hashable, support: Any, onto: Any = None) -> Places:
    """The places of data that are means over their grid's cells, or over the given polygons."""
    if isinstance(support, str) and support == "cell":
        cure = "If the values are means over polygons, give those as support."
        spatial_axes = read_axes(dataset, name, None, "the data")
        dataset = without_placeholders(dataset, spatial_axes)
        cells = read_cells(dataset, spatial_axes, repr(name), cure)
        values = counted_once(dataset[name], spatial_axes, cells)
        return Places(dataset.assign({name: values.variable}), spatial_axes, cells)
    found = regions.read_regions(support, regions.assumed_reference(dataset, onto), "support", points=True)
    return Places(*regions.attach(dataset, name, found))
