"""The cells of an unstructured mesh: from CF bounds, or from a table of each cell's nodes as in UGRID and MPAS."""

import dataclasses
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from xgeostat._types import Booleans, Floats
from xgeostat.cf import rules
from xgeostat.cf.elementwise import read_now
from xgeostat.cf.places.axes import SpatialAxes
from xgeostat.errors import GeostatError, listing
from xgeostat.geometry.areas.faces import Faces
from xgeostat.geometry.reference import LONGITUDE_LIMITS, Reference
from xgeostat.geometry.space import embed

# No coordinate is this large, and the usual fill values of floats are.
_FILL = 1e19
_CHECKED_FACES = 1000
# No true corner is this many times farther from its face's centre than all the others.
_FAR_CORNER = 5
_MOSTLY = 0.5
# The tables of models that do not follow UGRID: cells' nodes counted from 1, the nodes' places, and the cells' own.
_NAMED_TABLES = {
    "verticesOnCell": (("lonVertex", "latVertex"), ("lonCell", "latCell")),
    "vertex_of_cell": (("vlon", "vlat"), ("clon", "clat")),
}


class _Topology(NamedTuple):
    """The names of the variables that describe a mesh."""

    table: str  # the nodes of each face
    face_dim: Hashable
    first_index: int | None  # the number of the first node, if it is known
    nodes: tuple[str, ...]
    centers: tuple[str, ...]  # may be empty


def with_mesh_bounds(dataset: xr.Dataset, name: Hashable | None) -> xr.Dataset:
    """The dataset with a mesh's table of nodes spelled out as CF bounds, if the variable lies on that mesh's faces.

    Without a name, the dataset must have just one mesh. What lies on its nodes and edges is then dropped.
    """
    found = _topologies(dataset)
    if name is not None:
        is_known = isinstance(name, Hashable) and name in dataset.variables
        found = [one for one in found if is_known and one.face_dim in dataset[name].dims]
    if len(found) != 1:
        return dataset
    (topology,) = found
    has_bounds = [rules.link(dataset[center], "bounds") in dataset.variables for center in topology.centers]
    if has_bounds and all(has_bounds):
        return _only_faces(dataset, topology, topology.centers)

    indices = _node_indices(dataset, topology)
    corners = [_corners(dataset.variables[node], indices) for node in topology.nodes]
    names = topology.centers or tuple(f"{node}_face" for node in topology.nodes)
    added = {}
    for axis, center in enumerate(names):
        if topology.centers:
            entry = dataset.variables[center].copy(deep=False)
        else:
            entry = _middles(dataset, topology, corners, axis)
        entry.attrs["bounds"] = f"{center}_bounds"
        added[center] = entry
        added[f"{center}_bounds"] = xr.Variable((topology.face_dim, "_corner"), corners[axis])
    return _only_faces(dataset.assign_coords(added), topology, names)


def _topologies(dataset: xr.Dataset) -> list[_Topology]:
    found = []
    for mesh, entry in dataset.variables.items():
        table = str(entry.attrs.get("face_node_connectivity"))
        if entry.attrs.get("cf_role") != "mesh_topology" or table not in dataset.variables:
            continue
        nodes = tuple(str(entry.attrs.get("node_coordinates", "")).split())[:2]
        if len(nodes) < 2 or not set(nodes) <= set(dataset.variables) or dataset[table].ndim < 2:
            raise GeostatError(
                f"The mesh {mesh!r} lacks its node_coordinates, or the table {table!r} of each face's nodes. "
                "Keep those variables whole in the Dataset."
            )
        centers = tuple(str(entry.attrs.get("face_coordinates", "")).split())[:2]
        if len(centers) < 2 or not set(centers) <= set(dataset.variables):
            centers = ()
        face_dim = entry.attrs.get("face_dimension")
        if face_dim not in dataset[table].dims:
            face_dim = dataset[table].dims[-2]
        start = dataset[table].attrs.get("start_index")
        found.append(_Topology(table, face_dim, None if start is None else int(start), nodes, centers))
    for table, (nodes, centers) in _NAMED_TABLES.items():
        is_present = {table, *nodes, *centers} <= set(dataset.variables)
        if is_present and all(one.table != table for one in found):
            found.append(_Topology(table, dataset[centers[0]].dims[-1], 1, nodes, centers))
    return found


