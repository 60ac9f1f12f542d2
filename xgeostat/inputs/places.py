"""Where values are, or are wanted: points, cells, boxes or regions, with their labels."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgeostat._types import Array, DaskArray, Floats, Integers
from xgeostat.cf.description import read_axes
from xgeostat.cf.layouts import standing_still
from xgeostat.cf.places import regions
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.cf.places.cells import counted_once, read_cells, without_placeholders
from xgeostat.cf.places.frames import are_points
from xgeostat.cf.places.meshes import with_mesh_bounds
from xgeostat.cf.places.outlines import without_outlines
from xgeostat.cf.time_rules import time_dims
from xgeostat.cf.variables import as_dataset
from xgeostat.errors import GeostatError, listing, require_positive
from xgeostat.geometry.areas.shapes import Boxes, Polygons, Shapes
from xgeostat.geometry.reference import Reference, convert
from xgeostat.geometry.space import EARTH_RADIUS
from xgeostat.graph.areas.weighting import Weighting
from xgeostat.inputs.arrays import chunk_sizes, coordinate_arrays, lazy


@dataclass(frozen=True, eq=False)
class Places:
    """Labelled places: a dataset, the coordinates in it that give positions, and any extent that the places have."""

    dataset: xr.Dataset
    spatial_axes: SpatialAxes
    shapes: Shapes | None = None  # None for points
    assumed_crs: bool = False
    weighting: Weighting | None = None  # takes the place of area in the means over the shapes
    weighted_shapes: Shapes | None = None  # the shapes of observations, with that weight read

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {dim: self.dataset.sizes[dim] for dim in self.spatial_axes.dims}

    @property
    def coordinates(self) -> list[xr.Variable]:
        return [self.dataset.variables[name] for name in self.spatial_axes.names]

    @property
    def moving_dims(self) -> tuple[Hashable, ...]:
        """The step dimensions along which the positions differ. Places that stand still have none."""
        if self.shapes is not None:
            return ()
        dims = dict.fromkeys(dim for axis in self.coordinates for dim in axis.dims)
        return tuple(dim for dim in dims if dim not in self.spatial_axes.dims)

    @property
    def times_among_dims(self) -> list[Hashable]:
        """The spatial dimensions that are really time."""
        times = time_dims(self.dataset)
        axes = self.spatial_axes
        return [dim for dim, size in self.sizes.items() if dim in times and size > 1 and dim not in axes.names]

    def moving_along(self, dims: Sequence[Hashable]) -> "Places":
        """The same positions, with these of the spatial dimensions taken for steps."""
        axes = self.spatial_axes
        kept = tuple(dim for dim in axes.dims if dim not in dims)
        axes = dataclasses.replace(axes, dims=kept, other_dims=(*axes.other_dims, *dims))
        return dataclasses.replace(self, spatial_axes=axes)

    def unrolled(self) -> "Places":
        """Every position of moving places as a place of its own. The moving dimensions come first."""
        if not self.moving_dims:
            return self
        axes = dataclasses.replace(self.spatial_axes, dims=self.moving_dims + self.spatial_axes.dims)
        return dataclasses.replace(self, spatial_axes=axes)

    def at_steps(self, chosen: Mapping[Hashable, Integers | slice]) -> "Places":
        """The positions at only some of the steps."""
        return dataclasses.replace(self, dataset=self.dataset.isel(chosen, missing_dims="ignore"))

    @property
    def fewest_per_chunk(self) -> int:
        """The fewest places that are worth a task. A smaller chunk would be mostly overhead."""
        if self.shapes is None:
            return 2**13
        if isinstance(self.shapes, Polygons):
            return 8
        return 2**10

    def arrays(self, chunks: Mapping[Hashable, int]) -> list[DaskArray]:
        """The coordinates, or the arrays of the shapes, as dask arrays with one axis for each key of `chunks`."""
        if self.shapes is None:
            return [lazy(axis, chunks) for axis in self.coordinates]
        variables = [xr.Variable(self.spatial_axes.dims, array) for array in self.shapes.arrays]
        return [lazy(entry.squeeze(), chunks) for entry in variables]

    def job_arrays(self, chunks: Mapping[Hashable, int]) -> list[DaskArray]:
        """What a kriging job gets of the places: their `arrays`, or one array of shapes with their weight."""
        if self.weighting is None or self.shapes is None:
            return self.arrays(chunks)
        own = {dim: length for dim, length in chunks.items() if dim in self.sizes}
        weighted = self.weighting.weighted(self.shapes.holding(), self.arrays(own), chunk_sizes(own, self.sizes))
        return [weighted[tuple(slice(None) if dim in own else None for dim in chunks)]]

    @property
    def weight_record(self) -> dict[str, object]:
        """What a result stores about the weights."""
        return {} if self.weighting is None else self.weighting.record

    def regular_steps(self, reference: Reference) -> dict[Hashable, Floats] | None:
        """The vector from one cell to the next along each dimension, or None unless this is an evenly spaced grid.

        On the sphere it is in degrees, and only longitude needs to be even.
        """
        own = self.spatial_axes.reference
        dims = [dim for axis in self.coordinates for dim in axis.dims]
        share_a_dimension = len(set(dims)) != len(dims)
        are_lines = all(axis.ndim == 1 and axis.size > 1 for axis in self.coordinates)
        if share_a_dimension or not are_lines or self.moving_dims:
            return None

        steps = np.zeros((len(dims), 3))
        for at, stored in enumerate(coordinate_arrays(self.dataset, self.spatial_axes)):
            is_longitude = own.angular and at == 0
            is_latitude = own.angular and at == 1
            axis = np.asarray(stored.ravel(), float)
            if is_longitude:
                axis = np.unwrap(axis, period=360)
            step = (axis[-1] - axis[0]) / (len(axis) - 1)
            is_usable = np.abs(axis).max() <= 90 if is_latitude else _is_even(axis, step, stored)
            if not is_usable:
                return None
            steps[at, at] = step
        if not own.angular:
            steps = convert(list(steps.T[: len(dims)]), own, reference)
        return dict(zip(dims, steps, strict=True))

    def as_cells(self, what: str, cure: str) -> "Places":
        """The cells of this grid. If it has none, the error names it as `what` and suggests `cure`."""
        return dataclasses.replace(self, shapes=read_cells(self.dataset, self.spatial_axes, what, cure))


def _is_even(axis: Floats, step: float, stored: Array) -> bool:
    """Whether an axis advances by `step` as evenly as the precision of its `stored` values allows."""
    round_off = max(1e-8 * abs(step), 2 * float(np.spacing(np.abs(stored).max())))
    deviation = np.abs(axis - axis[0] - step * np.arange(len(axis))).max()
    return bool(step and deviation <= min(round_off, 0.01 * abs(step)))


def target_points(onto: object, data: SpatialAxes, *, cells: bool = False) -> Places:
    """The places of `onto`, in the terms that suit the data. `cells` says that they will be read as a grid."""
    dataset = without_outlines(as_dataset(onto))
    if regions.is_vector(dataset):
        raise GeostatError("onto holds polygons, not points. Use block_krige for their means, or pass their centroids.")
    spatial_axes = read_axes(dataset, None, data, "the target")
    # A target that repeats its positions along a dimension keeps that shape, unless the dimension is in the way.
    collides_with_steps = not set(spatial_axes.dims).isdisjoint(data.other_dims)
    if cells or collides_with_steps:
        dataset = standing_still(dataset, spatial_axes)
        spatial_axes = spatial_axes.within(dataset)
    places = Places(dataset, spatial_axes)
    if empty := [dim for dim, size in places.sizes.items() if not size]:
        raise GeostatError(f"The target is empty along {listing(empty)}. Check the selection, and its order in slices.")
    return places


def target_shapes(onto: object, data: SpatialAxes, size: object = None, cure: str = "") -> Places:
    """The areas that `onto` stands for: boxes of `size` around its places, or without a size its polygons or cells."""
    if size is not None:
        return _target_boxes(onto, data, size)
    if regions.is_vector(onto) or regions.has_outlines(onto):
        found = regions.read_regions(onto, data.reference)
        assumed_crs = found.assumed_crs and not data.reference.angular
        return Places(found.coordinates, found.spatial_axes, found.shapes, assumed_crs)
    centers = target_points(with_mesh_bounds(as_dataset(onto), None), data, cells=True)
    return centers.as_cells("The target", cure or "Give a grid, or polygons.")


def _target_boxes(onto: object, data: SpatialAxes, size: object) -> Places:
    if regions.is_vector(onto) and not are_points(regions.read_geometries(onto, "onto")[0]):
        raise GeostatError("size makes boxes around points, but onto holds polygons. Leave size out.")
    places = target_points(onto, data)
    axes = data.reference.axes
    sides = [require_positive("size", side) for side in np.ravel(np.asarray(size, object))]
    if len(sides) not in (1, axes):
        raise GeostatError(f"size is {size!r}, but the data have {axes} axes. Give one side, or one for each axis.")
    if data.reference.angular and max(sides) > 2 * np.pi * EARTH_RADIUS:
        raise GeostatError(f"size={size!r} is in km on the sphere, and so more than the globe. Give it in km.")
    if len(sides) == 1:
        sides = sides * axes
    centers = tuple(axis.astype(float) for axis in coordinate_arrays(places.dataset, places.spatial_axes))
    boxes = Boxes(places.spatial_axes.reference, centers, tuple(sides), frame=data.reference.working())
    return dataclasses.replace(places, shapes=boxes)


def supported(dataset: xr.Dataset, name: Hashable, support: object, onto: object = None) -> Places:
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
