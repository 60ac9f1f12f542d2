"""Outlines in files, as the polygon geometries of section 7.5 of the CF conventions."""

from collections.abc import Hashable

import numpy as np
import shapely
import xarray as xr

from xgeostat._types import Geometries, Integers
from xgeostat.cf import rules
from xgeostat.cf.places.grid_mapping import mapping_names
from xgeostat.cf.places.outlines import Outlines, outlines_of, point_names, with_outlines
from xgeostat.errors import GeostatError, warn

# CF finds a region's nodes by adding up the counts of those before it, which fails once regions are selected or
# sorted. This attribute of the container names a variable that says where each region's nodes begin.
_FIRST_NODE = "geostat_first_node"
_LINKS = ("node_coordinates", "node_count", "part_node_count", "interior_ring", _FIRST_NODE)


def with_stored_outlines(dataset: xr.Dataset) -> xr.Dataset:
    """A dataset to be written, with CF geometries for any outlines that it remembers."""
    outlines = outlines_of(dataset)
    names = point_names(dataset)
    if outlines is None or names is None:
        return dataset
    if outlines.unknown.any():
        warn(
            f"The outlines of {outlines.unknown.sum()} regions were lost, as in a concat along {outlines.dim!r}, so "
            "none are written. To keep them, compute all regions in one call."
        )
        return dataset
    if not (shapely.area(outlines.shapes) > 0).any():
        return dataset
    container = "outline"
    while any(str(name).startswith(container) for name in [*dataset.variables, *dataset.dims]):
        container = f"cf_{container}"
    out = dataset.copy()
    for name, array in dataset.items():
        if outlines.dim in array.dims:
            # xarray would list the geometry's own variables as coordinates too, which cdo warns of.
            auxiliary = sorted(map(str, set(array.coords) - {*array.dims, *mapping_names(dataset)}))
            out.variables[name].encoding.pop("coordinates", None)
            out.variables[name].attrs |= {"geometry": container, "coordinates": " ".join(auxiliary)}
    # As coordinates, they are safe from arithmetic on the dataset that is read back.
    return out.assign_coords(_geometry_variables(dataset, names, outlines, container))


def _geometry_variables(
    dataset: xr.Dataset, names: tuple[Hashable, Hashable], outlines: Outlines, container: str
) -> dict[str, xr.Variable]:
    # CF wants outer rings anticlockwise, and holes clockwise.
    polygons, region_of_polygon = shapely.get_parts(shapely.orient_polygons(outlines.shapes), return_index=True)
    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    nodes, ring_of_node = shapely.get_coordinates(rings, return_index=True)
    region_of_ring = region_of_polygon[polygon_of_ring]
    node_counts = np.bincount(region_of_ring[ring_of_node], minlength=len(outlines.shapes))
    is_hole = np.diff(polygon_of_ring, prepend=-1) == 0

    attrs = {"long_name": "outline of the region", "geometry_type": "polygon"}
    variables = {}

    def add(link: str, dim: Hashable, values: Integers, long_name: str) -> None:
        attrs[link] = f"{container}_{link.removeprefix('geostat_')}"
        variables[attrs[link]] = xr.Variable([dim], values.astype(np.int32), {"long_name": long_name})

    add("node_count", outlines.dim, node_counts, "number of nodes in the outline")
    add(_FIRST_NODE, outlines.dim, np.cumsum(node_counts) - node_counts, "index of the outline's first node")
    if (np.diff(region_of_ring) == 0).any():
        add("part_node_count", f"{container}_part", np.bincount(ring_of_node), "number of nodes in the ring")
    if is_hole.any():
        add("interior_ring", f"{container}_part", is_hole.astype(int), "whether the ring is a hole")

    node_names = [f"{container}_east", f"{container}_north"]
    for axis, name in enumerate(names):
        point = dataset.variables[name].attrs
        # No standard name, because checkers allow only one longitude or x beside a grid mapping.
        described = {key: value for key, value in point.items() if key == "units"}
        described |= {"long_name": f"{name} of the outline's nodes", "axis": "XY"[axis]}
        variables[node_names[axis]] = xr.Variable(f"{container}_node", nodes[:, axis], described)
    attrs["node_coordinates"] = " ".join(node_names)
    for mapping in mapping_names(dataset)[:1]:
        attrs["grid_mapping"] = str(mapping)
    return variables | {container: xr.Variable((), np.int32(0), attrs)}


def container_name(dataset: xr.Dataset) -> Hashable | None:
    """The variable that describes the polygons of a CF file, if there is exactly one."""
    found = [name for name, entry in dataset.variables.items() if str(entry.attrs.get("geometry_type")) == "polygon"]
    return found[0] if len(found) == 1 else None