def _only_faces(dataset: xr.Dataset, topology: _Topology, centers: tuple[str, ...]) -> xr.Dataset:
    """Without the positions of nodes and edges, which would compete with those of the faces."""
    rivals = [
        name
        for name, entry in dataset.variables.items()
        if entry.ndim == 1
        and entry.dims != (topology.face_dim,)
        and any(rules.strength(role, name, entry.attrs) is not None for role in rules.RULES)
    ]
    return dataset.drop_vars({*rivals, *topology.nodes, topology.table}).set_coords(centers)


def _values(variable: xr.Variable, ndim: int) -> xr.Variable:
    """A part of the mesh in memory. Joining files along time gives it a first dimension that it does not need."""
    repeats = dict.fromkeys(variable.dims[: variable.ndim - ndim], 0)
    return read_now(variable.to_base_variable().isel(repeats))


def _node_indices(dataset: xr.Dataset, topology: _Topology) -> Floats:
    """The nodes (face, corner) counted from 0, with NaN where a face has fewer."""
    table = _values(dataset.variables[topology.table], 2)
    numbers = table.transpose(topology.face_dim, ...).values.astype(float)
    fills = [table.attrs.get(key, np.nan) for key in ("_FillValue", "missing_value")]
    numbers[np.isin(numbers, fills) | (numbers < 0) | (numbers >= 2**31 - 1)] = np.nan
    if "nEdgesOnCell" in dataset.variables and topology.table == "verticesOnCell":
        counts = _values(dataset.variables["nEdgesOnCell"], 1).values
        numbers[np.arange(numbers.shape[1]) >= counts[:, None]] = np.nan

    node_count = dataset[topology.nodes[0]].shape[-1]
    first = topology.first_index
    if first is None:
        # UGRID counts from 0 unless it says otherwise. A table that runs from 1 to the count cannot mean that.
        first = int((numbers == node_count).any() and not (numbers == 0).any())
    indices = np.where(numbers >= first, numbers - first, np.nan)
    if (indices >= node_count).any():
        raise GeostatError(
            f"{topology.table!r} names node {np.nanmax(numbers):.0f}, but {topology.nodes[0]!r} has {node_count}. "
            "Keep all nodes when you select faces, and check the table's start_index and _FillValue."
        )
    return indices


def _corners(nodes: xr.Variable, indices: Floats) -> Floats:
    with_gap = np.append(_values(nodes, 1).values.astype(float), np.nan)
    return np.asarray(with_gap[np.nan_to_num(indices, nan=-1).astype(np.int64)])


def _middles(dataset: xr.Dataset, topology: _Topology, corners: list[Floats], axis: int) -> xr.Variable:
    """One coordinate of the faces' centres, for a mesh that states none."""
    x_name = topology.nodes[0]
    x_attrs = dataset[x_name].attrs
    angular = rules.strength("longitude", x_name, x_attrs) is not None or rules.in_degrees(x_attrs)
    faces = _faces(np.array(corners), Reference(2, angular))
    node = topology.nodes[axis]
    attrs = {key: value for key, value in dataset[node].attrs.items() if key in ("standard_name", "units", rules.MARK)}
    if not angular:
        attrs.setdefault("axis", "XY"[axis])
    return xr.Variable([topology.face_dim], faces.middles()[axis], attrs)


def read_faces(dataset: xr.Dataset, spatial_axes: SpatialAxes) -> Faces | None:
    """The cells of places along one dimension, if their x and y have bounds with three or more corners."""
    if len(spatial_axes.dims) != 1 or len(spatial_axes.names) != 2:
        return None
    (dim,) = spatial_axes.dims
    linked = [rules.link(dataset[name], "bounds") for name in spatial_axes.names]
    if not all(name in dataset.variables and dim in dataset[name].dims and dataset[name].ndim > 1 for name in linked):
        return None
    x, y = (_values(dataset.variables[name], 2).transpose(dim, ...).values.astype(float) for name in linked)
    if x.shape != y.shape or x.shape[1] < 3:
        return None
    faces = _faces(np.array([x, y]), spatial_axes.reference)
    centers = np.column_stack([read_now(dataset.variables[name]).values for name in spatial_axes.names]).astype(float)
    _require_around_centers(faces, centers, spatial_axes, listing(linked))
    _require_no_zero_padding(faces, centers, listing(linked))
    _require_simple_rings(faces, listing(linked))
    return dataclasses.replace(faces, repeats=_copies(faces, centers))


def _faces(corners: Floats, reference: Reference) -> Faces:
    """From corners (x or y, face, corner). One that is missing gives way to the one before it."""
    x, y = corners
    known = (np.abs(x) < _FILL) & (np.abs(y) < _FILL)
    if reference.angular:
        known &= (np.abs(y) <= 90 + 1e-4) & (x >= LONGITUDE_LIMITS[0]) & (x <= LONGITUDE_LIMITS[1])
    first_known = known.argmax(axis=1)[:, None]
    latest_known = np.maximum.accumulate(np.where(known, np.arange(x.shape[1]), first_known), axis=1)
    filled = np.take_along_axis(corners, latest_known[None], axis=2)
    filled[:, known.sum(axis=1) < 3] = np.nan
    return Faces(reference, (*filled[0].T, *filled[1].T))


def _embedded(positions: Floats, reference: Reference) -> Floats:
    return embed(np.pad(positions, [(0, 0), (0, 1)]), reference.angular)


def _require_around_centers(faces: Faces, positions: Floats, spatial_axes: SpatialAxes, what: str) -> None:
    """Refuse corners that are in another unit or order than the centres."""
    stride = -(-len(faces) // _CHECKED_FACES)
    centers = _embedded(positions[::stride], faces.reference)
    corners = faces.take(slice(None, None, stride)).points()
    widths = np.linalg.norm(corners - corners[:, :1], axis=2).max(axis=1)
    nearest = np.linalg.norm(corners - centers[:, None], axis=2).min(axis=1)
    # The centre of a triangle's circumcircle may lie well outside it, so a few misses prove nothing.
    if 2 * (nearest <= 2 * widths).sum() <= np.isfinite(nearest).sum():
        raise GeostatError(
            f"The corners in {what} do not lie round the centres in {listing(spatial_axes.names)}. Check that both "
            "are in the same unit and order."
        )


def _require_no_zero_padding(faces: Faces, positions: Floats, what: str) -> None:
    """Refuse corners at (0, 0) that lie far from their face. Near that place, they cannot be told from true ones."""
    count = len(faces.arrays) // 2
    pairs = zip(faces.arrays[:count], faces.arrays[count:], strict=True)
    is_zero = np.column_stack([(x == 0) & (y == 0) for x, y in pairs])
    suspects = np.flatnonzero(is_zero.any(axis=1) & ~is_zero.all(axis=1))
    if not len(suspects):
        return
    centers = _embedded(positions[suspects], faces.reference)
    distances = np.linalg.norm(faces.take(suspects).points() - centers[:, None], axis=2)
    of_others = np.where(is_zero[suspects], 0, distances).max(axis=1)
    if (distances.max(axis=1) > _FAR_CORNER * of_others).any():
        raise GeostatError(
            f"{what} have corners at (0, 0), far from their cells. If those fill up cells with fewer corners, set them "
            "to NaN."
        )


def _require_simple_rings(faces: Faces, what: str) -> None:
    """Refuse corners that are listed row by row, or in any other order in which the edges of most faces cross."""
    corners = faces.some(_CHECKED_FACES).points()
    corners = corners[np.isfinite(corners).all(axis=(1, 2))]
    if not len(corners):
        return
    offsets = corners - corners.mean(axis=1, keepdims=True)
    _, _, directions = np.linalg.svd(offsets)
    flattened = offsets @ directions[:, :2].transpose(0, 2, 1)
    crosses_itself = ~shapely.is_simple(shapely.linearrings(flattened))
    if crosses_itself.mean() > _MOSTLY:
        raise GeostatError(
            f"The edges between the corners in {what} cross each other. List each cell's corners in their order round "
            "it, as in .isel(vertices=[0, 1, 3, 2])."
        )


def _copies(faces: Faces, positions: Floats) -> Booleans | None:
    """Which faces repeat an earlier one, as the halos of a model's partitions do. None if none does."""
    suspects = np.flatnonzero(pd.DataFrame(positions).duplicated(keep=False))
    if not len(suspects):
        return None
    corners = faces.take(suspects).points()
    # Copies may start at different corners.
    outlines = pd.DataFrame(np.sort(corners, axis=1).reshape(len(suspects), -1))
    copies = np.zeros(len(faces), bool)
    copies[suspects] = outlines.duplicated()
    return copies