def with_outlines_read(dataset: xr.Dataset) -> xr.Dataset:
    """A result from a file as it was before it was written: without CF geometries, but remembering their outlines."""
    container = container_name(dataset)
    if container is None or _FIRST_NODE not in dataset.variables[container].attrs:
        return dataset
    linked = [name for link in _LINKS for name in _linked(dataset, container, link)]
    out = dataset.drop_vars([container, *linked], errors="ignore").copy()
    for entry in out.variables.values():
        if rules.link(entry, "geometry") == container:
            entry.attrs.pop("geometry", None)
            entry.encoding.pop("geometry", None)
            entry.encoding.pop("coordinates", None)
    names = point_names(out)
    if names is None or not has_nodes(dataset, container):
        return out
    shapes = read_polygons(dataset, container).shapes
    # The nodes are those of another file if several were joined carelessly.
    holds_its_point = shapely.intersects_xy(shapes, *(out.variables[name].values for name in names))
    if not (holds_its_point | shapely.is_missing(shapes)).all():
        return out
    return with_outlines(out, shapes)


def has_nodes(dataset: xr.Dataset, container: Hashable) -> bool:
    """Whether all that the container names is there. A single variable of a file comes without the nodes."""
    linked = [name for link in _LINKS for name in _linked(dataset, container, link)]
    is_described = len(node_names(dataset, container)) >= 2 and bool(_linked(dataset, container, "node_count"))
    return is_described and all(name in dataset.variables and dataset.variables[name].ndim == 1 for name in linked)


def node_names(dataset: xr.Dataset, container: Hashable) -> list[str]:
    """The coordinates of the nodes, x first."""
    names = _linked(dataset, container, "node_coordinates")
    if all(name in dataset.variables for name in names):
        names.sort(key=lambda name: str(dataset.variables[name].attrs.get("axis")))
    return names


def read_polygons(dataset: xr.Dataset, container: Hashable) -> Outlines:
    """The polygons of a container that `has_nodes`."""

    def numbers(link: str) -> Integers | None:
        for name in _linked(dataset, container, link):
            return np.asarray(np.nan_to_num(dataset.variables[name].values), int)
        return None

    nodes = np.column_stack([dataset.variables[name].values for name in node_names(dataset, container)[:2]])
    counts = numbers("node_count")
    assert counts is not None
    starts = numbers(_FIRST_NODE)
    fits = True
    if starts is None:
        starts = np.cumsum(counts) - counts
        fits = counts.sum() == len(nodes)
    ends = starts + counts

    ring_sizes = numbers("part_node_count")
    if ring_sizes is None:
        ring_edges = np.unique(np.concatenate([[0, len(nodes)], starts, ends]))
    else:
        ring_edges = np.append(0, np.cumsum(ring_sizes))
    is_hole = numbers("interior_ring")
    if is_hole is None:
        is_hole = np.zeros(len(ring_edges) - 1, int)

    rings_fit = ring_edges[-1] == len(nodes) and (np.diff(ring_edges) >= 3).all()
    regions_fit = (counts >= 0).all() and np.isin([starts, ends], ring_edges).all()
    if not (fits and rings_fit and regions_fit and len(is_hole) == len(ring_edges) - 1):
        raise GeostatError(
            f"The counts of the CF geometry {container!r} do not fit its {len(nodes)} nodes, as after a selection. "
            "Use the whole file, or give the polygons as a GeoDataFrame."
        )
    ring_of_node = np.repeat(np.arange(len(is_hole)), np.diff(ring_edges))
    rings = shapely.linearrings(nodes, indices=ring_of_node)
    shapes = np.empty(len(counts), object)
    for region, (first, last) in enumerate(np.searchsorted(ring_edges, [starts, ends]).T):
        if last > first:
            shapes[region] = _joined(rings[first:last], is_hole[first:last])
    (dim,) = dataset.variables[_linked(dataset, container, "node_count")[0]].dims
    return Outlines(dim, shapes, np.zeros(len(shapes), bool))


def _joined(rings: Geometries, is_hole: Integers) -> Geometries:
    """One polygon or multipolygon from rings in which each outer one is followed by its holes."""
    polygon_of_ring = np.cumsum(np.append(0, is_hole[1:] == 0))
    polygons = shapely.polygons(rings, indices=polygon_of_ring)
    return polygons[0] if len(polygons) == 1 else shapely.multipolygons(polygons)


def _linked(dataset: xr.Dataset, container: Hashable, link: str) -> list[str]:
    return (rules.link(dataset.variables[container], link) or "").split()
